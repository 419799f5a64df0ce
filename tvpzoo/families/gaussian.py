"""Gaussian errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import logsumexp

from tvpzoo._checks import number, optional, pair, warn_of_unused, warn_of_unused_priors
from tvpzoo.families.base import Family, Setting, Variables
from tvpzoo.families.outcome import Outcome, log_integral, log_normal
from tvpzoo.families.outliers import add_outliers
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.variance import VariancePrior
from tvpzoo.state.noise import ConstantNoise
from tvpzoo.state.outliers import Outliers
from tvpzoo.state.point import Draws, Parameters, Point, Source, Values
from tvpzoo.state.protocols import Fitted, Noise, View
from tvpzoo.state.rows import Rows
from tvpzoo.state.scalar import Scalar

INFLATION = "outliers' o^2"  # beside sigma2 among the tensors of a family's parameters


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
        if self.sigma2 is not None:
            warn_of_unused(self, ["shape", "scale", "scale_prior"], "sigma2 is fixed")
        else:
            warn_of_unused_priors(self, "scale")

    def distribution(
        self, predictor: TensorVariable, sigma2: TensorVariable, *args: Any, **parameters: Any
    ) -> TensorVariable:
        """Return the outcome's distribution."""
        return pm.Normal.dist(predictor, pt.sqrt(sigma2))

    def _variance(self, parameters: Variables) -> TensorVariable:
        """Return the variance of the errors."""
        return parameters["sigma2"]

    def _noise(self, setting: Setting) -> tuple[Noise, TensorVariable]:
        """Add the error variance to the model in context."""
        scope = setting.scope
        volatility = setting.volatility
        if volatility is not None:
            for name in ("sigma2", "shape", "scale", "scale_prior"):
                if getattr(self, name) != getattr(Gaussian, name):
                    raise ValueError(
                        f"The family's {name} is for a constant variance, so it cannot be set "
                        "together with sv. Use sv=tz.families.StochasticVolatility(...)."
                    )
            return volatility._bind(scope, setting.T, setting.noise_scale, setting.level_variance)
        learned = self.sigma2 is None and self.scale is None
        relative = learned and self.scale_prior == Gaussian.scale_prior
        shape, rate = self.scale_prior
        if relative:
            rate /= setting.noise_scale**2
        scale = pm.Gamma("sigma2_scale", shape, np.float64(rate)) if learned else self.scale
        if self.sigma2 is None:
            sigma2 = pm.InverseGamma("sigma2", self.shape, scale)
        else:
            sigma2 = pt.as_tensor(np.float64(self.sigma2))
        noise = ConstantNoise(
            Scalar(f"{scope}sigma2", self.sigma2),
            Scalar(f"{scope}sigma2_scale", None if learned else self.scale or 1.0),
            VariancePrior(self.shape, learned, *self.scale_prior),
            relative,
        )
        return noise, sigma2

    def _errors(self, setting: Setting) -> tuple[Noise, Outliers | None, Variables]:
        """Add the error variance and any outliers to the model in context."""
        noise, sigma2 = self._noise(setting)
        if not setting.outliers:
            return noise, None, {"sigma2": sigma2}
        outliers, inflation = add_outliers(setting.scope, setting.T)
        return noise, outliers, {"sigma2": sigma2, INFLATION: inflation}

    def _bind(self, setting: Setting) -> tuple[Outcome, Variables]:
        noise, outliers, parameters = self._errors(setting)
        return GaussianOutcome(self._inverse_link, {}, noise, outliers), parameters


def with_outliers(parameters: Variables) -> Variables:
    """Return the parameters that a family's distribution takes, whose sigma2 has the outliers in it."""
    taken = dict(parameters)
    if INFLATION in taken:
        taken["sigma2"] = taken["sigma2"] * taken.pop(INFLATION)
    return taken


class GaussianOutcome(Outcome, View):
    """Errors that are N(0, o_t^2 sigma2_t / omega_t), where every weight omega_t is 1.

    o_t is 1 except at outliers. The parameter "sigma2" is the whole of o_t^2 sigma2_t.
    A scale mixture of normals, such as Student's t, extends this with a law for the weights.
    """

    noise: Noise
    is_gaussian = True

    def view(self) -> View:
        """The likelihood is its own view."""
        return self

    def inflation(self, point: Point) -> Values:
        """Return o_t^2."""
        return self.outliers.inflation(point) if self.outliers else 1.0

    def variance(self, point: Point) -> Values:
        """Return o_t^2 sigma2_t."""
        variance = self.noise.variance(point)
        return variance * self.outliers.inflation(point) if self.outliers else variance

    def parameters(self, point: Point) -> dict[str, Values]:
        """Return the family's parameters at a point."""
        return super().parameters(point) | {"sigma2": self.variance(point)}

    def drawn(self, draws: Draws) -> dict[str, Floats]:
        """Return the parameters in a fit, each to broadcast to (draw, date)."""
        inflation = self.outliers.drawn(draws) if self.outliers else 1.0
        return super().drawn(draws) | {"sigma2": self.noise.drawn(draws) * inflation}

    def future(self, draws: Draws, rng: np.random.Generator, horizon: int) -> dict[str, Floats]:
        """Draw the parameters after the last date, each to broadcast to (draw, horizon)."""
        variance = self.noise.future(draws, rng, horizon)
        inflation = self.outliers.future(draws, rng, horizon) if self.outliers else 1.0
        return super().drawn(draws) | {"sigma2": variance * inflation}

    def standardise(self, rows: Rows, residual: Floats, point: Point, source: Source) -> Floats:
        """Return residuals that are Gaussian with the noise's variance."""
        if self.outliers is None:
            return residual
        return residual / np.sqrt(rows.by_row(self.outliers.inflation(point)))

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        """Return y itself as the response, with its precision."""
        rows = equation.rows
        precision = rows.observed / rows.by_row(self.variance(point))
        if not self.is_gaussian:
            precision *= self.weights(
                rows, lambda: rows.y - equation.predictor(point), point, source
            )
        return rows.y, precision

    def weights(
        self, rows: Rows, errors: Callable[[], Floats], point: Point, source: Source
    ) -> Values:
        """Draw the weights given the errors, which are computed only if the weights are random."""
        return 1.0

    def posterior_weights(
        self, rng: np.random.Generator, errors: Floats, parameters: Parameters
    ) -> Values:
        """Draw the weights of some errors under the given parameters."""
        return 1.0

    def prior_weights(
        self, rng: np.random.Generator, parameters: Parameters, shape: tuple[int, ...]
    ) -> Values:
        """Draw weights for errors that have not been seen."""
        return 1.0

    def variance_ratio(self, parameters: Parameters) -> Values:
        """Return the errors' variance over sigma2, which is infinite where they have none."""
        return 1.0

    def log_density(self, y: Values, eta: Floats, parameters: Parameters) -> Floats:
        """log p(y | eta)."""
        return log_normal(y - eta, parameters["sigma2"])

    def draw(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> np.ndarray:
        """An outcome for each eta."""
        return eta + np.sqrt(parameters["sigma2"]) * rng.standard_normal(eta.shape)

    def information(self, rng: np.random.Generator, eta: Floats, parameters: Parameters) -> Floats:
        """Fisher's information for eta."""
        return np.ones_like(eta) / parameters["sigma2"]

    def at_last_date(self, point: Point) -> dict[str, float]:
        """What `score` needs from one draw."""
        last = dict(zip(("h_mean", "h_sd"), self.noise.last_given_previous(point), strict=True))
        return last | (
            {"chance": self.outliers.last_given_previous(point)} if self.outliers else {}
        )

    def score(
        self, y: Values, mean: Floats, variance: Floats, parameters: Mapping[str, Floats]
    ) -> Floats:
        """log p(y) for each draw. The next volatility is integrated out, and so is any outlier."""
        if "sigma2" in parameters:  # as drawn
            return log_normal(y - mean, variance + parameters["sigma2"])
        centre = parameters["h_mean"]
        sd = parameters["h_sd"]
        ordinary = _log_density_over_h(y - mean, variance, centre, sd)
        if self.outliers is None:
            return ordinary
        # The wide law of o smooths the density in h, so that a few nodes are enough for that.
        inflation, log_weight = self.outliers.quadrature()
        nodes, weights = np.polynomial.hermite_e.hermegauss(7 if sd.any() else 1)
        noise = np.exp(centre[:, None] + sd[:, None] * nodes)[..., None] * inflation
        terms = log_normal((y - mean)[:, None, None], variance[:, None, None] + noise)
        outlier = logsumexp(terms + log_weight + np.log(weights / weights.sum())[:, None], (1, 2))
        chance = parameters["chance"]
        return np.logaddexp(np.log1p(-chance) + ordinary, np.log(chance) + outlier)


def _log_density_over_h(gap: Floats, variance: Floats, centre: Floats, sd: Floats) -> Floats:
    """Return the log density of N(0, variance + exp(h)) at `gap`, where h ~ N(centre, sd^2)."""
    if not sd.any():
        return log_normal(gap, variance + np.exp(centre))

    def log_f(x: Floats) -> Floats:
        total = variance[:, None] + np.exp(centre[:, None] + sd[:, None] * x)
        return log_normal(x, 1.0) + log_normal(gap[:, None], total)

    return log_integral(log_f, -10.0, 40.0, len(gap))
