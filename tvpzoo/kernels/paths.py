"""Forward filtering, backward sampling of beta and every path at once.

The backward pass is the simulation smoother of Durbin and Koopman (2002). It yields the
increments u themselves, so a path is never differenced.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, kernel
from tvpzoo.kernels.kalman import Filter, factor_beta, is_stiff, refilter, run_filter, variances
from tvpzoo.kernels.least_squares import draw_from_factor
from tvpzoo.kernels.random import normal, normals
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


@kernel
def coefficients(log_var: Floats, raw: Floats) -> Floats:
    """(beta, s) in their own units."""
    out = np.empty(len(raw))
    for j in range(len(raw)):
        out[j] = math.exp(0.5 * log_var[j]) * raw[j]
    return out


@kernel
def build_paths(dynamic: Ints, sd: Floats, u: Floats, log_var: Floats, raw: Floats) -> Floats:
    """beta_t, of shape (T, p)."""
    value, T, p = coefficients(log_var, raw), len(u), len(raw) - len(dynamic)
    s = widen(value[p:].reshape(1, len(dynamic)), dynamic, p)
    scale, step, out = widen(sd, dynamic, p), widen(u, dynamic, p), np.empty((T, p))
    for b in range(0, p, LANES):
        beta, root, z = load_first(value, b, p - b), load_first(s, b, p - b), splat(0.0)
        for at in range(b, T * p, p):
            z = fma(load_first(scale, at, p - b), load_first(step, at, p - b), z)
            store_first(out, at, p - b, fma(root, z, beta))
    return out


@kernel
def predictor(
    X: Floats, dynamic: Ints, sd: Floats, u: Floats, log_var: Floats, raw: Floats
) -> Floats:
    """x_t beta_t, of shape (T,)."""
    value, (T, p) = coefficients(log_var, raw), X.shape
    s = widen(value[p:].reshape(1, len(dynamic)), dynamic, p)
    scale, step, out = widen(sd, dynamic, p), widen(u, dynamic, p), np.zeros(T)
    for b in range(0, p, LANES):
        beta, root, z = load_first(value, b, p - b), load_first(s, b, p - b), splat(0.0)
        for t in range(T):
            at = t * p + b
            z = fma(load_first(scale, at, p - b), load_first(step, at, p - b), z)
            out[t] += total(mul(load_first(X, at, p - b), fma(root, z, beta)))
    return out


@kernel
def draw_paths(
    stream: Stream,
    f: Filter,
    X: Floats,
    y: Floats,
    dynamic: Ints,
    sd: Floats,
    log_var: Floats,
    raw: Floats,
    filtered: bool,
) -> Floats:
    """Draw (beta, u) given theta and the variances: beta into raw[:p], and u as the result.

    `filtered` says that f holds `log_likelihood`'s pass at these very variances.
    """
    (T, p), d, width = X.shape, len(dynamic), f.X.shape[1]
    v, theta = variances(log_var, raw, dynamic)
    if is_stiff(f, v):  # beta first, and then the paths given it
        draw_from_factor(stream, factor_beta(f, y, v, theta)[0], raw)
        v, filtered = np.zeros(p), True
    else:
        for j in range(p):
            raw[j] = normal(stream)
    # A draw from the prior, plus the smoothed mean of what it leaves unexplained.
    u = normals(stream, T * d).reshape(T, d)
    gap, noise = predictor(X, dynamic, sd, u, log_var, raw), normals(stream, T)
    for t in range(T):
        gap[t] = y[t] - gap[t] - noise[t] / math.sqrt(f.w[t]) if f.w[t] > 0.0 else 0.0
    if filtered:
        refilter(f, gap)
    else:
        run_filter(f, gap, v, theta)
    wide, gain, error, weight = f.X, f.gain, f.error, f.weight
    for t in range(T - 1, -1, -1):  # r_t takes the place of the gain
        now, then = t * width, (t + 1) * width
        explained = splat(0.0)
        for b in range(0, width, LANES):
            if t == T - 1:
                store(gain, then + b, splat(0.0))
            explained = fma(load(gain, now + b), load(gain, then + b), explained)
        surprise = splat((error[t] - total(explained)) * weight[t])
        for b in range(0, width, LANES):
            store(gain, now + b, fma(surprise, load(wide, now + b), load(gain, then + b)))
    value = coefficients(log_var, raw)
    if d < p:  # bring the dynamic columns of r to the front, but keep the first row for beta
        first = gain[0].copy()
        for t in range(T):
            for k in range(d):
                gain[t, k] = gain[t, dynamic[k]]
    else:
        first = gain[0]
    for b in range(0, d, LANES):
        root = load_first(value, p + b, d - b)
        for t in range(T):
            at = t * d + b
            pull = mul(mul(root, load_first(sd, at, d - b)), load(gain, t * width + b))
            store_first(u, at, d - b, add(pull, load_first(u, at, d - b)))
    for j in range(p):
        raw[j] += math.sqrt(v[j]) * first[j]
    return u
