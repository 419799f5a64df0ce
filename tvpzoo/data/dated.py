"""Values that a user gives for some of a model's dates: a scenario, or an instrument."""

from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import warn
from tvpzoo.data.calendar import DAY, Calendar
from tvpzoo.data.columns import read_column
from tvpzoo.data.dates.finding import Timing, date_columns, find_dates
from tvpzoo.data.dates.reading import Reading
from tvpzoo.data.table import as_frame


def refuse_longer_periods(timing: Timing, calendar: Calendar, argument: str) -> None:
    """Refuse years among quarters, and the like. Each would count for its first date alone."""
    if timing.reading is None or calendar.spacing is None:
        return
    dates, style = timing.reading
    are_years = not timing.reading.is_datetime and dates.dropna().between(1500, 2300).all()
    span = 365.0 if are_years else style.span
    if span is not None and span > 1.5 * calendar.spacing:
        raise ValueError(
            f"{argument} has a value for {timing.written.iloc[0]}, which spans several of the model's "
            "dates. Give a value for each of those dates, or for the one that you mean."
        )


def _warn_of_doubtful_dates(
    index: pd.Index, reading: Reading, calendar: Calendar, argument: str
) -> None:
    """Name an index of years that is written as days, and plain times that could be on either clock."""
    dates = pd.DatetimeIndex(reading.dates.dropna())
    if isinstance(index, pd.DatetimeIndex) and index.freq is not None and calendar.spacing:
        days = (index[0] + index.freq - index[0]) / DAY
        if days > 25 and days > 1.5 * calendar.spacing:
            warn(
                f"{argument} has the frequency {index.freqstr}, which spans several of the model's "
                f"dates. Each value is taken for its own date alone, as {calendar.label(dates[0])}. "
                "If it is for the whole period, give a value for each of those dates."
            )
    if reading.style.offset is None:
        for date in dates[calendar.local(dates) != dates][:1]:
            warn(
                f"{argument} has {date} without a zone. It is taken on the clock of the results' time, "
                f"and is {calendar.local(pd.DatetimeIndex([date]))[0]} in local time."
            )


def read_dated(
    given: Any, argument: str, calendar: Calendar
) -> tuple[pd.DataFrame, pd.Index | None]:
    """A table's or a Series' numbers, and their dates if it has any."""
    if isinstance(given, pd.Series):
        given = given.to_frame(argument if given.name is None else str(given.name))
    frame = as_frame(given, argument)
    numeric = [name for name in frame if pd.api.types.is_float_dtype(frame[name])]
    timing = find_dates(frame, None, numeric, calendar.style)
    refuse_longer_periods(timing, calendar, argument)
    dated = date_columns(frame, None, numeric)
    columns = {name: read_column(frame[name], name, str) for name in frame if name not in dated}
    for name, values in columns.items():
        if values.dtype != float:
            raise TypeError(f"{argument} must hold numbers, and {name!r} does not.")
    dates = None if timing.reading is None else pd.Index(timing.reading.dates)
    if timing.reading is not None and timing.reading.is_datetime:
        _warn_of_doubtful_dates(frame.index, timing.reading, calendar, argument)
    return pd.DataFrame(columns).reset_index(drop=True), dates


def places(dates: pd.Index, among: pd.Index, calendar: Calendar, argument: str) -> np.ndarray:
    """The position of each date among a model's, or -1. A quarter may be written as any of its days."""
    written = dates
    if isinstance(among, pd.DatetimeIndex) != isinstance(dates, pd.DatetimeIndex):
        among, dates = (getattr(each, "year", each) for each in (among, dates))
        if not among.is_unique:
            return np.full(len(dates), -1)
    elif calendar.months_per_row:
        span = {3: "Q", 12: "Y"}.get(calendar.step, "M")
        among, dates = among.to_period(span), dates.to_period(span)
    if not dates.is_unique:
        raise ValueError(
            f"{argument} has several values for the period of {written[dates.duplicated()][0]}. "
            "Give one for each of the model's dates, by summing or averaging them."
        )
    return among.get_indexer(dates)
