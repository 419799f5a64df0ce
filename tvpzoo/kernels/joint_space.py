"""The arithmetic of `state/stacked_terms.py` and `state/joint_space.py`, whose docstrings have the method.

There are n levels, of which the first k are the user's; d paths of T dates, with m slow movements each;
and one raw s for each path or season. Each function that goes forward has a partner that carries a
gradient back through it.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined, kernel


class Motion(NamedTuple):
    """How the levels and the increments e make the paths: z_t = sum_i weights_ti z_(t-1-i) + sd_t e_t."""

    mean: Floats  # (n - k,), the prior mean of each beta
    dynamic: Ints  # (d,), the coefficient of each path
    weights: Floats  # (d, T, lags)
    sd: Floats  # (d, T)
    among_smooth: Ints  # (k,), the place of each of the user's levels in the host's gradient


class Chart(NamedTuple):
    """The change from the coordinates x = (q, roots, v, r) to the levels, s and u."""

    origin: Floats  # (n,), the raw levels at q = 0 and a = 0
    R: Floats  # (n, n)
    K: Floats  # (n, d m)
    level_sd: Floats  # (n,)
    is_normal: Floats  # (n,)
    root_origin: Floats  # the raw s at roots = 0
    root_unit: Floats
    root_sd: Floats
    owner: Ints  # (d,)
    h: Floats  # (d, m)
    bases: Floats  # (d, m, T), orthonormal for each path


class Unfolded(NamedTuple):
    """The values at some coordinates."""

    raw_levels: Floats
    raw_roots: Floats
    u: Floats  # (d, T)
    w: Floats  # (d, m)
    levels: Floats
    e: Floats  # (d, T)


@inlined
def _dot(a: Floats, b: Floats) -> float:
    """Return the inner product, as four running sums that do not wait for each other."""
    first = second = third = fourth = 0.0
    whole = len(a) - len(a) % 4
    for i in range(0, whole, 4):
        first += a[i] * b[i]
        second += a[i + 1] * b[i + 1]
        third += a[i + 2] * b[i + 2]
        fourth += a[i + 3] * b[i + 3]
    for i in range(whole, len(a)):
        first += a[i] * b[i]
    return (first + second) + (third + fourth)


@inlined
def _add(target: Floats, by: float, values: Floats) -> None:
    for i in range(len(target)):
        target[i] += by * values[i]


@kernel
def fill_paths(motion: Motion, levels: Floats, e: Floats, users: Floats, paths: Floats) -> None:
    """Write the user's levels, and every coefficient at every date, into the host's arguments."""
    k = len(users)
    d, T, lags = motion.weights.shape
    for i in range(k):
        users[i] = levels[i]
    for j in range(len(paths)):
        for t in range(T):
            paths[j, t] = motion.mean[j] + levels[k + j]
    z = np.zeros(lags + T)
    for path in range(d):
        for t in range(T):
            value = motion.sd[path, t] * e[path, t]
            for i in range(lags):
                value += motion.weights[path, t, i] * z[lags + t - 1 - i]
            z[lags + t] = value
            paths[motion.dynamic[path], t] += value


@kernel
def back_from_paths(motion: Motion, in_smooth: Floats, in_paths: Floats) -> tuple[Floats, Floats]:
    """Return the gradient in the levels and in e, from the host's in its variables and in the paths."""
    k = len(motion.among_smooth)
    d, T, lags = motion.weights.shape
    in_levels = np.zeros(k + len(in_paths))
    for i in range(k):
        in_levels[i] = in_smooth[motion.among_smooth[i]]
    for j in range(len(in_paths)):
        for t in range(T):
            in_levels[k + j] += in_paths[j, t]
    in_e = np.empty((d, T))
    for path in range(d):
        from_later = np.zeros(lags + T)
        for t in range(T - 1, -1, -1):
            in_z = in_paths[motion.dynamic[path], t] + from_later[lags + t]
            for i in range(lags):
                from_later[lags + t - 1 - i] += motion.weights[path, t, i] * in_z
            in_e[path, t] = motion.sd[path, t] * in_z
    return in_levels, in_e


@kernel
def unfold(chart: Chart, x: Floats) -> Unfolded:
    """Return the values at the coordinates x."""
    n = len(chart.origin)
    d, m, T = chart.bases.shape
    first_v = n + len(chart.root_sd)
    first_r = first_v + d * m
    raw_roots = np.empty(len(chart.root_sd))
    for i in range(len(raw_roots)):
        raw_roots[i] = chart.root_origin[i] + chart.root_unit[i] * x[n + i]
    u, e, w, a = np.empty((d, T)), np.empty((d, T)), np.empty((d, m)), np.empty(d * m)
    for path in range(d):
        s = chart.root_sd[chart.owner[path]] * raw_roots[chart.owner[path]]
        for t in range(T):
            u[path, t] = x[first_r + path * T + t]
        for i in range(m):
            w[path, i] = x[first_v + path * m + i] / math.sqrt(1.0 + s * s * chart.h[path, i])
            a[path * m + i] = s * w[path, i]
            _add(u[path], w[path, i], chart.bases[path, i])
        for t in range(T):
            e[path, t] = s * u[path, t]
    raw_levels, levels = np.empty(n), np.empty(n)
    for i in range(n):
        raw_levels[i] = chart.origin[i] + _dot(chart.R[i], x[:n]) - _dot(chart.K[i], a)
        levels[i] = chart.level_sd[i] * raw_levels[i]
    return Unfolded(raw_levels, raw_roots, u, w, levels, e)


@kernel
def fold(chart: Chart, at: Unfolded, in_levels: Floats, in_e: Floats) -> tuple[float, Floats]:
    """Return the log of the priors times the Jacobian, and the whole gradient in the coordinates.

    `in_levels` and `in_e` are the gradient of the host's log density.
    """
    n = len(chart.origin)
    d, m, T = chart.bases.shape
    first_v = n + len(chart.root_sd)
    first_r = first_v + d * m
    gradient = np.zeros(first_r + d * T)
    in_a = np.zeros(d * m)
    squares = log_jacobian = 0.0
    for i in range(n):
        normal = chart.is_normal[i] * at.raw_levels[i]
        squares += normal * normal
        in_raw = chart.level_sd[i] * in_levels[i] - normal
        _add(gradient[:n], in_raw, chart.R[i])
        _add(in_a, -in_raw, chart.K[i])
    for path in range(d):
        root = chart.owner[path]
        s = chart.root_sd[root] * at.raw_roots[root]
        squares += _dot(at.u[path], at.u[path])
        in_s = _dot(in_e[path], at.u[path])
        in_u = gradient[first_r + path * T : first_r + (path + 1) * T]
        _add(in_u, s, in_e[path])
        _add(in_u, -1.0, at.u[path])
        for i in range(m):
            along = _dot(in_u, chart.bases[path, i])
            _add(in_u, -along, chart.bases[path, i])  # what is left is the gradient in r
            in_w = along + s * in_a[path * m + i]
            widening = 1.0 + s * s * chart.h[path, i]
            log_jacobian -= 0.5 * math.log(widening)
            gradient[first_v + path * m + i] = in_w / math.sqrt(widening)
            in_s += in_a[path * m + i] * at.w[path, i]
            in_s -= (in_w * at.w[path, i] + 1.0) * s * chart.h[path, i] / widening
        gradient[n + root] += chart.root_unit[root] * chart.root_sd[root] * in_s
    for root in range(len(chart.root_sd)):
        squares += at.raw_roots[root] ** 2
        gradient[n + root] -= chart.root_unit[root] * at.raw_roots[root]
    return log_jacobian - 0.5 * squares, gradient
