"""The shocks that take a VAR's Gaussian path to given values, in memory linear in the horizon.

The state s_t holds the latest values of y, less their mean, and the running total of each weighted
sum that is under way. It follows s_t = T_t s_(t-1) + R_t e_t, with standard normal shocks e_t, and
each condition observes one of its entries exactly, at the last date of its sum. A Kalman filter takes
the conditions one at a time, and the disturbance smoother then gives E[e_t | all conditions]. Only
one gain is kept for each condition.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvpzoo.analysis.forecasting.linear_conditions import Form
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.var_course import GaussianPath


class _Term(NamedTuple):
    """One date's term of a running total. The first term replaces what its `entry` held before."""

    entry: int
    series: int
    weight: float
    is_first: bool


class StateLayout:
    """Where the state holds each of some forms, and what happens to them at each step.

    The form k is `scale[k]` times the state's `entry[k]`, at the step whose `ending` lists k. `terms`
    has what each step adds to the running totals.
    """

    def __init__(self, forms: Sequence[Form], series: int, lags: int) -> None:
        self.lagged = series * max(lags, 1)
        length = 1 + max(form.steps[-1] for form in forms)
        self.terms: list[list[_Term]] = [[] for _ in range(length)]
        self.ending: list[list[int]] = [[] for _ in range(length)]
        self.entry = [form.series for form in forms]
        self.scale = np.ones(len(forms))
        busy_until: dict[int, int] = {}  # the entry of a finished total serves the next one
        for k, form in sorted(enumerate(forms), key=lambda pair: pair[1].steps[0]):
            first, last = form.steps[0], form.steps[-1]
            self.ending[last].append(k)
            if first == last:
                self.scale[k] = form.weights[0]
                continue
            idle = (entry for entry, until in busy_until.items() if until < first)
            self.entry[k] = entry = next(idle, self.lagged + len(busy_until))
            busy_until[entry] = last
            for t, weight in zip(form.steps, form.weights, strict=True):
                self.terms[t].append(_Term(entry, form.series, weight, t == first))
        self.size = self.lagged + len(busy_until)


class ShockSmoother:
    """The filter of `some` draws of a path, in which only shocks with the given `impacts` are random.

    `impacts` has (draw, series, shock) for each step. `sd`, (draw, form), is each form's sd given the
    earlier ones. It is zero if those shocks cannot move the form, and not finite after an overflow.
    """

    def __init__(
        self, path: GaussianPath, impacts: Sequence[Floats], layout: StateLayout, some: slice
    ) -> None:
        self.layout = layout
        self.impacts = [each[some] for each in impacts[: len(layout.ending)]]
        n, q, _ = self.impacts[0].shape
        self.lag_matrices = [
            B[some, :, path.design.lag_columns] if path.design.lags else np.zeros((n, q, q))
            for B in path.B
        ]
        self.gains = np.empty((len(layout.entry), n, layout.size))
        variance = np.empty((n, len(layout.entry)))
        P = np.zeros((n, layout.size, layout.size))
        for t, impact in enumerate(self.impacts):
            P = self._advanced(t, self._advanced(t, P).swapaxes(1, 2))
            P[:, :q, :q] += impact @ impact.swapaxes(1, 2)
            P = self._totalled(t, self._totalled(t, P).swapaxes(1, 2))
            P = 0.5 * (P + P.swapaxes(1, 2))
            for k in layout.ending[t]:
                i = layout.entry[k]
                variance[:, k] = P[:, i, i]
                self.gains[k] = P[:, i] / variance[:, k, None]
                P -= self.gains[k][:, :, None] * P[:, None, i]
                P[:, i] = P[:, :, i] = 0.0  # as they are, but for rounding
        self._entry_sd = np.sqrt(np.maximum(variance, 0.0))
        self.sd = self._entry_sd * np.abs(layout.scale)

    def _advanced(self, t: int, values: Floats) -> Floats:
        """Move (draw, state, column) on by one step of the VAR. The totals stay as they were."""
        _, q, m = self.lag_matrices[t].shape
        parts = self.lag_matrices[t] @ values[:, :m], values[:, : m - q], values[:, m:]
        return np.concatenate(parts, axis=1)

    def _totalled(self, t: int, values: Floats) -> Floats:
        """Add this step's terms to the totals of (draw, state, column), in place."""
        for entry, series, weight, is_first in self.layout.terms[t]:
            values[:, entry] = weight * values[:, series] + (0.0 if is_first else values[:, entry])
        return values

    def whiten(self, gaps: Floats) -> Floats:
        """Return the standardised surprise in each form, given the earlier ones.

        `gaps` has the forms' values less their means. It and the result are (draw, form, column).
        """
        white = np.empty(gaps.shape)
        mean = np.zeros((len(gaps), self.layout.size, gaps.shape[2]))
        for t, ending in enumerate(self.layout.ending):
            mean = self._totalled(t, self._advanced(t, mean))
            for k in ending:
                surprise = gaps[:, k] / self.layout.scale[k] - mean[:, self.layout.entry[k]]
                mean += self.gains[k][:, :, None] * surprise[:, None]
                white[:, k] = surprise / self._entry_sd[:, k, None]
        return white

    def shocks(self, white: Floats) -> Floats:
        """Return the shocks' mean given those surprises, as (draw, step, shock, column)."""
        n, q, width = self.impacts[0].shape
        m = self.layout.lagged
        out = np.empty((n, len(self.impacts), width, white.shape[2]))
        # r is the gradient of the later conditions' log density in the state.
        r = np.zeros((n, self.layout.size, white.shape[2]))
        for t in reversed(range(len(self.impacts))):
            for k in reversed(self.layout.ending[t]):
                explained = np.einsum("nm,nms->ns", self.gains[k], r)
                r[:, self.layout.entry[k]] += white[:, k] / self._entry_sd[:, k, None] - explained
            for entry, series, weight, is_first in self.layout.terms[t]:
                r[:, series] += weight * r[:, entry]
                if is_first:
                    r[:, entry] = 0.0
            out[:, t] = self.impacts[t].swapaxes(1, 2) @ r[:, :q]
            earlier = self.lag_matrices[t].swapaxes(1, 2) @ r[:, :q]
            earlier[:, : m - q] += r[:, q:m]
            r[:, :m] = earlier
        return out
