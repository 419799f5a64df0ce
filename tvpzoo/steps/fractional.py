"""The steps under the fractional slab. See "The fractional slab" in docs/samplers.md."""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.drift_moves import DriftMoves, draw_drift_and_paths
from tvpzoo.kernels.law import FIXED
from tvpzoo.kernels.records import Problem, Stored
from tvpzoo.state.equation import Equation
from tvpzoo.state.fractional import FractionalSelection, LeastSquares
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Likelihood
from tvpzoo.steps.gaussian import GaussianStep
from tvpzoo.steps.indicators import ModelSearch

_NO_MOVES = DriftMoves(0, 0.0, False)


class FractionalSearch(ModelSearch):
    """The slab and the rest of the likelihood multiply to the whole likelihood."""

    def __init__(self, equation: Equation[Likelihood], selection: FractionalSelection) -> None:
        super().__init__(equation, selection)
        self.fraction = selection.b
        self.without_given = selection.without_given

    def move(self, point: Point, problem: Problem) -> None:
        """Update the point, but for the coefficients with their own prior."""
        held = {key: point[key] for key in self.selection.given.keys}
        slab = self.selection.read_slab(point)
        self.search(point, self.without_given(problem, slab), slab)
        point.update(held)

    def draw_included(self, problem: Problem, u: Floats, W: Floats, stored: Stored) -> None:
        """Draw raw in place, given the new model."""
        R, rotated, included = LeastSquares.of(W, stored.log_var)
        raw = stored.raw
        raw[:] = self.rng.standard_normal(len(raw))
        scale = np.linalg.norm(R, axis=0) + 1e-300
        # lstsq, because a chain can start in a model whose columns are dependent.
        raw[included] = np.linalg.lstsq(R / scale, rotated + raw[included], rcond=1e-9)[0] / scale


class FractionalPaths(GaussianStep):
    """FFBS given the slab's (beta, s), corrected for its dependence on z and the other betas."""

    name = "fractional_paths"

    def __init__(self, equation: Equation[Likelihood], selection: FractionalSelection) -> None:
        self.selection = selection
        keys = selection.increments.keys + selection.given.keys
        super().__init__(equation, keys, ("fractional_paths",))

    def log_weight(self, point: Point, w: Floats) -> float:
        """Minus the log of the integral of the likelihood to the power b."""
        slab = self.selection.slab_terms(point, self.equation, w)
        residual = self.equation.rows.y - self.equation.predictor(point)
        least_squares = w @ residual**2 - slab.distance
        return float(slab.half_log_det + 0.5 * self.selection.b * least_squares)

    def move(self, point: Point, problem: Problem) -> None:
        """Draw the paths under the fractional slab."""
        shrunk = self.selection.arrangement.shrunk
        log_var, raw = stored = self.selection.read(point)
        effect = problem.X[:, shrunk] @ (raw[shrunk] * (log_var[shrunk] > -np.inf))
        given_beta = problem._replace(y=problem.y - effect)
        log_var[shrunk] = -np.inf
        u = draw_drift_and_paths(self.stream, given_beta, stored, FIXED, _NO_MOVES, self.tally)
        drawn: Point = {}
        self.selection.write(drawn, stored, u)
        proposal = point | {key: drawn[key] for key in self.keys}
        log_ratio = self.log_weight(proposal, problem.w) - self.log_weight(point, problem.w)
        kept = math.log(self.rng.uniform()) < log_ratio
        self.count(0, kept)
        if kept:
            point.update(proposal)
