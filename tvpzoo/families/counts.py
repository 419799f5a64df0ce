"""Poisson and negative binomial counts with a log link. No approximation enters either."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from tvpzoo._checks import optional, pair, warn_of_unused_priors
from tvpzoo.families.base import Column, Family, Label, Setting, Variables, refuse_where
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.outcomes import log_odds_terms, negative_binomial, poisson_terms
from tvpzoo.state.point import Parameters, Point, Values
from tvpzoo.state.rows import Rows
from tvpzoo.state.scalar import Scalar


@dataclass(kw_only=True)
class Poisson(Family, name="poisson"):
    """y_t ~ Poisson(exposure_t exp(x_t beta_t + offset_t)).

    Parameters
    ----------
    offset, exposure : str, float or array, optional
        The name of a column, or the values themselves.
    """

    offset: Column | None = None
    exposure: Column | None = None
    _inverse_link = np.exp

    def distribution(
        self, predictor: TensorVariable, *args: Any, **parameters: Any
    ) -> TensorVariable:
        """Return the outcome's distribution."""
        return pm.Poisson.dist(pt.exp(predictor))

    def _columns(self) -> dict[str, Column]:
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

    def _split(self, extras: Mapping[str, Floats]) -> tuple[Values, dict[str, Floats]]:
        with np.errstate(all="ignore"):  # at unobserved dates, where it is not used
            return extras.get("offset", 0.0) + np.log(extras.get("exposure", 1.0)), {}

    def _bind(self, setting: Setting) -> tuple[Outcome, Variables]:
        return PoissonOutcome(self._inverse_link), {}


def _draw_poisson(rng: np.random.Generator, rate: Floats) -> Floats:
    """Draw Poisson counts as floats. Past NumPy's range the noise is below one part in 1e7, and is normal."""
    large = rate > 1e15
    normal = np.round(rate + np.sqrt(rate) * rng.standard_normal(rate.shape))
    return np.where(large, normal, rng.poisson(np.where(large, 0.0, rate)))


class PoissonOutcome(Outcome):
    """The Poisson family inside one model."""

    mean_name = "rate"
    is_poisson = True
    is_discrete = True

    def working_response(self, rows: Rows) -> Floats:
        """Return the log of each count, less the offset."""
        return np.log(rows.y + 0.5) - rows.offset

    def least_noise(self, rows: Rows) -> float:
        """Return the sd of the log of a Poisson count of the mean size."""
        return 1.0 / math.sqrt(rows.y[rows.observed > 0].mean() + 1.0)

    def total_and_gradient(
        self, rows: Rows, eta: Floats, parameters: Parameters
    ) -> tuple[float, Floats]:
        """Return the log likelihood up to terms without eta, and its gradient."""
        return poisson_terms(rows.y, rows.observed, eta)

    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        """Return log p(y | eta)."""
        return y * eta - self.mean(eta) - gammaln(y + 1.0)

    def draw(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> np.ndarray:
        """Return a count for each eta."""
        return _draw_poisson(rng, self.mean(eta))

    def information(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> Floats:
        """Return Fisher's information for eta, which is the rate."""
        return self.mean(eta)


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
        warn_of_unused_priors(self, "alpha")

    def distribution(
        self, predictor: TensorVariable, *args: Any, **parameters: Any
    ) -> TensorVariable:
        """Return the outcome's distribution."""
        return pm.NegativeBinomial.dist(mu=pt.exp(predictor), alpha=parameters["alpha"])

    def _bind(self, setting: Setting) -> tuple[Outcome, Variables]:
        fixed = self.alpha is not None
        alpha = np.float64(self.alpha) if fixed else pm.InverseGamma("alpha", *self.alpha_prior)
        state = Scalar(f"{setting.scope}alpha", self.alpha)
        return _NegativeBinomial(self._inverse_link, state, self.alpha_prior), {"alpha": alpha}


class _NegativeBinomial(PoissonOutcome):
    is_poisson = False

    def __init__(self, mean: np.ufunc, alpha: Scalar, prior: tuple[float, float]) -> None:
        super().__init__(mean, {"alpha": alpha})
        self.alpha = alpha
        self.prior = prior

    def log_prior(self, point: Point) -> float:
        """Return the log prior, as a density of log alpha."""
        alpha = self.alpha.get(point)
        shape, rate = self.prior
        return -shape * math.log(alpha) - rate / alpha

    def total_and_gradient(
        self, rows: Rows, eta: Floats, parameters: Parameters
    ) -> tuple[float, Floats]:
        alpha = float(parameters["alpha"])
        return log_odds_terms(rows.y, rows.y + alpha, rows.observed, eta, math.log(alpha))

    def total_log_density(self, rows: Rows, eta: Floats, parameters: Parameters) -> float:
        alpha = np.full(len(eta), parameters["alpha"])
        return float(negative_binomial(rows.y, eta, alpha)[rows.observed > 0].sum())

    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        arrays = np.broadcast_arrays(y, eta, parameters["alpha"])
        log_f = negative_binomial(*(np.array(each, dtype=float).ravel() for each in arrays))
        return log_f.reshape(arrays[0].shape) - gammaln(y + 1.0)

    def draw(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> np.ndarray:
        alpha = parameters["alpha"]
        return _draw_poisson(rng, self.mean(eta) * rng.standard_gamma(alpha, eta.shape) / alpha)

    def information(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> Floats:
        return 1.0 / (self.mean(-eta) + 1.0 / parameters["alpha"])
