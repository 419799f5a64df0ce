"""How the coefficients of one regression move from one date to the next.

Coefficient j is beta_j plus a deviation that is driven by increments w_tj. Its `Process` says how
the increments accumulate, and what the regressor x_tj multiplies. For a random walk,

    beta_tj = beta_(t-1)j + w_tj,    and x_tj multiplies beta_tj itself.

A `Transition` has a process for each coefficient. The PyMC graph, the paths of a draw, forecasts
and the filter for residuals all ask it, so no other module above the kernels knows any of this.
The same methods serve NumPy arrays and PyTensor tensors. A process may have parameters, which are
partial autocorrelations. Wherever they are needed, `partial` has them on its last axis.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple, TypeVar

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.persistence import PartialPrior
from tvpzoo.kernels.records import NO_TREND, Walks

Array = TypeVar("Array", np.ndarray, TensorVariable)


class Anchor(NamedTuple):
    """Ties a stretch of dates to the dates before it, whose paths may not be at hand.

    The entry `position` of the stretch is the model's date number `date`, counted from 1.
    `states` has the draws of every further state at that date, each as a column. `deviation` has
    those of the paths less their beta.
    """

    position: int
    date: int
    states: Mapping[str, np.ndarray]
    deviation: np.ndarray = np.empty(0)


class Process:
    """The random walk of one coefficient, and the base class of every other law of motion.

    A path has the dates on its last axis. `further` names the states that the process has besides
    the path itself, each of which is a variable of the fit. `priors` has (low, alpha, beta) for each
    partial autocorrelation r: (r - low) / (1 - low) ~ Beta(alpha, beta). A process that `is_error`
    belongs to the errors, and has no beta.
    """

    further: tuple[str, ...] = ()
    priors: Sequence[tuple[float, float, float]] = ()
    is_slope: ClassVar[bool] = False
    is_error: ClassVar[bool] = False

    def deviation(self, increments: Array, partial: Array, anchor: Anchor | None = None) -> Array:
        """Return how far the increments move the path from beta, or from its value at an anchor."""
        return increments.cumsum(axis=-1)

    def gain(self, partial: Floats, date: int) -> Floats | float:
        """Return the share of its increment that the path takes at a date, counted from 1."""
        return 1.0

    def further_states(self, path: Array, anchor: Anchor | None = None) -> dict[str, Array]:
        """Return each further state by date. Without an anchor, the path starts at the first date."""
        return {}

    def multiplier(self, path: Array, dates: Ints, anchor: Anchor | None = None) -> Array:
        """Return what the regressor multiplies at the `dates`, which are counted from 1."""
        return path

    def matrices(self, partial: Floats, date: int) -> tuple[Floats, Floats]:
        """Return the process's block of F at a date, and its column of R before the `gain`."""
        return np.ones((1, 1)), np.ones(1)

    def reading(self, dates: Ints) -> Floats:
        """Return the weights that give the multiplier from the process's states, (date, state)."""
        return np.eye(1, 1 + len(self.further)).repeat(len(dates), axis=0)

    def drift_unit(self, x: Floats, noise: float, usual: float) -> float:
        """Return the unit of the root of theta under ``autoscale``.

        `x` is the regressor at the observed dates, `noise` the size of the errors, and `usual` the
        unit of a random walk.
        """
        return usual


class Transition:
    """The laws of motion of p coefficients. Those without one of the `processes` are random walks.

    Paths have the shape (..., date, coefficient). In state-space form s_t = F s_(t-1) + R w_t, and the
    predictor is x_t beta + Z_t s_t. The state has the deviations from beta and then any further
    states, and starts at zero.
    """

    def __init__(self, p: int, processes: Mapping[int, Process] | None = None) -> None:
        self.p = p
        self.processes = dict(sorted((processes or {}).items()))
        self.further = [name for process in self.processes.values() for name in process.further]
        priors = [prior for process in self.processes.values() for prior in process.priors]
        self.prior = PartialPrior(*np.array(priors, float).reshape(-1, 3).T.copy())
        self.parameters = len(priors)

    def _with_parameters(self, partial: Array) -> Iterator[tuple[int, Process, Array]]:
        used = 0
        for j, process in self.processes.items():
            yield j, process, partial[..., used : (used := used + len(process.priors))]

    def parameter_names(self, names: Sequence[str]) -> list[str]:
        """Label each partial autocorrelation by its coefficient, and by its lag if that has several."""
        return [
            f"{names[j]}[{lag + 1}]" if len(process.priors) > 1 else names[j]
            for j, process in self.processes.items()
            for lag in range(len(process.priors))
        ]

    def walks(self, dynamic: Ints, owner: Ints) -> Walks:
        """Return the transition as the kernels take it, but for the values of its parameters."""
        processes = self.among(dynamic).processes.items()
        trend = next((path for path, process in processes if process.is_slope), NO_TREND)
        orders = [(path, len(process.priors)) for path, process in processes if process.priors]
        return Walks(dynamic, owner, trend, np.array(orders, np.int64).reshape(-1, 2))

    def among(self, columns: Ints) -> "Transition":
        """Return the transition of some of the coefficients alone."""
        pairs = enumerate(columns.tolist())
        kept = {k: self.processes[j] for k, j in pairs if j in self.processes}
        return Transition(len(columns), kept)

    def deviations(self, increments: Array, partial: Array, anchor: Anchor | None = None) -> Array:
        """Return how far each path moves from beta. With an anchor, this is the step forward from it."""
        walks = increments.cumsum(axis=increments.ndim - 2)
        for j, process, own in self._with_parameters(partial):
            start = anchor and anchor._replace(deviation=anchor.deviation[..., j])
            walks = _with_column(walks, j, process.deviation(increments[..., j], own, start))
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

    def gains(self, partial: Floats, date: int) -> Floats:
        """Return the share of its increment that each path takes at a date, (..., p)."""
        gains = np.ones((*partial.shape[:-1], self.p))
        for j, process, own in self._with_parameters(partial):
            gains[..., j] = process.gain(own, date)
        return gains

    def impact(self, date: int) -> Floats:
        """Return what a unit change of each path at a date adds to its multiplier at that date, (p,)."""
        impact = np.ones(self.p)
        for j, process, own in self._with_parameters(np.zeros(self.parameters)):
            impact[j] = process.reading(np.array([date]))[0] @ process.matrices(own, date)[1]
        return impact

    def _states(self) -> Iterator[list[int]]:
        used = self.p
        for j, process in self.processes.items():
            yield [j, *range(used, used := used + len(process.further))]

    def matrices(self, partial: Floats, date: int) -> tuple[Floats, Floats]:
        """Return F and R at a date, for one value of the parameters."""
        size = self.p + len(self.further)
        F, R = np.eye(size), np.eye(size, self.p)
        pairs = zip(self._states(), self._with_parameters(partial), strict=True)
        for states, (j, process, own) in pairs:
            F[np.ix_(states, states)], R[states, j] = process.matrices(own, date)
        return F, R * self.gains(partial, date)

    def autoregressions(self, partial: Floats, T: int) -> Floats:
        """Return the weight of each path's earlier deviations in the next, as (path, date, lag)."""
        orders = [max(len(process.priors), 1) for process in self.processes.values()]
        weights = np.zeros((self.p, T, max(orders, default=1)))
        weights[:, 1:, 0] = 1.0
        for order, (j, process, own) in zip(orders, self._with_parameters(partial), strict=True):
            for date in range(2, order + 2):  # from the last of these on, they stay as they are
                weights[j, date - 1 :, :order] = process.matrices(own, date)[0][0, :order]
        return weights

    def loadings(self, X: Floats, dates: Ints) -> Floats:
        """Return Z for rows with the regressors X, at dates counted from 1."""
        Z = X @ np.eye(self.p, self.p + len(self.further))
        for states, (j, process) in zip(self._states(), self.processes.items(), strict=True):
            Z[:, states] = X[:, j, None] * process.reading(dates)
        return Z


def _with_column(paths: Array, j: int, values: Array) -> Array:
    """Return the paths with one of them replaced, and leave the argument as it was."""
    if not isinstance(paths, np.ndarray):
        return pt.set_subtensor(paths[..., j], values)
    paths = paths.copy()
    paths[..., j] = values
    return paths
