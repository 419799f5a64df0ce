"""Runs one chain of one part, and hands over its draws in small batches."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tvpzoo.sampling.checkpoint import Checkpoint, memory_of, recall
from tvpzoo.sampling.part import Part, Place, Value
from tvpzoo.sampling.signs import with_random_signs
from tvpzoo.state.point import Point
from tvpzoo.state.variables import Role
from tvpzoo.steps.base import Statistics

_BATCH_SECONDS, _BATCH_BYTES = 0.1, 7e5


ChainDraws = Iterator[tuple[Point, Statistics]]


class EarlierFit(Protocol):
    """A fit of the same model to fewer rows, whose draws may take the place of new chains."""

    def carried(self, part: Part, index: int, chain: int, plan: "Plan") -> ChainDraws | None:
        """Return one chain's draws given all the part's rows, or None if it must be run anew."""


@dataclass(frozen=True)
class Plan:
    """What every chain does. `timed` names the variables that have a time dimension.

    With `max_sweeps`, chains that have not converged go on with a larger `thin`, up to that length.
    """

    draws: int
    tune: int
    thin: int
    entropy: int
    paths: str
    timed: frozenset[str]
    initvals: tuple[Point, ...]
    earlier: EarlierFit | None = None
    max_sweeps: int | None = None


class Job(NamedTuple):
    """One round of one chain of one part. Every round but the first goes on from a checkpoint."""

    chain: int
    part: int
    thin: int
    checkpoint: Checkpoint | None = None


@dataclass(frozen=True)
class Batch:
    """What a chain hands over at a time.

    `done` counts the iterations so far, tuning included; `values` holds the latest draws. The last
    batch of a chain that may have to go on has a `checkpoint`.
    """

    chain: int
    part: int
    done: int
    values: dict[Place, np.ndarray]
    checkpoint: Checkpoint | None = None


def kept_values(part: Part, point: Point, plan: Plan) -> dict[Place, Value]:
    """The variables at a point, without the dates that the plan drops."""
    values = part.values(point)
    if plan.paths != "all":
        for place in [place for place in values if place[1] in plan.timed]:
            path = values.pop(place)
            if plan.paths == "last" and part.variable(place).role is not Role.INCREMENTS:
                values[place] = np.asarray(path)[-1:].copy()
    return values


def _new_chain(part: Part, index: int, chain: int, plan: Plan) -> ChainDraws:
    """Yield the state after every `thin` sweeps from a random start, the tuning included."""
    rng = np.random.default_rng([plan.entropy, chain, index])
    part.use(part.rows)
    point = part.start(rng, chain, plan.tune * plan.thin, plan.draws * plan.thin)
    point |= {key: value for key, value in plan.initvals[chain].items() if key in point}
    for done in range(plan.tune + plan.draws):
        if done == plan.tune:
            part.step.stop_tuning()
        point, stats = part.sweep(point, plan.thin)
        yield point, stats


def _continued(part: Part, checkpoint: Checkpoint, thin: int, length: int) -> ChainDraws:
    """Yield the state at each later multiple of `thin` sweeps, up to `length` times that."""
    recall(part, checkpoint.memory)
    point, sweeps = checkpoint.point, checkpoint.sweeps
    for target in range((sweeps // thin + 1) * thin, length * thin + 1, thin):
        point, stats = part.sweep(point, target - sweeps)
        sweeps = target
        yield point, stats


def run_chain(part: Part, job: Job, plan: Plan) -> Iterator[Batch]:
    """The random numbers depend on the seed, the chain and the part, and on nothing else."""
    chain, index, thin, checkpoint = job
    length = plan.tune + plan.draws
    coin = np.random.default_rng([plan.entropy, chain, index, 1])  # for the recorded signs alone
    carried = None
    if checkpoint is not None:
        states = _continued(part, checkpoint, thin, length)
        done, coin = checkpoint.sweeps // thin, checkpoint.coin
    elif plan.earlier is not None and (carried := plan.earlier.carried(part, index, chain, plan)):
        states, done = carried, plan.tune
    else:
        states, done = _new_chain(part, index, chain, plan), 0
    notes: dict[Place, Value] = {}
    if plan.earlier is not None:
        notes["sample_stats", f"{part.scope}reweighted", None, None] = carried is not None
    pending: list[dict[Place, Value]] = []
    size = 0
    sent = time.monotonic()

    def batch(end: Checkpoint | None = None) -> Batch:
        values = {
            place: np.array([each[place] for each in pending]) for place in (pending or [{}])[0]
        }
        return Batch(chain, index, done, values, end)

    try:
        for point, stats in states:
            if done >= plan.tune:
                values = kept_values(part, with_random_signs(part.equations, point, coin), plan)
                size = size or sum(np.asarray(value).nbytes for value in values.values())
                values |= {place: stats[i][name] for place, (i, name) in part.stats.items()}
                pending.append(values | notes)
            done += 1
            if time.monotonic() - sent > _BATCH_SECONDS or len(pending) * size > _BATCH_BYTES:
                ready = batch()
                pending = []
                sent = time.monotonic()
                yield ready
    except (KeyboardInterrupt, Exception):
        yield batch()
        raise
    yield batch(
        Checkpoint(point, length * thin, coin, memory_of(part)) if plan.max_sweeps else None
    )
