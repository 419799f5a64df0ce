"""The steps for the persistence of stationary paths. See "Stationary paths" in docs/samplers.md."""

from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.persistence import move_persistence_and_paths, move_persistence_given_paths
from tvpzoo.kernels.records import Problem
from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.steps.base import Step
from tvpzoo.steps.gaussian import GaussianStep

_move_persistence_and_paths = direct(move_persistence_and_paths)
_move_persistence_given_paths = direct(move_persistence_given_paths)


class PersistenceMoves(GaussianStep):
    """The partial autocorrelations with beta and the paths integrated out, and then those."""

    name = "persistence"

    def __init__(self, equation: Equation[Likelihood]) -> None:
        c = equation.coefficients
        super().__init__(equation, c.keys + c.persistence.keys, ("persistence",))

    def move(self, point: Point, problem: Problem) -> None:
        """Move them against the Kalman likelihood, at times together with theta."""
        c = self.equation.coefficients
        stored = c.hold(point)
        logit = c.persistence.logit(point)
        u = _move_persistence_and_paths(
            self.stream, problem, stored, logit, c.persistence.prior,
            c.theta.law(point), c.theta.rigid, bool(c.theta.keys), self.tally,
        )  # fmt: skip
        c.write(point, stored, u)
        point[c.persistence.key] = logit


class PersistenceGivenPaths(Step):
    """The partial autocorrelations given the paths, which stay. It serves every prior and family."""

    name = "persistence_given_paths"

    def __init__(self, equation: Equation[Likelihood]) -> None:
        self.equation = equation
        c = equation.coefficients
        super().__init__(c.increments.keys + c.persistence.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        equation = self.equation
        c = equation.coefficients
        logit = c.persistence.logit(point)
        point[c.increments.key] = _move_persistence_given_paths(
            self.stream, *equation.motion(point), equation.u(point), logit, c.persistence.prior
        )
        point[c.persistence.key] = logit
