"""A table with several rows per date, each of one group.

The groups are stacked in one frame. Each has every date of its own span, after as many empty rows as
the lags reach back. So a lag never crosses a gap, nor from one group into the next.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import ModelSpec

from tvpzoo._checks import ModelFailure, warn
from tvpzoo.data.columns import is_blank, read_column
from tvpzoo.data.corrections import corrects
from tvpzoo.data.dates.finding import Time, Timing, dates_in_parts, find_dates
from tvpzoo.data.design import Design, Encoder, name_columns, parse, with_clocks, with_extras
from tvpzoo.data.formula import RESPONSE, Formula
from tvpzoo.data.groups import JOINT, read_groups, with_groups_as_columns
from tvpzoo.data.leaks import check_for_the_outcome
from tvpzoo.data.placing import Placing, place_rows
from tvpzoo.data.structural import PHASE, ROW, hidden_columns, warn_of_repeats
from tvpzoo.data.table import column_of


class Stack(NamedTuple):
    """The group of each row of the stacked frame, and its place among all dates, or -1."""

    group: np.ndarray
    place: np.ndarray

    def spans(self) -> Iterator[slice]:
        """Yield the rows of each group in turn."""
        bounds = np.searchsorted(self.group, np.arange(self.group[-1] + 2))
        return map(slice, bounds[:-1], bounds[1:])


@dataclass(frozen=True)
class PanelDesign(Design):
    """y, X and the extras have the rows that are observed and complete, in order of date.

    `rows` has their places in the stacked `frame`. `date` numbers their dates from the model's
    first, which is `dates[first]`. `group` numbers their `groups`, and `group_keys` has the
    values of the `group_columns` for each of those. `date_column` is a name for the dates in a table.
    """

    dates: pd.Index
    groups: pd.Index
    group_columns: tuple[str, ...]
    stack: Stack
    rows: np.ndarray
    date: np.ndarray
    group: np.ndarray
    group_keys: pd.DataFrame
    date_column: str

    @property
    def time(self) -> pd.Index:
        """The model's dates."""
        return self.dates[self.first :]

    @property
    def group_column(self) -> str:
        """The name of the groups, for a message."""
        return JOINT.join(self.group_columns)

    def label(self, row: int) -> str:
        """Return one of the model's rows, for a message."""
        date = self.calendar.label(self.time[self.date[row]])
        return f"{date} for {self.group_column} {self.groups.tolist()[self.group[row]]!r}"

    def without(self, excluded: np.ndarray) -> "PanelDesign":
        """Return the design without the rows of the marked dates. Their values still serve as lags."""
        kept = ~excluded[self.date]
        by_row = ("y", "X", "complete", "rows", "date", "group")
        extras = {role: values[kept] for role, values in self.extras.items()}
        return replace(self, extras=extras, **{name: getattr(self, name)[kept] for name in by_row})

    def latest_groups(self) -> list[int]:
        """Return the groups that have a row at the last date, or at the last with an observed y."""
        with_a_row = self.stack.group[self.stack.place == len(self.dates) - 1]
        return np.union1d(with_a_row, self.group[self.date == self.date[-1]]).tolist()

    def outcomes(self) -> pd.DataFrame:
        """y by date and group."""
        y = np.full((len(self.time), len(self.groups)), np.nan)
        y[self.date, self.group] = self.y
        return pd.DataFrame(y, self.time, self.groups.rename("group"))

    def frame_before(self, row: int) -> pd.DataFrame:
        """Return the rows of the stacked frame that come before one of the model's dates."""
        return self.frame[self.stack.place < self.first + row]

    def regressors_known_at(self, row: int, seen: int) -> np.ndarray:
        """Return X from a table that ends at a date, with every transform fitted to those before `seen`."""
        end = self.first + row
        _, spec = self.formula.regressors(self.frame_before(seen))
        kept = self.stack.place <= end
        known = self.frame[kept].copy()
        stack = Stack(self.stack.group[kept], self.stack.place[kept])
        hidden = [RESPONSE, *(self.formula.tokens[c] for c in self.formula.response_columns)]
        known.loc[stack.place == end, hidden] = np.nan
        X = np.full((len(kept), len(spec.column_names)), np.nan)
        X[kept] = _within_groups(self.formula, known, stack, spec)
        X = X[self.rows[self.date <= row]]
        if list(spec.column_names) != list(self.spec.column_names) or np.isnan(X).any():
            raise ModelFailure(
                f"The regressors at {self.calendar.label(self.time[row])} cannot be computed from "
                "the rows up to that date, so later rows would leak into its score. Use lag()."
            )
        return X

    def of_group(self, g: int) -> Design:
        """Return one group as a series of its own, at every date."""
        own = (self.stack.group == g) & (self.stack.place >= 0)
        frame = self.frame[own].set_axis(self.dates[self.stack.place[own]]).reindex(self.dates)
        if self.formula.structural:
            frame = with_clocks(frame, self.calendar, self.first)
        mine = self.group == g

        def by_date(values: np.ndarray, missing: float) -> np.ndarray:
            out = np.full((len(self.time), *values.shape[1:]), missing)
            out[self.date[mine]] = values[mine]
            return out

        y = by_date(self.y, np.nan)
        extras = {role: by_date(values, np.nan) for role, values in self.extras.items()}
        return Design(
            self.formula, self.spec, frame, self.first, self.calendar, self.time_column, self.names,
            self.terms, y, by_date(self.X, 0.0), ~np.isnan(y), extras, self.extra_columns,
        )  # fmt: skip


def find_shared_dates(
    frame: pd.DataFrame, time: Time, group: Sequence[str], codes: np.ndarray
) -> Timing:
    """Find a panel's dates in the columns where its largest group has them."""
    if time is False:
        raise ValueError("group needs dates, to know which rows share one. Name them with time=.")
    if time is not None:
        return find_dates(frame, time)
    one = find_dates(frame[codes == np.bincount(codes).argmax()].drop(columns=list(group)), None)
    if len(one.columns) > 1:
        joined = dates_in_parts(frame[list(one.columns)].reset_index(drop=True))
        if joined.reading is not None:
            return Timing(one.where, joined.written, joined.reading, one.columns)
    elif one.where == "the index":
        return find_dates(pd.DataFrame({"date": frame.index}), "date")
    elif name := one.counter or next(iter(one.columns), None):
        return find_dates(frame, name)
    raise ValueError("The panel's dates were not found. Name their column with time=.")


def _date_column(source: pd.DataFrame, timing: Timing) -> str:
    """Return the name of the column that has the dates, or a new one if no single column has them."""
    for name in timing.columns if len(timing.columns) == 1 else ():
        if name in source.columns and source[name].tolist() == timing.written.tolist():
            return name
    name = "date"
    while name in source.columns:
        name += "_"
    return name


def _stacked(codes: np.ndarray, place: np.ndarray, depth: int) -> tuple[Stack, np.ndarray]:
    """The stack, and the place in it of each of the table's rows."""
    span = pd.Series(place).groupby(codes).agg(["min", "max"])
    start = span["min"].to_numpy()
    length = span["max"].to_numpy() - start + 1 + depth
    offset = np.cumsum(length) - length
    group = np.repeat(np.arange(len(start)), length)
    within = np.arange(length.sum()) - offset[group] - depth
    stack = Stack(group, np.where(within < 0, -1, start[group] + within))
    return stack, offset[codes] + depth + place - start[codes]


def _within_groups(
    formula: Formula, frame: pd.DataFrame, stack: Stack, spec: ModelSpec
) -> np.ndarray:
    """X of a stacked frame. Terms with a memory, such as x.diff(), are computed group by group."""
    if formula.is_row_by_row(formula.right, once_fitted=True):
        return formula.regressors(frame, spec)[0].to_numpy()
    spans = [span for span in stack.spans() if span.stop > span.start]
    return np.vstack([formula.regressors(frame.iloc[span], spec)[0].to_numpy() for span in spans])


def _response(formula: Formula, frame: pd.DataFrame, stack: Stack) -> pd.Series:
    """Return the left side at each row of the stack. No lag in it reaches into another group."""

    def by_group() -> pd.Series:
        return pd.concat([formula.response(frame.iloc[span]) for span in stack.spans()])

    if not formula.is_row_by_row(formula.left, once_fitted=True):
        return by_group()
    whole = formula.response(frame)
    if "lag(" not in formula.left:
        return whole
    # The empty rows between the groups are only as many as the right side's lags need.
    crosses = by_group().isna() & whole.notna() & (stack.place >= 0)
    fault = "took a lag on the left of the formula from another group"
    return whole.mask(crosses) if crosses.any() and corrects(fault) else whole


def _refuse_repeats(codes: np.ndarray, placing: Placing, labels: pd.Series, group: str) -> None:
    repeated = pd.DataFrame({"group": codes, "date": placing.place}).duplicated()
    for row in np.flatnonzero(repeated)[:1]:
        date = placing.calendar.label(placing.dates[placing.place[row]])
        raise ValueError(
            f"{group} {labels.tolist()[row]!r} is repeated at {date}, in row {row}. Keep one row "
            "for each group and date, or name a finer group."
        )


def build_panel_design(
    formula: Any,
    data: Any,
    time: Time,
    columns: tuple[str, ...],
    encode: Encoder,
    extra_columns: Mapping[str, Any],
) -> PanelDesign:
    """Build the design from a formula and a long table, whose rows may be in any order."""
    if not isinstance(formula, str):
        raise TypeError("group must name a column, and needs a formula with a table.")
    group = JOINT.join(columns)
    source = with_groups_as_columns(data, columns)
    source, extra_names = with_extras(source, extra_columns)
    source = source[~np.all([is_blank(values) for _, values in source.items()], axis=0)]
    labels = read_groups(source, columns)
    codes, groups = pd.factorize(labels, sort=True)
    timing = find_shared_dates(source, time, columns, codes)
    dates, place, calendar = placing = place_rows(timing, shared=True)
    _refuse_repeats(codes, placing, labels, group)
    parsed = parse(formula, source, [*columns, *timing.columns, *extra_names.values()])
    if len(dates) - parsed.depth < 2:
        raise ValueError(
            f"The panel has {len(dates)} dates and the lags use {parsed.depth:,}, which leaves fewer "
            "than 2 dates with every regressor."
        )
    stack, at = _stacked(codes, place, parsed.depth)

    def label(row: Any) -> str:
        date = calendar.label(dates[stack.place[row]])
        return f"{date} for {group} {groups.tolist()[stack.group[row]]!r}"

    def column(name: str) -> pd.Series:
        values = column_of(source, name).set_axis(at)
        values = read_column(values, name, label, categorical=name in parsed.categorical)
        return values.reindex(range(len(stack.group)))

    frame = pd.DataFrame({token: column(name) for name, token in parsed.tokens.items()})
    frame[RESPONSE] = encode(_response(parsed, frame, stack).rename(parsed.response_name), label)
    y = np.where(stack.place < 0, np.nan, frame[RESPONSE].to_numpy(dtype=float))
    if parsed.structural:
        parsed.structural.follow(calendar, dates)
        for name, by_date in hidden_columns(dates, calendar, 0).items():
            frame[name] = by_date[stack.place]
    _, spec = parsed.regressors(frame)
    names, terms = name_columns(parsed, spec)
    X = _within_groups(parsed, frame, stack, spec)
    rows = _usable_rows(parsed, frame, stack, at, y, X, names, label)
    first = int(stack.place[rows[0]])
    if len(dates) - first < 2:
        raise ValueError("The panel has fewer than 2 dates with every regressor.")
    if parsed.structural and first:
        frame[ROW] -= first
        X = _within_groups(parsed, frame, stack, spec)
    if parsed.structural:
        parsed.structural.check_length(frame[PHASE].to_numpy()[rows])
        warn_of_repeats(X[rows], terms, parsed.structural)
    largest = np.bincount(stack.group[rows]).argmax()
    own = np.flatnonzero(stack.group == largest)
    check_for_the_outcome(
        parsed, spec, frame.iloc[own], rows[stack.group[rows] == largest] - own[0]
    )
    extras = {}
    for role, name in extra_names.items():
        if (values := column(name)).dtype != float:
            raise TypeError(f"Column {name!r}, the {role}, must hold numbers.")
        extras[role] = values.to_numpy()[rows]
    return PanelDesign(
        parsed, spec, frame, first, calendar, time, names, terms, y[rows], X[rows],
        np.ones(len(rows), bool), extras, dict(extra_columns), dates, pd.Index(groups.tolist()),
        columns, stack, rows, stack.place[rows] - first, stack.group[rows],
        source[list(columns)].iloc[np.unique(codes, return_index=True)[1]], _date_column(source, timing),
    )  # fmt: skip


def _usable_rows(
    formula: Formula,
    frame: pd.DataFrame,
    stack: Stack,
    given: np.ndarray,
    y: np.ndarray,
    X: np.ndarray,
    names: list[str],
    label: Callable[[int], str],
) -> np.ndarray:
    """Return the rows with y and every regressor, in order of date.

    Those that lose an observed y are named in a warning.
    """
    sources = frame[[formula.tokens[name] for name in formula.response_columns]]
    undefined = np.isnan(y) & sources.notna().all(axis=1).to_numpy()
    undefined &= formula.is_row_by_row(formula.left) and "lag(" not in formula.left
    for row in np.flatnonzero(np.isinf(y) | undefined)[:1]:
        raise ValueError(
            f"The response {formula.response_name!r} is {y[row]} at {label(row)}. Correct the "
            "value, or make it missing."
        )
    observed = ~np.isnan(y)
    for row, j in np.argwhere(np.isinf(X) & observed[:, None])[:1]:
        raise ValueError(f"The regressor {names[j]!r} is infinite at {label(row)}. Correct it.")
    complete = np.isfinite(X).all(axis=1)
    first_of_group = np.searchsorted(stack.group, stack.group) + formula.depth
    feeds_lags = np.arange(len(y)) < first_of_group + formula.reach
    if len(lost := np.flatnonzero(observed & ~complete & ~feeds_lags)):
        warn(
            f"{len(lost)} of {len(given)} rows are left out, because a regressor is missing or a "
            f"lag needs a missing value. The first is at {label(lost[0])}. To use them, fill the "
            "values in or drop that term."
        )
    rows = np.flatnonzero(observed & complete)
    if not len(rows):
        raise ValueError(
            f"{formula.response_name!r} has no observed value with all its regressors."
        )
    return rows[np.argsort(stack.place[rows], kind="stable")]
