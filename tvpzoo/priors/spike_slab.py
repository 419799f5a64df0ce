"""The spike-and-slab prior: each coefficient is exactly zero, fixed or dynamic."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpzoo._checks import choice, number, optional, pair
from tvpzoo.kernels.shrinkage import LOG_F
from tvpzoo.priors.base import Bound, Layout, Prior, random_walk, stated
from tvpzoo.priors.fractional import FractionalSelection, add_fractional_slab, add_fractional_vector
from tvpzoo.priors.global_local import INFINITE, Hierarchy, Hyper, add_vector, log_tau
from tvpzoo.priors.selection import Selection
from tvpzoo.steps.vector import Vector

_MOST_ENUMERATED = 8


@dataclass
class SpikeSlab(Prior, name="spike_slab"):
    """Indicators say whether beta_j (delta) and theta_j (gamma) are in the model.

    The slab's variance is multiplied by sigma2 where the errors are Gaussian and homoscedastic.

    Parameters
    ----------
    slab : {"student_t", "gaussian", "fractional"}
        The prior of what is included. The fractional slab needs Gaussian errors of constant
        variance, and has no prior predictive.
    tau : float, optional
        The slab's scale. For the Gaussian slab it defaults to 1. For the Student-t slab it is
        learned by default, once for beta and once for theta.
    pi_delta, pi_gamma : float, optional
        The probability that a coefficient which does not drift is nonzero, and that one drifts.
    sampler : {"marginal", "single_move", "enumerate"}, optional
        ``"marginal"`` integrates the paths out, and is the default. The other two are the paper's,
        given the paths; the fractional slab needs one, and defaults to single moves. Enumeration
        takes at most 8 coefficients.
    b : float
        The fraction of the likelihood that the fractional slab uses.
    shape, tau_shape : float
        For the Student-t slab, each local precision is G(shape, shape) and tau is
        G(tau_shape, tau_shape).
    pi_delta_prior, pi_gamma_prior : (float, float)
        The beta priors on the two probabilities.
    """

    slab: str = "student_t"
    _: KW_ONLY
    tau: float | None = None
    pi_delta: float | None = None
    pi_gamma: float | None = None
    sampler: str | None = None
    b: float = 1e-4
    shape: float = 0.5
    tau_shape: float = 0.5
    pi_delta_prior: tuple[float, float] = (1.0, 1.0)
    pi_gamma_prior: tuple[float, float] = (1.0, 2.0)

    def __post_init__(self) -> None:
        fractional = (
            choice("slab", self.slab, ("student_t", "gaussian", "fractional")) == "fractional"
        )
        self.sampler = self.sampler or ("single_move" if fractional else "marginal")
        choice("sampler", self.sampler, ("marginal", "single_move", "enumerate"))
        if fractional and self.sampler == "marginal":
            raise ValueError(
                "The fractional slab is defined given the paths, so sampler='marginal' cannot "
                "integrate them out. Use 'single_move' or 'enumerate'."
            )
        if fractional and self.tau is not None:
            raise ValueError("The fractional slab has no tau. Its width is set by b.")
        self.tau = optional(
            "tau", 1.0 if self.tau is None and self.slab == "gaussian" else self.tau
        )
        self.b = number("b", self.b, 0, 1)
        for name in ("shape", "tau_shape"):
            setattr(self, name, number(name, getattr(self, name), 0))
        for name in ("pi_delta", "pi_gamma"):
            setattr(self, name, optional(name, getattr(self, name), 0, 1))
            setattr(self, f"{name}_prior", pair(f"{name}_prior", getattr(self, f"{name}_prior")))

    def _hierarchy(self) -> Hierarchy:
        local = Hyper(self.shape) if self.slab == "student_t" else INFINITE
        return INFINITE, local, log_tau(self.tau, LOG_F, (self.tau_shape, np.inf, 0.0))

    def _check(self, layout: Layout) -> None:
        p = layout.sizes["beta"]
        if self.sampler == "enumerate" and p > _MOST_ENUMERATED:
            raise ValueError(
                f"sampler='enumerate' visits all 3^p models at each sweep, and takes at most "
                f"{_MOST_ENUMERATED} coefficients, not {p}. Use 'marginal' or 'single_move'."
            )
        if self.slab == "fractional" and (layout.sigma2 is None or layout.rows is None):
            raise ValueError(
                "The fractional slab is a power of one Gaussian likelihood with constant variance. "
                "It is not defined with sv=True, another family or a reduced-form VAR. "
                "Use slab='student_t'."
            )

    def _indicators(self, layout: Layout) -> tuple[Any, Any]:
        """(delta, gamma), both over all coefficients."""
        p, d = layout.sizes["beta"], layout.sizes["theta"]
        gamma = pt.zeros(p, dtype="int64")
        if d:
            rate = self.pi_gamma or pm.Beta("pi_gamma", *self.pi_gamma_prior)
            free = pm.Bernoulli("gamma" + "_free" * (d < p), rate, dims=layout.dims["theta"])
            gamma = free if d == p else pt.set_subtensor(gamma[layout.dynamic], free)
        rate = (
            np.float64(self.pi_delta)
            if self.pi_delta
            else pm.Beta("pi_delta", *self.pi_delta_prior)
        )
        return pm.Bernoulli("delta", pt.switch(gamma, 1.0, rate), dims=layout.dims["beta"]), gamma

    def _bind(self, layout: Layout) -> Bound:
        self._check(layout)
        fractional = self.slab == "fractional"
        delta, gamma = self._indicators(layout)
        masks = {"beta": delta, "theta": gamma[layout.dynamic]}
        vectors, tensors = [], []
        for name, included in masks.items():
            if layout.sizes[name] == 0:
                vector, value = Vector(layout.scope + name, 0), pt.zeros(0)
            elif fractional:
                vector, value = add_fractional_vector(name, layout, included)
            else:
                vector, value = add_vector(name, layout, self._hierarchy(), scaled=True)
            vectors.append(vector)
            tensors.append(value * included)
        z = random_walk(layout)
        if fractional:
            included = pt.concatenate(list(masks.values())).astype("float64")
            add_fractional_slab(layout, self.b, pt.concatenate(tensors), included, z)
        coefficients = (FractionalSelection if fractional else Selection)(self, layout, *vectors)
        return Bound(coefficients, tensors[0], tensors[1], z, [], {"delta": delta, "gamma": gamma})

    def __str__(self) -> str:
        learned = f"tau ~ Gamma({self.tau_shape:g}, {self.tau_shape:g}), one for each of the two"
        slab = {
            "gaussian": ["N(0, sigma2 tau)", stated("tau", self.tau, "")],
            "student_t": [
                f"N(0, sigma2 tau / xi_j), xi_j ~ Gamma({self.shape:g}, {self.shape:g})",
                stated("tau", self.tau, learned),
            ],
            "fractional": [f"the likelihood to the power {self.b:g}"],
        }[self.slab]
        lines = [
            "SpikeSlab prior",
            "dynamic with probability pi_gamma; else fixed with probability pi_delta; else zero",
            stated(
                "pi_gamma",
                self.pi_gamma,
                "pi_gamma ~ Beta({:g}, {:g})".format(*self.pi_gamma_prior),
            ),
            stated(
                "pi_delta",
                self.pi_delta,
                "pi_delta ~ Beta({:g}, {:g})".format(*self.pi_delta_prior),
            ),
            f"included beta_j and sqrt(theta_j) ~ {slab[0]}",
            *slab[1:],
        ]
        return "\n  ".join(lines)
