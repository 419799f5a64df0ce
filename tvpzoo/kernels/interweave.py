"""ASIS (Yu and Meng 2011): redraw theta_j and beta_j given the centred path beta_jt.

The path stays where it is, so no data are needed. Its increments are s sd u, so everything is
computed from u and ratios of scales. See "Interweaving" in docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.gig import log_gig
from tvpzoo.kernels.law import Law, upper_bound
from tvpzoo.kernels.random import log_gamma, normal
from tvpzoo.kernels.records import Stored, Walks, count_roots


@inlined
def redraw_root(stream: Stream, stored: Stored, i: int, squares: float, T: int) -> float:
    """raw^2 ~ GIG((1 - T) / 2, old raw^2 sum(u^2), 1). Returns the old s over the new."""
    old = 2.0 * math.log(abs(stored.raw[i]))
    new = log_gig(stream, 0.5 - 0.5 * T, old + math.log(squares), 0.0)
    ratio = math.exp(0.5 * (old - new))
    stored.raw[i] /= ratio
    return ratio


@inlined
def redraw_rigid(stream: Stream, stored: Stored, i: int, squares: float, T: int, law: Law) -> float:
    """theta ~ IG(c + T / 2, c tau + old theta sum(u^2) / 2). Returns the old s over the new."""
    old = stored.log_var[i]
    log_scale = np.logaddexp(math.log(law.c) + law.log_tau, old + math.log(0.5 * squares))
    new = log_scale - log_gamma(stream, law.c + 0.5 * T)
    if not new < upper_bound(law):
        return 1.0
    stored.log_var[i] = new
    return math.exp(0.5 * (old - new))


@inlined
def redraw_level(stream: Stream, stored: Stored, j: int, i: int, sd: float, u: float) -> float:
    """beta_j given beta_j1, its sum with the first increment s_i sd u. Returns the new u.

    In standard units the sum fixes one direction in their plane, and the one across it is N(0, 1).
    """
    log_var, raw = stored
    angle = math.atan(raw[i] * sd * math.exp(0.5 * (log_var[i] - log_var[j])))
    cosine = math.cos(angle)
    sine = math.sin(angle)
    along = cosine * raw[j] + sine * u
    across = normal(stream)
    raw[j] = cosine * along - sine * across
    return sine * along + cosine * across


@kernel
def interweave(
    stream: Stream, walks: Walks, sd: Floats, u: Floats, stored: Stored, law: Law, rigid: bool
) -> Floats:
    """Update the stored form in place, and return the u (T, d) that keeps every path the same."""
    log_var, raw = stored
    T, d = u.shape
    owner = walks.owner
    m = count_roots(walks)
    p = len(raw) - m
    by_path = np.zeros(d)
    for t in range(T):
        for k in range(d):
            by_path[k] += u[t, k] * u[t, k]
    squares = np.zeros(m)  # an s that several paths share sees the increments of all
    steps = np.zeros(m, np.int64)
    for k in range(d):
        squares[owner[k]] += by_path[k]
        steps[owner[k]] += T
    ratio = np.ones(m)
    for k in range(m):
        i = p + k
        if raw[i] == 0.0 or squares[k] == 0.0 or log_var[i] == -np.inf:
            continue
        if rigid:
            ratio[k] = redraw_rigid(stream, stored, i, squares[k], steps[k], law)
        else:
            ratio[k] = redraw_root(stream, stored, i, squares[k], steps[k])
    for k in range(d):
        by_path[k] = ratio[owner[k]]
    out = np.empty((T, d))
    for t in range(T):
        for k in range(d):
            out[t, k] = u[t, k] * by_path[k]
    is_walk = np.ones(d, np.bool_)  # a stationary path depends on beta_j at every date
    for b in range(len(walks.stationary)):
        is_walk[walks.stationary[b, 0]] = False
    for k in range(d):
        i = p + owner[k]
        j = walks.dynamic[k]
        if is_walk[k] and raw[i] != 0.0 and min(log_var[i], log_var[j]) > -np.inf:
            out[0, k] = redraw_level(stream, stored, j, i, sd[0, k], out[0, k])
    return out
