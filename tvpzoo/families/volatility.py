"""Stochastic volatility."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpzoo._checks import flag, optional, pair
from tvpzoo._options import Described
from tvpzoo.steps.noise import VolatileNoise
from tvpzoo.steps.scalar import Scalar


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

    def _bind(self, scope: str, T: int) -> tuple[VolatileNoise, Any]:
        """Add h to the model in context. Returns the variance by date."""
        fixed = (self.mu, self.phi, self.sigma2)
        mu, phi, sigma2 = (None if value is None else np.float64(value) for value in fixed)
        if mu is None:
            mu = pm.Normal("sv_mu", self.mu_prior[0], np.sqrt(self.mu_prior[1]))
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
        scalars = (
            Scalar(f"{scope}sv_mu", self.mu, "identity"),
            Scalar(f"{scope}sv_phi", self.phi, span=(-1.0, 1.0)),
            Scalar(f"{scope}sv_sigma2", self.sigma2),
        )
        priors = (self.mu_prior, self.phi_prior, self.sigma2_prior)
        table = np.array(
            [(value is None, *prior) for value, prior in zip(fixed, priors, strict=True)]
        )
        return VolatileNoise(f"{scope}h", scalars, table), pt.exp(h)


def as_volatility(sv: Any) -> StochasticVolatility | None:
    """From the argument ``sv``."""
    if isinstance(sv, StochasticVolatility):
        return sv
    return StochasticVolatility() if flag("sv", sv) else None
