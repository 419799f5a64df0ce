"""The rows of a reduced-form VAR, each as a univariate regression that the later rows inform."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.paths import build_paths
from tvpzoo.kernels.reduced_form import row_likelihood, solve_shocks
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.equation import Equation, View


class RowEquation(Equation, View):
    """A row of B_t or of A_t. `Focus` sets what it sees, just before its steps run."""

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
            self.precision = np.array([self.means[0].rows.observed / noise for noise in noises])
        for equation in self.equations if changed is None else [changed]:
            if equation.shocks is None:
                self.error[equation.row] = equation.rows.y - equation.predictor(point)
            else:
                c = equation.coefficients
                paths = build_paths(c.dynamic, *c.increments(point, T), *c.read(point))
                self.loading[equation.row, equation.shocks] = paths.T
        self.shock = solve_shocks(self.error, self.loading, 0)

    def focus(self, equation: RowEquation | None) -> None:
        """Give one equation its response, or else give every row its shock."""
        if equation is None:
            for mean, shock in zip(self.means, self.shock, strict=True):
                mean.shock = shock
            return
        i = equation.row
        if equation.shocks is None:
            fitted = equation.rows.y - self.error[i]
        else:
            fitted = self.error[i] - self.shock[i]
            equation.rows = equation.rows.with_regressors(self.shock[equation.shocks].T.copy())
        change, w = row_likelihood(i, self.shock, self.loading, self.precision)
        equation.seen = fitted + change, w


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
