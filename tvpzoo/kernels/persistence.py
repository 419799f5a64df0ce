"""Metropolis moves on the partial autocorrelations of the stationary paths.

Each is r = low + (1 - low) v with v ~ Beta(alpha, beta), and the moves are random walks on logit v.
See "Stationary paths" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.kalman import log_likelihood, variances
from tvpzoo.kernels.law import Law, softplus
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import accept, integer, normal, uniform
from tvpzoo.kernels.records import Problem, Stored, Tally, Walks, count
from tvpzoo.kernels.rescale import rescale
from tvpzoo.kernels.stationary import as_random_walks, gains, predictors
from tvpzoo.kernels.workspace import new_filter

_WIDEST_LOGIT = 25.0  # beyond it, r would round to one


class PartialPrior(NamedTuple):
    """The prior of each partial autocorrelation. All three are (n,)."""

    low: Floats
    alpha: Floats
    beta: Floats


@kernel
def partials(logit: Floats, prior: PartialPrior) -> Floats:
    """Return the partial autocorrelations that the unconstrained values stand for."""
    out = np.empty(len(logit))
    for i in range(len(logit)):
        out[i] = prior.low[i] + (1.0 - prior.low[i]) / (1.0 + math.exp(-logit[i]))
    return out


@kernel
def propose_logit(stream: Stream, logit: Floats, i: int, prior: PartialPrior) -> float:
    """Move one entry in place, by a short or a long step. Returns the log of the prior's ratio."""
    old = logit[i]
    new = old + 2.0 * math.exp(-2.5 * uniform(stream)) * normal(stream)
    if abs(new) > _WIDEST_LOGIT:
        return -np.inf
    logit[i] = new
    lower = prior.alpha[i] * (softplus(-old) - softplus(-new))
    return lower + prior.beta[i] * (softplus(old) - softplus(new))


@inlined
def _at(walks: Walks, partial: Floats) -> Walks:
    return Walks(walks.dynamic, walks.owner, walks.trend, walks.stationary, partial)


@inlined
def _path_of(walks: Walks, i: int) -> int:
    """Return the path that the partial autocorrelation number i belongs to."""
    b = 0
    while i >= walks.stationary[b, 1]:
        i -= walks.stationary[b, 1]
        b += 1
    return walks.stationary[b, 0]


@kernel
def move_persistence_and_paths(
    stream: Stream,
    problem: Problem,
    stored: Stored,
    logit: Floats,
    prior: PartialPrior,
    law: Law,
    rigid: bool,
    rescales: bool,
    tally: Tally,
) -> Floats:
    """Move `logit` in place with beta and the paths integrated out. Then draw beta, and u as the result.

    Near a unit root the data know the size s g of the innovations, and not s. So if it `rescales`,
    every other move changes s too, and keeps that product.
    """
    X, y, w, walks, sd = problem
    T = len(sd)
    p = X.shape[1]
    g = gains(walks, T)
    plain_sd = sd / g
    v, theta = variances(stored, walks)
    f = new_filter(problem)
    current = log_likelihood(f, y, v, theta)
    for _ in range(min(len(logit) + 1, 4)):
        i = integer(stream, len(logit))
        k = _path_of(walks, i)
        root = p + walks.owner[k]
        saved = (logit[i], stored.log_var[root], stored.raw[root])
        log_ratio = propose_logit(stream, logit, i, prior)
        moved = _at(walks, partials(logit, prior))
        new_g = gains(moved, T)
        if rescales and stored.log_var[root] > -np.inf and uniform(stream) < 0.5:
            by = 2.0 * math.log(g[T - 1, k] / new_g[T - 1, k])
            log_ratio += rescale(stored, root, by, law, rigid)
        proposal = Problem(X, y, w, moved, plain_sd * new_g)
        new_f = new_filter(proposal)
        v, theta = variances(stored, walks)
        proposed = log_likelihood(new_f, y, v, theta) if log_ratio > -np.inf else -np.inf
        taken = accept(stream, log_ratio + proposed - current)
        count(tally, 0, taken)
        if taken:
            problem, f, g, current = proposal, new_f, new_g, proposed
        else:
            logit[i], stored.log_var[root], stored.raw[root] = saved
    return draw_paths(stream, f, problem, stored, np.bool_(True))


@kernel
def _standardise(z: Floats, partial: Floats, plain_sd: Floats, u: Floats) -> float:
    """Write the u that gives the path z, and return log p(z | partial) up to a constant."""
    order = len(partial)
    a = predictors(partial, order)
    g = 1.0
    log_g = 0.0
    value = 0.0
    for t in range(1, len(z)):
        if t <= order:
            g *= math.sqrt((1.0 - partial[t - 1]) * (1.0 + partial[t - 1]))
            log_g = math.log(g)
        n = min(t, order)
        innovation = z[t]
        for i in range(n):
            innovation -= a[n, i] * z[t - 1 - i]
        u[t] = innovation / (g * plain_sd[t])
        value -= 0.5 * u[t] ** 2 + log_g
    return value


@kernel
def move_persistence_given_paths(
    stream: Stream, walks: Walks, sd: Floats, u: Floats, logit: Floats, prior: PartialPrior
) -> Floats:
    """Move `logit` in place given each path z, which needs no data. Returns the u that keeps z."""
    T = len(u)
    plain_sd = sd / gains(walks, T)
    step = as_random_walks(walks, sd, u)[1]
    out = u.copy()
    new_u = np.empty(T)
    first = 0
    for b in range(len(walks.stationary)):
        k = walks.stationary[b, 0]
        last = first + walks.stationary[b, 1]
        z = np.cumsum(step[:, k].copy())
        scale = plain_sd[:, k].copy()
        current = _standardise(z, walks.partial[first:last], scale, new_u)
        for i in range(first, last):
            saved = logit[i]
            log_ratio = propose_logit(stream, logit, i, prior)
            proposed = _standardise(z, partials(logit, prior)[first:last], scale, new_u)
            if accept(stream, log_ratio + proposed - current):
                current = proposed
                for t in range(1, T):
                    out[t, k] = new_u[t]
            else:
                logit[i] = saved
        first = last
    return out
