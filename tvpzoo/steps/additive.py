"""Draws a user's intercept, and other variables that are added to a term, together with the term.

Given either, the other is pinned, so NUTS and the term's own steps would move them only slowly.
See "A term in a user's model" in docs/samplers.md.
"""

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.records import Stored
from tvpzoo.kernels.workspace import new_filter
from tvpzoo.state.point import Point
from tvpzoo.state.term import AdditiveEntry, Density, TermEquation, TermView
from tvpzoo.steps.base import Step

_SEARCHES = (2, 20, 60, 150)  # the tuning sweeps at which to look for such variables
_MOST = 60  # entries
_WIDEST = 1e6  # of an anchor's variance, over what the data leave


def _shifted(point: Point, key: str, index: int, by: float) -> Point:
    value = np.array(point[key], float)
    value.flat[index] += by
    return point | {key: value}


def find_column(
    density: Density, point: Point, eta: Floats, key: str, index: int
) -> AdditiveEntry | None:
    """Find by trial whether an entry is simply added to the term.

    A change of the entry and the opposite one of the term must leave the gradient.
    """
    inputs = density.inputs(point)
    here = density.at(eta, inputs)
    reach = 1e-5 * (np.abs(eta) + np.abs(eta).mean()) + 1e-7
    below, above = (density.at(eta + sign * reach, inputs).gradient for sign in (-1.0, 1.0))
    slope = (above - below) / (2.0 * reach)
    step = 1e-6 * (abs(float(point[key].flat[index])) + 1.0)
    for _ in range(2):  # the second step suits the units that the first found
        below, above = (
            density.at(eta, density.inputs(_shifted(point, key, index, sign * step))).gradient
            for sign in (-1.0, 1.0)
        )
        x = np.where(slope != 0.0, (above - below) / (2.0 * step * slope), 0.0)
        information = np.abs(slope) @ x**2
        if not 0.0 < information < np.inf:
            return None
        step = 1e-3 / np.sqrt(information)
    step = 3.0 / np.sqrt(information)
    down, up = (
        density.at(eta - by * x, density.inputs(_shifted(point, key, index, by)))
        for by in (-step, step)
    )
    for moved in (down, up):
        if not np.abs(x) @ np.abs(moved.gradient - here.gradient) < 0.003 * np.sqrt(information):
            return None
    prior_precision = abs(2.0 * here.log_f - down.log_f - up.log_f) / step**2
    variance = 0.5 / (prior_precision + information / _WIDEST)
    return AdditiveEntry(key, index, x, variance, float(point[key].flat[index]))


class Additive(Step):
    """beta, the paths and those variables at once. Tuning finds them; without any it does nothing."""

    name = "additive"

    def __init__(self, equation: TermEquation) -> None:
        self.equation = equation
        c = equation.coefficients
        # The user's variables are left out of the keys, so that PyMC still gives them a step.
        super().__init__(c.beta.keys + c.given.keys + c.increments.keys, ("additive",))

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.view = TermView(self.equation)
        self.equation.columns = ()
        self.observed = self.equation.rows.observed
        self.sweeps = 0

    def search(self, point: Point) -> None:
        """Find the columns. One that changed since the search before depends on another variable."""
        equation = self.equation
        equation.turn_to(point)
        eta = equation.predictor(point)
        before = {column[:2]: column for column in equation.columns}
        found: list[AdditiveEntry] = []
        for key in sorted(equation.density.additive, key=lambda key: point[key].size):
            if len(found) + point[key].size > _MOST:
                break
            for index in range(point[key].size):
                with np.errstate(all="ignore"):
                    column = find_column(equation.density, point, eta, key, index)
                if column is None:
                    continue
                old = before.get((key, index), column)
                if self.sweeps < _SEARCHES[-1]:
                    found.append(column)
                elif np.allclose(old.x, column.x, 0.01, 0.01 * old.x.std()):
                    found.append(column._replace(reference=old.reference))
        equation.columns = found

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        if self.observed is not self.equation.rows.observed:  # a study has gone on to other data
            self.observed = self.equation.rows.observed
            self.equation.turn_to(point)
            self.sweeps = 0
        self.sweeps += 1
        if self.tune and self.sweeps in _SEARCHES:
            self.search(point)
        equation = self.equation
        columns = equation.columns
        if not columns or equation.columns_for is not self.observed:
            return
        p = equation.p
        k = len(columns)
        problem = equation.problem(point, *self.view.observe(equation, point, self))
        # Each entry gets an anchor ~ N(entry, variance), which then serves as its normal prior.
        J = np.column_stack([column.x for column in columns])
        sd = np.sqrt([column.variance / k for column in columns])
        to_anchor = sd * self.rng.standard_normal(k)
        problem = problem._replace(X=np.hstack([problem.X, J]), y=problem.y - J @ to_anchor)
        log_var, raw = equation.coefficients.read(point)
        wider = Stored(
            np.concatenate([log_var[:p], 2.0 * np.log(sd), log_var[p:]]),
            np.concatenate([raw[:p], np.zeros(k), raw[p:]]),
        )
        u = draw_paths(self.stream, new_filter(problem), problem, wider, False)
        change = to_anchor + sd * wider.raw[p : p + k]
        raw[:p] = wider.raw[:p]
        proposal = dict(point)
        equation.coefficients.write(proposal, Stored(log_var, raw), u)
        for column, by in zip(columns, change, strict=True):
            proposal = _shifted(proposal, column.key, column.entry, by)
        at = equation.density.at(equation.predictor(proposal), equation.density.inputs(proposal))
        kept = self.view.test(self, at._replace(eta=at.eta + J @ change))
        self.count(0, kept)
        if kept:
            point.update(proposal)
