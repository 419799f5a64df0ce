"""pandas' tables, columns and labels as plain data and arrays of numbers, without loss and without pickle.

A column of numbers, dates or codes goes into an array. Text and other objects are listed one by one.
"""

import datetime
import decimal
from collections.abc import Callable, Mapping
from typing import Any

import cftime
import numpy as np
import pandas as pd

Json = Any  # plain data, as JSON holds it
_CF_FIELDS = ("year", "month", "day", "hour", "minute", "second", "microsecond")
_READERS: dict[str, Callable[[Json], Any]] = {
    "NA": lambda _: pd.NA,
    "NaT": lambda _: pd.NaT,
    "Timestamp": lambda value: _timestamp(*value),
    "datetime": lambda value: _timestamp(*value).to_pydatetime(),
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "Timedelta": pd.Timedelta,
    "Period": lambda value: pd.Period(ordinal=value[0], freq=value[1]),
    "Interval": lambda value: pd.Interval(read_value(value[0]), read_value(value[1]), value[2]),
    "Decimal": decimal.Decimal,
    "cftime": lambda value: cftime.datetime(
        calendar=value[0], **dict(zip(_CF_FIELDS, value[1:], strict=True))
    ),
    "tuple": lambda value: tuple(map(read_value, value)),
}


class NotPlain(TypeError):
    """An object cannot be stored as data."""


def _timestamp(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text) if zone is None else pd.Timestamp(text).tz_convert(zone)


def _zone(zone: datetime.tzinfo | None) -> str | None:
    """Return a name that pandas reads back. dateutil's zones are known only by their files."""
    if file := getattr(zone, "_filename", None):
        return file.rpartition("zoneinfo/")[2]
    if (
        zone is not None
        and (offset := zone.utcoffset(None)) is not None
        and not hasattr(zone, "key")
    ):
        return str(datetime.timezone(offset))
    return None if zone is None else str(zone)


def write_value(value: Any) -> Json:
    """Return one entry of a table. Anything but a number or text becomes a pair of its type and its data."""
    if value is pd.NA or value is pd.NaT:
        return ["NA" if value is pd.NA else "NaT", None]
    match value:
        case np.datetime64():
            return write_value(pd.Timestamp(value))
        case np.timedelta64() | datetime.timedelta():
            return ["Timedelta", pd.Timedelta(value).isoformat()]
        case np.generic():
            return write_value(value.item())
        case None | bool() | int() | float() | str():
            return value
        case datetime.datetime():
            kind = "Timestamp" if isinstance(value, pd.Timestamp) else "datetime"
            return [kind, [value.isoformat(), _zone(value.tzinfo)]]
        case datetime.date() | datetime.time():
            return ["date" if isinstance(value, datetime.date) else "time", value.isoformat()]
        case pd.Period():
            return ["Period", [value.ordinal, value.freqstr]]
        case pd.Interval():
            return ["Interval", [write_value(value.left), write_value(value.right), value.closed]]
        case decimal.Decimal():
            return ["Decimal", str(value)]
        case cftime.datetime():
            return ["cftime", [value.calendar, *(getattr(value, name) for name in _CF_FIELDS)]]
        case tuple():
            return ["tuple", list(map(write_value, value))]
    raise NotPlain(f"{value!r}, which is of the type {type(value).__name__}")


def read_value(stored: Json) -> Any:
    """Reverse `write_value`."""
    return _READERS[stored[0]](stored[1]) if isinstance(stored, list) else stored


class Arrays:
    """The arrays that plain data refer to by name. Its methods write to them, or read from them."""

    def __init__(self, arrays: Mapping[str, np.ndarray] | None = None) -> None:
        self.arrays = dict(arrays or {})

    def write_array(self, values: np.ndarray) -> Json:
        """Store an array. netCDF has no dates and no truth values, so their bits go in as integers."""
        if values.dtype.kind not in "biufmM":
            return {"values": list(map(write_value, values.ravel())), "shape": values.shape}
        name = f"array_{len(self.arrays)}"
        flat = np.ascontiguousarray(values, values.dtype.newbyteorder("=")).ravel()
        is_native = flat.dtype.kind in "iuf" and flat.dtype != np.float16
        self.arrays[name] = flat if is_native else flat.view(f"i{flat.itemsize}")
        return {"array": name, "dtype": flat.dtype.name, "shape": values.shape}

    def read_array(self, stored: Json) -> np.ndarray:
        """Reverse `write_array`."""
        if "values" in stored:
            values = np.fromiter(map(read_value, stored["values"]), object)
        elif (dtype := np.dtype(stored["dtype"])).kind in "biufmM":
            values = self.arrays[stored["array"]].view(dtype)
        else:
            raise ValueError(f"an array has the type {dtype}")
        return values.reshape(stored["shape"])

    def _write_column(self, column: pd.Series | pd.Index) -> Json:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            codes = self.write_array(pd.Categorical(column).codes)
            return {
                "codes": codes,
                "levels": self.write_index(dtype.categories),
                "ordered": dtype.ordered,
            }
        if isinstance(dtype, pd.DatetimeTZDtype):
            in_utc = pd.DatetimeIndex(column).tz_convert(None).to_numpy()
            return {"utc": self.write_array(in_utc), "zone": _zone(dtype.tz)}
        if isinstance(dtype, np.dtype):
            return self.write_array(column.to_numpy())
        values = self.write_array(column.to_numpy(dtype=object))
        # The generations of pandas mean different things by their types for text.
        is_kept = not pd.api.types.is_string_dtype(dtype) and not isinstance(dtype, pd.ArrowDtype)
        return values | {"as": str(dtype) if is_kept else None}

    def _read_column(self, stored: Json) -> pd.Series:
        if "codes" in stored:
            dtype = pd.CategoricalDtype(self.read_index(stored["levels"]), stored["ordered"])
            return pd.Series(
                pd.Categorical.from_codes(self.read_array(stored["codes"]), dtype=dtype)
            )
        if "utc" in stored:
            in_utc = pd.Series(self.read_array(stored["utc"])).dt.tz_localize("UTC")
            return in_utc.dt.tz_convert(stored["zone"])
        values = self.read_array(stored)
        column = pd.Series(values, dtype=values.dtype)
        if "as" not in stored:
            return column
        return (
            column.astype(stored["as"])
            if stored["as"]
            else column.where(column.notna(), None).infer_objects()
        )

    def write_index(self, index: pd.Index) -> Json:
        """Store the labels of rows, with any number of levels."""
        if isinstance(index, pd.RangeIndex):
            return {"range": [index.start, index.stop, index.step], "name": write_value(index.name)}
        levels = [self._write_column(index.get_level_values(k)) for k in range(index.nlevels)]
        return {"levels": levels, "names": list(map(write_value, index.names))}

    def read_index(self, stored: Json) -> pd.Index:
        """Reverse `write_index`."""
        if "range" in stored:
            return pd.RangeIndex(*stored["range"], name=read_value(stored["name"]))
        levels = list(map(self._read_column, stored["levels"]))
        names = list(map(read_value, stored["names"]))
        if len(levels) == 1:
            return pd.Index(levels[0], dtype=levels[0].dtype, tupleize_cols=False).rename(names[0])
        return pd.MultiIndex.from_arrays(levels, names=names)

    def write_table(self, table: pd.DataFrame) -> Json:
        """Store a table."""
        columns = []
        for name, column in table.items():
            try:
                columns.append([write_value(name), self._write_column(column)])
            except NotPlain as error:
                raise NotPlain(f"column {name!r} of the data, which holds {error}") from None
        return {"index": self.write_index(table.index), "columns": columns}

    def read_table(self, stored: Json) -> pd.DataFrame:
        """Reverse `write_table`."""
        columns = [self._read_column(column) for _, column in stored["columns"]]
        table = pd.concat(columns, axis=1, keys=range(len(columns)))
        names = [read_value(name) for name, _ in stored["columns"]]
        return table.set_axis(names, axis=1).set_axis(self.read_index(stored["index"]))
