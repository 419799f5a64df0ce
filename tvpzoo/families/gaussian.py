"""Gaussian errors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpzoo._checks import number, optional, pair
from tvpzoo.families.base import Family
from tvpzoo.families.likelihood import Likelihood, log_integral, log_normal
from tvpzoo.kernels.compiler import Floats
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation, Rows, View
from tvpzoo.steps.noise import ConstantNoise, Noise
from tvpzoo.steps.scalar import Scalar


@dataclass(kw_only=True)
class Gaussian(Family, name="gaussian"):
    """y_t ~ N(x_t beta_t, sigma2), with sigma2 ~ IG(shape, scale) unless the model has SV.

    Parameters
    ----------
    sigma2 : float, optional
        The error variance.
    shape : float
        Of the inverse gamma prior on ``sigma2``.
    scale : float, optional
        Of that prior; the paper's C0.
    scale_prior : (float, float)
        Shape and rate of the gamma prior on ``scale``.
    """

    sigma2: float | None = None
    shape: float = 2.5
    scale: float | None = None
    scale_prior: tuple[float, float] = (5.0, 10.0 / 3.0)
    _has_variance = True
    _inverse_link = np.positive

    def __post_init__(self) -> None:
        self.sigma2, self.scale = optional("sigma2", self.sigma2), optional("scale", self.scale)
        self.shape = number("shape", self.shape, 0)
        self.scale_prior = pair("scale_prior", self.scale_prior)

    def distribution(self, predictor: Any, sigma2: Any, *args: Any, **parameters: Any) -> Any:
        """Return the outcome's distribution."""
        return pm.Normal.dist(predictor, pt.sqrt(sigma2))

    def _noise(self, scope: str, volatility: Any, T: int) -> tuple[Noise, Any]:
        """Add the error variance to the model in context."""
        if volatility is not None:
            for name in ("sigma2", "shape", "scale", "scale_prior"):
                if getattr(self, name) != getattr(Gaussian, name):
                    raise ValueError(
                        f"The family's {name} is for a constant variance, so it cannot be set "
                        "together with sv. Use sv=tz.families.StochasticVolatility(...)."
                    )
            return volatility._bind(scope, T)
        learned = self.sigma2 is None and self.scale is None
        scale = pm.Gamma("sigma2_scale", *self.scale_prior) if learned else self.scale
        if self.sigma2 is None:
            sigma2 = pm.InverseGamma("sigma2", self.shape, scale)
        else:
            sigma2 = pt.as_tensor(np.float64(self.sigma2))
        noise = ConstantNoise(
            Scalar(f"{scope}sigma2", self.sigma2),
            Scalar(f"{scope}sigma2_scale", None if learned else self.scale or 1.0),
            (self.shape, *(self.scale_prior if learned else (0.0, 0.0))),
        )
        return noise, sigma2

    def _bind(self, scope: str, volatility: Any, T: int) -> tuple[Likelihood, dict[str, Any]]:
        noise, sigma2 = self._noise(scope, volatility, T)
        return GaussianLikelihood(noise), {"sigma2": sigma2}


class GaussianLikelihood(Likelihood, View):
    """The data are the response as they stand."""

    noise: Noise

    def __init__(self, noise: Noise, **scalars: Scalar) -> None:
        super().__init__(scalars)
        self.noise = noise

    def view(self) -> View:
        """The likelihood is its own view."""
        return self

    def observe(self, equation: Equation, point: Point, step: Step) -> tuple[Floats, Floats]:
        """(response, precision)."""
        return equation.rows.y, equation.rows.observed / self.noise.variance(point)

    def log_density(self, y: Any, eta: Any, **parameters: Any) -> Floats:
        """log p(y | eta)."""
        return log_normal(y - eta, parameters["sigma2"])

    def draw(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> np.ndarray:
        """An outcome for each eta."""
        return eta + np.sqrt(parameters["sigma2"]) * rng.standard_normal(eta.shape)

    def information(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> Floats:
        """Fisher's information for eta."""
        return np.ones_like(eta) / parameters["sigma2"]

    def at_last_date(self, point: Point) -> dict[str, float]:
        """What `score` needs from one draw."""
        return dict(zip(("h_mean", "h_sd"), self.noise.last_given_previous(point), strict=True))

    def score(self, y: float, mean: Floats, variance: Floats, **parameters: Any) -> Floats:
        """log p(y) for each draw. The next volatility is integrated out, which tames outliers."""
        centre, sd = parameters["h_mean"], parameters["h_sd"]
        if not sd.any():
            return log_normal(y - mean, variance + np.exp(centre))

        def log_f(x: Floats) -> Floats:
            total = variance[:, None] + np.exp(centre[:, None] + sd[:, None] * x)
            return log_normal(x, 1.0) + log_normal(y - mean[:, None], total)

        return log_integral(log_f, -10.0, 40.0, len(mean))

    def log_scale(self, rows: Rows) -> float:
        """The log variance of the response."""
        y = (rows.y - rows.offset)[rows.observed > 0]
        return math.log(float(y.var() or np.mean(y**2) or 1.0)) if len(y) else 0.0
