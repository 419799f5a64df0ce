"""The exogenous regressors of a VAR, where they are given as the right side of a formula.

They are held as the design of a regression whose response is a placeholder, so that future dates
and past origins are treated just as a regression's are.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from tvpzoo.data.calendar import Calendar
from tvpzoo.data.dates.finding import Time
from tvpzoo.data.design import Design, check_structural, name_columns, parse, with_clocks
from tvpzoo.data.feedback import Feedback
from tvpzoo.data.formula import RESPONSE, Formula
from tvpzoo.data.future import Future

_PLACEHOLDER = "_series_"


def parse_exog(text: str, source: pd.DataFrame, intercept: bool) -> Formula:
    """Parse the right side. It has the VAR's intercept, so that dummies leave a category out."""
    if "~" in re.sub("`[^`]*`", "", text) or not text.strip():
        raise ValueError(
            f"exog must be the right side of a formula, as 'season(4) + oil', not {text!r}."
        )
    right = text if intercept else f"0 + {text}"
    return parse(f"{_PLACEHOLDER} ~ {right}", source.assign(**{_PLACEHOLDER: 0.0}), [])


def columns_of(formula: Formula) -> list[str]:
    """Return the columns of the data that the formula reads."""
    return [name for name in formula.tokens if name != _PLACEHOLDER]


def exog_design(
    formula: Formula, table: pd.DataFrame, calendar: Calendar, time: Time, intercept: bool
) -> Design:
    """Evaluate the formula at every row of a dated table. X is NaN where it cannot be."""
    frame = table[columns_of(formula)].assign(**{_PLACEHOLDER: 0.0, RESPONSE: 0.0})
    frame = frame.rename(columns=formula.tokens)
    if formula.structural:
        formula.structural.follow(calendar, frame.index)
        frame = with_clocks(frame, calendar, 0)
    matrix, spec = formula.regressors(frame)
    names, terms = name_columns(formula, spec)
    if ("1" in terms) != intercept:
        raise ValueError("exog cannot add or remove the intercept. Use intercept= for that.")
    complete = np.ones(len(frame), dtype=bool)
    y = np.zeros(len(frame))
    return Design(
        formula,
        spec,
        frame,
        0,
        calendar,
        time,
        names,
        terms,
        y,
        matrix.to_numpy(),
        complete,
        {},
        {},
    )


def on_dates(design: Design, dates: pd.Index) -> Design:
    """Return the design for the dates of the model, from the first of which a trend counts."""
    first = int(design.frame.index.get_indexer(dates[:1])[0])
    frame = design.frame
    if design.formula.structural:
        frame = with_clocks(frame, design.calendar, first)
    matrix, spec = design.formula.regressors(frame)
    T = len(dates)
    design = replace(design, spec=spec, frame=frame.iloc[: first + T], first=first, y=design.y[:T])
    design = replace(design, X=matrix.to_numpy()[first : first + T], complete=design.complete[:T])
    if design.formula.structural:
        check_structural(design)
    return design


def without_intercept(design: Design, X: np.ndarray) -> pd.DataFrame:
    """Return rows of the design's X by name, less the intercept, which the VAR has already."""
    return pd.DataFrame(X, columns=design.names).loc[:, np.array(design.terms) != "1"]


def exog_ahead(design: Design, future: Future) -> np.ndarray:
    """Return the regressors at the dates after the data."""
    feedback = Feedback(replace(design, calendar=future.calendar), future.frame)
    end = len(design.frame)
    for row in np.flatnonzero(~np.isfinite(feedback.base[end:]).all(axis=1))[:1].tolist():
        raise future.lack(feedback.lacking(end + row), row)
    design.formula.structural.warn_of_unseen_times(future.frame.index, future.calendar)
    return without_intercept(design, feedback.base[end:]).to_numpy()
