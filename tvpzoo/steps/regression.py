"""The step for the coefficients and their scales, given the paths z."""

import math

import numpy as np

from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.records import Problem
from tvpzoo.kernels.regression import draw_coefficients
from tvpzoo.kernels.scan import ScaleMoves
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.steps.gaussian import GaussianStep

_draw_coefficients = direct(draw_coefficients)
_TARGET_RATE = 0.45  # of the moves on log tau
_LONGEST_JUMP = 8.0


class Regression(GaussianStep):
    """The local and global scales with the coefficients integrated out, then (beta, s), given z.

    Without `moves_tau` the global scales are held, as they must be where indicators hide some of
    the local scales from this step.
    """

    name = "regression"

    def __init__(self, equation: Equation[Likelihood], moves_tau: bool = True) -> None:
        c = equation.coefficients
        self.vectors = (c.beta, c.theta)
        self.learned = [
            k
            for k, vector in enumerate(self.vectors)
            if moves_tau and vector.local and vector.has_raw and vector.log_tau.keys
        ]
        keys = c.beta.keys + c.given.keys + c.theta.keys
        keys += [self.vectors[k].log_tau.key for k in self.learned]
        super().__init__(equation, keys, ("beta_tau", "theta_tau") if self.learned else ())

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.jumps = [1.0 if k in self.learned else 0.0 for k in range(len(self.vectors))]

    def move(self, point: Point, problem: Problem) -> None:
        """Move the local scales and tau with (beta, s) integrated out, and then draw those given z."""
        c = self.equation.coefficients
        stored = c.hold(point)
        beta_jump, theta_jump = self.jumps
        beta = ScaleMoves(c.beta.law(point), c.beta.hyperpriors.tau, beta_jump, c.arrangement.given)
        theta = ScaleMoves(c.theta.law(point), c.theta.hyperpriors.tau, theta_jump)
        u = self.equation.u(point)
        *log_taus, scanned = _draw_coefficients(
            self.stream, problem, u, stored, beta, theta, c.theta.rigid
        )
        c.write(point, stored)
        for k in self.learned if scanned else ():
            taken = log_taus[k] != (beta, theta)[k].law.log_tau
            self.count(k, taken)
            if taken:
                self.vectors[k].log_tau.put(point, log_taus[k])
            if self.tune:
                change = math.exp(0.04 * (taken - _TARGET_RATE))
                self.jumps[k] = min(self.jumps[k] * change, _LONGEST_JUMP)
