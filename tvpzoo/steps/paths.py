"""The steps that move theta with its path: integrated out, or held in the centred form."""

import math

from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.drift_moves import DriftMoves, draw_drift_and_paths
from tvpzoo.kernels.interweave import interweave
from tvpzoo.kernels.records import Problem
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.state.vector import CentredVector, Vector
from tvpzoo.steps.base import Step
from tvpzoo.steps.gaussian import GaussianStep

_draw_drift_and_paths = direct(draw_drift_and_paths)
_interweave = direct(interweave)
_MOVES_PER_PATH = 3.0  # in a sweep, for one that the data see clearly
MANY_PATHS = 24  # beyond these, swaps are cheaper in the blocks of `BlockedSwaps`


def has_spike(theta: Vector) -> bool:
    """Say whether theta is learned, under a prior that lets paths switch off."""
    is_sharp = theta.rigid or isinstance(theta, CentredVector) or (theta.a.fixed or 0.0) < 1.0
    return bool(theta.keys) and is_sharp


def _useful_moves(theta: Vector) -> int:
    """Return the most moves on theta that repay their filter passes, by measurement.

    Without a spike at zero paths seldom switch off, and among many a few moves change little.
    A spike leaves the drift to few paths, and it takes the most moves to hand it round.
    """
    is_cheap = theta.size <= MANY_PATHS
    if not has_spike(theta):
        if theta.local:  # `Regression` moves local scales, but a ridge has none
            return 0
        return max(theta.size // 3, 1) if is_cheap else 1
    if is_cheap:
        return max(8, 2 * theta.size // 3)
    return 3 if theta.size <= 40 else 1


class FFBS(GaussianStep):
    """Metropolis moves on theta with the paths integrated out, then beta and all paths at once."""

    name = "ffbs"

    def __init__(
        self, equation: Equation[Likelihood], moves: int | None = None, swaps: float = 0.5
    ) -> None:
        c = equation.coefficients
        if not c.theta.keys:  # theta is known
            moves = 0
        self.moves = _useful_moves(c.theta) if moves is None else moves
        self.per_path = _MOVES_PER_PATH if moves is None else math.inf
        self.swaps = swaps
        super().__init__(equation, c.keys, ("drift_rescale", "drift_swap"))

    def move(self, point: Point, problem: Problem) -> None:
        """Move theta with beta and the paths integrated out, and then draw those by FFBS."""
        c = self.equation.coefficients
        stored = c.hold(point)
        plan = DriftMoves(self.moves, self.swaps, c.theta.rigid, self.per_path)
        u = _draw_drift_and_paths(
            self.stream, problem, stored, c.theta.law(point), plan, self.tally
        )
        c.write(point, stored, u)


class Interweave(Step):
    """ASIS: theta and beta given the centred paths.

    The collapsed moves of `FFBS` do most of this work already, so it runs in a share of the sweeps.
    """

    name = "asis"

    def __init__(self, equation: Equation[Likelihood]) -> None:
        self.equation = equation
        self.share = 1.0 if equation.coefficients.theta.rigid else 0.25
        super().__init__(equation.coefficients.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        equation = self.equation
        c = self.equation.coefficients
        if c.theta.keys and self.rng.random() < self.share:
            stored = c.hold(point)
            walks, sd = equation.motion(point)
            u = equation.u(point)
            law = c.theta.law(point)
            u = _interweave(self.stream, walks, sd, u, stored, law, c.theta.rigid)
            c.write(point, stored, u)
