"""The two further steps of a binary outcome, whose drift can all but separate it."""

import math

from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.hyperpriors import log_tau_prior
from tvpzoo.kernels.law import LOG_VAGUE_MAX, Law
from tvpzoo.kernels.records import Stored
from tvpzoo.kernels.rescale import stretch
from tvpzoo.kernels.utilities import draw_utilities_and_paths
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import LatentUtility, Likelihood
from tvpzoo.state.vector import Vector
from tvpzoo.steps.base import Step

_draw_utilities_and_paths = direct(draw_utilities_and_paths)
_log_tau_prior = direct(log_tau_prior)
_stretch = direct(stretch)
_WIDTH = 20.0  # of the stretch's first bracket, in the log of the squared factor


class Utilities(Step):
    """Draws the utilities, moves them with the paths integrated out, and redraws the paths."""

    name = "utilities"
    scans = 3

    def __init__(self, equation: Equation[Likelihood], outcome: LatentUtility) -> None:
        self.equation = equation
        self.outcome = outcome
        c = equation.coefficients
        super().__init__(c.beta.keys + c.given.keys + c.increments.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        equation = self.equation
        c = self.equation.coefficients
        problem = equation.problem(point, *self.outcome.utilities(equation, point, self))
        stored = c.hold(point)
        u = _draw_utilities_and_paths(self.stream, problem, equation.offset, stored, self.scans)
        c.write(point, stored, u)


class Stretch(Step):
    """Slice sampling of a common factor on all coefficients, against the likelihood itself.

    That hardly bounds the predictor's scale, but the auxiliary variables pin it, so the other steps
    move it only slowly. See "The stretch" in docs/samplers.md.
    """

    name = "stretch"

    def __init__(self, equation: Equation[Likelihood]) -> None:
        self.equation = equation
        c = equation.coefficients
        self.vectors = [vector for vector in (c.beta, c.given, c.theta) if vector.size]
        super().__init__(key for v in self.vectors for key in v.keys + v.log_tau.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        equation = self.equation
        scaled = equation.predictor(point) - equation.offset

        def log_likelihood(by: float) -> float:
            eta = math.exp(0.5 * by) * scaled + equation.offset
            return equation.likelihood.total_log_density(equation.rows, eta, {})

        scalings = [VectorStretch(vector, point) for vector in self.vectors]
        level = log_likelihood(0.0) - self.rng.standard_exponential()
        low = -_WIDTH * self.rng.random()
        high = low + _WIDTH
        while high - low > 1e-9:
            by = low + (high - low) * self.rng.random()
            prior = sum([scaling.log_ratio(by) for scaling in scalings])
            # The likelihood is at most one, so the prior alone can refuse.
            if prior > level and prior + log_likelihood(by) > level:
                for scaling in scalings:
                    scaling.apply(point, by)
                return
            low, high = (by, high) if by < 0.0 else (low, by)


class VectorStretch:
    """Adds to a vector's log squares: through the global scale if that is learned, or one by one."""

    def __init__(self, vector: Vector, point: Point) -> None:
        self.vector = vector
        self.law = vector.law(point)
        self.log_var, self.raw = vector.read(point)
        if vector.log_tau.keys:
            self.room = LOG_VAGUE_MAX - max(self.law.log_tau, *self.log_var.tolist())
            self.before = _log_tau_prior(self.law, vector.hyperpriors.tau)

    def log_ratio(self, by: float) -> float:
        """Return the log ratio of the prior after and before a stretch, with the Jacobian."""
        if not self.vector.log_tau.keys:
            return _stretch(
                Stored(self.log_var.astype(float), self.raw.astype(float)),
                by,
                self.law,
                self.vector.rigid,
            )
        if max(by, 0.0) > self.room:
            return -math.inf
        a, c, log_tau = self.law
        return _log_tau_prior(Law(a, c, log_tau + by), self.vector.hyperpriors.tau) - self.before

    def apply(self, point: Point, by: float) -> None:
        """Store the stretched vector in the point."""
        log_var = self.log_var.astype(float)
        raw = self.raw.astype(float)
        if self.vector.log_tau.keys:
            self.vector.log_tau.put(point, self.law.log_tau + by)
            log_var += by
        else:
            _stretch(Stored(log_var, raw), by, self.law, self.vector.rigid)
        self.vector.write(point, log_var, raw)
