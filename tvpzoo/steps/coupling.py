"""The rows of a reduced-form VAR, each as a univariate regression that the later rows inform."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.paths import build_paths
from tvpzoo.kernels.reduced_form import row_likelihood, solve_shocks
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation, View


class RowEquation(Equation, View):
    """A row of B_t or of A_t. `Focus` sets what it sees, just before its steps run."""

    coupling: "Coupling"
    row: int
    shocks: Ints | None  # for a row of A_t, the earlier shocks that it loads on
    seen: tuple[Floats, Floats]
    shock: Floats

    def view(self) -> View:
        """The equation is its own view."""
        return self

    def observe(self, equation: Equation, point: Point, step: Step) -> tuple[Floats, Floats]:
        """(response, precision), given every other row."""
        return self.seen

    def residual(self, point: Point, step: Step) -> Floats:
        """The row's own shock."""
        return self.shock

    def _loading_entries(self, point: Point) -> Iterator[tuple[Any, Floats, Floats, list[int]]]:
        """For each later row: its coefficients, (log_var, raw), and where it loads on this row."""
        for equation in self.coupling.equations:
            if equation.shocks is not None and self.row in equation.shocks:
                c, j = equation.coefficients, equation.shocks.tolist().index(self.row)
                log_var, raw = c.read(point)
                entries = [j, *(c.p + np.flatnonzero(c.dynamic == j))]
                yield c, log_var, raw, [i for i in entries if log_var[i] > -np.inf]

    def split_likelihood(self, point: Point, step: Step) -> tuple[Floats, Floats]:
        """The arguments `data` and `loadings` of `kernels.noise_moves.move_noise`."""
        state, i = self.coupling, self.row
        later = state.precision.copy()
        later[i] = 0.0
        change, others = row_likelihood(i, state.shock, state.loading, later)
        y = state.fitted(self) + state.shock[i] - self.rows.offset
        table = []
        for c, log_var, raw, entries in self._loading_entries(point):
            for j in entries:
                vector = c.beta if j < c.p else c.theta
                table.append((log_var[j], raw[j], *vector.law(point), vector.rigid))
        data = np.array([y, state.precision[i], others, state.shock[i] - change])
        return data, np.array(table, dtype=float).reshape(-1, 6).T.copy()

    def after_noise_moves(self, point: Point, loadings: Floats, gain: float) -> None:
        """Write back the rescaled loadings, and keep the shared state current."""
        state, done = self.coupling, 0
        state.precision[self.row] = state.observed / self.likelihood.noise.variance(point)
        if gain != 1.0:
            state.loading[:, self.row] *= gain
            for c, log_var, raw, entries in self._loading_entries(point):
                log_var[entries], raw[entries] = loadings[:2, done : done + len(entries)]
                c.write(point, log_var, raw)
                done += len(entries)


class Coupling:
    """The errors, loadings and precisions of all rows."""

    def __init__(self, equations: Sequence[RowEquation]) -> None:
        self.equations = list(equations)
        self.means = [equation for equation in equations if equation.shocks is None]

    def refresh(self, point: Point, changed: RowEquation | None = None) -> None:
        """Read one equation from the point, or all of them."""
        q, T = len(self.means), len(self.means[0].rows.y)
        if changed is None:
            self.error, self.loading = np.empty((q, T)), np.zeros((q, q, T))
            noises = [e.likelihood.noise.variance(point) for e in self.means]
            self.observed = self.means[0].rows.observed
            self.precision = np.array([self.observed / noise for noise in noises])
        for equation in self.equations if changed is None else [changed]:
            if equation.shocks is None:
                self.error[equation.row] = equation.rows.y - equation.predictor(point)
            else:
                c = equation.coefficients
                paths = build_paths(c.dynamic, *c.increments(point, T), *c.read(point))
                self.loading[equation.row, equation.shocks] = paths.T
        self.shock = solve_shocks(self.error, self.loading, 0)

    def fitted(self, equation: RowEquation) -> Floats:
        """An equation's predictor, as of the latest refresh."""
        i = equation.row
        return (
            equation.rows.y - self.error[i]
            if equation.shocks is None
            else self.error[i] - self.shock[i]
        )

    def focus(self, equation: RowEquation | None) -> None:
        """Give one equation its response, or else give every row its shock."""
        if equation is None:
            for mean, shock in zip(self.means, self.shock, strict=True):
                mean.shock = shock
            return
        if equation.shocks is not None:
            equation.rows = equation.rows.with_regressors(self.shock[equation.shocks].T.copy())
        change, w = row_likelihood(equation.row, self.shock, self.loading, self.precision)
        equation.coupling, equation.seen = self, (self.fitted(equation) + change, w)


class Focus(Step):
    """Changes nothing in the point. Rereads what the steps before changed, and turns to a row."""

    name = "focus"

    def __init__(self, coupling: Coupling, changed: Any, turn_to: RowEquation | None) -> None:
        self.coupling, self.changed, self.turn_to = coupling, changed, turn_to
        super().__init__([])

    def update(self, point: Point) -> None:
        """Prepare the next steps."""
        self.coupling.refresh(point, self.changed)
        self.coupling.focus(self.turn_to)
