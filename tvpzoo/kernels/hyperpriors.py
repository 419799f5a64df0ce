"""The priors of a law's a, c and log tau."""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import inlined, kernel
from tvpzoo.kernels.law import Law, log_constant, log_density, upper_bound


class ShapePrior(NamedTuple):
    """Twice the shape ~ Beta(alpha, beta) if `below_half`, and else the shape ~ G(alpha, beta)."""

    learned: bool = False
    below_half: bool = False
    alpha: float = 0.0
    beta: float = 0.0


class TauPrior(NamedTuple):
    """log tau has the law (a, c, centre), or if `mirrored` that of the vector with a and c swapped.

    Mirrored is tau ~ F(2c, 2a), which is the paper's tau c / a ~ BetaPrime(c, a).
    """

    learned: bool = False
    mirrored: bool = False
    a: float = np.inf
    c: float = np.inf
    centre: float = 0.0


class Hyperpriors(NamedTuple):
    """The priors of one vector's hyperparameters. By default nothing is learned."""

    a: ShapePrior = ShapePrior()
    c: ShapePrior = ShapePrior()
    tau: TauPrior = TauPrior()


@inlined
def log_shape_prior(shape: float, prior: ShapePrior) -> float:
    """Return the log prior as a density of log(shape), whose Jacobian raises the shape's power by one."""
    if not prior.learned:
        return 0.0
    value = prior.alpha * math.log(shape)
    if not prior.below_half:
        return value - prior.beta * shape
    return value + (prior.beta - 1.0) * math.log1p(-2.0 * shape) if shape < 0.5 else -np.inf


@kernel
def log_tau_prior(law: Law, prior: TauPrior) -> float:
    """log p(log tau | a, c), less what depends on none of the three."""
    if not prior.learned:
        return 0.0
    if prior.mirrored:
        return log_constant(law) + log_density(law.log_tau, Law(law.c, law.a, 0.0))
    own = Law(prior.a, prior.c, prior.centre)
    return log_density(law.log_tau, own) if law.log_tau <= upper_bound(own) else -np.inf
