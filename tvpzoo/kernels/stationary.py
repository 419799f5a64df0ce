"""Paths that are stationary autoregressions of unit variance, given by their partial autocorrelations.

    z_t = a_1 z_(t-1) + ... + a_q z_(t-q) + g sd_t u_t

At the first q dates, a and g are those of the best predictor from the dates so far (Durbin and
Levinson), so the path starts from its stationary law with one increment for each date. The kernels'
`sd` has the factor g in it already. See "Stationary paths" in docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, kernel
from tvpzoo.kernels.records import Walks


@kernel
def predictors(partial: Floats, width: int) -> Floats:
    """Return the weights a, (width + 1, width), whose row n predicts a value from n earlier ones."""
    a = np.zeros((width + 1, width))
    for n in range(1, width + 1):
        r = partial[n - 1] if n <= len(partial) else 0.0
        for i in range(n - 1):
            a[n, i] = a[n - 1, i] - r * a[n - 1, n - 2 - i]
        a[n, n - 1] = r
    return a


@kernel
def gains(walks: Walks, T: int) -> Floats:
    """Return the factor g on each increment, (T, d). It is 1 for a random walk.

    A first increment has the variance 2, since for a random walk it holds z_0 too. So g halves that.
    """
    out = np.ones((T, len(walks.dynamic)))
    first = 0
    for b in range(len(walks.stationary)):
        k = walks.stationary[b, 0]
        order = walks.stationary[b, 1]
        out[0, k] = math.sqrt(0.5)
        g = 1.0
        for t in range(1, T):
            if t <= order:
                r = walks.partial[first + t - 1]
                g *= math.sqrt((1.0 - r) * (1.0 + r))
            out[t, k] = g
        first += order
    return out


@kernel
def as_random_walks(walks: Walks, sd: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Return an sd and a u whose products sum to each path z, whatever its law of motion."""
    if len(walks.stationary) == 0:
        return sd, u
    scale = sd.copy()
    step = u.copy()
    z = np.empty(len(u))
    first = 0
    for b in range(len(walks.stationary)):
        k = walks.stationary[b, 0]
        order = walks.stationary[b, 1]
        a = predictors(walks.partial[first : first + order], order)
        for t in range(len(u)):
            n = min(t, order)
            value = sd[t, k] * u[t, k]
            for i in range(n):
                value += a[n, i] * z[t - 1 - i]
            z[t] = value
            scale[t, k] = 1.0
            step[t, k] = value - z[t - 1] if t else value
        first += order
    return scale, step
