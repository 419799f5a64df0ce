"""Infers a calendar from the spacing of sorted, distinct dates."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tvpzoo._checks import listing, warn
from tvpzoo._limits import within_limit
from tvpzoo.data.calendar import DAY, WEEK, Calendar, months_of, time_in_week
from tvpzoo.data.corrections import corrects
from tvpzoo.data.dates.reading import Style
from tvpzoo.data.openings import find_openings, with_latest_hours

_IRREGULAR = Calendar("irregular")
_LEAST_FOR_STRAYS = 12  # rows
_WEEKEND = 4 * DAY
_MOST_ABSENT = 20_000  # dates, or five for each row


def infer_calendar(dates: pd.Index, style: Style) -> Calendar:
    """Return the calendar of dates that were read in this style."""
    return with_latest_hours(replace(_by_spacing(dates), style=style), dates)


def _by_spacing(dates: pd.Index) -> Calendar:
    """A calendar is given up, with a warning, if most of its periods would be gaps."""
    within_limit("The number of dates", len(dates), "dates", "Aggregate them, or use a part.")
    if len(dates) < 2:
        return _IRREGULAR
    calendar = _of_any(dates)
    is_uneven = _is_uneven(dates, calendar)
    if is_uneven or calendar.unit == "irregular" or len(calendar.slots) == 1:
        found, strays = _without_strays(dates)
        if len(strays) and corrects("lost the calendar after a stray row"):
            warn(
                f"The rows at {listing(map(str, strays))} lie between the regular dates. Each counts "
                "as a date of its own. If one is mistyped or repeats another, correct or drop it."
            )
            return found
    if is_uneven and (calendar.regular or corrects("took a long absence for a holiday")):
        steps = np.diff(calendar.positions(dates)) if calendar.regular else np.diff(dates) / DAY
        odd = dates[1 + np.argmax(np.abs(steps - np.median(steps)))]
        warn(
            f"The dates are unevenly spaced, as at {calendar.label(odd)}, so each row counts as one "
            "period after the last. If the gaps should count, put the data on regular dates."
        )
        return _IRREGULAR
    return calendar


def _of_any(dates: pd.Index) -> Calendar:
    if not isinstance(dates, pd.DatetimeIndex):
        return Calendar("count", int(np.gcd.reduce(np.diff(dates.to_numpy(dtype=np.int64)))))
    calendar = _of_datetimes(dates)
    return (
        replace(calendar, openings=find_openings(dates, calendar)) if calendar.slots else calendar
    )


def _is_uneven(dates: pd.Index, calendar: Calendar) -> bool:
    if calendar.slots:
        return bool(calendar.phases(dates[[0, -1]])[-1] > max(6 * len(dates), _MOST_ABSENT))
    steps = np.diff(calendar.positions(dates))
    return calendar.regular and (
        np.mean(steps == 1) < 0.5 or steps.sum() > max(5 * len(dates), 1000)
    )


def _without_strays(dates: pd.Index) -> tuple[Calendar, pd.Index]:
    """Return the calendar that all but a few rows keep, and those rows. There may be none."""
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < _LEAST_FOR_STRAYS:
        return _IRREGULAR, dates[:0]
    step = min((dates[1:] - dates[:-1]).value_counts().idxmax(), 366 * DAY)
    month = months_of(dates) % max(round(step / DAY / 30.4), 1)
    for offsets in (
        pd.Series((dates - dates[0]) % step),
        pd.Series(100 * month + dates.day),
        pd.Series(100 * month + dates.days_in_month - dates.day),
    ):
        is_stray = (offsets != offsets.mode()[0]).to_numpy()
        if 0 < is_stray.sum() <= max(2, len(dates) // 50):
            rest = dates[~is_stray]
            calendar = _of_any(rest)
            if calendar.unit != "irregular" and not _is_uneven(rest, calendar):
                anchor = rest[0] if calendar.regular else None
                return replace(calendar, anchor=anchor), dates[is_stray]
    return _IRREGULAR, dates[:0]


def _of_datetimes(dates: pd.DatetimeIndex) -> Calendar:
    apart = dates[1:] - dates[:-1]
    typical = apart.value_counts().sort_index().idxmax()
    on_grid = (apart % typical == pd.Timedelta(0)).all()
    if typical < pd.Timedelta(hours=23):
        return _within_days(dates, typical) if on_grid else _IRREGULAR
    months = np.diff(months_of(dates))
    if months.min() > 0 and apart.median() >= 20 * DAY:
        anchored = dates.day.nunique() == 1 or dates.is_month_end.all()
        in_weeks = typical % WEEK == pd.Timedelta(0) and (apart == typical).mean() > 0.8
        if anchored or not on_grid or len(dates) < 4 or not (in_weeks or typical.days < 32):
            return _monthly(dates, int(np.gcd.reduce(months)))
    if (
        typical.days in (7, 14)
        and apart.min() > 0.55 * typical
        and (typical.days == 7 or not _days_in_month(dates))
    ):
        return Calendar("week", typical)
    if days := _days_in_month(dates):
        return Calendar("month", 1, days)
    if typical >= 2 * DAY and on_grid:
        return Calendar("clock", typical)
    return _of_weekdays(dates, apart.median() < 1.5 * DAY)


def _monthly(dates: pd.DatetimeIndex, step: int) -> Calendar:
    day = 31 if dates.is_month_end.mean() > 0.5 else int(np.bincount(dates.day).argmax())
    if dates.day.nunique() > 1 and not dates.is_month_end.all() and len(dates) > 3:
        rules = [pd.offsets.BMonthEnd(step), pd.offsets.BMonthBegin(step)]
        if dates[0].day <= 28:
            rules.append(
                pd.offsets.WeekOfMonth(
                    step, week=(dates[0].day - 1) // 7, weekday=dates[0].day_of_week
                )
            )
        for rule in rules:
            if all(rule.is_on_offset(date) for date in dates):
                return Calendar("month", step, (day,), rule)
    return Calendar("month", step, (day,))


def _days_in_month(dates: pd.DatetimeIndex) -> tuple[int, ...]:
    """The two or three days of the month that all dates fall on, if there are such."""
    days, counts = np.unique(np.where(dates.is_month_end, 31, dates.day), return_counts=True)
    fits = (
        len(days) in (2, 3) and counts.min() >= max(2, counts.max() / 2) and np.diff(days).min() > 7
    )
    return tuple(days.tolist()) if fits else ()


def _open_weekdays(dates: pd.DatetimeIndex) -> np.ndarray:
    """Return the weekdays that are in use.

    Under a week of dates with no weekend is taken as Monday to Friday.
    """
    counts = np.bincount(dates.normalize().unique().day_of_week, minlength=7)
    if dates[-1].normalize() - dates[0].normalize() < 6 * DAY:
        return np.arange(7 if counts[5:].any() else 5)
    return np.flatnonzero(counts >= 0.25 * counts.max())


def _of_weekdays(dates: pd.DatetimeIndex, daily: bool) -> Calendar:
    """Daily data, or data on the same days of each week. A holiday is no gap."""
    weekdays = _open_weekdays(dates)
    weeks = (dates[-1] - dates[0]) / WEEK
    if not daily and (len(weekdays) == 7 or len(dates) < 0.8 * weeks * len(weekdays) or weeks < 3):
        return _IRREGULAR
    hour = dates[-1] - dates[-1].normalize()
    slots = tuple(int(day) * DAY + hour for day in weekdays)
    return Calendar("day" if len(weekdays) == 7 else "weekday", DAY, slots=slots)


def _within_days(dates: pd.DatetimeIndex, step: pd.Timedelta) -> Calendar:
    """A pause that recurs each day or week is a closure, as over a weekend. Any other is a gap."""
    if (dates[-1] - dates[0]) / step > 50 * len(dates):
        return _IRREGULAR
    skipped = pd.date_range(dates[0], dates[-1], freq=step).difference(dates)
    in_week = time_in_week(dates)
    skipped_in_week = time_in_week(skipped)

    def recurs(pauses: pd.TimedeltaIndex, seen: pd.TimedeltaIndex) -> bool:
        never = ~pauses.isin(seen)
        if not pauses[never].duplicated().any():
            return False
        # One long outage passes the same time of the day or week again and again.
        after = dates.searchsorted(skipped[never])
        is_one_outage = after[0] == after[-1] and dates[after[0]] - dates[after[0] - 1] > _WEEKEND
        return not (is_one_outage and corrects("took a long absence for a holiday"))

    if not (recurs(skipped_in_week % DAY, in_week % DAY) or recurs(skipped_in_week, in_week)):
        return Calendar("clock", step)
    slots = in_week.unique()
    if dates[-1] - dates[0] < 2 * WEEK:
        hours = (in_week % DAY).unique()
        slots = [int(day) * DAY + hour for day in _open_weekdays(dates) for hour in hours]
    return Calendar("session", step, slots=tuple(sorted(slots)))
