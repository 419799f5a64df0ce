"""Poisson and negative binomial counts with a log link. No approximation enters either."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from tvpzoo._checks import optional, pair
from tvpzoo.families.base import Family, Label, refuse_where
from tvpzoo.families.likelihood import Likelihood
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.outcomes import log_odds_terms, log_rising, poisson_terms
from tvpzoo.steps.base import Point
from tvpzoo.steps.equation import Rows
from tvpzoo.steps.scalar import Scalar


@dataclass(kw_only=True)
class Poisson(Family, name="poisson"):
    """y_t ~ Poisson(exposure_t exp(x_t beta_t + offset_t)).

    Parameters
    ----------
    offset, exposure : str, float or array, optional
        The name of a column, or the values themselves.
    """

    offset: Any = None
    exposure: Any = None
    _inverse_link = np.exp

    def distribution(self, predictor: Any, *args: Any, **parameters: Any) -> Any:
        """Return the outcome's distribution."""
        return pm.Poisson.dist(pt.exp(predictor))

    def _columns(self) -> dict[str, Any]:
        given = {"offset": self.offset, "exposure": self.exposure}
        return {role: column for role, column in given.items() if column is not None}

    def _check(self, y: pd.Series, extras: Mapping[str, pd.Series], label: Label) -> None:
        refuse_where(
            (y < 0) | (y % 1 > 0), y, label, "a count must be a whole number, zero or more"
        )
        for role, values in extras.items():
            refuse_where(~np.isfinite(values), values, label, f"the {role} must be finite")
            if role == "exposure":
                refuse_where(values <= 0, values, label, "the exposure must be positive")

    def _split(self, extras: Mapping[str, Floats]) -> tuple[Any, dict[str, Floats]]:
        with np.errstate(all="ignore"):  # at unobserved dates, where it is not used
            return extras.get("offset", 0.0) + np.log(extras.get("exposure", 1.0)), {}

    def _bind(self, scope: str, volatility: Any, T: int) -> tuple[Likelihood, dict[str, Any]]:
        return _Poisson(), {}


def _draw_poisson(rng: np.random.Generator, rate: Floats) -> Floats:
    """As floats. Past NumPy's range the noise is below one part in 1e7, and is normal."""
    large = rate > 1e15
    normal = np.round(rate + np.sqrt(rate) * rng.standard_normal(rate.shape))
    return np.where(large, normal, rng.poisson(np.where(large, 0.0, rate)))


class _Poisson(Likelihood):
    mean_name = "rate"

    def total_and_gradient(
        self, rows: Rows, eta: Floats, **parameters: Any
    ) -> tuple[float, Floats]:
        return poisson_terms(rows.y, rows.observed, eta)

    def log_density(self, y: Any, eta: Any, **parameters: Any) -> Floats:
        return y * eta - np.exp(eta) - gammaln(y + 1.0)

    def draw(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> np.ndarray:
        return _draw_poisson(rng, np.exp(eta))

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def information(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> Floats:
        return np.exp(eta)


@dataclass(kw_only=True)
class NegativeBinomial(Poisson, name="negative_binomial"):
    """Counts with the Poisson's mean m_t and the variance m_t + m_t^2 / alpha.

    Parameters
    ----------
    alpha : float, optional
        The dispersion. The larger it is, the closer to the Poisson.
    alpha_prior : (float, float)
        Shape and rate of the gamma prior on ``1 / alpha``.
    offset, exposure : str, float or array, optional
        The name of a column, or the values themselves.
    """

    alpha: float | None = None
    alpha_prior: tuple[float, float] = (0.5, 0.5)

    def __post_init__(self) -> None:
        self.alpha = optional("alpha", self.alpha)
        self.alpha_prior = pair("alpha_prior", self.alpha_prior)

    def distribution(self, predictor: Any, *args: Any, **parameters: Any) -> Any:
        """Return the outcome's distribution."""
        return pm.NegativeBinomial.dist(mu=pt.exp(predictor), alpha=parameters["alpha"])

    def _bind(self, scope: str, volatility: Any, T: int) -> tuple[Likelihood, dict[str, Any]]:
        fixed = self.alpha is not None
        alpha = np.float64(self.alpha) if fixed else pm.InverseGamma("alpha", *self.alpha_prior)
        likelihood = _NegativeBinomial(Scalar(f"{scope}alpha", self.alpha), self.alpha_prior)
        return likelihood, {"alpha": alpha}


class _NegativeBinomial(_Poisson):
    def __init__(self, alpha: Scalar, prior: tuple[float, float]) -> None:
        super().__init__({"alpha": alpha})
        self.alpha, self.prior = alpha, prior

    def log_prior(self, point: Point) -> float:
        alpha = self.alpha.get(point)
        return -self.prior[0] * math.log(alpha) - self.prior[1] / alpha

    def total_and_gradient(
        self, rows: Rows, eta: Floats, **parameters: Any
    ) -> tuple[float, Floats]:
        alpha = parameters["alpha"]
        return log_odds_terms(rows.y, rows.y + alpha, rows.observed, eta, math.log(alpha))

    def total_log_density(self, rows: Rows, eta: Floats, **parameters: Any) -> float:
        rest = self.total_and_gradient(rows, eta, **parameters)[0]
        return log_rising(rows.y, parameters["alpha"]) + rest

    def log_density(self, y: Any, eta: Any, **parameters: Any) -> Floats:
        alpha = parameters["alpha"]
        # log of (alpha)_y / alpha^y. For a large alpha the gamma functions would cancel.
        rising = np.where(
            alpha < 1e6 * (y + 1.0),
            gammaln(y + alpha) - gammaln(alpha) - y * np.log(alpha),
            0.5 * y * (y - 1.0) / alpha,
        )
        rest = y * eta - (y + alpha) * np.logaddexp(0.0, eta - np.log(alpha))
        return rising - gammaln(y + 1.0) + rest

    def draw(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> np.ndarray:
        alpha = parameters["alpha"]
        return _draw_poisson(rng, np.exp(eta) * rng.standard_gamma(alpha, eta.shape) / alpha)

    def information(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> Floats:
        return 1.0 / (np.exp(-eta) + 1.0 / parameters["alpha"])
