"""The Kalman filter for beta_t, in O(T p^2): y_t is a scalar, so each date is a rank-one update.

Given theta and the prior variances v of beta, the state starts at N(0, diag(v)) and gains
diag(theta psi_t) at each date, with psi = sd^2. Both beta and the paths are integrated out.
See "The filter" in docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined, kernel
from tvpzoo.kernels.least_squares import (
    STIFF,
    factor_of,
    log_evidence,
    predict_from_factor,
)
from tvpzoo.kernels.records import Problem, Stored, Walks, count_roots
from tvpzoo.kernels.simd import (
    LANES,
    add,
    aligned_zeros,
    broadcast,
    fma,
    load,
    load_first,
    mul,
    padded,
    splat,
    store,
    store_first,
    total,
)
from tvpzoo.kernels.transition import (
    differences,
    first_difference,
    forward,
    is_plain,
    moves_after,
    run_filter_with_transition,
    sources_of,
    step_forward,
)
from tvpzoo.kernels.workspace import Filter, new_filter


@inlined
def _begin(f: Filter, v: Floats, theta: Floats) -> Ints:
    """Set the scratch rows and the first two gains. Returns the coefficients that are included."""
    C = f.scratch
    p = len(v)
    n = 0
    rows = np.empty(p, np.int64)
    width = C.shape[1]
    for b in range(0, p, LANES):
        for i in range(p + 1):
            store(C, i * width + b, splat(0.0))
        start = load_first(v, b, p - b)
        rate = load_first(theta, b, p - b)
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
    """Run the filter on the first len(v) columns, and return log p(y), less terms in 2 pi and w.

    P_t is held as C + diag(D), where D sums the drift so far, so that no date touches single
    entries. Dates go in pairs: one visit to a row of C makes both updates, and multiplies the row
    into the next pair's regressors. The rows of excluded coefficients are zero, and are skipped.
    """
    if not is_plain(f.transition):
        return run_filter_with_transition(f, y, v, theta)
    X = f.X
    psi = f.psi
    w = f.w
    gain = f.gain
    C = f.scratch
    errors = f.error
    spreads = f.spread
    weights = f.weight
    T = len(y)
    p = len(v)
    width = X.shape[1]
    used = padded(len(v))
    mean = p * width
    drift = (p + 1) * width
    rate = (p + 2) * width
    rows = _begin(f, v, theta)
    squares = 0.0
    log_det = 0.0
    det = 1.0
    for t in range(0, T, 2):
        one = t * width
        two = (t + 1) * width
        three = (t + 2) * width
        four = (t + 3) * width
        s1 = s2 = s12 = m1 = m2 = splat(0.0)
        for b in range(0, used, LANES):  # the second gain does not know the first date yet
            x1 = load(X, one + b)
            x2 = load(X, two + b)
            g = load(gain, one + b)
            m = load(C, mean + b)
            s1 = fma(x1, g, s1)
            s12 = fma(x2, g, s12)
            s2 = fma(x2, load(gain, two + b), s2)
            m1 = fma(x1, m, m1)
            m2 = fma(x2, m, m2)
        spread1 = max(total(s1), 0.0)
        cross = total(s12)
        error1 = y[t] - total(m1)
        inflation1 = 1.0 + w[t] * spread1
        weight1 = w[t] / inflation1
        y2, w2 = (y[t + 1], w[t + 1]) if t + 1 < T else (0.0, 0.0)
        slope = cross * weight1
        spread2 = max(total(s2) - slope * cross, 0.0)
        error2 = y2 - total(m2) - slope * error1
        inflation2 = 1.0 + w2 * spread2
        weight2 = w2 / inflation2
        errors[t] = error1
        spreads[t] = spread1
        weights[t] = weight1
        errors[t + 1] = error2
        spreads[t + 1] = spread2
        weights[t + 1] = weight2
        squares += error1 * weight1 * error1 + error2 * weight2 * error2
        before = det
        det = det * inflation1 * inflation2
        if det > 1e200:
            log_det = log_det + math.log(before) + math.log(inflation1)
            det = inflation2
        for b in range(0, used, LANES):
            store(gain, two + b, fma(load(gain, one + b), splat(-slope), load(gain, two + b)))
        for b in range(0, used, LANES):
            k1 = mul(load(gain, one + b), splat(-weight1))
            k2 = mul(load(gain, two + b), splat(-weight2))
            store(C, mean + b, fma(k2, splat(-error2), fma(k1, splat(-error1), load(C, mean + b))))
            D3 = fma(load(C, rate + b), load(psi, three + b), load(C, drift + b))
            D4 = fma(load(C, rate + b), load(psi, four + b), D3)
            store(C, drift + b, D4)
            g3 = mul(D3, load(X, three + b))
            g4 = mul(D4, load(X, four + b))
            for r in range(len(rows)):
                i = rows[r]
                at = i * width + b
                row = fma(
                    k2, broadcast(gain, two + i), fma(k1, broadcast(gain, one + i), load(C, at))
                )
                store(C, at, row)
                g3 = fma(row, broadcast(X, three + i), g3)
                g4 = fma(row, broadcast(X, four + i), g4)
            store(gain, three + b, g3)
            store(gain, four + b, g4)
    return -0.5 * (log_det + math.log(det) + squares)


@kernel
def refilter(f: Filter, y: Floats) -> None:
    """The errors of another response, in O(T p) from the gains of the latest pass."""
    X = f.X
    gain = f.gain
    mean = f.scratch
    errors = f.error
    weights = f.weight
    width = X.shape[1]
    for b in range(0, width, LANES):
        store(mean, b, splat(0.0))
    sources = sources_of(f.transition)
    D = differences(f.transition, sources, width)
    spare = np.empty((1, width))
    date, per_date = 0, f.transition.per_date
    errors[0] = y[0]
    for t in range(len(y) - 1):
        step = splat(errors[t] * weights[t])
        explained = splat(0.0)
        for b in range(0, width, LANES):
            m = fma(load(gain, t * width + b), step, load(mean, b))
            store(mean, b, m)
            explained = fma(load(X, (t + 1) * width + b), m, explained)
        if len(sources) and t + 1 == (date + 1) * per_date:
            step_forward(sources, D, first_difference(D, len(sources), date), mean, 0, spare)
            date += 1
            explained = splat(0.0)
            for b in range(0, width, LANES):
                explained = fma(load(X, (t + 1) * width + b), load(mean, b), explained)
        errors[t + 1] = y[t + 1] - total(explained)


@kernel
def is_stiff(f: Filter, v: Floats) -> bool:
    """Say whether some prior variance is too wide to start the filter from."""
    widest = 0.0
    for j in range(len(v)):
        widest = max(widest, v[j] * f.information[j])
    return widest > STIFF


@kernel
def regressor_errors(f: Filter, T: int, v: Floats) -> Floats:
    """The prediction errors, (T, p), that the latest pass gives each regressor times sqrt(v)."""
    p = len(v)
    slope = f.transition.slope
    per_date = f.transition.per_date
    states = f.transition.states
    X, gain = f.X, f.gain
    width = padded(p)
    means = aligned_zeros(states, p)  # a column for each regressor
    root = np.sqrt(v)
    errors = np.empty((T, p))
    for t in range(T):
        now = t * X.shape[1]
        for j in range(p):
            errors[t, j] = X[t, j] * (t // per_date + 1) if j == slope else X[t, j]
        for b in range(0, p, LANES):
            explained = splat(0.0)
            for i in range(states):
                explained = fma(broadcast(X, now + i), load(means, i * width + b), explained)
            error = fma(explained, splat(-1.0), load_first(errors, t * p + b, p - b))
            step = mul(error, splat(f.weight[t]))
            for i in range(states):
                at = i * width + b
                store(means, at, fma(broadcast(gain, now + i), step, load(means, at)))
            store_first(errors, t * p + b, p - b, mul(error, load_first(root, b, p - b)))
        if moves_after(f.transition, t):
            forward(f.transition, t, means, p, 1, width)
    return errors


@kernel
def factor_beta(f: Filter, y: Floats, v: Floats, theta: Floats) -> tuple[Floats, float]:
    """The regression for beta / sqrt(v) with the paths integrated out, and log p(y).

    The filter runs with beta = 0, and its gains whiten each regressor as they do y (de Jong 1991).
    """
    p = len(v)
    run_filter(f, y, np.zeros(p), theta)
    errors = regressor_errors(f, len(y), v)
    rows = np.empty((len(y), p + 1))
    for t in range(len(y)):
        scale = math.sqrt(f.weight[t])
        for j in range(p):
            rows[t, j] = scale * errors[t, j]
        rows[t, p] = scale * f.error[t]
    R = factor_of(rows)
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
    """Return the log likelihood, by a way that is faster where most coefficients are excluded.

    The included columns are packed to the left of a copy of f. `held` says which are there now.
    """
    if is_stiff(f, v) or not is_plain(f.transition):
        return log_likelihood(f, y, v, theta)
    X = f.X
    psi = f.psi
    packed_X = packed.X
    packed_psi = packed.psi
    kept_v = np.zeros(len(v))
    kept_theta = np.zeros(len(v))
    n = 0
    for j in range(len(v)):
        if v[j] > 0.0 or theta[j] > 0.0:
            if held[n] != j:
                old = np.uint64(j)
                new = np.uint64(n)
                for t in range(np.uint64(len(y))):
                    packed_X[t, new] = X[t, old]
                    packed_psi[t, new] = psi[t, old]
            kept_v[n] = v[j]
            kept_theta[n] = theta[j]
            held[n] = j
            n += 1
    return run_filter(packed, y, kept_v[:n], kept_theta[:n])


@kernel
def variances(stored: Stored, walks: Walks) -> tuple[Floats, Floats]:
    """v, the prior variance of beta, and theta = s^2. Each has length p."""
    log_var, raw = stored
    p = len(raw) - count_roots(walks)
    v = np.empty(p)
    theta = np.zeros(p)
    for j in range(p):
        v[j] = math.exp(log_var[j])
    for k in range(len(walks.dynamic)):
        i = p + walks.owner[k]
        theta[walks.dynamic[k]] = math.exp(log_var[i]) * raw[i] ** 2
    return v, theta


@kernel
def predict_last(problem: Problem, stored: Stored, n: int) -> tuple[Floats, Floats, float]:
    """Mean (n,) and covariance (n, n) of x_t beta_t given the earlier rows, at the last n rows.

    Those rows are one date, and must have w = 0. Also returns the earlier rows' log likelihood.
    """
    y = problem.y
    T = len(y)
    f = new_filter(problem)
    v, theta = variances(stored, problem.walks)
    if is_stiff(f, v):  # the filter has beta = 0, and the regression adds beta's part
        R, value = factor_beta(f, y, v, theta)
        mean, covariance = predict_from_factor(R, regressor_errors(f, T, v)[T - n :])
    else:
        value = run_filter(f, y, v, theta)
        mean, covariance = np.zeros(n), np.zeros((n, n))
    for precision in problem.w:
        if precision > 0.0:
            value += 0.5 * math.log(precision)
    for a in range(n):
        row = T - n + a
        mean[a] += y[row] - f.error[row]
        covariance[a, a] += f.spread[row]
        for b in range(n):
            if b == a:
                continue
            for j in range(f.transition.states):
                covariance[a, b] += f.X[row, j] * f.gain[T - n + b, j]
    return mean, covariance, value
