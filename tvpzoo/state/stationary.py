"""Paths that return to their beta: a reverting coefficient, a damped trend, and the errors of ``ar(p)``.

Each deviates from beta by a stationary autoregression, which is given by its partial autocorrelations,

    z_t = a_1 z_(t-1) + ... + a_q z_(t-q) + g w_t.

g makes the variance of z that of w, so theta is the path's stationary variance. At the first q dates,
a and g are those of the best predictor from the dates so far, which starts z from its stationary law.
`kernels/stationary.py` has the same for the sampler.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.transition import Anchor, Array, Process
from tvpzoo.state.trend import Trend

_WIDER = 3.0  # the stationary sd over that of a step, at an autocorrelation of about 0.95


def best_predictors(partial: Array, order: int) -> list[tuple[list[Array], Array | float]]:
    """Return (a, g) for a value with 0, 1, ..., `order` earlier ones, by Durbin and Levinson's recursion.

    A first increment has the variance 2, since for a random walk it holds z_0 too. So g halves that.
    """
    found: list[tuple[list[Array], Array | float]] = [([], math.sqrt(0.5))]
    a: list[Array] = []
    variance: Array | float = 1.0
    for lag in range(order):
        r: Array = partial[..., lag]
        a = [*(each - r * mirrored for each, mirrored in zip(a, a[::-1], strict=True)), r]
        variance = variance * (1.0 - r**2)
        found.append((a, variance**0.5))
    return found


def _next_lags(shock: TensorVariable, a: TensorVariable, lags: TensorVariable) -> TensorVariable:
    value = (a * lags).sum(keepdims=True) + shock
    return pt.specify_shape(pt.concatenate([value, lags])[:-1], lags.type.shape)


def _graph(increments: TensorVariable, partial: TensorVariable, order: int) -> TensorVariable:
    """Return the path as a PyTensor recursion."""
    predictors = best_predictors(partial, order)
    known = pt.minimum(pt.arange(increments.shape[0]), order)
    a = pt.stack([pt.stack([*a, *np.zeros(order - len(a))]) for a, _ in predictors])
    g = pt.stack([np.float64(g) if isinstance(g, float) else g for _, g in predictors])
    start = [pt.zeros(order, dtype="float64")]
    sequences = [g[known] * increments, a[known]]
    return pytensor.scan(_next_lags, sequences, start, return_updates=False)[:, 0]


class Reverting(Process):
    """A coefficient that returns to its beta, at a positive rate of about 0.8 a priori."""

    priors: Sequence[tuple[float, float, float]] = ((0.0, 6.0, 1.5),)

    def _earlier(self, anchor: Anchor) -> list[Floats]:
        """Return z at an anchor and at the dates before it that the next value needs, latest first."""
        return [anchor.deviation]

    def deviation(self, increments: Array, partial: Array, anchor: Anchor | None = None) -> Array:
        """Return z, or how far it moves from its value at an anchor."""
        order = len(self.priors)
        if not isinstance(increments, np.ndarray):
            return _graph(increments, partial, order)
        predictors = best_predictors(partial, order)
        z = [] if anchor is None else self._earlier(anchor)[::-1]
        before = 0 if anchor is None else anchor.date
        steps = increments.shape[-1]
        for t in range(steps):
            weights, gain = predictors[min(before + t, order)]
            z.append(gain * increments[..., t] + sum(w * z[-1 - i] for i, w in enumerate(weights)))
        path = np.stack(z[-steps:], axis=-1)
        return path if anchor is None else path - anchor.deviation[..., None]

    def gain(self, partial: Floats, date: int) -> Floats | float:
        """Return g at a date."""
        order = len(self.priors)
        return best_predictors(partial, order)[min(date - 1, order)][1]

    def matrices(self, partial: Floats, date: int) -> tuple[Floats, Floats]:
        """Return the companion form."""
        order = len(self.priors)
        weights = best_predictors(partial, order)[min(date - 1, order)][0]
        F = np.eye(order, k=-1)
        F[0, : len(weights)] = weights
        return F, np.eye(order)[0]

    def drift_unit(self, x: Floats, noise: float, usual: float) -> float:
        """Return a stationary sd whose steps are about as large as those of a random walk."""
        return _WIDER * usual


class DampedTrend(Trend, Reverting):
    """A trend whose slope returns to its beta."""

    def matrices(self, partial: Floats, date: int) -> tuple[Floats, Floats]:
        """Return F and R for the states (slope, trend)."""
        return np.array([[partial[0], 0.0], [partial[0], 1.0]]), np.ones(2)

    def drift_unit(self, x: Floats, noise: float, usual: float) -> float:
        """Return the size of the errors, so that the slope can move y as much as they do."""
        return noise


class Autoregression(Reverting):
    """The errors of ``ar(order)``. The further states are their own earlier values."""

    is_error = True

    def __init__(self, order: int) -> None:
        # Near zero the first autocorrelation would only repeat the white noise, so its prior is higher.
        self.priors = [(-1.0, 5.0, 2.0), *((-1.0, lag, lag) for lag in range(2, order + 1))]
        self.further = tuple(f"ar_lag{lag}_t" for lag in range(1, order))

    def _earlier(self, anchor: Anchor) -> list[Floats]:
        return [anchor.deviation, *(anchor.states[name][:, 0] for name in self.further)]

    def further_states(self, path: Array, anchor: Anchor | None = None) -> dict[str, Array]:
        """Return the path at each lag, with zeros before the first date."""
        join = np.concatenate if isinstance(path, np.ndarray) else pt.concatenate
        return {
            name: join([0.0 * path[..., :lag], path[..., :-lag]], axis=path.ndim - 1)
            for lag, name in enumerate(self.further, 1)
        }

    def drift_unit(self, x: Floats, noise: float, usual: float) -> float:
        """Return a multiple of the size of the errors' changes."""
        return _WIDER * noise
