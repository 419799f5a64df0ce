"""The built-in continuous priors: variance = tau F(2a, 2c), with each of tau, a, c learned or not.

The model holds the log variance and the coefficient in units of its prior sd. That non-centred
form suits NUTS, and it loses nothing when a variance underflows.
"""

import math
from typing import NamedTuple

import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.kernels.hyperpriors import Hyperpriors, ShapePrior, TauPrior
from tvpzoo.priors.base import Added, Layout, Reach, ScaleMixture
from tvpzoo.priors.log_f import log_f
from tvpzoo.state.scalar import Scalar
from tvpzoo.state.vector import Vector

MIRRORED = TauPrior(learned=True, mirrored=True)


class Hierarchy(NamedTuple):
    """a, c and tau: each a fixed value, or None and its prior. An infinite shape drops its factor."""

    a: float | None = math.inf
    c: float | None = math.inf
    tau: float | None = None
    a_prior: ShapePrior = ShapePrior()
    c_prior: ShapePrior = ShapePrior()
    tau_prior: TauPrior = TauPrior()

    @property
    def log_tau(self) -> float | None:
        """The model holds the global scale as a log."""
        return None if self.tau is None else math.log(self.tau)

    def hyperpriors(self) -> Hyperpriors:
        """Return the priors of the hyperparameters, as the kernels take them."""
        return Hyperpriors(
            self.a_prior if self.a is None else ShapePrior(),
            self.c_prior if self.c is None else ShapePrior(),
            self.tau_prior if self.tau is None else TauPrior(),
        )


def gamma_on_two_over_tau(shape: float, rate: float) -> TauPrior:
    """2 / tau ~ G(shape, rate)."""
    return TauPrior(learned=True, c=shape, centre=math.log(2.0 * rate / shape))


def _add_shape(name: str, fixed: float | None, prior: ShapePrior) -> TensorVariable | float:
    if fixed is not None:
        return float(fixed)
    if prior.below_half:
        return pm.Deterministic(name, 0.5 * pm.Beta(f"{name}_unit", prior.alpha, prior.beta))
    return pm.Gamma(name, prior.alpha, prior.beta)


def _shape_state(name: str, fixed: float | None, prior: ShapePrior) -> Scalar:
    return Scalar(name, fixed, span=(0.0, 0.5) if prior.below_half else None)


def add_log_variance(name: str, dims: str, hierarchy: Hierarchy) -> TensorVariable:
    """Add the hierarchy to the model in context."""
    a = _add_shape(f"{name}_a", hierarchy.a, hierarchy.a_prior)
    c = _add_shape(f"{name}_c", hierarchy.c, hierarchy.c_prior)
    log_tau = hierarchy.log_tau
    prior = hierarchy.tau_prior
    if log_tau is None:
        law = (c, a, 0.0) if prior.mirrored else (prior.a, prior.c, prior.centre)
        log_tau = log_f(f"{name}_log_tau", *law)
        pm.Deterministic(f"{name}_tau", pt.exp(log_tau))
    if hierarchy.a == hierarchy.c == math.inf:
        return log_tau + pt.zeros(len(pm.modelcontext(None).coords[dims]))
    return log_f(f"{name}_log_variance", a, c, log_tau, dims)


def add_vector(
    name: str, layout: Layout, hierarchy: Hierarchy, *, rigid: bool = False, scaled: bool = False
) -> Added:
    """Add the hierarchy and its coefficients. `scaled` multiplies the variances by sigma2."""
    value = pt.exp(0.5 * add_log_variance(name, layout.dims[name], hierarchy))
    noise = None
    size = layout.sizes[name]
    if scaled and layout.sigma2 is not None:
        noise, sigma2 = layout.sigma2
        value *= pt.sqrt(sigma2)
    if not rigid:
        value *= pm.Normal(f"{name}_raw", dims=layout.dims[name], shape=size)
    full = layout.scope + name
    law = (
        _shape_state(f"{full}_a", hierarchy.a, hierarchy.a_prior),
        _shape_state(f"{full}_c", hierarchy.c, hierarchy.c_prior),
        Scalar(f"{full}_log_tau", hierarchy.log_tau, "identity"),
    )
    return Added(Vector(full, size, law, hierarchy.hyperpriors(), rigid=rigid, noise=noise), value)


def reach_of(hierarchy: Hierarchy) -> Reach:
    """A spike at zero removes the floor, and a heavy tail or a learned tau the ceiling."""
    has_spike = hierarchy.a is None or hierarchy.a < 1.0
    if hierarchy.tau is None:
        prior = hierarchy.tau_prior
        if has_spike or prior.mirrored or prior.a < math.inf:
            return Reach()
        # An inverse gamma has almost no mass below its scale.
        return Reach(math.sqrt(prior.c * math.exp(prior.centre)))
    sd = math.sqrt(hierarchy.tau)
    floor = 0.0 if has_spike else sd * math.sqrt(min(hierarchy.c or 1.0, 1.0))
    return Reach(floor, sd if hierarchy.c == math.inf else math.inf)


class GlobalLocal(ScaleMixture):
    """A subclass gives `_hierarchy` and `_lines`. Its steps follow from the hierarchy."""

    def __post_init__(self) -> None:
        self._for("beta")

    def _hierarchy(self) -> Hierarchy:
        """The prior of each variance."""
        raise NotImplementedError

    def _form(self, name: str, layout: Layout) -> dict[str, bool]:
        """The options of `add_vector`."""
        return {}

    def _reach(self, name: str) -> Reach:
        return Reach() if self._is_overridden() else reach_of(self._hierarchy())

    def _is_overridden(self) -> bool:
        """A subclass with another variance is a user's prior, which our scale steps do not fit."""
        return type(self).variance is not GlobalLocal.variance

    def variance(self, name: str, dims: str) -> TensorVariable:
        """Create the prior's variables, and return the prior variance of each coefficient."""
        return pt.exp(add_log_variance(name, dims, self._hierarchy()))

    def _vector(self, name: str, layout: Layout) -> Added:
        if self._is_overridden():
            return super()._vector(name, layout)
        return add_vector(name, layout, self._hierarchy(), **self._form(name, layout))
