"""The law of a log variance: log tau + log F(2a, 2c).

F(2a, 2c) is G(a, a) / G(c, c), and an infinite shape makes its factor 1. So c = inf is the double
gamma, a = inf the inverse gamma, a = c = 1/2 the horseshoe and a = c = inf a fixed variance.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp, vector_log
from tvpzoo.kernels.random import log_gamma, uniform


class Law(NamedTuple):
    """The law of each log variance in one vector."""

    a: float  # the smaller, the sharper the spike at zero
    c: float  # the smaller, the heavier the tail
    log_tau: float


FIXED = Law(np.inf, np.inf, 0.0)

# A float ends at e^709. Proposals past these bounds are rejected, which truncates the prior there
# (docs/limits.md). The vague inverse gamma priors are cut lower, to leave room for a local scale.
LOG_VARIANCE_MAX = 500.0
LOG_VAGUE_MAX = 200.0
LOG_NOISE_MIN = -200.0


@inlined
def is_fixed(law: Law) -> bool:
    """Say whether the law is a point mass."""
    return law.a == np.inf and law.c == np.inf


@inlined
def upper_bound(law: Law) -> float:
    """The largest log variance that the law may take."""
    return LOG_VAGUE_MAX if law.a == np.inf else LOG_VARIANCE_MAX


@kernel
def draw_from(stream: Stream, law: Law) -> float:
    """Draw one log variance from a law."""
    a, c, value = law
    while a <= 0.5 and c <= 0.5:  # Jöhnk's method accepts at least pi / 4 of the time here
        x = math.log(uniform(stream)) / a
        y = math.log(uniform(stream)) / c
        if max(x, y) < -0.7 or math.exp(x) + math.exp(y) <= 1.0:
            return value + x - y + math.log(c / a)
    if a < np.inf:
        value += log_gamma(stream, a) - math.log(a)
    if c < np.inf:
        value -= log_gamma(stream, c) - math.log(c)
    return value


@inlined
def softplus(x: float) -> float:
    """Return log(1 + e^x)."""
    return max(x, 0.0) + math.log(1.0 + math.exp(-abs(x)))


@kernel
def log_density(value: float, law: Law) -> float:
    """The log density of a log variance, less `log_constant`."""
    a, c, log_tau = law
    x = value - log_tau
    if c == np.inf:
        return a * (x - math.exp(x))
    if a == np.inf:
        return -c * (x + math.exp(-x))
    x += math.log(a / c)
    return a * x - (a + c) * softplus(x)


@kernel
def log_constant(law: Law) -> float:
    """The term of the log density that depends on the shapes alone."""
    a, c, _ = law
    if a == np.inf or c == np.inf:
        shape = min(a, c)
        return shape * math.log(shape) - math.lgamma(shape)
    return math.lgamma(a + c) - math.lgamma(a) - math.lgamma(c)


@kernel
def log_densities(values: Floats, law: Law) -> Floats:
    """The log density of each of many log variances, with its constant."""
    a, c, log_tau = law
    constant = log_constant(law)
    out = np.empty(len(values))
    if a == np.inf or c == np.inf:
        shape = min(a, c)
        sign = 1.0 if c == np.inf else -1.0
        for k in range(len(values)):
            x = sign * (values[k] - log_tau)
            out[k] = constant + shape * (x - vector_exp(min(x, 600.0)))
        return out
    centre = log_tau - math.log(a / c)
    for k in range(len(values)):
        x = values[k] - centre
        out[k] = constant + min(a * x, -c * x) - (a + c) * vector_log(1.0 + vector_exp(-abs(x)))
    return out


@kernel
def total_log_density(values: Floats, included: Ints, law: Law) -> float:
    """The sum of `log_density` over the included values, with one logarithm for all."""
    a, c, log_tau = law
    value, product = 0.0, 1.0
    if a == np.inf or c == np.inf:
        for j in range(len(values)):
            value += log_density(values[j], law) if included[j] else 0.0
        return value
    centre = log_tau - math.log(a / c)
    for j in range(len(values)):
        if included[j]:
            x = values[j] - centre
            value += -c * x if x > 0.0 else a * x
            product *= 1.0 + vector_exp(-abs(x))
            if product > 1e200:
                value = value - (a + c) * math.log(product)
                product = 1.0
    return value - (a + c) * math.log(product)
