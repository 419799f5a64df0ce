"""A latent AR(1) log variance h, seen through log r_t^2 = h_t + log chi^2.

The ten-normal mixture of Omori, Chib, Shephard and Nakajima (2007) makes each date Gaussian. It
only proposes: `log_weight` is the true likelihood over the mixture's, and Metropolis on it
makes the update exact. All arrays are (T,). See "Stochastic volatility" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp
from tvpzoo.kernels.latent_path import GaussianTerms
from tvpzoo.kernels.random import uniform

PROBABILITY, MEAN, VARIANCE = np.array(
    [
        [0.00609, 1.92677, 0.11265],
        [0.04775, 1.34744, 0.17788],
        [0.13057, 0.73504, 0.26768],
        [0.20674, 0.02266, 0.40611],
        [0.22715, -0.85173, 0.62699],
        [0.18842, -1.97278, 0.98583],
        [0.12047, -3.46788, 1.57469],
        [0.05591, -5.55246, 2.54498],
        [0.01575, -8.68384, 4.16591],
        [0.00115, -14.65000, 7.33342],
    ]
).T.copy()
_HEIGHT = PROBABILITY / np.sqrt(VARIANCE)
_CURVATURE = 0.5 / VARIANCE

# As r goes to zero the likelihood tends to exp(-h / 2), which is conjugate as it stands and which
# the mixture fits badly. Such dates are VANISHING, and need no offset inside the logarithm.
MISSING, ORDINARY, VANISHING = 0, 1, 2
_NEIGHBOURS = 3  # on each side
_FAR_SMALLER = 14.0  # in log r^2

COMPONENTS = len(PROBABILITY)
_WIDEST = COMPONENTS - 1


class LogSquares(NamedTuple):
    """log r_t^2, and whether each date is MISSING, ORDINARY or VANISHING."""

    data: Floats
    kind: Ints


@kernel
def log_squares(residual: Floats, observed: Floats) -> LogSquares:
    """log r^2 and the kind of each date. The kinds depend on r alone, never on h.

    A residual vanishes if it is zero, or far smaller than most of the nearest that are not.
    """
    T = len(residual)
    data = np.full(T, -2000.0)
    kind = np.full(T, MISSING)
    nonzero = np.empty(T, np.int64)
    n = 0
    for t in range(T):
        if observed[t] > 0.0:
            kind[t] = VANISHING
            if residual[t] != 0.0:
                data[t] = 2.0 * math.log(abs(residual[t]))
                nonzero[n] = t
                n += 1
    for i in range(n):
        first, end = max(i - _NEIGHBOURS, 0), min(i + _NEIGHBOURS + 1, n)
        larger = 0
        for j in range(first, end):
            larger += data[nonzero[j]] > data[nonzero[i]] + _FAR_SMALLER
        if 2 * larger <= end - first - 1:
            kind[nonzero[i]] = ORDINARY
    return LogSquares(data, kind)


@kernel
def log_weight(seen: LogSquares, h: Floats, cumulative: Floats) -> float:
    """log(true / mixture likelihood) at h. Fills `cumulative`, (10, T), for `draw_components`."""
    data, kind = seen
    T = len(h)
    x = np.empty(T)
    widest = np.empty(T)
    exact = np.empty(T)
    running = np.zeros(T)
    for t in range(T):
        x[t] = data[t] - h[t]
        # Taken out of every component, so that their sum cannot underflow.
        widest[t] = _CURVATURE[_WIDEST] * (x[t] - MEAN[_WIDEST]) ** 2
        exact[t] = -0.5 * vector_exp(x[t])
    for k in range(COMPONENTS):
        height = _HEIGHT[k]
        mean = MEAN[k]
        curvature = _CURVATURE[k]
        for t in range(T):
            running[t] += height * vector_exp(widest[t] - curvature * (x[t] - mean) ** 2)
            cumulative[k, t] = running[t]
    value, product = 0.0, 1.0
    for t in range(T):
        if kind[t] == ORDINARY:
            value += exact[t] + 0.5 * x[t] + widest[t]
            product *= running[t]
            if not 1e-200 < product < 1e200:
                value = value - math.log(product)
                product = 1.0
        elif kind[t] == VANISHING:
            value += exact[t]
    return value - math.log(product)


@inlined
def _components_at(level: Floats, cumulative: Floats) -> Ints:
    """Return for each date the component whose interval of `cumulative` holds the level."""
    component = np.zeros(len(level), np.int64)
    for k in range(_WIDEST):
        for t in range(len(level)):
            component[t] += cumulative[k, t] < level[t]
    return component


@kernel
def draw_components(stream: Stream, cumulative: Floats) -> Ints:
    """Each date's component of the mixture, given the h that `cumulative` was filled at."""
    level = np.empty(cumulative.shape[1])
    for t in range(len(level)):
        level[t] = uniform(stream) * cumulative[_WIDEST, t]
    return _components_at(level, cumulative)


@kernel
def mirror_components(stream: Stream, cumulative: Floats, component: Ints) -> Ints:
    """A reversible move with the same target, from each tail of the conditional to the other."""
    level = np.empty(len(component))
    for t in range(len(level)):
        k = component[t]
        low = cumulative[k - 1, t] if k > 0 else 0.0
        inside = low + uniform(stream) * (cumulative[k, t] - low)
        level[t] = cumulative[_WIDEST, t] - inside
    return _components_at(level, cumulative)


@kernel
def gaussian_terms(seen: LogSquares, component: Ints) -> GaussianTerms:
    """The likelihood of h given the components."""
    data, kind = seen
    precision = np.zeros(len(data))
    linear = np.zeros(len(data))
    for t in range(len(data)):
        if kind[t] == ORDINARY:
            precision[t] = 2.0 * _CURVATURE[component[t]]
            linear[t] = (data[t] - MEAN[component[t]]) * precision[t]
        elif kind[t] == VANISHING:
            linear[t] = -0.5
    return GaussianTerms(precision, linear)
