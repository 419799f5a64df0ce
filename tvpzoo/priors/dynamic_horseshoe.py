"""The dynamic horseshoe, under which a coefficient can move at some dates and rest at others."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo._checks import optional, pair, warn_of_unused_priors
from tvpzoo.priors.base import Bound, Layout, add_paths, stated
from tvpzoo.priors.triple_gamma import Horseshoe
from tvpzoo.state.coefficients import Continuous
from tvpzoo.state.increments import DynamicHorseshoeWalk


@dataclass
class DynamicHorseshoe(Horseshoe, name="dynamic_horseshoe"):
    """The horseshoe, with a variance psi_jt for each increment (Kowal, Matteson and Ruppert 2019).

    log psi_jt is a zero-mean AR(1) whose innovations are log F(1, 1), that is Z(1/2, 1/2, 0, 1).

    Parameters
    ----------
    tau : float, optional
        The horseshoe's global scale.
    phi : float, optional
        The persistence of log psi_jt. If learned, each coefficient has its own.
    phi_prior : (float, float)
        The beta prior on ``(phi + 1) / 2``.
    beta : ScaleMixture or str, optional
        Another prior for beta, which by default has the plain horseshoe.
    """

    _: KW_ONLY
    phi: float | None = None
    phi_prior: tuple[float, float] = (10.0, 2.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.phi = optional("phi", self.phi, -1.0, 1.0)
        self.phi_prior = pair("phi_prior", self.phi_prior)
        warn_of_unused_priors(self, "phi")

    def _bind(self, layout: Layout) -> Bound:
        d = layout.sizes["path"]
        dims = layout.dims["path"]
        if d == 0:
            return super()._bind(layout)
        vectors, (beta, root), hooks = self._vectors(layout)
        if self.phi is None:
            unit = pm.Beta("psi_phi_unit", *self.phi_prior, dims=dims)
            phi = pm.Deterministic("psi_phi", 2.0 * unit - 1.0, dims=dims)
        else:
            phi = pt.as_tensor(np.full(d, self.phi))
        g = pm.CustomDist(
            "log_psi", phi * np.ones((layout.T, d)), dist=_draw, logp=_logp, support_point=_support_point,
            dims=(layout.dims["time"], dims), class_name="ZAutoregression",
        )  # fmt: skip
        walk = DynamicHorseshoeWalk(layout.scope, d, self.phi, self.phi_prior)
        coefficients = Continuous(layout.scope, layout.arrangement, vectors[0], vectors[1], walk)
        return Bound(coefficients, beta, root, add_paths(layout, g), hooks)

    def _lines(self, name: str) -> list[str]:
        drift = [
            "increments of z_j ~ N(0, psi_jt), log psi_jt = phi_j log psi_j,t-1 + Z(1/2, 1/2, 0, 1)",
            stated("phi_j", self.phi, "(phi_j + 1) / 2 ~ Beta({:g}, {:g})".format(*self.phi_prior)),
        ]
        return drift * (name == "theta") + super()._lines(name)


def _recursion(
    shock: TensorVariable, phi: TensorVariable, previous: TensorVariable
) -> TensorVariable:
    return phi * previous + shock


def _draw(phi: TensorVariable, size: TensorVariable) -> TensorVariable:
    """phi is repeated by date, and so gives the shape."""
    shocks = pt.log(pm.Cauchy.dist(0.0, pt.ones_like(phi)) ** 2)
    start = [pt.zeros_like(shocks[0])]
    return pytensor.scan(_recursion, [shocks, phi], start, return_updates=False)


def _logp(value: TensorVariable, phi: TensorVariable) -> TensorVariable:
    shocks = pt.concatenate([value[:1], value[1:] - phi[1:] * value[:-1]])
    return 0.5 * shocks - pt.softplus(shocks) - np.log(np.pi)


def _support_point(rv: TensorVariable, size: TensorVariable, phi: TensorVariable) -> TensorVariable:
    return pt.zeros_like(phi)
