"""The filter for states that are not all random walks: a trend, and stationary paths.

Between two dates the state is multiplied by a sparse matrix F, and the backward recursions by F'.
F first adds a trend's slope to the state `past`, which starts at zero and has no noise of its own.
Then it moves each stationary path by its autoregression. See "The trend" and "Stationary paths" in
docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined, kernel
from tvpzoo.kernels.records import NO_TREND
from tvpzoo.kernels.simd import LANES, aligned_zeros, broadcast, fma, load, mul, splat, store, total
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
def sources_of(lanes: Lanes) -> Ints:
    """Return the lanes whose column of F differs from that of the identity."""
    is_source = np.zeros(lanes.states, np.bool_)
    if lanes.slope != NO_TREND:
        is_source[lanes.slope] = is_source[lane_of_beta(lanes, lanes.slope)] = True
    for b in range(len(lanes.blocks)):
        is_source[lanes.blocks[b, 0]] = True
        for i in range(1, lanes.blocks[b, 2]):
            is_source[lanes.blocks[b, 1] + i] = True
    out = np.empty(lanes.states + 1, np.int64)
    n = 0
    for lane in range(lanes.states):
        out[n] = lane
        n += is_source[lane]
    return out[:n]


@kernel
def differences(lanes: Lanes, sources: Ints, width: int) -> Floats:
    """Return the column d_s of F - I for each source s, as rows, for each of the F's in turn.

    F changes over the first dates of an autoregression. `first_difference` finds a date's rows.
    """
    count = len(sources)
    D = aligned_zeros(max(lanes.weights.shape[2], 1) * count, width)
    for row in range(len(D)):
        D[row, sources[row % count]] = 1.0
        forward(lanes, (row // count + 1) * lanes.per_date - 1, D[row : row + 1], 1, 0, 1)
        D[row, sources[row % count]] -= 1.0
    return D


@inlined
def first_difference(D: Floats, count: int, date: int) -> int:
    """Return the flat position in D of the `count` rows for the F that follows a date."""
    return min(date * count, len(D) - count) * D.shape[1]


@inlined
def step_forward(sources: Ints, D: Floats, first: int, M: Floats, at: int, Q: Floats) -> None:
    """Multiply the vector at a flat position of M by F. The first row of Q is scratch."""
    width = D.shape[1]
    for b in range(0, width, LANES):
        moved = load(M, at + b)
        for k in range(len(sources)):
            moved = fma(load(D, first + k * width + b), broadcast(M, at + sources[k]), moved)
        store(Q, b, moved)
    for b in range(0, width, LANES):
        store(M, at + b, load(Q, b))


@inlined
def _transform(P: Floats, n: int, sources: Ints, D: Floats, first: int, Q: Floats) -> None:
    """Replace the first n rows of P by F P F'. Q is scratch.

    F P F' = P + sum_s (d_s q_s' + q_s d_s'), where q_s = P_s + sum_r P_sr d_r / 2, and P_s is a row of P.
    """
    width = P.shape[1]
    count = len(sources)
    for b in range(0, width, LANES):
        for k in range(count):
            row = sources[k] * width
            half = splat(0.0)
            for r in range(count):
                half = fma(load(D, first + r * width + b), broadcast(P, row + sources[r]), half)
            store(Q, k * width + b, fma(half, splat(0.5), load(P, row + b)))
    for b in range(0, width, LANES):
        for k in range(count):
            d = load(D, first + k * width + b)
            q = load(Q, k * width + b)
            for i in range(n):
                at = i * width + b
                entry = fma(d, broadcast(Q, k * width + i), load(P, at))
                store(P, at, fma(q, broadcast(D, first + k * width + i), entry))


@kernel
def run_filter_with_transition(f: Filter, y: Floats, v: Floats, theta: Floats) -> float:
    """Run `kalman.run_filter` with F, one row at a time and with the whole covariance P."""
    X, psi, w, lanes, _, _, gain, errors, spreads, weights, P = f
    past = lanes.past
    n = lanes.states
    width = X.shape[1]
    mean = n * width  # the row after P
    for at in range(0, mean + width, LANES):
        store(P, at, splat(0.0))
    drift = aligned_zeros(n, width)  # the diagonal matrix of theta
    for j in range(past):
        beta = lane_of_beta(lanes, j)
        P[beta, beta] = v[j]
        drift[j, j] = theta[j]
    sources = sources_of(lanes)
    D = differences(lanes, sources, width)
    Q = aligned_zeros(len(sources), width)
    date, per_date = 0, lanes.per_date
    value, det = 0.0, 1.0
    for t in range(len(y)):
        now = t * width
        quadratic = expected = splat(0.0)
        for b in range(0, width, LANES):
            g = splat(0.0)
            scale = load(psi, now + b)
            for i in range(n):
                at = i * width + b
                row = fma(load(drift, at), scale, load(P, at))
                store(P, at, row)
                g = fma(row, broadcast(X, now + i), g)
            store(gain, now + b, g)
            quadratic = fma(load(X, now + b), g, quadratic)
            expected = fma(load(X, now + b), load(P, mean + b), expected)
        spread = max(total(quadratic), 0.0)
        error = y[t] - total(expected)
        inflation = 1.0 + w[t] * spread
        weight = w[t] / inflation
        errors[t] = error
        spreads[t] = spread
        weights[t] = weight
        value += error * weight * error
        if det * inflation > 1e200:
            value, det = value + math.log(det), 1.0
        det *= inflation
        for b in range(0, width, LANES):
            k = mul(load(gain, now + b), splat(-weight))
            store(P, mean + b, fma(k, splat(-error), load(P, mean + b)))
            for i in range(n):
                at = i * width + b
                store(P, at, fma(k, broadcast(gain, now + i), load(P, at)))
        if t + 1 == (date + 1) * per_date:
            first = first_difference(D, len(sources), date)
            step_forward(sources, D, first, P, mean, Q)
            _transform(P, n, sources, D, first, Q)
            date += 1
    return -0.5 * (value + math.log(det))
