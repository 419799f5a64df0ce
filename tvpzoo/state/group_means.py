"""Group effects that may go with the regressors, as in Mundlak's regression.

The effect of group g is N(z_g gamma, sd^2), where z_g has the group's mean of each regressor, less
the mean over the groups. Differences between groups then inform gamma, and beta is left with the
variation within groups, as under fixed effects. A lag of the outcome enters by its first value and
not its mean, since the later values depend on the effect itself.
"""

from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.state.rows import PanelRows

SLOPES = "group_slope"
_WIDTH = 5.0  # of the prior on gamma_j, in units of sd(y) / sd(x_j)


class Between(NamedTuple):
    """z, (group, regressor), and the prior sd of each entry of gamma."""

    z: Floats
    sd: Floats


class GroupMeans(NamedTuple):
    """The `columns` of X that make z, and which of those are lags of the outcome."""

    columns: Ints
    is_lag: np.ndarray

    @classmethod
    def none(cls) -> "GroupMeans":
        """Return no means, for effects that are independent of the regressors."""
        return cls(np.empty(0, np.int64), np.empty(0, bool))

    @classmethod
    def of(cls, rows: PanelRows, is_lag: np.ndarray) -> "GroupMeans":
        """Take the regressors that vary both within groups and between them."""
        by_row = _means(rows.X, rows.group, int(rows.group.max()) + 1)[rows.group]
        least = 1e-8 * np.abs(rows.X).max(axis=0)
        varies = (np.abs(rows.X - by_row).max(axis=0) > least) & (np.ptp(by_row, axis=0) > least)
        return cls(np.flatnonzero(varies), is_lag[varies])

    def between(self, rows: PanelRows, groups: int) -> Between:
        """Return z and the prior, from these rows alone, so that a score uses no later date.

        The last date's y does not count, as a score compares several values of it.
        """
        if not len(self.columns):
            return Between(np.empty((groups, 0)), np.empty(0))
        X = rows.X[:, self.columns]
        present, first = np.unique(rows.group, return_index=True)
        own = np.where(self.is_lag, X[first], _means(X, rows.group, groups)[present])
        z = np.zeros((groups, len(self.columns)))
        z[present] = own - own.mean(axis=0)
        earlier = rows.working[: rows.starts[-2]]
        earlier = earlier[np.isfinite(earlier)]
        spread = (float(earlier.std()) if len(earlier) else 0.0) or 1.0
        return Between(z, _WIDTH * spread / np.where(X.std(axis=0) > 0.0, X.std(axis=0), 1.0))


def _means(X: Floats, group: Ints, groups: int) -> Floats:
    sums = np.column_stack([np.bincount(group, column, groups) for column in X.T])
    return sums / np.maximum(np.bincount(group, minlength=groups), 1)[:, None]
