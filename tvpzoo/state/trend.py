"""The local linear trend: a level that gains its slope at each date, where the slope is a random walk.

    slope_t = slope_(t-1) + w_t,    trend_t = trend_(t-1) + slope_t

The regressor of ``trend()`` is the date's number t, so that a constant slope gives a straight line.
It multiplies trend_t / t, which is the running mean of the slope. `kernels/transition.py` has the filter.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.state.transition import Anchor, Array, Process

TREND = "trend_t"


class Trend(Process):
    """The process of a trend's slope. Its further state is the trend itself."""

    further = (TREND,)
    is_slope = True

    def further_states(self, path: Array, anchor: Anchor | None = None) -> dict[str, Array]:
        """Return the trend, which is the sum of the slope over the dates so far."""
        trend = path.cumsum(axis=-1)
        if anchor is not None:
            trend = trend + (anchor.states[TREND] - trend[..., anchor.position, None])
        return {TREND: trend}

    def multiplier(self, path: Array, dates: Ints, anchor: Anchor | None = None) -> Array:
        """Return the running mean of the slope."""
        return self.further_states(path, anchor)[TREND] / dates

    def matrices(self, partial: Floats, date: int) -> tuple[Floats, Floats]:
        """Return F and R for the states (slope, trend)."""
        return np.array([[1.0, 0.0], [1.0, 1.0]]), np.ones(2)

    def reading(self, dates: Ints) -> Floats:
        """Return the weights that give trend_t / t."""
        return np.column_stack([np.zeros(len(dates)), 1.0 / dates])

    def drift_unit(self, x: Floats, noise: float, usual: float) -> float:
        """Return the errors' size over the root of the number of dates."""
        return noise / math.sqrt(x.max())
