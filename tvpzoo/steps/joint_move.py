"""Moves all the terms of a user's model and its own variables together, by Hamiltonian Monte Carlo.

Effects that can explain the same data pin each other, so steps that move one at a time hardly move.
This step holds only the prior variances. It works in the coordinates of `state/joint_space.py`, in which
the linearised model has no ridge and no funnel, and its leapfrog steps follow what a link such as exp()
has bent. See "Terms that compete" in docs/samplers.md.
"""

import itertools
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.curvature import MeanCurvature
from tvpzoo.state.joint_space import JointSpace
from tvpzoo.state.point import Point
from tvpzoo.state.stacked_terms import StackedTerms
from tvpzoo.state.term import TermEquation
from tvpzoo.steps.base import Step

_FIRST_MEASUREMENT = 4  # of the curvature, in tuning sweeps
# That number grows by these factors for the next one, with competition and without.
_SOON, _LATER = 1.04, 1.5
_COMPETING = 5.0  # a posterior variance over that given the other blocks, from which the step runs
_TARGET_RATE = 0.8
_SHORTER = 2.0  # the most by which a trajectory's leaps are shortened at random
_LEAPS = 20  # in a sweep, or else one trajectory
_MOST_LEAPS = 300
_LENGTHS = 50  # of the latest trajectories in tuning, which later ones take theirs from
_DIVERGENT = 1000.0  # an error of the energy, at which a trajectory is given up during tuning


class _Place(NamedTuple):
    """Coordinates q, with the log density and its gradient there."""

    q: Floats
    log_density: float
    force: Floats


class JointMove(Step):
    """Every term's beta, s and paths, and the user's variables, given the prior variances.

    Tuning sets the `curvature`, the `root_mass` of each s, the `size` of a leap and the `lengths` of
    trajectories. Unless the step runs `always`, tuning sets `share` to 1 where anything competes, and
    else to 0, so that the step then costs nothing.
    """

    name = "joint_move"

    def __init__(self, terms: Sequence[TermEquation], always: bool = False) -> None:
        self.terms = terms
        self.always = always
        # The user's variables are left out of the keys, so that PyMC still gives them a step.
        super().__init__([key for term in terms for key in term.coefficients.keys], (self.name,))

    def begin_chain(self, rng: np.random.Generator) -> None:
        """Take the chain's generator, and forget the chain before."""
        super().begin_chain(rng)
        self.stack: StackedTerms | None = None
        self.curvature = MeanCurvature()
        self.next_measurement: float = _FIRST_MEASUREMENT
        self.competition = 0.0
        self.share = float(self.always)
        self.root_mass = np.full(sum(term.coefficients.theta.size for term in self.terms), 4.0)
        self.size = 0.2
        self.lengths = deque([1.5] * _LENGTHS, maxlen=_LENGTHS)
        self.sweeps = self.trajectories = 0

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        self.sweeps += self.tune
        measures = self.tune and self.sweeps >= self.next_measurement
        if not measures and not self.share:
            return
        stack = self.stack = self.stack or StackedTerms(self.terms, point)
        stack.read(point, self.rng)
        with np.errstate(all="ignore"):  # overflow gives NaN or -inf, which is a rejection
            if measures:
                self._measure(stack)
            if not self.share or self.curvature.matrix is None:
                return
            try:
                space = JointSpace(stack, self.curvature.matrix, self.root_mass)
            except np.linalg.LinAlgError:  # which depends only on what the step holds
                return
            start = end = _Place(space.start, *space.log_density(space.start))
            for _ in range(max(round(_LEAPS * self.size * _LENGTHS / sum(self.lengths)), 1)):
                end = self._trajectory(space, end)
            if end is not start:
                stack.write(point, *space.values(end.q))
            if self.tune and np.isfinite(end.force).all():
                weight = max(3.0 / (self.sweeps + 20.0), 0.005)
                squares = np.minimum(space.in_roots(end.force) ** 2, 20.0 * self.root_mass)
                self.root_mass = np.maximum((1.0 - weight) * self.root_mass + weight * squares, 1.0)

    def _measure(self, stack: StackedTerms) -> None:
        """Measure the curvature at the present point, and decide from it whether the step runs."""
        if self.curvature.measure(stack, self.sweeps, self.rng) and not self.always:
            self.competition += 0.3 * (self.curvature.log_competition(stack) - self.competition)
            self.share = float(self.competition > math.log(_COMPETING))
        self.next_measurement = 3 + self.sweeps * (_SOON if self.share else _LATER)

    def _trajectory(self, space: JointSpace, start: _Place) -> _Place:
        """Make one Hamiltonian move, and return where it ends.

        Its length is drawn from those that trajectories took to turn back during tuning.
        """
        # Some trajectories take far shorter leaps, to get out of places where the curvature is high.
        shorter = _SHORTER ** (self.rng.random() ** 2)
        size = self.size / shorter
        length = self.rng.uniform(0.5, 1.2) * self.lengths[self.rng.integers(_LENGTHS)]
        leaps = min(math.ceil(length / size), _MOST_LEAPS)
        momentum = space.momentum(self.rng)
        before = start.log_density - 0.5 * momentum @ momentum
        at = proposal = start
        log_ratio = -math.inf
        has_turned = not self.tune
        for leap in itertools.count(1):
            momentum = momentum + 0.5 * size * at.force
            q = at.q + size * momentum
            at = _Place(q, *space.log_density(q))
            momentum = momentum + 0.5 * size * at.force
            change = at.log_density - 0.5 * momentum @ momentum - before
            if not math.isfinite(change) or (self.tune and change < -_DIVERGENT):
                break
            if leap == leaps:
                proposal, log_ratio = at, change
            if not has_turned and ((at.q - start.q) @ momentum < 0.0 or leap == _MOST_LEAPS):
                has_turned = True
                self.lengths.append(leap * size)
            if has_turned and leap >= leaps:
                break
        kept = bool(-self.rng.exponential() < log_ratio)
        self.count(0, kept)
        if self.tune:
            self.trajectories += 1
            gain = max(1.0 / math.sqrt(self.trajectories), 0.05)
            factor = math.exp(gain * (math.exp(min(log_ratio, 0.0)) - _TARGET_RATE))
            self.size = min(max(self.size * factor, 1e-4), 1.5)
        return proposal if kept else start
