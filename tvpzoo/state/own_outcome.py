"""The outcome of a model from `tz.models.custom`, whose distribution is a graph that the user wrote."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from pytensor.tensor import TensorVariable

from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.unchecked import compile_unchecked


def seeded(
    function: Callable[..., Sequence[np.ndarray]], rng: np.random.Generator
) -> Callable[..., Sequence[np.ndarray]]:
    """Let a compiled function take its random numbers from a generator, and return it."""
    for shared in function.get_shared():  # type: ignore[attr-defined]
        if isinstance(shared.get_value(borrow=True), np.random.Generator):
            shared.set_value(np.random.default_rng(rng.integers(2**63)), borrow=True)
    return function


@dataclass(frozen=True)
class OwnOutcome:
    """The distribution of the outcome at every date, as a function of some `inputs`.

    Those are the user's `variables` on their own scales, then what each term's regressors multiply,
    and then those regressors for the terms whose X depends on no variable, which are `regressors`.
    Each function is compiled when it is first used.
    """

    variables: Sequence[str]
    regressors: dict[int, Floats]  # by the number of the term
    inputs: Sequence[TensorVariable]
    y: TensorVariable  # a further input, for the density
    log_density: TensorVariable
    draw: TensorVariable
    mean: TensorVariable  # which is NaN if PyMC knows none

    def arguments(
        self, values: Sequence[np.ndarray], multipliers: Sequence[Floats]
    ) -> list[np.ndarray]:
        """Return the inputs, in the types that the functions were compiled for."""
        given = [*values, *multipliers, *self.regressors.values()]
        pairs = zip(given, self.inputs, strict=True)
        return [np.array(value, tensor.dtype, order="C") for value, tensor in pairs]

    @cached_property
    def log_densities(self) -> Callable[..., np.ndarray]:
        """The function from the inputs and y to the log density at each date."""
        return compile_unchecked([*self.inputs, self.y], self.log_density)

    @cached_property
    def simulate(self) -> Callable[..., Sequence[np.ndarray]]:
        """The function from the inputs to a draw of the outcome at each date, and its mean."""
        return compile_unchecked(self.inputs, [self.draw, self.mean])
