"""The scales of a global-local prior, given the coefficients that it shrinks."""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.gig import log_gig
from tvpzoo.kernels.law import (
    Law,
    draw_from,
    log_constant,
    log_density,
    total_log_density,
    upper_bound,
)
from tvpzoo.kernels.random import accept, log_gamma, normal

# A row of `hyperpriors` is (kind, first, second, third), for a, c and log tau in turn.
HELD = 0.0
HALF_BETA = 1.0  # twice the shape ~ Beta(first, second)
GAMMA = 2.0  # the shape ~ G(first, second)
LOG_F = 3.0  # log tau has the law (first, second, third)
MIRRORED = 4.0  # tau ~ F(2c, 2a), which is the paper's tau c / a ~ BP(c, a)


@kernel
def draw_local_scales(stream: Stream, log_var: Floats, raw: Floats, law: Law) -> None:
    """Redraw each variance given its coefficient, from GIG(a - 1/2, coefficient^2, 2 a k / tau).

    k ~ G(c, c) is the triple gamma's second local scale, drawn first given the variance.
    """
    a, c, log_tau = law
    for j in range(len(raw)):
        if raw[j] == 0.0:
            continue
        log_square = log_var[j] + 2.0 * math.log(abs(raw[j]))
        if a == np.inf:
            log_rate = np.logaddexp(math.log(c) + log_tau, log_square - math.log(2.0))
            new = log_rate - log_gamma(stream, c + 0.5)
        else:
            log_rate = math.log(a) - log_tau
            if c < np.inf:
                log_sum = np.logaddexp(math.log(c), log_rate + log_var[j])
                log_rate += log_gamma(stream, a + c) - log_sum
            new = log_gig(stream, a - 0.5, log_square, log_rate + math.log(2.0))
        if new < upper_bound(law):
            raw[j] *= math.exp(0.5 * (log_var[j] - new))
            log_var[j] = new


@inlined
def _log_shape_prior(shape: float, kind: float, first: float, second: float) -> float:
    """As a density of log(shape)."""
    if kind == HALF_BETA:
        if shape >= 0.5:
            return -np.inf
        return first * math.log(shape) + (second - 1.0) * math.log1p(-2.0 * shape)
    return first * math.log(shape) - second * shape if kind == GAMMA else 0.0


@kernel
def log_hyperprior(law: Law, hyperpriors: Floats) -> float:
    """As a density of (log a, log c, log tau)."""
    a, c, log_tau = law
    value = _log_shape_prior(a, hyperpriors[0, 0], hyperpriors[0, 1], hyperpriors[0, 2])
    value += _log_shape_prior(c, hyperpriors[1, 0], hyperpriors[1, 1], hyperpriors[1, 2])
    if hyperpriors[2, 0] == MIRRORED:
        value += log_constant(law) + log_density(log_tau, (c, a, 0.0))
    elif hyperpriors[2, 0] == LOG_F:
        global_law = (hyperpriors[2, 1], hyperpriors[2, 2], hyperpriors[2, 3])
        if log_tau > upper_bound(global_law):
            return -np.inf
        value += log_density(log_tau, global_law)
    return value


@kernel
def _log_target(law: Law, log_var: Floats, included: Ints, hyperpriors: Floats) -> float:
    value = log_hyperprior(law, hyperpriors) + included.sum() * log_constant(law)
    return value + total_log_density(log_var, included, law)


@kernel
def draw_global_scales(
    stream: Stream, log_var: Floats, included: Ints, law: Law, hyperpriors: Floats
) -> Law:
    """Metropolis on a, c and log tau given the variances of the included coefficients.

    The other variances are integrated out, and then redrawn from the new law.
    """
    n = 1.0 + included.sum()
    current = _log_target(law, log_var, included, hyperpriors)
    for which in (2, 0, 2, 1, 2, 0):
        if hyperpriors[which, 0] == HELD:
            continue
        a, c, log_tau = law
        jump = 2.4 * normal(stream)
        if which == 0:
            a *= math.exp(jump / math.sqrt(n + 5.0))
        elif which == 1:
            c *= math.exp(jump / math.sqrt(n + 15.0))
        else:  # each variance carries the Fisher information a c / (a + c + 1)
            log_tau += jump * math.sqrt((1.0 / a + 1.0 / c + 1.0 / (a * c)) / n)
        proposed = _log_target((a, c, log_tau), log_var, included, hyperpriors)
        if accept(stream, proposed - current):
            law, current = (a, c, log_tau), proposed
    for j in range(len(log_var)):
        if not included[j]:
            log_var[j] = draw_from(stream, law)
    return law


@kernel
def draw_scales(
    stream: Stream, log_var: Floats, raw: Floats, included: Ints, law: Law, hyperpriors: Floats
) -> Law:
    """The local scales, in place, and then the global ones."""
    draw_local_scales(stream, log_var, raw, law)
    return draw_global_scales(stream, log_var, included, law, hyperpriors)
