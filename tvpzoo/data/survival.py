"""Durations as a panel: a row for each subject in each interval in which it was at risk."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tvpzoo._checks import listing, warn
from tvpzoo._limits import size_of, within_limit
from tvpzoo._memory import require_memory
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.columns import read_column
from tvpzoo.data.design import name_columns, parse
from tvpzoo.data.formula import Formula
from tvpzoo.data.future import as_known
from tvpzoo.data.grouped_times import Grouping, period_starts
from tvpzoo.data.panel import PanelDesign, Stack
from tvpzoo.data.table import as_frame, column_of, with_single_values_repeated

_MOST_INTERVALS = 20
_EVENTS_PER_INTERVAL = 8
_ROUNDING = 1e-9


@dataclass(frozen=True)
class SurvivalDesign(PanelDesign):
    """Interval t is (edges[t], edges[t + 1]], and is labelled by its start. The groups are subjects.

    X has had `centre` subtracted. `subjects` has one such row for each, beside its `duration` and
    whether that ended in the `event`. If the times are `grouped`, the period of an event is a row
    of its own, beside the row for the time that the subject outlived in the same interval.
    """

    edges: np.ndarray
    centre: np.ndarray
    subjects: np.ndarray
    duration: np.ndarray
    event: np.ndarray
    grouped: bool

    def regressors_of(self, new_data: Any) -> tuple[np.ndarray, pd.Index]:
        """Centred rows for other subjects, and their labels."""
        if isinstance(new_data, dict):
            new_data = with_single_values_repeated(new_data)
        given = as_frame(new_data, "new_data")
        formula = self.formula
        used = [name for name in formula.tokens if name not in formula.response_columns]
        frame = pd.DataFrame(index=range(len(given)))
        for name in used:
            token = formula.tokens[name]
            values = column_of(given, name, "new_data").reset_index(drop=True)
            frame[token] = as_known(values, name, self.frame[token], "row {}".format)
        X = formula.regressors(frame, self.spec)[0].to_numpy()
        for row in np.flatnonzero(~np.isfinite(X).all(axis=1))[:1]:
            raise ValueError(f"Row {row} of new_data has a missing or infinite regressor.")
        varying = [name for name in used if given[name].nunique() > 1]
        labels = [", ".join(f"{n} = {given[n].iloc[i]}" for n in varying) for i in range(len(X))]
        is_numbered = isinstance(given.index, pd.RangeIndex) and len(set(labels)) == len(X) > 1
        return X - self.centre, pd.Index(labels) if is_numbered else given.index


def build_survival_design(
    formula: str, data: Any, event: str | None, intervals: int | ArrayLike | None, grouped: Grouping
) -> SurvivalDesign:
    """Build the design from a table with one row per subject."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must look like 'duration ~ age + treated', not {formula!r}.")
    source = as_frame(data)
    subjects = source.index if source.index.is_unique else pd.RangeIndex(len(source))
    subjects = pd.Index(subjects.to_flat_index().map(str) if subjects.nlevels > 1 else subjects)
    source = source.reset_index(drop=True)
    parsed = parse(formula, source, [str(event)])
    if parsed.depth or parsed.structural:
        raise ValueError(
            "A survival model has one row per subject, so it takes no lag(), trend() or season(). "
            "Its baseline hazard drifts already."
        )

    def column(name: str, categorical: bool = False) -> pd.Series:
        return read_column(column_of(source, name), name, "row {}".format, categorical=categorical)

    frame = pd.DataFrame({t: column(n, n in parsed.categorical) for n, t in parsed.tokens.items()})
    duration = _durations(parsed, frame)
    happened = np.ones(len(frame), bool) if event is None else _events(column(event), event)
    matrix, spec = parsed.regressors(frame)
    names, terms = name_columns(parsed, spec)
    if terms[0] != "1":
        raise ValueError(
            "The intercept is the log of the baseline hazard. Leave it in the formula."
        )
    for row in np.flatnonzero(~np.isfinite(matrix.to_numpy()).all(axis=1))[:1]:
        lacking = [name for name, token in parsed.tokens.items() if pd.isna(frame[token][row])]
        raise ValueError(
            f"Row {row} has a missing or infinite regressor {' and '.join(map(repr, lacking))}. "
            "Fill it in, or drop the subject."
        )
    centre = np.r_[0.0, matrix.to_numpy().mean(axis=0)[1:]]
    X = matrix.to_numpy() - centre
    outlived = period_starts(grouped, duration, happened)
    edges = _edges(intervals, duration, happened, outlived)
    size = np.searchsorted(edges, duration).sum() * (24 * X.shape[1] + 80) + len(edges) * len(X)
    require_memory(size, f"With {len(edges) - 1:,} intervals, the rows at risk", "Choose fewer.")
    date, subject, exposure, y = _rows_at_risk(edges, duration, happened, outlived)
    none = np.empty(0, np.int64)
    return SurvivalDesign(
        parsed, spec, frame, 0, Calendar("irregular"), False, names, terms, y, X[subject],
        np.ones(len(y), bool), {"exposure": exposure}, {"exposure": "exposure"}, pd.Index(edges[:-1]),
        subjects, ("subject",), Stack(none, none), subject, date, subject, pd.DataFrame(), "", edges,
        centre, X, duration, happened, outlived is not None,
    )  # fmt: skip


def _rows_at_risk(
    edges: np.ndarray, duration: np.ndarray, event: np.ndarray, outlived: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's interval, subject, time at risk and outcome, in order of interval."""
    end = duration if outlived is None else outlived
    date, subject = np.nonzero(edges[:-1, None] < end * (1.0 - _ROUNDING * (outlived is not None)))
    exposure = np.minimum(end[subject], edges[date + 1]) - edges[date]
    if outlived is None:
        return date, subject, exposure, 1.0 * (event[subject] & (end[subject] <= edges[date + 1]))
    own = np.flatnonzero(event)
    y = np.r_[np.zeros(len(date)), np.ones(len(own))]
    date = np.r_[date, np.searchsorted(edges, 0.5 * (duration + outlived)[own]) - 1]
    order = np.argsort(date, kind="stable")
    exposure = np.r_[exposure, (duration - outlived)[own]]
    return date[order], np.r_[subject, own][order], exposure[order], y[order]


def _durations(formula: Formula, frame: pd.DataFrame) -> np.ndarray:
    values = formula.response(frame)
    if values.dtype != float:
        raise TypeError(
            f"The duration {formula.response_name!r} must be numbers. Convert it, as with .dt.days."
        )
    duration = values.to_numpy()
    for row in np.flatnonzero(~((duration > 0.0) & (duration < np.inf)))[:1]:
        raise ValueError(
            f"The duration {formula.response_name!r} is {duration[row]:g} in row {row}, but must be "
            "positive and finite. Correct it or drop the subject; for a zero, use half a time unit. "
            "If the durations count completed periods, add one period to those that end in an event."
        )
    return duration


def _events(values: pd.Series, name: str) -> np.ndarray:
    for row in np.flatnonzero(~values.astype(object).isin([0.0, 1.0]))[:1]:
        raise ValueError(
            f"The event {name!r} is {values.tolist()[row]!r} in row {row}. It must be 1 or True for "
            f"an event, and 0 or False if censored. Recode it, as with data[{name!r}] == ..."
        )
    if not (values == 1.0).any():
        raise ValueError(
            f"The data have no event: {name!r} says that every duration is censored, so no hazard "
            "can be learned. Check its coding."
        )
    return (values == 1.0).to_numpy()


def _edges(
    intervals: int | ArrayLike | None,
    duration: np.ndarray,
    event: np.ndarray,
    outlived: np.ndarray | None,
) -> np.ndarray:
    """Return the intervals' edges, from zero to the longest duration.

    By default each has equally many events.

    An edge within the period of a grouped event is moved to that period's end.
    """
    end = duration.max()
    if intervals is None:
        intervals = int(np.clip(event.sum() // _EVENTS_PER_INTERVAL, 2, _MOST_INTERVALS))
    if np.ndim(intervals) == 0:
        k = size_of("intervals", intervals, 2)  # type: ignore[arg-type]
        cuts = np.quantile(duration[event], np.arange(1, k) / k)
    else:
        cuts = np.asarray(intervals, float)
        if cuts.ndim != 1 or not (np.diff(cuts) > 0.0).all() or not (cuts >= 0.0).all():
            raise ValueError(f"intervals must be a count, or increasing times, not {intervals!r}.")
        within_limit("The number of intervals", len(cuts), "intervals")
    if outlived is not None:
        ends, first = np.unique(duration[event], return_index=True)
        starts = outlived[event][first]
        is_outer = starts <= np.minimum.accumulate(starts[::-1])[::-1]  # not within a later period
        ends, starts = ends[is_outer], starts[is_outer]
        at = np.minimum(np.searchsorted(ends, cuts * (1.0 - _ROUNDING)), len(ends) - 1)
        inside = (cuts > starts[at] * (1.0 + _ROUNDING)) & (cuts < ends[at])
        if np.ndim(intervals) > 0 and not np.allclose(cuts[inside], ends[at][inside]):
            warn(
                f"intervals has {listing(f'{cut:g}' for cut in cuts[inside])}, within the periods that "
                "the durations are grouped into. Each is moved to the end of its period."
            )
        cuts = np.where(inside, ends[at], cuts)
        if not ((cuts > 0.0) & (cuts < end)).any() and np.ndim(intervals) == 0:
            cuts = starts[-1:]  # most events are in the last period
    edges = np.unique(np.r_[0.0, cuts[cuts < end], end])
    if len(edges) < 3:
        raise ValueError(
            f"intervals leaves only one, since the durations end at {end:g}. Give times below that."
        )
    return edges
