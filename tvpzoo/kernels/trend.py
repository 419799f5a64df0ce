"""The one state with a transition: a trend is the sum of its slope over the dates so far.

The filter gets a further state, `past`, the sum of the slope over the earlier dates. It starts at
zero, has no noise of its own, and gains the slope between two dates. So the state is multiplied by
F = I + e_past e_slope', and the backward recursions by F'. See "The trend" in docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, inlined, kernel
from tvpzoo.kernels.records import NO_TREND
from tvpzoo.kernels.simd import LANES, add, broadcast, fma, load, mul, splat, store, total
from tvpzoo.kernels.workspace import Filter, SlopeLanes


@inlined
def moves_after(transition: SlopeLanes, row: int) -> bool:
    """Say whether F applies between a row and the next."""
    return transition.slope != NO_TREND and (row + 1) % transition.per_date == 0


@inlined
def count_states(transition: SlopeLanes) -> int:
    """The coefficients, and `past` if there is a trend."""
    return transition.past + (transition.slope != NO_TREND)


@inlined
def add_lane(M: Floats, n: int, source: int, target: int) -> None:
    """Add one row of a symmetric n by n matrix to another, and then likewise the columns."""
    width = M.shape[1]
    for b in range(0, width, LANES):
        at = target * width + b
        store(M, at, add(load(M, at), load(M, source * width + b)))
    for i in range(n):
        M[i, target] += M[i, source]


@kernel
def lag_of_mean(sd: Floats, u: Floats, k: int) -> Floats:
    """The mean of path k's z up to each date, less z itself. Of shape (T,)."""
    out = np.empty(len(u))
    z = summed = 0.0
    for t in range(len(u)):
        z += sd[t, k] * u[t, k]
        summed += z
        out[t] = summed / (t + 1) - z
    return out


@kernel
def run_filter_with_trend(f: Filter, y: Floats, v: Floats, theta: Floats) -> float:
    """Run `kalman.run_filter` with a trend, one row at a time and with the whole covariance P."""
    X = f.X
    gain = f.gain
    P = f.scratch
    slope, past, _ = f.transition
    n = past + 1
    width = X.shape[1]
    mean = n * width  # the row after P
    for at in range(0, mean + width, LANES):
        store(P, at, splat(0.0))
    for j in range(past):
        P[j, j] = v[j]
    value = 0.0
    for t in range(len(y)):
        now = t * width
        for j in range(past):
            P[j, j] += theta[j] * f.psi[t, j]
        quadratic = expected = splat(0.0)
        for b in range(0, width, LANES):
            g = splat(0.0)
            for i in range(n):
                g = fma(load(P, i * width + b), broadcast(X, now + i), g)
            store(gain, now + b, g)
            quadratic = fma(load(X, now + b), g, quadratic)
            expected = fma(load(X, now + b), load(P, mean + b), expected)
        spread = max(total(quadratic), 0.0)
        error = y[t] - total(expected)
        inflation = 1.0 + f.w[t] * spread
        weight = f.w[t] / inflation
        f.error[t] = error
        f.spread[t] = spread
        f.weight[t] = weight
        value += math.log(inflation) + error * weight * error
        for b in range(0, width, LANES):
            k = mul(load(gain, now + b), splat(-weight))
            store(P, mean + b, fma(k, splat(-error), load(P, mean + b)))
            for i in range(n):
                at = i * width + b
                store(P, at, fma(k, broadcast(gain, now + i), load(P, at)))
        if moves_after(f.transition, t):
            add_lane(P, n, slope, past)
            P[n, past] += P[n, slope]
    return -0.5 * value
