"""The coefficients of one regression under a continuous prior."""

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.records import Stored
from tvpzoo.state.arrangement import Arrangement
from tvpzoo.state.increments import UnitIncrements
from tvpzoo.state.persistence import Persistence
from tvpzoo.state.point import Point, Report
from tvpzoo.state.protocols import Fitted, Increments
from tvpzoo.state.scales import Start
from tvpzoo.state.variables import Declared
from tvpzoo.state.vector import Vector
from tvpzoo.state.workspace import Workspace, kept_record


class Continuous:
    """The `Coefficients` that are the vectors beta, given and s. A prior with more state extends it."""

    is_conditionally_gaussian = True

    def __init__(
        self,
        scope: str,
        arrangement: Arrangement,
        beta: Vector,
        theta: Vector,
        increments: Increments | None = None,
    ) -> None:
        self.scope = scope
        self.arrangement = arrangement
        self.dynamic = arrangement.dynamic
        self.beta = beta
        self.given = Vector(f"{scope}beta_given", len(arrangement.given), absolute=True)
        with np.errstate(divide="ignore"):  # the beta of ar(p) has an sd of zero
            self.given.base = 2.0 * np.log(arrangement.given_sd)
        self.theta = theta
        self.increments = increments or UnitIncrements(scope, len(self.dynamic))
        self.persistence = Persistence(scope, arrangement.transition)
        self.size = arrangement.p + theta.size
        self.scaled = [vector for vector in (beta, theta) if vector.noise and vector.size]
        self.keys = beta.keys + self.given.keys + theta.keys + self.increments.keys
        self.hyper_keys = beta.hyper_keys + theta.hyper_keys + self.increments.scale_keys
        self.hyper_keys += self.persistence.keys
        # Otherwise the kernels' record is computed from the point, so the point cannot be a view of it.
        self.can_stay = beta.is_as_stored and theta.is_as_stored and not self.given.size

    def read(self, point: Point) -> Stored:
        """Return (beta, s) in fresh arrays, which kernels may write into."""
        beta_log_var, beta_raw = self.beta.read(point)
        if self.given.size:
            levels = np.empty((2, self.arrangement.p))
            levels[:, self.arrangement.shrunk] = beta_log_var, beta_raw
            levels[:, self.arrangement.given] = self.given.read(point)
            beta_log_var, beta_raw = levels
        theta_log_var, theta_raw = self.theta.read(point)
        both = np.concatenate((beta_log_var, theta_log_var, beta_raw, theta_raw), dtype=float)
        return Stored(both[: self.size], both[self.size :])

    def hold(self, point: Point) -> Stored:
        """Return (beta, s) in the arrays where a workspace keeps them, or else in fresh ones."""
        return kept_record(point, self) or self.read(point)

    def write(self, point: Point, stored: Stored, u: Floats | None = None) -> None:
        """Store (beta, s) in the point, with new increments if there are any."""
        if stored is not kept_record(point, self):
            self._write_vectors(point, stored)
            if self.can_stay and isinstance(point, Workspace):
                point.keep(self, stored, self.beta.keys + self.theta.keys)
        if u is not None and self.theta.size:
            point[self.increments.key] = u

    def _write_vectors(self, point: Point, stored: Stored) -> None:
        log_var, raw = stored
        p = self.arrangement.p
        if self.given.size:
            shrunk = self.arrangement.shrunk
            given = self.arrangement.given
            self.beta.write(point, log_var[shrunk], raw[shrunk])
            self.given.write(point, log_var[given], raw[given])
        else:
            self.beta.write(point, log_var[:p], raw[:p])
        self.theta.write(point, log_var[p:], raw[p:])

    def start(self, point: Point, rng: np.random.Generator, chain: int, start: Start) -> None:
        """Start at the given beta, and at the given theta or less if its prior insists."""
        for vector, columns in (
            (self.beta, self.arrangement.shrunk),
            (self.given, self.arrangement.given),
        ):
            beta = start.beta[columns]
            log_var = vector.start(point, rng, np.log(beta**2 + 1e-300))
            vector.write(point, log_var, beta * np.exp(-0.5 * np.nan_to_num(log_var, neginf=0.0)))
        log_var = self.theta.start(point, rng, start.log_theta)
        size = np.exp(0.5 * np.minimum(start.log_theta - log_var, 0.0))
        self.theta.write(point, log_var, size * rng.choice([-1.0, 1.0], self.theta.size))
        self.persistence.start(point, rng)

    def indicators(self, point: Point) -> dict[str, Ints]:
        """Return no indicators, since a continuous prior excludes nothing."""
        return {}

    def included(self, point: Point, vector: Vector) -> Ints:
        """Return 1 for each entry of beta, or of s, that is in the model, and 0 for the others."""
        return np.ones(vector.size, dtype=np.int64)

    def noise_terms(self, point: Point, equation: Fitted) -> tuple[float, float]:
        """The count and the sum of squares that the prior adds to the conditional of sigma2."""
        count = squares = 0.0
        for vector in self.scaled:
            assert vector.noise is not None
            included = self.included(point, vector)
            raw = point[vector.raw_key] * included
            count += int(included.sum())
            squares += float(raw @ raw) * vector.noise.get(point)
        return count, squares

    def follow_noise(self, point: Point, factor: float) -> None:
        """Keep the coefficients where they are, after sigma2 was multiplied by a factor."""
        for vector in self.scaled:
            change = factor ** (-0.5 * self.included(point, vector))
            point[vector.raw_key] = point[vector.raw_key] * change

    @property
    def variables(self) -> Declared:
        """The roles of the variables of beta, of s and of the increments."""
        vectors = self.beta.variables | self.given.variables | self.theta.variables
        return vectors | self.increments.variables | self.persistence.variables

    def report(self, point: Point) -> Report:
        """The free variables and the hyperparameters."""
        out = self.beta.report(point) | self.given.report(point) | self.theta.report(point)
        return out | self.increments.report(point) | self.persistence.report(point)
