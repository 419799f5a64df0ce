"""The course of one series whose regressors come from a formula: a regression, or one group of a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tvpzoo.data.feedback import Feedback
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.simulator import LARGEST, LogDensities, within_range
from tvpzoo.prediction.states import LAST_STEP, LAST_STEP_SD, States
from tvpzoo.state.gaps import UNKNOWN
from tvpzoo.state.panel import EFFECTS

PARAMETER = "likelihood's {}"  # the name among the states of one of its parameters


@dataclass(frozen=True)
class FormulaCourse:
    """A `Course` over the rows of the feedback's frame from `start` on.

    `y` has the outcome at every row of the frame up to the course's last, with NaN where it is
    unknown, and `rows` marks those to draw. `offset` and `extras` are the family's columns along
    the course. `group` picks the series' effect, if the states have any. Where `y` has a stand-in for
    an imputed value, the states have each draw's own.
    """

    likelihood: Outcome
    feedback: Feedback
    start: int
    y: Floats
    rows: np.ndarray
    offset: Floats
    extras: Mapping[str, Floats]
    group: int = 0
    scored: ClassVar[Sequence[int]] = (0,)

    @property
    def length(self) -> int:
        """The number of dates."""
        return len(self.y) - self.start

    @property
    def known(self) -> Floats:
        """y as a column, from as far before the course as the lags reach."""
        return self.y[max(self.start - self.feedback.design.formula.depth, 0) :, None]

    @property
    def drawn(self) -> list[int]:
        """The positions of the dates to draw."""
        return np.flatnonzero(self.rows[self.start :]).tolist()

    def _imputed(self, states: States) -> dict[int, Floats]:
        """Return each draw's y at the rows for which `y` has a stand-in."""
        rows = self.feedback.design.imputed
        rows = rows[rows < len(self.y)]
        return {
            row: states[UNKNOWN][:, k] for k, row in enumerate(rows) if not np.isnan(self.y[row])
        }

    def _regressors(self, states: States, t: int, history: Floats) -> Floats:
        """Return each draw's X at position t, given y at the dates before as (draw, date)."""
        row = self.start + t
        if imputed := self._imputed(states):
            history = history.copy()
            for earlier in imputed.keys() & range(row - history.shape[1], row):
                history[:, earlier - row] = imputed[earlier]
        return self.feedback.at(row, history)

    def _predictor(self, states: States, t: int, X: Floats) -> Floats:
        effect = states[EFFECTS][:, self.group] if EFFECTS in states else 0.0
        return (X * states["beta_t"][:, t - self.length]).sum(axis=1) + (self.offset[t] + effect)

    def _parameters(self, states: States, t: int) -> dict[str, Floats]:
        n = len(states["beta_t"])
        names = self.likelihood.parameter_names
        own = {name: states[PARAMETER.format(name)][:, t - self.length] for name in names}
        return own | {name: np.full(n, values[t]) for name, values in self.extras.items()}

    def draw(
        self, states: States, t: int, history: Floats, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """Return y and its mean at position t, given y at the dates before."""
        assert rng is not None
        if (imputed := self._imputed(states).get(self.start + t)) is not None:
            return imputed[:, None], imputed[:, None]
        eta = self._predictor(states, t, self._regressors(states, t, history[..., 0]))
        mean = within_range(self.likelihood.mean(eta), t)
        held = np.abs(mean) == LARGEST
        y = self.likelihood.draw(rng, np.where(held, 0.0, eta), self._parameters(states, t))
        return within_range(np.where(held, mean, y), t)[:, None], mean[:, None]

    def log_densities(self, states: States, y: Floats, outcome: Floats) -> LogDensities:
        """Return the density of an outcome at the last date, with that date's increments integrated out.

        The outcome is one value, or one for each draw.
        """
        t = self.length - 1
        before = np.tile(self.known[: -self.length, 0], (len(y), 1))
        X = self._regressors(states, t, np.hstack([before, y[:, :-1, 0]]))
        step, sd = (X * states[key.format("beta_t")] for key in (LAST_STEP, LAST_STEP_SD))
        mean = self._predictor(states, t, X) - step.sum(axis=1)
        variance = (sd**2).sum(axis=1)
        value = outcome.item() if outcome.size == 1 else outcome
        density = self.likelihood.score(value, mean, variance, self._parameters(states, t))
        return LogDensities(density, density[:, None])
