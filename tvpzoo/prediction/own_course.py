"""The course of a user's own outcome, which is drawn from the graph of their model."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from tvpzoo.data.feedback import Feedback
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.simulator import LogDensities, within_range
from tvpzoo.prediction.states import States
from tvpzoo.state.own_outcome import OwnOutcome, seeded
from tvpzoo.state.term import padded

Values = list[np.ndarray]


class Lags(NamedTuple):
    """The regressors of one term that are computed from the outcome's past.

    They come from a `formula`, or else some `columns` of X are the outcome so many `rows_back`.
    """

    X: Floats
    formula: Feedback | None = None
    columns: Sequence[int] = ()
    rows_back: Sequence[int] = ()

    def at(self, rows_left: int, history: Floats) -> Floats:
        """Return each draw's regressors at the date with so many rows after it, given y before it."""
        if self.formula is not None:
            return self.formula.at(len(self.formula.frame) - 1 - rows_left, history)
        X = np.tile(self.X[-1 - rows_left], (len(history), 1))
        X[:, self.columns] = history[:, [-k for k in self.rows_back]]
        return X


class OwnCourse:
    """A `Course` over the last `length` rows of `y`, which is the outcome's column up to the target.

    The graph has `rows_left` further dates, which are not used. `paths` names each term's states, and
    `lags` has those of the terms that have any. `complete` draws the user's variables at new dates.
    """

    scored: ClassVar[Sequence[int]] = (0,)

    def __init__(
        self,
        outcome: OwnOutcome,
        paths: Mapping[str, int],
        lags: Mapping[int, Lags],
        y: Floats,
        length: int,
        rows_left: int = 0,
        complete: Callable[..., Sequence[np.ndarray]] | None = None,
    ) -> None:
        self.outcome = outcome
        self.paths = paths
        self.lags = lags
        self.length = length
        self.known = y[:, None]
        self.drawn = range(length)
        self.rows_left = rows_left
        self.complete = complete

    def _begin(self, states: States, rng: np.random.Generator) -> None:
        """Lay out each draw's arguments. The regressors with lags are then filled in date by date."""
        self._arguments = []
        complete = self.complete and seeded(self.complete, rng)
        for i in range(len(states[next(iter(self.paths))])):
            values = [states[name][i] for name in self.outcome.variables]
            multipliers = [padded(states[name][i], T) for name, T in self.paths.items()]
            arguments = self.outcome.arguments(values, multipliers)
            if complete:
                arguments[: len(values)] = map(np.array, complete(*arguments))
            self._arguments.append(arguments)

    def draw(
        self, states: States, t: int, history: Floats, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """Return y and its mean at position t, given y at the dates before."""
        assert rng is not None
        rows_left = self.rows_left + self.length - 1 - t
        if t == 0:
            self._begin(states, rng)
        first = len(self.outcome.inputs) - len(self.outcome.regressors)
        for place, term in enumerate(self.outcome.regressors, first):
            if term in self.lags:
                X = self.lags[term].at(rows_left, history[..., 0])
                for arguments, row in zip(self._arguments, X, strict=True):
                    arguments[place][-1 - rows_left] = row
        if t == 0 or self.lags:  # else the first draw serves every date
            simulate = seeded(self.outcome.simulate, rng)
            own = slice(-self.rows_left - self.length, -self.rows_left or None)
            self._drawn = np.array(
                [[v[own] for v in simulate(*each)] for each in self._arguments], float
            )
        y, mean = self._drawn[:, :, t].T
        has_mean = not np.isnan(mean).all()
        return within_range(y, t)[:, None], (within_range(mean, t) if has_mean else mean)[:, None]

    def log_densities(self, states: States, y: Floats, outcome: Floats) -> LogDensities:
        """Return the density of an outcome at the last date, under each draw that `roll` has made."""
        values = np.full(self.outcome.y.type.shape[0], outcome.item(), self.outcome.y.dtype)
        function = self.outcome.log_densities
        density = np.array(
            [function(*each, values)[-1 - self.rows_left] for each in self._arguments]
        )
        return LogDensities(density, density[:, None])
