"""Any supported table as a pandas frame of clean columns, oldest first, with no skipped date."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo._checks import nearest, warn
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.columns import is_blank, read_column
from tvpzoo.data.dates.finding import Time, date_columns, find_dates
from tvpzoo.data.dates.mistakes import checked_dates
from tvpzoo.data.spacing import infer_calendar


@dataclass(frozen=True)
class Table:
    """Cleaned columns on their calendar.

    `gaps` marks the rows that the data skipped or left empty. `dated` is False for row numbers.

    `absent` has the dates that were put in for a long absence from daily or intraday data.
    """

    frame: pd.DataFrame
    calendar: Calendar
    gaps: np.ndarray
    dated: bool
    absent: pd.Index


def as_frame(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas frame whose column names are trimmed text."""
    if isinstance(data, xr.DataArray):
        data = data.to_pandas()
    if isinstance(data, xr.Dataset):
        lines = {name: v for name, v in data.data_vars.items() if v.ndim == 1}
        dims = {v.dims[0] for v in lines.values()}
        along = "time" if "time" in dims else next(iter(dims)) if len(dims) == 1 else None
        if along is None:
            raise ValueError(
                f"{argument} has the dimensions {tuple(data.dims)}. Select one unit with .sel(), "
                "so that its variables run along time alone."
            )
        data = data[[name for name, v in lines.items() if v.dims == (along,)]].to_dataframe()
    elif type(data).__module__.startswith("polars"):
        data = data.collect() if hasattr(data, "collect") else data
        data = data.to_frame() if hasattr(data, "to_frame") else data
        data = pd.DataFrame({column.name: column.to_list() for column in data.get_columns()})
    elif isinstance(data, pd.Series):
        data = data.to_frame()
    elif isinstance(data, dict):
        for name in (name for name, column in data.items() if np.isscalar(column)):
            raise TypeError(f"Column {name!r} of {argument} is one value. Give a value per row.")
        lengths = {name: len(column) for name, column in data.items()}
        if len(set(lengths.values())) > 1:
            raise ValueError(f"The columns of {argument} differ in length: {lengths}.")
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"{argument} must be a pandas or Polars frame, an xarray Dataset or a dict of columns, "
            f"not {type(data).__name__}."
        )
    if len(data) == 0:
        raise ValueError(f"{argument} has no rows.")
    return data.set_axis([str(name).strip().lstrip("\ufeff") for name in data.columns], axis=1)


def with_single_values_repeated(columns: dict[str, Any], rows: int = 1) -> dict[str, Any]:
    """Repeat each single value in a dict to the length of its columns, or to `rows` if it has none."""
    rows = max((len(values) for values in columns.values() if np.ndim(values)), default=rows)
    return {
        name: values if np.ndim(values) else [values] * rows for name, values in columns.items()
    }


def column_of(frame: pd.DataFrame, name: str, argument: str = "data") -> pd.Series:
    """Return one column, or raise an error that suggests the nearest name."""
    found = list(frame.columns).count(name)
    if found == 0:
        raise ValueError(f"{argument} has no column {name!r}. {nearest(name, frame.columns)}")
    if found > 1:
        raise ValueError(
            f"{argument} has {found} columns named {name!r}. Rename or drop the repeats."
        )
    return frame[name]


def read_table(
    frame: pd.DataFrame,
    columns: Sequence[str],
    time: Time,
    categorical: Collection[str] = (),
) -> Table:
    """The given columns, cleaned, on their calendar. Empty rows at either end are dropped."""
    used = pd.DataFrame({name: column_of(frame, name).array for name in columns})
    empty = np.all([is_blank(used[name]) for name in columns], axis=0)
    timing = find_dates(frame, time, columns)
    spare = empty
    dated = timing.reading is not None
    if timing.doubt is not None:
        warn(timing.doubt)
    if len(columns) == 1:  # a missing y keeps its date, unless the table's whole row is empty
        spare = np.zeros(len(frame), dtype=bool)
        if empty[0] or empty[-1]:
            skipped = date_columns(frame, time, columns)
            others = [is_blank(values) for name, values in frame.items() if name not in skipped]
            spare = np.all(others, axis=0) if len(others) > 1 else spare
    if timing.reading is None:
        used.index, calendar = row_labels(frame.index)
        calendar = replace(calendar, counter=timing.counter)
    else:
        dates = checked_dates(timing, empty)
        used = used.loc[dates.index].set_axis(pd.Index(dates.to_numpy()))
        spare = spare[dates.index]
        calendar = infer_calendar(used.index, timing.reading.style)
    clean = {
        name: read_column(used[name], name, calendar.label, categorical=name in categorical)
        for name in columns
    }
    table = pd.DataFrame(clean)
    if not spare.all():
        filled = np.flatnonzero(~spare)
        table = table.iloc[filled[0] : filled[-1] + 1]
    absent = calendar.absent(table.index)
    if dated:
        table = table.reindex(calendar.complete(table.index))
    if isinstance(table.index, pd.DatetimeIndex):
        table.index = table.index.as_unit("us")
    return Table(table, calendar, table.isna().all(axis=1).to_numpy(), dated, absent)


def row_labels(index: pd.Index) -> tuple[pd.Index, Calendar]:
    """Return the user's labels where they can serve as a coordinate, and else the rows' numbers."""
    if pd.api.types.is_numeric_dtype(index) and index.is_unique and index.is_monotonic_increasing:
        steps = np.diff(index.to_numpy())
        even = len(steps) > 0 and np.allclose(steps, steps[0])
        return index.rename(None), Calendar("count", steps[0].item() if even else 1)
    return pd.RangeIndex(len(index)), Calendar("count")
