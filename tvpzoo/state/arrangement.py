"""Which of an equation's coefficients drift, which belong together, and which have their own prior."""

from collections.abc import Mapping

import numpy as np

from tvpzoo.kernels.compiler import Ints
from tvpzoo.kernels.indicators import Members
from tvpzoo.state.transition import Process, Transition


class Arrangement:
    """How p coefficients are arranged, before any prior is put on them.

    Parameters
    ----------
    static : array of bool
        Which have no path.
    group : array of int, optional
        A number for each, counting up from zero. A group shares one theta and one class.
    processes : dict, optional
        The law of motion of each one that is not a random walk, such as a trend's slope.
    given : dict, optional
        The mean and sd of those whose beta has a normal prior of its own. The rest are `shrunk`.
    """

    def __init__(
        self,
        static: np.ndarray,
        group: Ints | None = None,
        processes: Mapping[int, Process] | None = None,
        given: Mapping[int, tuple[float, float]] | None = None,
    ) -> None:
        self.p = len(static)
        self.transition = Transition(self.p, processes)
        self.group = np.arange(self.p) if group is None else group
        self.groups = len(np.unique(self.group))
        self.dynamic = np.flatnonzero(~static).astype(np.int64)
        drifting, first, owner = np.unique(
            self.group[self.dynamic], return_index=True, return_inverse=True
        )
        self.root_columns = self.dynamic[first]  # a column that each entry of s scales
        self.walks = self.transition.walks(self.dynamic, owner.astype(np.int64))
        self.members = Members(self.group, drifting)
        given = given or {}
        self.given = np.array(sorted(given), dtype=np.int64)
        self.shrunk = np.setdiff1d(np.arange(self.p), self.given)
        self.mean = np.array([given[j][0] if j in given else 0.0 for j in range(self.p)])
        self.given_sd = np.array([given[j][1] for j in sorted(given)])

    @property
    def never_zero(self) -> np.ndarray:
        """Say for each group whether it has a coefficient with its own prior."""
        return np.isin(np.arange(self.groups), self.group[self.given])
