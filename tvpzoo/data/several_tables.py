"""Joins one table for each frequency into one table with blanks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import listing
from tvpzoo.data.calendar import months_of
from tvpzoo.data.dates.finding import Time, time_columns
from tvpzoo.data.table import Table, as_frame, read_table

_YEARS = (1000, 3000)  # the whole numbers that are taken for years


def _tables(data: Any) -> list[Any] | None:
    """Return the tables in a list or a dict of them, or None if the data are one table."""
    if isinstance(data, list | tuple):
        are_tables = all(
            hasattr(each, "shape") and not isinstance(each, np.ndarray) for each in data
        )
        return list(data) if data and are_tables else None
    if not isinstance(data, Mapping):
        return None
    are_series = all(isinstance(each, pd.Series) for each in data.values())
    if any(len(getattr(each, "shape", ())) == 2 for each in data.values()) or (
        are_series and len({len(each) for each in data.values()}) > 1
    ):
        return [v.rename(name) if isinstance(v, pd.Series) else v for name, v in data.items()]
    return None


def _in_months(table: Table) -> tuple[np.ndarray, int]:
    """Return each row's month, counted from the year zero, and the months between rows."""
    dates, calendar = table.frame.index, table.calendar
    if calendar.unit == "month" and len(calendar.days) == 1 and calendar.anchor is None:
        return months_of(dates), int(calendar.step)
    if dates.dtype.kind in "if" and _YEARS[0] <= dates[0] <= dates[-1] <= _YEARS[1]:
        return 12 * dates.to_numpy(np.int64), 12
    raise ValueError(
        f"data has several tables, so each needs dates that are months, quarters or years, and that of "
        f"{listing(map(repr, table.frame.columns))} has none such. Give it dates, or join the tables "
        "yourself, with blanks where a series has no value."
    )


def as_one_table(data: Any, time: Time) -> tuple[Any, Time]:
    """Return the data as one table at the highest frequency, and the argument ``time`` for that table.

    A value of a longer period goes to the row that contains its date. One table is returned as it is.
    """
    if (tables := _tables(data)) is None:
        return data, time
    read = []
    for frame in map(as_frame, tables):
        own = time if time is False or time in [*frame.columns, *frame.index.names] else None
        dated = time_columns(frame, own)
        read.append(read_table(frame, [name for name in frame if name not in dated], own))
    names = pd.Index([name for table in read for name in table.frame])
    for name in names[names.duplicated()][:1]:
        raise ValueError(f"Two of the tables in data have {name!r}. Rename or drop it in one.")
    months, steps = zip(*map(_in_months, read), strict=True)
    finest, step = read[int(np.argmin(steps))], min(steps)
    joined = pd.concat(
        [table.frame.set_axis(each // step) for table, each in zip(read, months, strict=True)],
        axis=1,
    )
    places = np.arange(joined.index.min(), joined.index.max() + 1)
    dates = finest.calendar.shifted(
        finest.frame.index[0], places - _in_months(finest)[0][0] // step
    )
    return joined.reindex(places).set_axis(dates), None
