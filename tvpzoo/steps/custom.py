"""The steps for the variables of a user's prior. See "A user's prior" in docs/samplers.md."""

import numpy as np

from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.lattice import LOG_VARIANCE_RANGE
from tvpzoo.kernels.records import Problem
from tvpzoo.kernels.regression import draw_by_elimination, regression_given_z
from tvpzoo.kernels.scan import own_block
from tvpzoo.state.custom import CustomLaw, SummedLaw
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.state.vector import CentredVector
from tvpzoo.steps.base import Step
from tvpzoo.steps.gaussian import GaussianStep
from tvpzoo.steps.separable import SeparableMoves
from tvpzoo.steps.summed import SummedMoves

_regression_given_z = direct(regression_given_z)
_draw_by_elimination = direct(draw_by_elimination)
_NONE = np.empty(0, np.int64)


def _moves(vector: CentredVector, law: CustomLaw) -> SeparableMoves | SummedMoves:
    return SummedMoves(vector, law) if isinstance(law, SummedLaw) else SeparableMoves(vector, law)


class CustomRegression(GaussianStep):
    """Draws a user's prior's variables with the coefficients integrated out, and then those, given z."""

    name = "custom_regression"

    def __init__(self, equation: Equation[Likelihood]) -> None:
        c = equation.coefficients
        keys = c.beta.keys + c.given.keys + c.theta.keys
        keys += [
            key for law in equation.custom_laws.values() for key in law.local_keys + law.global_keys
        ]
        has_total = any(isinstance(law, SummedLaw) for law in equation.custom_laws.values())
        super().__init__(equation, keys, ["written_global", *["written_shares"] * has_total])

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.moves = {
            name: _moves(getattr(self.equation.coefficients, name), law)
            for name, law in self.equation.custom_laws.items()
        }

    def move(self, point: Point, problem: Problem) -> None:
        """Move the prior's variables with (beta, s) integrated out, and then draw those given z."""
        equation = self.equation
        c = equation.coefficients
        stored = c.read(point)
        _, G, n, stiff = _regression_given_z(problem, equation.u(point), stored, c.theta.rigid)
        if stiff:  # the scans never enter or leave this region, and `CustomScales` moves within it
            return
        log_var = stored.log_var[:n]
        names = list(self.moves)
        for name in names if self.rng.random() < 0.5 else names[::-1]:
            moves = self.moves[name]
            first, last, entries, given = (
                (0, equation.p, c.arrangement.shrunk, c.arrangement.given)
                if name == "beta"
                else (equation.p, n, moves.every, _NONE)
            )
            block = own_block(G, log_var, first, last, LOG_VARIANCE_RANGE, given)
            moves.given_paths(point, self, block, log_var[first:last], entries)
        _draw_by_elimination(self.stream, G, stored, n)
        c.write(point, stored)


class CustomScales(Step):
    """Draws a user's prior's variables given the coefficients, in a share of the sweeps.

    This is never stiff.
    """

    name = "custom_scales"

    def __init__(self, vector: CentredVector, law: CustomLaw) -> None:
        self.vector = vector
        self.law = law
        self.share = 0.2
        super().__init__(law.local_keys + law.global_keys)

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.moves = _moves(self.vector, self.law)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        if self.tune or self.rng.random() <= self.share:
            self.moves.given_coefficients(point, self)
