"""The filter for states that are not all random walks: a trend, and stationary paths.

Between two dates the state is multiplied by a sparse matrix F, and the backward recursions by F'.
F first adds a trend's slope to the state `past`, which starts at zero and has no noise of its own.
Then it moves each stationary path by its autoregression. See "The trend" and "Stationary paths" in
docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, inlined, kernel
from tvpzoo.kernels.records import NO_TREND
from tvpzoo.kernels.simd import LANES, broadcast, fma, load, mul, splat, store, total
from tvpzoo.kernels.workspace import Filter, Lanes


@inlined
def is_plain(lanes: Lanes) -> bool:
    """Say whether every path is a random walk, so that F is the identity."""
    return lanes.states == lanes.past


@inlined
def moves_after(lanes: Lanes, row: int) -> bool:
    """Say whether F applies between a row and the next."""
    return lanes.states > lanes.past and (row + 1) % lanes.per_date == 0


@inlined
def lane_of_beta(lanes: Lanes, j: int) -> int:
    """Return the lane in which beta_j starts."""
    for b in range(len(lanes.blocks)):
        if lanes.blocks[b, 0] == j:
            return lanes.blocks[b, 1]
    return j


@kernel
def forward(lanes: Lanes, row: int, M: Floats, vectors: int, apart: int, stride: int) -> None:
    """Multiply some vectors in the matrix M by the F that follows a row.

    Entry i of vector k is at the flat position k apart + i stride.
    """
    x = M.reshape(-1)
    if lanes.slope != NO_TREND:
        beta = lane_of_beta(lanes, lanes.slope)
        for k in range(vectors):
            x[k * apart + lanes.past * stride] += x[k * apart + lanes.slope * stride]
            if beta != lanes.slope:
                x[k * apart + lanes.past * stride] += x[k * apart + beta * stride]
    for b in range(len(lanes.blocks)):
        lane, beta, order = lanes.blocks[b, 0], lanes.blocks[b, 1], lanes.blocks[b, 2]
        n = min((row + 1) // lanes.per_date, order)
        for k in range(vectors):
            newer = x[k * apart + lane * stride]
            value = lanes.weights[b, n, 0] * newer
            for i in range(1, order):
                at = k * apart + (beta + i) * stride
                value += lanes.weights[b, n, i] * x[at]
                x[at], newer = newer, x[at]
            x[k * apart + lane * stride] = value


@kernel
def backward(lanes: Lanes, row: int, M: Floats, vectors: int, apart: int, stride: int) -> None:
    """Multiply some vectors by F', as `forward` does by F."""
    x = M.reshape(-1)
    for b in range(len(lanes.blocks)):
        lane, beta, order = lanes.blocks[b, 0], lanes.blocks[b, 1], lanes.blocks[b, 2]
        n = min((row + 1) // lanes.per_date, order)
        for k in range(vectors):
            first = x[k * apart + lane * stride]
            older = 0.0
            for i in range(order - 1, 0, -1):
                at = k * apart + (beta + i) * stride
                x[at], older = lanes.weights[b, n, i] * first + older, x[at]
            x[k * apart + lane * stride] = lanes.weights[b, n, 0] * first + older
    if lanes.slope != NO_TREND:
        beta = lane_of_beta(lanes, lanes.slope)
        for k in range(vectors):
            x[k * apart + lanes.slope * stride] += x[k * apart + lanes.past * stride]
            if beta != lanes.slope:
                x[k * apart + beta * stride] += x[k * apart + lanes.past * stride]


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
def run_filter_with_transition(f: Filter, y: Floats, v: Floats, theta: Floats) -> float:
    """Run `kalman.run_filter` with F, one row at a time and with the whole covariance P."""
    X = f.X
    gain = f.gain
    P = f.scratch
    past = f.transition.past
    n = f.transition.states
    width = X.shape[1]
    mean = n * width  # the row after P
    for at in range(0, mean + width, LANES):
        store(P, at, splat(0.0))
    for j in range(past):
        beta = lane_of_beta(f.transition, j)
        P[beta, beta] = v[j]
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
            forward(f.transition, t, P, n, 1, width)
            forward(f.transition, t, P, n + 1, width, 1)
    return -0.5 * value
