"""Takes a fit to more rows by resampling and moving its draws. See "Reweighting" in docs/samplers.md.

Each chain is a population of its own. Its draws get their new dates from the prior and are weighted by the
evidence, as in a study. They are resampled in the chain's order, and each is then moved by the model's own
steps, which leave the new posterior invariant and part the copies of a draw. Copies stay neighbours, so
the usual ESS counts them as autocorrelation, and R-hat still compares independent runs.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from tvpzoo.models.restore import point_at
from tvpzoo.sampling.chain import ChainDraws, Plan
from tvpzoo.sampling.lengths import usual_thin
from tvpzoo.sampling.part import Part
from tvpzoo.sequential.bridge_path import UNSETTLED, is_a_surprise
from tvpzoo.sequential.particles import Particles, can_reweight
from tvpzoo.sequential.predictive import new_predictive
from tvpzoo.state.point import Point
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales
from tvpzoo.steps.base import Statistics

_MOVES = 0.25  # of the sweeps that would make up for all the lost draws
_PILOT = 40  # draws, which are enough to see a surprise
_TUNING = 30  # sweeps from a draw of the posterior, for the steps to adapt


class NoDraws:
    """An `EarlierFit` whose draws cannot serve, so that every chain is run anew."""

    def carried(self, part: Part, index: int, chain: int, plan: Plan) -> None:
        """Return no draws."""


@dataclass(frozen=True)
class ResampleMove:
    """An `EarlierFit`. `columns` has the entries of its points, with chain and draw joined into a first axis.

    `timed` names those whose next axis is the date. `rows` are the data of each of its equations, and
    `scales` their scales then and now, if the model has ``autoscale``.
    """

    columns: Point
    timed: Collection[str]
    rows: Sequence[Rows]
    scales: tuple[Sequence[Scales], Sequence[Scales]] | None

    def carried(self, part: Part, index: int, chain: int, plan: Plan) -> ChainDraws | None:
        """Return one chain's draws given all the part's rows, or None if the weights cannot be trusted."""
        rng = np.random.default_rng([plan.entropy, chain, index, 2])
        part.use(part.rows)
        if not can_reweight(part):
            return None
        own = slice(index, index + 1) if part.scope else slice(None)
        keys = part.start(rng, chain, _tuning(part, plan), plan.draws).keys()
        if not keys <= self.columns.keys():  # the new rows bring the first unknown values
            return None
        columns = {key: self.columns[key] for key in keys}
        points = [point_at(columns, chain * plan.draws + draw) for draw in range(plan.draws)]
        particles = self._weighted(part, own, points, rng)
        return None if particles is None else _moved(part, particles, plan, rng)

    def _weighted(
        self, part: Part, own: slice, points: list[Point], rng: np.random.Generator
    ) -> Particles | None:
        """Return the draws with their weights. The part is left with all its rows, in their own scales."""
        earlier = self.rows[own]
        particles = None
        if self.scales is not None:
            part.rescale(self.scales[0][own])
        part.use(earlier)
        units = [equation.units for equation in part.equations]
        if not self._meets_a_surprise(part, earlier, points, rng):
            part.use(earlier)
            predictive = new_predictive(part, rng)
            particles = Particles(part, points, predictive, list(map(predictive.add, points)), 0)
        part.use(part.rows)
        if self.scales is not None:
            part.rescale(self.scales[1][own])
        added = part.rows[0].T - earlier[0].T
        return particles if particles and particles.carry(added, units, rng) else None

    def _meets_a_surprise(
        self, part: Part, earlier: Sequence[Rows], points: list[Point], rng: np.random.Generator
    ) -> bool:
        """Say whether a new outcome is a surprise, or one of the last that the fit has seen was.

        The posterior may then move to an explanation that no draw holds, which no weight would show.
        """
        block = part.blocks[0]
        unknown = block.latent_data()
        was_known = np.all([rows.known > 0 for rows in earlier], axis=0)
        was_known[np.flatnonzero(was_known)[-UNSETTLED:]] = False
        T = len(was_known)
        pilot = points[:: max(len(points) // _PILOT, 1)]
        for row in range(1, part.rows[0].T):
            if row < T and (was_known[row] or not part.is_known_at(row)):
                continue
            part.use([rows.before(row) for rows in part.rows])
            if not np.array_equal(unknown, block.latent_data()):
                if row < T:
                    continue
                return True  # new unknown values defeat the weights too
            if row >= T:
                pilot = [part.extend(point, rng) for point in pilot]
            if part.is_known_at(row):
                predictive = new_predictive(part, rng)
                for point in pilot:
                    predictive.add(
                        point | {k: point[k][: row + 1] for k in point.keys() & self.timed}
                    )
                if is_a_surprise(part, predictive, part.outcomes_at(row)):
                    return True
        return False


def _tuning(part: Part, plan: Plan) -> int:
    """Return the number of sweeps in which the steps adapt. PyMC's own need as many as in a new chain."""
    return plan.tune * plan.thin if part.resets else _TUNING


def _moved(part: Part, particles: Particles, plan: Plan, rng: np.random.Generator) -> ChainDraws:
    """Yield the resampled draws, of which some have been moved by one sweep or more.

    The sweeps are in proportion to those that a chain needs for an independent draw, and to the share
    of the draws that resampling loses. A coin rounds their number. It does not look at the draw, so a
    draw that is left as it is has the right distribution too.
    """
    lost = float(np.maximum(1.0 - plan.draws * softmax(particles.log_weights), 0.0).mean())
    needed = max(plan.thin, usual_thin([part])) if plan.max_sweeps else plan.thin
    sweeps = (_MOVES * needed * lost + rng.random(plan.draws)).astype(int)
    statistics: Statistics = []
    for draw, point in enumerate(particles.resample(rng)[1]):
        if draw == 0:
            statistics = part.sweep(point, _tuning(part, plan))[1]
            part.step.stop_tuning()
        if sweeps[draw]:
            point, statistics = part.sweep(point, sweeps[draw])
        yield point, statistics
