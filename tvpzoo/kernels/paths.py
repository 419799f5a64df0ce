"""Forward filtering, backward sampling of beta and every path at once.

The backward pass is the simulation smoother of Durbin and Koopman (2002). It yields the
increments u themselves, so a path is never differenced. See "The paths" in docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.kalman import factor_beta, is_stiff, refilter, run_filter, variances
from tvpzoo.kernels.least_squares import draw_from_factor
from tvpzoo.kernels.random import normal, normals
from tvpzoo.kernels.records import NO_TREND, Problem, Stored, Walks, count_roots
from tvpzoo.kernels.simd import (
    LANES,
    add,
    fma,
    load,
    load_first,
    mul,
    splat,
    store,
    store_first,
    total,
    widen,
)
from tvpzoo.kernels.stationary import as_random_walks
from tvpzoo.kernels.transition import backward, is_plain, lag_of_mean, lane_of_beta, moves_after
from tvpzoo.kernels.workspace import Filter


@kernel
def coefficients(stored: Stored) -> Floats:
    """The values themselves, exp(log_var / 2) raw."""
    log_var, raw = stored
    out = np.empty(len(raw))
    for j in range(len(raw)):
        out[j] = math.exp(0.5 * log_var[j]) * raw[j]
    return out


@inlined
def roots_by_column(value: Floats, walks: Walks, p: int) -> Floats:
    """The s of each coefficient, (p,), from the values of (beta, s). Zero where there is no path."""
    s = np.zeros(p)
    for k in range(len(walks.dynamic)):
        s[walks.dynamic[k]] = value[p + walks.owner[k]]
    return s


@kernel
def build_paths(walks: Walks, sd: Floats, u: Floats, stored: Stored) -> Floats:
    """beta_t, of shape (T, p). For a trend it is the slope."""
    sd, u = as_random_walks(walks, sd, u)
    value = coefficients(stored)
    T = len(u)
    p = len(value) - count_roots(walks)
    s = roots_by_column(value, walks, p)
    scale = widen(sd, walks.dynamic, p)
    step = widen(u, walks.dynamic, p)
    out = np.empty((T, p))
    for b in range(0, p, LANES):
        beta = load_first(value, b, p - b)
        root = load_first(s, b, p - b)
        z = splat(0.0)
        for at in range(b, T * p, p):
            z = fma(load_first(scale, at, p - b), load_first(step, at, p - b), z)
            store_first(out, at, p - b, fma(root, z, beta))
    return out


@kernel
def predictor(X: Floats, walks: Walks, sd: Floats, u: Floats, stored: Stored) -> Floats:
    """x_t beta_t, for each row of X."""
    sd, u = as_random_walks(walks, sd, u)
    value = coefficients(stored)
    n, p = X.shape
    per_date = n // len(u)
    s = roots_by_column(value, walks, p)
    scale = widen(sd, walks.dynamic, p)
    step = widen(u, walks.dynamic, p)
    out = np.zeros(n)
    for b in range(0, p, LANES):
        beta = load_first(value, b, p - b)
        root = load_first(s, b, p - b)
        z = splat(0.0)
        for date in range(len(u)):
            at = date * p + b
            z = fma(load_first(scale, at, p - b), load_first(step, at, p - b), z)
            for t in range(date * per_date, (date + 1) * per_date):
                out[t] += total(mul(load_first(X, t * p + b, p - b), fma(root, z, beta)))
    if walks.trend != NO_TREND:
        j = walks.dynamic[walks.trend]
        lag = lag_of_mean(sd, u, walks.trend)
        for t in range(n):
            out[t] += X[t, j] * s[j] * lag[t // per_date]
    return out


@inlined
def _smooth(f: Filter, T: int) -> None:
    """The smoother's r_(t-1) = r_t + x_t (error_t - gain_t r_t) weight_t, in place of each gain."""
    X = f.X
    gain = f.gain
    error = f.error
    weight = f.weight
    width = f.X.shape[1]
    for t in range(T - 1, -1, -1):
        now = t * width
        then = (t + 1) * width
        explained = splat(0.0)
        for b in range(0, width, LANES):
            if t == T - 1:
                store(gain, then + b, splat(0.0))
            explained = fma(load(gain, now + b), load(gain, then + b), explained)
        surprise = splat((error[t] - total(explained)) * weight[t])
        for b in range(0, width, LANES):
            store(gain, now + b, fma(surprise, load(X, now + b), load(gain, then + b)))


@kernel
def _smooth_with_transition(f: Filter, T: int) -> None:
    """Run `_smooth` with each r_t multiplied by F' first."""
    X = f.X
    gain = f.gain
    r = f.scratch
    width = X.shape[1]
    for b in range(0, width, LANES):
        store(r, b, splat(0.0))
    for t in range(T - 1, -1, -1):
        if moves_after(f.transition, t):
            backward(f.transition, t, r, 1, 0, 1)
        explained = splat(0.0)
        for b in range(0, width, LANES):
            explained = fma(load(gain, t * width + b), load(r, b), explained)
        surprise = splat((f.error[t] - total(explained)) * f.weight[t])
        for b in range(0, width, LANES):
            store(r, b, fma(surprise, load(X, t * width + b), load(r, b)))
            store(gain, t * width + b, load(r, b))


@kernel
def draw_paths(
    stream: Stream, f: Filter, problem: Problem, stored: Stored, filtered: bool | np.bool_
) -> Floats:
    """Draw from p(beta, u | y, theta, v): beta into stored.raw[:p], and u (T, d) as the result.

    `filtered` says that f holds `log_likelihood`'s pass at these very variances.
    """
    X, y, _, walks, sd = problem
    n, p = X.shape
    T, d = sd.shape
    per_date = n // T
    raw = stored.raw
    width = f.X.shape[1]
    v, theta = variances(stored, walks)
    if is_stiff(f, v):  # beta first, and then the paths given it
        draw_from_factor(stream, factor_beta(f, y, v, theta)[0], raw)
        v = np.zeros(p)
        filtered = True
    else:
        for j in range(p):
            raw[j] = normal(stream)
    # A draw from the prior, plus the smoothed mean of what it leaves unexplained.
    u = normals(stream, T * d).reshape(T, d)
    gap = predictor(X, walks, sd, u, stored)
    noise = normals(stream, n)
    for t in range(n):
        gap[t] = y[t] - gap[t] - noise[t] / math.sqrt(f.w[t]) if f.w[t] > 0.0 else 0.0
    if filtered:
        refilter(f, gap)
    else:
        run_filter(f, gap, v, theta)
    if is_plain(f.transition):
        _smooth(f, n)
    else:
        _smooth_with_transition(f, n)
    r = f.gain
    value = coefficients(stored)
    s = np.empty(d)
    for k in range(d):
        s[k] = value[p + walks.owner[k]]
    for j in range(p):
        raw[j] += math.sqrt(v[j]) * r[0, lane_of_beta(f.transition, j)]
    if d < p:  # bring the dynamic columns to the front
        for t in range(0, n, per_date):
            for k in range(d):
                r[t, k] = r[t, walks.dynamic[k]]
    for b in range(0, d, LANES):  # u_t gains s sd_t r_t, at the first row of each date
        root = load_first(s, b, d - b)
        for t in range(T):
            at = t * d + b
            pull = mul(mul(root, load_first(sd, at, d - b)), load(r, t * per_date * width + b))
            store_first(u, at, d - b, add(pull, load_first(u, at, d - b)))
    return u
