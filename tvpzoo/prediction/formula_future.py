"""Builds the courses of one series with a formula: after its data, from a past origin, or throughout."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvpzoo._checks import ModelFailure, listing, warn
from tvpzoo.data.design import Design
from tvpzoo.data.feedback import Feedback
from tvpzoo.data.formula import RESPONSE
from tvpzoo.data.future import Future, read_future
from tvpzoo.data.origins import known_at
from tvpzoo.families.base import Family
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.formula_course import FormulaCourse
from tvpzoo.state.rows import Rows


class UnknownPast(ValueError):
    """The lags need an earlier y that is neither known nor can be drawn."""


def family_columns(design: Design) -> dict[str, str]:
    """Return the name in new_data of each of the family's columns, by its role, such as "exposure"."""
    return {role: c if isinstance(c, str) else role for role, c in design.extra_columns.items()}


def read_new_data(design: Design, horizon: int, new_data: Any) -> Future:
    """Return the dates after the data, with the values that new_data gives for them."""
    formula = design.formula
    regressors = {
        name: design.frame[token]
        for name, token in formula.tokens.items()
        if name not in formula.response_columns
    }
    known = {name: pd.Series(dtype=float) for name in family_columns(design).values()} | regressors
    future = read_future(
        known, formula.response_columns[:1], design.time, design.calendar, design.time_column,
        horizon, new_data, list(regressors),
    )  # fmt: skip
    for role, given in design.extra_columns.items():
        if not isinstance(given, str) and np.ndim(given) == 0:
            future.frame[role] = future.frame[role].fillna(given)
    return future


def _rows_to_draw(
    feedback: Feedback, future: Future, y: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the rows of the frame that are drawn, and the future ones that are returned.

    Where the lags need a missing y, that is drawn too, if its own regressors are known.
    """
    design = feedback.design
    end = len(design.frame)
    has_regressors = feedback.possible()
    drawn = feedback.sources(y, end + np.flatnonzero(future.asked))
    for row in np.flatnonzero((drawn & ~has_regressors)[end:])[:1].tolist():
        raise future.lack(feedback.lacking(end + row), row)
    returned = future.asked & feedback.reachable(drawn)[end:]
    if (returned != future.asked).any():
        label = design.calendar.label
        culprit = design.frame.index[np.flatnonzero(drawn & ~has_regressors)[-1]]
        lost = listing(map(label, future.frame.index[future.asked & ~returned]))
        problem = (
            f"the lags for {lost} lead back to {design.formula.response_name!r} at {label(culprit)}, "
            "which is missing and lacks what it could be predicted from."
        )
        if not returned.any():
            raise UnknownPast(f"No date can be forecast: {problem} Fill it in, or use other lags.")
        warn(f"Some dates are left out of the forecast: {problem}")
    return feedback.sources(y, end + np.flatnonzero(returned)), returned


def course_ahead(
    family: Family, likelihood: Outcome, design: Design, future: Future, has_all_dates: bool
) -> tuple[FormulaCourse, np.ndarray]:
    """Return the course after the data, and which of the future dates it can give.

    It starts within the data if the lags need a missing y, which takes the paths at those dates.
    """
    end = len(design.frame)
    steps = len(future.frame)
    y = np.append(design.with_stand_ins()[RESPONSE].to_numpy(dtype=float), np.full(steps, np.nan))
    if np.isnan(y).all():
        raise UnknownPast(f"{design.formula.response_name!r} is never observed.")
    feedback = Feedback(replace(design, calendar=future.calendar), future.frame)
    drawn, returned = _rows_to_draw(feedback, future, y)
    start = min(int(drawn.argmax()), end)
    columns = family_columns(design)
    extras = {
        role: np.append(
            design.extras[role][start - design.first :], future.require([name], drawn[end:])
        )
        for role, name in columns.items()
    }
    by_role = {role: future.frame[name][drawn[end:]] for role, name in columns.items()}
    family._check(
        pd.Series(np.nan, future.frame.index[drawn[end:]]), by_role, design.calendar.label
    )
    if start < end and not has_all_dates:
        raise UnknownPast(
            "A forecast whose lags need a missing y needs the paths at every date. Sample again with "
            "paths='all'."
        )
    offset, extras = family._split(extras)
    offset = offset + np.zeros(len(y) - start)
    return FormulaCourse(likelihood, feedback, start, y, drawn, offset, extras), returned


def course_within(
    family: Family,
    likelihood: Outcome,
    feedback: Feedback,
    origin: int,
    y: Floats,
    drawn: np.ndarray,
) -> FormulaCourse:
    """Return the course from an origin among the model's dates to the last row of `y`."""
    design = feedback.design
    start = design.first + origin
    columns: Mapping[str, Floats] = {
        role: values[origin : len(y) - design.first] for role, values in design.extras.items()
    }
    rows = Rows.of(y[start:], np.empty((len(y) - start, 0)), *family._split(columns))
    return FormulaCourse(likelihood, feedback, start, y, drawn, rows.offset, rows.extras)


def course_from(
    family: Family, likelihood: Outcome, feedback: Feedback, origin: int, seen: int, row: int
) -> FormulaCourse:
    """Return the course that forecasts a past row from an origin. The lags know y before `seen`."""
    end = feedback.design.first + row + 1
    y = known_at(feedback.design, seen, origin)[:end]
    drawn = feedback.sources(y, [end - 1])
    if not np.isfinite(feedback.base[:end][drawn]).all():
        raise ModelFailure("its forecast needs lags or regressors that are missing")
    return course_within(family, likelihood, feedback, origin, y, drawn)
