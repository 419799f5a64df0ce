"""The dynamic triple gamma's variances (Knaus and Frühwirth-Schnatter 2023), for one path at a time.

    lambda_1 ~ G(a, a / c)
    kappa_t  ~ Poisson(rho r lambda_(t-1)),    r = a / (c (1 - rho))
    lambda_t ~ G(a + kappa_t, r)
    psi_t    ~ IG(c, lambda_t)

The model has kappa summed out. See "The dynamic triple gamma" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.bessel import Series, draw_bessel, log_largest_term, sum_series
from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.dynamic_shrinkage import join_origin, split_origin
from tvpzoo.kernels.elementary import vector_exp, vector_log
from tvpzoo.kernels.law import LOG_VAGUE_MAX
from tvpzoo.kernels.random import accept, log_gamma, normal

RHO_MAX = 0.95


class GammaProcess(NamedTuple):
    """The two shapes. If rho is learned, (rho / RHO_MAX)^2 ~ Beta(alpha, beta)."""

    a: float
    c: float
    learns_rho: bool
    alpha: float
    beta: float


class ProcessScales(NamedTuple):
    """The log psi and log lambda of all paths, each (T, d), and their persistences rho, (d,)."""

    log_psi: Floats
    log_lambda: Floats
    rho: Floats


class _Links(NamedTuple):
    """The Bessel law of each kappa_t at one rho, and log p(lambda | rho) up to a constant."""

    q: Floats
    mode: Ints
    total: Floats
    log_density: float


@inlined
def _rate(rho: float, process: GammaProcess) -> float:
    return process.a / (process.c * (1.0 - rho))


@kernel
def link_dates(lam: Floats, rho: float, process: GammaProcess) -> _Links:
    """p(lambda_t | lambda_(t-1)) is r^a lambda_t^(a - 1) exp(-r (lambda_t + rho lambda_(t-1))) S(q_t).

    S is the Bessel series, and q_t = rho r^2 lambda_(t-1) lambda_t.
    """
    T = len(lam)
    r = _rate(rho, process)
    q = np.empty(T)
    mode = np.empty(T, np.int64)
    total = np.empty(T)
    value = (T - 1) * process.a * math.log(r)
    for t in range(1, T):
        q[t] = rho * r * r * lam[t - 1] * lam[t]
        mode[t], total[t] = sum_series(q[t], process.a)
        value += log_largest_term(mode[t], q[t], process.a) + vector_log(total[t])
        value -= r * (lam[t] + rho * lam[t - 1])
    return _Links(q, mode, total, value)


@inlined
def log_rho_prior(rho: float, process: GammaProcess) -> float:
    """Return the log prior as a density of logit((rho / RHO_MAX)^2).

    The Jacobian raises both powers by one.
    """
    unit = (rho / RHO_MAX) ** 2
    return process.alpha * math.log(unit) + process.beta * math.log1p(-unit)


@kernel
def move_rho(
    stream: Stream, lam: Floats, rho: float, process: GammaProcess
) -> tuple[float, _Links]:
    """A random walk on that logit, given lambda and with kappa summed out."""
    links = link_dates(lam, rho, process)
    if not process.learns_rho:
        return rho, links
    unit = (rho / RHO_MAX) ** 2
    size = math.exp(normal(stream)) * 8.0 / math.sqrt(len(lam) + 16.0)
    odds = unit / (1.0 - unit) * math.exp(size * normal(stream))
    new = RHO_MAX * math.sqrt(odds / (1.0 + odds))
    if not 0.0 < new < RHO_MAX:
        return rho, links
    moved = link_dates(lam, new, process)
    log_ratio = moved.log_density - links.log_density
    log_ratio += log_rho_prior(new, process) - log_rho_prior(rho, process)
    return (new, moved) if accept(stream, log_ratio) else (rho, links)


@kernel
def draw_one_path(
    stream: Stream, g: Floats, log_lambda: Floats, u: Floats, rho: float, process: GammaProcess
) -> float:
    """rho, kappa, lambda and g = log psi in turn, in place. u changes to keep the increments."""
    T = len(g)
    a = process.a
    c = process.c
    rho, links = move_rho(stream, np.exp(log_lambda), rho, process)
    r = _rate(rho, process)
    kappa = np.zeros(T + 1, np.int64)  # the first and the last stay zero
    for t in range(1, T):
        kappa[t] = draw_bessel(stream, links.q[t], a, Series(links.mode[t], links.total[t]))
    origin, u[0] = split_origin(stream, g[0], u[0])
    for t in range(T):
        # Both rates are held as multiples of psi, which may be too small for a float.
        psi = vector_exp(g[t])
        prior_rate = (r if t else a / c) + (rho * r if t < T - 1 else 0.0)
        log_share = log_gamma(stream, a + c + kappa[t] + kappa[t + 1])
        log_share -= vector_log(1.0 + prior_rate * psi)
        log_lambda[t] = g[t] + log_share
        change = vector_log(vector_exp(log_share) + 0.5 * u[t] * u[t]) - log_gamma(stream, c + 0.5)
        if g[t] + change < LOG_VAGUE_MAX:
            g[t] += change
            u[t] *= vector_exp(-0.5 * change)
    u[0] = join_origin(origin, g[0], u[0])
    return rho


@kernel
def draw_gamma_process(
    stream: Stream, scales: ProcessScales, u: Floats, process: GammaProcess
) -> None:
    """Leave p(psi, lambda, rho | z) invariant. The scales and u, (T, d), change in place."""
    T, d = u.shape
    for k in range(d):
        g = scales.log_psi[:, k].copy()
        log_lambda = scales.log_lambda[:, k].copy()
        steps = u[:, k].copy()
        scales.rho[k] = draw_one_path(stream, g, log_lambda, steps, scales.rho[k], process)
        for t in range(T):
            scales.log_psi[t, k] = g[t]
            scales.log_lambda[t, k] = log_lambda[t]
            u[t, k] = steps[t]
