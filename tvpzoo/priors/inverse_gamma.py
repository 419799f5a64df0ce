"""Priors on theta itself, whose root is then not normal: the inverse gamma, and known values."""

import math
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tvpzoo._checks import number
from tvpzoo.priors.base import Layout, ScaleMixture
from tvpzoo.priors.global_local import INFINITE, GlobalLocal, Hierarchy, Hyper
from tvpzoo.priors.ridge import Ridge
from tvpzoo.steps.vector import Vector


@dataclass
class InverseGamma(GlobalLocal, name="inverse_gamma"):
    """theta_j ~ IG(shape, scale): the traditional prior, which cannot shrink to zero.

    Parameters
    ----------
    shape, scale : float
        Of the inverse gamma.
    beta : ScaleMixture or str
        The prior for beta, by default N(0, 10).
    """

    shape: float = 0.001
    scale: float = 0.001
    _: KW_ONLY
    beta: Any = field(default_factory=lambda: Ridge(10.0))

    def __post_init__(self) -> None:
        self.beta = Ridge(10.0) if self.beta is None else self.beta
        super().__post_init__()
        self.shape, self.scale = number("shape", self.shape, 0), number("scale", self.scale, 0)

    def _hierarchy(self) -> Hierarchy:
        return INFINITE, Hyper(self.shape), Hyper(math.log(self.scale / self.shape))

    def _form(self, name: str, layout: Layout) -> dict[str, bool]:
        return {"rigid": name == "theta"}

    def _lines(self, name: str) -> list[str]:
        start = "theta_j" if name == "theta" else "beta_j ~ N(0, v_j), v_j"
        return [f"{start} ~ InverseGamma({self.shape:g}, {self.scale:g})"]


@dataclass
class Known(ScaleMixture):
    """theta is known, as in a textbook Kalman filter.

    Parameters
    ----------
    theta : float or sequence of float
        One positive value, or one for each coefficient that is not static.
    beta : ScaleMixture or str
        The prior for beta, by default N(0, 10).
    """

    theta: Any
    _: KW_ONLY
    beta: Any = field(default_factory=lambda: Ridge(10.0))

    def __post_init__(self) -> None:
        self.beta = Ridge(10.0) if self.beta is None else self.beta
        self.theta = tuple(number("theta", value, 0) for value in np.ravel(self.theta).tolist())
        self._for("beta")

    def _vector(self, name: str, layout: Layout) -> tuple[Vector, Any, Any]:
        size = layout.sizes[name]
        if name == "beta":
            raise TypeError("Known is a prior for theta. For beta use Ridge(tau).")
        if len(self.theta) not in (1, size):
            raise ValueError(
                f"theta has {len(self.theta)} values for {size} drifting coefficients."
            )
        vector = Vector(layout.scope + name, size, rigid=True)
        vector.base = vector.base + np.log(self.theta)
        return vector, pt.as_tensor(np.exp(0.5 * vector.base)), None

    def _lines(self, name: str) -> list[str]:
        return [f"theta = {', '.join(f'{value:g}' for value in self.theta)}"]
