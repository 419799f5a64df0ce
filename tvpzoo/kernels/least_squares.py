"""Regression by a QR factor, for priors too wide for the normal equations.

R is the (n + 1, n + 1) triangular factor of [I 0; W y], the rows of a regression of y on W with
unit noise below those of a N(0, I) prior.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, kernel
from tvpzoo.kernels.random import normal
from tvpzoo.kernels.simd import LANES, aligned_zeros, fma, load, splat, store, total

# Covariance updates lose as many digits as prior variance times data precision has.
STIFF = 1e10


@kernel
def factor_of(rows: Floats) -> Floats:
    """Return R from the rows of [W y], (T, n + 1), by modified Gram-Schmidt.

    That does not depend on the order of the rows, so the prior's keep their weight beside far larger ones.
    """
    T, size = rows.shape
    columns = aligned_zeros(size, T + size)
    length = columns.shape[1]
    R = np.zeros((size, size))
    unit = np.ones(size)  # each column's largest entry, in which no square can overflow
    for t in range(T):
        for j in range(size):
            unit[j] = max(unit[j], abs(rows[t, j]))
    for j in range(size):
        inverse = 1.0 / unit[j]
        for t in range(T):
            columns[j, t] = rows[t, j] * inverse
        columns[j, T + j] = inverse if j < size - 1 else 0.0
    for j in range(size):
        squares = 0.0
        for k in range(j, size):
            products = splat(0.0)
            for b in range(0, length, LANES):
                products = fma(
                    load(columns, j * length + b), load(columns, k * length + b), products
                )
            if k == j:
                squares = total(products)
                R[j, j] = math.sqrt(squares) * unit[j]
                continue
            R[j, k] = total(products) / math.sqrt(squares) * unit[k]
            slope = splat(-total(products) / squares)
            for b in range(0, length, LANES):
                at = k * length + b
                store(columns, at, fma(slope, load(columns, j * length + b), load(columns, at)))
    return R


@kernel
def log_evidence(R: Floats) -> float:
    """log p(y), less T log(2 pi) / 2."""
    n = len(R) - 1
    value = -0.5 * R[n, n] ** 2
    for j in range(n):
        value -= math.log(R[j, j])
    return value


@kernel
def draw_from_factor(stream: Stream, R: Floats, raw: Floats) -> None:
    """Write a posterior draw into raw[:n]."""
    n = len(R) - 1
    for j in range(n - 1, -1, -1):
        value = R[j, n] + normal(stream)
        for k in range(j + 1, n):
            value -= R[j, k] * raw[k]
        raw[j] = value / R[j, j]


@kernel
def predict_from_factor(R: Floats, rows: Floats) -> tuple[Floats, Floats]:
    """The posterior mean and covariance of new rows of W times the coefficients."""
    n = len(R) - 1
    white = rows.copy()  # becomes rows R^-1
    mean = np.zeros(len(rows))
    for a in range(len(rows)):
        for j in range(n):
            for k in range(j):
                white[a, j] -= white[a, k] * R[k, j]
            white[a, j] /= R[j, j]
            mean[a] += white[a, j] * R[j, n]
    covariance = np.zeros((len(rows), len(rows)))
    for a in range(len(rows)):
        for b in range(len(rows)):
            for j in range(n):
                covariance[a, b] += white[a, j] * white[b, j]
    return mean, covariance
