"""The outliers of one series: the factor o_t on the sd of its errors. `kernels/outliers.py` has their law."""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.direct import direct
from tvpzoo.kernels.outliers import THRESHOLD, OutlierLaw, inflation
from tvpzoo.state.point import Draws, Point, Report
from tvpzoo.state.variables import STANDARDISED

_inflation = direct(inflation)
OUTLIER, OUTLIER_SCALE, LATENT = "outlier", "outlier_scale", "outlier_latent"
LAW = OutlierLaw(enter=0.01, stay=0.5, least=3.0, most=1000.0, tail=1.5)
_NODES = 48


class Outliers:
    """The point has g_t under `key`. A fit has ``outlier``, which is 0 or 1, and o_t as ``outlier_scale``."""

    def __init__(self, scope: str, law: OutlierLaw) -> None:
        self.scope = scope
        self.law = law
        self.key = scope + LATENT
        self.keys = [self.key]
        self.variables = {self.key: STANDARDISED}
        self.long_run = law.enter / (1.0 - law.stay + law.enter)
        self.width = math.log(law.most / law.least)
        self.mass = -math.expm1(-law.tail * self.width)  # of the Pareto law, below `most`

    def inflation(self, point: Point) -> Floats:
        """Return o_t^2 at a point."""
        return _inflation(np.ascontiguousarray(point[self.key], float), self.law)

    def chance_after(self, was_outlier: np.ndarray) -> Floats:
        """Return the probability of an outlier, given whether the date before was one."""
        return np.where(was_outlier, self.law.stay, self.law.enter)

    def last_given_previous(self, point: Point) -> float:
        """Return the probability that the last date is an outlier, given the date before."""
        return float(self.chance_after(point[self.key][-2] > THRESHOLD))

    def _excess(self, rng: np.random.Generator, size: int) -> Floats:
        """Draw log(o / least) for some outliers."""
        return -np.log1p(-self.mass * rng.random(size)) / self.law.tail

    def quadrature(self) -> tuple[Floats, Floats]:
        """Return values of o^2 and their log weights, to integrate over the size of an outlier."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        excess = 0.5 * self.width * (nodes + 1.0)
        constant = 0.5 * self.width * self.law.tail / self.mass
        return self.law.least**2 * np.exp(2.0 * excess), np.log(
            constant * weights
        ) - self.law.tail * excess

    def start(self, point: Point, rng: np.random.Generator, scale: Floats) -> None:
        """Start with the outliers whose `scale` is above the least, and all other dates ordinary."""
        excess = np.minimum(np.log(np.maximum(scale / self.law.least, 1.0)), 0.99 * self.width)
        point[self.key] = np.where(excess > 0.0, THRESHOLD + excess, rng.uniform(-1, 1, len(scale)))

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date, drawn from the prior."""
        latent = point[self.key]
        if rng.random() < self.chance_after(latent[-1] > THRESHOLD):
            new = THRESHOLD + self._excess(rng, 1)[0]
        else:
            while (new := rng.standard_normal()) > THRESHOLD:
                pass
        point[self.key] = np.append(latent, new)

    def drawn(self, draws: Draws) -> Floats:
        """Return o_t^2 in a fit, as (draw, date)."""
        return draws[self.scope + OUTLIER_SCALE] ** 2

    def future(self, draws: Draws, rng: np.random.Generator, horizon: int) -> Floats:
        """Draw o_t^2 after the last date, as (draw, horizon). A spell may go on, or a new one start."""
        is_outlier = draws[self.scope + OUTLIER_SCALE][:, -1] > 1.0
        out = np.ones((len(is_outlier), horizon))
        for step in range(horizon):
            is_outlier = rng.random(len(out)) < self.chance_after(is_outlier)
            excess = self._excess(rng, int(is_outlier.sum()))
            out[is_outlier, step] = self.law.least**2 * np.exp(2.0 * excess)
        return out

    def report(self, point: Point) -> Report:
        """Return g, and what follows from it."""
        scale = np.sqrt(self.inflation(point))
        own = {LATENT: point[self.key], OUTLIER: 1.0 * (scale > 1.0), OUTLIER_SCALE: scale}
        return {self.scope + name: values for name, values in own.items()}
