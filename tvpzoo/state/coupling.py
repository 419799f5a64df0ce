"""The rows of a reduced-form VAR, each as a univariate regression that the later rows inform.

See "The rows of a VAR" in docs/samplers.md.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.noise_moves import LaterRows
from tvpzoo.kernels.records import Problem, Stored
from tvpzoo.kernels.reduced_form import row_likelihood, solve_shocks
from tvpzoo.state.equation import Equation, L_co
from tvpzoo.state.factors import FactorBlock
from tvpzoo.state.point import Point, Source
from tvpzoo.state.protocols import Coefficients, Fitted, Likelihood, Noise, View
from tvpzoo.state.rows import Rows


class _Loadings(NamedTuple):
    """A later row's loadings, and which entries of their stored form load on one shock."""

    coefficients: Coefficients
    stored: Stored
    entries: list[int]


class RowEquation(Equation[L_co], View):
    """Row `row` of B_t, or of A_t if it loads on the earlier `shocks`.

    `Coupling.condition_row` sets what it sees, just before its steps run.
    """

    coupling: "Coupling"
    seen: tuple[Floats, Floats]

    def __init__(
        self,
        rows: Rows,
        coefficients: Coefficients,
        likelihood: L_co,
        row: int,
        shocks: Ints | None,
    ) -> None:
        super().__init__(rows, coefficients, likelihood)
        assert likelihood.noise is not None
        self.noise: Noise = likelihood.noise
        self.row = row
        self.shocks = shocks

    def view(self) -> View:
        """The equation is its own view."""
        return self

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        """(response, precision), given every other row."""
        return self.seen

    def residual(self, point: Point, source: Source) -> Floats:
        """The row's own shock."""
        return self.coupling.shock[self.row]

    def _loadings(self, point: Point) -> Iterator[_Loadings]:
        """For each later row that loads on this one's shock."""
        for equation in self.coupling.equations:
            if equation.shocks is not None and self.row in equation.shocks:
                c = equation.coefficients
                j = equation.shocks.tolist().index(self.row)
                stored = c.read(point)
                entries = [j, *(equation.p + np.flatnonzero(c.dynamic == j)).tolist()]
                yield _Loadings(c, stored, [i for i in entries if stored.log_var[i] > -np.inf])

    def split_likelihood(self, point: Point, source: Source) -> tuple[Problem, LaterRows]:
        """What the row's own data say of its error, and what the later rows say."""
        state = self.coupling
        i = self.row
        y = state.fitted(self) + state.shock[i]
        of_later_rows = state.precision.copy()
        of_later_rows[i] = 0.0
        change, precision = row_likelihood(i, state.shock, state.loading, of_later_rows)
        table = []
        for c, (log_var, raw), entries in self._loadings(point):
            for j in entries:
                vector = c.beta if j < c.beta.size else c.theta
                table.append((log_var[j], raw[j], *vector.law(point), vector.rigid))
        log_var, raw, a, c_shape, log_tau, rigid = np.array(table, float).reshape(-1, 6).T.copy()
        guess = state.shock[i] - change
        loadings = Stored(log_var, raw)
        later = LaterRows(precision, guess, loadings, a, c_shape, log_tau, rigid > 0.0)
        return self.problem(point, y, state.precision[i]), later

    def after_noise_moves(self, point: Point, loadings: Stored, gain: float) -> None:
        """Write back the rescaled loadings, and keep the shared state current."""
        state = self.coupling
        state.precision[self.row] = state.observed / self.noise.variance(point)
        if gain == 1.0:
            return
        state.loading[:, self.row] *= gain
        done = 0
        for c, stored, entries in self._loadings(point):
            stored.log_var[entries] = loadings.log_var[done : done + len(entries)]
            stored.raw[entries] = loadings.raw[done : done + len(entries)]
            c.write(point, stored)
            done += len(entries)


class Coupling:
    """The errors, shocks and precisions of all rows, (row, date), and the loadings between them."""

    def __init__(self, equations: Sequence[Equation[Likelihood]]) -> None:
        self.equations = [equation for equation in equations if isinstance(equation, RowEquation)]
        self.means = [equation for equation in self.equations if equation.shocks is None]

    def refresh(self, point: Point, changed: RowEquation[Likelihood] | None = None) -> None:
        """Read one equation from the point, or all of them."""
        if changed is None:
            q = len(self.means)
            T = self.means[0].T
            self.error = np.empty((q, T))
            self.loading = np.zeros((q, q, T))
            self.observed = self.means[0].rows.observed
            self.precision = np.array([self.observed / e.noise.variance(point) for e in self.means])
        for equation in self.equations if changed is None else [changed]:
            if equation.shocks is None:
                self.error[equation.row] = equation.rows.y - equation.predictor(point)
            else:
                self.loading[equation.row, equation.shocks] = equation.paths(point).T
        self.shock = solve_shocks(self.error, self.loading, 0)

    def fitted(self, equation: RowEquation[Likelihood]) -> Floats:
        """An equation's predictor, as of the latest refresh."""
        if equation.shocks is None:
            return equation.rows.y - self.error[equation.row]
        return self.error[equation.row] - self.shock[equation.row]

    def condition_row(self, equation: RowEquation[Likelihood]) -> None:
        """Give one equation its response and precision, given all the others."""
        if equation.shocks is not None:
            equation.rows = equation.rows.with_regressors(self.shock[equation.shocks].T.copy())
        change, w = row_likelihood(equation.row, self.shock, self.loading, self.precision)
        equation.coupling = self
        equation.seen = (self.fitted(equation) + change, w)


Block = Equation[Likelihood] | Coupling | FactorBlock  # what is independent of the rest of a model


def as_independent(equations: Sequence[Equation[Likelihood]]) -> list[Block]:
    """One block for each equation."""
    return list(equations)


def as_coupled(equations: Sequence[Equation[Likelihood]]) -> list[Block]:
    """One block for all."""
    return [Coupling(equations)]


def as_factored(equations: Sequence[Equation[Likelihood]]) -> list[Block]:
    """One block for all, with common factors."""
    return [FactorBlock(equations)]
