"""Stops a chain, so that any process which has the same part can go on with it.

Several chains take turns on one `Part`, and each leaves its random streams and what it has tuned in the
attributes of the steps. A checkpoint has those attributes. Whatever the part held before its chains
began is stored only as a number, since data are large and PyMC's functions are slow to unpickle.
"""

import io
import pickle
from collections.abc import Sequence
from typing import NamedTuple

import cloudpickle
import numpy as np
from pymc.step_methods import CompoundStep

from tvpzoo.sampling.part import Part
from tvpzoo.state.point import Point
from tvpzoo.steps.base import Step


class Checkpoint(NamedTuple):
    """A chain after so many sweeps. `coin` gives the recorded signs, and `memory` is that of its steps."""

    point: Point
    sweeps: int
    coin: np.random.Generator
    memory: bytes


def _is_ours(thing: object) -> bool:
    """Say whether an object's attributes are ours to store. One that edits them for pickling keeps them."""
    kind = type(thing)
    is_own = kind.__module__.startswith("tvpzoo.") or isinstance(thing, Step | CompoundStep)
    edits = kind.__getstate__ is not object.__getstate__
    return is_own and hasattr(thing, "__dict__") and not edits


def take_inventory(part: Part) -> None:
    """Number all that a part holds. This must be done before other processes get their copies of it."""
    found: dict[int, object] = {}
    waiting: list[object] = [part.step, *part.equations, *part.blocks]
    while waiting:
        thing = waiting.pop()
        if id(thing) in found or isinstance(thing, str | int | float | None):
            continue
        found[id(thing)] = thing
        if isinstance(thing, dict):
            waiting += thing.values()
        elif isinstance(thing, list | tuple):
            waiting += thing
        elif _is_ours(thing):
            waiting += vars(thing).values()
    part.inventory = list(found.values())


class _Writer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, inventory: Sequence[object]) -> None:
        super().__init__(file)
        self.numbers = {id(thing): number for number, thing in enumerate(inventory)}

    def persistent_id(self, thing: object) -> int | None:
        return self.numbers.get(id(thing))


class _Reader(pickle.Unpickler):
    def __init__(self, file: io.BytesIO, inventory: Sequence[object]) -> None:
        super().__init__(file)
        self.inventory = inventory

    def persistent_load(self, number: int) -> object:
        return self.inventory[number]


def memory_of(part: Part) -> bytes:
    """Return the state in which the latest chain has left a part."""
    ours = [(thing, vars(thing)) for thing in part.inventory if _is_ours(thing)]
    pymcs = [step.sampling_state for step, _ in part.resets]
    file = io.BytesIO()
    _Writer(file, part.inventory).dump((ours, pymcs))
    return file.getvalue()


def recall(part: Part, memory: bytes) -> None:
    """Put a part back into the state that `memory_of` returned, here or for a copy of the part."""
    ours, pymcs = _Reader(io.BytesIO(memory), part.inventory).load()
    for thing, attributes in ours:
        vars(thing).clear()
        vars(thing).update(attributes)
    for (step, _), state in zip(part.resets, pymcs, strict=True):
        step.stop_tuning()  # for a user's step, whose state may not say so
        step.sampling_state = state
