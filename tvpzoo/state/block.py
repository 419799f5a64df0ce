"""A block is a set of equations whose posterior is independent of all others in the model.

The sampler and sequential inference work block by block. A lone regression is the plain `Block`.
A panel, a user's terms, the rows of a reduced-form VAR and rows with common factors extend it.
"""

from collections.abc import Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints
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
    integrated_keys: Sequence[str] = ()  # of the shared state that `whitened_errors` integrates out

    def __init__(self, equations: Sequence[E_co]) -> None:
        self.equations = list(equations)
        self.means = self.equations  # those that have an outcome of their own

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        """Add a date to the shared state, drawn from the prior."""

    def report(self, point: Point) -> Report:
        """Return the variables of the shared state."""
        return {}

    def shared_part(self, index: int, points: Iterable[Point], source: Source) -> SharedPart:
        """Return what is added to the regression of the block's series `index`, at each point."""
        return SharedPart()

    # For unknown values, which `state/incomplete.py` adds to a block

    def whitened_errors(self, point: Point, source: Source, dates: Ints) -> tuple[Floats, Floats]:
        """Return y less the predictor, (date, series), and a root of its precision, (date, row, series).

        It draws any latent weights that make the errors Gaussian.
        """
        errors = np.array([each.rows.y - each.predictor(point) for each in self.means])
        precision = np.array([each.view().observe(each, point, source)[1] for each in self.means])
        return errors.T[dates], np.sqrt(precision.T[dates, :, None]) * np.eye(len(errors))

    def redraw_integrated(self, point: Point, rng: np.random.Generator) -> None:
        """Draw what `whitened_errors` integrated out, given its weights and the rows as they are now."""

    def fill(self, point: Point) -> None:
        """Put a point's unknown values into the equations' rows."""

    def latent_data(self) -> Floats:
        """Return numbers that change if the unknown values, or their own priors, do."""
        return np.empty(0)
