"""What a factory knows about its model beyond the graph, kept on the model as one attribute."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.priors.base import Hook
from tvpzoo.steps.equation import Equation

_ATTRIBUTE = "_tvpzoo_structure"


@dataclass(frozen=True)
class Slot:
    """Where an equation's coefficients stand in the result.

    `row` is its series, or None in a univariate model. A `loading` slot is a row of A_t. `mean` is
    the prior mean, which the equation carries as an offset.
    """

    row: int | None
    columns: Ints
    mean: Floats
    loading: bool = False

    def name(self, output: str) -> str:
        """The result's name for beta, theta, beta_t, delta or gamma."""
        return f"loading_{output}".replace("_beta", "") if self.loading else output

    def take(self, values: np.ndarray) -> np.ndarray:
        """The slot's part of a variable whose first axis is the draw."""
        return (values if self.row is None else values[:, self.row])[..., self.columns]


@dataclass(frozen=True)
class Structure:
    """`form` is "single", "structural" (independent rows) or "reduced".

    `signature` is plain data that tells this model from another on the same data. `X` has one
    column per entry of the `coef` dimension, and `hooks` one list per equation.
    """

    form: str
    design: Any
    X: Floats
    equations: list[Equation]
    slots: list[Slot]
    hooks: list[list[Hook]]
    signature: dict[str, Any]
    family: Any = None
    event: str | None = None

    @property
    def own_rows(self) -> list[Equation]:
        """One equation per series: those with the data and the noise."""
        return [e for e, slot in zip(self.equations, self.slots, strict=True) if not slot.loading]

    def working_copy(self) -> "Structure":
        """With equations of its own, since a sampler swaps their rows."""
        return replace(self, equations=[copy.copy(equation) for equation in self.equations])

    def attach(self, model: pm.Model) -> pm.Model:
        """Put the structure on its model."""
        setattr(model, _ATTRIBUTE, self)
        return model


def structure_of(model: Any) -> Structure:
    """The structure of a model from `tz.models`."""
    if not isinstance(model, pm.Model):
        raise TypeError(f"model must be a model from tz.models, not {type(model).__name__}.")
    if not hasattr(model, _ATTRIBUTE):
        raise ValueError(
            "model was not made by tz.models, or is a copy such as pm.do, pm.observe and "
            "model.copy() return. Our steps cannot know that it still fits them: use pm.sample()."
        )
    return getattr(model, _ATTRIBUTE)
