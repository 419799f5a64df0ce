"""From a date, a period or a span of dates, as a scenario names them, to the steps of a forecast."""

import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpzoo.analysis.forecasting.linear_conditions import Timeline
from tvpzoo.data.calendar import DAY
from tvpzoo.data.dated import places
from tvpzoo.data.dates.reading import read_dates
from tvpzoo.kernels.compiler import Ints

_MONTH = 30.4  # days
_COLON = re.compile(r":(?=[^:]*\d{4}|\s*$)")  # before a year or an open end, and so not in a time


class Stated(NamedTuple):
    """The steps that a key names, and whether it is a span from one date to another."""

    steps: Ints
    is_span: bool


def stated_steps(key: Hashable, timeline: Timeline, where: str) -> Stated:
    """Read a date, a period such as "2026", or a span such as "2026Q1:2026Q4" or a pair of dates.

    A span includes both ends. An end that is left open is that of the forecast.
    """
    ends: tuple[Hashable, ...] = (key,)
    if isinstance(key, tuple):
        ends = key
    elif isinstance(key, slice) and key.step is None:
        ends = key.start, key.stop
    elif isinstance(key, str):
        is_timed = isinstance(timeline.future, pd.DatetimeIndex)
        ends = tuple(end.strip() or None for end in re.split(_COLON if is_timed else ":", key))
    if len(ends) == 1:
        return Stated(_steps(ends[0], timeline, where), False)
    if len(ends) != 2:
        raise ValueError(f"{where} has {key!r}. A span of dates is a pair: its first and its last.")
    first = 0 if ends[0] is None else _steps(ends[0], timeline, where)[0]
    last = len(timeline.future) - 1 if ends[1] is None else _steps(ends[1], timeline, where)[-1]
    if last < first:
        raise ValueError(f"{where} has {key!r}, which ends before it begins. Swap its ends.")
    return Stated(np.arange(first, last + 1), True)


def _steps(key: Hashable, timeline: Timeline, where: str) -> Ints:
    """Return the steps of one date or period, which must lie wholly in the data and the forecast."""
    calendar, dates = timeline.design.calendar, timeline.dates
    is_whole = True
    if not isinstance(dates, pd.DatetimeIndex) and str(key).lstrip("-").isdigit():
        found = np.flatnonzero(dates == int(str(key)))
    else:
        start, stop = _period(key, timeline, where)
        spacing = calendar.spacing or 0.0
        if isinstance(dates, pd.DatetimeIndex) and (stop - start) / DAY > 1.5 * spacing:
            found = np.flatnonzero((dates >= start) & (dates < stop))
            before, after = dates[0], dates[-1] + DAY
            if calendar.unit != "irregular":
                before = calendar.shifted(dates[0], np.array([-1]))[0]
                after = calendar.upcoming(dates[-1], 1)[0]
            is_whole = before < start and stop <= after
        else:
            found = places(pd.DatetimeIndex([start]), dates, calendar, where)
            found = found[found >= 0]
    if not (len(found) and is_whole):
        T, H = len(timeline.design.frame), len(timeline.future)
        raise ValueError(
            f"{where} has {key!r}, which is not {'wholly ' * bool(len(found))}among the dates. The "
            f"data begin at {timeline.label(-T)}, and the horizon runs from {timeline.label(0)} to "
            f"{timeline.label(H - 1)}. Name dates among those, or raise the horizon."
        )
    return found - len(timeline.design.frame)


def _period(key: Hashable, timeline: Timeline, where: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return when a period starts and when the next one does. They are equal for an instant."""
    calendar = timeline.design.calendar
    if re.fullmatch(r"[12]\d{3}", str(key)):
        start = pd.Timestamp(int(str(key)), 1, 1)
        return start, start + pd.DateOffset(years=1)
    reading = read_dates(pd.Series([key]), where, like=calendar.style)
    if reading is None or not reading.is_datetime:
        raise ValueError(
            f"{where} has the key {key!r}, which is not a date. Its keys are dates, periods or spans, "
            f"as in {{{timeline.label(0)!r}: 2.0}}."
        )
    start, days = reading.dates.iloc[0], reading.style.span
    if days is None:
        is_a_day = not isinstance(key, pd.Timestamp | np.datetime64) and ":" not in str(key)
        days = float(is_a_day and start == start.normalize() and (calendar.spacing or 1.0) < 1.0)
    if days > 27.0:
        return start, start + pd.DateOffset(months=round(days / _MONTH))
    return start, start + round(days) * DAY
