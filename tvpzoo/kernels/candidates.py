"""Redraws one log variance from a few candidates, while its law changes from an old to a new one.

The candidates are a stratified sample from a Laplace law that covers both, and the present value
stands in for the draw of its own stratum. Choosing by importance weight is then an exact Gibbs
step, and the two sums of weights estimate the evidence under each law.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp, vector_log
from tvpzoo.kernels.law import Law, log_densities
from tvpzoo.kernels.random import uniform, uniforms

COUNT = 16  # a power of two


class Candidates(NamedTuple):
    """COUNT for each variance, in increasing order, in flat arrays."""

    log_var: Floats
    before: Floats  # log weights under the old law, without the data
    after: Floats
    present: Ints  # which candidate each variance is now


@inlined
def _tail(shape: float) -> float:
    """About how far the log of a G(shape, shape) draw reaches below its mode."""
    return math.sqrt(1.0 / shape + 1.0 / (shape * shape))


@inlined
def _cover(old: Law, new: Law) -> tuple[float, float, float]:
    """The Laplace law's mode, and its scales to the left and right. Symmetric in the two laws."""
    below, above = _tail(0.5 * (old[0] + new[0])), _tail(0.5 * (old[1] + new[1]))
    extra = 0.25 * abs(old[2] - new[2]) + min(max(below, above), 1.0) * 0.7
    return 0.5 * (old[2] + new[2]), max(below, extra), max(above, extra)


@kernel
def draw_candidates(stream: Stream, log_var: Floats, old: Law, new: Law) -> Candidates:
    """For each log variance."""
    mode, left, right = _cover(old, new)
    below, x = left / (left + right), uniforms(stream, COUNT * len(log_var))
    for k in range(len(x)):
        rank = np.int32(k) & (COUNT - 1)
        under, over = (rank + x[k]) / COUNT, ((COUNT - rank) - x[k]) / COUNT
        depth = vector_log(min(under * (1.0 / below), over * (1.0 / (1.0 - below))))
        x[k] = mode + (left if under < below else -right) * depth
    present = np.empty(len(log_var), np.int64)
    for j in range(len(log_var)):
        gap = log_var[j] - mode
        level = (
            below * math.exp(gap / left) if gap < 0 else 1 - (1 - below) * math.exp(-gap / right)
        )
        present[j] = min(int(level * COUNT), COUNT - 1)
        x[j * COUNT + present[j]] = max(log_var[j], -1e300)
    before, after = log_densities(x, old), log_densities(x, new)
    for k in range(len(x)):
        cover = min((x[k] - mode) * (1.0 / left), (mode - x[k]) * (1.0 / right))
        before[k] -= cover
        after[k] -= cover
    return Candidates(x, before, after, present)


@inlined
def pick(
    stream: Stream,
    candidates: Candidates,
    j: int,
    q: float,
    b: float,
    limit: float,
    mirror: bool,
    work: Floats,
) -> tuple[float, float]:
    """Variance j under the new law, and the log of the new law's evidence over the old one's.

    With data precision q and score b, the likelihood is exp(b^2 v / (1 + v q) / 2) / sqrt(1 + v q).
    Candidates above `limit` get no weight. `mirror` takes the quantile opposite to the present one
    in place of a random one, which switches coefficients on and off more often. `work` is scratch.
    """
    x, before, after, present = candidates
    start = np.uint64(j * COUNT)
    for k in range(np.uint64(COUNT)):
        v = vector_exp(min(x[start + k], limit))
        shrink = 1.0 / (1.0 + v * q)
        fit = 0.5 * b * b * v * shrink if x[start + k] <= limit else -np.inf
        work[0, k], work[1, k] = fit + before[start + k], fit + after[start + k]
        work[2, k] = math.sqrt(shrink)
    top_before = top_after = -np.inf
    for k in range(COUNT):
        top_before, top_after = max(top_before, work[0, k]), max(top_after, work[1, k])
    for k in range(COUNT):
        work[0, k] = work[2, k] * vector_exp(work[0, k] - top_before)
        work[1, k] = work[2, k] * vector_exp(work[1, k] - top_after)
    own, sum_before, sum_after = work[0, present[j]], 0.0, 0.0
    for k in range(COUNT):
        sum_before, sum_after = sum_before + work[0, k], sum_after + work[1, k]
        work[0, k], work[1, k] = sum_before, sum_after
    level, chosen = uniform(stream), 0
    if mirror:
        level = 1.0 - (work[0, present[j]] - level * own) / sum_before
        level = min(max(level, 1e-15), 1.0 - 1e-15)  # past rounding, to a candidate with weight
    for k in range(COUNT - 1):
        chosen += work[1, k] < level * sum_after
    return x[j * COUNT + chosen], top_after - top_before + math.log(sum_after / sum_before)
