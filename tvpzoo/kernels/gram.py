"""Given z the model is a regression on W = [X, X z]. This is its Gram matrix, and elimination on it.

G is the lower triangle of [y W]' diag(w) [y W], so coefficient j is row j + 1.
"""

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined, kernel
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


@kernel
def weighted_rows(X: Floats, y: Floats, w: Floats, dynamic: Ints, sd: Floats, u: Floats) -> Floats:
    """sqrt(w) [y W], with padded rows."""
    (T, p), d = X.shape, len(dynamic)
    W, root, moving = aligned_empty(T, 1 + p + d), np.sqrt(w), X
    width = W.shape[1]
    if d < p:
        moving = np.empty((T, d))
        for t in range(T):
            for k in range(d):
                moving[t, k] = X[t, dynamic[k]]
    for t in range(T):
        store(W, (t + 1) * width - LANES, splat(0.0))
        W[t, 0] = root[t] * y[t]
    for b in range(0, p, LANES):
        for t in range(T):
            x = mul(load_first(X, t * p + b, p - b), splat(root[t]))
            store_first(W, t * width + 1 + b, p - b, x)
    for b in range(0, d, LANES):
        z = splat(0.0)
        for t in range(T):
            z = fma(load_first(sd, t * d + b, d - b), load_first(u, t * d + b, d - b), z)
            x = mul(load_first(moving, t * d + b, d - b), splat(root[t]))
            store_first(W, t * width + 1 + p + b, d - b, mul(x, z))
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
                    block, row = load(W, t * width + b), np.uint64(t)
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
    width, pivot = G.shape[1], np.uint64(top + k)
    factor = -1.0 / (precision + max(G[pivot, np.uint64(k)], 0.0))
    for i in range(k):
        multiple, at = splat(factor * G[pivot, np.uint64(i)]), (top + i) * width
        for b in range(0, i + 1, LANES):
            store(G, at + b, fma(multiple, load(G, (top + k) * width + b), load(G, at + b)))


@inlined
def eliminate_two(G: Floats, top: int, k: int, precision: float, next_precision: float) -> None:
    """`eliminate` on row k and then on row k - 1, with one visit to each row before them."""
    width, column = G.shape[1], np.uint64(k)
    one, two = (top + k) * width, (top + k - 1) * width
    first, second = np.uint64(top + k), np.uint64(top + k - 1)
    factor = -1.0 / (precision + max(G[first, column], 0.0))
    multiple = splat(factor * G[first, np.uint64(k - 1)])
    for b in range(0, k, LANES):
        store(G, two + b, fma(multiple, load(G, one + b), load(G, two + b)))
    next_factor = -1.0 / (next_precision + max(G[second, np.uint64(k - 1)], 0.0))
    for i in range(k - 1):
        m1, m2 = (
            splat(factor * G[first, np.uint64(i)]),
            splat(next_factor * G[second, np.uint64(i)]),
        )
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
        old, new = np.uint64(start + rows[i]), np.uint64(top + i)
        for j in range(i + 1):
            target[new, j] = source[old, np.uint64(rows[j])]
