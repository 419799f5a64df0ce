"""Reads the dates, periods and slices that a user names, such as those that ``exclude`` sets aside."""

import contextlib
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo.data.calendar import Calendar

_LEAST_SHARE = 0.1  # of the observed dates that must remain
_LEAST_DATES = 3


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


def positions_of(
    date: Any, dates: pd.Index, calendar: Calendar, argument: str = "exclude"
) -> np.ndarray:
    """Return the place of one date, or those of all in a longer period such as "2020"."""
    if isinstance(dates, pd.DatetimeIndex) and isinstance(date, str | pd.Period):
        with contextlib.suppress(ValueError):
            period = pd.Period(date)
            local = dates.tz_localize(None)
            inside = np.flatnonzero((local >= period.start_time) & (local <= period.end_time))
            if len(inside):
                return inside
    return np.array([calendar.locate(dates, date, argument)])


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
