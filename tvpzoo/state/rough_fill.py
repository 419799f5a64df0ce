"""Plausible values for a table's gaps, before any model is fitted.

The scales of ``autoscale`` and the start of a chain are read from complete data. Interpolation would be
too smooth for that: the surprises of a quarterly series would look far smaller than they are. So each
series gets an AR(1) of its own by maximum likelihood, and its gaps get one draw from that.
"""

import math
import zlib
from functools import lru_cache

import numpy as np
from scipy.ndimage import median_filter

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.gaps import solve_upper
from tvpzoo.kernels.random import normals
from tvpzoo.state.gaps import Conditional, Gaps, LinearErrors, Pairs, Reach

_PERSISTENCES = (0.0, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99, 0.999)
_WILD = 6.0  # standard deviations of the changes
_ONE_LAG = Pairs(np.array([0, 1]), np.array([0, 0]))


@lru_cache(maxsize=2)
def rough_values(gaps: Gaps) -> Floats:
    """Return a value for each unknown one. They meet the published sums, and are the same at every call."""
    table = gaps.known.copy()
    for j in np.flatnonzero(gaps.unknown.any(axis=0)).tolist():
        table[:, j] = _filled(gaps, j)
    return table[gaps.unknown]


def _tamed(values: Floats) -> Floats:
    """Return the values with each wild one at the median of its neighbours, so that it sets no scale."""
    usual = median_filter(values, 9, mode="nearest")
    sd = np.quantile(np.abs(np.diff(values)), 0.8) / 1.28
    return np.where((np.abs(values - usual) > _WILD * sd) & (sd > 0.0), usual, values)


def _given(alone: Gaps, reach: Reach, persistence: float) -> Conditional:
    """Return the law of one series' gaps under a stationary AR(1) with the mean 0 and unit shocks."""
    y = alone.completed(alone.base[None])[0, :, 0]
    slope = np.append(0.0, np.full(len(y) - 1, persistence))
    root = np.append(math.sqrt(1.0 - persistence**2), np.ones(len(y) - 1))
    error = y - slope * np.roll(y, 1)
    at = reach.rows
    derivative = np.column_stack([np.ones(len(at)), -slope[at]])[None]
    found = reach.conditional(LinearErrors(derivative, root[at, None, None], error[at, None]))
    return found._replace(left=found.left + float((np.delete(root * error, at) ** 2).sum()))


def _filled(gaps: Gaps, series: int) -> Floats:
    """Return one series at every row."""
    rows, values = gaps.published(series)
    weights = {0: gaps.weights[series]} if series in gaps.weights else {}
    tamed = _tamed(values)

    def centred(published: Floats) -> Gaps:
        data = np.full((len(gaps.data), 1), np.nan)
        data[rows, 0] = published - tamed.mean()
        return Gaps.of(data, np.ones(len(data), bool), weights, [gaps.names[series]])

    calm, actual = centred(tamed), centred(values)
    reach = calm.reach(_ONE_LAG)

    def profile(persistence: float) -> tuple[float, float, float]:
        R, _, left = _given(calm, reach, persistence)
        sd = math.sqrt(left / len(rows))
        log_det = np.log(R[:, 0]).sum() - 0.5 * math.log1p(-(persistence**2))
        return -log_det - len(rows) * math.log(sd + 1e-300), persistence, sd

    _, persistence, sd = max(map(profile, _PERSISTENCES))
    R, rotated, _ = _given(actual, reach, persistence)
    # The seed tells series apart, and depends neither on their names nor on their order or units.
    seed = zlib.crc32(np.argsort(values[:12], kind="stable").astype("<i8").tobytes())
    noise = normals(np.array([seed], np.uint64), len(rotated))
    drawn = actual.values(solve_upper(R, rotated + sd * noise))
    return actual.completed(drawn[None])[0, :, 0] + tamed.mean() / np.sum(weights.get(0, 1.0))
