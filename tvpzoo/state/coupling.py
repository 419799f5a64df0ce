"""The rows of a reduced-form VAR, each as a univariate regression that the later rows inform.

See "The rows of a VAR" in docs/samplers.md.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.gaps import whitening
from tvpzoo.kernels.noise_moves import LaterRows
from tvpzoo.kernels.records import Problem, Stored
from tvpzoo.kernels.reduced_form import row_likelihood, solve_shocks
from tvpzoo.state.block import Block, SharedPart
from tvpzoo.state.equation import Equation, M_co
from tvpzoo.state.point import Point, Source
from tvpzoo.state.protocols import Coefficients, Fitted, View
from tvpzoo.state.rows import Rows


class _Loadings(NamedTuple):
    """A later row's loadings, and which entries of their stored form load on one shock."""

    coefficients: Coefficients
    stored: Stored
    entries: list[int]


class RowEquation(Equation[M_co], View):
    """Row `row` of B_t, or of A_t if it loads on the earlier `shocks`.

    `Coupling.condition_row` sets what it sees, just before its steps run.
    """

    coupling: "Coupling"
    seen: tuple[Floats, Floats]

    def __init__(
        self,
        rows: Rows,
        coefficients: Coefficients,
        likelihood: M_co,
        row: int,
        shocks: Ints | None,
    ) -> None:
        super().__init__(rows, coefficients, likelihood)
        self.noise = likelihood.noise
        self.row = row
        self.shocks = shocks

    def view(self) -> View:
        """The equation is its own view."""
        return self

    def observe(self, equation: Fitted, point: Point, source: Source) -> tuple[Floats, Floats]:
        """Return (response, precision), given every other row."""
        return self.seen

    def conditional_mean(self, point: Point) -> Floats:
        """Return the outcome less the row's own shock."""
        return self.rows.y - self.coupling.shock[self.row]

    def residual(self, point: Point, source: Source) -> Floats:
        """Return the row's own shock, standardised to be Gaussian with the noise's variance."""
        return self.likelihood.standardise(self.rows, self.coupling.shock[self.row], point, source)

    def _loadings(self, point: Point) -> Iterator[_Loadings]:
        """Yield the loadings of each later row that loads on this one's shock."""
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
        state.precision[self.row] = state.weight[self.row] / self.likelihood.variance(point)
        if gain == 1.0:
            return
        state.loading[:, self.row] *= gain
        done = 0
        for c, stored, entries in self._loadings(point):
            stored.log_var[entries] = loadings.log_var[done : done + len(entries)]
            stored.raw[entries] = loadings.raw[done : done + len(entries)]
            c.write(point, stored)
            done += len(entries)


class Coupling(Block[RowEquation]):
    """The errors, shocks and precisions of all rows, each (row, date), and the loadings between them.

    Each row's `weight` comes from its own family and its own mask. It is drawn as a sweep begins,
    and the rows' coefficients then move given it. A shock is a regressor of the later rows, so a
    row may be unobserved only at dates where all the later ones are too.
    """

    def __init__(self, equations: Sequence[RowEquation]) -> None:
        super().__init__(equations)
        self.means = [equation for equation in self.equations if equation.shocks is None]

    def refresh(self, point: Point, source: Source, changed: RowEquation | None = None) -> None:
        """Read one equation from the point; or read all of them, and draw the weights."""
        if changed is None:
            q = len(self.means)
            T = self.means[0].T
            self.error = np.empty((q, T))
            self.loading = np.zeros((q, q, T))
        for equation in self.equations if changed is None else [changed]:
            if equation.shocks is None:
                self.error[equation.row] = equation.rows.y - equation.predictor(point)
            else:
                self.loading[equation.row, equation.shocks] = equation.paths(point).T
        self.shock = solve_shocks(self.error, self.loading, 0)
        if changed is None:
            self.weight = [
                e.rows.observed * e.likelihood.weights(e.rows, shock.view, point, source)
                for e, shock in zip(self.means, self.shock, strict=True)
            ]
            self.precision = np.array(
                [self.weight[e.row] / e.likelihood.variance(point) for e in self.means]
            )

    def shared_part(self, index: int, points: Iterable[Point], source: Source) -> SharedPart:
        """Return what the earlier rows' shocks add to one row."""
        added = []
        for point in points:
            self.refresh(point, source)
            added.append(self.error[index] - self.shock[index])
        return SharedPart(np.array(added))

    def whitened_errors(self, point: Point, source: Source, dates: Ints) -> tuple[Floats, Floats]:
        """Return the errors at some dates, and the matrices that turn them into standardised shocks."""
        self.refresh(point, source)
        return self.error.T[dates], whitening(self.loading, self.precision, dates)

    def fitted(self, equation: RowEquation) -> Floats:
        """An equation's predictor, as of the latest refresh."""
        if equation.shocks is None:
            return equation.rows.y - self.error[equation.row]
        return self.error[equation.row] - self.shock[equation.row]

    def condition_row(self, equation: RowEquation) -> None:
        """Give one equation its response and precision, given all the others."""
        if equation.shocks is not None:
            equation.rows = equation.rows.with_regressors(self.shock[equation.shocks].T.copy())
        change, w = row_likelihood(equation.row, self.shock, self.loading, self.precision)
        equation.coupling = self
        equation.seen = (self.fitted(equation) + change, w)
