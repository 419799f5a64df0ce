"""Where the point keeps one vector of coefficients, beta or s, and their prior variances."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.law import FIXED, Law
from tvpzoo.steps.base import Point
from tvpzoo.steps.scalar import Scalar, held


class Vector:
    """coefficient = exp(log variance / 2) raw, where the log variance has the law (a, c, log tau).

    A `rigid` vector has raw = 1, so that the square is the variance itself. `noise` is a sigma2
    that multiplies the variances. `hyperpriors` is as `kernels.shrinkage` takes it.
    """

    def __init__(
        self,
        name: str,
        size: int,
        law: tuple[Scalar, Scalar, Scalar] | None = None,
        hyperpriors: Floats | None = None,
        *,
        rigid: bool = False,
        noise: Scalar | None = None,
    ) -> None:
        self.name, self.size, self.rigid, self.noise = name, size, rigid, noise
        self.a, self.c, self.log_tau = law or (held(np.inf), held(np.inf), held(0.0))
        self.hyperpriors = np.zeros((3, 4)) if hyperpriors is None else hyperpriors
        self.local = size > 0 and not (self.a.fixed == np.inf and self.c.fixed == np.inf)
        self.has_raw = size > 0 and not rigid
        self.raw_key, self.log_var_key = f"{name}_raw", f"{name}_log_variance"
        self.keys = [self.raw_key] * self.has_raw + [self.log_var_key] * self.local
        self.hyper_keys = self.a.keys + self.c.keys + self.log_tau.keys
        self.base = np.zeros(size)  # added to log tau where there are no local scales
        self._ones = np.ones(size)

    def own_law(self, point: Point) -> Law:
        """The law without sigma2."""
        return self.a.get(point), self.c.get(point), self.log_tau.get(point)

    def law(self, point: Point) -> Law:
        """The law of the log variances that `read` returns."""
        a, c, log_tau = self.own_law(point)
        return a, c, log_tau if self.noise is None else log_tau + math.log(self.noise.get(point))

    def put_law(self, point: Point, law: Law) -> None:
        """The reverse of `own_law`."""
        self.a.put(point, law[0])
        self.c.put(point, law[1])
        self.log_tau.put(point, law[2])

    def read(self, point: Point) -> tuple[Floats, Floats]:
        """(log variance, raw). The arrays may be the point's own."""
        log_var = point[self.log_var_key] if self.local else self.base + self.log_tau.get(point)
        if self.noise is not None:
            log_var = log_var + math.log(self.noise.get(point))
        return log_var, point[self.raw_key] if self.has_raw else self._ones

    def write(self, point: Point, log_var: Floats, raw: Floats) -> None:
        """The reverse of `read`."""
        if self.local:
            scaled = self.noise
            point[self.log_var_key] = log_var - math.log(scaled.get(point)) if scaled else log_var
        if self.has_raw:
            point[self.raw_key] = raw

    def start(self, point: Point, rng: np.random.Generator, log_square: Floats) -> None:
        """Start with coefficients of about the given size, or smaller if the prior insists."""
        if self.size == 0:
            return
        self.a.put(point, rng.uniform(0.1, 0.4))
        self.c.put(point, rng.uniform(0.2, 0.45))
        self.log_tau.put(point, float(log_square.mean()))
        self.write(point, log_square, self._ones)
        log_var = self.read(point)[0]
        size = np.exp(0.5 * np.minimum(log_square - log_var, 0.0))
        self.write(point, log_var, size * rng.choice([-1.0, 1.0], self.size))

    def report(self, point: Point) -> dict[str, Any]:
        """The model's variables for this vector."""
        out = {key: point[key] for key in self.keys}
        for scalar in (self.a, self.c, self.log_tau):
            out |= scalar.report(point)
        if self.log_tau.fixed is None:
            out[f"{self.name}_tau"] = math.exp(self.log_tau.get(point))
        return out


class CentredVector(Vector):
    """A user's prior: the coefficients are a variable themselves, and the variance any function."""

    def __init__(self, key: str, size: int, variance: Callable[[Point], Any]) -> None:
        super().__init__(key, size)
        self.key, self.keys, self.variance = key, [key], variance

    def law(self, point: Point) -> Law:
        """Our steps hold the variances."""
        return FIXED

    def read(self, point: Point) -> tuple[Floats, Floats]:
        """(log variance, raw)."""
        variance = self.variance(point) * self._ones
        if not (variance.min() > 0.0 and variance.max() < np.inf):
            raise ValueError(
                f"The prior's variance for {self.key!r} reached {variance.min():g} to "
                f"{variance.max():g}. It must stay positive and finite: give it a lighter tail."
            )
        return np.log(variance), point[self.key] / np.sqrt(variance)

    def write(self, point: Point, log_var: Floats, raw: Floats) -> None:
        """The reverse of `read`."""
        point[self.key] = np.exp(0.5 * log_var) * raw
