"""The mean of a VAR's unknown values given its published ones, at one draw of the parameters.

The whole table y has the log density -|W (H y - level)|^2 / 2, where H applies the lags and W whitens each
date's errors. With y = base + M z as in `state/gaps.py`, the mean of z solves a banded least-squares
problem, and is linear in the base. So c'y has the gradient c - P M (M'P M)^-1 M'c in the base, where
P = H'W'W H. That gives the weight of every published value by one more solve.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tvpzoo.data.series import SeriesDesign
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.gaps import solve_lower, solve_upper
from tvpzoo.prediction.states import States
from tvpzoo.state.gaps import Gaps, LinearErrors, Pairs, own_derivative


def _all_pairs(gaps: Gaps) -> Pairs:
    """Return every series at the date itself, and then at each lag."""
    q = len(gaps.names)
    return Pairs(*np.divmod(np.arange((gaps.first + 1) * q), q))


class TableLaw(NamedTuple):
    """The errors of every row where the whole table is zero, and how they move with it."""

    pairs: Pairs
    errors: LinearErrors

    def _places(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the place of each row's pairs. Those before the table have no coefficient."""
        rows = np.arange(len(self.errors.error))[:, None] - self.pairs.lag
        return np.maximum(rows, 0), np.broadcast_to(self.pairs.series, rows.shape)

    def moved(self, table: Floats) -> Floats:
        """Return H y, as (row, series)."""
        return np.einsum("itp,tp->ti", self.errors.derivative, table[self._places()])

    def gradient(self, error: Floats) -> Floats:
        """Return H'W'W e, as (row, series)."""
        root = self.errors.root
        weighted = np.einsum("tki,tk->ti", root, np.einsum("tki,ti->tk", root, error))
        by_pair = np.einsum("itp,ti->tp", self.errors.derivative, weighted)
        places = np.ravel_multi_index(self._places(), error.shape)
        return np.bincount(places.ravel(), by_pair.ravel(), error.size).reshape(error.shape)


def laws_of_table(
    gaps: Gaps,
    design: SeriesDesign,
    error_root: Callable[[States, int], tuple[Floats, Floats]],
    states: States,
    exog: Floats,
) -> Iterator[TableLaw]:
    """Yield the law of the table under each draw of some states, which have all its dates.

    `error_root` gives B and the Cholesky factor of the errors' covariance at one of those.
    """
    rows, q = gaps.data.shape
    pairs = _all_pairs(gaps)
    B, roots = (
        np.stack(each, 1)
        for each in zip(*(error_root(states, t) for t in range(len(exog))), strict=True)
    )
    without_lags = design.regressors(np.zeros((len(exog), design.lags, q)), exog)
    for own, root in zip(B, roots, strict=True):
        derivative = np.repeat(own_derivative(pairs, q)[:, None], rows, axis=1)
        errors = LinearErrors(derivative, np.zeros((rows, q, q)), np.zeros((rows, q)))
        derivative[:, design.lags :, q:] = -own[..., design.lag_columns].swapaxes(0, 1)
        errors.root[design.lags :] = np.linalg.inv(root)
        errors.error[design.lags :] = -np.einsum("tik,tk->ti", own, without_lags)
        gaps.put_vague_priors(errors, np.arange(rows), pairs, np.zeros(gaps.size))
        yield TableLaw(pairs, errors)


class Smoother:
    """One pattern of published values, to be put `under` the law of each draw."""

    def __init__(self, gaps: Gaps) -> None:
        self.gaps = gaps
        self.reach = gaps.reach(_all_pairs(gaps))

    def under(self, law: TableLaw) -> "Smoothed":
        """Return the means and weights under one law."""
        derivative, root, error = law.errors
        at = self.reach.rows
        errors = LinearErrors(derivative[:, at], root[at], error[at])
        return Smoothed(self.gaps, law, self.reach.conditional(errors).R)


class Smoothed(NamedTuple):
    """A pattern of published values under one law, in which M'P M is R'R."""

    gaps: Gaps
    law: TableLaw
    R: Floats

    def _projected(self, table: Floats) -> Floats:
        """Return M (M'P M)^-1 M' times a table."""
        gaps = self.gaps
        free = solve_upper(self.R, solve_lower(self.R, gaps.basis.T @ table[gaps.unknown]))
        out = np.zeros(table.shape)
        out[gaps.unknown] = gaps.basis @ free
        return out

    def mean(self, data: Floats) -> Floats:
        """Return the mean of the whole table, given any values in this pattern."""
        gaps, law = self.gaps, self.law
        table = np.where(gaps.unknown, 0.0, data)
        table[gaps.pivot_places] = data[gaps.sums.places] / gaps.pivot_weights
        for _ in range(2):  # the second pass restores the digits that the normal equations lose
            table -= self._projected(law.gradient(law.moved(table) + law.errors.error))
        return table

    def weights(self, target: Floats) -> Floats:
        """Return the weight of each published value in the mean of a sum over the table, and else zero."""
        gaps, law = self.gaps, self.law
        gradient = target
        for _ in range(2):
            gradient = gradient - law.gradient(law.moved(self._projected(gradient)))
        weights = np.where(gaps.unknown, 0.0, gradient)
        weights[gaps.sums.places] = gradient[gaps.pivot_places] / gaps.pivot_weights
        return weights
