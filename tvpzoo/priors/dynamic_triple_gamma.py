"""The dynamic triple gamma, under which each increment has its own, persistent, triple gamma scale."""

import functools
import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo._checks import number, optional, pair, warn_of_unused_priors
from tvpzoo.kernels.gamma_process import RHO_MAX, GammaProcess
from tvpzoo.priors.base import (
    BetaPrior,
    Bound,
    Layout,
    ScaleMixture,
    add_paths,
    as_scale_mixture,
    stated,
)
from tvpzoo.priors.log_f import log_f
from tvpzoo.state.coefficients import Continuous
from tvpzoo.state.increments import TripleGammaWalk, next_gamma_scales

_LOG_Q_MIN = -80.0  # below it the Bessel series is its first term, to every digit


@dataclass
class DynamicTripleGamma(ScaleMixture, name="dynamic_triple_gamma"):
    """Each increment has a variance psi_jt ~ F(2a, 2c) (Knaus and Frühwirth-Schnatter 2023).

    psi_jt is IG(c, lambda_jt), and lambda_jt is a stationary gamma process with the
    autocorrelation rho_j.

    Parameters
    ----------
    a : float
        The smaller it is, the more increments are nearly zero.
    c : float
        The smaller it is, the larger the rare jumps.
    rho : float, optional
        The persistence. If learned, each coefficient has its own.
    rho_prior : (float, float)
        The beta prior on ``(rho / 0.95)**2``.
    theta, beta : ScaleMixture or str
        The priors for the root of theta and for beta. Both default to the double gamma.
    """

    a: float = 0.5
    c: float = 0.5
    _: KW_ONLY
    rho: float | None = None
    rho_prior: tuple[float, float] = (0.5, 3.0)
    theta: ScaleMixture | str = "double_gamma"
    beta: BetaPrior = "double_gamma"

    def __post_init__(self) -> None:
        self.a = number("a", self.a, 0)
        self.c = number("c", self.c, 0)
        self.rho = optional("rho", self.rho, 0.0, 1.0)
        self.rho_prior = pair("rho_prior", self.rho_prior)
        warn_of_unused_priors(self, "rho")
        self._for("theta")
        self._for("beta")

    def _for(self, name: str) -> ScaleMixture:
        if name == "theta" or self.beta is None:
            return as_scale_mixture(self.theta, "theta")
        return as_scale_mixture(self.beta, "beta")

    def _bind(self, layout: Layout) -> Bound:
        d = layout.sizes["path"]
        dims = layout.dims["path"]
        if d == 0:
            return super()._bind(layout)
        vectors, (beta, root), hooks = self._vectors(layout)
        if self.rho is None:
            unit = pm.Beta("psi_rho_unit", *self.rho_prior, dims=dims)
            rho = pm.Deterministic("psi_rho", RHO_MAX * pt.sqrt(unit), dims=dims)
        else:
            rho = pt.as_tensor(np.full(d, self.rho))
        log_lambda = pm.CustomDist(
            "log_lambda", rho * np.ones((layout.T, d)),
            random=functools.partial(_draw, self.a, self.c),
            logp=functools.partial(_logp, self.a, self.c), support_point=_support_point,
            dims=(layout.dims["time"], dims), class_name="LogGammaProcess",
        )  # fmt: skip
        # lambda / G(c, 1) is lambda / c over G(c, c).
        g = log_f(
            "log_psi", math.inf, self.c, log_lambda - math.log(self.c), (layout.dims["time"], dims)
        )
        process = GammaProcess(self.a, self.c, self.rho is None, *self.rho_prior)
        walk = TripleGammaWalk(layout.scope, d, self.rho, process)
        coefficients = Continuous(layout.scope, layout.arrangement, vectors[0], vectors[1], walk)
        return Bound(coefficients, beta, root, add_paths(layout, g), hooks)

    def __str__(self) -> str:
        learned = "(rho_j / 0.95)^2 ~ Beta({:g}, {:g})".format(*self.rho_prior)
        lines = [
            f"{type(self).__name__} prior",
            f"increments of z_j ~ N(0, psi_jt), psi_jt ~ F({2 * self.a:g}, {2 * self.c:g}), "
            "with the persistence rho_j",
            stated("rho_j", self.rho, learned),
            *self._hierarchy_lines(),
        ]
        return "\n  ".join(lines)


def _draw(
    a: float, c: float, rho: np.ndarray, rng: np.random.Generator, size: tuple[int, ...] | None
) -> np.ndarray:
    """rho is repeated by date. With a persistence of zero, a step draws from the stationary law."""
    rho = np.broadcast_to(rho, size or rho.shape)
    out = np.zeros(rho.shape)
    for t in range(rho.shape[-2]):
        out[..., t, :] = next_gamma_scales(rng, out[..., t - 1, :], rho[..., t, :] * (t > 0), a, c)[
            0
        ]
    return out


def _logp(a: float, c: float, value: TensorVariable, rho: TensorVariable) -> TensorVariable:
    """Return the log density of log lambda, with the Poisson counts summed out.

    See `kernels.gamma_process`.
    """
    first = a * (value[:1] + math.log(a / c)) - a / c * pt.exp(value[:1]) - math.lgamma(a)
    rho = rho[1:]
    log_r = math.log(a / c) - pt.log1p(-rho)
    now = log_r + value[1:]
    before = pt.log(rho) + log_r + value[:-1]
    log_q = pt.maximum(now + before, _LOG_Q_MIN)
    x = 2.0 * pt.exp(0.5 * log_q)
    log_series = 0.5 * (1.0 - a) * log_q + pt.log(pt.ive(np.float64(a - 1.0), x)) + x
    return pt.concatenate([first, a * now - pt.exp(now) - pt.exp(before) + log_series])


def _support_point(rv: TensorVariable, size: TensorVariable, rho: TensorVariable) -> TensorVariable:
    return pt.zeros_like(rho)
