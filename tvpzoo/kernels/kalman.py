"""The Kalman filter for beta_t, in O(T p^2): y_t is a scalar, so each date is a rank-one update.

Given theta and the prior variances v of beta, the state starts at N(0, diag(v)) and gains
diag(theta psi_t) at each date, with psi = sd^2. Both beta and the paths are integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined, kernel
from tvpzoo.kernels.least_squares import STIFF, absorb_row, log_evidence, prior_factor
from tvpzoo.kernels.simd import (
    LANES,
    add,
    aligned_empty,
    broadcast,
    fma,
    load,
    load_first,
    mul,
    padded,
    splat,
    store,
    total,
    widen,
)

_SPARE = 3


class Filter(NamedTuple):
    """Padded inputs, and what the latest pass left. All but `w` have spare last dates."""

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
    rows, scale = T + _SPARE, widen(sd, dynamic, p)
    memory = aligned_empty(3 * rows + p + 4, p)
    wide, psi, gain = memory[:rows], memory[rows : 2 * rows], memory[2 * rows : 3 * rows]
    width, information = memory.shape[1], memory[3 * rows]
    for b in range(0, width, LANES):
        squares = splat(0.0)
        for t in range(T):
            x, root = load_first(X, t * p + b, p - b), load_first(scale, t * p + b, p - b)
            store(wide, t * width + b, x)
            store(psi, t * width + b, mul(root, root))
            squares = fma(mul(x, x), splat(w[t]), squares)
        for t in range(T, rows):
            store(wide, t * width + b, splat(0.0))
            store(psi, t * width + b, splat(0.0))
        store(information, b, squares)
    by_date = np.empty((3, rows))
    return Filter(
        wide, psi, w, information, gain, by_date[0], by_date[1], by_date[2], memory[3 * rows + 1 :]
    )


@kernel
def twin(f: Filter) -> Filter:
    """The same inputs with other outputs, so that a rejected proposal leaves a pass as it was."""
    gain, by_date = aligned_empty(len(f.X), f.X.shape[1]), np.empty((3, len(f.X)))
    return Filter(
        f.X, f.psi, f.w, f.information, gain, by_date[0], by_date[1], by_date[2], f.scratch
    )


@inlined
def _begin(f: Filter, v: Floats, theta: Floats) -> Ints:
    """Set the scratch rows and the first two gains. Returns the coefficients that are included."""
    C, p, n = f.scratch, len(v), 0
    rows, width = np.empty(p, np.int64), C.shape[1]
    for b in range(0, p, LANES):
        for i in range(p + 1):
            store(C, i * width + b, splat(0.0))
        start, rate = load_first(v, b, p - b), load_first(theta, b, p - b)
        D1 = mul(rate, load(f.psi, b))
        D2 = fma(rate, load(f.psi, width + b), D1)
        store(C, (p + 1) * width + b, D2)
        store(C, (p + 2) * width + b, rate)
        store(f.gain, b, mul(add(start, D1), load(f.X, b)))
        store(f.gain, width + b, mul(add(start, D2), load(f.X, width + b)))
    for j in range(p):
        C[j, j] = v[j]
        if v[j] > 0.0 or theta[j] > 0.0:
            rows[n] = j
            n += 1
    return rows[:n]


@kernel
def run_filter(f: Filter, y: Floats, v: Floats, theta: Floats) -> float:
    """One forward pass on the first len(v) columns. Returns log p(y), less terms in 2 pi and w.

    P_t is held as C + diag(D), where D sums the drift so far, so that no date touches single
    entries. Dates go in pairs: one visit to a row of C makes both updates, and multiplies the row
    into the next pair's regressors. The rows of excluded coefficients are zero, and are skipped.
    """
    X, psi, w, gain, C = f.X, f.psi, f.w, f.gain, f.scratch
    errors, spreads, weights = f.error, f.spread, f.weight
    T, p, width, used = len(y), len(v), X.shape[1], padded(len(v))
    mean, drift, rate = p * width, (p + 1) * width, (p + 2) * width
    rows = _begin(f, v, theta)
    squares, log_det, det = 0.0, 0.0, 1.0
    for t in range(0, T, 2):
        one, two, three, four = t * width, (t + 1) * width, (t + 2) * width, (t + 3) * width
        s1 = s2 = s12 = m1 = m2 = splat(0.0)
        for b in range(0, used, LANES):  # the second gain does not know the first date yet
            x1, x2, g, m = (
                load(X, one + b),
                load(X, two + b),
                load(gain, one + b),
                load(C, mean + b),
            )
            s1, s12, s2 = fma(x1, g, s1), fma(x2, g, s12), fma(x2, load(gain, two + b), s2)
            m1, m2 = fma(x1, m, m1), fma(x2, m, m2)
        spread1, cross, error1 = max(total(s1), 0.0), total(s12), y[t] - total(m1)
        inflation1 = 1.0 + w[t] * spread1
        weight1 = w[t] / inflation1
        y2, w2 = (y[t + 1], w[t + 1]) if t + 1 < T else (0.0, 0.0)
        slope = cross * weight1
        spread2, error2 = max(total(s2) - slope * cross, 0.0), y2 - total(m2) - slope * error1
        inflation2 = 1.0 + w2 * spread2
        weight2 = w2 / inflation2
        errors[t], spreads[t], weights[t] = error1, spread1, weight1
        errors[t + 1], spreads[t + 1], weights[t + 1] = error2, spread2, weight2
        squares += error1 * weight1 * error1 + error2 * weight2 * error2
        before, det = det, det * inflation1 * inflation2
        if det > 1e200:
            log_det, det = log_det + math.log(before) + math.log(inflation1), inflation2
        for b in range(0, used, LANES):
            store(gain, two + b, fma(load(gain, one + b), splat(-slope), load(gain, two + b)))
        for b in range(0, used, LANES):
            k1 = mul(load(gain, one + b), splat(-weight1))
            k2 = mul(load(gain, two + b), splat(-weight2))
            store(C, mean + b, fma(k2, splat(-error2), fma(k1, splat(-error1), load(C, mean + b))))
            D3 = fma(load(C, rate + b), load(psi, three + b), load(C, drift + b))
            D4 = fma(load(C, rate + b), load(psi, four + b), D3)
            store(C, drift + b, D4)
            g3, g4 = mul(D3, load(X, three + b)), mul(D4, load(X, four + b))
            for r in range(len(rows)):
                i = rows[r]
                at = i * width + b
                row = fma(
                    k2, broadcast(gain, two + i), fma(k1, broadcast(gain, one + i), load(C, at))
                )
                store(C, at, row)
                g3, g4 = fma(row, broadcast(X, three + i), g3), fma(row, broadcast(X, four + i), g4)
            store(gain, three + b, g3)
            store(gain, four + b, g4)
    return -0.5 * (log_det + math.log(det) + squares)


@kernel
def refilter(f: Filter, y: Floats) -> None:
    """The errors of another response, in O(T p) from the gains of the latest pass."""
    X, gain, mean, errors, weights = f.X, f.gain, f.scratch, f.error, f.weight
    width = X.shape[1]
    for b in range(0, width, LANES):
        store(mean, b, splat(0.0))
    errors[0] = y[0]
    for t in range(len(y) - 1):
        step, explained = splat(errors[t] * weights[t]), splat(0.0)
        for b in range(0, width, LANES):
            m = fma(load(gain, t * width + b), step, load(mean, b))
            store(mean, b, m)
            explained = fma(load(X, (t + 1) * width + b), m, explained)
        errors[t + 1] = y[t + 1] - total(explained)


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
def sparse_log_likelihood(
    f: Filter, packed: Filter, held: Ints, y: Floats, v: Floats, theta: Floats
) -> float:
    """The same, and faster where most coefficients are excluded.

    The included columns are packed to the left of a copy of f. `held` says which are there now.
    """
    if is_stiff(f, v):
        return factor_beta(f, y, v, theta)[1]
    X, psi, packed_X, packed_psi = f.X, f.psi, packed.X, packed.psi
    kept, n = np.zeros((2, len(v))), 0
    for j in range(len(v)):
        if v[j] > 0.0 or theta[j] > 0.0:
            if held[n] != j:
                old, new = np.uint64(j), np.uint64(n)
                for t in range(np.uint64(len(y))):
                    packed_X[t, new], packed_psi[t, new] = X[t, old], psi[t, old]
            kept[0, n], kept[1, n], held[n] = v[j], theta[j], j
            n += 1
    return run_filter(packed, y, kept[0, :n], kept[1, :n])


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
    T = len(y)
    return y[T - n :] - f.error[T - n : T], f.spread[T - n : T].copy()
