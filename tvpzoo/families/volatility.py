"""Stochastic volatility."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo._checks import flag, optional, pair, warn_of_unused_priors
from tvpzoo._options import Described
from tvpzoo.kernels.volatility import VolatilityPrior
from tvpzoo.state.noise import VolatileNoise


@dataclass
class StochasticVolatility(Described):
    """The log variance h_t is a stationary AR(1). Pass one as ``sv=`` to change its priors.

    Parameters
    ----------
    mu, phi, sigma2 : float, optional
        The mean, the persistence and the innovation variance of h_t.
    mu_prior : (float, float)
        Mean and variance of the normal prior on ``mu``.
    phi_prior : (float, float)
        The beta prior on ``(phi + 1) / 2``.
    sigma2_prior : (float, float)
        Shape and rate of the gamma prior on ``sigma2``.
    """

    mu: float | None = None
    phi: float | None = None
    sigma2: float | None = None
    _: KW_ONLY
    mu_prior: tuple[float, float] = (0.0, 100.0)
    phi_prior: tuple[float, float] = (5.0, 1.5)
    sigma2_prior: tuple[float, float] = (0.5, 0.5)

    def __post_init__(self) -> None:
        self.mu, self.phi = optional("mu", self.mu, -np.inf), optional("phi", self.phi, -1, 1)
        self.sigma2 = optional("sigma2", self.sigma2)
        self.mu_prior = pair("mu_prior", self.mu_prior, -np.inf)
        self.phi_prior = pair("phi_prior", self.phi_prior)
        self.sigma2_prior = pair("sigma2_prior", self.sigma2_prior)
        warn_of_unused_priors(self, "mu", "phi", "sigma2")

    def _bind(
        self, scope: str, T: int, noise_scale: float, level_variance: float | None
    ) -> tuple[VolatileNoise, TensorVariable]:
        """Add h to the model in context. Returns the variance by date."""
        fixed = (self.mu, self.phi, self.sigma2)
        mu, phi, sigma2 = (None if value is None else np.float64(value) for value in fixed)
        relative = self.mu_prior == StochasticVolatility.mu_prior
        mean, variance = self.mu_prior
        if relative and level_variance is not None:
            variance = level_variance
        if mu is None:
            shift = 2.0 * np.log(noise_scale) if relative else 0.0
            mu = pm.Normal("sv_mu", mean + shift, np.sqrt(variance))
        if phi is None:
            phi = pm.Deterministic("sv_phi", 2.0 * pm.Beta("sv_phi_unit", *self.phi_prior) - 1.0)
        if sigma2 is None:
            sigma2 = pm.Gamma("sv_sigma2", *self.sigma2_prior)
        first = pm.Normal.dist(mu, pt.sqrt(sigma2 / (1.0 - phi**2)))
        rho = pt.stack([mu * (1.0 - phi), phi])
        h = pm.AR(
            "h",
            rho,
            pt.sqrt(sigma2),
            constant=True,
            init_dist=first,
            ar_order=1,
            shape=T,
            dims="time",
        )
        prior = VolatilityPrior(
            self.mu is None,
            mean,
            variance,
            self.phi is None,
            *self.phi_prior,
            self.sigma2 is None,
            *self.sigma2_prior,
        )
        return VolatileNoise(scope, fixed, prior, relative), pt.exp(h)


def as_volatility(sv: StochasticVolatility | bool) -> StochasticVolatility | None:
    """Return the volatility that the argument ``sv`` asks for, or None."""
    if isinstance(sv, StochasticVolatility):
        return sv
    return StochasticVolatility() if flag("sv", sv) else None
