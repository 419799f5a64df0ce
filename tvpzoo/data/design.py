"""The response and regressors of one regression, and which of its dates are observed."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import caller, listing, warn
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.formula import RESPONSE, Formula
from tvpzoo.data.table import as_frame, date_columns, find_dates, read_table

Encoder = Callable[[pd.Series, Callable[[Any], str]], pd.Series]


@dataclass(frozen=True)
class Design:
    """`frame` holds the data under the formula's tokens, and the model starts at its row `first`.

    y is NaN at unobserved dates. X is zero in the rows that are not `complete`. `extras` holds a
    family's own columns, such as trials, and `extra_columns` their names in the user's table.
    """

    formula: Formula
    spec: Any
    frame: pd.DataFrame
    first: int
    calendar: Calendar
    time_column: str | None
    names: list[str]
    terms: list[str]
    y: np.ndarray
    X: np.ndarray
    complete: np.ndarray
    extras: dict[str, np.ndarray]
    extra_columns: dict[str, Any]

    @property
    def time(self) -> pd.Index:
        """The model's dates."""
        return self.frame.index[self.first :]

    def label(self, row: int) -> str:
        """One of the model's dates, for a message."""
        return self.calendar.label(self.time[row])

    def regressors_known_at(self, row: int) -> np.ndarray:
        """X up to a row, with every transform fitted to the rows before it."""
        if Formula.is_row_by_row(self.formula.right):
            return self.X[: row + 1]
        end = self.first + row
        _, spec = self.formula.regressors(self.frame.iloc[:end])
        known = self.frame.iloc[: end + 1].copy()
        hidden = [RESPONSE, *(self.formula.tokens[c] for c in self.formula.response_columns)]
        known.loc[known.index[-1], hidden] = np.nan
        X, _ = self.formula.regressors(known, spec)
        if list(X.columns) != list(self.spec.column_names) or X.iloc[-1].isna().any():
            raise ValueError("the formula cannot compute this date's regressors from earlier rows")
        return X.iloc[self.first :].fillna(0.0).to_numpy()


def fill(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with a harmless value in place of each missing one, to trace what a gap reaches."""
    return frame.ffill().bfill()


def build_design(
    formula: Any, data: Any, time: str | None, encode: Encoder, extra_columns: Mapping[str, Any]
) -> Design:
    """From a formula and a table, or from y and X."""
    if isinstance(data, str) and not isinstance(formula, str):
        raise TypeError("The formula comes first, and then the data.")
    if not isinstance(formula, str):
        formula, data = _from_arrays(formula, data, time)
    source, scope = as_frame(data), caller()[0]
    # "y ~ ." means every column but the dates, so it needs to know where those are.
    dated = date_columns(source, time) if re.search(r"[~+\s]\.(?!\w)", formula) else []
    namespace = {**scope.f_globals, **scope.f_locals}
    parsed = Formula(formula, list(source.columns), namespace, dated)
    source, extra_names = _with_extras(source, extra_columns)
    used = list(dict.fromkeys([*parsed.tokens, *extra_names.values()]))
    table = read_table(source, used, time, parsed.categorical)
    label = table.calendar.label
    frame = table.frame[list(parsed.tokens)].rename(columns=parsed.tokens)
    response = parsed.response(frame)
    sources = [parsed.tokens[name] for name in parsed.response_columns]
    frame[RESPONSE] = encode(response.rename(parsed.response_name), label)
    y = frame[RESPONSE].to_numpy(dtype=float)
    _check_response(parsed, y, frame[sources], table.calendar)
    matrix, spec = parsed.regressors(frame)
    if matrix.shape[1] == 0:
        raise ValueError(
            f"The formula {formula!r} has no regressor. Use 'y ~ 1' for a level alone."
        )
    complete = np.isfinite(matrix.to_numpy()).all(axis=1)
    first = _first_row(parsed, frame, complete, table.calendar)
    _explain_incomplete(parsed, frame, first, complete, table.gaps, sources, table.calendar)
    y = np.where(complete, y, np.nan)[first:]
    if np.isnan(y).all():
        raise ValueError(f"{parsed.response_name!r} has no observed value with all its regressors.")
    extras = {}
    for role, name in extra_names.items():
        if table.frame[name].dtype != float:
            raise TypeError(f"Column {name!r}, the {role}, must hold numbers.")
        extras[role] = table.frame[name].to_numpy(dtype=float)[first:]
    names = [parsed.spell(name) for name in matrix.columns]
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two coefficients would be named {repeated!r}. Rename the column.")
    terms = [parsed.spell(str(part.term)) for part in spec.structure for _ in part.columns]
    X = np.where(complete[:, None], matrix.to_numpy(), 0.0)[first:]
    return Design(
        parsed, spec, frame, first, table.calendar, time, names, terms,
        y, X, complete[first:], extras, dict(extra_columns),
    )  # fmt: skip


def _with_extras(
    source: pd.DataFrame, given: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table with a family's arrays as columns too, and the column of each role."""
    names = {role: c if isinstance(c, str) else f"the {role}" for role, c in given.items()}
    for role, column in given.items():
        if isinstance(column, str):
            continue
        if np.ndim(column) and len(column) != len(source):
            raise ValueError(f"{role} has length {len(column)}, but data has {len(source)} rows.")
        source = source.assign(**{names[role]: np.broadcast_to(column, len(source))})
    return source, names


def _check_response(
    formula: Formula, y: np.ndarray, sources: pd.DataFrame, calendar: Calendar
) -> None:
    """y may be missing where its columns are, but not infinite or undefined, as log(-1) is."""
    if np.isnan(y).all():
        raise ValueError(f"The response {formula.response_name!r} has no observed value.")
    bad = np.isinf(y)
    if not re.search(r"lag\(|\.\w+\(\s*\d*\)", formula.left):  # differences lose rows of their own
        bad |= np.isnan(y) & sources.notna().all(axis=1).to_numpy()
    for at in np.flatnonzero(bad)[:1]:
        raise ValueError(
            f"The response {formula.response_name!r} is {y[at]} at "
            f"{calendar.label(sources.index[at])}. Correct the value, or make it missing."
        )


def _culprit(formula: Formula, frame: pd.DataFrame, row: int) -> str:
    """What makes a row incomplete."""
    matrix, _ = formula.regressors(frame, na_action="ignore")
    for name, value in matrix.iloc[row].items():
        if not np.isfinite(value):
            return f"{formula.spell(str(name))!r} is {'missing' if np.isnan(value) else 'infinite'}"
    recent = frame.iloc[max(row - formula.depth, 0) : row + 1]
    return f"{formula.spell(str(recent.isna().any().idxmax()))!r} is missing"


def _first_row(
    formula: Formula, frame: pd.DataFrame, complete: np.ndarray, calendar: Calendar
) -> int:
    first = int(np.argmax(complete))
    if len(frame) - formula.depth < 2:
        raise ValueError(
            f"data has {len(frame)} rows and the lags use {formula.depth}, which leaves too few. "
            "A model needs at least 2."
        )
    if not complete.any() or first == len(frame) - 1:
        culprit = _culprit(formula, frame, len(frame) - 2)
        raise ValueError(f"Fewer than 2 rows have every regressor: {culprit}.")
    for row in range(formula.depth, first):
        culprit = _culprit(formula, frame, row) if row in (formula.depth, first - 1) else ""
        if culprit.endswith("infinite"):
            raise ValueError(f"The regressor {culprit} at {calendar.label(frame.index[row])}.")
    if first > formula.depth:
        warn(
            f"The model starts at {calendar.label(frame.index[first])}, which is row {first + 1}, "
            f"because {_culprit(formula, frame, first - 1)} until then."
        )
    return first


def _explain_incomplete(
    formula: Formula,
    frame: pd.DataFrame,
    first: int,
    complete: np.ndarray,
    gaps: np.ndarray,
    sources: list[str],
    calendar: Calendar,
) -> None:
    """Warn of the rows that a missing y or a gap leaves incomplete, and refuse any other."""
    if complete[first:].all():
        return
    mended, filled = frame.copy(), fill(frame)
    mended[[RESPONSE, *sources]] = filled[[RESPONSE, *sources]]
    mended.loc[gaps] = filled.loc[gaps]
    observed = frame[RESPONSE].notna().to_numpy()
    broken = ~np.isfinite(formula.regressors(mended)[0].to_numpy()).all(axis=1) & ~complete
    for row in (np.flatnonzero(broken[first:]) + first).tolist():
        culprit = _culprit(formula, mended, row)
        lacking = mended.iloc[row - formula.depth : row + 1]
        lacking = lacking[[c for c in lacking if repr(formula.spell(c))[1:-1] in culprit]]
        lacking = lacking.index[(lacking.isna() | lacking.isin([np.inf, -np.inf])).any(axis=1)]
        date = frame.index[row]
        origin = (
            f" (see {calendar.label(lacking[0])})" if len(lacking) and lacking[0] != date else ""
        )
        raise ValueError(
            f"The regressor {culprit} at {calendar.label(date)}{origin}. Fill in or correct the "
            "value, or cut the data there; only the response may be missing."
        )
    lost = frame.index[first:][(observed & ~complete)[first:]]
    if len(lost):
        warn(
            f"These dates count as unobserved, because a lag needs a missing value or a skipped "
            f"date: {listing(map(calendar.label, lost), 12)}."
        )


def _from_arrays(y: Any, X: Any, time: str | None) -> tuple[str, pd.DataFrame]:
    """The formula and table that say the same as (y, X)."""
    labelled = isinstance(X, pd.DataFrame | pd.Series)
    if isinstance(X, np.ndarray | list | tuple):
        X = np.ma.filled(X, np.nan) if np.ma.isMaskedArray(X) else np.asarray(X)
        if X.ndim not in (1, 2):
            raise ValueError(f"X must have the shape (rows, regressors), not {X.shape}.")
        X = pd.DataFrame(X).rename(columns="x{}".format)
    frame = as_frame(X, "X")
    y = y.to_pandas() if hasattr(y, "dims") else y
    y = y.squeeze(axis=1) if isinstance(y, pd.DataFrame) else y
    values = np.ma.filled(y.astype(float), np.nan) if np.ma.isMaskedArray(y) else np.asarray(y)
    values = values[:, 0] if values.shape[1:] == (1,) else values
    if values.ndim != 1:
        raise ValueError(f"y must be one series or a formula, but it has the shape {values.shape}.")
    if len(values) != len(frame):
        raise ValueError(
            f"y and X differ in length: y has {len(values)} rows and X has {len(frame)}."
        )
    if isinstance(y, pd.Series):
        if labelled and not y.index.equals(frame.index):
            raise ValueError("y and X have different indexes. Align them first, as y.loc[X.index].")
        frame = frame.set_axis(y.index)
    frame = frame.rename(columns=lambda name: name.replace("`", "'"))
    name = str(getattr(y, "name", None) or "y").strip().replace("`", "'")
    while name in frame.columns:
        name += "_"
    dates = find_dates(frame, time, frame.columns)
    columns = [f"`{column}`" for column in frame.columns if not dates or column != dates[0]]
    return f"`{name}` ~ 0 + {' + '.join(columns) or '0'}", frame.assign(**{name: values})
