"""The spike-and-slab prior: each coefficient is exactly zero, fixed or dynamic."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo._checks import choice, number, optional, pair, warn_of_unused, warn_of_unused_priors
from tvpzoo.kernels.hyperpriors import TauPrior
from tvpzoo.priors.base import Bound, Layout, Prior, Reach, add_paths, stated
from tvpzoo.priors.fractional import add_fractional_slab, add_fractional_vector
from tvpzoo.priors.global_local import (
    Hierarchy,
    add_vector,
)
from tvpzoo.state.fractional import FractionalSelection
from tvpzoo.state.selection import Selection, SelectionPrior
from tvpzoo.state.vector import Vector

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
        choice("sampler", str(self.sampler), ("marginal", "single_move", "enumerate"))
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
        warn_of_unused_priors(self, "pi_delta", "pi_gamma")
        if self.slab != "student_t":
            warn_of_unused(self, ["shape", "tau_shape"], "it is for slab='student_t'")
        elif self.tau is not None:
            warn_of_unused(self, ["tau_shape"], "tau is fixed")
        if not fractional:
            warn_of_unused(self, ["b"], "it is for slab='fractional'")

    @property
    def _reads_the_data(self) -> bool:
        return self.slab == "fractional"

    def _hierarchy(self) -> Hierarchy:
        c = self.shape if self.slab == "student_t" else math.inf
        return Hierarchy(c=c, tau=self.tau, tau_prior=TauPrior(learned=True, a=self.tau_shape))

    def _reach(self, name: str) -> Reach:
        """The odds of each class depend on the slab's width, whatever its tail."""
        if self.slab == "fractional":
            return Reach()
        sd = math.sqrt(self.tau or 1.0)
        return Reach(sd, sd) if self.slab == "gaussian" else Reach(0.1 * sd, 5.0 * sd, True)

    def _check(self, layout: Layout) -> None:
        p = layout.sizes["group"]
        if self.sampler == "enumerate" and p > _MOST_ENUMERATED:
            raise ValueError(
                f"sampler='enumerate' visits all 3^p models at each sweep, and takes at most "
                f"{_MOST_ENUMERATED} coefficients, not {p}. Use 'marginal' or 'single_move'."
            )
        if self.slab == "fractional" and (layout.sigma2 is None or layout.rows is None):
            raise ValueError(
                "The fractional slab is a power of one Gaussian likelihood with constant variance. "
                "It is not defined with sv=True, another family, a panel, a term or a reduced-form VAR. "
                "Use slab='student_t'."
            )

    def _indicators(self, layout: Layout) -> tuple[TensorVariable, TensorVariable]:
        """delta for each group, and gamma for each entry of s."""
        arrangement = layout.arrangement
        m = layout.sizes["theta"]
        gamma = pt.zeros(0, dtype="int64")
        certain = pt.as_tensor(arrangement.never_zero.astype("int64"))
        if m:
            rate = self.pi_gamma or pm.Beta("pi_gamma", *self.pi_gamma_prior)
            name = "gamma" + "_free" * (m < arrangement.p)
            gamma = pm.Bernoulli(name, rate, dims=layout.dims["theta"])
            certain = pt.inc_subtensor(certain[arrangement.members.root], gamma)
        rate = (
            np.float64(self.pi_delta)
            if self.pi_delta
            else pm.Beta("pi_delta", *self.pi_delta_prior)
        )
        name = "delta" + "_free" * (arrangement.groups < arrangement.p)
        return pm.Bernoulli(name, pt.switch(certain, 1.0, rate), dims=layout.dims["group"]), gamma

    def _bind(self, layout: Layout) -> Bound:
        self._check(layout)
        fractional = self.slab == "fractional"
        arrangement = layout.arrangement
        delta, gamma = self._indicators(layout)
        masks = {"beta": delta[arrangement.group[arrangement.shrunk]], "theta": gamma}
        vectors = []
        tensors = []
        for name, included in masks.items():
            if layout.sizes[name] == 0:
                vector = Vector(layout.scope + name, 0)
                value = pt.zeros(0)
            elif fractional:
                vector, value = add_fractional_vector(name, layout, included)
            else:
                vector, value, _ = add_vector(name, layout, self._hierarchy(), scaled=True)
            vectors.append(vector)
            tensors.append(value * included)
        z = add_paths(layout)
        beta, theta = vectors
        prior = SelectionPrior(
            self.pi_delta,
            self.pi_delta_prior,
            self.pi_gamma,
            self.pi_gamma_prior,
            str(self.sampler),
        )
        coefficients = Selection(layout.scope, arrangement, beta, theta, prior)
        if fractional:
            coefficients = FractionalSelection(
                layout.scope, arrangement, beta, theta, prior, self.b
            )
            included = pt.concatenate(list(masks.values())).astype("float64")
            add_fractional_slab(layout, self.b, pt.concatenate(tensors), included, z)
        moving = pt.zeros(arrangement.p, dtype="int64")
        if theta.size:
            moving = pt.set_subtensor(moving[arrangement.dynamic], gamma[arrangement.walks.owner])
        outputs = {"delta": delta[arrangement.group], "gamma": moving}
        return Bound(coefficients, tensors[0], tensors[1], z, [], outputs)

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
