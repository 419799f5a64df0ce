"""Dates from their parts, and measures of how regular they are. An impossible date is NaT."""

import numpy as np
import pandas as pd

from tvpzoo.data.corrections import corrects

_LATEST_SHORT_YEAR = 2039
CDC_WEEK = "CDC week"
SHORT_YEARS = ", two-digit years"  # ends the name of a reading that had to choose a century
MONTHS_IN = {"month": 1, "quarter": 3, "half": 6}

Readings = dict[str, pd.Series]  # the ways to read a column, by name, the most usual first


def assemble(year: pd.Series, month: pd.Series | int, day: pd.Series | int = 1) -> pd.Series:
    """Return the dates with these numbers as their year, month and day."""
    parts = pd.DataFrame({"year": year, "month": month, "day": day}).astype(float)
    possible = parts["year"].between(1000, 9999) & parts["month"].between(1, 12)
    possible &= parts["day"].between(1, 31) & (parts % 1 == 0).all(axis=1)
    dates = pd.to_datetime(parts[possible], errors="coerce") if possible.any() else pd.NaT
    return pd.Series(dates, year.index, dtype="datetime64[us]")


def period_start(kind: str, year: pd.Series, number: pd.Series) -> pd.Series:
    """The first day of a "month", "quarter", "half", ISO "week" or "CDC week".

    ISO's weeks start on Monday and the CDC's on Sunday. In both, a week belongs to the year that
    has most of its days, so the first is the one with 4 January.
    """
    if kind in MONTHS_IN:
        return assemble(year, (number - 1) * MONTHS_IN[kind] + 1)
    fourth = assemble(year, 1, 4)
    into_week = (fourth.dt.day_of_week + (kind == CDC_WEEK)) % 7
    days = 7 * (number.where(number.between(1, 53)) - 1) - into_week
    start = fourth + pd.to_timedelta(days, unit="D")
    return start.where((start + pd.Timedelta(days=3)).dt.year == year)


def kind_of_week(year: pd.Series, number: pd.Series, expected: str | None) -> str:
    """Return "week" for ISO's, unless the years with 53 weeks are those of the CDC's calendar."""
    if expected is not None:
        return CDC_WEEK if expected.startswith(CDC_WEEK) else "week"

    def flaws(kind: str) -> int:
        starts = period_start(kind, year, number)
        return int(starts.isna().sum() + (np.diff(np.unique(on_a_line(starts))) == 14).sum())

    is_cdcs = (number > 51).any() and flaws(CDC_WEEK) < flaws("week")
    return CDC_WEEK if is_cdcs and corrects("took the CDC's weeks for ISO's") else "week"


def with_century(years: pd.Series) -> pd.Series:
    """Two-digit years as the shortest run of years that they can be, ending by 2039."""
    short = np.unique(years[years < 100])
    if len(short) == 0:
        return years
    last = short[np.argmax(np.diff(short, append=short[0] + 100))]
    end = _LATEST_SHORT_YEAR - (_LATEST_SHORT_YEAR - last) % 100
    return years.where(years >= 100, end - (last - years) % 100)


def on_a_line(dates: pd.Series) -> np.ndarray:
    """The known dates in the order given, as floats: datetimes in days, numbers as they are."""
    known = dates.dropna()
    if known.dtype.kind == "M":
        return known.to_numpy("datetime64[us]").astype(np.int64) / 86_400e6
    return known.to_numpy(dtype=float)


def coverage(dates: pd.Series) -> float:
    """The share of their span that the dates fill, at their usual distance."""
    steps = np.diff(np.unique(on_a_line(dates)))
    return 1.0 if len(steps) < 2 else float(np.median(steps) / steps.mean())


def is_steady(dates: pd.Series) -> bool:
    """Say whether nearly all dates follow the one before at the usual distance, or after a weekend."""
    steps = np.diff(np.unique(on_a_line(dates)))
    if len(steps) < 3:
        return False
    usual = np.median(steps)
    weekend = (usual == 1.0) & (steps <= 4.0) & (dates.dtype.kind == "M")
    return bool(np.mean((np.abs(steps - usual) <= 0.15 * usual) | weekend) >= 0.85)


def direction(dates: pd.Series) -> int:
    """1 if nearly all changes from row to row are forward, -1 if backward, and else 0."""
    changes = np.sign(np.diff(on_a_line(dates)))
    forward = (changes > 0).sum()
    backward = (changes < 0).sum()
    return int(forward > 4 * backward) - int(backward > 4 * forward)
