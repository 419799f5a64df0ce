"""The error variance of a Gaussian or Student-t equation: constant, or stochastic volatility."""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.law import LOG_NOISE_MIN
from tvpzoo.kernels.variance import VariancePrior
from tvpzoo.kernels.volatility import Autoregression, VolatilityPrior
from tvpzoo.state.point import Draws, Point, Report
from tvpzoo.state.scalar import Scalar
from tvpzoo.state.variables import CORRELATION, VARIANCE

_ROUNDING = 1e-15


def rounding_floor(y: Floats) -> float:
    """The log variance below which errors are only the rounding of y. A NaN in y is left out."""
    size = np.abs(y[np.isfinite(y)])
    least = _ROUNDING * float(np.median(size)) if size.size else 0.0
    return max(2.0 * math.log(least), LOG_NOISE_MIN) if least > 0.0 else LOG_NOISE_MIN


class ConstantNoise:
    """The `Noise` sigma2 ~ IG(shape, scale).

    A `relative` prior is stated for sigma2 over the square of the noise's scale.
    """

    def __init__(self, sigma2: Scalar, scale: Scalar, prior: VariancePrior, relative: bool) -> None:
        self.sigma2 = sigma2
        self.scale = scale
        self.prior = self.stated_prior = prior
        self.relative = relative
        self.keys = sigma2.keys + scale.keys
        self.variables = sigma2.declared(VARIANCE)

    def set_scale(self, scale: float) -> None:
        """State the prior for errors of about this size."""
        if self.relative:
            self.prior = self.prior._replace(scale_rate=self.stated_prior.scale_rate / scale**2)

    def log_scaled_prior(self, point: Point) -> float:
        """The part of the gamma prior on the scale that has its rate."""
        return -self.prior.scale_rate * self.scale.get(point)

    def variance(self, point: Point) -> float:
        """Return the variance sigma2 at a point."""
        return self.sigma2.get(point)

    def last_given_previous(self, point: Point) -> tuple[float, float]:
        """Mean and sd of the last date's log variance, which is known."""
        return math.log(self.sigma2.get(point)), 0.0

    def drawn(self, draws: Draws) -> Floats:
        """Return the draws of sigma2 as a column."""
        return self.sigma2.drawn(draws)

    def future(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """Return the draws of sigma2 as a column, since it stays the same at later dates."""
        return self.drawn(draws)

    def start(self, point: Point, rng: np.random.Generator, log_variance: float, T: int) -> None:
        """Start sigma2 and its scale at the given log variance."""
        self.sigma2.put(point, math.exp(log_variance))
        self.scale.put(point, math.exp(log_variance))

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Nothing depends on the date."""

    def report(self, point: Point) -> Report:
        """sigma2 and its scale, where they are learned."""
        return self.sigma2.report(point) | self.scale.report(point)


class VolatileNoise:
    """The `Noise` whose log variance h is an AR(1), and is in the point under `key`.

    A `relative` prior is stated for mu less the log of the square of the noise's scale.
    """

    def __init__(
        self,
        scope: str,
        fixed: tuple[float | None, float | None, float | None],
        prior: VolatilityPrior,
        relative: bool,
    ) -> None:
        mu, phi, sigma2 = fixed
        self.key = f"{scope}h"
        self.mu = Scalar(f"{scope}sv_mu", mu, "identity")
        self.phi = Scalar(f"{scope}sv_phi", phi, span=(-1.0, 1.0))
        self.sigma2 = Scalar(f"{scope}sv_sigma2", sigma2)
        self.prior = self.stated_prior = prior
        self.relative = relative
        self.keys = [self.key, *self.mu.keys, *self.phi.keys, *self.sigma2.keys]
        self.variables = self.phi.declared(CORRELATION) | self.sigma2.declared(VARIANCE)

    def set_scale(self, scale: float) -> None:
        """State the prior for errors of about this size."""
        if self.relative:
            mean = self.stated_prior.mu_mean + 2.0 * math.log(scale)
            self.prior = self.prior._replace(mu_mean=mean)

    def log_scaled_prior(self, point: Point) -> float:
        """Return the log prior of mu, up to a constant."""
        return -0.5 * (self.mu.get(point) - self.prior.mu_mean) ** 2 / self.prior.mu_variance

    def autoregression(self, point: Point) -> Autoregression:
        """The parameters of h."""
        return Autoregression(self.mu.get(point), self.phi.get(point), self.sigma2.get(point))

    def put(self, point: Point, h: Floats, ar: Autoregression) -> None:
        """Set h and its parameters."""
        point[self.key] = h
        self.mu.put(point, ar.mu)
        self.phi.put(point, ar.phi)
        self.sigma2.put(point, ar.sigma2)

    def variance(self, point: Point) -> Floats:
        """Return the variance at each date."""
        return np.exp(point[self.key])

    def _after(self, point: Point, h: float) -> tuple[float, float]:
        mu, phi, sigma2 = self.autoregression(point)
        return mu + phi * (h - mu), math.sqrt(sigma2)

    def last_given_previous(self, point: Point) -> tuple[float, float]:
        """Mean and sd of the last date's log variance, given the date before."""
        return self._after(point, point[self.key][-2])

    def drawn(self, draws: Draws) -> Floats:
        """Return the variance in a fit, as (draw, date)."""
        return np.exp(draws[self.key])

    def future(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """Each draw's h goes on as its AR(1)."""
        mu, phi, sigma2 = (scalar.drawn(draws) for scalar in (self.mu, self.phi, self.sigma2))
        h = [draws[self.key][:, -1:]]
        for _ in range(horizon):
            h.append(mu + phi * (h[-1] - mu) + np.sqrt(sigma2) * rng.normal(size=h[-1].shape))
        return np.exp(np.hstack(h[1:]))

    def start(self, point: Point, rng: np.random.Generator, log_variance: float, T: int) -> None:
        """Start at about the given log variance, or above the floor."""
        log_variance = max(log_variance, self.prior.floor + 2.0)
        ar = Autoregression(log_variance, rng.uniform(0.5, 0.95), rng.uniform(0.02, 0.3))
        self.put(point, log_variance + 0.1 * rng.normal(size=T), ar)

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""
        h = point[self.key]
        point[self.key] = np.append(h, rng.normal(*self._after(point, h[-1])))

    def report(self, point: Point) -> Report:
        """h, and its parameters where they are learned."""
        out: Report = {self.key: point[self.key]}
        return out | self.mu.report(point) | self.phi.report(point) | self.sigma2.report(point)
