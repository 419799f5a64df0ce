"""Redraws one log variance from a few candidates, while its law changes from an old to a new one.

The candidates are a stratified sample from a Laplace law that covers both, and the present value
stands in for the draw of its own stratum. Choosing by importance weight is then an exact Gibbs
step, and the two sums of weights estimate the evidence under each law.
See "Local scales from candidates" in docs/samplers.md.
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
    """COUNT for each variance, in increasing order, in flat arrays.

    If they have `moved`, a candidate's log variance under the old law was `old_log_var`.
    """

    log_var: Floats
    before: Floats  # log weights under the old law, without the data
    after: Floats
    present: Ints  # which candidate each variance is now
    moved: bool
    old_log_var: Floats


@inlined
def _tail(shape: float) -> float:
    """Return about how far the log of a G(shape, shape) draw reaches below its mode."""
    return math.sqrt(1.0 / shape + 1.0 / (shape * shape))


@inlined
def _cover(old: Law, new: Law) -> tuple[float, float, float]:
    """The Laplace law's mode, and its scales to the left and right. Symmetric in the two laws."""
    below = _tail(0.5 * (old.a + new.a))
    above = _tail(0.5 * (old.c + new.c))
    extra = 0.25 * abs(old.log_tau - new.log_tau) + min(max(below, above), 1.0) * 0.7
    return 0.5 * (old.log_tau + new.log_tau), max(below, extra), max(above, extra)


@kernel
def draw_candidates(stream: Stream, log_var: Floats, old: Law, new: Law) -> Candidates:
    """Draw candidates for each log variance.

    A weight is the density of a law over that of the Laplace law.
    """
    mode, left, right = _cover(old, new)
    below = left / (left + right)
    x = uniforms(stream, COUNT * len(log_var))
    for k in range(len(x)):
        rank = np.int32(k) & (COUNT - 1)
        under = (rank + x[k]) / COUNT
        over = ((COUNT - rank) - x[k]) / COUNT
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
    before = log_densities(x, old)
    after = log_densities(x, new)
    for k in range(len(x)):
        cover = min((x[k] - mode) * (1.0 / left), (mode - x[k]) * (1.0 / right))
        before[k] -= cover
        after[k] -= cover
    return Candidates(x, before, after, present, False, x)


class Evidence(NamedTuple):
    """What the data say of one coefficient, with all others integrated out.

    The likelihood of its variance v is exp(score^2 v / (1 + v precision) / 2) / sqrt(1 + v precision),
    and zero where log v is above `limit`.
    """

    precision: float
    score: float
    limit: float


class Scratch(NamedTuple):
    """Three arrays of length COUNT, for `pick`."""

    before: Floats
    after: Floats
    root: Floats


@inlined
def new_scratch() -> Scratch:
    """Return uninitialised room for the candidates."""
    return Scratch(np.empty(COUNT), np.empty(COUNT), np.empty(COUNT))


@inlined
def mirrored(level: float, own: float, cumulative: float, whole: float) -> float:
    """The quantile opposite to a uniform point in the present candidate's share of the weight.

    That share is `own`, and ends at `cumulative`. Both are out of `whole`.
    """
    opposite = 1.0 - (cumulative - level * own) / whole
    return min(max(opposite, 1e-15), 1.0 - 1e-15)  # past rounding, to a candidate with weight


@inlined
def pick(
    stream: Stream, candidates: Candidates, j: int, data: Evidence, mirror: bool, scratch: Scratch
) -> tuple[float, float]:
    """Log variance j under the new law, and the log of the new law's evidence over the old one's.

    `mirror` takes the quantile opposite to the present one in place of a random one, which switches
    coefficients on and off more often. It needs the two laws to be the same.
    """
    x = candidates.log_var
    present = candidates.present[j]
    before, after, root = scratch
    start = np.uint64(j * COUNT)
    for k in range(np.uint64(COUNT)):
        v = vector_exp(min(x[start + k], data.limit))
        shrink = 1.0 / (1.0 + v * data.precision)
        fit = 0.5 * data.score * data.score * v * shrink if x[start + k] <= data.limit else -np.inf
        before[k] = fit + candidates.before[start + k]
        after[k] = fit + candidates.after[start + k]
        root[k] = math.sqrt(shrink)
    if candidates.moved:
        for k in range(np.uint64(COUNT)):
            old = candidates.old_log_var[start + k]
            v = vector_exp(min(old, data.limit))
            shrink = 1.0 / (1.0 + v * data.precision)
            fit = 0.5 * data.score * data.score * v * shrink if old <= data.limit else -np.inf
            before[k] = fit + candidates.before[start + k] + vector_log(math.sqrt(shrink) / root[k])
    top_before = top_after = -np.inf
    for k in range(COUNT):
        top_before = max(top_before, before[k])
        top_after = max(top_after, after[k])
    for k in range(COUNT):
        before[k] = root[k] * vector_exp(before[k] - top_before)
        after[k] = root[k] * vector_exp(after[k] - top_after)
    own = before[present]
    sum_before = sum_after = 0.0
    for k in range(COUNT):  # the weights become cumulative
        sum_before += before[k]
        sum_after += after[k]
        before[k] = sum_before
        after[k] = sum_after
    level = uniform(stream)
    if mirror:
        level = mirrored(level, own, before[present], sum_before)
    chosen = 0
    for k in range(COUNT - 1):
        chosen += after[k] < level * sum_after
    candidates.present[j] = chosen
    if top_after == -np.inf:
        return x[j * COUNT + chosen], -np.inf
    return x[j * COUNT + chosen], top_after - top_before + math.log(sum_after / sum_before)
