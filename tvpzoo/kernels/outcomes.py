"""Log likelihoods of counts and binary outcomes, for the steps. y is zero where it is missing.

The `terms` are up to what does not depend on the predictor eta, and come with the gradient in it.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp, vector_log


@kernel
def poisson_terms(y: Floats, observed: Floats, eta: Floats) -> tuple[float, Floats]:
    """Return the Poisson log likelihood at the rate exp(eta), and its gradient in eta."""
    log_f = np.empty(len(y))
    gradient = np.empty(len(y))
    for t in range(len(y)):
        rate = observed[t] * vector_exp(eta[t])
        log_f[t] = y[t] * eta[t] - rate
        gradient[t] = y[t] - rate
    return log_f.sum(), gradient


@kernel
def grouped_event_terms(y: Floats, observed: Floats, eta: Floats) -> tuple[float, Floats]:
    """Return the log likelihood and its gradient for P(y = 1) = 1 - exp(-H).

    H = exp(eta) is the hazard summed over the time at risk.
    """
    log_f = np.empty(len(y))
    gradient = np.empty(len(y))
    for t in range(len(y)):
        hazard = observed[t] * vector_exp(eta[t])
        log_f[t] = gradient[t] = -hazard
        if y[t] > 0.0:
            probability = -math.expm1(-hazard)
            log_f[t] = math.log(probability)
            gradient[t] = hazard * math.exp(-hazard) / probability
    return log_f.sum(), gradient


@inlined
def _log_odds_term(y: float, n: float, eta: float, shift: float) -> tuple[float, float]:
    """y eta - n log(1 + exp(eta - shift)), and its derivative in eta."""
    x = eta - shift
    small = vector_exp(-abs(x))
    total = 1.0 + small
    log_total = vector_log(total) + (small - (total - 1.0))  # as log1p, since n may be huge
    return y * eta - n * (max(x, 0.0) + log_total), y - n * (1.0 if x > 0.0 else small) / total


@kernel
def log_odds_terms(
    y: Floats, n: Floats, observed: Floats, eta: Floats, shift: float
) -> tuple[float, Floats]:
    """Return the binomial log likelihood and its gradient.

    With n = y + alpha and shift = log alpha, they are those of the negative binomial.
    """
    log_f = np.empty(len(y))
    gradient = np.empty(len(y))
    for t in range(len(y)):
        log_f[t], gradient[t] = _log_odds_term(y[t], observed[t] * n[t], eta[t], shift)
    return log_f.sum(), gradient


@inlined
def _log_rising(y: float, alpha: float) -> float:
    """log(alpha (alpha + 1) ... (alpha + y - 1) / alpha^y)."""
    if y < 32.0 and alpha > 1e-6:
        product = 1.0
        step = 1.0 / alpha
        for k in range(1, int(y)):
            product *= 1.0 + k * step
        return vector_log(product)
    if alpha < 1e6 * (y + 1.0):
        return math.lgamma(y + alpha) - math.lgamma(alpha) - y * math.log(alpha)
    return 0.5 * y * (y - 1.0) / alpha  # the gamma functions would cancel


@kernel
def negative_binomial(y: Floats, eta: Floats, alpha: Floats) -> Floats:
    """log(y! p(y)) for the mean exp(eta) and the dispersion alpha, entry by entry."""
    log_f = np.empty(len(y))
    for t in range(len(y)):
        log_f[t] = _log_odds_term(y[t], y[t] + alpha[t], eta[t], vector_log(alpha[t]))[0]
    for t in range(len(y)):
        log_f[t] += _log_rising(y[t], alpha[t])
    return log_f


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
            value = value + math.log(product)
            product = 1.0
    return value + math.log(product)


@kernel
def logit_total(y: Floats, observed: Floats, eta: Floats) -> float:
    """The log likelihood of a binary logit."""
    log_f = np.empty(len(y))
    for t in range(len(y)):
        x = (2.0 * y[t] - 1.0) * eta[t]
        log_f[t] = observed[t] * (min(x, 0.0) - vector_log(1.0 + vector_exp(-abs(x))))
    return log_f.sum()
