"""Where the point keeps the coefficients and paths of one regression."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.paths import build_paths, coefficients
from tvpzoo.steps.base import Point
from tvpzoo.steps.core import FFBS, Interweave, Regression
from tvpzoo.steps.equation import Equation
from tvpzoo.steps.vector import Vector


@lru_cache(maxsize=64)
def _random_walk_sd(T: int, d: int) -> Floats:
    sd = np.ones((T, d))
    sd[0] = math.sqrt(2.0)
    return sd


class Coefficients:
    """Turns the point into the arrays of `tvpzoo.kernels`, and back.

    A prior with more state than two vectors, such as indicators, extends this class.
    """

    is_conditionally_gaussian = True  # whether beta and the paths have the filter's normal prior

    def __init__(self, scope: str, dynamic: Ints, beta: Vector, theta: Vector) -> None:
        self.scope, self.dynamic, self.beta, self.theta = scope, dynamic, beta, theta
        self.p, self.d = beta.size, theta.size
        self.step_key = f"{scope}z_step"
        self.path_keys = [self.step_key] * (self.d > 0)
        self.keys = beta.keys + theta.keys + self.path_keys
        self.hyper_keys = beta.hyper_keys + theta.hyper_keys

    def read(self, point: Point) -> tuple[Floats, Floats]:
        """Fresh arrays (log_var, raw), which kernels may write into."""
        (beta_var, beta_raw), (theta_var, theta_raw) = self.beta.read(point), self.theta.read(point)
        return np.concatenate((beta_var, theta_var)), np.concatenate((beta_raw, theta_raw))

    def write(self, point: Point, log_var: Floats, raw: Floats, u: Floats | None = None) -> None:
        """The reverse of `read`, and new increments if there are any."""
        p = self.p
        self.beta.write(point, log_var[:p], raw[:p])
        self.theta.write(point, log_var[p:], raw[p:])
        if u is not None and self.d:
            point[self.step_key] = u

    def increments(self, point: Point, T: int) -> tuple[Floats, Floats]:
        """(sd, u)."""
        sd = _random_walk_sd(T, self.d)
        return sd, np.ascontiguousarray(point[self.step_key]) if self.d else sd

    def included(self, point: Point) -> tuple[Any, Any]:
        """Ones for the entries of beta and of s that are in the model, and zeros for the others."""
        return np.ones(self.p), np.ones(self.d)

    def noise_terms(self, point: Point, equation: Equation) -> tuple[float, float]:
        """The count and the sum of squares that this prior adds to the conditional of sigma2."""
        count = squares = 0.0
        for vector, included in self._scaled(point):
            raw = point[vector.raw_key] * included
            count += np.count_nonzero(included)
            squares += float(raw @ raw) * vector.noise.get(point)
        return count, squares

    def rescale(self, point: Point, factor: float) -> None:
        """Keep the coefficients where they are after sigma2 was multiplied by a factor."""
        for vector, included in self._scaled(point):
            point[vector.raw_key] = point[vector.raw_key] * factor ** (-0.5 * included)

    def _scaled(self, point: Point) -> list[tuple[Any, np.ndarray]]:
        if self.beta.noise is None and self.theta.noise is None:
            return []
        pairs = zip((self.beta, self.theta), self.included(point), strict=True)
        return [(vector, mask) for vector, mask in pairs if vector.noise and vector.size]

    def start(
        self, point: Point, rng: np.random.Generator, chain: int, log_square: Floats, T: int
    ) -> None:
        """Start at random, around the log square that would let each beta explain y alone."""
        log_square = log_square - math.log(self.p + 1.0)
        self.beta.start(point, rng, log_square + rng.normal(-1.0, 1.0, self.p))
        drift = log_square[self.dynamic] - math.log(T) + rng.normal(-2.0, 2.0, self.d)
        self.theta.start(point, rng, drift)
        if self.d:
            point[self.step_key] = rng.normal(size=(T, self.d))

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""
        if self.d:
            point[self.step_key] = np.vstack([point[self.step_key], rng.normal(size=self.d)])

    def future_sd(self, draws: Any, rng: np.random.Generator, horizon: int) -> Floats:
        """The sd of the increments after the last date, to broadcast to (draw, horizon, d)."""
        return np.ones((1, horizon, 1))

    def drawn_sd(self, draws: Any, T: int) -> Floats:
        """The sd of the increments in the first of the draws."""
        return _random_walk_sd(T, self.d)

    def outputs(self, point: Point, T: int) -> dict[str, np.ndarray]:
        """The variables by coefficient that every fit has."""
        log_var, raw = self.read(point)
        value, theta = coefficients(log_var, raw), np.zeros(self.p)
        theta[self.dynamic] = value[self.p :] ** 2
        paths = build_paths(self.dynamic, *self.increments(point, T), log_var, raw)
        return {"beta": value[: self.p], "theta": theta, "beta_t": paths}

    def report(self, point: Point) -> dict[str, Any]:
        """The model's other variables for these coefficients."""
        paths = {key: point[key] for key in self.path_keys}
        return self.beta.report(point) | self.theta.report(point) | paths

    def steps(self, equation: Equation) -> list[Any]:
        """The steps for the coefficients and paths. The vectors' priors bring their own."""
        if self.d == 0:
            return [Regression(equation)] if self.p else []
        return [FFBS(equation), Regression(equation), Interweave(equation)]
