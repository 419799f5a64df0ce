"""The proposals for the variables of a user's prior. See "A user's prior" in docs/samplers.md."""

import math
from typing import Generic, TypeVar

import numpy as np

from tvpzoo.kernels.candidates import COUNT
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.kernels.lattice import draw_lattice
from tvpzoo.state.custom import CustomLaw
from tvpzoo.state.point import Point, Source
from tvpzoo.state.vector import CentredVector

_TARGET_RATE = 0.45
_Law = TypeVar("_Law", bound=CustomLaw)


class Proposals(Generic[_Law]):
    """The proposals for one vector's variables in one chain, with the sizes that tuning found."""

    def __init__(self, vector: CentredVector, law: _Law) -> None:
        self.vector = vector
        self.law = law
        self.every = np.arange(vector.size)
        self.spread = dict.fromkeys(law.local_keys, 1.0)
        self.jump = dict.fromkeys(law.global_keys, 0.5)

    def lattice(self, point: Point, source: Source) -> tuple[list[Floats], Ints]:
        """Candidates for one of the local variables, with the others repeated; and the present places."""
        keys = self.law.local_keys
        chosen = int(source.rng.random() * len(keys))
        candidates = []
        place = np.zeros(self.vector.size, np.int64)
        for k, key in enumerate(keys):
            present = np.array(point[key], float)
            if k == chosen:
                lattice, place = draw_lattice(source.stream, present, self.spread[key])
                candidates.append(lattice)
            else:
                candidates.append(np.repeat(present[:, None], COUNT, axis=1))
        return candidates, place

    def move_to(self, point: Point, candidates: list[Floats], place: Ints, tune: bool) -> None:
        """Put the chosen candidates into the point. The spread follows the size of the changes."""
        for key, lattice in zip(self.law.local_keys, candidates, strict=True):
            new = lattice[self.every, place]
            if tune and lattice[0, 0] != lattice[0, 1]:
                size = math.sqrt(np.mean((new - point[key]) ** 2))
                self.spread[key] *= 1.05 if size > 2.0 * self.spread[key] else 1.0 / 1.05
            point[key] = new

    def other_global(self, point: Point, source: Source) -> tuple[str, Point]:
        """Return one global variable's key, and the point after a symmetric step in it."""
        rng = source.rng
        key = self.law.global_keys[int(rng.random() * len(self.law.global_keys))]
        step = 0.3 * rng.standard_normal() + (0.95 if rng.random() < 0.5 else -0.95)
        return key, point | {key: np.array(point[key] + self.jump[key] * step)}

    def adapt(self, key: str, taken: bool) -> None:
        """Towards the target rate."""
        self.jump[key] *= math.exp(0.1 * (taken - _TARGET_RATE))
