"""Metropolis moves on theta with beta and every path integrated out.

Given its path, theta_j hardly moves, and a path that explains some drift keeps its rivals from
taking it over. Against the Kalman likelihood neither holds. See "Moves on theta" in
docs/samplers.md. Entry k of s is entry p + k of the stored form.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.kalman import log_likelihood, variances
from tvpzoo.kernels.law import Law
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import accept, choose, normal, uniform
from tvpzoo.kernels.records import Problem, Stored, Tally, Walks, count, count_roots
from tvpzoo.kernels.rescale import rescale
from tvpzoo.kernels.simd import LANES, broadcast, fma, load, mul, splat, store
from tvpzoo.kernels.workspace import Filter, new_filter, twin, visibilities

RESCALE, SWAP = 0, 1  # the kinds of move in the tally
_CLEARLY_SEEN = 50.0  # theta times visibility
_LEAST_ATTENTION, _LEAST_RIVALRY = 0.01, 0.03


class DriftMoves(NamedTuple):
    """The most moves to try, and what share of them are swaps. `rigid` is as for `rescale`.

    A path that the data see clearly gets at most `per_path` of them on average. The rest are skipped.
    """

    moves: int
    swap_share: float
    rigid: bool
    per_path: float = np.inf


@kernel
def attention(stored: Stored, visibility: Floats, least_sum: float) -> Floats:
    """Return the probability of picking each entry of s, and last that of skipping the move, (m + 1,).

    The moves go to the paths that the data see clearly, since the others mix well given z. Each weight is
    up to one, and they are divided by their sum, or by `least_sum` if that is more.
    """
    log_var, raw = stored
    m = len(visibility)
    p = len(raw) - m
    out = np.empty(m + 1)
    whole = 0.0
    for k in range(m):
        theta = math.exp(log_var[p + k]) * raw[p + k] ** 2
        out[k] = 1.0 + _LEAST_ATTENTION - 1.0 / (1.0 + theta * visibility[k] / _CLEARLY_SEEN)
        whole += out[k]
    out[m] = max(least_sum - whole, 0.0)
    for k in range(m + 1):
        out[k] /= max(whole, least_sum)
    return out


@kernel
def rivals(f: Filter, walks: Walks, k: int) -> Floats:
    """Return the probability that entry k of s swaps with each other one, (m,).

    A path can take over another's drift only if their regressors are alike. So the weight is a power of
    the cosine between those, in the metric of the precisions. Paths that share an s go by the first.
    """
    columns = np.empty(count_roots(walks), np.int64)
    for path in range(len(walks.owner) - 1, -1, -1):
        columns[walks.owner[path]] = walks.dynamic[path]
    X = f.X
    w = f.w
    width = X.shape[1]
    sums = np.empty((2, width))
    for b in range(0, width, LANES):
        cross = squares = splat(0.0)
        for t in range(len(w)):
            x = load(X, t * width + b)
            weighted = mul(x, splat(w[t]))
            cross = fma(weighted, broadcast(X, t * width + columns[k]), cross)
            squares = fma(weighted, x, squares)
        store(sums, b, cross)
        store(sums, width + b, squares)
    out = np.zeros(len(columns))
    whole = 0.0
    for other, j in enumerate(columns):
        if other != k:
            cosine2 = (sums[0, j] / sums[1, j]) * (sums[0, j] / sums[1, columns[k]])
            out[other] = _LEAST_RIVALRY + (cosine2**2 if cosine2 < 2.0 else 0.0)  # or it is 0 / 0
            whole += out[other]
    for other in range(len(out)):
        out[other] /= whole
    return out


@inlined
def propose_rescale(stream: Stream, stored: Stored, i: int, law: Law, rigid: bool) -> float:
    """A random walk on log theta, with short and long steps. Returns `rescale`'s ratio."""
    by = normal(stream) * (1.2 if uniform(stream) < 0.6 else 5.0)
    return rescale(stored, i, by, law, rigid)


@inlined
def propose_swap(stored: Stored, i: int, m: int, lead: float, law: Law, rigid: bool) -> float:
    """Entries i and m exchange theta times visibility. `lead` is m's log visibility less i's."""
    log_var, raw = stored
    by = log_var[m] - log_var[i] + 2.0 * math.log(abs(raw[m] / raw[i])) + lead
    return rescale(stored, i, by, law, rigid) + rescale(stored, m, -by, law, rigid)


@kernel
def move_drift(
    stream: Stream,
    f: Filter,
    problem: Problem,
    stored: Stored,
    law: Law,
    plan: DriftMoves,
    tally: Tally,
) -> Filter:
    """Leave p(s | y, v) invariant, in place. Returns the filter's pass at the final state."""
    y = problem.y
    walks = problem.walks
    log_var, raw = stored
    visibility = visibilities(f, walks)
    m = len(visibility)
    p = problem.X.shape[1]
    v, theta = variances(stored, walks)
    current = log_likelihood(f, y, v, theta)
    spare = twin(f)
    least_sum = plan.moves / plan.per_path
    forward = attention(stored, visibility, least_sum)
    for _ in range(plan.moves):
        k = other = choose(stream, forward)
        if k == m:
            continue
        is_swap = m > 1 and uniform(stream) < plan.swap_share
        there, back = (
            1.0,
            0.0,
        )  # the probabilities that k picks the other, and that the other picks k
        if is_swap:
            partners = rivals(f, walks, k)
            other = choose(stream, partners)
            there, back = partners[other], rivals(f, walks, other)[k]
        i = p + k
        j = p + other
        if raw[i] == 0.0 or raw[j] == 0.0 or min(log_var[i], log_var[j]) == -np.inf:
            continue
        saved = (log_var[i], raw[i], log_var[j], raw[j])
        if is_swap:
            lead = math.log(visibility[other]) - math.log(visibility[k])
            log_ratio = propose_swap(stored, i, j, lead, law, plan.rigid)
        else:
            log_ratio = propose_rescale(stream, stored, i, law, plan.rigid)
        reverse = attention(stored, visibility, least_sum)
        log_ratio += math.log(reverse[k] * there + reverse[other] * back)
        log_ratio -= math.log(forward[k] * there + forward[other] * back)
        v, theta = variances(stored, walks)
        proposed = log_likelihood(spare, y, v, theta) if log_ratio > -np.inf else -np.inf
        taken = accept(stream, log_ratio + proposed - current)
        count(tally, SWAP if is_swap else RESCALE, taken)
        if taken:
            current, forward = proposed, reverse
            f, spare = spare, f
        else:
            log_var[i], raw[i], log_var[j], raw[j] = saved
    return f


@kernel
def draw_drift_and_paths(
    stream: Stream, problem: Problem, stored: Stored, law: Law, plan: DriftMoves, tally: Tally
) -> Floats:
    """Make `move_drift`, and then draw what it integrated out: beta in place, and u (T, d)."""
    f = new_filter(problem)
    if plan.moves > 0:
        f = move_drift(stream, f, problem, stored, law, plan, tally)
    return draw_paths(stream, f, problem, stored, plan.moves > 0)
