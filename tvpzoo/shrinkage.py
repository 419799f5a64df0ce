"""What a prior implies before any data, as a help in choosing one.

The shrinkage factor of a coefficient is rho = 1 / (1 + its prior variance): near 1 it is shrunk
away, and near 0 it is left alone. These functions describe the prior on the root of theta.
They are exact for a built-in prior with fixed hyperparameters, and simulate any other.
"""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special, stats

from tvpzoo._checks import warn
from tvpzoo._limits import size_of
from tvpzoo._types import Seed
from tvpzoo.kernels.law import log_constant, log_density
from tvpzoo.priors.base import Prior, as_prior
from tvpzoo.priors.implied import (
    DEFAULT_DRAWS,
    Estimate,
    density_of_factor,
    density_of_root,
    draw_log_variances,
    fixed_law,
    point_masses,
    prior_of_theta,
)
from tvpzoo.priors.inverse_gamma import InverseGamma
from tvpzoo.priors.spike_slab import SpikeSlab

__all__ = ["dynamic_count", "marginal_density", "profile", "profile_draws"]


def _checked(estimate: Estimate, name: str, at: np.ndarray) -> np.ndarray:
    """Return a simulated density, with a warning if few draws bear on it somewhere."""
    if len(rough := at[~estimate.is_precise]):
        warn(
            f"Few draws reach {len(rough)} of the points, such as {name} = {rough[0]:g}, so the "
            "simulated density is rough there. Raise draws."
        )
    return estimate.density


def _hyperu(a: float, b: float, z: np.ndarray) -> np.ndarray:
    """U(a, b, z) from its integral over log t. SciPy's loses digits at whole b and small z."""
    log_z = np.log(np.clip(z, 1e-300, 1e300))[..., None]
    low = np.minimum(-log_z, 0.0) - 40.0 / a - 8.0
    high = np.log(50.0 + 4.0 * a) - log_z
    x = low + (high - low) * np.linspace(0.0, 1.0, 2001)
    log_f = a * x + (b - a - 1.0) * np.logaddexp(0.0, x) - np.exp(x + log_z)
    return np.exp(special.logsumexp(log_f, axis=-1) - math.lgamma(a)) * (x[..., 1] - x[..., 0])


def marginal_density(
    prior: Prior | str,
    x: ArrayLike,
    *,
    p: int = 10,
    draws: int = DEFAULT_DRAWS,
    random_seed: Seed = None,
) -> np.ndarray:
    """The prior density of the signed root of theta_j, with the local scale integrated out.

    Parameters
    ----------
    prior : prior
        Any prior, your own included. Under spike and slab, the spike's mass at zero is left out.
    x : array
        Where. At zero the density is infinite if ``a <= 1/2``.
    p, draws, random_seed
        For a simulation, as for `profile_draws`. The result is that of a coefficient chosen at random.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> density = tz.shrinkage.marginal_density(tz.priors.Horseshoe(1.0), [0.01, 0.1, 1.0])
    """
    x = np.asarray(x, dtype=float)
    law = fixed_law(prior)
    if law is None:
        log_variances = draw_log_variances(prior, p, draws, random_seed)
        return _checked(density_of_root(log_variances, x), "x", x)
    a, c, log_tau = law
    size = np.abs(x)
    tau = math.exp(log_tau)
    if isinstance(prior_of_theta(prior), InverseGamma):
        return size * stats.invgamma.pdf(size**2, c, scale=c * tau)
    if a == np.inf:
        return stats.t.pdf(size, 2 * c, scale=math.sqrt(tau))
    with np.errstate(all="ignore"):
        if c == np.inf:
            z = size * math.sqrt(2 * a / tau)
            log_shape = (a - 0.5) * np.log(z / 2) + np.log(special.kve(a - 0.5, z)) - z
            density = math.sqrt(2 * a / (math.pi * tau)) * np.exp(log_shape - math.lgamma(a))
        else:  # Cadonna, Frühwirth-Schnatter and Knaus (2020), Theorem 1
            phi = tau * c / a
            constant = math.exp(math.lgamma(c + 0.5) - special.betaln(a, c)) / math.sqrt(
                2 * math.pi * phi
            )
            density = constant * _hyperu(c + 0.5, 1.5 - a, size**2 / (2 * phi))
    peak = np.inf
    if a > 0.5:  # the mean of 1 / sqrt(2 pi variance)
        tail = 1.0 if c == np.inf else special.poch(c, 0.5) / math.sqrt(c)
        peak = tail * special.poch(a, -0.5) * math.sqrt(a / (2 * math.pi * tau))
    return np.where(size == 0, peak, density)


def profile(
    prior: Prior | str,
    rho: ArrayLike,
    other: ArrayLike | None = None,
    *,
    p: int = 10,
    draws: int = DEFAULT_DRAWS,
    random_seed: Seed = None,
) -> np.ndarray:
    """The prior density of one shrinkage factor, or the joint density of two.

    Parameters
    ----------
    prior : prior
        Any prior whose variances are random. A point mass, such as a spike's at 1, is left out.
    rho : array
        Values strictly between 0 and 1.
    other : array, optional
        Values of a second factor, broadcast against ``rho``. This needs the closed form.
    p, draws, random_seed
        For a simulation, as for `profile_draws`. The result is that of a coefficient chosen at random.

    Returns
    -------
    numpy.ndarray

    Examples
    --------
    >>> density = tz.shrinkage.profile(tz.priors.Horseshoe(1.0), [0.1, 0.5, 0.9])
    """
    law = fixed_law(prior)
    rho = np.asarray(rho, dtype=float)
    if not ((rho > 0) & (rho < 1)).all():
        raise ValueError("rho must be strictly between 0 and 1.")
    if law is None:
        if other is not None:
            raise ValueError(
                "The joint density needs a built-in prior with fixed hyperparameters. Use profile_draws."
            )
        log_variances = draw_log_variances(prior, p, draws, random_seed)
        if math.isclose(sum(point_masses(log_variances).values()), 1.0):
            raise ValueError("rho takes only a few values, and has no density. Use profile_draws.")
        return _checked(density_of_factor(log_variances, rho), "rho", rho)
    if law.a == law.c == np.inf:
        raise ValueError("Under the ridge, rho is the constant 1 / (1 + tau), and has no density.")
    log_f = np.reshape([log_density(x, law) for x in -special.logit(rho.ravel())], rho.shape)
    density = np.exp(log_f + log_constant(law)) / (rho * (1 - rho))
    return density if other is None else density * profile(prior, other)


def profile_draws(
    prior: Prior | str, p: int = 2, *, draws: int = 500, random_seed: Seed = None
) -> np.ndarray:
    """Prior draws of the shrinkage factors of p coefficients, with any learned hyperparameters drawn too.

    Parameters
    ----------
    prior : prior
        Any prior, your own included.
    p, draws : int
        How many coefficients, and draws.
    random_seed : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    numpy.ndarray
        Of shape (draws, p).

    Examples
    --------
    >>> factors = tz.shrinkage.profile_draws("triple_gamma", 2, random_seed=1)
    """
    return special.expit(-draw_log_variances(prior, p, draws, random_seed))


def dynamic_count(
    prior: Prior | str, p: int, *, draws: int = 10_000, random_seed: Seed = None
) -> pd.Series:
    """The prior on the number of dynamic coefficients among p.

    It is exact under spike and slab. Under a continuous prior, dynamic means rho < 1/2, and the
    result is simulated unless every hyperparameter is fixed.

    Parameters
    ----------
    prior : prior
        Any prior.
    p, draws, random_seed
        As for `profile_draws`.

    Returns
    -------
    pandas.Series
        The probabilities of 0 to p.

    Examples
    --------
    >>> probabilities = tz.shrinkage.dynamic_count("horseshoe", 10, random_seed=1)
    """
    prior = as_prior(prior)
    numbers = np.arange(size_of("p", p, 1, "coefficients") + 1)
    if isinstance(prior, SpikeSlab):
        law = (
            stats.binom(p, prior.pi_gamma)
            if prior.pi_gamma
            else stats.betabinom(p, *prior.pi_gamma_prior)
        )
        values = law.pmf(numbers)
    elif (fixed := fixed_law(prior)) is not None:
        values = stats.binom.pmf(numbers, p, _above(fixed.a, fixed.c, math.exp(-fixed.log_tau)))
    else:
        counts = (draw_log_variances(prior, p, draws, random_seed) > 0.0).sum(axis=1)
        values = np.bincount(counts, minlength=p + 1) / draws
    return pd.Series(values, pd.Index(numbers, name="dynamic"), name="probability")


def _above(a: float, c: float, x: float) -> float:
    """P(F(2a, 2c) > x)."""
    if a == np.inf:
        return float(x < 1.0) if c == np.inf else special.gammainc(c, c / x)
    return special.gammaincc(a, a * x) if c == np.inf else stats.f.sf(x, 2 * a, 2 * c)
