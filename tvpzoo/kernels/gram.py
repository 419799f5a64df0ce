"""Given z the model is a regression on W = [X, X z]. This is its Gram matrix, and elimination on it.

G is the lower triangle of [y W]' diag(w) [y W], so coefficient j is row j + 1.
See "Coefficients and their scales" in docs/samplers.md.
"""

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined, kernel
from tvpzoo.kernels.records import NO_TREND, Problem, count_roots
from tvpzoo.kernels.simd import (
    LANES,
    add,
    aligned_empty,
    aligned_zeros,
    fma,
    load,
    load_first,
    mul,
    splat,
    store,
    store_first,
)
from tvpzoo.kernels.stationary import as_random_walks
from tvpzoo.kernels.transition import lag_of_mean


@inlined
def _add_path_columns(W: Floats, problem: Problem, u: Floats, root: Floats) -> None:
    """The regressor of each s in general: the sum of x z over its paths, with a trend's mean z."""
    X, _, _, walks, sd = problem
    sd, u = as_random_walks(walks, sd, u)
    p = X.shape[1]
    per_date = len(X) // len(u)
    z = np.zeros(len(walks.dynamic))
    for t in range(len(X)):
        W[t, 1 + p :] = 0.0
        date = t // per_date
        for k in range(len(z)):
            if t == date * per_date:
                z[k] += sd[date, k] * u[date, k]
            W[t, 1 + p + walks.owner[k]] += root[t] * X[t, walks.dynamic[k]] * z[k]
    if walks.trend != NO_TREND:
        column = 1 + p + walks.owner[walks.trend]
        lag = lag_of_mean(sd, u, walks.trend)
        for t in range(len(X)):
            W[t, column] += root[t] * X[t, walks.dynamic[walks.trend]] * lag[t // per_date]


@kernel
def weighted_rows(problem: Problem, u: Floats) -> Floats:
    """sqrt(w) [y W], of shape (rows, 1 + p + m) with padded rows."""
    X, y, w, walks, sd = problem
    n, p = X.shape
    m = count_roots(walks)
    W = aligned_empty(n, 1 + p + m)
    root = np.sqrt(w)
    width = W.shape[1]
    for t in range(n):
        store(W, (t + 1) * width - LANES, splat(0.0))
        W[t, 0] = root[t] * y[t]
    for b in range(0, p, LANES):
        for t in range(n):
            x = mul(load_first(X, t * p + b, p - b), splat(root[t]))
            store_first(W, t * width + 1 + b, p - b, x)
    if m < p or walks.trend != NO_TREND or len(walks.stationary) > 0 or n > len(u):
        _add_path_columns(W, problem, u, root)
        return W
    for b in range(0, p, LANES):  # the usual case: every column has a plain path of its own
        z = splat(0.0)
        for t in range(n):
            z = fma(load_first(sd, t * p + b, p - b), load_first(u, t * p + b, p - b), z)
            x = mul(load_first(X, t * p + b, p - b), splat(root[t]))
            store_first(W, t * width + 1 + p + b, p - b, mul(x, z))
    return W


@kernel
def gram(W: Floats) -> Floats:
    """W'W on and below the diagonal, in tiles that stay in registers."""
    T, width = W.shape
    G = aligned_zeros(width, width)
    for start in range(0, T, 128):
        for i in range(0, width, 4):
            for b in range(0, i + 1, LANES):
                s0 = s1 = s2 = s3 = splat(0.0)
                for t in range(start, min(start + 128, T)):
                    block = load(W, t * width + b)
                    row = np.uint64(t)
                    s0 = fma(splat(W[row, np.uint64(i)]), block, s0)
                    s1 = fma(splat(W[row, np.uint64(i + 1)]), block, s1)
                    s2 = fma(splat(W[row, np.uint64(i + 2)]), block, s2)
                    s3 = fma(splat(W[row, np.uint64(i + 3)]), block, s3)
                at = i * width + b
                store(G, at, add(s0, load(G, at)))
                store(G, at + width, add(s1, load(G, at + width)))
                store(G, at + 2 * width, add(s2, load(G, at + 2 * width)))
                store(G, at + 3 * width, add(s3, load(G, at + 3 * width)))
    return G


@inlined
def eliminate(G: Floats, top: int, k: int, precision: float) -> None:
    """Integrate out the coefficient in row k of the matrix that starts at row `top` of G.

    `precision` is the coefficient's prior precision. Rows before k become the Schur complement,
    and row k is left for back-substitution.
    """
    width = G.shape[1]
    pivot = np.uint64(top + k)
    factor = -1.0 / (precision + max(G[pivot, np.uint64(k)], 0.0))
    for i in range(k):
        multiple = splat(factor * G[pivot, np.uint64(i)])
        at = (top + i) * width
        for b in range(0, i + 1, LANES):
            store(G, at + b, fma(multiple, load(G, (top + k) * width + b), load(G, at + b)))


@inlined
def eliminate_two(G: Floats, top: int, k: int, precision: float, next_precision: float) -> None:
    """Apply `eliminate` to row k and then to row k - 1, with one visit to each row before them."""
    width = G.shape[1]
    column = np.uint64(k)
    one = (top + k) * width
    two = (top + k - 1) * width
    first = np.uint64(top + k)
    second = np.uint64(top + k - 1)
    factor = -1.0 / (precision + max(G[first, column], 0.0))
    multiple = splat(factor * G[first, np.uint64(k - 1)])
    for b in range(0, k, LANES):
        store(G, two + b, fma(multiple, load(G, one + b), load(G, two + b)))
    next_factor = -1.0 / (next_precision + max(G[second, np.uint64(k - 1)], 0.0))
    for i in range(k - 1):
        m1 = splat(factor * G[first, np.uint64(i)])
        m2 = splat(next_factor * G[second, np.uint64(i)])
        at = (top + i) * width
        for b in range(0, i + 1, LANES):
            store(G, at + b, fma(m2, load(G, two + b), fma(m1, load(G, one + b), load(G, at + b))))


@inlined
def eliminate_last(
    G: Floats, top: int, size: int, precision: Floats, first: int, last: int
) -> None:
    """Integrate out the last of `size` coefficients, whose precisions are precision[first:last]."""
    for j in range(last - 1, first, -2):
        eliminate_two(G, top, size - last + j + 1, precision[j], precision[j - 1])
    if (last - first) % 2:
        eliminate(G, top, size - last + first + 1, precision[first])


@inlined
def select(source: Floats, start: int, rows: Ints, n: int, target: Floats, top: int) -> None:
    """Copy the given n rows and columns, in increasing order, of one lower triangle into another."""
    for i in range(n):
        old = np.uint64(start + rows[i])
        new = np.uint64(top + i)
        for j in range(i + 1):
            target[new, j] = source[old, np.uint64(rows[j])]
