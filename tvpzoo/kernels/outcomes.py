"""Log likelihoods of counts and binary outcomes, for the steps. y is zero where it is missing.

The `terms` are up to what does not depend on the predictor eta, and come with the gradient in it.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, kernel
from tvpzoo.kernels.elementary import vector_exp, vector_log


@kernel
def poisson_terms(y: Floats, observed: Floats, eta: Floats) -> tuple[float, Floats]:
    """For the rate exp(eta)."""
    log_f, gradient = np.empty(len(y)), np.empty(len(y))
    for t in range(len(y)):
        rate = observed[t] * vector_exp(eta[t])
        log_f[t], gradient[t] = y[t] * eta[t] - rate, y[t] - rate
    return log_f.sum(), gradient


@kernel
def log_odds_terms(
    y: Floats, n: Floats, observed: Floats, eta: Floats, shift: float
) -> tuple[float, Floats]:
    """y eta - n log(1 + exp(eta - shift)): the binomial, and with n = y + alpha the negative one."""
    log_f, gradient = np.empty(len(y)), np.empty(len(y))
    for t in range(len(y)):
        x, size = eta[t] - shift, observed[t] * n[t]
        small = vector_exp(-abs(x))
        total = 1.0 + small
        log_total = vector_log(total) + (small - (total - 1.0))  # as log1p, since n may be huge
        log_f[t] = y[t] * eta[t] - size * (max(x, 0.0) + log_total)
        gradient[t] = y[t] - size * (1.0 if x > 0.0 else small) / total
    return log_f.sum(), gradient


@kernel
def log_rising(y: Floats, alpha: float) -> float:
    """The sum of log(alpha (alpha + 1) ... (alpha + y - 1) / alpha^y)."""
    value, small = 0.0, np.zeros(32)
    for k in range(2, len(small)):
        small[k] = small[k - 1] + math.log1p((k - 1) / alpha)
    for count in y:
        if count < len(small):
            value += small[int(count)]
        elif alpha < 1e6 * count:
            value += math.lgamma(count + alpha) - math.lgamma(alpha) - count * math.log(alpha)
        else:  # the gamma functions would cancel
            value += 0.5 * count * (count - 1.0) / alpha
    return value


@kernel
def probit_total(y: Floats, observed: Floats, eta: Floats) -> float:
    """The log likelihood of a probit."""
    value, product = 0.0, 1.0
    for t in range(len(y)):
        x = (2.0 * y[t] - 1.0) * eta[t]
        if observed[t] == 0.0 or x > 8.5:
            continue
        if x > -20.0:
            product *= 0.5 * math.erfc(-x * 0.5**0.5)
        else:  # Mills' ratio
            r = 1.0 / (x * x)
            value += 0.5 * (math.log(r / (2.0 * math.pi)) - x * x)
            value += math.log1p(r * (r * (3.0 - r * (15.0 - 105.0 * r)) - 1.0))
        if product < 1e-200:
            value, product = value + math.log(product), 1.0
    return value + math.log(product)


@kernel
def logit_total(y: Floats, observed: Floats, eta: Floats) -> float:
    """The log likelihood of a binary logit."""
    log_f = np.empty(len(y))
    for t in range(len(y)):
        x = (2.0 * y[t] - 1.0) * eta[t]
        log_f[t] = observed[t] * (min(x, 0.0) - vector_log(1.0 + vector_exp(-abs(x))))
    return log_f.sum()
