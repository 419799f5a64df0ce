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


def _period_of(series: pd.Series) -> str | None:
    return series.index.freqstr if isinstance(series.index, pd.PeriodIndex) else None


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
        are_series and len({(len(each), _period_of(each)) for each in data.values()}) > 1
    ):
        return [v.rename(name) if isinstance(v, pd.Series) else v for name, v in data.items()]
    return None


def _months_per_row(table: Table) -> int | None:
    """Return the months between a table's rows, if those are months, quarters or years."""
    dates = table.frame.index
    are_years = dates.dtype.kind in "if" and _YEARS[0] <= dates[0] <= dates[-1] <= _YEARS[1]
    return 12 if are_years else table.calendar.months_per_row


def _names(table: Table) -> str:
    return listing(map(repr, table.frame.columns))


def _months(table: Table) -> np.ndarray:
    """Return each row's month, counted from the year zero."""
    dates = table.frame.index
    return (
        months_of(dates) if isinstance(dates, pd.DatetimeIndex) else 12 * dates.to_numpy(np.int64)
    )


def _require_calendar_periods(table: Table, written: pd.Index) -> None:
    """Refuse quarters or years that are known to be fiscal ones, since each would go to the wrong months."""
    step, months = _months_per_row(table), _months(table)
    if step is None or step == 1:
        return
    by_start = (table.calendar.style.span or 0.0) > 60.0 and months[0] % step
    ends = pd.offsets.QuarterEnd | pd.offsets.YearEnd
    by_end = isinstance(getattr(written, "freq", None), ends) and (months[0] + 1) % step
    if by_start or (by_end and isinstance(written, pd.DatetimeIndex)):
        raise ValueError(
            f"The periods of {_names(table)}, such as {written[0]}, are not calendar quarters or years. "
            "Join the tables yourself, with each value in the last row of its period, and number the "
            "rows with time=False."
        )


def _joined_by_month(read: list[Table]) -> pd.DataFrame:
    """Put each value into the row of the finest table that contains its date."""
    step, finest = min(
        ((step, table) for table in read if (step := _months_per_row(table))), key=lambda x: x[0]
    )
    frames = []
    for table in read:
        rows = pd.Index(_months(table) // step)
        if not rows.is_unique:
            raise ValueError(
                f"data has several tables, and that of {_names(table)} has dates within a month, or "
                "beside quarters within a quarter. Sum or average it to months first."
            )
        frames.append(table.frame.set_axis(rows))
    joined = pd.concat(frames, axis=1)
    places = np.arange(joined.index.min(), joined.index.max() + 1)
    dates = finest.calendar.shifted(finest.frame.index[0], places - _months(finest)[0] // step)
    return joined.reindex(places).set_axis(dates)


def as_one_table(data: Any, time: Time) -> tuple[Any, Time]:
    """Return the data as one table at the highest frequency, and the argument ``time`` for that table.

    A value of a longer period goes to the row that contains its date. One table is returned as it is.
    """
    if (tables := _tables(data)) is None:
        return data, time
    frames, read = list(map(as_frame, tables)), []
    for frame in frames:
        own = time if time is False or time in [*frame.columns, *frame.index.names] else None
        dated = time_columns(frame, own)
        read.append(read_table(frame, [name for name in frame if name not in dated], own))
    names = pd.Index([name for table in read for name in table.frame])
    for name in names[names.duplicated()][:1]:
        raise ValueError(f"Two of the tables in data have {name!r}. Rename or drop it in one.")
    steps = list(map(_months_per_row, read))
    for table, step, frame in zip(read, steps, frames, strict=True):
        if not (step or isinstance(table.frame.index, pd.DatetimeIndex)):
            raise ValueError(
                f"data has several tables, so each needs dates, and that of {_names(table)} has none. "
                "Give it dates, or join the tables yourself, with blanks where a series has no value."
            )
        _require_calendar_periods(table, frame.index)
    if any(steps):
        return _joined_by_month(read), None
    return pd.concat([table.frame.dropna(how="all") for table in read], axis=1, sort=True), None
