"""The density of the last date's outcome under each draw, with the states integrated out.

Each draw holds that date's increment scales and loadings. The density uses only the earlier rows,
whether or not the chain that made the draw has seen the last one. Nothing that it depends on
may be drawn here given the earlier rows alone, or a bridge between such chains would be wrong.
"""

import math
from collections.abc import Sequence
from functools import singledispatch
from typing import Protocol

import numpy as np

from tvpzoo.families.outcome import Outcome, log_normal
from tvpzoo.kernels.compiler import Floats, Stream
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.kalman import predict_last
from tvpzoo.kernels.paths import draw_paths, predictor
from tvpzoo.kernels.records import Problem, Stored, separate_walks
from tvpzoo.kernels.workspace import new_filter
from tvpzoo.sampling.part import Part
from tvpzoo.sequential.own import OwnPredictive
from tvpzoo.state.block import Block
from tvpzoo.state.coupling import Coupling
from tvpzoo.state.equation import Equation
from tvpzoo.state.factors import LOADINGS, FactorBlock
from tvpzoo.state.incomplete import Incomplete
from tvpzoo.state.point import PlainSource, Point, Source
from tvpzoo.state.protocols import Likelihood, ScaleMixtureErrors
from tvpzoo.state.term import TermBlock

_predict_last = direct(predict_last)
_LARGEST_JOINT_STATE = 150  # past this, a joint filter per draw would cost more than the sampling


class Densities(Protocol):
    """Collects draws, and gives the density of any outcome under each.

    Without `has_evidence`, the draws cannot be reweighted.
    """

    has_evidence: bool

    def add(self, point: Point) -> float:
        """Take one draw. Returns its evidence: the log likelihood of all the observed rows."""

    def log_density(self, y: Floats) -> Floats:
        """Return the log density of an outcome under each draw so far."""


class Predictive(Densities, Protocol):
    """The densities of a model with one row per date, so that y has an entry per series.

    The evidence has beta and the paths of the `integrated` equations integrated out, and is given
    those of the others.
    """

    integrated: list[Equation]

    def redraw(self, point: Point) -> None:
        """Draw what the evidence integrates out, given all the observed rows."""

    def centre(self) -> Floats:
        """An outcome that is no surprise."""


def _draw_all(stream: Stream, problem: Problem, stored: Stored) -> Floats:
    return draw_paths(stream, new_filter(problem), problem, stored, False)


def new_predictive(part: Part, rng: np.random.Generator) -> Predictive:
    """Return a predictive without draws, for the rows that a part is using."""
    return _predictive(part.blocks[0], part, rng)


@singledispatch
def _predictive(block: Block, part: Part, rng: np.random.Generator) -> Predictive:
    return IndependentRows([RowPredictive(equation, rng) for equation in part.equations])


@_predictive.register(Coupling)
def _(block: Coupling, part: Part, rng: np.random.Generator) -> Predictive:
    return JointPredictive(block, rng)


@_predictive.register(FactorBlock)
def _(block: FactorBlock, part: Part, rng: np.random.Generator) -> Predictive:
    return FactorPredictive(block, rng)


@_predictive.register(TermBlock)
def _(block: TermBlock, part: Part, rng: np.random.Generator) -> Predictive:
    return OwnPredictive(block, rng)


@_predictive.register(Incomplete)
def _(block: Incomplete, part: Part, rng: np.random.Generator) -> Predictive:
    return GivenUnknownValues(block, _predictive(block.joint, part, rng))


class GivenUnknownValues:
    """The predictive density, and the evidence, on the data as each draw has completed them."""

    def __init__(self, block: Incomplete, complete: Predictive) -> None:
        self.block = block
        self.complete = complete
        self.has_evidence = complete.has_evidence
        self.integrated = complete.integrated

    def add(self, point: Point) -> float:
        """Take one draw. Returns its evidence."""
        self.block.fill(point)
        return self.complete.add(point)

    def redraw(self, point: Point) -> None:
        """Draw what the evidence integrates out."""
        self.block.fill(point)
        self.complete.redraw(point)

    def log_density(self, y: Floats) -> Floats:
        """Return the log density of an outcome under each draw so far."""
        return self.complete.log_density(y)

    def centre(self) -> Floats:
        """An outcome that is no surprise."""
        return self.complete.centre()


def _completed(
    equation: Equation[ScaleMixtureErrors], weights: Floats, point: Point, source: Source
) -> Floats:
    """Return a row's weights, with the last drawn from its prior unless the chain has seen that date."""
    if equation.rows.observed[-1]:
        return weights
    likelihood = equation.likelihood
    return np.append(
        weights[:-1], likelihood.prior_weights(source.rng, likelihood.parameters(point), ())
    )


def _given_previous_state(equation: Equation[Likelihood], point: Point) -> tuple[float, float]:
    """Mean and variance of the last predictor, given the coefficients at the date before."""
    stored = equation.coefficients.read(point)
    still = equation.u(point).copy()
    still[-1] = 0.0
    mean = predictor(equation.X, *equation.motion(point), still, stored)[-1]
    spread = equation.X[-1, equation.walks.dynamic] * equation.last_step_sd(point)
    return mean + equation.offset[-1], spread @ spread


class RowPredictive:
    """The predictive density of one equation's last date."""

    def __init__(self, equation: Equation[Outcome], rng: np.random.Generator) -> None:
        self.equation = equation
        self.view = equation.view()
        self.source = PlainSource.of(rng)
        self.moments: list[tuple[float, float]] = []
        self.parameters: list[dict[str, float]] = []
        self.has_evidence = equation.coefficients.is_conditionally_gaussian
        self.filters = self.view.exact and self.has_evidence and equation.p > 0
        self.integrates = self.filters and equation.likelihood.is_gaussian

    def _problem(self, point: Point) -> Problem:
        response, w = self.view.observe(self.equation, point, self.source)
        return self.equation.problem(point, response, np.array(w, float))

    def add(self, point: Point) -> float:
        """Take one draw. Returns its evidence."""
        equation = self.equation
        likelihood = equation.likelihood
        self.parameters.append(likelihood.at_last_date(point))
        if self.filters:
            problem = self._problem(point)
            precision, problem.w[-1] = problem.w[-1], 0.0
            mean, variance, evidence = _predict_last(problem, equation.coefficients.read(point), 1)
            self.moments.append((mean[0] + equation.offset[-1], variance[0, 0]))
        else:
            self.moments.append(_given_previous_state(equation, point))
        if self.integrates:
            if precision > 0.0:
                total = variance[0, 0] + 1.0 / precision
                evidence -= 0.5 * (math.log(total) + (problem.y[-1] - mean[0]) ** 2 / total)
            return evidence
        parameters = equation.rows.with_columns(likelihood.parameters(point))
        return likelihood.total_log_density(equation.rows, equation.predictor(point), parameters)

    def redraw(self, point: Point) -> None:
        """Draw what the evidence integrates out."""
        if self.integrates:
            c = self.equation.coefficients
            stored = c.read(point)
            c.write(point, stored, _draw_all(self.source.stream, self._problem(point), stored))

    def _columns(self) -> dict[str, Floats]:
        drawn = {name: np.array([p[name] for p in self.parameters]) for name in self.parameters[0]}
        return drawn | {name: values[-1:] for name, values in self.equation.rows.extras.items()}

    def log_density(self, y: float) -> Floats:
        """Return the log density of an outcome under each draw so far."""
        mean, variance = np.array(self.moments).T
        return self.equation.likelihood.score(y, mean, variance, self._columns())

    def centre(self) -> float:
        """An outcome that is no surprise."""
        rows = self.equation.rows
        eta = float(np.median(np.array(self.moments)[:, 0]))
        return self.equation.likelihood.typical_outcome(rows, eta)


class IndependentRows:
    """The predictive density of one equation, or of the independent rows of a structural form."""

    def __init__(self, rows: Sequence[RowPredictive]) -> None:
        self.rows = rows
        self.has_evidence = all(row.has_evidence for row in rows)
        self.integrated: list[Equation] = [row.equation for row in rows if row.integrates]

    def add(self, point: Point) -> float:
        """Take one draw. Returns its evidence."""
        return sum(row.add(point) for row in self.rows)

    def redraw(self, point: Point) -> None:
        """Draw what the evidence integrates out."""
        for row in self.rows:
            row.redraw(point)

    def log_density(self, y: Floats) -> Floats:
        """Return the log density of an outcome under each draw so far."""
        return np.sum([row.log_density(each) for row, each in zip(self.rows, y, strict=True)], 0)

    def centre(self) -> Floats:
        """An outcome that is no surprise."""
        return np.array([row.centre() for row in self.rows])


class _NormalByDraw:
    """Each draw gives the outcomes of the last date a mean, and a root of their covariance."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.source = PlainSource.of(rng)
        self.means: list[Floats] = []
        self.roots: list[Floats] = []

    def log_density(self, y: Floats) -> Floats:
        """Return the log density under each draw so far."""
        roots = np.array(self.roots)
        white = np.linalg.solve(roots, (y - np.array(self.means))[..., None])[..., 0]
        return (log_normal(white, 1.0) - np.log(np.einsum("nii->ni", roots))).sum(axis=1)

    def centre(self) -> Floats:
        """Return an outcome that is no surprise."""
        return np.median(self.means, axis=0)


class JointPredictive(_NormalByDraw):
    """The rows of a reduced-form VAR together, given the weights of any Student-t shocks.

    One filter runs over all the rows' coefficients, unless there are too many or some are no random
    walks. Its likelihood is the evidence if the shocks are Gaussian. Otherwise that is given the paths.
    """

    def __init__(self, coupling: Coupling, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self.coupling = coupling
        rows = coupling.means
        is_gaussian = all(e.likelihood.is_gaussian for e in rows)
        self.has_evidence = 0 < sum(e.p for e in rows) <= _LARGEST_JOINT_STATE
        self.filters = self.has_evidence and not any(e.transition.processes for e in rows)
        self.integrated: list[Equation] = list(rows) if self.filters and is_gaussian else []

    @property
    def _sees_last_date(self) -> bool:
        return bool(self.coupling.means[0].rows.observed[-1])

    def _errors(self, point: Point) -> tuple[Floats, Floats]:
        """Return A_t and the diagonal of D_t, by date."""
        coupling = self.coupling
        rows = coupling.means
        A = np.tile(np.eye(len(rows)), (rows[0].T, 1, 1))
        for equation in coupling.equations:
            if equation.shocks is not None:
                A[:, equation.row, equation.shocks] = equation.paths(point)
        D = np.column_stack([e.likelihood.variance(point) * np.ones(len(A)) for e in rows])
        if self.integrated:
            weights = [np.append(e.rows.observed[:-1], 1.0) for e in rows]
        else:
            coupling.refresh(point, self.source)
            weights = [_completed(e, coupling.weight[e.row], point, self.source) for e in rows]
        with np.errstate(divide="ignore"):  # an excluded date has an infinite variance
            D /= np.column_stack(weights)
        return A, D

    def add(self, point: Point) -> float:
        """Take one draw, and return its evidence."""
        rows = self.coupling.means
        A, D = self._errors(point)
        if self.filters:
            mean, covariance, evidence = predict_last(*self._stacked(point, A, D, False), len(rows))
            mean += [e.offset[-1] for e in rows]
        else:
            mean, variance = np.array([_given_previous_state(e, point) for e in rows]).T
            covariance = np.diag(variance)
        self.means.append(mean)
        self.roots.append(np.linalg.cholesky(covariance + A[-1] * D[-1] @ A[-1].T))
        if self.integrated:
            if self._sees_last_date:
                white = np.linalg.solve(self.roots[-1], [e.rows.y[-1] for e in rows] - mean)
                evidence -= 0.5 * white @ white + np.log(np.diag(self.roots[-1])).sum()
            return evidence
        return sum(
            e.likelihood.total_log_density(e.rows, e.rows.y - shock, e.likelihood.parameters(point))
            for e, shock in zip(rows, self.coupling.shock, strict=True)
        )

    def redraw(self, point: Point) -> None:
        """Draw every row's beta and paths, if the evidence integrates them out."""
        if not self.integrated:
            return
        problem, together = self._stacked(point, *self._errors(point), self._sees_last_date)
        u = _draw_all(self.source.stream, problem, together)
        column = path = 0
        for equation in self.coupling.means:
            stored = equation.coefficients.read(point)
            stored.raw[: equation.p] = together.raw[column : column + equation.p]
            equation.coefficients.write(point, stored, u[:, path : path + equation.d].copy())
            column += equation.p
            path += equation.d

    def _stacked(
        self, point: Point, A: Floats, D: Floats, with_last: bool
    ) -> tuple[Problem, Stored]:
        """Return all the rows as one regression.

        Given A_t and D_t, each date is q scalar observations of all the rows' coefficients. Unless it is
        `with_last` date, its last q rows are unobserved, and are the last B_t x_t.
        """
        rows = self.coupling.means
        (T, q) = D.shape
        seen = T if with_last else T - 1
        inverse = np.tile(np.eye(q), (T, 1, 1))
        for i in range(1, q):
            inverse[:seen, i] -= np.einsum("tk,tkj->tj", A[:seen, i, :i], inverse[:seen, :i])
        y = np.column_stack([e.rows.y - e.offset for e in rows])
        X = np.concatenate([inverse[:, :, k, None] * e.X[:, None] for k, e in enumerate(rows)], 2)
        starts = np.cumsum([0] + [e.p for e in rows[:-1]])
        dynamic = np.concatenate(
            [k + e.coefficients.dynamic for k, e in zip(starts, rows, strict=True)]
        )
        sd = np.hstack([e.sd(point) for e in rows])
        # All the rows' beta, and then the s of each path, which the waves of a season share.
        halves = [np.hsplit(np.array(e.coefficients.read(point)), [e.p]) for e in rows]
        roots = [root[:, e.walks.owner] for (_, root), e in zip(halves, rows, strict=True)]
        log_var, raw = np.hstack([beta for beta, _ in halves] + roots)
        white = np.einsum("tik,tk->ti", inverse, y)
        w = 1.0 / D
        white[seen:] = w[seen:] = 0.0
        stacked = np.ascontiguousarray(X.reshape(T * q, -1))
        problem = Problem(stacked, white.ravel(), w.ravel(), separate_walks(dynamic), sd)
        return problem, Stored(log_var, raw)


class FactorPredictive(_NormalByDraw):
    """The predictive density of a factor model.

    Given the earlier factors each row has its own filter, and the last are integrated out.
    """

    def __init__(self, block: FactorBlock, rng: np.random.Generator) -> None:
        super().__init__(rng)
        self.block = block
        self.has_evidence = False
        self.integrated: list[Equation] = []

    def redraw(self, point: Point) -> None:
        """Nothing is integrated out of an evidence, since there is none."""

    def add(self, point: Point) -> float:
        """Take one draw."""
        moments = []
        for row in self.block.equations:
            weights = _completed(row, row.draw_weights(point, self.source), point, self.source)
            with np.errstate(divide="ignore"):  # an excluded date has an infinite variance
                own = row.likelihood.variance(point) / weights
            problem = row.problem(
                point, row.rows.y - row.common(point), np.append(1.0 / own[:-1], 0.0)
            )
            mean, variance, _ = _predict_last(problem, row.coefficients.read(point), 1)
            moments.append((mean[0] + row.offset[-1], variance[0, 0] + own[-1]))
        mean, variance = np.array(moments).T
        common = point[LOADINGS] / np.sqrt(self.block.factor_precision(point)[:, -1])
        self.means.append(mean)
        self.roots.append(np.linalg.cholesky(np.diag(variance) + common @ common.T))
        return 0.0
