"""Reads the regressors of a `tz.term`: from a formula, a table, an array or a tensor."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from pytensor.tensor import TensorVariable

from tvpzoo._checks import warn
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.columns import read_column
from tvpzoo.data.dates.finding import Time, date_columns, find_dates
from tvpzoo.data.design import Design, build_design
from tvpzoo.data.placing import place_rows
from tvpzoo.data.structural import Structural
from tvpzoo.data.table import as_frame, column_of
from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.compiled import PointFunction

_PLACEHOLDER = "_term_"  # the left side of a formula that has none
_ROW = "row of the term's table"


class Regressors(NamedTuple):
    """X by date, and its value at the model's initial point.

    `place` has each row's date, where the rows are not simply the dates in order. `design` is that
    of a formula.
    """

    tensor: TensorVariable
    values: Floats
    names: list[str]
    dates: pd.Index | None = None
    calendar: Calendar | None = None
    place: np.ndarray | None = None
    design: Design | None = None

    @property
    def terms(self) -> list[str]:
        """The formula's term of each column, or else its name. The intercept's is "1"."""
        return self.names if self.design is None else self.design.terms

    @property
    def components(self) -> list[str]:
        """For each column, its season's name if it is in one, and else its own."""
        return self.names if self.design is None else self.design.components

    @property
    def structural(self) -> Structural:
        """Any trend(), season() and ar()."""
        return Structural((), {}) if self.design is None else self.design.structural


def read_regressors(
    model: pm.Model, X: Any, data: Any, time: Time, names: Sequence[str] | None, outcome: str | None
) -> Regressors:
    """Read the arguments of `tz.term`. A formula's lags of the column `outcome` can be fed back."""
    if isinstance(X, str):
        if data is None:
            raise TypeError(f"A formula needs its table, as in tz.term(name, {X!r}, data).")
        if names is not None:
            raise ValueError("names is for an array. A formula names its own coefficients.")
        regressors = _from_formula(X, as_frame(data), time, outcome)
    elif data is not None:
        raise TypeError("data is the table of a formula, and X is not one. Leave it out.")
    elif isinstance(X, Variable | np.ndarray | list | tuple):
        if time not in (None, False):
            raise ValueError("time names a column of a table, and X is not one. Leave it out.")
        regressors = _from_array(model, X)
    else:
        regressors = _from_table(as_frame(X, "X"), time)
    if names is not None:
        p = len(regressors.names)
        if isinstance(names, str) or len(names) != p or len(set(names)) != p:
            raise ValueError(f"names must be {p} different names, one per column, not {names!r}.")
        regressors = regressors._replace(names=list(map(str, names)))
    for row, j in np.argwhere(~np.isfinite(regressors.values))[:1]:
        where = f"row {row}" if regressors.dates is None else str(regressors.dates[row])
        raise ValueError(
            f"X is {regressors.values[row, j]} in column {regressors.names[j]!r} at {where}. Fill "
            "it in. To leave a date out, put zeros in X and keep the row out of the likelihood."
        )
    return regressors


def _from_array(model: pm.Model, X: Any) -> Regressors:
    try:
        X = np.ma.filled(X.astype(float), np.nan) if np.ma.isMaskedArray(X) else X
        tensor = pt.as_tensor(X).astype("float64")
    except (TypeError, ValueError, NotImplementedError) as error:
        raise TypeError(f"X must hold numbers only: {error}") from None
    tensor = tensor[:, None] if tensor.ndim == 1 else tensor
    function = PointFunction(model.root, [tensor])
    values = function.first(model.root.initial_point(random_seed=0) if function.keys else {})
    if values.ndim != 2 or len(values) < 2 or values.shape[1] == 0:
        raise ValueError(
            f"X must have the shape (dates, regressors), with at least 2 dates, not {values.shape}."
        )
    return Regressors(tensor, np.array(values), [f"x{j}" for j in range(values.shape[1])])


def _from_table(frame: pd.DataFrame, time: Time) -> Regressors:
    numeric = [
        name for name in frame if pd.api.types.is_numeric_dtype(frame[name]) and name != time
    ]
    timing = find_dates(frame, time, numeric)
    if timing.doubt is not None:
        warn(timing.doubt)
    dated = date_columns(frame, time, numeric)
    columns = {}
    for name in (name for name in frame.columns if name not in dated):
        columns[name] = read_column(column_of(frame, name, "X"), name, str)
        if columns[name].dtype != float:
            raise TypeError(
                f"Column {name!r} of X is not numeric. Drop it, or make dummies with pd.get_dummies."
            )
    if not columns or len(frame) < 2:
        raise ValueError("X needs at least 2 rows, and a column besides its dates.")
    values = np.column_stack(list(columns.values()))
    if timing.reading is None:
        return Regressors(pt.as_tensor(values), values, list(columns))
    dates, place, calendar = place_rows(timing, shared=False)
    by_date = np.zeros((len(dates), len(columns)))
    by_date[place] = values
    moved = None if np.array_equal(place, np.arange(len(dates))) else place
    return Regressors(pt.as_tensor(by_date), by_date, list(columns), dates, calendar, moved)


def _from_formula(text: str, source: pd.DataFrame, time: Time, outcome: str | None) -> Regressors:
    """Evaluate a right side as a regression does. The first rows, which only feed lags, get no value."""
    right = text.strip().removeprefix("~")
    if "~" in re.sub("`[^`]*`", "", right) or not right.strip():
        raise ValueError(
            f"A term's formula is a right side alone, as 'trend() + season(12) + x', not {text!r}. "
            "The outcome belongs in your own observed variable."
        )
    if outcome is None or outcome not in source or outcome not in right:
        outcome = _PLACEHOLDER
        source = source.assign(**{outcome: 0.0})
    rows = {_ROW: np.arange(len(source), dtype=float)}
    design = build_design(
        f"`{outcome}` ~ {right}", source, time, lambda y, _: y.astype(float), rows
    )
    row = design.extras[_ROW]
    dates = np.flatnonzero(np.isfinite(row))  # those that the table has
    for date in dates[~design.complete[dates]][:1].tolist():
        raise ValueError(
            f"The term's lags at {design.label(date)} need a missing value or a skipped date. Fill "
            "it in, or cut the data there."
        )
    place = dates[np.argsort(row[dates])]
    moved = None if np.array_equal(place, np.arange(len(row))) else place
    X = np.array(design.X, float, order="C")
    return Regressors(pt.as_tensor(X), X, design.names, design.time, design.calendar, moved, design)
