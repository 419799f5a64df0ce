"""Compiles a graph without the checks of its inputs, which would cost as much as a small graph itself."""

from collections.abc import Callable, Sequence
from typing import Any

import pymc as pm
from pytensor.tensor import TensorVariable


def compile_unchecked(
    inputs: Sequence[TensorVariable],
    outputs: TensorVariable | Sequence[TensorVariable],
    mode: str | None = None,
) -> Callable[..., Any]:
    """Return the compiled function. Its caller must pass arrays of exactly the inputs' types."""
    function = pm.compile(list(inputs), outputs, mode=mode, on_unused_input="ignore")
    function.trust_input = True
    return function
