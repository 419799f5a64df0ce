"""Stochastic volatility, by the interweaving sampler of Kastner and Frühwirth-Schnatter (2014).

h_t = mu + phi (h_(t-1) - mu) + N(0, sigma2), stationary from the first date. `prior` has a row for
each of mu ~ N(mean, variance), (phi + 1) / 2 ~ Beta and sigma2 ~ G, as (learned, first, second).
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.gig import log_gig
from tvpzoo.kernels.law import LOG_NOISE_MIN, LOG_VARIANCE_MAX
from tvpzoo.kernels.log_chi2 import draw_autoregression, draw_components, log_squares, log_weight
from tvpzoo.kernels.random import accept, log_gamma, normal
from tvpzoo.kernels.simd import vector_exp

Parameters = tuple[float, float, float]


@kernel
def _in_range(h: Floats) -> bool:
    inside = True
    for value in h:
        inside &= LOG_NOISE_MIN < value < LOG_VARIANCE_MAX
    return inside


@inlined
def _log_phi_weight(phi: float, start: float, prior: Floats) -> float:
    """The prior of phi, and the stationary density of the first date."""
    value = (prior[1, 1] - 0.5) * math.log1p(phi) + (prior[1, 2] - 0.5) * math.log1p(-phi)
    return value + 0.5 * phi * phi * start


@kernel
def _draw_centred(stream: Stream, h: Floats, parameters: Parameters, prior: Floats) -> Parameters:
    """(mu, phi, sigma2) given h."""
    (mu, phi, sigma2), T = parameters, len(h)
    first, before, cross = h[0] - mu, 0.0, 0.0
    for t in range(1, T):
        before += (h[t - 1] - mu) ** 2
        cross += (h[t - 1] - mu) * (h[t] - mu)
    if prior[1, 0] and before > 0.0:
        for _ in range(3):
            new = cross / before + math.sqrt(sigma2 / before) * normal(stream)
            start = first * first / sigma2
            if abs(new) < 1.0 and accept(
                stream, _log_phi_weight(new, start, prior) - _log_phi_weight(phi, start, prior)
            ):
                phi = new
    stationary = 1.0 - phi * phi
    squares, shocks = stationary * first * first, 0.0
    for t in range(1, T):
        shock = h[t] - mu - phi * (h[t - 1] - mu)
        squares, shocks = squares + shock * shock, shocks + shock
    if prior[2, 0] and squares > 0.0:
        order = prior[2, 1] - 0.5 * T
        sigma2 = math.exp(log_gig(stream, order, math.log(squares), math.log(2.0 * prior[2, 2])))
    if prior[0, 0]:
        precision = (stationary + (T - 1) * (1.0 - phi) ** 2) / sigma2 + 1.0 / prior[0, 2]
        score = (stationary * first + (1.0 - phi) * shocks) / sigma2
        score += (prior[0, 1] - mu) / prior[0, 2]
        mu += score / precision + normal(stream) / math.sqrt(precision)
    return mu, phi, sigma2


@kernel
def _propose_noncentred(
    stream: Stream,
    h: Floats,
    precision: Floats,
    linear: Floats,
    mu: float,
    sigma: float,
    prior: Floats,
) -> tuple[Floats, float, float]:
    """A regression for mu and a signed sigma on (h - mu) / sigma. Returns (h, mu, sigma)."""
    standard = np.empty(len(h))
    mm, ms, ss = 1.0 / prior[0, 2], 0.0, 2.0 * prior[2, 2]
    m, s = prior[0, 1] / prior[0, 2], 0.0
    for t in range(len(h)):
        x = standard[t] = (h[t] - mu) / sigma
        mm, ms, ss = mm + precision[t], ms + precision[t] * x, ss + precision[t] * x * x
        m, s = m + linear[t], s + linear[t] * x
    if prior[2, 0]:
        ss, s = (ss - ms * ms / mm, s - ms * m / mm) if prior[0, 0] else (ss, s - ms * mu)
        sigma = s / ss + normal(stream) / math.sqrt(ss)
    if prior[0, 0]:
        mu = (m - ms * sigma) / mm + normal(stream) / math.sqrt(mm)
    for t in range(len(h)):
        standard[t] = mu + sigma * standard[t]
    return standard, mu, sigma


@kernel
def _shift_level(
    stream: Stream, data: Floats, observed: Floats, h: Floats, mu: float, prior: Floats
) -> tuple[Floats, float]:
    """Move mu and all of h together by the exact likelihood. This rescues a distant start."""
    count, squares = 0.0, 0.0
    for t in range(len(h)):
        count, squares = count + observed[t], squares + vector_exp(data[t] - h[t])
    if count > 0.0:
        by = math.log(0.5 * squares) - log_gamma(stream, 0.5 * count)
        shifted = h.copy()
        for t in range(len(h)):
            shifted[t] += by
        ratio = -by * (mu - prior[0, 1] + 0.5 * by) / prior[0, 2]
        if _in_range(shifted) and accept(stream, ratio):
            return shifted, mu + by
    return h, mu


@kernel
def draw_volatility(
    stream: Stream,
    residual: Floats,
    observed: Floats,
    h: Floats,
    parameters: Parameters,
    prior: Floats,
    exact: bool,
    counts: Floats,
) -> tuple[Floats, Parameters]:
    """One sweep over h and its parameters. Without `exact`, mixture proposals are always taken."""
    (mu, phi, sigma2), T = parameters, len(h)
    data, kind = log_squares(residual, observed)
    if prior[0, 0]:
        h, mu = _shift_level(stream, data, observed, h, mu, prior)
    cumulative = np.empty((10, T))
    current = log_weight(data, kind, h, cumulative)
    precision, linear = draw_components(stream, data, kind, cumulative)
    shock = np.full(T, 1.0 / sigma2)
    shock[0] *= 1.0 - phi * phi
    new = draw_autoregression(stream, precision, linear, mu, phi, shock)
    proposed = log_weight(data, kind, new, cumulative)
    counts[0, 0] += 1.0
    if _in_range(new) and (not exact or accept(stream, proposed - current)):
        h, current = new, proposed
        counts[0, 1] += 1.0
    mu, phi, sigma2 = _draw_centred(stream, h, (mu, phi, sigma2), prior)
    new, level, sigma = _propose_noncentred(
        stream, h, precision, linear, mu, math.sqrt(sigma2), prior
    )
    # The regression takes sigma to be normal, which is a gamma shape of 1/2.
    ratio = (prior[2, 1] - 0.5) * math.log(sigma * sigma / sigma2)
    if exact:
        ratio += log_weight(data, kind, new, cumulative) - current
    if _in_range(new) and accept(stream, ratio):
        h, mu, sigma2 = new, level, sigma * sigma if prior[2, 0] else sigma2
    return h, (mu, phi, sigma2)
