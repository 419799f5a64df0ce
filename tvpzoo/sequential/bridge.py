"""The predictive density of a surprise, by bridge sampling (Meng and Wong 1996).

p(y | earlier rows) is the mean of p(y | earlier rows, draw) over the posterior before y. For an
outlier that posterior has no draws where the mean has its mass, which is where the posterior after
y lies. So a bridge path leads from one to the other. Chain 0 is the posterior before. Chain k is the
posterior after a milder outcome y_k, and the last chain has y itself. Every chain is sampled by the
model's own steps, and its density is that of chain 0 times f_k = p(y_k | earlier rows, draw). The
ratios of neighbouring chains' normalising constants multiply to p(y | earlier rows).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import arviz as az
import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from tvpzoo.kernels.compiler import Floats
from tvpzoo.sampling.convergence import statistic

_LEAST_SHARED_DRAWS = 10.0


class Estimate(NamedTuple):
    """A log density and its Monte Carlo error."""

    value: float
    error: float


def variance_of_mean(values: Floats) -> float:
    """Return the variance of the mean of values along a chain, with their autocorrelation."""
    if values.std() <= 1e-10:
        return float(values.var())
    ess = statistic(az.ess, values[None, :, None], method="mean")[0]
    return float(values.var() / min(ess, len(values)))


def require_finite(log_density: Floats) -> None:
    """Raise an error unless the density is finite in some draw."""
    if not -1e299 < log_density.max() < math.inf:
        raise FloatingPointError("the predictive density is not finite")


def useful_share(log_weights: Floats) -> float:
    """Kish's effective sample size, as a share of the draws."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.mean() ** 2 / np.mean(weights**2))


class _Bridge(NamedTuple):
    """The log ratio r of two chains' constants, and expit(below - r) and expit(r - above) by draw."""

    log_ratio: float
    up: Floats
    down: Floats


def _bridge(below: Floats, above: Floats) -> _Bridge:
    """r solves mean(up) = mean(down)."""
    require_finite(above)
    below = np.clip(below, -1e12, 1e12)
    above = np.clip(above, -1e12, 1e12)

    def imbalance(r: float) -> float:
        up = logsumexp(-np.logaddexp(0.0, r - below)) - math.log(len(below))
        return up - logsumexp(-np.logaddexp(0.0, above - r)) + math.log(len(above))

    both = np.concatenate([below, above])
    r = brentq(imbalance, both.min() - 1.0, both.max() + 1.0, xtol=1e-12, maxiter=500)
    return _Bridge(r, expit(below - r), expit(r - above))


def overlap(below: Floats, above: Floats) -> float:
    """Return the overlap of two chains, from one pair of `climb`. It is a half where they are the same."""
    return float(_bridge(below, above).up.mean())


def climb(ratios: Sequence[tuple[Floats, Floats]]) -> Estimate:
    """Estimate the score from log(f_(k+1) / f_k) at the draws of chain k and of chain k + 1, for each k.

    A chain's draws serve two bridges, so its share of the error is taken for both at once.
    """
    influence = [np.zeros(len(ratios[0][0])), *(np.zeros(len(above)) for _, above in ratios)]
    total, doubt = 0.0, 0.0
    for k, (below, above) in enumerate(ratios):
        log_ratio, up, down = _bridge(below, above)
        total += log_ratio
        if min(up.sum(), down.sum()) < min(_LEAST_SHARED_DRAWS, 0.1 * len(below)):
            # The chains hardly meet, and the ratio may be anywhere between what each suggests.
            ends = np.clip([np.median(below), np.median(above)], -1e12, 1e12)
            doubt += (0.5 * np.ptp(ends)) ** 2
            continue
        slope = np.mean(up * (1.0 - up)) + np.mean(down * (1.0 - down))
        influence[k] += up / slope
        influence[k + 1] -= down / slope
    return Estimate(total, math.sqrt(doubt + sum(map(variance_of_mean, influence))))
