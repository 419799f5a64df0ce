"""A fit's draws, carried to later dates by importance weights. See "Reweighting" in docs/samplers.md."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from tvpzoo._compat import pareto_k
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.sampling.part import Part, Place
from tvpzoo.sequential.bridge import useful_share
from tvpzoo.sequential.predictive import Predictive, new_predictive
from tvpzoo.sequential.weights import systematic
from tvpzoo.state.equation import Units
from tvpzoo.state.panel import PanelBlock
from tvpzoo.state.point import Point

LEAST_SHARE = 0.25  # of useful draws
_LARGEST_K = 0.7


class Snapshot(NamedTuple):
    """Equally weighted draws at the first date after an origin, and their places in the chain of `fit`."""

    values: dict[Place, np.ndarray]
    source: Ints
    fit: int


def _scaled_prior(part: Part, point: Point) -> float:
    noises = (equation.likelihood.noise for equation, _ in part.own)
    return sum(noise.log_scaled_prior(point) for noise in noises if noise and noise.relative)


def can_reweight(part: Part) -> bool:
    """Say whether a part has an evidence. A panel's many rows at once would defeat any weights."""
    if isinstance(part.blocks[0], PanelBlock):
        return False
    return new_predictive(part, np.random.default_rng(0)).has_evidence


class Particles:
    """Weighted draws given the observed rows in use. `fit` is the row of their chain.

    A weight is the draw's evidence now over its evidence then, times the change in its prior.
    """

    def __init__(
        self,
        part: Part,
        points: Sequence[Point],
        predictive: Predictive,
        evidence: Sequence[float],
        fit: int,
    ) -> None:
        self.part = part
        self.points = list(points)
        self.predictive = predictive
        self.fit = fit
        self.then = np.add(evidence, [_scaled_prior(part, point) for point in points])
        self.log_weights: Floats = np.zeros(len(points))
        self.is_fresh = True
        self.latent_data = part.blocks[0].latent_data()

    @classmethod
    def one_date_on(
        cls, part: Part, points: Sequence[Point], fit: int, rng: np.random.Generator
    ) -> "Particles":
        """Make particles from draws that have seen every row in use but the last, which they still lack."""
        points = [part.extend(point, rng) for point in points]
        predictive = new_predictive(part, rng)
        return cls(part, points, predictive, [predictive.add(point) for point in points], fit)

    def carry(self, added: int, before: Sequence[Units], rng: np.random.Generator) -> bool:
        """Reweight the draws for the rows and scales now in use, and say whether the weights hold.

        `before` has the units that the draws were in. Rows that bring unknown values defeat any weights,
        since the draws lack those.
        """
        part = self.part
        if not np.array_equal(self.latent_data, part.blocks[0].latent_data()):
            return False
        self.predictive = new_predictive(part, rng)
        self.is_fresh = False
        held = [
            (equation, units)
            for equation, units in zip(part.equations, before, strict=True)
            if equation not in self.predictive.integrated
        ]
        now = np.empty(len(self.points))
        for i, point in enumerate(self.points):
            point = dict(point)
            for _ in range(added):
                point = part.extend(point, rng)
            self.then[i] -= sum(equation.keep_beta(point, units) for equation, units in held)
            now[i] = self.predictive.add(point) + _scaled_prior(part, point)
            self.points[i] = point
        self.log_weights = now - self.then
        if not np.isfinite(self.log_weights).all():
            return False
        return (
            useful_share(self.log_weights) > LEAST_SHARE and pareto_k(self.log_weights) < _LARGEST_K
        )

    def resample(self, rng: np.random.Generator) -> tuple[Ints, Iterator[Point]]:
        """Return equally weighted draws, in the order of their chain, and their places in it."""
        n = len(self.points)
        source = np.arange(n) if self.is_fresh else systematic(softmax(self.log_weights), n, rng)
        predictive = new_predictive(self.part, rng)

        def drawn() -> Iterator[Point]:
            for i in source:
                point = dict(self.points[i])
                if not self.is_fresh:
                    predictive.redraw(point)
                yield point

        return source, drawn()

    def snapshot(self, timed: Collection[str], rng: np.random.Generator) -> Snapshot:
        """Return equally weighted draws of the last date.

        `timed` names the variables that have a time dimension.
        """
        source, points = self.resample(rng)
        return Snapshot(last_values(self.part, points, timed), source, self.fit)


def last_values(
    part: Part, points: Iterable[Point], timed: Collection[str]
) -> dict[Place, np.ndarray]:
    """Return the draws of all that a forecast reads, with only the last date of the `timed` variables."""
    columns: dict[Place, list[np.ndarray]] = {}
    timed = () if part.blocks[0].keeps_history else timed
    for point in points:
        for place, value in part.values(point, extras=False).items():
            if part.variable(place).serves_forecasts:
                last = np.asarray(value)[-1:].copy() if place[1] in timed else np.asarray(value)
                columns.setdefault(place, []).append(last)
    return {place: np.array(each) for place, each in columns.items()}
