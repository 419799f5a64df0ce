"""Any supported table as a pandas frame of clean columns, oldest first, with no skipped date."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo._checks import nearest
from tvpzoo.data.calendar import Calendar, infer_calendar
from tvpzoo.data.columns import is_blank, read_column
from tvpzoo.data.dates import read_dates

_DATE_NAMES = {"date", "dates", "datetime", "sasdate", "observation_date", "time period", "datum"}
_PERIOD_NAMES = {"time", "period", "time_period", "year", "quarter", "month", "day", "unnamed: 0"}
_IN_PARTS = "the year and period"
_COMBINE = (
    "If the dates are in parts, call those columns 'year' and 'quarter' or 'month', in numbers, "
    "or join them with pd.to_datetime."
)


@dataclass(frozen=True)
class Table:
    """`gaps` marks the rows that the data skipped or left empty. `dated` is False for row numbers."""

    frame: pd.DataFrame
    calendar: Calendar
    gaps: np.ndarray
    dated: bool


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


def column_of(frame: pd.DataFrame, name: str, argument: str = "data") -> pd.Series:
    """One column, or an error that suggests the nearest name."""
    found = list(frame.columns).count(name)
    if found == 0:
        raise ValueError(f"{argument} has no column {name!r}. {nearest(name, frame.columns)}")
    if found > 1:
        raise ValueError(
            f"{argument} has {found} columns named {name!r}. Rename or drop the repeats."
        )
    return frame[name]


def find_dates(
    frame: pd.DataFrame, time: str | None, used: Collection[str] = ()
) -> tuple[str, pd.Series, pd.Series] | None:
    """Where the dates are, as (name, as written, as read). None if the rows are only numbered."""
    index = frame.index
    if isinstance(time, list | tuple):
        raise TypeError(f"time must name one column, not {time!r}. {_COMBINE}")
    if time is not None and (time in frame.columns or time not in index.names):
        written = column_of(frame, str(time).strip()).reset_index(drop=True)
        dates = read_dates(written, f"column {time!r}")
        if dates is None:
            raise ValueError(
                f"time={time!r} must name a column of dates, but it starts with "
                f"{str(written.iloc[0])!r}. Convert it with pd.to_datetime(..., format=...)."
            )
        return time, written, dates
    if isinstance(index, pd.MultiIndex) and time is None:
        raise ValueError(
            f"The index has the levels {list(index.names)}, as panel data do. Select one unit, "
            f"and keep only the dates in the index. {_COMBINE}"
        )
    written = pd.Series(index if time is None else index.get_level_values(time))
    numbered = pd.api.types.is_integer_dtype(written)
    yearly = numbered and written.between(1800, 2100).all() and not isinstance(index, pd.RangeIndex)
    if not numbered or yearly or index.name is not None or time is not None:
        dates = read_dates(written, "the index")
        if dates is not None:
            return "the index", written, dates
    return _date_column(frame, used) or _year_and_period(frame)


def _date_column(
    frame: pd.DataFrame, used: Collection[str]
) -> tuple[str, pd.Series, pd.Series] | None:
    """A column that is plainly the date: by its name, or as datetimes in order."""
    doubtful: tuple[str, pd.Series, pd.Series] | ValueError | None = None
    by_name = sorted(enumerate(frame.columns), key=lambda c: c[1].lower() not in _DATE_NAMES)
    for position, name in by_name:
        written, key = frame.iloc[:, position].reset_index(drop=True), name.lower()
        named = key in _DATE_NAMES | _PERIOD_NAMES
        if pd.api.types.is_numeric_dtype(written):
            if name in used or key not in ("year", "date") or not written.min() >= 1000:
                continue
        elif not named and position > 0 and written.dtype.kind != "M":
            continue
        try:
            dates = read_dates(written, f"column {name!r}")
        except ValueError as error:
            doubtful = doubtful or (error if named else None)
            continue
        if dates is None:
            continue
        known = dates.dropna()
        ordered = known.is_monotonic_increasing or known.is_monotonic_decreasing
        if known.is_unique and (named or ordered):
            return name, written, dates
        if named and dates.dtype.kind == "M" and known.nunique() > 1:
            doubtful = doubtful or (name, written, dates)
    if isinstance(doubtful, ValueError):
        raise doubtful
    return doubtful


def _year_and_period(frame: pd.DataFrame) -> tuple[str, pd.Series, pd.Series] | None:
    """Dates in two columns, if no two rows share them."""
    columns = {
        name.lower(): frame.iloc[:, i].reset_index(drop=True) for i, name in enumerate(frame)
    }
    for name, mark in (("month", "M"), ("quarter", "Q")):
        if "year" in columns and name in columns:
            year, part = (
                columns[key].map(str).str.strip().str.upper().str.removesuffix(".0")
                for key in ("year", name)
            )
            part = part.str.replace(rf"^{mark}(?=\d)", "", regex=True)
            written = year + part.str.isdigit().map({True: mark, False: " "}) + part
            dates = read_dates(written.astype(object), f"columns 'year' and {name!r}")
            if dates is not None and dates.dropna().is_unique:
                return _IN_PARTS, written, dates
    return None


def date_columns(frame: pd.DataFrame, time: str | None, used: Collection[str] = ()) -> list[str]:
    """The columns that hold the dates."""
    name = (find_dates(frame, time, used) or [None])[0]
    parts = ("year", "quarter", "month") if name == _IN_PARTS else ()
    return [column for column in frame.columns if column == name or column.lower() in parts]


def read_table(
    frame: pd.DataFrame,
    columns: Sequence[str],
    time: str | None,
    categorical: Collection[str] = (),
) -> Table:
    """The given columns, cleaned, on their calendar. Empty rows at either end are dropped."""
    used = pd.DataFrame({name: column_of(frame, name).array for name in columns})
    empty = np.all([is_blank(used[name]) for name in columns], axis=0)
    found, spare = find_dates(frame, time, columns), empty
    if len(columns) == 1:  # a missing y keeps its date, unless the table's whole row is empty
        dated = date_columns(frame, time, columns) if empty[0] or empty[-1] else frame.columns
        others = [is_blank(values) for name, values in frame.items() if name not in dated]
        spare = np.all(others, axis=0) if len(others) > 1 else np.zeros(len(frame), dtype=bool)
    if found is None:
        used.index, calendar = _row_labels(frame.index)
    else:
        dates = _checked(*found, empty)
        used = used.loc[dates.index].set_axis(pd.Index(dates.to_numpy()))
        spare, calendar = spare[dates.index], infer_calendar(used.index)
    clean = {
        name: read_column(used[name], name, calendar.label, categorical=name in categorical)
        for name in columns
    }
    table = pd.DataFrame(clean)
    if not spare.all():
        filled = np.flatnonzero(~spare)
        table = table.iloc[filled[0] : filled[-1] + 1]
    if found is not None:
        table = table.reindex(calendar.complete(table.index))
    if isinstance(table.index, pd.DatetimeIndex):
        table.index = table.index.as_unit("us")
    return Table(table, calendar, table.isna().all(axis=1).to_numpy(), found is not None)


def _row_labels(index: pd.Index) -> tuple[pd.Index, Calendar]:
    """The user's labels where they can serve as a coordinate, and else the rows' numbers."""
    if pd.api.types.is_numeric_dtype(index) and index.is_unique and index.is_monotonic_increasing:
        return index.rename(None), Calendar("count")
    return pd.RangeIndex(len(index)), Calendar("count")


def _checked(name: str, written: pd.Series, dates: pd.Series, empty: np.ndarray) -> pd.Series:
    """The dates in order, indexed by row, without the rows that hold neither a date nor data."""
    where = name if name in ("the index", _IN_PARTS) else f"column {name!r}"
    bad = np.flatnonzero(dates.isna().to_numpy() & ~empty)
    if len(bad):
        raise ValueError(
            f"In {where}, {str(written.iloc[bad[0]])!r} (row {bad[0]}) is not a date like the others. "
            "Correct it, drop the row, or convert the dates with pd.to_datetime(..., format=...)."
        )
    dates = dates.dropna()
    if not dates.is_unique:
        raise ValueError(
            f"In {where}, the date {written[dates.index[dates.duplicated()][0]]} is repeated. "
            "Panel data, with several units per date, are not supported: select one unit, pivot "
            "the units to columns, or drop the duplicates."
        )
    return (dates if dates.dtype.kind == "M" else dates.astype("int64")).sort_values()
