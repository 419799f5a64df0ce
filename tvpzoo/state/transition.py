"""How the coefficients of one regression move from one date to the next.

Coefficient j is beta_j plus a deviation that is driven by increments w_tj. Its `Process` says how
the increments accumulate, and what the regressor x_tj multiplies. For a random walk,

    beta_tj = beta_(t-1)j + w_tj,    and x_tj multiplies beta_tj itself.

A `Transition` has a process for each coefficient. The PyMC graph, the paths of a draw, forecasts
and the filter for residuals all ask it, so no other module above the kernels knows any of this.
The same methods serve NumPy arrays and PyTensor tensors.
"""

from collections.abc import Mapping
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.records import NO_TREND, Walks

Array = TypeVar("Array", np.ndarray, TensorVariable)


class Anchor(NamedTuple):
    """Ties a stretch of dates to the dates before it, whose paths may not be at hand.

    The entry `position` of the stretch is the model's date number `date`, counted from 1.
    `states` has the draws of every further state at that date, each as a column.
    """

    position: int
    date: int
    states: Mapping[str, np.ndarray]


class FilterForm(NamedTuple):
    """The state-space form s_t = F s_(t-1) + R w_t, with the predictor Z_t s_t.

    The state s_t is beta_t followed by any further states, which start at zero. Z has a row for
    each row of the data.
    """

    F: Floats
    R: Floats
    Z: Floats


class Process:
    """The random walk of one coefficient, and the base class of every other law of motion.

    A path has the dates on its last axis. `further` names the states that the process has besides
    the path itself, each of which is a variable of the fit.
    """

    further: ClassVar[tuple[str, ...]] = ()

    def deviation(self, increments: Array, anchor: Anchor | None = None) -> Array:
        """Return how far the increments move the path from beta, or from its value at an anchor."""
        return increments.cumsum(axis=-1)

    def further_states(self, path: Array, anchor: Anchor | None = None) -> dict[str, Array]:
        """Return each further state by date. Without an anchor, the path starts at the first date."""
        return {}

    def multiplier(self, path: Array, dates: Ints, anchor: Anchor | None = None) -> Array:
        """Return what the regressor multiplies at the `dates`, which are counted from 1."""
        return path

    def matrices(self) -> tuple[Floats, Floats]:
        """Return the process's own block of F, and its own column of R."""
        return np.ones((1, 1)), np.ones(1)

    def reading(self, dates: Ints) -> Floats:
        """Return the weights that give the multiplier from the process's states, (date, state)."""
        return np.ones((len(dates), 1))

    def for_kernels(self, walks: Walks, path: int) -> Walks:
        """Return the kernels' description of the paths, with this process entered for one of them."""
        return walks

    def drift_unit(self, x: Floats, noise: float) -> float | None:
        """Return the unit of the increments under ``autoscale``, or None for the usual one.

        `x` is the regressor at the observed dates, and `noise` the size of the errors.
        """
        return None


class Transition:
    """The laws of motion of p coefficients. Those without one of the `processes` are random walks.

    Paths have the shape (..., date, coefficient).
    """

    def __init__(self, p: int, processes: Mapping[int, Process] | None = None) -> None:
        self.p = p
        self.processes = dict(processes or {})
        self.further = [name for process in self.processes.values() for name in process.further]

    def walks(self, dynamic: Ints, owner: Ints) -> Walks:
        """Return the transition as the kernels take it, for the coefficients that drift."""
        walks = Walks(dynamic, owner, NO_TREND)
        for path, process in self.among(dynamic).processes.items():
            walks = process.for_kernels(walks, path)
        return walks

    def among(self, columns: Ints) -> "Transition":
        """Return the transition of some of the coefficients alone."""
        pairs = enumerate(columns.tolist())
        kept = {k: self.processes[j] for k, j in pairs if j in self.processes}
        return Transition(len(columns), kept)

    def deviations(self, increments: Array, anchor: Anchor | None = None) -> Array:
        """Return how far each path moves from beta. With an anchor, this is the step forward from it."""
        walks = increments.cumsum(axis=increments.ndim - 2)
        for j, process in self.processes.items():
            walks = _with_column(walks, j, process.deviation(increments[..., j], anchor))
        return walks

    def further_states(self, paths: Array) -> dict[str, Array]:
        """Return the states besides the paths, such as a trend, from the first date on."""
        pairs = self.processes.items()
        return {k: v for j, each in pairs for k, v in each.further_states(paths[..., j]).items()}

    def multipliers(self, paths: Array, T: int, anchor: Anchor | None = None) -> Array:
        """Return what each regressor multiplies at T dates. For random walks it is `paths` itself."""
        for j, process in self.processes.items():
            dates = np.arange(T) + (1 if anchor is None else anchor.date - anchor.position)
            paths = _with_column(paths, j, process.multiplier(paths[..., j], dates, anchor))
        return paths

    def impact(self, date: int) -> Floats:
        """Return what a unit increment at a date adds to each multiplier at that date, (p,)."""
        impact = np.ones(self.p)
        for j, process in self.processes.items():
            impact[j] = process.reading(np.array([date]))[0] @ process.matrices()[1]
        return impact

    def filter_form(self, X: Floats, dates: Ints) -> FilterForm:
        """Return the state-space form for rows with the regressors X, at dates counted from 1."""
        size = self.p + len(self.further)
        form = FilterForm(np.eye(size), np.eye(size, self.p), X @ np.eye(self.p, size))
        used = self.p
        for j, process in self.processes.items():
            own = [j, *range(used, used := used + len(process.further))]
            form.F[np.ix_(own, own)], form.R[own, j] = process.matrices()
            form.Z[:, own] = X[:, j, None] * process.reading(dates)
        return form


def _with_column(paths: Array, j: int, values: Array) -> Array:
    """Return the paths with one of them replaced, and leave the argument as it was."""
    if not isinstance(paths, np.ndarray):
        return pt.set_subtensor(paths[..., j], values)
    paths = paths.copy()
    paths[..., j] = values
    return paths
