"""The step for the overall scale of a binary outcome's predictor."""

import math
from typing import Any

from tvpzoo.kernels.law import LOG_VAGUE_MAX
from tvpzoo.kernels.law import log_density as log_f_density
from tvpzoo.kernels.shrinkage import MIRRORED
from tvpzoo.kernels.stretch import stretch
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation
from tvpzoo.steps.vector import Vector


class Stretch(Step):
    """Metropolis on a common factor, against the likelihood itself.

    Drift can almost separate a binary outcome. The likelihood then hardly bounds the predictor's
    scale, but the auxiliary variables pin it, so the other steps move it only slowly.
    """

    name = "stretch"

    def __init__(self, equation: Equation) -> None:
        self.equation = equation
        c = equation.coefficients
        super().__init__(
            c.beta.keys + c.theta.keys + c.beta.log_tau.keys + c.theta.log_tau.keys, ("stretch",)
        )

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        rows, c = self.equation.rows, self.equation.coefficients
        log_density, eta = self.equation.likelihood.log_density, self.equation.predictor(point)
        by, proposal = 8.0 * 0.05 ** self.rng.random() * self.rng.standard_normal(), dict(point)
        ratio = sum(_stretch_vector(v, proposal, by) for v in (c.beta, c.theta) if v.size)
        ratio += rows.observed @ (
            log_density(rows.y, math.exp(0.5 * by) * eta) - log_density(rows.y, eta)
        )
        kept = bool(-self.rng.exponential() < ratio)
        self.counts[0] += (1.0, kept)
        if kept:
            point.update(proposal)


def _stretch_vector(vector: Vector, point: Point, by: float) -> float:
    """Through the global scale if that is learned, and else one by one. Returns the prior ratio."""
    log_var, raw = (values.copy() for values in vector.read(point))
    if vector.log_tau.fixed is not None:
        ratio = stretch(log_var, raw, by, vector.law(point), vector.rigid)
        vector.write(point, log_var, raw)
        return ratio
    (a, c, log_tau), (kind, *parameters) = vector.own_law(point), vector.hyperpriors[2].tolist()
    law: Any = (c, a, 0.0) if kind == MIRRORED else tuple(parameters)
    vector.log_tau.put(point, log_tau + by)
    vector.write(point, log_var + by, raw)
    if max(log_tau, log_var.max()) + max(by, 0.0) > LOG_VAGUE_MAX:
        return -math.inf
    return log_f_density(log_tau + by, law) - log_f_density(log_tau, law)
