"""Finds the missing outcomes of a regression that later dates need as lags, and that can be drawn."""

import re
from collections.abc import Sequence

import numpy as np
from formulaic import ModelSpec

from tvpzoo.data.formula import RESPONSE, Formula


def plain_lags(formula: Formula, spec: ModelSpec) -> dict[int, int] | None:
    """Return the k of each column that is lag(y, k), or None if the outcome is fed back in another way."""
    fed = {j: name for j, name in enumerate(spec.column_names) if RESPONSE in name}
    plain = {j: re.fullmatch(rf"lag\({RESPONSE}(?:, (\d+))?\)", name) for j, name in fed.items()}
    if not all(plain.values()) or ("lag" in formula.context and fed):
        return None
    return {j: int(match.group(1) or 1) for j, match in plain.items() if match}


def to_impute(y: np.ndarray, possible: np.ndarray, lags: Sequence[int]) -> np.ndarray:
    """Mark the missing y that can be drawn, and that an observed one depends on through its lags.

    A row is `possible` if its other regressors are known. A missing y can be drawn at such a row, if each
    of its own lags is known or can be drawn.
    """
    missing = np.isnan(y)
    back = np.array(lags)
    has_lags = np.zeros(len(y), dtype=bool)
    for row in np.flatnonzero(possible):
        has_lags[row] = (~missing[row - back] | has_lags[row - back]).all()
    needed = np.zeros(len(y), dtype=bool)
    for row in np.flatnonzero(has_lags)[::-1]:
        if needed[row] or not missing[row]:
            needed[row - back] |= missing[row - back]
    return needed
