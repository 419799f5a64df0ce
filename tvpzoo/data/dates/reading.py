"""Reads one column as dates. Where it can be read in several ways, the calendar decides."""

import datetime
from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from tvpzoo.data.dates.clocks import (
    Clock,
    End,
    Zone,
    from_naive,
    from_zoned,
    plain_after,
    zoned_after,
)
from tvpzoo.data.dates.numbers import read_numbers
from tvpzoo.data.dates.pairs import read_short_months
from tvpzoo.data.dates.periods import CDC_WEEK, SHORT_YEARS, Readings, coverage, is_steady
from tvpzoo.data.dates.text import read_text, split_clock
from tvpzoo.data.dates.words import plain

CONVERT = "Convert it with pd.to_datetime(..., format=...)"

# The days in the period that a date stands for, by the name of its reading
SPANS = {
    name: days
    for days, names in {
        182.0: ("half", "yyyyh"),
        91.0: ("quarter", "yyyyq", "yyyyqq", "yyyy.q", "q.yy", "yy.q"),
        30.0: ("month", "yyyymm", "yyyym", "mmyyyy", "yyyy.mm", "mm.yy", "yy.mm"),
        7.0: ("week", "yyyyww", CDC_WEEK),
    }.items()
    for name in names
}


class Style(NamedTuple):
    """How dates were read, so that those of new_data can be read alike.

    `offset` is that from UTC of zoned times that were put on a constant clock, and `clock` leads
    back to local time. `span` is the length in days of the period that each date stands for, where
    the writing says so. `with_hours` says that the time of day has a column of its own.
    `end` is set only to read new_data, and only for data that run round the clock.
    """

    spelling: str | None = None
    offset: pd.Timedelta | None = None
    clock: Clock | None = None
    span: float | None = None
    with_hours: bool = False
    end: End | None = None


class Reading(NamedTuple):
    """Naive datetimes or whole numbers, missing where unreadable. A period is its first day."""

    dates: pd.Series
    style: Style

    @property
    def is_datetime(self) -> bool:
        """Whether the dates are timestamps, as opposed to years or a counter."""
        return self.dates.dtype.kind == "M"


def read_dates(
    values: pd.Series, where: str, *, is_date: bool = False, like: Style | None = None
) -> Reading | None:
    """Read dates. Return None if these are not dates, and raise an error if they are ambiguous.

    `where` names the column in messages, and `is_date` says that its name calls it a date.
    """
    if isinstance(values.dtype, pd.CategoricalDtype | pd.ArrowDtype):
        values = values.astype(object)
    values = values.reset_index(drop=True).infer_objects()
    if isinstance(values.dtype, pd.PeriodDtype):
        span = ((values.dt.end_time - values.dt.start_time) / pd.Timedelta(days=1)).median()
        return on_a_clock(values.dt.start_time, None, Style(span=span), like)
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        local = values.dt.tz_localize(None)
        return on_a_clock(local, local - values.dt.tz_convert(None), Style(), like, values.dt.tz)
    if pd.api.types.is_datetime64_dtype(values):
        return on_a_clock(values, None, Style(), like)
    if values.dtype.kind in "bcm" or values.isna().all():
        return None
    expected = like.spelling if like else None
    clock = offset = None
    if readings := read_short_months(values, expected):
        count = values.count()
    elif pd.api.types.is_numeric_dtype(values):
        count = values.count()
        readings = read_numbers(values.astype(float), is_date, expected)
    else:
        text, clock, offset = split_clock(as_text(values))
        if (count := (text != "").sum()) == 0:
            return None
        is_number = text.str.fullmatch(r"\d+(?:[.,]\d+)?") & ~text.str.fullmatch(r"\d\d?\.\d{4}")
        if 2 * is_number.sum() >= count:
            numbers = text.where(is_number).str.replace(",", ".").astype(float)
            readings = read_numbers(numbers, is_date, expected)
        else:
            readings = read_text(text, expected)
    readings = {name: dates for name, dates in readings.items() if 2 * dates.count() >= count}
    if not readings:
        return None
    spelling = expected if expected in readings else _choose(readings, values, where)
    dates = readings[str(spelling)]
    if dates.dtype.kind != "M":
        return Reading(dates, Style(spelling))
    style = Style(spelling, span=SPANS.get(str(spelling).removesuffix(SHORT_YEARS)))
    return on_a_clock(dates if clock is None else dates + clock, offset, style, like)


def as_text(values: pd.Series) -> pd.Series:
    """Return the values as plain lower-case text, which is empty where they are missing."""

    def convert(value: Hashable) -> str:
        if pd.isna(value) is True:
            return ""
        return plain(value.isoformat() if isinstance(value, datetime.date) else str(value)).strip()

    return pd.Series([convert(value) for value in values], values.index, dtype=object)


def on_a_clock(
    local: pd.Series,
    offset: pd.Series | None,
    style: Style,
    like: Style | None,
    zone: Zone | None = None,
) -> Reading:
    """Return times as they are stored. Those of new_data go on the clock of the data, `like`."""
    if like is not None:
        dates, clock = local, like.clock
        if offset is not None and like.offset is not None:
            dates = local - offset + like.offset
            clock = clock or (like.end and zoned_after(local, dates, like.end, like.offset))
        elif like.end is not None:
            dates, clock = plain_after(local, like.end, clock)
        return Reading(
            dates,
            like._replace(
                span=style.span, clock=clock, offset=None if offset is None else like.offset
            ),
        )
    if offset is None or local.isna().all():
        dates, clock = from_naive(local)
        return Reading(dates, style._replace(clock=clock))
    dates, kept, clock = from_zoned(local, offset, zone)
    return Reading(dates, style._replace(offset=kept, clock=clock))


def _choose(readings: Readings, written: pd.Series, where: str) -> str:
    """The reading that makes a regular calendar, or else the one that fits the most values."""
    most = max(dates.count() for dates in readings.values())
    fitting = {name: dates for name, dates in readings.items() if dates.count() >= 0.9 * most}
    regular = {name: dates for name, dates in fitting.items() if coverage(dates) > 0.6}
    steady = {name: dates for name, dates in regular.items() if is_steady(dates)}
    left = steady or regular or fitting
    most = max(dates.count() for dates in left.values())
    first, *others = (name for name, dates in left.items() if dates.count() == most)
    for other in others:
        differ = (left[first] != left[other]) & left[first].notna()
        if "-first" in first and "-first" in other and differ.any():
            raise ValueError(
                f"In {where}, {str(written[differ].iloc[0])!r} is ambiguous: the dates could be "
                f"{first.split(',')[0]} or {other.split(',')[0]}. {CONVERT}, as '%d.%m.%Y' or "
                "'%m/%d/%Y'."
            )
    return first
