"""Reads the dates, periods and slices that a user names, such as those that ``exclude`` sets aside."""

import contextlib
import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo.data.calendar import Calendar

_LEAST_SHARE = 0.1  # of the observed dates that must remain
_LEAST_DATES = 3
_YEARS = range(1000, 3000)
_ZONE = re.compile(r"\d:\d\d\s*(Z|UTC|[+-]\d\d:?\d\d)$")


def as_entries(exclude: Any) -> list[Any]:
    """Return the argument as a list of dates and slices."""
    if exclude is None:
        return []
    if isinstance(exclude, tuple) and len(exclude) == 2 and slice not in map(type, exclude):
        raise TypeError(
            f"exclude={exclude!r} could mean two dates or all between them. Write a list of the two, "
            "or slice(first, last)."
        )
    is_one = isinstance(exclude, str) or not isinstance(exclude, Iterable)
    entries = [exclude] if is_one else list(exclude)
    if any(isinstance(each, bool | np.bool_) for each in entries):
        raise TypeError(
            "exclude takes dates or slices of dates, not True and False. For a mask, pass "
            "data.index[mask]."
        )
    return entries


def positions_of(date: Any, dates: pd.Index, calendar: Calendar, argument: str) -> np.ndarray:
    """Return the place of one date, or those of all in a longer period such as "2020".

    A time without a zone is local, as the user's table has it, whatever clock the dates are stored on.
    """
    if not isinstance(dates, pd.DatetimeIndex):
        return np.array([calendar.locate(dates, date, argument)])
    local = calendar.local(dates.tz_localize(None))
    inside = np.empty(0, np.int64)
    with contextlib.suppress(ValueError, TypeError):
        if isinstance(date, int | np.integer) and date in _YEARS:
            date = str(date)
        if (moment := _in_utc(date)) is not None:
            style = calendar.style
            if (offset := style.offset if style.clock is None else style.clock.offset) is not None:
                date = moment + offset
        elif isinstance(date, str | pd.Period):
            period = pd.Period(date)
            inside = np.flatnonzero((local >= period.start_time) & (local <= period.end_time))
        elif isinstance(date, datetime.datetime | np.datetime64):
            inside = np.flatnonzero(local == date)
    return inside if len(inside) else np.array([calendar.locate(dates, date, argument)])


def _in_utc(date: Any) -> pd.Timestamp | None:
    """Return a time that has a zone in UTC, without one. Any other date gives None."""
    if isinstance(date, str) and _ZONE.search(date):
        date = pd.Timestamp(date)
    return pd.Timestamp(date).tz_convert(None) if getattr(date, "tzinfo", None) else None


def positions_in(entry: Any, dates: pd.Index, calendar: Calendar, argument: str) -> np.ndarray:
    """Return the places of a date, a longer period, or a slice of those with both its ends."""
    if not isinstance(entry, slice):
        return positions_of(entry, dates, calendar, argument)
    first, last = 0, len(dates) - 1
    if entry.start is not None:
        first = positions_of(entry.start, dates, calendar, argument)[0]
    if entry.stop is not None:
        last = positions_of(entry.stop, dates, calendar, argument)[-1]
    if entry.step is not None or last < first:
        raise ValueError(f"{argument} has {entry}, but a slice runs forwards and has no step.")
    return np.arange(first, last + 1)


def excluded_dates(
    entries: Iterable[Any], dates: pd.Index, calendar: Calendar, observed: np.ndarray
) -> np.ndarray:
    """Mark the excluded among the model's dates. A slice has both its ends, as in pandas.

    `dates` are all those of the data. The model's are the last of them, and `observed` marks those.
    """
    marks = np.zeros(len(dates), dtype=bool)
    for entry in entries:
        marks[positions_in(entry, dates, calendar, "exclude")] = True
    marks = marks[len(dates) - len(observed) :]
    left = int((observed & ~marks).sum())
    if marks.any() and left < max(_LEAST_SHARE * observed.sum(), _LEAST_DATES):
        raise ValueError(
            f"exclude leaves only {left} of the {observed.sum()} observed dates. It names the dates to "
            "set aside, not those to keep. To fit a short stretch, cut the data to it."
        )
    return marks
