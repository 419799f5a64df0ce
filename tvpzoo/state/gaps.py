"""A table of series in which some values are unknown, and what the published values say of those.

The unknown values are numbered by date and then by series. So those of a table that is cut at a date are
the first of the whole table's.

A series that is published for longer periods is unknown at every date, and each published value is a
weighted sum of its latest values. The first date of a period is in no other period's sum. It is the
period's *pivot*, and follows from the published value and the others. The rest are *free*, so that

    unknown values = base + basis @ free values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from tvpzoo._checks import ModelFailure
from tvpzoo.data.frequencies import running_sums
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.gaps import Layout, triangularise

UNKNOWN = "y_unknown"  # in a fit: every unknown value
FREE_KEY = f"{UNKNOWN}_free__"  # in a point: the free ones
_NEAREST = 24  # published values, which set the prior of a value that has no equation
_FEWEST = 3
_triangularise = direct(triangularise)


class Pairs(NamedTuple):
    """The values that a date's errors depend on, each as a lag and a series. Lag 0 is the date itself."""

    lag: Ints
    series: Ints


class LinearErrors(NamedTuple):
    """The errors at some dates, as `kernels.gaps.triangularise` takes them."""

    derivative: Floats
    root: Floats
    error: Floats


class Conditional(NamedTuple):
    """A change in the free values is N(R^-1 `rotated`, (R'R)^-1). `left` is the least sum of squares."""

    R: Floats
    rotated: Floats
    left: float


class Reach(NamedTuple):
    """The `rows` of a table whose errors depend on unknown values through some `pairs`."""

    pairs: Pairs
    rows: Ints
    layout: Layout

    def conditional(self, errors: LinearErrors) -> Conditional:
        """Return the law of the free values, given the errors at these rows."""
        return Conditional(*_triangularise(self.layout, *map(np.ascontiguousarray, errors)))


class _Sums(NamedTuple):
    """The place in the table of each published sum, its pivot's number, and its weights on the unknown."""

    places: tuple[Ints, Ints]
    pivots: Ints
    weights: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Gaps:
    """`data`, (row, series), has the published values, and `unknown` marks those that the model draws.

    `weights` has those of each series that is published as a sum, oldest first, and the sum is at its
    last row. The `first` rows only feed lags. They, and any excluded date, are without `has_equation`.
    """

    data: Floats
    unknown: np.ndarray
    has_equation: np.ndarray
    first: int
    weights: Mapping[int, Floats]
    names: Sequence[str]
    _latest_cut: dict[tuple[int, bool], "Gaps"] = field(
        default_factory=dict, init=False, repr=False
    )

    @classmethod
    def of(
        cls,
        data: Floats,
        modelled: np.ndarray,
        weights: Mapping[int, Floats],
        names: Sequence[str],
    ) -> "Gaps":
        """Take every blank as unknown. `modelled` marks the last rows, by whether they have an equation."""
        unknown = np.isnan(data)
        unknown[:, list(weights)] = True
        first = len(data) - len(modelled)
        return cls(data, unknown, np.append(np.zeros(first, bool), modelled), first, weights, names)

    def before(self, date: int) -> "Gaps":
        """Return the table up to one of the model's dates, whose own row is blank and is not drawn."""
        return self._cut(date, is_blank=True)

    def through(self, date: int) -> "Gaps":
        """Return the table up to and including one of the model's dates."""
        return self._cut(date, is_blank=False)

    def _cut(self, date: int, is_blank: bool) -> "Gaps":
        if (date, is_blank) not in self._latest_cut:  # every equation asks for the same cut in turn
            end = self.first + date + 1
            data, unknown = self.data[:end].copy(), self.unknown[:end].copy()
            if is_blank:
                data[-1], unknown[-1] = np.nan, False
            cut = replace(self, data=data, unknown=unknown, has_equation=self.has_equation[:end])
            self._latest_cut.clear()
            self._latest_cut[date, is_blank] = cut
        return self._latest_cut[date, is_blank]

    @cached_property
    def number(self) -> Ints:
        """The number of the unknown value at each place in the table, or -1."""
        return np.where(self.unknown, np.cumsum(self.unknown).reshape(self.unknown.shape) - 1, -1)

    @property
    def size(self) -> int:
        """The number of unknown values."""
        return len(self.base)

    @cached_property
    def known(self) -> Floats:
        """The table at the model's frequency, with zero for every value that is not known."""
        return np.where(self.unknown, 0.0, np.nan_to_num(self.data))

    @cached_property
    def outcome_places(self) -> tuple[Ints, ...]:
        """The rows and series of the published values that have a density: all but lags and excluded ones."""
        return np.nonzero(~np.isnan(self.data) & (self.has_equation[:, None] | self.unknown))

    @cached_property
    def sums(self) -> _Sums:
        """The published values of the series that have `weights`."""
        rows, series = np.nonzero(self.unknown & ~np.isnan(self.data))
        weights = sparse.lil_array((len(rows), int(self.unknown.sum())))
        pivots = np.empty(len(rows), np.int64)
        for k, (row, j) in enumerate(zip(rows, series, strict=True)):
            own = self.weights[j]
            window = self.number[row - len(own) + 1 : row + 1, j]
            weights[k, window] = own
            pivots[k] = window[own.argmax()]
        return _Sums((rows, series), pivots, weights.tocsr())

    @cached_property
    def pivot_weights(self) -> Floats:
        """The weight of each pivot in its sum."""
        return np.array([self.weights[j].max() for j in self.sums.places[1]], float)

    @cached_property
    def pivot_places(self) -> tuple[Ints, ...]:
        """The row and the series of each pivot."""
        return tuple(each[self.sums.pivots] for each in np.nonzero(self.unknown))

    @cached_property
    def free(self) -> Ints:
        """The numbers of the unknown values that are no pivots."""
        return np.setdiff1d(np.arange(self.size), self.sums.pivots)

    @cached_property
    def base(self) -> Floats:
        """The unknown values if all the free ones are zero."""
        base = np.zeros(int(self.unknown.sum()))
        base[self.sums.pivots] = self.data[self.sums.places] / self.pivot_weights
        return base

    @cached_property
    def basis(self) -> sparse.csr_array:
        """What a unit of each free value adds to the unknown ones, so that every sum still holds."""
        _, pivots, weights = self.sums
        at = (pivots, np.arange(len(pivots)))
        to_pivots = sparse.csr_array((1.0 / self.pivot_weights, at), (self.size, len(pivots)))
        return sparse.csr_array(sparse.eye(self.size) - to_pivots @ weights)[:, self.free]

    def values(self, free: Floats) -> Floats:
        """Return all the unknown values, from the free ones."""
        return self.base + self.basis @ free

    def completed(self, values: Floats, rows: slice = slice(None)) -> Floats:
        """Return some rows as (draw, row, series), from the unknown values as (draw, value)."""
        table = np.repeat(self.known[None, rows], len(values), axis=0)
        table[:, self.unknown[rows]] = values[:, self.number[rows][self.unknown[rows]]]
        return table

    def as_published(self, table: Floats) -> Floats:
        """Return a complete table with each summed series as its running sums."""
        table = table.copy()
        for j, weights in self.weights.items():
            table[:, j] = running_sums(table[:, j], weights)
        return table

    def lagged(self, rows: Ints, pairs: Pairs) -> Ints:
        """Return the number of the unknown value behind each row and pair, or -1. A series of -1 is none."""
        earlier = rows[:, None] - pairs.lag
        is_inside = (earlier >= 0) & (pairs.series >= 0)
        return np.where(is_inside, self.number[np.maximum(earlier, 0), pairs.series], -1)

    def reach(self, pairs: Pairs) -> Reach:
        """Return the rows that unknown values reach through some pairs, with the kernel's layout."""
        cell = self.lagged(np.arange(len(self.data)), pairs)
        rows = np.flatnonzero((cell >= 0).any(axis=1))
        cell = np.ascontiguousarray(cell[rows])
        starts, columns = self.basis.indptr.astype(np.int64), self.basis.indices.astype(np.int64)
        # The range of free values behind each unknown one. The last entry serves the number -1.
        lowest, highest = np.full(self.size + 1, len(self.free)), np.full(self.size + 1, -1)
        owner = np.repeat(np.arange(self.size), np.diff(starts))
        np.minimum.at(lowest, owner, columns)
        np.maximum.at(highest, owner, columns)
        high = np.maximum.accumulate(highest[cell].max(axis=1, initial=-1))
        low = np.minimum(lowest[cell].min(axis=1, initial=len(self.free)), high + 1)
        layout = Layout(cell, starts, columns, self.basis.data, low, high, len(self.free))
        return Reach(pairs, rows, layout)

    def published(self, series: int) -> tuple[Ints, Floats]:
        """Return the rows and the values of one series' published values, of which there must be a few."""
        rows = np.flatnonzero(~np.isnan(self.data[:, series]))
        if len(rows) < _FEWEST:
            raise ModelFailure(
                f"{self.names[series]!r} has only {len(rows)} values before the origin, and needs "
                f"{_FEWEST}. Choose a smaller last, or drop that series."
            )
        return rows, self.data[rows, series]

    @cached_property
    def vague_prior(self) -> tuple[Floats, Floats]:
        """The mean and the precision's root of each unknown value that has no equation, as tables.

        Its prior is normal about the nearest published value. The sd is twice that of the published
        values around it, and grows like a random walk's with the distance. The tables are zero elsewhere.
        """
        centre, root = np.zeros((2, *self.data.shape))
        for row, j in np.argwhere(self.unknown & ~self.has_equation[:, None]):
            rows, values = self.published(j)
            near = np.argsort(np.abs(rows - row), kind="stable")[:_NEAREST]
            weights = self.weights.get(j, np.ones(1))
            spread = values[near].std() or values.std() or abs(values[0]) or 1.0
            distance = abs(rows[near[0]] - row) / np.ptp(rows[near])
            centre[row, j] = values[near[0]] / weights.sum()
            root[row, j] = np.linalg.norm(weights) / (2.0 * spread * np.sqrt(1.0 + distance))
        return centre, root

    def put_vague_priors(
        self, errors: LinearErrors, rows: Ints, pairs: Pairs, values: Floats
    ) -> None:
        """Overwrite the errors at those of the `rows` that have no equation, given the unknown values."""
        at = np.flatnonzero(~self.has_equation[rows])
        if not len(at):
            return
        q = len(self.names)
        centre, root = (each[rows[at]] for each in self.vague_prior)
        errors.derivative[:, at] = own_derivative(pairs, q)[:, None]
        errors.root[at] = np.eye(*errors.root.shape[1:]) * root[:, None]
        errors.error[at] = np.append(values, 0.0)[self.number[rows[at]]] - centre


def own_derivative(pairs: Pairs, q: int) -> Floats:
    """Return how the errors move with each pair's value if all coefficients are zero, as (series, pair)."""
    return 1.0 * ((pairs.lag == 0) & (pairs.series == np.arange(q)[:, None]))
