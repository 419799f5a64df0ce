"""The coefficients under the fractional slab. See "The fractional slab" in docs/samplers.md."""

from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.gram import weighted_rows
from tvpzoo.kernels.records import Problem, Stored
from tvpzoo.state.arrangement import Arrangement
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Fitted
from tvpzoo.state.selection import Selection, SelectionPrior
from tvpzoo.state.vector import Vector


class LeastSquares(NamedTuple):
    """R and Q'y for the `included` columns of a weighted regression."""

    R: Floats
    rotated: Floats
    included: Ints

    @classmethod
    def of(cls, W: Floats, log_var: Floats) -> "LeastSquares":
        """Fit the rows of `kernels.gram.weighted_rows`, with log variances of -inf for what is excluded."""
        included = np.flatnonzero(log_var > -np.inf)
        k = len(included)
        columns = W[:, [*(included + 1), 0]]
        R = np.linalg.qr(np.vstack([columns, np.zeros((k + 1, k + 1))]), mode="r")
        return cls(R[:k, :k], R[:k, k], included)


class SlabTerms(NamedTuple):
    """The number included, log |W'wW| / 2, and the weighted squared distance from the estimate."""

    size: int
    half_log_det: float
    distance: float


class FractionalSelection(Selection):
    """The log variances are zero, so raw holds the coefficients themselves."""

    is_conditionally_gaussian = False

    def __init__(
        self,
        scope: str,
        arrangement: Arrangement,
        beta: Vector,
        theta: Vector,
        prior: SelectionPrior,
        b: float,
    ) -> None:
        super().__init__(scope, arrangement, beta, theta, prior)
        self.b = b

    def without_given(self, problem: Problem, stored: Stored) -> Problem:
        """The slab is defined given the coefficients with their own prior. Excludes them in place."""
        given = self.arrangement.given
        effect = problem.X[:, given] @ (self.arrangement.given_sd * stored.raw[given])
        stored.log_var[given] = -np.inf
        return problem._replace(y=problem.y - effect)

    def slab_terms(self, point: Point, equation: Fitted, w: Floats) -> SlabTerms:
        """Return the slab's terms for the regression given the point's z."""
        rows = equation.rows
        stored = self.read(point)
        problem = self.without_given(equation.problem(point, rows.y, w), stored)
        u = np.ascontiguousarray(point[self.increments.key]) if self.theta.size else problem.sd
        fit = LeastSquares.of(weighted_rows(problem, u), stored.log_var)
        gap = fit.R @ stored.raw[fit.included] - fit.rotated
        half_log_det = float(np.log(np.abs(np.diag(fit.R)) + 1e-300).sum())
        return SlabTerms(len(fit.included), half_log_det, float(gap @ gap))

    def noise_terms(self, point: Point, equation: Fitted) -> tuple[float, float]:
        """The slab's share of the conditional of sigma2, less the fraction that it used up."""
        rows = equation.rows
        slab = self.slab_terms(point, equation, rows.observed)
        residual = (rows.y - equation.predictor(point)) * rows.observed
        count = slab.size - self.b * rows.observed.sum()
        return float(count), self.b * (slab.distance - float(residual @ residual))
