"""A block is a set of equations whose posterior is independent of all others in the model.

The sampler and sequential inference work block by block. A lone regression is the plain `Block`.
A panel, a user's terms, the rows of a reduced-form VAR and rows with common factors extend it.
"""

from collections.abc import Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from tvpzoo.state.equation import Equation
from tvpzoo.state.point import Point, Report, Source, Values
from tvpzoo.state.protocols import Noise

E_co = TypeVar("E_co", bound=Equation, covariant=True)


class SharedPart(NamedTuple):
    """The mean and variance of what one equation's outcome takes from the rest of its block.

    Each broadcasts to (draw, row).
    """

    mean: Values = 0.0
    variance: Values = 0.0


class Block(Generic[E_co]):
    """Equations, and any state that they share. `noises` are the variances of common shocks."""

    noises: Sequence[Noise] = ()
    keeps_history = False  # whether a forecast needs the paths at every date, and not only the last

    def __init__(self, equations: Sequence[E_co]) -> None:
        self.equations = list(equations)

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date to the shared state, drawn from the prior."""

    def report(self, point: Point) -> Report:
        """Return the variables of the shared state."""
        return {}

    def shared_part(self, index: int, points: Iterable[Point], source: Source) -> SharedPart:
        """Return what is added to the regression of the block's series `index`, at each point."""
        return SharedPart()
