"""What a season's period means on a calendar whose rows do not tick evenly.

A period counts dates. But on weekdays both season(5) and season(7) mean a week, and once a shop
changes its opening days no count of dates is a week throughout. A day has 23 or 25 hours when the
clocks change. So where a period stands for a length of time, the season's phase is read from each
date's own local time, and not from the number of rows before it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpzoo._checks import warn
from tvpzoo.data.calendar import DAY, WEEK, Calendar, Slots, time_in_week

_MONDAY = pd.Timestamp("2001-01-01")
_YEAR = 365.25
_DAY_SECONDS = 86_400.0


def local_seconds(dates: pd.DatetimeIndex, calendar: Calendar) -> np.ndarray:
    """Return each date's local time in seconds since a Monday. In daily data the hour does not count."""
    local = dates.normalize() if calendar.unit in ("day", "weekday") else calendar.local(dates)
    return np.asarray((local - _MONDAY).total_seconds())


class Cycle(NamedTuple):
    """A season that repeats every `span` seconds of local time, and has phase zero at `origin`.

    A day or a week with closures has `places`, the times in it that are in use. They are the
    season's `period` dates, and any other time counts as the place before it. Without places, the
    phase runs evenly from zero to `period`. `length` is the span in the calendar's own dates.
    """

    span: float
    origin: float
    period: float
    length: float
    places: tuple[float, ...] = ()

    def phase(self, seconds: np.ndarray) -> np.ndarray:
        """Return the phase at local times, in units of which the period has `period`."""
        if not self.places:
            return np.round((seconds - self.origin) / (self.span / self.period), 9)
        at = np.searchsorted(self.places, np.append(seconds, self.origin) % self.span, "right")
        return (at[:-1] - at[-1]).astype(float)

    def is_unseen(self, seconds: np.ndarray) -> np.ndarray:
        """Say which local times have no place of their own."""
        return ~np.isin(seconds % self.span, self.places) & bool(self.places)


def _is_a_part_of_the_year(days: float) -> bool:
    """A year, a half, a quarter or a month, as people write them: 365, 364, 91.3 or 30.44."""
    return any(abs(days * parts / _YEAR - 1.0) < 0.004 for parts in (1, 2, 4, 12))


def _times(slots: Slots | pd.TimedeltaIndex, calendar: Calendar) -> np.ndarray:
    seconds = np.asarray(pd.TimedeltaIndex(slots).total_seconds())
    return seconds if calendar.unit == "session" else seconds // _DAY_SECONDS * _DAY_SECONDS


def cycle_of(period: float, calendar: Calendar, dates: pd.Index) -> Cycle | None:
    """Return the time that a period stands for, or None if it simply counts the calendar's dates."""
    if not calendar.slots and (calendar.unit != "clock" or calendar.step >= DAY):
        return None
    origin = float(local_seconds(dates[:1], calendar)[0])
    by_the_clock = period * calendar.step.total_seconds()
    days = by_the_clock / _DAY_SECONDS
    if not calendar.slots:  # a cycle such as the tide's knows nothing of the clock on the wall
        is_civil = days % 1 == 0 or _DAY_SECONDS % by_the_clock == 0
        return Cycle(by_the_clock, origin, period, period) if is_civil else None
    weeks = [_times(each.slots, calendar) for each in calendar.openings]
    weeks = weeks or [_times(calendar.slots, calendar)]
    return _with_closures(period, days, weeks, origin, calendar, dates)


def _with_closures(
    period: float,
    days: float,
    weeks: list[np.ndarray],
    origin: float,
    calendar: Calendar,
    dates: pd.Index,
) -> Cycle | None:
    """Return the cycle of a season on a calendar that closes at times, or None if it has none.

    `weeks` has the times in use in each stretch, and `days` is the period if nothing closed.
    """
    in_use = np.concatenate(weeks)
    seen = np.append(in_use, _times(time_in_week(dates).unique(), calendar))
    by_day = [np.unique(week // _DAY_SECONDS, return_counts=True)[1] for week in weeks]
    per_day = [np.bincount(counts).argmax() for counts in by_day]
    per_week = [len(week) for week in weeks]
    usual_week = [n * np.sum(2 * counts > n) for n, counts in zip(per_day, by_day, strict=True)]
    is_session = calendar.unit == "session"
    for is_meant, span, times in (
        (period in per_week, WEEK, in_use),
        (is_session and period in per_day, DAY, in_use),
        (period in usual_week, WEEK, in_use),
        (days == 7, WEEK, seen),
        (is_session and days == 1, DAY, seen),
    ):
        places = np.unique(times % span.total_seconds())
        if is_meant and len(places) > 1:
            return Cycle(span.total_seconds(), origin, len(places), len(places), tuple(places))
    if not is_session and period in (5, 6):
        warn(
            f"A week of these data has {per_week[-1]} dates, so season({period:g}) does not follow "
            "the weekdays. For a weekly season, write season(7)."
        )
    counted = len(calendar.slots)
    if not (_is_a_part_of_the_year(days) or (days in (14, 28) and period % per_week[-1])):
        if not calendar.openings:
            return None
        # The period counts the dates of some stretch: the one in which it is a natural length.
        natural = [n for n in per_week if _is_a_part_of_the_year(7 * period / n) or period % n == 0]
        n = (
            counted
            if counted in natural or not (natural or is_session)
            else (natural or per_week)[-1]
        )
        if n == counted:
            return None
        days = 7 * period / n if period > per_day[-1] else days
    return Cycle(days * _DAY_SECONDS, origin, period, days * counted / 7)
