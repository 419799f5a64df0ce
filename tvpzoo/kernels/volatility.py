"""Stochastic volatility, by the interweaving sampler of Kastner and Frühwirth-Schnatter (2014).

h_t = mu + phi (h_(t-1) - mu) + N(0, sigma2), stationary from the first date. `prior` has a row for
each of mu ~ N(mean, variance), (phi + 1) / 2 ~ Beta and sigma2 ~ G, as (learned, first, second).
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp
from tvpzoo.kernels.gig import log_gig
from tvpzoo.kernels.law import LOG_NOISE_MIN, LOG_VARIANCE_MAX
from tvpzoo.kernels.log_chi2 import draw_autoregression, draw_components, log_squares, log_weight
from tvpzoo.kernels.random import accept, log_gamma, normal

Parameters = tuple[float, float, float]


@kernel
def in_range(h: Floats) -> bool:
    """Whether every variance is one that floats can work with."""
    inside = True
    for value in h:
        inside &= LOG_NOISE_MIN < value < LOG_VARIANCE_MAX
    return inside


@kernel
def log_prior(parameters: Parameters, prior: Floats) -> float:
    """As a density of (mu, artanh phi, log sigma2)."""
    mu, phi, sigma2 = parameters
    value = -0.5 * (mu - prior[0, 1]) ** 2 / prior[0, 2]
    value += prior[1, 1] * math.log1p(phi) + prior[1, 2] * math.log1p(-phi)
    return value + prior[2, 1] * math.log(sigma2) - prior[2, 2] * sigma2


@kernel
def _log_marginal(precision: Floats, linear: Floats, parameters: Parameters) -> float:
    """Of Gaussian likelihoods with h integrated out, less terms without phi and sigma2."""
    mu, phi, sigma2 = parameters
    mean, variance, value, product = 0.0, sigma2 / (1.0 - phi * phi), 0.0, 1.0
    for t in range(len(linear)):
        score, inflation = linear[t] - precision[t] * mu, 1.0 + precision[t] * variance
        shrink = 1.0 / inflation
        updated = (mean + variance * score) * shrink
        value += score * (mean + updated) - precision[t] * mean * updated
        mean, variance, product = (
            phi * updated,
            phi * phi * variance * shrink + sigma2,
            product * inflation,
        )
        if product > 1e100:
            value, product = value - math.log(product), 1.0
    return 0.5 * (value - math.log(product))


@kernel
def _move_collapsed(
    stream: Stream, precision: Floats, linear: Floats, parameters: Parameters, prior: Floats
) -> Parameters:
    """Random walks on phi and sigma2 given the mixture components alone."""
    current = _log_marginal(precision, linear, parameters) + log_prior(parameters, prior)
    size = 10.0 / math.sqrt(len(linear) + 100.0)
    for _ in range(4):
        mu, phi, sigma2 = parameters
        along = normal(stream)  # the two trade off, at about the same stationary variance
        if prior[1, 0]:
            phi = math.tanh(math.atanh(phi) + 0.6 * size * (0.6 * normal(stream) - 0.8 * along))
        if prior[2, 0]:
            sigma2 *= math.exp(1.3 * size * along)
        new = (mu, phi, sigma2)
        proposed = _log_marginal(precision, linear, new) + log_prior(new, prior)
        if accept(stream, proposed - current):
            parameters, current = new, proposed
    return parameters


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
        if in_range(shifted) and accept(stream, ratio):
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
    moved = _move_collapsed(stream, precision, linear, (mu, phi, sigma2), prior)
    shock = np.full(T, 1.0 / moved[2])
    shock[0] *= 1.0 - moved[1] ** 2
    new = draw_autoregression(stream, precision, linear, mu, moved[1], shock)
    proposed = log_weight(data, kind, new, cumulative)
    counts[0, 0] += 1.0
    if in_range(new) and (not exact or accept(stream, proposed - current)):
        h, current, (mu, phi, sigma2) = new, proposed, moved
        counts[0, 1] += 1.0
    mu, phi, sigma2 = _draw_centred(stream, h, (mu, phi, sigma2), prior)
    new, level, sigma = _propose_noncentred(
        stream, h, precision, linear, mu, math.sqrt(sigma2), prior
    )
    # The regression takes sigma to be normal, which is a gamma shape of 1/2.
    ratio = (prior[2, 1] - 0.5) * math.log(sigma * sigma / sigma2)
    if exact:
        ratio += log_weight(data, kind, new, cumulative) - current
    if in_range(new) and accept(stream, ratio):
        h, mu, sigma2 = new, level, sigma * sigma if prior[2, 0] else sigma2
    return h, (mu, phi, sigma2)
