"""The step for the overall scale of a binary outcome's predictor."""

import math

from tvpzoo.kernels.law import LOG_VAGUE_MAX
from tvpzoo.kernels.shrinkage import log_hyperprior
from tvpzoo.kernels.stretch import stretch
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation
from tvpzoo.steps.vector import Vector

_WIDTH = 20.0  # of the first bracket, in the log of the squared factor


class Stretch(Step):
    """Slice sampling of a common factor, against the likelihood itself.

    Drift can almost separate a binary outcome. The likelihood then hardly bounds the predictor's
    scale, but the auxiliary variables pin it, so the other steps move it only slowly.
    """

    name = "stretch"

    def __init__(self, equation: Equation) -> None:
        self.equation, c = equation, equation.coefficients
        super().__init__(c.beta.keys + c.theta.keys + c.beta.log_tau.keys + c.theta.log_tau.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        equation, c = self.equation, self.equation.coefficients
        total, eta = equation.likelihood.total_log_density, equation.predictor(point)
        scalings = [_Scaling(vector, point) for vector in (c.beta, c.theta) if vector.size]
        level = total(equation.rows, eta) - self.rng.standard_exponential()
        low = -_WIDTH * self.rng.random()
        high = low + _WIDTH
        while high - low > 1e-9:
            by = low + (high - low) * self.rng.random()
            prior = sum([scaling.log_ratio(by) for scaling in scalings])
            # The likelihood is at most one, so the prior alone can refuse.
            if prior > level and prior + total(equation.rows, math.exp(0.5 * by) * eta) > level:
                for scaling in scalings:
                    scaling.apply(point, by)
                return
            low, high = (by, high) if by < 0.0 else (low, by)


class _Scaling:
    """Adds to a vector's log squares: through the global scale if that is learned, or one by one."""

    def __init__(self, vector: Vector, point: Point) -> None:
        self.vector, self.law = vector, vector.law(point)
        self.log_var, self.raw = vector.read(point)
        if vector.log_tau.keys:
            self.room = LOG_VAGUE_MAX - max(self.law[2], self.log_var.max())
            self.before = log_hyperprior(self.law, vector.hyperpriors)

    def log_ratio(self, by: float) -> float:
        """Of the prior."""
        if not self.vector.log_tau.keys:
            return stretch(self.log_var.copy(), self.raw.copy(), by, self.law, self.vector.rigid)
        if max(by, 0.0) > self.room:
            return -math.inf
        a, c, log_tau = self.law
        return log_hyperprior((a, c, log_tau + by), self.vector.hyperpriors) - self.before

    def apply(self, point: Point, by: float) -> None:
        """Write the result."""
        log_var, raw = self.log_var.copy(), self.raw.copy()
        if self.vector.log_tau.keys:
            self.vector.log_tau.put(point, self.law[2] + by)
            log_var += by
        else:
            stretch(log_var, raw, by, self.law, self.vector.rigid)
        self.vector.write(point, log_var, raw)
