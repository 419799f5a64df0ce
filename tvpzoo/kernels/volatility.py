"""Stochastic volatility, by the interweaving sampler of Kastner and Frühwirth-Schnatter (2014).

h_t = mu + phi (h_(t-1) - mu) + N(0, sigma2), stationary from the first date. h and the residuals
are (T,), unless `date` gives the date of each of more residuals.
See "Stochastic volatility" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp
from tvpzoo.kernels.gig import log_gig
from tvpzoo.kernels.latent_path import (
    BackwardConditionals,
    GaussianTerms,
    colour,
    condition,
    whiten,
)
from tvpzoo.kernels.law import LOG_NOISE_MIN, LOG_VARIANCE_MAX
from tvpzoo.kernels.log_chi2 import (
    COMPONENTS,
    LogSquares,
    draw_components,
    gaussian_terms,
    log_squares,
    log_weight,
    mirror_components,
)
from tvpzoo.kernels.random import accept, log_gamma, normal, normals

_RELAXATION = -0.8


class Autoregression(NamedTuple):
    """The parameters of h."""

    mu: float
    phi: float
    sigma2: float


class VolatilityPrior(NamedTuple):
    """mu ~ N(mean, variance), (phi + 1) / 2 ~ Beta and sigma2 ~ G, for those that are learned.

    It is truncated to the h that stay above `floor`.
    """

    learns_mu: bool
    mu_mean: float
    mu_variance: float
    learns_phi: bool
    phi_alpha: float
    phi_beta: float
    learns_sigma2: bool
    sigma2_shape: float
    sigma2_rate: float
    floor: float = LOG_NOISE_MIN


@kernel
def in_range(h: Floats, prior: VolatilityPrior) -> bool:
    """Say whether every variance is one that floats can work with."""
    inside = True
    for value in h:
        inside &= prior.floor < value < LOG_VARIANCE_MAX
    return inside


@kernel
def log_prior(ar: Autoregression, prior: VolatilityPrior) -> float:
    """Return the log prior as a density of (mu, artanh phi, log sigma2).

    The Jacobians raise each power by one.
    """
    value = -0.5 * (ar.mu - prior.mu_mean) ** 2 / prior.mu_variance
    value += prior.phi_alpha * math.log1p(ar.phi) + prior.phi_beta * math.log1p(-ar.phi)
    return value + prior.sigma2_shape * math.log(ar.sigma2) - prior.sigma2_rate * ar.sigma2


@kernel
def _log_marginal(terms: GaussianTerms, ar: Autoregression) -> float:
    """Return the log of Gaussian likelihoods with h integrated out, less terms without phi and sigma2."""
    precision, linear = terms
    mu, phi, sigma2 = ar
    mean, variance = 0.0, sigma2 / (1.0 - phi * phi)  # of h_t - mu, given the dates before
    value, product = 0.0, 1.0
    for t in range(len(linear)):
        score = linear[t] - precision[t] * mu
        inflation = 1.0 + precision[t] * variance
        shrink = 1.0 / inflation
        updated = (mean + variance * score) * shrink
        value += score * (mean + updated) - precision[t] * mean * updated
        mean = phi * updated
        variance = phi * phi * variance * shrink + sigma2
        product *= inflation
        if product > 1e100:
            value = value - math.log(product)
            product = 1.0
    return 0.5 * (value - math.log(product))


@kernel
def move_collapsed(
    stream: Stream, terms: GaussianTerms, ar: Autoregression, prior: VolatilityPrior
) -> Autoregression:
    """Random walks on phi and sigma2 given mu and the mixture's components alone."""
    current = _log_marginal(terms, ar) + log_prior(ar, prior)
    size = 10.0 / math.sqrt(len(terms.linear) + 100.0)
    for _ in range(4):
        mu, phi, sigma2 = ar
        along = normal(stream)  # the two trade off, at about the same stationary variance
        if prior.learns_phi:
            phi = math.tanh(math.atanh(phi) + 0.6 * size * (0.6 * normal(stream) - 0.8 * along))
        if prior.learns_sigma2:
            sigma2 *= math.exp(1.3 * size * along)
        new = Autoregression(mu, phi, sigma2)
        proposed = _log_marginal(terms, new) + log_prior(new, prior)
        if accept(stream, proposed - current):
            ar, current = new, proposed
    return ar


@kernel
def _conditional(terms: GaussianTerms, ar: Autoregression) -> BackwardConditionals:
    """The law of h in the Gaussian model."""
    shock = np.full(len(terms.linear), 1.0 / ar.sigma2)
    shock[0] *= 1.0 - ar.phi**2
    return condition(terms, ar.mu, ar.phi, shock)


@kernel
def propose_path(
    stream: Stream,
    h: Floats,
    terms: GaussianTerms,
    ar: Autoregression,
    prior: VolatilityPrior,
    relaxation: float,
) -> tuple[Floats, Autoregression]:
    """New phi, sigma2 and h, reversibly for the Gaussian model.

    The standard normals behind the old and the new h have the correlation `relaxation`.
    """
    moved = move_collapsed(stream, terms, ar, prior)
    noise = normals(stream, len(h))
    if relaxation != 0.0:
        before = whiten(_conditional(terms, ar), h)
        fresh = math.sqrt(1.0 - relaxation**2)
        for t in range(len(h)):
            noise[t] = relaxation * before[t] + fresh * noise[t]
    return colour(_conditional(terms, moved), noise), moved


@inlined
def log_phi_weight(phi: float, first: float, prior: VolatilityPrior) -> float:
    """The prior of phi times the stationary density of h_1. `first` is (h_1 - mu)^2 / sigma2."""
    value = (prior.phi_alpha - 0.5) * math.log1p(phi) + (prior.phi_beta - 0.5) * math.log1p(-phi)
    return value + 0.5 * phi * phi * first


@kernel
def draw_centred(
    stream: Stream, h: Floats, ar: Autoregression, prior: VolatilityPrior
) -> Autoregression:
    """phi, sigma2 and mu in turn, each given h and the other two."""
    mu, phi, sigma2 = ar
    T = len(h)
    first = h[0] - mu
    before = cross = 0.0
    for t in range(1, T):
        before += (h[t - 1] - mu) ** 2
        cross += (h[t - 1] - mu) * (h[t] - mu)
    if prior.learns_phi and before > 0.0:  # proposed from the regression on the later dates
        start = first * first / sigma2
        for _ in range(3):
            new = cross / before + math.sqrt(sigma2 / before) * normal(stream)
            if abs(new) < 1.0:
                log_ratio = log_phi_weight(new, start, prior) - log_phi_weight(phi, start, prior)
                if accept(stream, log_ratio):
                    phi = new
    stationary = 1.0 - phi * phi
    squares = stationary * first * first
    shocks = 0.0
    for t in range(1, T):
        shock = h[t] - mu - phi * (h[t - 1] - mu)
        squares += shock * shock
        shocks += shock
    if prior.learns_sigma2 and squares > 0.0:
        order = prior.sigma2_shape - 0.5 * T
        log_rate = math.log(2.0 * prior.sigma2_rate)
        sigma2 = math.exp(log_gig(stream, order, math.log(squares), log_rate))
    if prior.learns_mu:
        precision = (stationary + (T - 1) * (1.0 - phi) ** 2) / sigma2 + 1.0 / prior.mu_variance
        score = (stationary * first + (1.0 - phi) * shocks) / sigma2
        score += (prior.mu_mean - mu) / prior.mu_variance
        mu += score / precision + normal(stream) / math.sqrt(precision)
    return Autoregression(mu, phi, sigma2)


@kernel
def propose_noncentred(
    stream: Stream, h: Floats, terms: GaussianTerms, ar: Autoregression, prior: VolatilityPrior
) -> tuple[Floats, Autoregression]:
    """A regression for mu and a signed sigma on 1 and x = (h - mu) / sigma, with x held."""
    precision, linear = terms
    mu = ar.mu
    sigma = math.sqrt(ar.sigma2)
    x = np.empty(len(h))
    # The precision matrix is [[mm, ms], [ms, ss]], and the score is (m, s).
    mm = 1.0 / prior.mu_variance
    ms = 0.0
    ss = 2.0 * prior.sigma2_rate
    m = prior.mu_mean / prior.mu_variance
    s = 0.0
    for t in range(len(h)):
        x[t] = (h[t] - mu) / sigma
        mm += precision[t]
        ms += precision[t] * x[t]
        ss += precision[t] * x[t] * x[t]
        m += linear[t]
        s += linear[t] * x[t]
    if prior.learns_sigma2:
        if prior.learns_mu:  # integrate mu out
            ss -= ms * ms / mm
            s -= ms * m / mm
        else:
            s -= ms * mu
        sigma = s / ss + normal(stream) / math.sqrt(ss)
    if prior.learns_mu:
        mu = (m - ms * sigma) / mm + normal(stream) / math.sqrt(mm)
    for t in range(len(h)):
        x[t] = mu + sigma * x[t]
    return x, Autoregression(mu, ar.phi, sigma * sigma if prior.learns_sigma2 else ar.sigma2)


@inlined
def by_row(h: Floats, date: Ints) -> Floats:
    """h at each residual. `date` is empty where there is one residual per date."""
    if len(date) == 0:
        return h
    out = np.empty(len(date))
    for i in range(len(date)):
        out[i] = h[date[i]]
    return out


@inlined
def by_date(terms: GaussianTerms, date: Ints, T: int) -> GaussianTerms:
    """The product of each date's Gaussian likelihoods."""
    if len(date) == 0:
        return terms
    out = GaussianTerms(np.zeros(T), np.zeros(T))
    for i in range(len(date)):
        out.precision[date[i]] += terms.precision[i]
        out.linear[date[i]] += terms.linear[i]
    return out


@kernel
def shift_level(
    stream: Stream,
    seen: LogSquares,
    observed: Floats,
    date: Ints,
    h: Floats,
    mu: float,
    prior: VolatilityPrior,
) -> tuple[Floats, float]:
    """Move mu and all of h together by the exact likelihood. This rescues a distant start."""
    count = squares = 0.0
    log_variance = by_row(h, date)
    for t in range(len(observed)):
        count += observed[t]
        squares += vector_exp(seen.data[t] - log_variance[t])
    if count > 0.0:
        by = math.log(0.5 * squares) - log_gamma(stream, 0.5 * count)
        shifted = h.copy()
        for t in range(len(h)):
            shifted[t] += by
        log_prior_ratio = -by * (mu - prior.mu_mean + 0.5 * by) / prior.mu_variance
        if in_range(shifted, prior) and accept(stream, log_prior_ratio):
            return shifted, mu + by
    return h, mu


@kernel
def draw_volatility(
    stream: Stream,
    residual: Floats,
    observed: Floats,
    date: Ints,
    h: Floats,
    ar: Autoregression,
    prior: VolatilityPrior,
    exact: bool,
) -> tuple[Floats, Autoregression, bool]:
    """Leave p(h, mu, phi, sigma2 | residuals) invariant. Also says if the last path was taken.

    Without `exact`, the mixture stands in for the likelihood, which suits tuning only.
    """
    T = len(h)
    seen = log_squares(residual, observed)
    if prior.learns_mu:
        h, mu = shift_level(stream, seen, observed, date, h, ar.mu, prior)
        ar = Autoregression(mu, ar.phi, ar.sigma2)
    cumulative = np.empty((COMPONENTS, len(residual)))
    current = log_weight(seen, by_row(h, date), cumulative)
    component = draw_components(stream, cumulative)
    spare = np.empty_like(cumulative)
    for is_first in (True, False):
        if not is_first:
            component = mirror_components(stream, cumulative, component)
        terms = by_date(gaussian_terms(seen, component), date, T)
        # Over-relaxing keeps the distance of a start from the mode, which tuning is to remove.
        relaxation = _RELAXATION if is_first and exact else 0.0
        new, moved = propose_path(stream, h, terms, ar, prior, relaxation)
        proposed = log_weight(seen, by_row(new, date), spare)
        taken = in_range(new, prior) and (not exact or accept(stream, proposed - current))
        if taken:
            h, ar, current = new, moved, proposed
            cumulative, spare = spare, cumulative

    ar = draw_centred(stream, h, ar, prior)

    new, moved = propose_noncentred(stream, h, terms, ar, prior)
    # The regression takes sigma to be normal, which is a gamma shape of 1/2.
    log_ratio = (prior.sigma2_shape - 0.5) * math.log(moved.sigma2 / ar.sigma2)
    if exact:
        log_ratio += log_weight(seen, by_row(new, date), cumulative) - current
    if in_range(new, prior) and accept(stream, log_ratio):
        h, ar = new, moved
    return h, ar, taken
