"""Given z the model is a regression on W = [X, X z]. This is its Gram matrix, and elimination on it.

G is the lower triangle of [y W]' diag(w) [y W], so coefficient j is row j + 1.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined, kernel
from tvpzoo.kernels.simd import LANES, add, aligned_zeros, fma, load, splat, store


@kernel
def weighted_rows(X: Floats, y: Floats, w: Floats, dynamic: Ints, sd: Floats, u: Floats) -> Floats:
    """sqrt(w) [y W], with padded rows."""
    (T, p), d = X.shape, len(dynamic)
    W, z = aligned_zeros(T, 1 + p + d), np.zeros(d)
    for t in range(T):
        root = math.sqrt(w[t])
        W[t, 0] = root * y[t]
        for j in range(p):
            W[t, np.uint64(1 + j)] = root * X[t, j]
        for k in range(d):
            z[k] += sd[t, k] * u[t, k]
            W[t, np.uint64(1 + p + k)] = root * X[t, np.uint64(dynamic[k])] * z[k]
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
def select(source: Floats, start: int, rows: Ints, n: int, target: Floats, top: int) -> None:
    """Copy the given n rows and columns of one lower triangle into another."""
    for i in range(n):
        for j in range(i + 1):
            high, low = max(rows[i], rows[j]), min(rows[i], rows[j])
            target[np.uint64(top + i), j] = source[np.uint64(start + high), np.uint64(low)]
