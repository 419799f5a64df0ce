"""Student-t errors, as Gaussian ones with a gamma weight on each date's precision."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaln

from tvpzoo._checks import optional, pair, warn_of_unused_priors
from tvpzoo.families.base import Setting, Variables
from tvpzoo.families.gaussian import Gaussian, GaussianOutcome
from tvpzoo.families.outcome import Outcome, log_integral, log_normal
from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.outliers import Outliers
from tvpzoo.state.point import Parameters, Point, Source, Values
from tvpzoo.state.protocols import Noise
from tvpzoo.state.rows import Rows
from tvpzoo.state.scalar import Scalar


@dataclass
class StudentT(Gaussian, name="student_t"):
    """y_t = x_t beta_t + sigma t_nu, with or without SV.

    Parameters
    ----------
    nu : float, optional
        The degrees of freedom.
    nu_prior : (float, float)
        Shape and rate of the gamma prior on ``nu``.
    sigma2, shape, scale, scale_prior
        As for `Gaussian`. ``sigma2`` is the squared scale, not the variance.
    """

    nu: float | None = None
    nu_prior: tuple[float, float] = (2.0, 0.1)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.nu, self.nu_prior = optional("nu", self.nu), pair("nu_prior", self.nu_prior)
        warn_of_unused_priors(self, "nu")

    def distribution(
        self, predictor: TensorVariable, sigma2: TensorVariable, *args: Any, **parameters: Any
    ) -> TensorVariable:
        """Return the outcome's distribution."""
        return pm.StudentT.dist(parameters["nu"], mu=predictor, sigma=pt.sqrt(sigma2))

    def _variance(self, parameters: Variables) -> TensorVariable:
        """Return sigma2 nu / (nu - 2), which is infinite unless nu is above 2."""
        nu = parameters["nu"]
        return pt.switch(nu > 2.0, parameters["sigma2"] * nu / (nu - 2.0), np.inf)

    def _bind(self, setting: Setting) -> tuple[Outcome, Variables]:
        noise, outliers, parameters = self._errors(setting)
        nu = pm.Gamma("nu", *self.nu_prior) if self.nu is None else np.float64(self.nu)
        likelihood = _StudentOutcome(
            self._inverse_link,
            noise,
            outliers,
            Scalar(f"{setting.scope}nu", self.nu),
            self.nu_prior,
        )
        return likelihood, parameters | {"nu": nu}


class _StudentOutcome(GaussianOutcome):
    """Errors with gamma weights. The weights are not stored: each step that needs them draws them."""

    is_gaussian = False

    def __init__(
        self,
        mean: np.ufunc,
        noise: Noise,
        outliers: Outliers | None,
        nu: Scalar,
        prior: tuple[float, float],
    ) -> None:
        super().__init__(mean, {"nu": nu}, noise, outliers)
        self.nu = nu
        self.prior = prior

    def weights(
        self, rows: Rows, errors: Callable[[], Floats], point: Point, source: Source
    ) -> Floats:
        """Draw the weights given the errors at a point."""
        parameters = {"nu": self.nu.get(point), "sigma2": rows.by_row(self.variance(point))}
        return self.posterior_weights(source.rng, errors(), parameters)

    def posterior_weights(
        self, rng: np.random.Generator, errors: Floats, parameters: Parameters
    ) -> Floats:
        """Draw omega_t ~ G((nu + 1) / 2, (nu + e_t^2 / sigma2_t) / 2)."""
        nu = parameters["nu"]
        rate = 0.5 * (nu + errors**2 / parameters["sigma2"])
        return rng.standard_gamma(0.5 * (nu + 1.0), rate.shape) / rate

    def prior_weights(
        self, rng: np.random.Generator, parameters: Parameters, shape: tuple[int, ...]
    ) -> Floats:
        """Draw omega_t ~ G(nu / 2, nu / 2)."""
        half = 0.5 * parameters["nu"]
        return rng.standard_gamma(half, shape) / half

    def variance_ratio(self, parameters: Parameters) -> Floats:
        """Return nu / (nu - 2)."""
        with np.errstate(divide="ignore"):
            return parameters["nu"] / np.maximum(parameters["nu"] - 2.0, 0.0)

    def standardise(self, rows: Rows, residual: Floats, point: Point, source: Source) -> Floats:
        root = np.sqrt(self.weights(rows, lambda: residual, point, source))
        return super().standardise(rows, residual * root, point, source)

    def log_prior(self, point: Point) -> float:
        """Return the log prior, as a density of log nu."""
        nu = self.nu.get(point)
        shape, rate = self.prior
        return shape * math.log(nu) - rate * nu

    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        nu = parameters["nu"]
        spread = parameters["nu"] * parameters["sigma2"]
        constant = gammaln(0.5 * (nu + 1.0)) - gammaln(0.5 * nu) - 0.5 * np.log(np.pi * spread)
        return constant - 0.5 * (nu + 1.0) * np.log1p((y - eta) ** 2 / spread)

    def draw(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> np.ndarray:
        return eta + np.sqrt(parameters["sigma2"]) * rng.standard_t(parameters["nu"], eta.shape)

    def information(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> Floats:
        nu = parameters["nu"]
        return super().information(rng, eta, parameters) * (nu + 1.0) / (nu + 3.0)

    def at_last_date(self, point: Point) -> dict[str, float]:
        return Outcome.at_last_date(self, point)

    def score(
        self, y: Values, mean: Floats, variance: Floats, parameters: Mapping[str, Floats]
    ) -> Floats:
        """Integrates over the log of the date's weight."""
        half = 0.5 * parameters["nu"][:, None]
        sigma2 = parameters["sigma2"][:, None]

        def log_f(x: Floats) -> Floats:
            weight = half * (x - np.exp(x) + np.log(half)) - gammaln(half)
            return weight + log_normal((y - mean)[:, None], variance[:, None] + sigma2 * np.exp(-x))

        return log_integral(log_f, -80.0, 8.0, len(mean))
