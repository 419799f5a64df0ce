"""The course of a VAR: y_t = B_t x_t + A_t eta_t, where x_t holds the lags of y and eta_t ~ N(0, D_t).

Given a draw of B_t, A_t and D_t at every date, the whole path is linear in the shocks, and so is
Gaussian. Student-t shocks are too, since their weights are drawn into D_t.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from tvpzoo.data.series import SeriesDesign
from tvpzoo.families.outcome import log_normal
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.simulator import LogDensities, roll, within_range
from tvpzoo.prediction.states import States


@dataclass(frozen=True)
class VarCourse:
    """A `Course` of all the series. `reduced_form` gives B and A at a position among the states.

    `history` has the rows of the data that feed the first lags, with NaN where unknown. `past` gives each
    draw's latest rows, at least as many. `exog` has the exogenous regressors at each date. The
    density is that of the series in `scored`. Standard normal `shocks`, (draw, date, shock), take
    the place of random ones if they are given.
    """

    design: SeriesDesign
    reduced_form: Callable[[States, int], tuple[Floats, Floats]]
    history: Floats
    past: Callable[[States], Floats]
    exog: Floats
    scored: Sequence[int] = ()
    shocks: Floats | None = None

    @property
    def length(self) -> int:
        """The number of dates."""
        return len(self.exog)

    @property
    def known(self) -> Floats:
        """The history, followed by the unknown dates."""
        return np.vstack([self.history, np.full((self.length, self.history.shape[1]), np.nan)])

    @property
    def drawn(self) -> range:
        """Every date is drawn."""
        return range(self.length)

    def draw(
        self, states: States, t: int, history: Floats, rng: np.random.Generator | None
    ) -> tuple[Floats, Floats]:
        """Return y and its mean at position t, given y at the dates before."""
        B, A = self.reduced_form(states, t)
        sd = np.sqrt(states["variance"][:, :, t])
        if self.shocks is None:
            assert rng is not None
            shocks = sd * rng.standard_normal(sd.shape)
        else:
            shocks = sd * self.shocks[:, t]
        lags = history[:, t:]
        if np.isnan(self.history[t:]).any():
            past = self.past(states)
            lags = np.concatenate(
                [past[:, t - len(self.history) :], history[:, len(self.history) :]], 1
            )
        x = self.design.regressors(lags, self.exog[t])
        mean = within_range(np.einsum("nik,nk->ni", B, x), t)
        return within_range(mean + np.einsum("nik,nk->ni", A, shocks), t), mean

    def _windows(self) -> list[Floats]:
        """Return the weights on the latest dates with which each scored series is published."""
        return [self.design.weights.get(j, np.ones(1)) for j in self.scored]

    def as_published(self, states: States, y: Floats) -> Floats:
        """Return the scored series at the last date, (draw, series), with a sum for an aggregated one."""
        if self.design.weights:
            y = np.concatenate([self.past(states), y], axis=1)
        pairs = zip(self.scored, self._windows(), strict=True)
        return np.column_stack([y[:, -len(weights) :, j] @ weights for j, weights in pairs])

    def log_densities(self, states: States, y: Floats, outcome: Floats) -> LogDensities:
        """Return the density of the scored series at the last date, with all shocks integrated out."""
        path = GaussianPath(self, states)
        windows = [each[-self.length :] for each in self._windows()]  # the rest is past
        steps = np.concatenate(
            [np.arange(self.length - len(each), self.length) for each in windows]
        )
        series = np.repeat(self.scored, list(map(len, windows)))
        weights = block_diag(*windows) @ path.weights(steps, series)
        gap = outcome - self.as_published(states, path.outcomes(np.zeros(path.shape)))
        return LogDensities(
            _joint_log_density(weights, gap), log_normal(gap, (weights**2).sum(axis=2))
        )


class GaussianPath:
    """A course under given states, as a linear function of standard normal shocks of that `shape`."""

    def __init__(self, course: VarCourse, states: States) -> None:
        self.course = course
        self.states = states
        self.design = course.design
        self.history = course.history
        self.B = []
        self.roots = []
        for step in range(course.length):
            B, A = course.reduced_form(states, step)
            self.B.append(B)
            self.roots.append(A * np.sqrt(states["variance"][:, None, :, step]))
        self.shape = (len(B), course.length, A.shape[2])

    def outcomes(self, shocks: Floats) -> Floats:
        """Return y as (draw, date, series)."""
        return roll(replace(self.course, shocks=shocks), self.states, None).y

    def weights(self, steps: np.ndarray, series: np.ndarray) -> Floats:
        """Return the weights of the shocks in each of some outcomes, as (draw, outcome, step times shock).

        The derivative of an outcome by y_t is carried backwards through the lag matrices.
        """
        n, length, width = self.shape
        lags, q = self.history.shape
        first = int(self.design.intercept)
        derivative = np.zeros((length, n, len(steps), q))
        derivative[steps, :, np.arange(len(steps)), series] = 1.0
        out = np.zeros((n, len(steps), length, width))
        for t in range(steps.max(), -1, -1):
            out[:, :, t] = derivative[t] @ self.roots[t]
            for lag in range(min(lags, t)):
                start = first + lag * q
                derivative[t - 1 - lag] += derivative[t] @ self.B[t][..., start : start + q]
        return out.reshape(n, len(steps), -1)


def _joint_log_density(weights: Floats, gap: Floats) -> Floats:
    """Return the log density of outcomes that lie `gap` from their mean and have these weights.

    A draw that has overflowed gets no density.
    """
    finite = (np.abs(weights).max(axis=(1, 2)) < 1e100) & (np.abs(gap).max(axis=1) < 1e100)
    weights = np.where(finite[:, None, None], weights, np.eye(*weights.shape[1:]))
    R = np.linalg.qr(weights.transpose(0, 2, 1), "r")
    diagonal = np.einsum("nii->ni", R)
    finite &= (diagonal != 0.0).all(axis=1)
    R[~finite] = np.eye(gap.shape[1])
    white = np.linalg.solve(R.transpose(0, 2, 1), np.where(finite[:, None], gap, 0.0)[..., None])[
        ..., 0
    ]
    log_density = -(0.5 * white**2 + np.log(np.sqrt(2.0 * np.pi) * np.abs(diagonal))).sum(axis=1)
    return np.where(finite, log_density, -np.inf)
