"""The walk of `tz.filtered`: the posterior at each date, given the rows up to and including it.

It carries its draws from date to date as a study does, and differs in seeing each date's own outcome.
So it has no score to compute, and after a surprise it simply runs a new chain.
"""

import numpy as np

from tvpzoo.sequential.bridge_path import UNSETTLED, is_a_surprise
from tvpzoo.sequential.particles import Particles, Snapshot, can_reweight, last_values
from tvpzoo.sequential.segment import Origin, Walk
from tvpzoo.state.block import Block
from tvpzoo.state.equation import Units


class FilterWalk(Walk):
    """A `Walk` whose origins have seen their own row."""

    sees_its_own_row = True

    def _origin(  # type: ignore[override]
        self, block: Block, row: int, before: list[Units], rng: np.random.Generator
    ) -> Origin:
        timed = self.segment.timed
        assert timed is not None
        if self.segment.refit or not can_reweight(self.part):
            points = self._chain(row, rng)  # they will not be reweighted, and so need no evidence
            self.point = dict(points[-1])
            values = last_values(self.part, points, timed)
            return Origin({"fit": row}, Snapshot(values, np.arange(len(points)), row))
        particles = self.particles if row >= self.settled else None
        if particles is not None:
            holds = particles.carry(row - self.reached, before, rng)
            particles = particles if holds and not self._is_surprised(particles, row) else None
        if particles is None:
            particles = self._fit(row, rng)[1]
            if self._is_surprised(particles, row):
                self.settled = row + 1 + UNSETTLED
        self._keep(particles, row)
        return Origin({"fit": particles.fit}, particles.snapshot(timed, rng))

    def _is_surprised(self, particles: Particles, row: int) -> bool:
        """Say whether a row's outcomes are a surprise, given the earlier rows and these draws."""
        return self.part.is_known_at(row) and is_a_surprise(
            self.part, particles.predictive, self.part.outcomes_at(row)
        )
