"""The law of a log variance: loc + log F(2a, 2c), written (a, c, loc).

F(2a, 2c) is G(a, a) / G(c, c), and an infinite shape makes its factor 1. So c = inf is the double
gamma, a = inf the inverse gamma, a = c = 1/2 the horseshoe and a = c = inf a fixed variance.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Stream, inlined, kernel
from tvpzoo.kernels.random import log_gamma

Law = tuple[float, float, float]
FIXED: Law = (np.inf, np.inf, 0.0)

# A float ends at e^709. Proposals past these bounds are rejected, which truncates the prior there
# (docs/limits.md). The vague inverse gamma priors are cut lower, to leave room for a local scale.
LOG_VARIANCE_MAX = 500.0
LOG_VAGUE_MAX = 200.0
LOG_NOISE_MIN = -200.0


@inlined
def is_fixed(law: Law) -> bool:
    """Whether the law is a point mass."""
    return law[0] == np.inf and law[1] == np.inf


@inlined
def upper_bound(law: Law) -> float:
    """The largest log variance that the law may take."""
    return LOG_VAGUE_MAX if law[0] == np.inf else LOG_VARIANCE_MAX


@kernel
def draw_from(stream: Stream, law: Law) -> float:
    """One log variance."""
    a, c, value = law
    if a < np.inf:
        value += log_gamma(stream, a) - math.log(a)
    if c < np.inf:
        value -= log_gamma(stream, c) - math.log(c)
    return value


@inlined
def softplus(x: float) -> float:
    """log(1 + e^x)."""
    return max(x, 0.0) + math.log(1.0 + math.exp(-abs(x)))


@kernel
def log_density(value: float, law: Law) -> float:
    """The log density of a log variance, less `log_constant`."""
    a, c, loc = law
    x = value - loc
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
