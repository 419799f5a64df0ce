"""One date's log score, and the Monte Carlo error of a sum of those that share draws."""

import math
from collections.abc import Iterable, Sequence
from typing import TypedDict

import numpy as np
from scipy.special import logsumexp

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.sequential.bridge import require_finite, variance_of_mean

_BATCHES = 25


class Score(TypedDict, total=False):
    """The first three, or else the error; or nothing, where y is missing.

    `fit` is the row whose chain gave the draws, and `batches` what each stretch of that chain adds
    to the score's Monte Carlo error.
    """

    score: float
    mcse: float
    draws: int
    fit: int
    batches: list[float]
    error: str


def weighted_score(
    log_density: Floats, log_weights: Floats, fit: int, source: Ints | None = None
) -> Score:
    """The log of a weighted mean density, with its error by the delta method.

    `source` has the place of each in the chain, where they are not simply its draws in order.
    """
    log_weights = log_weights - logsumexp(log_weights)
    require_finite(log_density + log_weights)
    value = float(logsumexp(log_density + log_weights))
    influence = np.exp(log_density + log_weights - value) - np.exp(log_weights)
    if source is not None:
        influence = np.bincount(source, influence, max(int(source.max()) + 1, 10))
    n = len(influence)
    return {
        "score": value,
        "mcse": math.sqrt(variance_of_mean(n * influence)),
        "draws": n,
        "fit": fit,
        "batches": np.bincount(np.arange(n) * _BATCHES // n, influence, _BATCHES).tolist(),
    }


def variance_of_sum(scores: Iterable[Score]) -> float:
    """Return the Monte Carlo variance of the sum of one part's scores.

    The batches give the correlations of those from the same fit.
    """
    total = 0.0
    by_fit: dict[int, Floats] = {}
    for score in scores:
        batches = np.array(score.get("batches", []))
        if batches.any():
            scaled = score["mcse"] * batches / np.linalg.norm(batches)
            by_fit[score["fit"]] = by_fit.get(score["fit"], 0.0) + scaled
        else:
            total += score["mcse"] ** 2
    return total + sum(float(each @ each) for each in by_fit.values())


def overlapping_variance(values: Floats, horizon: int) -> float:
    """Return the sampling variance of the sum of the scores, or gains, of consecutive dates.

    Forecasts h steps ahead overlap, so it has the first h - 1 autocovariances. Where those would
    lower it, they are left out.
    """
    centred = values - values.mean()
    overlap = sum(centred[k:] @ centred[:-k] for k in range(1, min(horizon, len(values))))
    return float(centred @ centred + 2.0 * max(overlap, 0.0))


def summed(scores: Sequence[Score]) -> Score:
    """Return the sum of some weighted means that were taken over the same draws."""
    if len(scores) == 1:
        return scores[0]
    return scores[0] | {
        "score": sum(each["score"] for each in scores),
        "mcse": math.sqrt(variance_of_sum(scores)),
        "batches": np.sum([each["batches"] for each in scores], axis=0).tolist(),
    }
