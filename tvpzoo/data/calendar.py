"""The spacing of a table's dates: which are skipped, which come next, and how to print one."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpzoo.data.corrections import corrects
from tvpzoo.data.dates.reading import Style, read_dates

DAY = pd.Timedelta(days=1)
WEEK = pd.Timedelta(days=7)
Slots = tuple[pd.Timedelta, ...]  # times in the week, in order

# The longest holiday skips so many days with rows, and lasts two weeks with their three weekends.
_HOLIDAY_DAYS = 10
_HOLIDAY_SPAN = pd.Timedelta(days=17)


def months_of(dates: pd.DatetimeIndex) -> np.ndarray:
    """Counted from the year zero."""
    return np.asarray(dates.year * 12 + dates.month - 1, dtype=np.int64)


def _index_of(dates: list[pd.Timestamp]) -> pd.DatetimeIndex:
    """Return an index of dates. pandas 2 takes nanoseconds, so before 1678 they keep their own unit."""
    try:
        return pd.DatetimeIndex(dates)
    except pd.errors.OutOfBoundsDatetime:
        return pd.DatetimeIndex(np.array([date.to_datetime64() for date in dates]))


def time_in_week(dates: pd.DatetimeIndex) -> pd.TimedeltaIndex:
    """Return the time since Monday began."""
    return dates - dates.normalize() + pd.to_timedelta(dates.day_of_week, unit="D")


class Opening(NamedTuple):
    """The times of the week at which there are rows, from one Monday on."""

    since: pd.Timestamp
    slots: Slots


@dataclass(frozen=True)
class Calendar:
    """The pattern that a table's dates follow.

    `unit` is "count", "month", "week", "clock", "day", "weekday", "session" or "irregular".

    The first four are regular: `step` units apart, and a skipped date is a gap. `days` places the
    dates in their month, 31 for its last day, unless a pandas `rule` such as the last business day
    does. If a few stray rows lie between the regular dates, `anchor` is a date that is no stray.

    The dates of "day", "weekday" and "session" fall on the same `slots` of each week, as far as the
    whole sample says. Where that is not so throughout, as when a shop changes its opening days,
    `openings` has the slots of each stretch. A short absence is a holiday, and a long one a gap.
    Data round the clock have one opening if they have lately had closures, which are gaps too.

    `style` is how the dates were written, and `counter` a column that numbers the rows in place of
    dates. Both serve to match new_data.
    """

    unit: str
    step: Any = 1
    days: tuple[int, ...] = (1,)
    rule: pd.offsets.BaseOffset | None = None
    slots: Slots = ()
    openings: tuple[Opening, ...] = ()
    anchor: pd.Timestamp | None = None
    style: Style = field(default_factory=Style)
    counter: str | None = None

    @property
    def months_per_row(self) -> int | None:
        """The months from one date to the next, if the dates are plain months, quarters or years."""
        is_plain = self.unit == "month" and len(self.days) == 1 and self.anchor is None
        return int(self.step) if is_plain else None

    @property
    def regular(self) -> bool:
        """Whether a skipped date is a gap."""
        return self.unit in ("count", "month", "week", "clock")

    @property
    def spacing(self) -> float | None:
        """The usual days from one date to the next, if the dates are on a calendar."""
        if self.unit == "month":
            return 30.4 * self.step / len(self.days)
        return self.step / DAY if isinstance(self.step, pd.Timedelta) else None

    def local(self, dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the local times of dates that may be stored on a clock that never changes."""
        return dates if self.style.clock is None else self.style.clock.local(dates)

    def is_open(self, dates: pd.DatetimeIndex) -> np.ndarray:
        """Say which dates fall on the times of the week that data round the clock have kept lately."""
        return np.asarray(time_in_week(self.local(dates)).isin(self.openings[-1].slots))

    def upcoming(self, date: Any, n: int) -> pd.Index:
        """Return the next n dates at which rows are expected."""
        if not (self.regular and self.openings):
            return self.shifted(date, np.arange(1, n + 1))
        weeks = n // len(self.openings[-1].slots) + 2
        later = pd.date_range(date, periods=weeks * (WEEK // self.step) + 1, freq=self.step)[1:]
        return later[self.is_open(later)][:n]

    def slots_at(self, date: pd.Timestamp) -> Slots:
        """Return the times of the week that are in use at a date."""
        begun = [opening.slots for opening in self.openings if opening.since <= date]
        return begun[-1] if begun else self.slots

    def positions(self, dates: pd.Index) -> np.ndarray:
        """Each date's place in the calendar, up to a constant."""
        if self.unit == "month":
            nearest = np.abs(np.subtract.outer(np.asarray(dates.day), self.days)).argmin(axis=1)
            return months_of(dates) // self.step * len(self.days) + nearest
        if self.regular:
            origin = dates[0] if self.anchor is None else self.anchor
            return np.asarray(np.round((dates - origin) / self.step), dtype=np.int64)
        return np.arange(len(dates))

    def phases(self, dates: pd.Index) -> np.ndarray:
        """Each date's place counted from the first, where a holiday has a place too."""
        if self.unit == "day":
            at = np.asarray((dates.normalize() - dates[0].normalize()).days)
        elif self.slots:
            now = time_in_week(dates)
            weeks = np.asarray(((dates - now) - (dates[0] - now[0])).days) // 7
            slots = pd.TimedeltaIndex(self.slots)
            if self.unit == "weekday":  # the hour does not count
                slots, now = slots.floor("D"), now.floor("D")
            at = weeks * len(slots) + slots.searchsorted(now, "right")
        else:
            at = np.arange(len(dates)) if self.anchor is None else self.positions(dates)
        return (at - at[0]).astype(float)

    def shifted(self, date: Any, by: np.ndarray) -> pd.Index:
        """The dates that lie the given numbers of periods after one."""
        if self.anchor is not None:  # a stray row counts as the regular date before it
            plain = replace(self, anchor=None)
            passed = np.diff(self.positions(pd.DatetimeIndex([self.anchor, date])))
            passed -= plain.shifted(self.anchor, passed)[0] > date
            return plain.shifted(self.anchor, passed + by)
        if self.rule is not None:
            return pd.DatetimeIndex([date + int(n) * self.rule for n in by])
        if self.unit == "month":
            per_month = len(self.days)
            months, places = np.divmod(
                self.positions(_index_of([date])) % per_month + by, per_month
            )
            firsts = [
                date.replace(day=1) + pd.DateOffset(months=int(n * self.step)) for n in months
            ]
            pairs = zip(firsts, places, strict=True)
            return _index_of([d.replace(day=min(self.days[k], d.days_in_month)) for d, k in pairs])
        if self.slots:
            slots = pd.TimedeltaIndex(self.slots_at(date))
            (now,) = time_in_week(pd.DatetimeIndex([date]))
            starts = slots if self.unit == "session" else slots.floor("D")
            weeks, places = np.divmod(starts.searchsorted(now, "right") - 1 + by, len(slots))
            return date - now + pd.to_timedelta(7 * weeks, unit="D") + slots[places]
        if self.unit == "irregular":
            raise ValueError(
                "The dates follow no calendar, so the next ones are unknown. "
                "Pass new_data with a row for each date to forecast."
            )
        return pd.Index([date + int(n) * self.step for n in by])

    def absent(self, dates: pd.Index) -> pd.Index:
        """Return the dates of the weekly slots that fall in absences too long for a holiday."""
        skipped = dates[:0]
        if not self.slots:
            return skipped
        days = dates.normalize()
        for row in np.flatnonzero(days[1:] - days[:-1] > _HOLIDAY_DAYS * DAY):
            span = days[row + 1] - days[row]
            most = (span // WEEK + 2) * len(self.slots_at(dates[row]))
            later = self.shifted(dates[row], np.arange(1, most))
            later = later[later < (dates if self.unit == "session" else days)[row + 1]]
            whole_days = later.normalize().unique().difference(days[row : row + 2])
            if len(whole_days) > _HOLIDAY_DAYS or span > _HOLIDAY_SPAN:
                skipped = skipped.append(later)
        return (
            skipped if len(skipped) and corrects("took a long absence for a holiday") else dates[:0]
        )

    def complete(self, dates: pd.Index) -> pd.Index:
        """The dates with those of the gaps put in."""
        at = self.positions(dates)
        places = np.setdiff1d(np.arange(at[0], at[-1]), at)
        if len(places):
            origin = dates[:1] if self.anchor is None else pd.DatetimeIndex([self.anchor])
            skipped = self.shifted(origin[0], places - self.positions(origin)[0])
        else:
            skipped = self.absent(dates)
        return dates.append(skipped).sort_values() if len(skipped) else dates

    def label(self, date: Any) -> str:
        """A date as its users would write it."""
        if not isinstance(date, pd.Timestamp):
            return str(date)
        day = f"{date:%Y-%m-%d}" if date == date.normalize() else str(date)
        if self.unit == "month" and self.step == 3:
            return f"{date.year}Q{date.quarter} ({day})"
        return day

    def short_label(self, date: Any) -> str:
        """Return a date for a legend, as 1980, 1980Q1, 1980-01 or 1980-01-31."""
        if isinstance(date, pd.Timestamp) and self.unit == "month" and len(self.days) == 1:
            return str(
                date.to_period("Y" if self.step % 12 == 0 else "M" if self.step % 3 else "Q")
            )
        return self.label(date)

    def locate(self, dates: pd.Index, date: Any, argument: str) -> int:
        """The position of a date that the user names."""
        wanted = date
        if isinstance(dates, pd.DatetimeIndex) or isinstance(date, str):
            read = read_dates(pd.Series([date]), argument)
            wanted = date if read is None or date in dates.tolist() else read.dates.iloc[0]
        if self.unit == "month" and len(self.days) == 1 and isinstance(wanted, pd.Timestamp):
            span = "Q" if self.step == 3 else "Y" if self.step == 12 else "M"
            found = np.flatnonzero(dates.to_period(span) == wanted.to_period(span))
            found = found[dates[found] == wanted] if len(found) > 1 else found
        elif self.unit == "month" and self.step == 12:
            found = np.flatnonzero(dates.year == wanted)
        else:
            found = np.flatnonzero([each == wanted for each in dates])
        if len(found) != 1:
            where = f"They run from {self.label(dates[0])} to {self.label(dates[-1])}."
            is_a_day = isinstance(wanted, pd.Timestamp) and isinstance(dates, pd.DatetimeIndex)
            if is_a_day and wanted.tzinfo is None and dates[0] < wanted < dates[-1]:
                after = dates.searchsorted(wanted)
                where += f" The nearest are {' and '.join(map(self.label, dates[after - 1 : after + 1]))}."
            raise ValueError(f"{argument} has {date!r}, which is not one of the dates. {where}")
        return int(found[0])
