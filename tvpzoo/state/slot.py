"""Where the coefficients of one equation stand among the variables of a fit."""

from dataclasses import dataclass

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints


@dataclass(frozen=True)
class Slot:
    """The place of an equation's beta, theta and paths.

    `row` is the equation's series, or None where the variables have no such dimension. A `loading`
    slot is a row of A_t. `mean` is the prior mean, which the equation carries as an offset.
    `scope` prefixes the names of a term's variables, and a term `follows` any earlier one of its model.
    """

    row: int | None
    columns: Ints
    mean: Floats
    loading: bool = False
    scope: str = ""
    follows: bool = False

    @property
    def has_outcome(self) -> bool:
        """Whether the equation has an outcome of its own, and does not share that of the one before."""
        return not (self.loading or self.follows)

    @classmethod
    def whole(cls, p: int, scope: str = "", follows: bool = False) -> "Slot":
        """Return the slot of an equation that has its variables to itself."""
        return cls(None, np.arange(p), np.zeros(p), scope=scope, follows=follows)

    def name(self, output: str) -> str:
        """Return the fit's name for beta, theta, beta_t, delta, gamma or a further state."""
        return f"loading_{output}".replace("_beta", "") if self.loading else self.scope + output

    def own_row(self, values: np.ndarray) -> np.ndarray:
        """Return a view of the slot's series in a variable whose first axis is the draw."""
        return values if self.row is None else values[:, self.row]

    def take(self, values: np.ndarray) -> np.ndarray:
        """Return a copy of the slot's series and columns in such a variable."""
        return self.own_row(values)[..., self.columns]
