"""The response and regressors of one regression, and which of its dates are observed."""

import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic import ModelSpec

from tvpzoo._checks import ModelFailure, caller, listing, warn
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.corrections import corrects
from tvpzoo.data.dates.finding import Time, date_columns, find_dates
from tvpzoo.data.formula import RESPONSE, Formula
from tvpzoo.data.lagged_gaps import plain_lags, to_impute
from tvpzoo.data.leaks import check_for_the_outcome
from tvpzoo.data.structural import (
    PHASE,
    Season,
    Structural,
    component_names,
    hidden_columns,
    warn_of_repeats,
)
from tvpzoo.data.table import as_frame, read_table
from tvpzoo.data.vetting import as_namespace

Encoder = Callable[[pd.Series, Callable[[Hashable], str]], pd.Series]
_DIFFERENCES = 2  # the first rows that a second difference leaves blank
_SPARE = 0.04  # of the rows


@dataclass(frozen=True)
class Design:
    """The response and the regressors of one regression, by date.

    `frame` holds the data under the formula's tokens, and the model starts at its row `first`.

    y is NaN at unobserved dates. X is zero in the rows that are not `complete`. `extras` holds a
    family's own columns, such as trials, and `extra_columns` their names in the user's table.

    `imputed` has the rows of the frame whose missing y the model draws, because later dates need it as a
    lag. In X the latest known y stands in for each.
    """

    formula: Formula
    spec: ModelSpec
    frame: pd.DataFrame
    first: int
    calendar: Calendar
    time_column: Time
    names: list[str]
    terms: list[str]
    y: np.ndarray
    X: np.ndarray
    complete: np.ndarray
    extras: dict[str, np.ndarray]
    extra_columns: dict[str, Any]
    imputed: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64), kw_only=True)

    @property
    def time(self) -> pd.Index:
        """The model's dates."""
        return self.frame.index[self.first :]

    def label(self, row: int) -> str:
        """Return one of the model's dates, for a message."""
        return self.calendar.label(self.time[row])

    @property
    def trend(self) -> int | None:
        """The column of trend(), if there is one."""
        text = self.formula.structural.trend
        return None if text is None else self.terms.index(text)

    @property
    def structural(self) -> Structural:
        """The formula's trend(), season() and ar()."""
        return self.formula.structural

    def without(self, excluded: np.ndarray) -> "Design":
        """Return the design in which the marked dates are unobserved. Their values still serve as lags."""
        return replace(self, y=np.where(excluded, np.nan, self.y))

    @property
    def seasons(self) -> dict[str, Season]:
        """The seasons, by their terms."""
        return self.formula.structural.seasons

    @property
    def components(self) -> list[str]:
        """For each regressor, its season's name if it is in one, and else its own."""
        return component_names(self.names, self.terms, self.seasons)

    def outcome_lags(self) -> np.ndarray:
        """Return 1 for each regressor that is computed from the outcome's past, and else 0."""
        own = [RESPONSE, *(self.formula.tokens[name] for name in self.formula.response_columns)]
        return np.array(
            [any(token in name for token in own) for name in self.spec.column_names], int
        )

    def with_stand_ins(self, origin: int | None = None) -> pd.DataFrame:
        """Return the frame with a stand-in for each imputed y, or only for those before an origin."""
        before = (
            self.imputed if origin is None else self.imputed[self.imputed < self.first + origin]
        )
        return _with_stand_ins(self.frame, before)

    def frame_before(self, row: int) -> pd.DataFrame:
        """Return the rows of the frame that come before one of the model's dates."""
        return self.frame.iloc[: self.first + row]

    def regressors_known_at(self, row: int, seen: int) -> np.ndarray:
        """Return X from a table that ends at a row, with every transform fitted to the rows before `seen`."""
        end = self.first + row
        _, spec = self.formula.regressors(self.frame_before(seen))
        known = self.with_stand_ins().iloc[: end + 1].copy()
        hidden = [RESPONSE, *(self.formula.tokens[c] for c in self.formula.response_columns)]
        known.loc[known.index[-1], hidden] = np.nan
        X, _ = self.formula.regressors(known, spec)
        lacking = self.complete[row] and X.iloc[-1].isna().any()
        if list(X.columns) != list(self.spec.column_names) or lacking:
            raise ModelFailure(
                f"The regressors at {self.label(row)} cannot be computed from the rows up to that "
                "date, so later rows would leak into its score. Write the formula with lag()."
            )
        return X.iloc[self.first :].fillna(0.0).to_numpy()


def fill(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame with a harmless value in place of each missing one, to trace what a gap reaches."""
    return frame.ffill().bfill()


def _with_stand_ins(frame: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    """Return a frame in which the latest known y takes the place of the missing one at some rows."""
    if not len(rows):
        return frame
    y = frame[RESPONSE]
    return frame.assign(**{RESPONSE: y.mask(np.isin(np.arange(len(y)), rows), y.ffill())})


def _imputed_rows(formula: Formula, spec: ModelSpec, frame: pd.DataFrame, first: int) -> np.ndarray:
    """Return the rows of the frame whose missing y is to be drawn. The model must be linear in its lags."""
    y = frame[RESPONSE].to_numpy(dtype=float)
    if np.isnan(y[first:]).any() and (lags := plain_lags(formula, spec)):
        X, _ = formula.regressors(frame.assign(**{RESPONSE: np.nan_to_num(y)}), spec)
        possible = np.isfinite(X.to_numpy()).all(axis=1) & (np.arange(len(y)) >= first)
        rows = np.flatnonzero(to_impute(y, possible, list(lags.values())))
        if len(rows) and corrects("left out the dates whose lags need a missing outcome"):
            return rows
    return np.empty(0, np.int64)


def with_clocks(frame: pd.DataFrame, calendar: Calendar, first: int) -> pd.DataFrame:
    """A frame with the hidden columns that trend() and season() read."""
    return frame.assign(**hidden_columns(frame.index, calendar, first))


_stored_names: ContextVar[tuple[Mapping[str, Any], bool] | None] = ContextVar(
    "stored_names", default=None
)


@contextmanager
def with_stored_names(names: Mapping[str, Any], *, is_trusted: bool) -> Iterator[None]:
    """Within this context a formula has only these of the user's names in reach.

    One from a file is not trusted, and is vetted before it is evaluated.
    """
    token = _stored_names.set((names, is_trusted))
    try:
        yield
    finally:
        _stored_names.reset(token)


def parse(formula: str, source: pd.DataFrame, apart: Sequence[str]) -> Formula:
    """Parse a formula with the caller's own functions in reach, unless its model is being rebuilt."""
    if (stored := _stored_names.get()) is not None:
        names, is_trusted = stored
        vetted_for = None if is_trusted else names
        return Formula(formula, list(source.columns), as_namespace(names), apart, vetted_for)
    scope = caller()[0]
    return Formula(formula, list(source.columns), {**scope.f_globals, **scope.f_locals}, apart)


def name_columns(formula: Formula, spec: ModelSpec) -> tuple[list[str], list[str]]:
    """Each regressor's name, and its term's."""
    names = [formula.spell(name) for name in spec.column_names]
    if not names:
        raise ValueError(
            f"The formula {formula.text!r} has no regressor. Use 'y ~ 1' for a level alone."
        )
    if len(set(names)) < len(names):
        repeated = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two coefficients would be named {repeated!r}. Rename the column.")
    return names, [formula.spell(str(part.term)) for part in spec.structure for _ in part.columns]


def build_design(
    formula: Any,
    data: Any,
    time: Time,
    encode: Encoder,
    extra_columns: Mapping[str, Any],
    apart: Sequence[str] = (),
    imputes: bool = False,
) -> Design:
    """Build the design from a formula and a table, or from y and X.

    "y ~ ." leaves out the columns `apart`. A model that `imputes` draws a missing y that its lags need.
    """
    if isinstance(data, str) and not isinstance(formula, str):
        raise TypeError("The formula comes first, and then the data.")
    if not isinstance(formula, str):
        formula, data = from_arrays(formula, data, time)
    source = as_frame(data)
    # "y ~ ." means every column but the dates, so it needs to know where those are.
    dated = date_columns(source, time) if re.search(r"[~+\s]\.(?!\w)", formula) else []
    parsed = parse(formula, source, [*dated, *apart])
    source, extra_names = with_extras(source, extra_columns)
    used = list(dict.fromkeys([*parsed.tokens, *extra_names.values()]))
    table = read_table(source, used, time, parsed.categorical)
    label = table.calendar.label
    frame = table.frame[list(parsed.tokens)].rename(columns=parsed.tokens)
    response = parsed.response(frame)
    sources = [parsed.tokens[name] for name in parsed.response_columns]
    frame[RESPONSE] = encode(response.rename(parsed.response_name), label)
    y = frame[RESPONSE].to_numpy(dtype=float)
    _check_response(parsed, y, frame[sources], table.calendar)
    if parsed.structural:
        parsed.structural.follow(table.calendar, frame.index)
        frame = with_clocks(frame, table.calendar, 0)
    matrix, spec = parsed.regressors(frame)
    names, terms = name_columns(parsed, spec)
    complete = np.isfinite(matrix.to_numpy()).all(axis=1)
    first = _first_row(parsed, frame, complete, table.calendar)
    if parsed.structural and first:
        frame = with_clocks(frame, table.calendar, first)
        matrix, spec = parsed.regressors(frame)
    imputed = _imputed_rows(parsed, spec, frame, first) if imputes else np.empty(0, np.int64)
    if len(imputed):
        matrix, _ = parsed.regressors(_with_stand_ins(frame, imputed), spec)
        complete = np.isfinite(matrix.to_numpy()).all(axis=1)
    _explain_incomplete(parsed, frame, first, complete, table.gaps, sources, table.calendar)
    y = np.where(complete, y, np.nan)[first:]
    if np.isnan(y).all():
        raise ValueError(f"{parsed.response_name!r} has no observed value with all its regressors.")
    check_for_the_outcome(parsed, spec, frame, first + np.flatnonzero(~np.isnan(y)))
    extras = {}
    for role, name in extra_names.items():
        if table.frame[name].dtype != float:
            raise TypeError(f"Column {name!r}, the {role}, must hold numbers.")
        extras[role] = table.frame[name].to_numpy(dtype=float)[first:]
    X = np.where(complete[:, None], matrix.to_numpy(), 0.0)[first:]
    design = Design(
        parsed, spec, frame, first, table.calendar, time, names, terms,
        y, X, complete[first:], extras, dict(extra_columns), imputed=imputed,
    )  # fmt: skip
    if parsed.structural:
        check_structural(design)
    return design


def check_structural(design: Design) -> None:
    """Refuse a season that is too long, and warn of a trend or a season that cannot be read."""
    structural = design.formula.structural
    observed = ~np.isnan(design.y)
    structural.check_length(design.frame[PHASE].to_numpy()[design.first :][observed])
    warn_of_repeats(design.X[observed], design.terms, structural)
    if design.calendar.unit == "irregular":
        warn(
            "The dates follow no calendar, so ar(), trend() and season() count rows, not time. Put the "
            "data on regular dates, with a missing y where there is none."
        )


def with_extras(
    source: pd.DataFrame, given: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The table with a family's arrays as columns too, and the column of each role."""
    names = {role: c if isinstance(c, str) else f"the {role}" for role, c in given.items()}
    for role, column in given.items():
        if isinstance(column, str):
            continue
        if (
            isinstance(column, pd.Series)
            and source.index.is_unique
            and set(column.index) == set(source.index)
        ):
            column = column.reindex(source.index)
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
    # Differences lose rows of their own.
    loses_rows = r"lag\(|\.\w+\(\s*\d*\)|\.(?:diff|pct_change|shift)\([\w\s=,]*\)"
    if not re.search(loses_rows, formula.left):
        bad |= np.isnan(y) & sources.notna().all(axis=1).to_numpy()
    for at in np.flatnonzero(bad)[:1]:
        raise ValueError(
            f"The response {formula.response_name!r} is {y[at]} at "
            f"{calendar.label(sources.index[at])}. Correct the value, or make it missing."
            + (" A logarithm needs values above zero." if "log" in formula.left else "")
        )


def _culprit(formula: Formula, frame: pd.DataFrame, row: int) -> str:
    """What makes a row incomplete."""
    matrix, _ = formula.regressors(frame, na_action="ignore")
    for name, value in matrix.iloc[row].items():
        if not np.isfinite(value):
            return f"{formula.spell(str(name))!r} is {'missing' if np.isnan(value) else 'infinite'}"
    recent = frame.iloc[max(row - formula.reach, 0) : row + 1]
    return f"{formula.spell(str(recent.isna().any().idxmax()))!r} is missing"


def is_a_usual_loss(lost: int, rows: int) -> bool:
    """Say whether a table loses no more first rows than differencing leaves blank, and can spare them."""
    return lost <= _DIFFERENCES and lost <= _SPARE * rows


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
    for row in range(formula.reach, first):
        culprit = _culprit(formula, frame, row) if row in (formula.reach, first - 1) else ""
        if culprit.endswith("infinite"):
            raise ValueError(f"The regressor {culprit} at {calendar.label(frame.index[row])}.")
    if not is_a_usual_loss(first - formula.reach, len(frame)):
        warn(
            f"The model starts at {calendar.label(frame.index[first])}, which is row {first + 1}, "
            f"because {_culprit(formula, frame, first - 1)} until then. To use the earlier rows, "
            "fill it in or drop that term. To accept this start, cut the data there."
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
    mended = frame.copy()
    filled = fill(frame)
    mended[[RESPONSE, *sources]] = filled[[RESPONSE, *sources]]
    mended.loc[gaps] = filled.loc[gaps]
    observed = frame[RESPONSE].notna().to_numpy()
    broken = ~np.isfinite(formula.regressors(mended)[0].to_numpy()).all(axis=1) & ~complete
    for row in (np.flatnonzero(broken[first:]) + first).tolist():
        culprit = _culprit(formula, mended, row)
        lacking = mended.iloc[max(row - formula.reach, 0) : row + 1]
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
            f"date: {listing(map(calendar.label, lost), 12)}. If the blank rows are holidays, "
            "drop them. Otherwise fill the values in, or write ar(1) in place of a lag of the outcome."
        )


def from_arrays(y: Any, X: Any, time: Time) -> tuple[str, pd.DataFrame]:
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
    # Numbers stay regressors even where they also give the dates, unless time= names them.
    dated = find_dates(frame, time, frame.columns).columns
    skipped = [c for c in dated if c == time or not pd.api.types.is_numeric_dtype(frame[c])]
    columns = [f"`{column}`" for column in frame.columns if column not in skipped]
    return f"`{name}` ~ 0 + {' + '.join(columns) or '0'}", frame.assign(**{name: values})
