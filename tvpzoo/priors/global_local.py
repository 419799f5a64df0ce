"""The built-in continuous priors: variance = tau F(2a, 2c), with each of tau, a, c learned or not.

The model holds the log variance and the coefficient in units of its prior sd. That non-centred
form suits NUTS, and it loses nothing when a variance underflows.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpzoo.kernels.law import Law
from tvpzoo.kernels.shrinkage import GAMMA, HALF_BETA, HELD, LOG_F, MIRRORED
from tvpzoo.priors.base import Layout, ScaleMixture
from tvpzoo.priors.log_f import log_f
from tvpzoo.steps.scalar import Scalar
from tvpzoo.steps.shrinkage import SharedScale, Shrinkage
from tvpzoo.steps.vector import Vector


@dataclass(frozen=True)
class Hyper:
    """a, c or log tau: a fixed value, or None and a prior as `kernels.shrinkage` codes it."""

    fixed: float | None
    kind: float = HELD
    parameters: tuple[float, ...] = ()

    def row(self) -> list[float]:
        """Its row of the kernel's `hyperpriors`."""
        return [self.kind, *self.parameters, 0, 0, 0][:4] if self.fixed is None else [HELD, 0, 0, 0]


Hierarchy = tuple[Hyper, Hyper, Hyper]
INFINITE = Hyper(np.inf)


def log_tau(tau: float | None, kind: float, law: Law | tuple[()] = ()) -> Hyper:
    """The global scale, which the model holds as a log."""
    return Hyper(None if tau is None else math.log(tau), kind, law)


def gamma_on_two_over_tau(tau: float | None, prior: tuple[float, float]) -> Hyper:
    """2 / tau ~ G(shape, rate)."""
    return log_tau(tau, LOG_F, (np.inf, float(prior[0]), math.log(2.0 * prior[1] / prior[0])))


def describe_vector(name: str, size: int, hierarchy: Hierarchy, **options: Any) -> Vector:
    """How the steps reach the variables that `add_log_variance` and `add_vector` create."""
    a, c = (
        Scalar(f"{name}_{letter}", None if shape.fixed is None else float(shape.fixed), "log",
               (0.0, 0.5) if shape.kind == HALF_BETA else None)
        for letter, shape in zip("ac", hierarchy, strict=False)
    )  # fmt: skip
    law = a, c, Scalar(f"{name}_log_tau", hierarchy[2].fixed, "identity")
    hyperpriors = np.array([hyper.row() for hyper in hierarchy], dtype=float)
    return Vector(name, size, law, hyperpriors, **options)


def _add_shape(name: str, shape: Hyper) -> Any:
    if shape.fixed is not None:
        return float(shape.fixed)
    if shape.kind == GAMMA:
        return pm.Gamma(name, *shape.parameters)
    return pm.Deterministic(name, 0.5 * pm.Beta(f"{name}_unit", *shape.parameters))


def add_log_variance(name: str, dims: str, hierarchy: Hierarchy) -> Any:
    """Add the hierarchy to the model in context."""
    a, c = _add_shape(f"{name}_a", hierarchy[0]), _add_shape(f"{name}_c", hierarchy[1])
    scale = hierarchy[2]
    loc: Any = scale.fixed
    if loc is None:
        law: Any = (c, a, 0.0) if scale.kind == MIRRORED else scale.parameters
        loc = log_f(f"{name}_log_tau", *law)
        pm.Deterministic(f"{name}_tau", pt.exp(loc))
    if hierarchy[0] == hierarchy[1] == INFINITE:
        return loc + pt.zeros(len(pm.modelcontext(None).coords[dims]))
    return log_f(f"{name}_log_variance", a, c, loc, dims)


def add_vector(
    name: str, layout: Layout, hierarchy: Hierarchy, *, rigid: bool = False, scaled: bool = False
) -> tuple[Vector, Any]:
    """Add the hierarchy and its coefficients. `scaled` multiplies the variances by sigma2."""
    value = pt.exp(0.5 * add_log_variance(name, layout.dims[name], hierarchy))
    noise, size = None, layout.sizes[name]
    if scaled and layout.sigma2 is not None:
        noise, sigma2 = layout.sigma2
        value *= pt.sqrt(sigma2)
    if not rigid:
        value *= pm.Normal(f"{name}_raw", dims=layout.dims[name], shape=size)
    return describe_vector(layout.scope + name, size, hierarchy, rigid=rigid, noise=noise), value


class GlobalLocal(ScaleMixture):
    """A subclass gives `_hierarchy` and `_lines`."""

    def __post_init__(self) -> None:
        self._for("beta")

    def _hierarchy(self) -> Hierarchy:
        """(a, c, log tau)."""
        raise NotImplementedError

    def _form(self, name: str, layout: Layout) -> dict[str, bool]:
        """The options of `add_vector`."""
        return {}

    def _is_overridden(self) -> bool:
        """A subclass with another variance is a user's prior, which our scale steps do not fit."""
        return type(self).variance is not GlobalLocal.variance

    def variance(self, name: str, dims: str) -> Any:
        """Create the prior's variables, and return the prior variance of each coefficient."""
        return pt.exp(add_log_variance(name, dims, self._hierarchy()))

    def steps(self, name: str, coefficients: Any, variables: Mapping[str, Any]) -> list[Any]:
        """Return the steps for the local and global scales."""
        raw = variables.get(f"{name}_raw")
        if raw is None or self._is_overridden():
            return []
        vector = describe_vector(
            raw.name.removesuffix("_raw"), raw.type.shape[0], self._hierarchy()
        )
        if vector.local:
            return [Shrinkage(vector)]
        return [SharedScale(vector)] if vector.hyper_keys else []

    def _vector(self, name: str, layout: Layout) -> tuple[Vector, Any, Any]:
        if self._is_overridden():
            return super()._vector(name, layout)
        return *add_vector(name, layout, self._hierarchy(), **self._form(name, layout)), None
