"""Stochastic volatility, by the mixture sampler of Kim, Shephard and Chib (1998), made exact.

h_t = mu + phi (h_(t-1) - mu) + N(0, sigma2), stationary from the first date. h and the residuals
are (T,), unless `date` gives the date of each of more residuals.
See "Stochastic volatility" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.candidates import mirrored
from tvpzoo.kernels.carried_path import CANDIDATES, Squares, carry, squares_by_date
from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp
from tvpzoo.kernels.gig import log_gig
from tvpzoo.kernels.latent_path import (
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
from tvpzoo.kernels.random import accept, integer, log_gamma, normal, normals, uniform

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
def move_with_path(
    stream: Stream,
    squares: Squares,
    h: Floats,
    ar: Autoregression,
    prior: VolatilityPrior,
    mirror: bool,
) -> tuple[Floats, Autoregression]:
    """Draw phi and sigma2 from a lattice on a line through their present values, and `carry` h along.

    The lattice is even in (artanh phi, log sigma2), and the present place on it is random. The line's
    direction is near that in which the two trade off, at about the same stationary variance.
    """
    present = integer(stream, CANDIDATES)
    spacing = (0.5 + uniform(stream)) * 5.5 / math.sqrt(len(h) + 100.0)
    of_phi = spacing * (0.3 * normal(stream) - 0.4)
    phi = np.full(CANDIDATES, ar.phi)
    sigma2 = np.full(CANDIDATES, ar.sigma2)
    for k in range(CANDIDATES):
        if prior.learns_phi and k != present:
            phi[k] = math.tanh(math.atanh(ar.phi) + (k - present) * of_phi)
        if prior.learns_sigma2:
            sigma2[k] *= math.exp((k - present) * spacing)
    paths, weight = carry(squares, h, ar.mu, phi, sigma2, present)
    top = -np.inf
    for k in range(CANDIDATES):
        weight[k] += log_prior(Autoregression(ar.mu, phi[k], sigma2[k]), prior)
        weight[k] = weight[k] if abs(weight[k]) < np.inf else -np.inf  # phi may have rounded to one
        top = max(top, weight[k])
    if weight[present] == -np.inf:
        return h, ar
    own = math.exp(weight[present] - top)
    whole = 0.0
    for k in range(CANDIDATES):  # the weights become cumulative
        whole += math.exp(weight[k] - top)
        weight[k] = whole
    level = uniform(stream)
    if mirror:
        level = mirrored(level, own, weight[present], whole)
    chosen = 0
    for k in range(CANDIDATES - 1):
        chosen += weight[k] < level * whole
    new = np.empty(len(h))
    for t in range(len(h)):
        new[t] = ar.mu + paths[t, chosen]
    if chosen == present or not in_range(new, prior):
        return h, ar
    return new, Autoregression(ar.mu, phi[chosen], sigma2[chosen])


@kernel
def propose_path(
    stream: Stream, h: Floats, terms: GaussianTerms, ar: Autoregression, relaxation: float
) -> Floats:
    """Return a new h, reversibly for the Gaussian model.

    The standard normals behind the old and the new h have the correlation `relaxation`.
    """
    shock = np.full(len(h), 1.0 / ar.sigma2)
    shock[0] *= 1.0 - ar.phi**2
    law = condition(terms, ar.mu, ar.phi, shock)
    noise = normals(stream, len(h))
    if relaxation != 0.0:
        before = whiten(law, h)
        fresh = math.sqrt(1.0 - relaxation**2)
        for t in range(len(h)):
            noise[t] = relaxation * before[t] + fresh * noise[t]
    return colour(law, noise)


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
        new = propose_path(stream, h, terms, ar, relaxation)
        proposed = log_weight(seen, by_row(new, date), spare)
        taken = in_range(new, prior) and (not exact or accept(stream, proposed - current))
        if taken:
            h, current = new, proposed
            cumulative, spare = spare, cumulative
    ar = draw_centred(stream, h, ar, prior)
    if prior.learns_phi or prior.learns_sigma2:
        squares = squares_by_date(residual, observed, date, T)
        h, ar = move_with_path(stream, squares, h, ar, prior, exact)
    return h, ar, taken
