"""The step for a family's own parameters. See "A family's parameters" in docs/samplers.md."""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.steps.base import Step


class FamilyParameters(Step):
    """Random-walk Metropolis on each scalar parameter of a family, given the predictor."""

    name = "family_parameters"

    def __init__(self, equation: Equation[Likelihood]) -> None:
        self.equation = equation
        super().__init__(equation.likelihood.parameter_keys, ("family_parameters",))

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.log_jump = dict.fromkeys(self.keys, -0.5)

    def log_target(self, point: Point, eta: Floats) -> float:
        """Return the log conditional density of the unconstrained parameters, given the predictor."""
        rows = self.equation.rows
        likelihood = self.equation.likelihood
        parameters = rows.with_columns(likelihood.parameters(point))
        return likelihood.total_log_density(rows, eta, parameters) + likelihood.log_prior(point)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        eta = self.equation.conditional_mean(point)
        current = self.log_target(point, eta)
        for key in self.keys:
            value = np.array(point[key] + math.exp(self.log_jump[key]) * self.rng.standard_normal())
            proposed = self.log_target(point | {key: value}, eta)
            kept = bool(-self.rng.exponential() < proposed - current)
            if kept:
                point[key] = value
                current = proposed
            self.count(0, kept)
            if self.tune:
                self.log_jump[key] += 0.1 * (kept - 0.44)
