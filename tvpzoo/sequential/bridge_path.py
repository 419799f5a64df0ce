"""Scores one date from chains: by their plain mean, or for a surprise by the path of `bridge`."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.special import logsumexp

from tvpzoo.kernels.compiler import Floats
from tvpzoo.sampling.part import Part
from tvpzoo.sequential.bridge import Estimate, climb, overlap, useful_share
from tvpzoo.sequential.effort import Effort, tuned
from tvpzoo.sequential.panel import PanelPredictive
from tvpzoo.sequential.predictive import Densities, Predictive, new_predictive
from tvpzoo.sequential.score import Score
from tvpzoo.state.point import Point

TARGET_MCSE, MOST_ROUNDS = 0.1, 8
SURPRISE = 4.5  # a log density this far below that of a typical outcome; 3 sd under a normal
UNSETTLED = 3  # dates after a surprise, at which the posterior can move to where there are no draws
_LEAST_STEP_SHARE = 0.3  # of useful draws, from one chain to the next
_LEAST_OVERLAP = 0.08  # of a panel's neighbouring chains
_MOST_CHAINS = 60
D = TypeVar("D", bound=Densities)


class BridgeChain(Generic[D]):
    """A chain on the rows before a date, and on an outcome y at that date unless y is None.

    `predictive` must be a new one, and gets every draw. `points` has the first draws, if they can
    serve a forecast, and `evidence` theirs. The first draws may be given as `drawn`.
    """

    def __init__(
        self,
        part: Part,
        point: Point,
        y: Floats | None,
        effort: Effort,
        predictive: D,
        drawn: Sequence[Point] = (),
    ) -> None:
        self.part = part
        self.point = point
        self.y = y
        self.effort = effort
        self.rows = [equation.rows for equation in part.equations]
        if y is not None:
            by_series = y.reshape(len(part.own), -1)
            series = np.cumsum([slot.has_outcome for slot in part.slots]) - 1
            pairs = zip(self.rows, series, strict=True)
            self.rows = [rows.with_last(by_series[i]) for rows, i in pairs]
        self.predictive = predictive
        self.points: list[Point] = []
        self.evidence: list[float] = []
        self.draws = 0
        self._densities: dict[bytes, Floats] = {}
        if drawn:
            self._add(drawn)
        else:
            self.run(tune=y is not None)

    def run(self, tune: bool) -> None:
        """Take the first draws, or double their number."""
        self.part.use(self.rows)
        if tune:
            self.part.resume_tuning()
            self.point = tuned(self.part, self.point, self.effort, 2)
        self._add(self._next(max(self.effort.draws, self.draws)))

    def _next(self, draws: int) -> Iterator[Point]:
        for _ in range(draws):
            yield self.part.sweep(self.point, self.effort.thin)[0]

    def _add(self, points: Iterable[Point]) -> None:
        are_kept = not self.draws and (self.y is None or self.predictive.has_evidence)
        for point in points:
            self.point = point
            self.draws += 1
            evidence = self.predictive.add(point)
            if are_kept:
                self.points.append(point)
                self.evidence.append(evidence)
        self._densities.clear()

    def log_density(self, y: Floats | None) -> Floats:
        """log f(y) at each draw, where the posterior before the date has f = 1."""
        if y is None:
            return np.zeros(self.draws)
        if y.tobytes() not in self._densities:
            self._densities[y.tobytes()] = self.predictive.log_density(y)
        return self._densities[y.tobytes()]

    def log_weights(self, y: Floats | None) -> Floats:
        """Return the draws' log weights for the posterior after another outcome."""
        return self.log_density(y) - self.log_density(self.y)


class Surprise(NamedTuple):
    """An outcome that is no surprise, and how far the log density of y lies below its own."""

    centre: Floats
    size: float


def surprise_of(part: Part, predictive: Predictive, y: Floats, density: Floats) -> Surprise:
    """Return how surprising y is, given its log `density` under each of the predictive's draws."""
    centre = _possible(part, predictive.centre())
    gap = float(logsumexp(predictive.log_density(centre)) - logsumexp(density))
    return Surprise(centre, gap - (len(y) - 1))


def is_a_surprise(part: Part, predictive: Predictive, y: Floats) -> bool:
    """Say whether y is a surprise to the predictive's draws. One that they cannot judge is."""
    return not surprise_of(part, predictive, y, predictive.log_density(y)).size <= SURPRISE


def score_by_bridge(
    before: BridgeChain[Predictive], y: Floats, surprise: Surprise, rng: np.random.Generator
) -> tuple[BridgeChain[Predictive], Score]:
    """Score y by a path of chains from the one before its date, and return the chain after it too."""
    part = before.part
    centre = surprise.centre
    path = [before]
    reached = 0.0
    while reached < 1.0:
        reached = _next_outcome(path, centre, y, reached, surprise.size)
        outcome = y if reached == 1.0 else _possible(part, centre + reached * (y - centre))
        path[-1].points = []
        predictive = new_predictive(part, rng)
        path.append(BridgeChain(part, path[-1].point, outcome, before.effort, predictive))
    return path[-1], _score(path)


def score_panel(
    before: BridgeChain[PanelPredictive], y: Floats, rng: np.random.Generator
) -> tuple[BridgeChain[PanelPredictive], Score]:
    """Score a date with several rows, which always needs the chain after it, and return that chain too.

    Where two chains overlap too little, another goes halfway. The first of those has a typical outcome.
    """
    part = before.part
    predictive = before.predictive

    def chain_above(
        low: BridgeChain[PanelPredictive], outcome: Floats
    ) -> BridgeChain[PanelPredictive]:
        start = predictive.moved_to(low.point, outcome)
        return BridgeChain(
            part, start, outcome, before.effort, PanelPredictive(predictive.equation, rng)
        )

    typical = predictive.typical_like(y)
    rounding = rng.random(len(y))
    path = [before, chain_above(before, y)]
    reached = [-1.0, 1.0]  # halfway is zero
    k = 0
    while k + 1 < len(path) < _MOST_CHAINS:
        low, high = path[k : k + 2]
        halfway = 0.5 * (reached[k] + reached[k + 1])
        outcome = typical + halfway * (y - typical)
        if part.equations[0].likelihood.is_discrete:
            outcome = np.floor(outcome + rounding)
        is_new = halfway >= 0.0 and np.any(outcome != low.y) and np.any(outcome != high.y)
        if is_new and overlap(*_log_ratios(low, high)) < _LEAST_OVERLAP:
            path.insert(k + 1, chain_above(low, outcome))
            reached.insert(k + 1, halfway)
        else:
            k += 1
    return path[-1], _score(path)


def _score(path: list[BridgeChain]) -> Score:
    """The chains' draws are doubled while the error is too large, within a budget."""
    estimate = _climb(path)
    budget = MOST_ROUNDS * path[0].effort.draws * (1 + len(path) // 4)
    while estimate.error > TARGET_MCSE and 2 * len(path) * path[0].draws <= budget:
        for chain in path:
            chain.run(tune=True)
        estimate = _climb(path)
    draws = sum(chain.draws for chain in path)
    return {"score": estimate.value, "mcse": estimate.error, "draws": draws}


def _possible(part: Part, y: Floats) -> Floats:
    return np.round(y) if part.equations[0].likelihood.is_discrete else y


def _next_outcome(
    path: list[BridgeChain], centre: Floats, y: Floats, reached: float, surprise: float
) -> float:
    """How far from the centre to y the next chain is: as far as the last one's draws still serve.

    They cannot show an explanation that none of them holds, so a step is also at most 3 sd of
    the first forecast, plus a quarter of the way so far.
    """
    chain = path[-1]
    left = 1.0 - reached
    shortest = 0.02 * reached + 1e-9
    if chain.part.equations[0].likelihood.is_discrete:
        shortest = max(shortest, 1.0 / max(np.abs(y - centre).max(), 1.0))
    step = math.sqrt(SURPRISE / max(surprise, SURPRISE)) + 0.25 * reached
    step = left if len(path) >= _MOST_CHAINS else min(max(step, shortest), left)
    while 0.6 * step >= shortest and len(path) < _MOST_CHAINS:
        outcome = _possible(chain.part, centre + (reached + step) * (y - centre))
        share = useful_share(chain.log_weights(outcome))
        # Before the date no outcome may give even weights, so the centre's share is the standard.
        if share > _LEAST_STEP_SHARE * (
            useful_share(chain.log_weights(centre)) if chain.y is None else 1.0
        ):
            break
        step *= 0.6
    return 1.0 if step >= left - 1e-12 else reached + step


def _log_ratios(low: BridgeChain, high: BridgeChain) -> tuple[Floats, Floats]:
    return low.log_weights(high.y), -high.log_weights(low.y)


def _climb(path: list[BridgeChain]) -> Estimate:
    return climb([_log_ratios(low, high) for low, high in itertools.pairwise(path)])
