"""Equations that are tied together by unknown values, each an outcome once and a regressor afterwards.

Given those values the data are complete, and every other step runs as it does without gaps.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.state.block import Block, SharedPart
from tvpzoo.state.equation import Equation
from tvpzoo.state.gapped_rows import GappedRows
from tvpzoo.state.gaps import (
    FREE_KEY,
    UNKNOWN,
    Conditional,
    Gaps,
    LinearErrors,
    Pairs,
    Reach,
    own_derivative,
)
from tvpzoo.state.point import Point, Report, Source
from tvpzoo.state.rough_fill import rough_values


class _Plan(NamedTuple):
    """What stays the same for one table. `dates` are the model's at the rows of the `reach`.

    For each series' equation, `columns` are its regressors that can be unknown, and `places` their pairs.
    """

    gaps: Gaps
    reach: Reach
    dates: Ints
    columns: list[Ints]
    places: list[Ints]

    @classmethod
    def of(cls, rows: Sequence[GappedRows]) -> "_Plan":
        gaps = rows[0].gaps
        q = len(rows)
        gapped = np.flatnonzero(gaps.unknown.any(axis=0))
        columns = [np.flatnonzero(np.isin(each.pairs.series, gapped)) for each in rows]
        codes = [
            (r.pairs.lag * q + r.pairs.series)[at] for r, at in zip(rows, columns, strict=True)
        ]
        every = np.unique(np.concatenate([gapped, *codes]))
        reach = gaps.reach(Pairs(*np.divmod(every, q)))
        places = [np.searchsorted(every, each) for each in codes]
        return cls(gaps, reach, np.maximum(reach.rows - gaps.first, 0), columns, places)


class Incomplete(Block):
    """The `parts` are the blocks that the equations would form on complete data.

    `joint` is one block of them all, and `means` has the equation of each series.
    """

    def __init__(self, parts: Sequence[Block]) -> None:
        super().__init__([equation for part in parts for equation in part.equations])
        self.parts = list(parts)
        self.joint = parts[0] if len(parts) == 1 else Block(self.equations)
        self.means: list[Equation] = self.joint.means
        self.noises = self.joint.noises
        self._plan: _Plan | None = None
        self._filled: tuple[object, object] = (
            None,
            None,
        )  # the free values, and the rows made of them

    @property
    def _rows(self) -> list[GappedRows]:
        return [each.rows for each in self.means if isinstance(each.rows, GappedRows)]

    @property
    def gaps(self) -> Gaps:
        """The table in use, which a study cuts at each origin."""
        return self._rows[0].gaps

    def fill(self, point: Point) -> None:
        """Put a point's unknown values into the equations' rows, unless they are there already."""
        free, rows = self._filled
        if point[FREE_KEY] is free and self.means[0].rows is rows:
            return
        values = self.gaps.values(point[FREE_KEY])
        for equation, each in zip(self.means, self._rows, strict=True):
            equation.rows = each.filled(values)
        self._filled = point[FREE_KEY], self.means[0].rows

    def conditional(self, point: Point, source: Source) -> Conditional:
        """Return the law of a change in the free values, given the parameters and any latent weights."""
        self.fill(point)
        if self._plan is None or self._plan.gaps is not self.gaps:
            self._plan = _Plan.of(self._rows)
        gaps, reach, dates, columns, places = self._plan
        error, root = self.joint.whitened_errors(point, source, dates)
        derivative = np.repeat(own_derivative(reach.pairs, len(self.means))[:, None], len(dates), 1)
        for i, (equation, rows) in enumerate(zip(self.means, self._rows, strict=True)):
            if len(at := columns[i]):
                derivative[i][:, places[i]] = -rows.mean[at] - equation.paths(point)[dates][:, at]
        errors = LinearErrors(derivative, root, error)
        gaps.put_vague_priors(errors, reach.rows, reach.pairs, gaps.values(point[FREE_KEY]))
        return reach.conditional(errors)

    def start(self, point: Point) -> None:
        """Start at the rough values. The first step draws them all anew."""
        point[FREE_KEY] = rough_values(self.gaps)[self.gaps.free]
        self.fill(point)

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date to the shared state. If it brings unknown values, they all start afresh."""
        self.joint.extend(point, rng)
        if len(point[FREE_KEY]) != len(self.gaps.free):
            self.start(point)

    def latent_data(self) -> Floats:
        """Return numbers that change if the unknown values, or their own priors, do."""
        centre, root = self.gaps.vague_prior
        return np.concatenate([[self.gaps.size], centre[root > 0.0], root[root > 0.0]])

    def report(self, point: Point) -> Report:
        """Return the unknown values, and the variables of any other shared state."""
        return self.joint.report(point) | {UNKNOWN: self.gaps.values(point[FREE_KEY])}

    def shared_part(self, index: int, points: Iterable[Point], source: Source) -> SharedPart:
        """Return what is added to one series' regression, on the rows as they are filled now."""
        return self.joint.shared_part(index, points, source)
