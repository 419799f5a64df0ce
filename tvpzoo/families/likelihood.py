"""A family inside one model: the NumPy side of it, for the steps and for work on draws.

Methods that take `**parameters` broadcast all their arguments.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.special import logsumexp

from tvpzoo.kernels.compiler import Floats
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation, Rows, View
from tvpzoo.steps.gradient import FamilyParameters, GradientView
from tvpzoo.steps.noise import Draws, Noise
from tvpzoo.steps.scalar import Scalar


def log_integral(log_f: Callable[[Floats], Floats], low: Any, high: Any, n: int) -> Floats:
    """log of n integrals of smooth peaks, by a grid that closes in on where each has its mass.

    `log_f` maps an (n, points) grid to its values.
    """
    fractions, every = np.linspace(0.0, 1.0, 65), np.arange(n)
    low, high = np.full(n, low, dtype=float), np.full(n, high, dtype=float)
    for _ in range(8):
        grid = low[:, None] + (high - low)[:, None] * fractions
        with np.errstate(all="ignore"):
            values = np.nan_to_num(log_f(grid), nan=-1e300, neginf=-1e300)
        alive = values > values.max(axis=1, keepdims=True) - 22.0
        first, last = alive.argmax(axis=1), 64 - alive[:, ::-1].argmax(axis=1)
        if (last - first).min() >= 28:
            break
        low, high = grid[every, np.maximum(first - 1, 0)], grid[every, np.minimum(last + 1, 64)]
    with np.errstate(divide="ignore"):
        return logsumexp(values, axis=1) + np.log(grid[:, 1] - grid[:, 0])


def log_normal(x: Any, variance: Any) -> Floats:
    """The log density of N(0, variance)."""
    return -0.5 * (np.log(2.0 * np.pi * variance) + x * x / variance)


class Likelihood:
    """`scalars` are the family's own parameters, and `mean_name` what a forecast calls `mean`."""

    noise: Noise | None = None
    mean_name = "mean"

    def __init__(self, scalars: Mapping[str, Scalar] | None = None) -> None:
        self.scalars = dict(scalars or {})
        self.parameter_keys = [key for scalar in self.scalars.values() for key in scalar.keys]

    @property
    def keys(self) -> list[str]:
        """The entries of the point that belong to the likelihood."""
        return self.parameter_keys + (self.noise.keys if self.noise else [])

    def log_density(self, y: Any, eta: Any, **parameters: Any) -> Floats:
        """log p(y | eta)."""
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> np.ndarray:
        """An outcome for each eta."""
        raise NotImplementedError

    def mean(self, eta: Floats) -> Floats:
        """The predictor on the scale of the outcome."""
        return eta

    def total_log_density(self, rows: Rows, eta: Floats, **parameters: Any) -> float:
        """Over the observed dates, up to terms that depend on the data alone."""
        with np.errstate(all="ignore"):
            return float(self.log_density(rows.y, eta, **parameters)[rows.observed > 0].sum())

    def total_and_gradient(
        self, rows: Rows, eta: Floats, **parameters: Any
    ) -> tuple[float, Floats]:
        """The same up to terms without eta, and its gradient in eta."""
        raise NotImplementedError

    def information(self, rng: np.random.Generator, eta: Floats, **parameters: Any) -> Floats:
        """Fisher's information for eta."""
        raise NotImplementedError

    def log_prior(self, point: Point) -> float:
        """Of the family's parameters, on their unconstrained scale."""
        return 0.0

    def view(self) -> View:
        """How a step sees this likelihood."""
        return GradientView()

    def standardise(self, residual: Floats, point: Point, step: Step) -> Floats:
        """Residuals that are Gaussian with the noise's variance."""
        return residual

    def steps(self, equation: Equation) -> list[Step]:
        """The steps for the likelihood's own variables."""
        steps: list[Step] = [FamilyParameters(equation)] if self.parameter_keys else []
        if self.noise:
            steps += self.noise.collapsed_steps(equation) + self.noise.steps([equation])
        return steps

    def parameters(self, point: Point) -> dict[str, Any]:
        """At a point."""
        values = {name: scalar.get(point) for name, scalar in self.scalars.items()}
        return values | ({"sigma2": self.noise.variance(point)} if self.noise else {})

    def drawn(self, draws: Draws) -> dict[str, Floats]:
        """In a fit, each to broadcast to (draw, date)."""
        values = {name: scalar.drawn(draws) for name, scalar in self.scalars.items()}
        return values | ({"sigma2": self.noise.drawn(draws)} if self.noise else {})

    def future(self, draws: Draws, rng: np.random.Generator, horizon: int) -> dict[str, Floats]:
        """After the last date, each to broadcast to (draw, horizon)."""
        noise = {"sigma2": self.noise.future(draws, rng, horizon)} if self.noise else {}
        return self.drawn(draws) | noise

    def at_last_date(self, point: Point) -> dict[str, float]:
        """What `score` needs from one draw."""
        return {name: np.ravel(value)[-1] for name, value in self.parameters(point).items()}

    def score(self, y: float, mean: Floats, variance: Floats, **parameters: Any) -> Floats:
        """log p(y) for each draw, where eta ~ N(mean, variance)."""
        columns = {name: np.reshape(value, (-1, 1)) for name, value in parameters.items()}
        centre, sd = mean[:, None], np.sqrt(variance)[:, None]

        def log_f(x: Floats) -> Floats:
            return log_normal(x, 1.0) + self.log_density(y, centre + sd * x, **columns)

        return log_integral(log_f, -40.0, 40.0, len(mean))

    def log_scale(self, rows: Rows) -> float:
        """The log square of a typical predictor."""
        return 0.0

    def start(self, point: Point, rng: np.random.Generator, rows: Rows) -> None:
        """Start at random, on the scale of the data."""
        for scalar in self.scalars.values():
            scalar.put(point, rng.uniform(4.0, 15.0))
        if self.noise:
            self.noise.start(point, rng, self.log_scale(rows) + rng.uniform(-2, 0), len(rows.y))

    def report(self, point: Point) -> dict[str, Any]:
        """The model's variables for the likelihood."""
        out = self.noise.report(point) if self.noise else {}
        for scalar in self.scalars.values():
            out |= scalar.report(point)
        return out
