"""The table that a user's own function is given: their columns as they stand, with one row per date.

Its index has the dates, from the oldest on, with a row for any that the data skip. So the function can
take lags with ``shift``, and gets a table of the same form for other dates.
"""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import nearest
from tvpzoo.data.columns import read_column
from tvpzoo.data.dates.finding import Time, date_columns
from tvpzoo.data.design import Design, build_design
from tvpzoo.data.future import Future, read_future
from tvpzoo.data.table import as_frame

_ROW = "row of the table"


def _like(values: pd.Series, old: pd.Series) -> pd.Series:
    """Return a column in the type that it had, if that changes no value."""
    try:
        cast = values.astype(old.dtype)
    except (TypeError, ValueError):
        return values
    return cast if values.notna().all() and (cast == values).all() else values


@dataclass(frozen=True)
class OwnTable:
    """The `frame`, and the `design` of its outcome alone, which has the calendar.

    The columns in `dated` repeat the index.
    """

    frame: pd.DataFrame
    design: Design
    outcome: str
    dated: Collection[str]

    @classmethod
    def read(cls, data: Any, outcome: str, time: Time) -> "OwnTable":
        """Put a user's table on its calendar."""
        source = as_frame(data)
        if not isinstance(outcome, str):
            raise TypeError(f"outcome must be the name of a column, not {outcome!r}.")
        if outcome not in source:
            raise ValueError(
                f"outcome={outcome!r} is not a column of data. {nearest(outcome, source.columns)}"
            )

        def as_numbers(y: pd.Series, _: Any) -> pd.Series:
            if y.dtype != float:
                raise TypeError(f"The outcome {outcome!r} must hold numbers, such as 0 and 1.")
            return y

        rows = {_ROW: np.arange(len(source), dtype=float)}
        design = build_design(f"`{outcome}` ~ 1", source, time, as_numbers, rows)
        frame = source.reset_index(drop=True).reindex(design.extras[_ROW]).set_axis(design.time)
        frame[outcome] = _like(pd.Series(design.y, design.time), source[outcome])
        dated = date_columns(source, time, [outcome])
        if len(dated) > 1:  # such as a year and a quarter, which could not be carried on
            return cls(frame.drop(columns=dated), design, outcome, ())
        return cls(frame.assign(**dict.fromkeys(dated, frame.index)), design, outcome, dated)

    @property
    def regressors(self) -> list[str]:
        """The columns besides the outcome and the dates."""
        return [name for name in self.frame if name != self.outcome and name not in self.dated]

    def label(self, row: int) -> str:
        """Return a row's date, for a message."""
        return self.design.calendar.label(self.frame.index[row])

    def filled(self) -> "OwnTable":
        """Return the table with a neighbour's values in place of the gaps at dates that lack the outcome."""
        lacks = self.frame[self.outcome].isna()
        if not lacks.any():
            return self
        return replace(self, frame=self.frame.mask(lacks, self.frame.ffill().bfill(), axis=0))

    def head(self, rows: int) -> "OwnTable":
        """Return the first rows."""
        return replace(self, frame=self.frame.iloc[:rows])

    def altered(self, columns: Collection[str], start: int) -> "OwnTable":
        """Return the table with other values in some columns, from a row on.

        Each is a value that its column has, so that it is valid, and is as far from the old as can be.
        """
        frame = self.frame.copy()
        for name in columns:
            column = frame[name]
            levels = column.dropna().drop_duplicates()
            if len(levels) < 2:
                if len(levels) and pd.api.types.is_float_dtype(column):
                    frame[name] = column.mask(np.arange(len(frame)) >= start, levels.iloc[0] + 1.0)
                continue
            if pd.api.types.is_numeric_dtype(column):
                low, high = levels.min(), levels.max()
                other = np.where(
                    column.astype(float) > 0.5 * float(low) + 0.5 * float(high), low, high
                )
            else:
                other = np.where(column == levels.iloc[0], levels.iloc[1], levels.iloc[0])
            frame[name] = _like(column.mask(np.arange(len(frame)) >= start, other), column)
        return replace(self, frame=frame)

    def future(self, columns: Collection[str], horizon: int, new_data: Any) -> Future:
        """Return the dates after the table, with what new_data says of some columns."""
        design = self.design
        known = {
            name: read_column(self.frame[name], name, design.calendar.label) for name in columns
        }
        return read_future(
            known, [self.outcome], self.frame.index, design.calendar, design.time_column, horizon,
            new_data, list(known),
        )  # fmt: skip

    def continued(self, future: Future) -> "OwnTable":
        """Return the table with later dates. Where a value is not given, the one before it stands in."""
        dates = self.frame.index.append(future.frame.index)
        columns: dict[Hashable, Any] = {}
        for name, old in self.frame.items():
            ahead = [old.iloc[-1]] * len(future.frame)
            if name in future.frame:
                ahead = pd.Series([old.iloc[-1], *future.frame[name]]).ffill().tolist()[1:]
            columns[name] = _like(pd.Series([*old, *ahead], dates), old)
        return replace(self, frame=pd.DataFrame(columns | dict.fromkeys(self.dated, dates), dates))
