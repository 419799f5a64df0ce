"""The spacing of a table's dates: which are skipped, which come next, and how to print one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import warn
from tvpzoo.data.dates import read_dates

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Calendar:
    """`unit` is "count", "month", "week", "clock", "day", "weekday" or "irregular".

    The first four are regular: `step` units apart, and a skipped date is a gap. `day` places a
    monthly date in its month: a day's number, 31 for the last.
    """

    unit: str
    step: Any = 1
    day: int = 1

    @property
    def regular(self) -> bool:
        """Whether a skipped date is a gap."""
        return self.unit in ("count", "month", "week", "clock")

    def positions(self, dates: pd.Index) -> np.ndarray:
        """Each date's place in the calendar, up to a constant."""
        if self.unit == "month":
            return np.asarray(dates.year * 12 + dates.month - 1, dtype=np.int64) // self.step
        if self.regular:
            return np.asarray(np.round((dates - dates[0]) / self.step), dtype=np.int64)
        return np.arange(len(dates))

    def shifted(self, date: Any, by: np.ndarray) -> pd.Index:
        """The dates that lie the given numbers of periods after one."""
        if self.unit == "month":
            first = [date.replace(day=1) + pd.DateOffset(months=int(n * self.step)) for n in by]
            return pd.DatetimeIndex([d.replace(day=min(self.day, d.days_in_month)) for d in first])
        if self.unit == "weekday":
            return pd.DatetimeIndex([date + pd.offsets.BDay(int(n)) for n in by])
        if self.unit == "irregular":
            raise ValueError(
                "The dates follow no calendar, so the next ones are unknown. "
                "Pass new_data with a row for each date to forecast."
            )
        return pd.Index([date + int(n) * self.step for n in by])

    def complete(self, dates: pd.Index) -> pd.Index:
        """The dates with the skipped ones put in."""
        at = self.positions(dates)
        skipped = np.setdiff1d(np.arange(at[-1] - at[0]), at - at[0])
        return (
            dates.append(self.shifted(dates[0], skipped)).sort_values() if len(skipped) else dates
        )

    def label(self, date: Any) -> str:
        """A date as its users would write it."""
        if not isinstance(date, pd.Timestamp):
            return str(date)
        day = f"{date:%Y-%m-%d}" if date == date.normalize() else str(date)
        if self.unit == "month" and self.step == 3:
            return f"{date.year}Q{date.quarter} ({day})"
        return day

    def locate(self, dates: pd.Index, date: Any, argument: str) -> int:
        """The position of a date that the user names."""
        wanted = date
        if isinstance(dates, pd.DatetimeIndex) or isinstance(date, str):
            read = read_dates(pd.Series([date]), argument)
            wanted = date if read is None or date in dates.tolist() else read.iloc[0]
        if self.unit == "month" and isinstance(wanted, pd.Timestamp):
            span = "Q" if self.step == 3 else "Y" if self.step == 12 else "M"
            found = np.flatnonzero(dates.to_period(span) == wanted.to_period(span))
        elif self.unit == "month" and self.step == 12:
            found = np.flatnonzero(dates.year == wanted)
        else:
            found = np.flatnonzero([each == wanted for each in dates])
        if len(found) != 1:
            raise ValueError(
                f"{argument} has {date!r}, which is not one of the dates. "
                f"They run from {self.label(dates[0])} to {self.label(dates[-1])}."
            )
        return int(found[0])


def infer_calendar(dates: pd.Index) -> Calendar:
    """The calendar of sorted, distinct dates."""
    if len(dates) < 2:
        return Calendar("irregular")
    if isinstance(dates, pd.DatetimeIndex):
        calendar = _of_datetimes(dates)
    else:
        calendar = Calendar("count", int(np.gcd.reduce(np.diff(dates.to_numpy(dtype=np.int64)))))
    at = calendar.positions(dates)
    if calendar.regular and np.mean(np.diff(at) == 1) < 0.5:
        warn("The dates are unevenly spaced, so each row counts as one period after the last.")
        return Calendar("irregular")
    return calendar


def _of_datetimes(dates: pd.DatetimeIndex) -> Calendar:
    apart = dates[1:] - dates[:-1]
    months = np.diff(np.asarray(dates.year * 12 + dates.month, dtype=np.int64))
    if months.min() > 0 and apart.min() >= 20 * _DAY:
        day = 31 if dates.is_month_end.mean() > 0.5 else int(np.bincount(dates.day).argmax())
        return Calendar("month", int(np.gcd.reduce(months)), day)
    typical = apart.value_counts().sort_index().idxmax()
    if typical < 23 * pd.Timedelta(hours=1):
        # Intraday data that stop overnight have no more gaps than daily data over a weekend.
        filled = len(dates) * typical / (dates[-1] - dates[0])
        on_grid = (apart % typical == pd.Timedelta(0)).all()
        return Calendar("clock", typical) if on_grid and filled > 0.9 else Calendar("irregular")
    if typical.days in (7, 14) and apart.min() > 0.55 * typical:
        return Calendar("week", typical)
    if np.median(apart / _DAY) < 1.5:
        return Calendar("day", _DAY) if (dates.day_of_week > 4).any() else Calendar("weekday")
    return Calendar("irregular")
