"""Forward filtering, backward sampling of beta and every path at once.

The backward pass is the simulation smoother of Durbin and Koopman (2002). It yields the
increments u themselves, so a path is never differenced.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, kernel
from tvpzoo.kernels.kalman import Filter, factor_beta, is_stiff, run_filter, variances
from tvpzoo.kernels.least_squares import draw_from_factor
from tvpzoo.kernels.random import normal, normals
from tvpzoo.kernels.simd import LANES, fma, load, splat, store, total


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
    value, p = coefficients(log_var, raw), len(raw) - len(dynamic)
    out, z = np.empty((len(u), p)), np.zeros(len(dynamic))
    for t in range(len(u)):
        for j in range(p):
            out[t, j] = value[j]
        for k in range(len(dynamic)):
            z[k] += sd[t, k] * u[t, k]
            out[t, np.uint64(dynamic[k])] += value[p + k] * z[k]
    return out


@kernel
def predictor(
    X: Floats, dynamic: Ints, sd: Floats, u: Floats, log_var: Floats, raw: Floats
) -> Floats:
    """x_t beta_t, of shape (T,)."""
    value, (T, p) = coefficients(log_var, raw), X.shape
    out, rate = np.zeros(T), np.zeros(p)
    column = np.full(p, -1)
    for k in range(len(dynamic)):
        column[dynamic[k]], rate[dynamic[k]] = k, value[p + k]
    for start in range(0, T, 64):  # in blocks of dates that stay in the cache
        for j in range(p):
            level, k, s = value[j], column[j], rate[j]
            for t in range(np.uint64(start), np.uint64(min(start + 64, T))):
                if k >= 0:
                    level += s * (sd[t, k] * u[t, k])
                out[t] += X[t, j] * level
            value[j] = level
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
) -> Floats:
    """Draw (beta, u) given theta and the variances: beta into raw[:p], and u as the result."""
    (T, p), d, width = X.shape, len(dynamic), f.X.shape[1]
    v, theta = variances(log_var, raw, dynamic)
    if is_stiff(f, v):  # beta first, and then the paths given it
        draw_from_factor(stream, factor_beta(f, y, v, theta)[0], raw)
        v = np.zeros(p)
    else:
        for j in range(p):
            raw[j] = normal(stream)
    # A draw from the prior, plus the smoothed mean of what it leaves unexplained.
    u = normals(stream, T * d).reshape(T, d)
    gap, noise = predictor(X, dynamic, sd, u, log_var, raw), normals(stream, T)
    for t in range(T):
        gap[t] = y[t] - gap[t] - noise[t] / math.sqrt(f.w[t]) if f.w[t] > 0.0 else 0.0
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
    for t in range(T):
        for k in range(d):
            u[t, k] += value[p + k] * sd[t, k] * gain[t, np.uint64(dynamic[k])]
    for j in range(p):
        raw[j] += math.sqrt(v[j]) * gain[0, j]
    return u
