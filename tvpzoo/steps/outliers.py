"""The step for the outliers. See "Outliers" in docs/samplers.md."""

import numpy as np

from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.outliers import draw_outliers
from tvpzoo.state.noise import VolatileNoise
from tvpzoo.state.outliers import Outliers
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Errors, Noise
from tvpzoo.steps.base import Step

_draw_outliers = direct(draw_outliers)


class OutlierSpells(Step):
    """Which dates are outliers, all at once, and then how large each is. It is given the errors.

    After tuning it runs in a `share` of the sweeps, since the outliers mix faster than the drift. But
    they compete with a volatility for the same dates, and would hold that back.
    """

    name = "outliers"

    def __init__(self, outliers: Outliers, noise: Noise, equation: Errors) -> None:
        self.outliers = outliers
        self.noise = noise
        self.equation = equation
        self.share = 1.0 if isinstance(noise, VolatileNoise) else 0.5
        super().__init__(outliers.keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        if not self.tune and self.rng.random() > self.share:
            return
        outliers = self.outliers
        rows = self.equation.rows
        # The residuals are divided by the present o, which the kernel must see undone.
        squares = rows.by_date(rows.observed * self.equation.residual(point, self) ** 2)
        squares *= outliers.inflation(point) / self.noise.variance(point)
        latent = np.ascontiguousarray(point[outliers.key], float)
        counts = rows.by_date(rows.observed)
        point[outliers.key] = _draw_outliers(self.stream, squares, counts, latent, outliers.law)
