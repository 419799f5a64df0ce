"""The dates after the data, and what `new_data` says of them."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpzoo._checks import listing, nearest, warn
from tvpzoo._limits import within_limit
from tvpzoo.data.calendar import DAY, Calendar
from tvpzoo.data.columns import is_blank, read_column
from tvpzoo.data.dated import refuse_longer_periods
from tvpzoo.data.dates.clocks import End
from tvpzoo.data.dates.finding import Time, find_dates, time_columns
from tvpzoo.data.dates.words import says_time
from tvpzoo.data.labels import as_spelt_in
from tvpzoo.data.table import as_frame, column_of, with_single_values_repeated

_FAR = 10.0  # ranges of the data, beyond them
_FEW_VALUES = 5
_LAST_YEAR = 9999


class Future(NamedTuple):
    """The dates after the data, with what is known of them.

    `frame` has each date after the data, with what new_data gives and NaN for the rest.

    Where new_data skips a gap, its dates are in the frame but are not `asked` for. The `calendar`
    is the model's, with any change of the clocks that only new_data showed.
    """

    frame: pd.DataFrame
    asked: np.ndarray
    calendar: Calendar

    def lack(self, names: list[str], row: int) -> ValueError:
        """Return the error for columns that one of the dates needs."""
        label = self.calendar.label
        dates = self.frame.index
        needs = f"needs {listing(map(repr, names))}"
        if not self.asked.all():
            skipped = dates[~self.asked]
            return ValueError(
                f"new_data skips the dates from {label(skipped[0])} to {label(skipped[-1])}, or some "
                "of them, which is a gap and no holiday. The forecast has to pass them, and at "
                f"{label(dates[row])} it {needs}, which new_data lacks. Give a row for each date, "
                "and lengthen the horizon to match."
            )
        return ValueError(
            f"The forecast for {label(dates[row])} (step {row + 1} of {len(dates)}) {needs}, which "
            f"new_data lacks or has too few rows of. Give new_data {len(dates)} rows with these "
            "columns, or shorten the horizon."
        )

    def require(self, names: list[str], rows: np.ndarray | bool = True) -> np.ndarray:
        """Return columns that must be known at some `rows`, by default at all."""
        values = self.frame[names].to_numpy(dtype=float)
        for row in np.flatnonzero(~np.isfinite(values).all(axis=1) & rows)[:1].tolist():
            raise self.lack(np.array(names)[~np.isfinite(values[row])].tolist(), row)
        return values


def read_future(
    known: Mapping[str, pd.Series],
    outcomes: Collection[str],
    dates: pd.Index,
    calendar: Calendar,
    time: Time,
    horizon: int,
    new_data: Any,
    order: Sequence[str],
) -> Future:
    """Read the `known` columns from new_data. An array must have the columns of `order`."""
    if calendar.spacing and dates[-1].year + horizon * calendar.spacing / 365.0 > _LAST_YEAR:
        raise ValueError(
            f"horizon={horizon:,} would pass the year {_LAST_YEAR}. Choose a shorter one."
        )
    if isinstance(new_data, np.ndarray):
        new_data = pd.DataFrame(new_data)
        if new_data.shape[1] != len(order):
            raise ValueError(f"new_data has {new_data.shape[1]} columns, but must have {order}.")
        new_data.columns = pd.Index(order)
    is_dict = isinstance(new_data, dict)
    if is_dict:
        new_data = with_single_values_repeated(new_data, horizon)
    given = pd.DataFrame()
    asked = None
    if new_data is not None:
        given = as_frame(new_data, "new_data")
        time = time if time is False or time in [*given.columns, *given.index.names] else None
        given, asked, calendar = _rows_after(given, known, dates, calendar, time, horizon)
        _warn_of_unused(given.iloc[:horizon], known, outcomes, time, is_dict, asked is not None)
    if asked is None:
        asked = calendar.upcoming(dates[-1], horizon)
    future = asked
    if calendar.slots or calendar.openings:
        future = calendar.complete(asked.insert(0, dates[-1]))[1:]
        subject = "With the gap before new_data's dates, the horizon"
        within_limit(subject, len(future), "horizon", "Check those dates.")
    given = given.iloc[:horizon].set_axis(asked[: len(given)])
    out = pd.DataFrame(index=future)
    for name, old in known.items():
        values = pd.Series(np.nan, index=future)
        if name in given.columns:
            values = column_of(given, name, "new_data")
        out[name] = as_known(values, name, old, calendar.label).reindex(future)
        warn_if_far(out[name], old, calendar, "new_data")
    return Future(out, future.isin(asked), calendar)


def warn_if_far(new: pd.Series, old: pd.Series, calendar: Calendar, argument: str) -> None:
    """Warn of a value far outside all that the model has seen, which is likely to be in other units."""
    if old.dtype.kind != "f" or new.dtype.kind != "f" or old.nunique() < _FEW_VALUES:
        return
    low, high = old.min(), old.max()
    far = new[np.maximum(new - high, low - new) > _FAR * (high - low)]
    if len(far):
        warn(
            f"{argument} has {new.name!r} at {far.iloc[0]:g} in {calendar.label(far.index[0])}, but in "
            f"the model's data it lies between {low:g} and {high:g}. Check its units."
        )


def as_known(
    values: pd.Series, name: str, old: pd.Series, label: Callable[[Hashable], str]
) -> pd.Series:
    """A column of new_data, with the type and any categories that it had in the data."""
    is_category = isinstance(old.dtype, pd.CategoricalDtype)
    values = read_column(values, name, label, categorical=is_category)
    if not is_category:
        if values.dtype.kind != old.dtype.kind and values.notna().any():
            raise ValueError(f"Column {name!r} of new_data must hold numbers, as in the data.")
        return values
    values = as_spelt_in(old.cat.categories, values)
    unseen = [v for v in values.dropna().unique() if v not in old.cat.categories]
    if unseen:
        raise ValueError(
            f"Column {name!r} of new_data has the unseen category {unseen[0]!r}. "
            f"The model knows {listing(map(repr, old.cat.categories))}."
        )
    return values.astype(object).astype(old.dtype)


def _rows_after(
    given: pd.DataFrame,
    known: Mapping[str, pd.Series],
    dates: pd.Index,
    calendar: Calendar,
    time: Time,
    horizon: int,
) -> tuple[pd.DataFrame, pd.Index | None, Calendar]:
    """new_data's rows after the data, in order; any dates like the model's; and the calendar."""
    last = (
        dates[-1] if calendar.anchor is None else calendar.shifted(dates[-1], np.zeros(1, int))[0]
    )
    if calendar.counter in given.columns and calendar.counter in known:
        counter = given[calendar.counter]
        end = known[str(calendar.counter)].iloc[-1]
        if counter.is_unique and (counter == end + 1).any():
            return given[counter > end].sort_values(calendar.counter), None, calendar
    style = calendar.style
    if calendar.unit == "clock" and calendar.step < DAY:
        style = style._replace(end=End(last, calendar.step))
    timing = find_dates(given, time, known, style)
    if timing.counter is not None and calendar.style.spelling is not None and time is None:
        timing = find_dates(given, timing.counter, known, calendar.style)
    if timing.reading is None:
        return _by_row_label(given, known, dates, calendar), None, calendar
    if timing.reading.dates.isna().any():
        bad = timing.written[timing.reading.dates.isna()].iloc[0]
        raise ValueError(
            f"In {timing.where} of new_data, {str(bad)!r} is not a date like the others."
        )
    if timing.reading.is_datetime or (len(given) > 1 and set(timing.columns).isdisjoint(known)):
        refuse_longer_periods(timing, calendar, "new_data")
    if style.end is not None:
        calendar = replace(
            calendar, style=calendar.style._replace(clock=timing.reading.style.clock)
        )
    new = _like(pd.Index(timing.reading.dates.to_numpy()), dates, calendar)
    if new is None:  # dates that the model has nothing to match with, which only give the order
        return (
            given.iloc[np.argsort(timing.reading.dates.to_numpy(), kind="stable")],
            None,
            calendar,
        )
    given = given.set_axis(new).sort_index()
    at = calendar.positions(given.index.insert(0, last))
    given = given[at[1:] > at[0] if calendar.regular else given.index > last]
    if not given.index.is_unique:
        raise ValueError("new_data repeats a date. Give one row for each date to forecast.")
    return given, _agreed_dates(given.index[:horizon], last, calendar, horizon), calendar


def _like(new: pd.Index, dates: pd.Index, calendar: Calendar) -> pd.Index | None:
    """new_data's dates as the type of the model's, so that a year matches a date in it."""
    if isinstance(dates, pd.DatetimeIndex):
        if isinstance(new, pd.DatetimeIndex):
            return new
        if calendar.unit == "month" and calendar.step % 12 == 0 and new.min() >= 1000:
            return pd.DatetimeIndex([dates[-1].replace(year=int(year), day=1) for year in new])
        return None
    if calendar.style.spelling in (None, "ticks"):
        return None
    if isinstance(new, pd.DatetimeIndex):
        return pd.Index(new.year, dtype="int64") if 1000 <= dates[-1] <= 3000 else None
    return new.astype("int64")


def _by_row_label(
    given: pd.DataFrame, known: Mapping[str, pd.Series], dates: pd.Index, calendar: Calendar
) -> pd.DataFrame:
    """Return new_data's rows after the data, where it has no dates.

    Row i is step i, unless new_data is the model's own table, carried on.
    """
    last = dates[-1]
    if isinstance(dates, pd.DatetimeIndex) or not given.index.is_unique or last not in given.index:
        return given
    shared = [name for name, old in known.items() if name in given.columns and len(old)]
    repeats = all(
        (given[name].reindex(dates[-3:]) == known[name].iloc[-3:]).all() for name in shared
    )
    return given[given.index > last].sort_index() if shared and repeats else given


def _warn_of_unused(
    given: pd.DataFrame,
    known: Collection[str],
    outcomes: Collection[str],
    time: Time,
    is_dict: bool,
    has_dates: bool,
) -> None:
    """A table may carry other columns beside those in use. A dict's keys are all meant."""
    if given.empty:
        return
    dated = [time, *time_columns(given.reset_index(drop=True), False)]
    unused = [name for name in given.columns if name not in known and name not in dated]
    if has_dates:
        unused = [name for name in unused if not says_time(name)]
    serves = any(name in known for name in given.columns)
    forecast = [name for name in unused if name in outcomes and not is_blank(given[name]).all()]
    if forecast:
        held = "conditions=" if len(outcomes) > 1 else "a model in which it is a regressor"
        warn(
            f"new_data's values of {listing(map(repr, forecast))} are not used: the model forecasts "
            "these itself. If they have been observed, add them to the fit with tz.update(model, idata, "
            f"data). To hold a series at given values, use {held}. Otherwise drop them from new_data."
        )
    others = [name for name in unused if name not in outcomes]
    if others and (is_dict or not serves):
        advice = nearest(others[0], known) if known else "This model needs no new_data."
        warn(f"new_data has {listing(map(repr, others))}, which the model does not use. {advice}")


def _agreed_dates(given: pd.Index, last: Any, calendar: Calendar, horizon: int) -> pd.Index:
    """The calendar's next dates, which new_data must match unless it alone can know them."""
    if len(given) == 0:
        raise ValueError(f"new_data has no date after {calendar.label(last)}, the end of the data.")
    if not calendar.regular or calendar.openings:
        rest = horizon - len(given)
        return given.append(calendar.upcoming(given[-1], rest)) if rest else given
    future = calendar.shifted(last, np.arange(1, horizon + 1))
    at = calendar.positions(given.insert(0, last))
    wrong = np.flatnonzero(np.diff(at) != 1)
    if len(wrong):
        raise ValueError(
            f"new_data lacks {calendar.label(future[wrong[0]])}: it has "
            f"{calendar.label(given[wrong[0]])} in its place. It must continue the data's calendar."
        )
    return future
