"""Dates in the spellings that providers and spreadsheets use."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

_YEAR = r"(?P<year>\d{4})"
_QUARTERS = (
    _YEAR + r"\s*[-:._/]?\s*Q\s*0?(?P<part>[1-4])",
    r"Q(?P<part>[1-4])\s*[-:._/]?\s*" + _YEAR,
)
_MONTHS = (
    _YEAR + r"\s*(?:[-:._/]?\s*M|[-/])(?P<part>\d{1,2})",
    r"(?P<part>\d{1,2})[-./]" + _YEAR,
)
_NUMBERED = _YEAR + r":(?P<part>\d{1,2})"
_CLOCK = r"(?:[ T]+(?P<clock>\d{1,2}:\d\d.*))?"
_DAY_AND_MONTH = r"(?P<first>\d{1,2})[-./](?P<second>\d{1,2})[-./](?P<year>\d{4}|\d\d)" + _CLOCK
_ISO = r"\d{4}[-./]\d{1,2}[-./]\d{1,2}" + _CLOCK
_NAMED_MONTH = r"(?=.*\d{4}).*(?:JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC).*"


def read_dates(values: pd.Series, name: str) -> pd.Series | None:
    """Naive datetimes or whole numbers, missing where unreadable; None if these are not dates.

    A period becomes its first day. A time zone is dropped and the local time kept, unless clocks
    going back would then repeat a time, in which case the result is in UTC.
    """
    if isinstance(values.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        values = values.astype(object)
    values = values.reset_index(drop=True).infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):
        return values.dt.start_time
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        local = values.dt.tz_localize(None)
        return local if local.nunique() == values.nunique() else values.dt.tz_convert(None)
    if pd.api.types.is_datetime64_dtype(values):
        return values
    if pd.api.types.is_bool_dtype(values) or values.isna().all():
        return None
    if pd.api.types.is_numeric_dtype(values):
        return _from_numbers(values.astype(float))
    return _from_text(values.map(_as_text).astype(object), name)


def _as_text(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    return value.isoformat() if isinstance(value, datetime.date) else str(value).strip().upper()


def _assemble(year: Any, month: Any, day: Any = 1) -> pd.Series:
    parts = pd.DataFrame({"year": year, "month": month, "day": day}).astype(float)
    return pd.to_datetime(parts, errors="coerce")


def _from_numbers(values: pd.Series) -> pd.Series | None:
    known = values.dropna()
    if not np.isfinite(known).all():
        return None
    if (known % 1 != 0).any():  # R's time(): 1964.25
        months = (values * 12).round()
        if known.between(1000, 3000).all() and (values * 12 - months).abs().max() < 0.07:
            return _assemble(months // 12, months % 12 + 1)
        return None
    for low, high, dates in (
        (1700_01, 2200_12, lambda: _assemble(values // 100, values % 100)),
        (
            1700_01_01,
            2200_12_31,
            lambda: _assemble(values // 1e4, values // 100 % 100, values % 100),
        ),
    ):
        if known.between(low, high).all() and dates().count() == len(known):
            return dates()
    return values.astype("Int64")


def _from_text(text: pd.Series, name: str) -> pd.Series | None:
    def parts(pattern: str) -> pd.DataFrame | None:
        """The pattern's groups, if it fits most of the values."""
        whole = text.str.extract(f"^(?P<whole>{pattern})$")
        return whole if 2 * whole["whole"].count() >= max((text != "").sum(), 1) else None

    for pattern in (*_QUARTERS, *_MONTHS, _NUMBERED):
        if (found := parts(pattern)) is not None:
            part = found["part"].astype(float)
            quarterly = pattern in _QUARTERS or (pattern == _NUMBERED and part.max() <= 4)
            return _assemble(found["year"], 3 * part - 2 if quarterly else part)
    if (found := parts(r"\d+(?:\.\d+)?")) is not None:
        return _from_numbers(found["whole"].astype(float))
    if (found := parts(_DAY_AND_MONTH)) is not None:
        return _from_text(_day_and_month_as_iso(found, name), name)
    if (found := parts(_ISO)) is not None or (found := parts(_NAMED_MONTH)) is not None:
        zone = re.compile(r"(?<=:\d\d)(\.\d+)?\s*(Z|UTC|[+-]\d\d:?\d\d)$")
        local = found["whole"].str.replace(zone, r"\1", regex=True)
        unique = local if local.nunique() == found["whole"].nunique() else found["whole"]
        dates = pd.to_datetime(unique, format="mixed", yearfirst=True, errors="coerce", utc=True)
        return dates.dt.tz_localize(None)
    return None


def _day_and_month_as_iso(found: pd.DataFrame, name: str) -> pd.Series:
    first, second = found["first"].astype(float), found["second"].astype(float)
    day_first, month_first = (first > 12).any(), (second > 12).any()
    short = found["whole"][found["year"].str.len() == 2]
    fix = "Convert it with pd.to_datetime(..., format=...), as '%d.%m.%Y' or '%m/%d/%Y'."
    if len(short):
        raise ValueError(f"In {name}, {short.iloc[0]!r} does not say its century. {fix}")
    if day_first == month_first and (differ := (first - second).abs() > 0).any():
        example = found["whole"][(second > 12) if day_first else differ].iloc[0]
        raise ValueError(
            f"In {name}, {example!r} is ambiguous: the dates could be day-first or month-first. {fix}"
        )
    day, month = ("first", "second") if day_first else ("second", "first")
    iso = found["year"] + "-" + found[month] + "-" + found[day] + " " + found["clock"].fillna("")
    return iso.fillna("").str.strip().astype(object)
