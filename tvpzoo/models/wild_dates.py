"""Finds the rows that are wild beyond doubt, before any model is fitted.

The scales of ``autoscale`` and the start of a chain leave them out. Otherwise a few months of a
pandemic would set the prior for all the decades before. A value is wild if it lies far from the median
of its neighbours, beside the series' usual changes. So a trend or a lasting shift is not wild.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.least_squares import residuals
from tvpzoo.state.rows import Rows

_WINDOW = 11
_WILD = 6.0  # standard deviations
_MOST = 0.15  # the share of the rows that can be wild
_FEWEST_ROWS = 20


def spikes(values: Floats) -> Floats:
    """Return how far each entry is from its neighbours on the first axis, in standard deviations.

    The sd comes from a quantile of the changes. A column that seldom changes, as a dummy, has no spike.
    """
    if not values.size:
        return np.zeros(values.shape)
    sd = np.quantile(np.abs(np.diff(values, axis=0)), 0.8, axis=0) / (1.28 * np.sqrt(2.0))
    window = (_WINDOW, *[1] * (values.ndim - 1))
    gap = np.abs(values - median_filter(values, window, mode="mirror"))
    # At either end a trend is far from the mirrored median too, but it gets there by usual changes.
    for ends in (np.arange(_WINDOW // 2), -1 - np.arange(_WINDOW // 2)):
        inside = values[np.arange(_WINDOW) if ends[0] == 0 else -1 - np.arange(_WINDOW)]
        gap[ends] = np.minimum(gap[ends], np.abs(np.diff(inside, axis=0)).max(axis=0))
    return gap / np.where(sd > 1e-9 * np.abs(values).max(axis=0), sd, np.inf)


def wildness(rows: Rows) -> Floats:
    """Return the largest `spikes` among each row's regressors and its residual. Unobserved rows have 0."""
    X, y = rows.static_regression()
    out = np.zeros(len(rows.y))
    if len(y) < _FEWEST_ROWS:
        return out
    size = spikes(X).max(axis=1, initial=0.0)
    tame = ~_wildest(size)
    errors = residuals(X[tame], y[tame])
    size[tame] = np.maximum(size[tame], spikes(errors) if len(errors) >= _WINDOW else 0.0)
    out[rows.in_sequence()] = size
    return out


def _wildest(size: Floats) -> np.ndarray:
    return size > max(_WILD, np.quantile(size, 1.0 - _MOST))


def without_outliers(rows: Sequence[Rows]) -> list[Rows]:
    """Return some equations' rows, with those unobserved that are wild in any of them."""
    size = np.array([wildness(each) for each in rows]).max(axis=0)
    seen = rows[0].observed > 0
    wild = np.zeros(len(size), dtype=bool)
    if seen.any():
        wild[seen] = _wildest(size[seen])
    return [replace(each, observed=each.observed * ~wild) for each in rows]
