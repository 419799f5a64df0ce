"""A latent AR(1) path h, (T,), given a Gaussian likelihood at each date.

Its conditional is a linear function of T standard normals. `colour` is that function, and
`whiten` its inverse. See "Stochastic volatility" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, kernel


class GaussianTerms(NamedTuple):
    """Each date's likelihood as exp(linear h - precision h^2 / 2)."""

    precision: Floats
    linear: Floats


class BackwardConditionals(NamedTuple):
    """Backwards in time: h_t - mu ~ N(intercept_t + slope_t (h_(t+1) - mu), sd_t^2)."""

    mu: float
    intercept: Floats
    slope: Floats
    sd: Floats


@kernel
def condition(terms: GaussianTerms, mu: float, phi: float, shock: Floats) -> BackwardConditionals:
    """The law of h, where shock[t] is the prior precision of h_t given h_(t-1)."""
    precision, linear = terms
    T = len(linear)
    intercept = np.empty(T)
    slope = np.empty(T)
    sd = np.empty(T)
    own, carried = shock[0], 0.0  # precision and score of h_t - mu from the dates before
    for t in range(T):
        own += precision[t]
        link = shock[t + 1] if t < T - 1 else 0.0
        variance = 1.0 / (own + phi * phi * link)
        intercept[t] = (linear[t] - precision[t] * mu + carried) * variance
        slope[t] = phi * link * variance
        sd[t] = math.sqrt(variance)
        own = link * own * variance
        carried = phi * link * intercept[t]
    return BackwardConditionals(mu, intercept, slope, sd)


@kernel
def colour(law: BackwardConditionals, noise: Floats) -> Floats:
    """h from standard normals."""
    h = np.empty(len(noise))
    deviation = 0.0
    for t in range(len(h) - 1, -1, -1):
        deviation = law.intercept[t] + law.sd[t] * noise[t] + law.slope[t] * deviation
        h[t] = law.mu + deviation
    return h


@kernel
def whiten(law: BackwardConditionals, h: Floats) -> Floats:
    """The standard normals that give h."""
    T = len(h)
    noise = np.empty(T)
    for t in range(T):
        after = h[t + 1] - law.mu if t < T - 1 else 0.0
        noise[t] = (h[t] - law.mu - law.intercept[t] - law.slope[t] * after) / law.sd[t]
    return noise
