"""One task of an LPDS study: a few dates in order, each chain starting from the one before."""

import math
from dataclasses import dataclass
from typing import Any

import arviz as az
import cloudpickle
import numpy as np
from pymc.step_methods.compound import flatten_steps

from tvpzoo.analysis.predictive import JointPredictive, RowPredictive
from tvpzoo.sampling.diagnose import statistic
from tvpzoo.sampling.part import Part
from tvpzoo.steps.base import Point
from tvpzoo.steps.equation import Rows

TARGET_MCSE, MOST_ROUNDS = 0.1, 8

Score = dict[str, Any]  # {"score", "mcse", "draws"}, or {"error"}


@dataclass(frozen=True)
class Segment:
    """`regressors` has X for the dates where it is not the first rows of the model's own."""

    part: bytes
    index: int
    rows: tuple[int, ...]
    regressors: dict[int, np.ndarray]
    draws: int
    tune: int
    thin: int
    entropy: int


def score_segment(segment: Segment) -> list[Score]:
    """A date that fails is reported, and the next starts afresh."""
    part: Part = cloudpickle.loads(segment.part)
    point, length, results = None, 0, []
    for row in segment.rows:
        rng = np.random.default_rng([segment.entropy, segment.index, row])
        try:
            part.use([rows.before(row, segment.regressors.get(row)) for rows in part.rows])
            point = _warm(part, point, row + 1 - length, segment, rng)
            point, result = _score(part, point, row, segment, rng)
            length = row + 1
        except Exception as error:
            point, result = None, {"error": f"{type(error).__name__}: {error}"}
        results.append(result)
    return results


def _warm(
    part: Part, point: Point | None, added: int, segment: Segment, rng: np.random.Generator
) -> Point:
    """Tune from scratch, or for a quarter as long from the date before."""
    sweeps = segment.tune * segment.thin
    if point is None:
        point = part.start(rng, 0, sweeps, segment.draws)
    else:
        sweeps //= 4
        for _ in range(added):
            point = part.extend(point, rng)
        for step in flatten_steps(part.step):
            if hasattr(step, "stream"):  # PyMC's own steps do not depend on the data
                step.tune = True
    point, _ = part.sweep(point, sweeps)
    part.step.stop_tuning()
    return point


def _score(
    part: Part, point: Point, row: int, segment: Segment, rng: np.random.Generator
) -> tuple[Point, Score]:
    whole: list[Rows] = [
        rows for rows, slot in zip(part.rows, part.slots, strict=True) if not slot.loading
    ]
    y = np.array([rows.y[row] for rows in whole])
    coupled = any(slot.loading for slot in part.slots)
    pieces: list[Any] = (
        [JointPredictive(part, y)]
        if coupled
        else [
            RowPredictive(equation, value, rng)
            for equation, value in zip(part.equations, y, strict=True)
        ]
    )
    done = 0
    while True:
        for _ in range(max(segment.draws, done)):
            point, _ = part.sweep(point, segment.thin)
            for piece in pieces:
                piece.add(point)
            done += 1
        score, mcse = log_mean(np.sum([piece.scores() for piece in pieces], axis=0))
        if mcse <= TARGET_MCSE or done >= MOST_ROUNDS * segment.draws:
            return point, {"score": score, "mcse": mcse, "draws": done}


def log_mean(log_density: np.ndarray) -> tuple[float, float]:
    """The log of the mean density along a chain, and its Monte Carlo error by the delta method."""
    top = float(log_density.max())
    if not -1e299 < top < math.inf:
        raise FloatingPointError("the predictive density is not finite")
    density = np.exp(log_density - top)
    spread = float(density.std() / density.mean())
    ess = statistic(az.ess, density[None, :, None], method="mean")[0] if spread > 1e-10 else 1.0
    return top + math.log(density.mean()), spread / math.sqrt(min(ess, len(density)))
