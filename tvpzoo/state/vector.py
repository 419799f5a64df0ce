"""Where the point keeps one vector of coefficients, beta or s, and their prior variances."""

import math

import numpy as np

from tvpzoo._checks import ModelFailure
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.hyperpriors import Hyperpriors
from tvpzoo.kernels.law import FIXED, Law
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.point import Point, Report
from tvpzoo.state.scalar import Scalar, held
from tvpzoo.state.variables import (
    POSITIVE,
    STANDARDISED,
    Declared,
    Role,
    Variable,
)


class Vector:
    """coefficient = exp(log variance / 2) raw, where the log variance has the law (a, c, log tau).

    A `rigid` vector has raw = 1, so that the square is the variance itself. `noise` is a sigma2
    that multiplies the variances. An `absolute` vector is in the user's units even under
    `autoscale`. Without `local` scales, the log variances are log tau plus `base`.
    """

    def __init__(
        self,
        name: str,
        size: int,
        law: tuple[Scalar, Scalar, Scalar] | None = None,
        hyperpriors: Hyperpriors | None = None,
        *,
        rigid: bool = False,
        noise: Scalar | None = None,
        absolute: bool = False,
    ) -> None:
        self.name = name
        self.size = size
        self.rigid = rigid
        self.noise = noise
        self.absolute = absolute
        self.a, self.c, self.log_tau = law or (held(np.inf), held(np.inf), held(0.0))
        self.hyperpriors = hyperpriors or Hyperpriors()
        self.local = size > 0 and not (self.a.fixed == np.inf and self.c.fixed == np.inf)
        self.has_raw = size > 0 and not rigid
        # Whether the point has the log variances and the raw values just as the kernels take them.
        self.is_as_stored = size == 0 or (self.local and self.has_raw and noise is None)
        self.raw_key = f"{name}_raw"
        self.log_var_key = f"{name}_log_variance"
        self.keys = [self.raw_key] * self.has_raw + [self.log_var_key] * self.local
        self.hyper_keys = self.a.keys + self.c.keys + self.log_tau.keys
        self.base = np.zeros(size)
        self._ones = np.ones(size)
        self._fixed_law = None if self.hyper_keys or noise else self.own_law({})

    def unit(self, scale: Floats, noise_scale: float) -> Floats:
        """What the vector is multiplied by to be in the user's units."""
        if self.absolute:
            return np.ones(self.size)
        # A factor sigma in the prior brings the units of y with it already.
        return scale if self.noise is None else scale / noise_scale

    def own_law(self, point: Point) -> Law:
        """The law without sigma2."""
        return Law(self.a.get(point), self.c.get(point), self.log_tau.get(point))

    def law(self, point: Point) -> Law:
        """The law of the log variances that `read` returns."""
        if self._fixed_law is not None:
            return self._fixed_law
        log_tau = self.log_tau.get(point)
        if self.noise is not None:
            log_tau += math.log(self.noise.get(point))
        return Law(self.a.get(point), self.c.get(point), log_tau)

    def read(self, point: Point) -> tuple[Floats, Floats]:
        """Return (log variance, raw). The arrays may be the point's own."""
        log_var = point[self.log_var_key] if self.local else self.base + self.log_tau.get(point)
        if self.noise is not None:
            log_var = log_var + math.log(self.noise.get(point))
        return log_var, point[self.raw_key] if self.has_raw else self._ones

    def write(self, point: Point, log_var: Floats, raw: Floats) -> None:
        """Store the log variances and the raw values in the point."""
        if self.local:
            scaled = self.noise
            point[self.log_var_key] = log_var - math.log(scaled.get(point)) if scaled else log_var
        if self.has_raw:
            point[self.raw_key] = raw

    def start(self, point: Point, rng: np.random.Generator, log_square: Floats) -> Floats:
        """Start the scales where they suit coefficients of this size. Returns the log variances."""
        if self.size == 0:
            return log_square
        self.a.put(point, rng.uniform(0.1, 0.4))
        self.c.put(point, rng.uniform(0.2, 0.45))
        # An exponential tail would crush any coefficient far above tau, and keep it crushed.
        light_tail = self.c.fixed == np.inf
        self.log_tau.put(point, float(log_square.max() if light_tail else log_square.mean()))
        self.write(point, log_square, self._ones)
        return self.read(point)[0]

    @property
    def variables(self) -> Declared:
        """The roles of the vector's variables."""
        declared = dict.fromkeys(self.keys, STANDARDISED)
        declared |= {self.log_var_key: Variable(Role.PRIOR_VARIANCES), f"{self.name}_tau": POSITIVE}
        return declared | self.a.declared(POSITIVE) | self.c.declared(POSITIVE)

    def report(self, point: Point) -> Report:
        """The model's variables for this vector."""
        out: Report = {key: point[key] for key in self.keys}
        for scalar in (self.a, self.c, self.log_tau):
            out |= scalar.report(point)
        if self.log_tau.fixed is None:
            out[f"{self.name}_tau"] = math.exp(self.log_tau.get(point))
        return out


class CentredVector(Vector):
    """A user's prior: the coefficients are a variable themselves, and the variance any function."""

    def __init__(self, key: str, size: int, variance: PointFunction) -> None:
        super().__init__(key, size)
        self.key = key
        self.keys = [key]
        self.variance = variance
        self._known: tuple[list[bytes], Floats, Floats] | None = None  # inputs, log variance, sd

    def law(self, point: Point) -> Law:
        """The steps for the coefficients hold the variances."""
        return FIXED

    def remember(self, point: Point, log_var: Floats) -> None:
        """Note the log variances at a point, which saves `read` from computing them."""
        inputs = [point[key].tobytes() for key in self.variance.keys]
        self._known = (inputs, log_var, np.exp(0.5 * log_var))

    def read(self, point: Point) -> tuple[Floats, Floats]:
        """Return (log variance, raw)."""
        known = self._known
        if known is None or known[0] != [point[key].tobytes() for key in self.variance.keys]:
            variance = self.variance.first(point) * self._ones
            if not (variance.min() > 0.0 and variance.max() < np.inf):
                raise ModelFailure(
                    f"The prior's variance for {self.key!r} reached {variance.min():g} to "
                    f"{variance.max():g}. It must stay positive and finite: give it a lighter tail."
                )
            self.remember(point, np.log(variance))
            return np.log(variance), point[self.key] / np.sqrt(variance)
        return known[1], point[self.key] / known[2]

    def write(self, point: Point, log_var: Floats, raw: Floats) -> None:
        """Store the coefficients that these log variances and raw values make."""
        point[self.key] = np.exp(0.5 * log_var) * raw
