"""One task of a study: some origins in order, each reweighted from the one before or fitted anew.

An origin is known by its row, the first that it has not seen. What it gives depends on no later row,
and only its score depends on that row's y.
"""

from dataclasses import dataclass
from functools import singledispatchmethod
from typing import NamedTuple

import cloudpickle
import numpy as np

from tvpzoo._checks import FAILURES
from tvpzoo.kernels.compiler import Floats
from tvpzoo.sampling.part import Part
from tvpzoo.sequential.bridge import useful_share
from tvpzoo.sequential.bridge_path import (
    SURPRISE,
    TARGET_MCSE,
    UNSETTLED,
    BridgeChain,
    score_by_bridge,
    score_panel,
    surprise_of,
)
from tvpzoo.sequential.effort import Effort, chain_of, converged_chain, tuned
from tvpzoo.sequential.panel import PanelPredictive
from tvpzoo.sequential.particles import LEAST_SHARE, Particles, Snapshot, last_values
from tvpzoo.sequential.predictive import Predictive, new_predictive
from tvpzoo.sequential.score import Score, weighted_score
from tvpzoo.state.block import Block
from tvpzoo.state.equation import Units
from tvpzoo.state.panel import PanelBlock
from tvpzoo.state.point import Point
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales

_LEAST_SHARE_OF_MEAN = 0.1  # of useful draws, for a plain mean


@dataclass(frozen=True)
class Segment:
    """Some consecutive origins of one part of a model, with all that a worker needs to visit them.

    `regressors` has X for the origins where it is not the first rows of the model's own.

    `scales` has each origin's scales, if the model has ``autoscale``. `timed` names the variables
    with a time dimension, and is None if no snapshots are wanted. `walk` says what a visit does.
    If the study `adapts`, each origin's own chain chooses its thin.
    """

    part: bytes
    index: int
    rows: tuple[int, ...]
    regressors: dict[int, np.ndarray]
    scales: dict[int, list[Scales]]
    effort: Effort
    adapts: bool
    entropy: int
    refit: bool
    timed: frozenset[str] | None
    walk: type["Walk"]


class Origin(NamedTuple):
    """The score of the next date, and the draws to forecast further with."""

    score: Score
    snapshot: Snapshot | None = None


def score_segment(segment: Segment) -> list[Origin]:
    """Visit each origin in turn. One that the model fails at is reported, and the next starts afresh."""
    part: Part = cloudpickle.loads(segment.part)
    walk = segment.walk(part, segment)
    results = []
    for row in segment.rows:
        try:
            results.append(walk.visit(row))
        except FAILURES as error:
            results.append(Origin({"error": f"{type(error).__name__}: {error}"}))
            walk = segment.walk(part, segment)
    return results


class Walk:
    """The posterior of one part, as it is carried from each origin to the next.

    `point` is where the latest chain ended, with `length` dates.

    `particles` have `reached` a row, and are None unless they may serve the next. Just after a
    surprise the posterior can move to where there are no draws, which no weight shows. So nothing is
    reweighted for the origins before `settled`.
    """

    sees_its_own_row = False

    def __init__(self, part: Part, segment: Segment) -> None:
        self.part = part
        self.segment = segment
        self.point: Point | None = None
        self.length = 0
        self.particles: Particles | None = None
        self.reached = 0
        self.settled = 0

    @classmethod
    def cut(cls, rows: Rows, row: int, X: Floats | None) -> Rows:
        """Return the data that an origin has seen."""
        return rows.through(row, X) if cls.sees_its_own_row else rows.before(row, X)

    def visit(self, row: int) -> Origin:
        """Return the score and the draws of the next origin."""
        part = self.part
        segment = self.segment
        rng = np.random.default_rng([segment.entropy, segment.index, row])
        before = [equation.units for equation in part.equations]
        part.use([self.cut(rows, row, segment.regressors.get(row)) for rows in part.rows])
        if row in segment.scales:
            part.rescale(segment.scales[row])
            for equation, units in zip(part.equations, before, strict=True):
                if self.point is not None:
                    equation.keep_beta(self.point, units)
        return self._origin(part.blocks[0], row, before, rng)

    @singledispatchmethod
    def _origin(
        self, block: Block, row: int, before: list[Units], rng: np.random.Generator
    ) -> Origin:
        """Visit an origin with one row per date, where the last one's draws may serve.

        Those had the units `before`.
        """
        segment = self.segment
        chain = None
        particles = self.particles if row >= self.settled or row == self.reached else None
        if particles is None or not particles.carry(row - self.reached, before, rng):
            chain, particles = self._fit(row, rng)
        snapshot = None
        if segment.timed is not None:
            apart = np.random.default_rng([segment.entropy, segment.index, row, 1])
            snapshot = particles.snapshot(segment.timed, apart)
        self._keep(particles, row)
        if not self.part.is_known_at(row):  # the simulator scores a partial row
            return Origin({}, snapshot)
        return Origin(self._score(chain, particles, row, rng), snapshot)

    def _warm(self, row: int, rng: np.random.Generator) -> Point:
        """Tune from scratch, or for a quarter as long from the latest chain."""
        part = self.part
        effort = self.segment.effort
        point = self.point
        added = row + 1 - self.length
        self.length = row + 1
        if point is None:
            return tuned(
                part, part.start(rng, 0, effort.tune * effort.thin, effort.draws), effort, 1
            )
        for _ in range(added):
            point = part.extend(point, rng)
        part.resume_tuning()
        return tuned(part, point, effort, 4)

    def _chain(self, row: int, rng: np.random.Generator) -> list[Point]:
        """Return the draws of a new chain on the rows in use."""
        effort = self.segment.effort
        start = self._warm(row, rng)
        if self.segment.adapts:
            return converged_chain(self.part, start, effort)
        return chain_of(self.part, start, effort.draws, effort.thin)

    def _fit(self, row: int, rng: np.random.Generator) -> tuple[BridgeChain[Predictive], Particles]:
        self.particles = None
        points = self._chain(row, rng)
        predictive = new_predictive(self.part, rng)
        chain = BridgeChain(self.part, points[-1], None, self.segment.effort, predictive, points)
        self.point = dict(chain.point)
        return chain, Particles(self.part, chain.points, chain.predictive, chain.evidence, row)

    def _keep(self, particles: Particles, row: int) -> None:
        reweights = particles.predictive.has_evidence and not self.segment.refit
        self.particles = particles if reweights else None
        self.reached = row

    def _score(
        self,
        chain: BridgeChain[Predictive] | None,
        particles: Particles,
        row: int,
        rng: np.random.Generator,
    ) -> Score:
        """The weighted mean where it can be trusted; else a fresh one; else the bridge path."""
        part = self.part
        y = part.outcomes_at(row)
        score = self._mean(particles, y)
        if score is None and chain is None:
            chain, particles = self._fit(row, rng)
            self._keep(particles, row)
            score = self._mean(particles, y)
        if score is not None:
            return score
        assert chain is not None
        surprise = surprise_of(part, chain.predictive, y, chain.log_density(y))
        if surprise.size > SURPRISE:
            self.settled = row + 1 + UNSETTLED
        after, score = score_by_bridge(chain, y, surprise, rng)
        self.point = dict(after.point)
        self.particles = None
        if (
            chain.predictive.has_evidence
            and not self.segment.refit
            and row + 1 in self.segment.rows
        ):
            X = self.segment.regressors
            if row not in X and row + 1 not in X:  # the last chain is a fit for the next origin
                part.use([rows.before(row + 1) for rows in part.rows])
                self._keep(Particles.one_date_on(part, after.points, row + 1, rng), row + 1)
        return score | {"fit": row}

    @_origin.register(PanelBlock)
    def _(
        self, block: PanelBlock, row: int, before: list[Units], rng: np.random.Generator
    ) -> Origin:
        """Many rows at once would defeat any weights, so each origin has chains of its own."""
        rows = self.part.rows[0]
        timed = self.segment.timed
        y = rows.y[rows.end(row - 1) : rows.end(row)]
        if not len(y) and timed is None:
            return Origin({})
        points = self._chain(row, rng)
        predictive = PanelPredictive(block.equations[0], rng)
        chain = BridgeChain(self.part, points[-1], None, self.segment.effort, predictive, points)
        snapshot = None
        if timed is not None:
            values = last_values(self.part, chain.points, timed)
            snapshot = Snapshot(values, np.arange(len(chain.points)), row)
        score: Score = {}
        if len(y):
            chain, score = score_panel(chain, y, rng)
        self.point = dict(chain.point)
        return Origin(score, snapshot)

    def _mean(self, particles: Particles, y: Floats) -> Score | None:
        density = particles.predictive.log_density(y)
        score = weighted_score(density, particles.log_weights, particles.fit)
        share = useful_share(density + particles.log_weights)
        if share < LEAST_SHARE:  # so the next origin's weights would fail
            self.particles = None
        is_trusted = share >= _LEAST_SHARE_OF_MEAN and score["mcse"] <= TARGET_MCSE
        if is_trusted and surprise_of(self.part, particles.predictive, y, density).size <= SURPRISE:
            return score
        return None
