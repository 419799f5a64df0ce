"""The law of the prior variance V_j of sqrt(theta_j): in closed form where there is one, or else as draws.

Given V_j the root is N(0, V_j). So its density is the mean of that normal density over draws of V_j,
which is smooth and has no bias.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from tvpzoo._checks import seed_entropy
from tvpzoo._limits import size_of
from tvpzoo._memory import require_memory
from tvpzoo._types import Seed
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.law import Law
from tvpzoo.priors.base import Prior, ScaleMixture, as_prior
from tvpzoo.priors.global_local import GlobalLocal, add_log_variance
from tvpzoo.priors.inverse_gamma import Known
from tvpzoo.priors.spike_slab import SpikeSlab

DEFAULT_DRAWS = 20_000
_WORTH_COMPILING = 10_000  # draws
_LEAST_POINT_MASS = 0.005
_WIDEST_KERNEL = 0.15  # in log V_j, so that a heavy tail does not blur the range that is drawn
_LARGEST_ERROR = 0.15  # relative


def prior_of_theta(prior: Prior | str) -> Prior:
    """Return the prior on theta itself, which a prior with changing increments holds as an option."""
    prior = as_prior(prior)
    return prior._for("theta") if isinstance(prior, ScaleMixture) else prior


def fixed_law(prior: Prior | str) -> Law | None:
    """Return the law of V_j if it has a closed form: the prior is built in, and learns no hyperparameter."""
    prior = prior_of_theta(prior)
    if not isinstance(prior, GlobalLocal) or prior._is_overridden():
        return None
    hierarchy = prior._hierarchy()
    if hierarchy.a is None or hierarchy.c is None or hierarchy.log_tau is None:
        return None
    return Law(float(hierarchy.a), float(hierarchy.c), float(hierarchy.log_tau))


def _add_log_variances(prior: Prior, p: int) -> TensorVariable:
    """Add the prior's variables to the model in context, and return log V, which is -inf in a spike."""
    if isinstance(prior, Known):
        raise ValueError("Known fixes theta, so theta has no prior to describe.")
    if isinstance(prior, SpikeSlab):
        if prior.slab == "fractional":
            raise ValueError(
                "The fractional slab is a power of the likelihood, so it has no law before the data. "
                "See dynamic_count for its prior on the number of dynamic coefficients."
            )
        rate = prior.pi_gamma or pm.Beta("pi_gamma", *prior.pi_gamma_prior)
        slab = add_log_variance("theta", "coef", prior._hierarchy())
        return pt.switch(pm.Bernoulli("gamma", rate, dims="coef"), slab, -np.inf)
    if isinstance(prior, GlobalLocal) and not prior._is_overridden():
        return add_log_variance("theta", "coef", prior._hierarchy())
    assert isinstance(prior, ScaleMixture)
    return pt.log(prior.variance("theta", "coef") * pt.ones(p))


def draw_log_variances(prior: Prior | str, p: int, draws: int, random_seed: Seed) -> Floats:
    """Return (draws, p) values of log V_j, with any learned hyperparameters drawn too."""
    prior = prior_of_theta(prior)
    p = size_of("p", p, 1, "coefficients")
    draws = size_of("draws", draws)
    require_memory(24 * p * draws, "The draws", "Choose fewer draws, or a smaller p.")
    with pm.Model(coords={"coef": range(p)}, model=None):
        log_variance = _add_log_variances(prior, p)
    mode = None if draws > _WORTH_COMPILING else "FAST_COMPILE"
    with np.errstate(all="ignore"):
        values = pm.draw(log_variance, draws, seed_entropy(random_seed), mode=mode)
    if np.isnan(values).any():
        raise ValueError(
            f"{type(prior).__name__}.variance('theta', ...) is negative or undefined in some prior "
            "draws. It must return a variance."
        )
    return np.reshape(values, (draws, p)).astype(float)


class Estimate(NamedTuple):
    """A simulated density at some points, with its Monte Carlo error."""

    density: Floats
    error: Floats

    @property
    def is_precise(self) -> np.ndarray:
        """Say where enough draws bear on the density. Far in a light tail, one draw gives it all."""
        return self.error < _LARGEST_ERROR * self.density


def _average(term: Callable[[float], Floats], at: Floats) -> Estimate:
    """Return the mean of a (draws, p) term at each point. Only its rows are independent."""
    density, error = np.empty(at.shape), np.empty(at.shape)
    with np.errstate(all="ignore"):
        for index, value in np.ndenumerate(at):
            by_draw = term(float(value)).mean(axis=1)
            density[index] = by_draw.mean()
            error[index] = by_draw.std() / math.sqrt(len(by_draw))
    return Estimate(density, error)


def density_of_root(log_variances: Floats, x: Floats) -> Estimate:
    """Estimate the density of the signed root. A spike at exactly zero is left out."""
    precision = np.exp(-np.clip(log_variances, -700.0, 700.0))
    height = np.sqrt(precision / (2.0 * math.pi)) * (log_variances > -np.inf)
    return _average(lambda at: height * np.exp(-0.5 * at * at * precision), x)


def point_masses(log_variances: Floats) -> dict[float, float]:
    """Return the values of log V_j that many draws repeat exactly, with their probabilities."""
    values, counts = np.unique(log_variances, return_counts=True)
    repeated = counts > max(log_variances.shape[1], _LEAST_POINT_MASS * log_variances.size)
    shares = counts[repeated] / log_variances.size
    return dict(zip(values[repeated].tolist(), shares.tolist(), strict=True))


def density_of_factor(log_variances: Floats, rho: Floats) -> Estimate:
    """Estimate the density of rho_j = 1 / (1 + V_j), less its point masses, by a kernel on log V_j."""
    is_smooth = np.isfinite(log_variances) & ~np.isin(
        log_variances, list(point_masses(log_variances))
    )
    if not is_smooth.any():
        return Estimate(np.zeros(rho.shape), np.zeros(rho.shape))
    values = np.where(is_smooth, log_variances, np.inf)
    width = min(_WIDEST_KERNEL, 0.5 * values[is_smooth].std() * len(values) ** -0.2)

    def kernel(at: float) -> Floats:
        gap = (values + special.logit(at)) / width
        return np.exp(-0.5 * gap * gap) / (width * math.sqrt(2.0 * math.pi) * at * (1.0 - at))

    return _average(kernel, rho)
