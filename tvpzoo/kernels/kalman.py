"""The Kalman filter for beta_t, in O(T p^2): y_t is a scalar, so each date is a rank-one update.

Given theta and the prior variances v of beta, the state starts at N(0, diag(v)) and gains
diag(theta psi_t) at each date, with psi = sd^2. Both beta and the paths are integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, kernel
from tvpzoo.kernels.least_squares import STIFF, absorb_row, log_evidence, prior_factor
from tvpzoo.kernels.simd import (
    LANES,
    add,
    aligned_zeros,
    fma,
    load,
    load_first,
    mul,
    splat,
    store,
    total,
    widen,
)


class Filter(NamedTuple):
    """Padded inputs, and what the latest pass left. X, psi and gain have a spare last row."""

    X: Floats
    psi: Floats
    w: Floats
    information: Floats  # sum_t w_t x_tj^2
    gain: Floats  # P_t x_t
    error: Floats  # y_t - x_t m_t
    spread: Floats  # x_t P_t x_t
    weight: Floats  # 1 / (spread_t + 1 / w_t)
    scratch: Floats


@kernel
def new_filter(X: Floats, w: Floats, dynamic: Ints, sd: Floats) -> Filter:
    """Lay the data out for any number of passes."""
    T, p = X.shape
    memory, scale = aligned_zeros(3 * T + p + 7, p), widen(sd, dynamic, p)
    wide, psi, gain = memory[: T + 1], memory[T + 1 : 2 * T + 2], memory[2 * T + 2 : 3 * T + 3]
    width, information = memory.shape[1], memory[3 * T + 3]
    for b in range(0, width, LANES):
        squares = splat(0.0)
        for t in range(T):
            x, root = load_first(X, t * p + b, p - b), load_first(scale, t * p + b, p - b)
            store(wide, t * width + b, x)
            store(psi, t * width + b, mul(root, root))
            squares = fma(mul(x, x), splat(w[t]), squares)
        store(information, b, squares)
    by_date = np.empty(T), np.empty(T), np.empty(T)
    return Filter(wide, psi, w, information, gain, *by_date, memory[3 * T + 4 :])


@kernel
def run_filter(f: Filter, y: Floats, v: Floats, theta: Floats) -> float:
    """One forward pass. Returns log p(y), less the terms in 2 pi and w alone.

    P_t is held as C + diag(D), where D sums the drift so far, so that no date touches single
    entries. Each row of C is updated and multiplied into the next date's x in one visit, and the
    rows of excluded coefficients, which are zero, are skipped.
    """
    X, psi, w, gain, C = f.X, f.psi, f.w, f.gain, f.scratch
    errors, spreads, weights = f.error, f.spread, f.weight
    T, p, width = len(y), len(v), X.shape[1]
    mean, drift, rate = p * width, (p + 1) * width, (p + 2) * width
    rows = np.empty(p, np.uint64)
    n = 0
    for offset in range(0, C.size, LANES):
        store(C, offset, splat(0.0))
    for j in range(p):
        C[j, j], C[p + 1, j], C[p + 2, j] = v[j], theta[j] * psi[0, j], theta[j]
        gain[0, j] = (v[j] + C[p + 1, j]) * X[0, j]
        if v[j] > 0.0 or theta[j] > 0.0:
            rows[n] = j
            n += 1
    squares, log_det, det = 0.0, 0.0, 1.0
    for t in range(T):
        now, then = t * width, (t + 1) * width
        xPx, xm = splat(0.0), splat(0.0)
        for b in range(0, width, LANES):
            x = load(X, now + b)
            xPx, xm = fma(x, load(gain, now + b), xPx), fma(x, load(C, mean + b), xm)
        spread, error = max(total(xPx), 0.0), y[t] - total(xm)
        inflation = 1.0 + w[t] * spread
        weight = w[t] / inflation
        errors[t], spreads[t], weights[t] = error, spread, weight
        squares += error * weight * error
        det *= inflation
        if det > 1e50:
            log_det, det = log_det + math.log(det), 1.0
        for b in range(0, width, LANES):
            minus_k = mul(load(gain, now + b), splat(-weight))
            store(C, mean + b, fma(minus_k, splat(-error), load(C, mean + b)))
            D = fma(load(C, rate + b), load(psi, then + b), load(C, drift + b))
            store(C, drift + b, D)
            # Two running sums, used in turn, hide the latency of each addition.
            first, second = mul(D, load(X, then + b)), splat(0.0)
            for r in range(n):
                i = rows[r]
                at = np.int64(i) * width + b
                row = fma(minus_k, splat(gain[t, i]), load(C, at))
                store(C, at, row)
                first, second = second, fma(row, splat(X[t + 1, i]), first)
            store(gain, then + b, add(first, second))
    return -0.5 * (log_det + math.log(det) + squares)


@kernel
def is_stiff(f: Filter, v: Floats) -> bool:
    """Whether some prior variance is too wide to start the filter from."""
    widest = 0.0
    for j in range(len(v)):
        widest = max(widest, v[j] * f.information[j])
    return widest > STIFF


@kernel
def factor_beta(f: Filter, y: Floats, v: Floats, theta: Floats) -> tuple[Floats, float]:
    """The regression for beta / sqrt(v) with the paths integrated out, and log p(y).

    The filter runs with beta = 0, and its gains whiten each regressor as they do y (de Jong 1991).
    """
    p = len(v)
    run_filter(f, y, np.zeros(p), theta)
    R, means, row, root = prior_factor(p), np.zeros((p, p)), np.empty(p + 1), np.sqrt(v)
    for t in range(len(y)):
        scale = math.sqrt(f.weight[t])
        for j in range(p):
            error = f.X[t, j]
            for i in range(p):
                error -= f.X[t, i] * means[j, i]
            for i in range(p):
                means[j, i] += f.gain[t, i] * f.weight[t] * error
            row[j] = scale * error * root[j]
        row[p] = scale * f.error[t]
        absorb_row(R, row)
    value = log_evidence(R)
    for t in range(len(y)):
        value -= 0.5 * math.log1p(f.w[t] * f.spread[t])
    return R, value


@kernel
def log_likelihood(f: Filter, y: Floats, v: Floats, theta: Floats) -> float:
    """log p(y | v, theta), less the terms in 2 pi and w alone, for any v."""
    if is_stiff(f, v):
        return factor_beta(f, y, v, theta)[1]
    return run_filter(f, y, v, theta)


@kernel
def variances(log_var: Floats, raw: Floats, dynamic: Ints) -> tuple[Floats, Floats]:
    """v and theta, each of length p."""
    p = len(raw) - len(dynamic)
    v, theta = np.empty(p), np.zeros(p)
    for j in range(p):
        v[j] = math.exp(log_var[j])
    for k in range(len(dynamic)):
        theta[dynamic[k]] = math.exp(log_var[p + k]) * raw[p + k] ** 2
    return v, theta


@kernel
def predict_last(
    X: Floats, y: Floats, w: Floats, dynamic: Ints, sd: Floats, log_var: Floats, raw: Floats, n: int
) -> tuple[Floats, Floats]:
    """Mean and variance of x_t beta_t given the earlier rows, at each of the last n rows."""
    f = new_filter(X, w, dynamic, sd)
    v, theta = variances(log_var, raw, dynamic)
    rest = y.copy()
    if is_stiff(f, v):  # condition on the current beta, which is a draw from the same posterior
        for j in range(len(v)):
            beta, v[j] = math.sqrt(v[j]) * raw[j], 0.0
            for t in range(len(y)):
                rest[t] -= X[t, j] * beta
    run_filter(f, rest, v, theta)
    return y[-n:] - f.error[-n:], f.spread[-n:].copy()
