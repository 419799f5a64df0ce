"""Puts a table's rows on a calendar without moving them, where several may share a date."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpzoo.data.calendar import Calendar
from tvpzoo.data.dates.finding import Timing
from tvpzoo.data.dates.mistakes import checked_dates
from tvpzoo.data.dates.reading import Reading
from tvpzoo.data.spacing import infer_calendar


class Placing(NamedTuple):
    """Every date from the first to the last, and each row's place among them."""

    dates: pd.Index
    place: np.ndarray
    calendar: Calendar


def place_rows(timing: Timing, *, shared: bool) -> Placing:
    """Place rows on the calendar of their dates. A date may be repeated only if they are `shared`."""
    assert timing.reading is not None
    of_rows, style = timing.reading
    if shared and of_rows.notna().all():
        first = of_rows.drop_duplicates().sort_values().index
        written = timing.written[first].reset_index(drop=True)
        distinct = Reading(of_rows[first].reset_index(drop=True), style)
        timing = replace(timing, written=written, reading=distinct)
    dates = pd.Index(checked_dates(timing, np.zeros(len(timing.written), bool)).to_numpy())
    calendar = infer_calendar(dates, style)
    dates = calendar.complete(dates)
    if isinstance(dates, pd.DatetimeIndex):
        dates = dates.as_unit("us")
    return Placing(dates, dates.get_indexer(pd.Index(of_rows.to_numpy())), calendar)
