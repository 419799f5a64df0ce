"""Student-t errors, as Gaussian ones with a gamma weight on each date's precision."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from tvpzoo._checks import optional, pair
from tvpzoo.families.gaussian import Gaussian, GaussianLikelihood
from tvpzoo.families.likelihood import Likelihood, log_integral, log_normal
from tvpzoo.kernels.compiler import Floats
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation
from tvpzoo.steps.noise import Noise
from tvpzoo.steps.scalar import Scalar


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

    def distribution(self, predictor: Any, sigma2: Any, *args: Any, **parameters: Any) -> Any:
        """Return the outcome's distribution."""
        return pm.StudentT.dist(parameters["nu"], mu=predictor, sigma=pt.sqrt(sigma2))

    def _bind(self, scope: str, volatility: Any, T: int) -> tuple[Likelihood, dict[str, Any]]:
        noise, sigma2 = self._noise(scope, volatility, T)
        nu = pm.Gamma("nu", *self.nu_prior) if self.nu is None else np.float64(self.nu)
        likelihood = _Likelihood(noise, Scalar(f"{scope}nu", self.nu), self.nu_prior)
        return likelihood, {"sigma2": sigma2, "nu": nu}


class _Likelihood(GaussianLikelihood):
    def __init__(self, noise: Noise, nu: Scalar, prior: tuple[float, float]) -> None:
        super().__init__(noise, nu=nu)
        self.nu, self.prior = nu, prior

    def _weights(self, residual: Floats, point: Point, step: Step) -> Floats:
        nu = self.nu.get(point)
        rate = 0.5 * (nu + residual**2 / self.noise.variance(point))
        return step.rng.standard_gamma(0.5 * (nu + 1.0), len(residual)) / rate

    def observe(self, equation: Equation, point: Point, step: Step) -> tuple[Floats, Floats]:
        y, precision = super().observe(equation, point, step)
        return y, precision * self._weights(y - equation.predictor(point), point, step)

    def standardise(self, residual: Floats, point: Point, step: Step) -> Floats:
        return residual * np.sqrt(self._weights(residual, point, step))

    def log_prior(self, point: Point) -> float:
        nu = self.nu.get(point)
        return self.prior[0] * math.log(nu) - self.prior[1] * nu

    def log_density(self, y: Any, eta: Any, **parameters: Any) -> Floats:
        nu, spread = parameters["nu"], parameters["nu"] * parameters["sigma2"]
        constant = gammaln(0.5 * (nu + 1.0)) - gammaln(0.5 * nu) - 0.5 * np.log(np.pi * spread)
        return constant - 0.5 * (nu + 1.0) * np.log1p((y - eta) ** 2 / spread)

    def draw(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> np.ndarray:
        return eta + np.sqrt(parameters["sigma2"]) * rng.standard_t(parameters["nu"], eta.shape)

    def information(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> Floats:
        nu = parameters["nu"]
        return super().information(rng, eta, **parameters) * (nu + 1.0) / (nu + 3.0)

    def at_last_date(self, point: Point) -> dict[str, float]:
        return Likelihood.at_last_date(self, point)

    def score(self, y: float, mean: Floats, variance: Floats, **parameters: Any) -> Floats:
        """Integrates over the log of the date's weight."""
        half, sigma2 = 0.5 * parameters["nu"][:, None], parameters["sigma2"][:, None]

        def log_f(x: Floats) -> Floats:
            weight = half * (x - np.exp(x) + np.log(half)) - gammaln(half)
            return weight + log_normal(y - mean[:, None], variance[:, None] + sigma2 * np.exp(-x))

        return log_integral(log_f, -80.0, 8.0, len(mean))
