"""Several rows per date. The rows are in order of date, and `starts`, (T + 1,), bounds each date's.

See "Several rows per date" in docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, kernel
from tvpzoo.kernels.simd import LANES, aligned_zeros, fma, load, mul, padded, splat, store, total


@kernel
def reduce_rows(X: Floats, y: Floats, w: Floats, starts: Ints, kept: int) -> tuple[Floats, Floats]:
    """Return `kept` rows for each date, of precision one, that have the same likelihood for beta_t.

    With sqrt(w) [X y] = Q R by modified Gram-Schmidt, they are the first p rows of R. A date with
    no more than `kept` rows keeps its own. Otherwise `kept` must be p.
    """
    p = X.shape[1]
    T = len(starts) - 1
    out = np.zeros((T * kept, p))
    response = np.zeros(T * kept)
    longest = 1
    for t in range(T):
        longest = max(longest, starts[t + 1] - starts[t])
    columns = aligned_zeros(p + 1, longest)
    width = columns.shape[1]
    for t in range(T):
        n = starts[t + 1] - starts[t]
        for i in range(n):
            row = starts[t] + i
            root = math.sqrt(w[row])
            for j in range(p):
                columns[j, i] = root * X[row, j]
            columns[p, i] = root * y[row]
        if n <= kept:
            for i in range(n):
                for j in range(p):
                    out[t * kept + i, j] = columns[j, i]
                response[t * kept + i] = columns[p, i]
            continue
        for j in range(p + 1):
            for i in range(n, padded(n)):
                columns[j, i] = 0.0
        for j in range(p):
            inverse = 0.0
            for k in range(j, p + 1):
                product = splat(0.0)
                for b in range(0, n, LANES):
                    product = fma(
                        load(columns, j * width + b), load(columns, k * width + b), product
                    )
                if k == j:
                    inverse = 1.0 / math.sqrt(total(product)) if total(product) > 1e-300 else 0.0
                entry = total(product) * inverse
                if k < p:
                    out[t * kept + j, k] = entry
                else:
                    response[t * kept + j] = entry
                for b in range(0, n if k > j else 0, LANES):
                    part = mul(load(columns, j * width + b), splat(inverse))
                    at = k * width + b
                    store(columns, at, fma(part, splat(-entry), load(columns, at)))
    return out, response


@kernel
def row_products(X: Floats, paths: Floats, starts: Ints) -> Floats:
    """x_i beta_t for each row i, from the paths, (T, p)."""
    out = np.empty(len(X))
    for t in range(len(paths)):
        for i in range(starts[t], starts[t + 1]):
            value = 0.0
            for j in range(X.shape[1]):
                value += X[i, j] * paths[t, j]
            out[i] = value
    return out


@kernel
def split_by_group(
    X: Floats, y: Floats, w: Floats, group: Ints, groups: int
) -> tuple[Floats, Floats, Floats]:
    """Each group's summed precision and weighted mean of [X y], and the weighted rows about those."""
    n, p = X.shape
    weight = np.zeros(groups)
    mean = np.zeros((groups, p + 1))
    for i in range(n):
        g = group[i]
        weight[g] += w[i]
        for j in range(p):
            mean[g, j] += w[i] * X[i, j]
        mean[g, p] += w[i] * y[i]
    for g in range(groups):
        for j in range(p + 1):
            mean[g, j] /= max(weight[g], 1e-300)
    within = np.empty((n, p + 1))
    for i in range(n):
        g = group[i]
        root = math.sqrt(w[i])
        for j in range(p):
            within[i, j] = root * (X[i, j] - mean[g, j])
        within[i, p] = root * (y[i] - mean[g, p])
    return weight, mean, within
