"""The values of one chain, and its source of random numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream
from tvpzoo.kernels.random import new_stream

Point = dict[str, np.ndarray]  # PyMC's point: each free variable's unconstrained value, by name
Values = Floats | float
Report = dict[str, np.ndarray | float]  # variables of the model on their own scales, by name
Draws = Mapping[str, np.ndarray]  # the same in a fit, with the draw as first axis
Parameters = Mapping[str, Values]  # of a likelihood, each to broadcast against the predictor


class Selected(Mapping[str, np.ndarray]):
    """Some of the draws. Each variable is cut only when it is asked for."""

    def __init__(self, draws: Draws, kept: slice | np.ndarray) -> None:
        self.draws = draws
        self.kept = kept

    def __getitem__(self, name: str) -> np.ndarray:
        return self.draws[name][self.kept]

    def __contains__(self, name: object) -> bool:
        return name in self.draws

    def __iter__(self) -> Iterator[str]:
        return iter(self.draws)

    def __len__(self) -> int:
        return len(self.draws)


class Source(Protocol):
    """What state needs of its caller in order to draw auxiliary variables."""

    rng: np.random.Generator
    stream: Stream
    tune: bool


@dataclass
class PlainSource:
    """A source of random numbers for a caller that is no step."""

    rng: np.random.Generator
    stream: Stream
    tune: bool = False

    @classmethod
    def of(cls, rng: np.random.Generator) -> "PlainSource":
        """Return a source whose stream is seeded from the generator."""
        return cls(rng, new_stream(rng))
