"""The error variance of a Gaussian or Student-t equation: constant, or stochastic volatility."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.variance import draw_variance
from tvpzoo.kernels.volatility import draw_volatility
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation
from tvpzoo.steps.noise_moves import NoiseMoves
from tvpzoo.steps.scalar import Scalar

Draws = Mapping[str, np.ndarray]


class ConstantNoise:
    """sigma2 ~ IG(shape, scale), where `prior` is (shape, and the scale's gamma prior or zeros)."""

    def __init__(self, sigma2: Scalar, scale: Scalar, prior: tuple[float, float, float]) -> None:
        self.sigma2, self.scale, self.prior = sigma2, scale, prior
        self.keys = sigma2.keys + scale.keys

    def variance(self, point: Point) -> Any:
        """A number, or one per date."""
        return self.sigma2.get(point)

    def last_given_previous(self, point: Point) -> tuple[float, float]:
        """Mean and sd of the last date's log variance, given the date before."""
        return math.log(self.sigma2.get(point)), 0.0

    def drawn(self, draws: Draws) -> Floats:
        """The variance, to broadcast to (draw, date)."""
        return self.sigma2.drawn(draws)

    def future(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """The variance after the last date, to broadcast to (draw, horizon)."""
        return self.drawn(draws)

    def start(self, point: Point, rng: np.random.Generator, log_variance: float, T: int) -> None:
        """Start at about the given log variance."""
        self.sigma2.put(point, math.exp(log_variance))
        self.scale.put(point, math.exp(log_variance))

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""

    def report(self, point: Point) -> dict[str, Any]:
        """The model's variables for the noise."""
        return self.sigma2.report(point) | self.scale.report(point)

    def steps(self, equations: Sequence[Equation]) -> list[Step]:
        """For the equations whose priors this variance may scale; the first has the residuals."""
        return [Variance(self, equations)] if self.keys else []

    def collapsed_steps(self, equation: Equation) -> list[Step]:
        """None: the prior keeps sigma2 from vanishing behind the drift."""
        return []


class Variance(Step):
    """The conjugate draws of sigma2 and its scale C0."""

    name = "variance"

    def __init__(self, noise: ConstantNoise, equations: Sequence[Equation]) -> None:
        self.noise, self.equations = noise, list(equations)
        vectors = [v for e in equations for v in (e.coefficients.beta, e.coefficients.theta)]
        super().__init__(noise.keys + [v.raw_key for v in vectors if v.noise and v.size])

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        noise, first = self.noise, self.equations[0]
        count = squares = 0.0
        for equation in self.equations:
            more = equation.coefficients.noise_terms(point, equation)
            count, squares = count + more[0], squares + more[1]
        old = noise.sigma2.get(point)
        sigma2, scale = draw_variance(
            self.stream, first.residual(point, self), first.rows.observed, (count, squares), old,
            noise.scale.get(point), noise.prior,
        )  # fmt: skip
        noise.sigma2.put(point, sigma2)
        noise.scale.put(point, scale)
        for equation in self.equations:
            equation.coefficients.rescale(point, sigma2 / old)


class VolatileNoise:
    """h is an AR(1) with `parameters` (mu, phi, sigma2); `prior` is as the kernel takes it."""

    def __init__(self, key: str, parameters: tuple[Scalar, Scalar, Scalar], prior: Floats) -> None:
        self.key, self.parameters, self.prior = key, parameters, prior
        self.keys = [key, *(key for scalar in parameters for key in scalar.keys)]

    def values(self, point: Point) -> tuple[float, float, float]:
        """(mu, phi, sigma2)."""
        mu, phi, sigma2 = self.parameters
        return mu.get(point), phi.get(point), sigma2.get(point)

    def put(self, point: Point, h: Floats, values: Sequence[float]) -> None:
        """Set h and (mu, phi, sigma2)."""
        point[self.key] = h
        for scalar, value in zip(self.parameters, values, strict=True):
            scalar.put(point, value)

    def variance(self, point: Point) -> Any:
        """A number, or one per date."""
        return np.exp(point[self.key])

    def _after(self, point: Point, h: float) -> tuple[float, float]:
        mu, phi, sigma2 = self.values(point)
        return mu + phi * (h - mu), math.sqrt(sigma2)

    def last_given_previous(self, point: Point) -> tuple[float, float]:
        """Mean and sd of the last date's log variance, given the date before."""
        return self._after(point, point[self.key][-2])

    def drawn(self, draws: Draws) -> Floats:
        """The variance, to broadcast to (draw, date)."""
        return np.exp(draws[self.key])

    def future(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """The variance after the last date, to broadcast to (draw, horizon)."""
        mu, phi, sigma2 = (scalar.drawn(draws) for scalar in self.parameters)
        h = [draws[self.key][:, -1:]]
        for _ in range(horizon):
            h.append(mu + phi * (h[-1] - mu) + np.sqrt(sigma2) * rng.normal(size=h[-1].shape))
        return np.exp(np.hstack(h[1:]))

    def start(self, point: Point, rng: np.random.Generator, log_variance: float, T: int) -> None:
        """Start at about the given log variance."""
        values = (log_variance, rng.uniform(0.5, 0.95), rng.uniform(0.02, 0.3))
        self.put(point, log_variance + 0.1 * rng.normal(size=T), values)

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""
        h = point[self.key]
        point[self.key] = np.append(h, rng.normal(*self._after(point, h[-1])))

    def report(self, point: Point) -> dict[str, Any]:
        """The model's variables for the noise."""
        out = {self.key: point[self.key]}
        for scalar in self.parameters:
            out |= scalar.report(point)
        return out

    def steps(self, equations: Sequence[Equation]) -> list[Step]:
        """For the equations of one row; the first has the residuals."""
        return [Volatility(self, equations[0])]

    def collapsed_steps(self, equation: Equation) -> list[Step]:
        """The steps that integrate out one equation's paths."""
        return [NoiseMoves(self, equation)] if equation.coefficients.d else []


class Volatility(Step):
    """h and its three parameters, interweaving the centred and non-centred forms."""

    name = "volatility"

    def __init__(self, noise: VolatileNoise, equation: Equation) -> None:
        self.noise, self.equation = noise, equation
        super().__init__(noise.keys, ("volatility",))

    def update(self, point: Point) -> None:
        """Put the new values into the point. Tuning skips the correction, which can trap a start."""
        noise, equation = self.noise, self.equation
        h, values = draw_volatility(
            self.stream, equation.residual(point, self), equation.rows.observed,
            point[noise.key].copy(), noise.values(point), noise.prior, not self.tune, self.counts,
        )  # fmt: skip
        noise.put(point, h, values)


Noise = ConstantNoise | VolatileNoise
