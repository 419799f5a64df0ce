"""The dynamic horseshoe, under which a coefficient can move at some dates and rest at others."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from tvpzoo._checks import optional, pair
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.dynamic_shrinkage import draw_dynamic_scales, increment_sd
from tvpzoo.priors.base import Bound, Layout, random_walk, stated
from tvpzoo.priors.triple_gamma import Horseshoe
from tvpzoo.steps.base import Point, Step
from tvpzoo.steps.coefficients import Coefficients
from tvpzoo.steps.equation import Equation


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

    def _bind(self, layout: Layout) -> Bound:
        d, dims = layout.sizes["theta"], layout.dims["theta"]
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
            dims=("time", dims), class_name="ZAutoregression",
        )  # fmt: skip
        sd = pt.sqrt(pt.exp(g) + (np.arange(layout.T) == 0)[:, None].astype(float))
        coefficients = _Coefficients(self, layout, *vectors)
        return Bound(coefficients, beta, root, random_walk(layout, sd), hooks)

    def _lines(self, name: str) -> list[str]:
        drift = [
            "increments of z_j ~ N(0, psi_jt), log psi_jt = phi_j log psi_j,t-1 + Z(1/2, 1/2, 0, 1)",
            stated("phi_j", self.phi, "(phi_j + 1) / 2 ~ Beta({:g}, {:g})".format(*self.phi_prior)),
        ]
        return drift * (name == "theta") + super()._lines(name)


def _recursion(shock: Any, phi: Any, previous: Any) -> Any:
    return phi * previous + shock


def _draw(phi: Any, size: Any) -> Any:
    """phi is repeated by date, and so gives the shape."""
    shocks = pt.log(pm.Cauchy.dist(0.0, pt.ones_like(phi)) ** 2)
    start = [pt.zeros_like(shocks[0])]
    return pytensor.scan(_recursion, [shocks, phi], start, return_updates=False)


def _logp(value: Any, phi: Any) -> Any:
    shocks = pt.concatenate([value[:1], value[1:] - phi[1:] * value[:-1]])
    return 0.5 * shocks - pt.softplus(shocks) - np.log(np.pi)


def _support_point(rv: Any, size: Any, phi: Any) -> Any:
    return pt.zeros_like(phi)


def _shocks(rng: np.random.Generator, shape: Any) -> Floats:
    return np.log(rng.standard_cauchy(shape) ** 2)


class _Coefficients(Coefficients):
    def __init__(self, prior: DynamicHorseshoe, layout: Layout, *vectors: Any) -> None:
        super().__init__(layout.scope, layout.dynamic, *vectors)
        self.fixed_phi = prior.phi
        self.phi_prior = prior.phi_prior if prior.phi is None else (0.0, 0.0)
        self.psi_key, self.phi_name = f"{self.scope}log_psi", f"{self.scope}psi_phi"
        self.phi_key = f"{self.phi_name}_unit_logodds__"
        self.own_keys = [self.psi_key] + [self.phi_key] * (prior.phi is None)
        self.hyper_keys += self.own_keys

    def phi(self, point: Point) -> Floats:
        if self.fixed_phi is None:
            return np.tanh(0.5 * point[self.phi_key])
        return np.full(self.d, self.fixed_phi)

    def increments(self, point: Point, T: int) -> tuple[Floats, Floats]:
        sd = increment_sd(np.ascontiguousarray(point[self.psi_key]))
        return sd, super().increments(point, T)[1]

    def start(
        self, point: Point, rng: np.random.Generator, chain: int, log_square: Floats, T: int
    ) -> None:
        super().start(point, rng, chain, log_square, T)
        point[self.psi_key] = rng.normal(size=(T, self.d))
        if self.fixed_phi is None:
            point[self.phi_key] = rng.uniform(0.5, 2.5, self.d)

    def extend(self, point: Point, rng: np.random.Generator) -> None:
        super().extend(point, rng)
        g = point[self.psi_key]
        point[self.psi_key] = np.vstack([g, self.phi(point) * g[-1] + _shocks(rng, self.d)])

    def future_sd(self, draws: Any, rng: np.random.Generator, horizon: int) -> Floats:
        phi = draws[self.phi_name] if self.fixed_phi is None else self.fixed_phi
        g = [draws[self.psi_key][:, -1]]
        for _ in range(horizon):
            g.append(phi * g[-1] + _shocks(rng, g[-1].shape))
        return np.exp(0.5 * np.stack(g[1:], axis=1))

    def drawn_sd(self, draws: Any, T: int) -> Floats:
        return increment_sd(np.array(draws[self.psi_key][0], order="C"))

    def report(self, point: Point) -> dict[str, Any]:
        out = super().report(point) | {self.psi_key: point[self.psi_key]}
        if self.fixed_phi is None:
            phi = self.phi(point)
            out |= {self.phi_name: phi, f"{self.phi_name}_unit": 0.5 + 0.5 * phi}
        return out

    def steps(self, equation: Equation) -> list[Any]:
        return [*super().steps(equation), DynamicScales(self)]


class DynamicScales(Step):
    """log psi and its persistence, given the increments of z."""

    name = "dynamic_scales"

    def __init__(self, coefficients: _Coefficients) -> None:
        self.coefficients = coefficients
        super().__init__(coefficients.own_keys + coefficients.path_keys)

    def update(self, point: Point) -> None:
        """Put the new values into the point."""
        c = self.coefficients
        phi, g, u = c.phi(point), point[c.psi_key].copy(), point[c.step_key].copy()
        point[c.psi_key], point[c.step_key] = draw_dynamic_scales(
            self.stream, g, u, phi, c.phi_prior, not self.tune
        )
        if c.fixed_phi is None:
            point[c.phi_key] = 2.0 * np.arctanh(phi)
