"""Runs one chain of one part, and hands over its draws in small batches."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tvpzoo.sampling.part import Part, Place, Value
from tvpzoo.sampling.signs import with_random_signs
from tvpzoo.state.point import Point
from tvpzoo.state.variables import Role

_BATCH_SECONDS, _BATCH_BYTES = 0.1, 7e5


@dataclass(frozen=True)
class Plan:
    """What every chain does. `timed` names the variables that have a time dimension."""

    draws: int
    tune: int
    thin: int
    entropy: int
    paths: str
    timed: frozenset[str]
    initvals: tuple[Point, ...]


@dataclass(frozen=True)
class Batch:
    """What a chain hands over at a time.

    `done` counts the iterations so far, tuning included; `values` holds the latest draws.
    """

    chain: int
    part: int
    done: int
    values: dict[Place, np.ndarray]


def kept_values(part: Part, point: Point, plan: Plan) -> dict[Place, Value]:
    """The variables at a point, without the dates that the plan drops."""
    values = part.values(point)
    if plan.paths != "all":
        for place in [place for place in values if place[1] in plan.timed]:
            path = values.pop(place)
            if plan.paths == "last" and part.variable(place).role is not Role.INCREMENTS:
                values[place] = np.asarray(path)[-1:].copy()
    return values


def run_chain(part: Part, index: int, chain: int, plan: Plan) -> Iterator[Batch]:
    """The random numbers depend on the seed, the chain and the part, and on nothing else."""
    rng = np.random.default_rng([plan.entropy, chain, index])
    coin = np.random.default_rng([plan.entropy, chain, index, 1])  # for the recorded signs alone
    part.use(part.rows)
    point = part.start(rng, chain, plan.tune * plan.thin, plan.draws * plan.thin)
    point |= {key: value for key, value in plan.initvals[chain].items() if key in point}
    pending: list[dict[Place, Value]] = []
    done = 0
    size = 0
    sent = time.monotonic()

    def batch() -> Batch:
        values = {
            place: np.array([each[place] for each in pending]) for place in (pending or [{}])[0]
        }
        return Batch(chain, index, done, values)

    try:
        while done < plan.tune + plan.draws:
            if done == plan.tune:
                part.step.stop_tuning()
            point, stats = part.sweep(point, plan.thin)
            if done >= plan.tune:
                values = kept_values(part, with_random_signs(part.equations, point, coin), plan)
                size = size or sum(np.asarray(value).nbytes for value in values.values())
                values |= {place: stats[i][name] for place, (i, name) in part.stats.items()}
                pending.append(values)
            done += 1
            if time.monotonic() - sent > _BATCH_SECONDS or len(pending) * size > _BATCH_BYTES:
                ready = batch()
                pending = []
                sent = time.monotonic()
                yield ready
    except (KeyboardInterrupt, Exception):
        yield batch()
        raise
    yield batch()
