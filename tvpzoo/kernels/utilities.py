"""The latent utilities of a binary outcome, moved with beta and every path integrated out.

Drift can all but separate a binary outcome. The noise is then small beside the paths, and a
utility given its path hardly moves, nor a path given the utilities. Given the other utilities
alone it moves at the scale of the paths (Holmes and Held 2006). The smoother's recursions give
all these conditionals in one backward pass. See "The utilities" in docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.kalman import is_stiff, refilter, run_filter, variances
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import normal
from tvpzoo.kernels.records import Problem, Stored
from tvpzoo.kernels.simd import LANES, aligned_zeros, broadcast, fma, load, mul, splat, store, total
from tvpzoo.kernels.transition import backward, moves_after
from tvpzoo.kernels.truncated_normal import positive_normal
from tvpzoo.kernels.workspace import Filter, new_filter

# Over-relaxation (Adler 1981) crosses a spell of L dates in O(L) scans, where Gibbs takes O(L^2).
_RELAXATION = -0.9


@kernel
def leave_one_out(f: Filter) -> tuple[Floats, Floats]:
    """Each date's precision given all others, and N_t K_t, from the gains of the latest pass.

    N_t is the variance of the smoother's r_t, and K_t the gain times its weight.
    """
    X = f.X
    gain = f.gain
    weight = f.weight
    T = len(f.w)
    p = f.transition.states
    width = f.X.shape[1]
    N = aligned_zeros(p + 1, p)
    pull = aligned_zeros(T, p)
    precision = np.empty(T)
    for t in range(T - 1, -1, -1):
        now = t * width
        if moves_after(f.transition, t):
            backward(f.transition, t, N, p, 1, width)
            backward(f.transition, t, N, p, width, 1)
        spread = splat(0.0)
        for b in range(0, width, LANES):
            n = splat(0.0)
            for i in range(p):
                n = fma(load(N, i * width + b), broadcast(gain, now + i), n)
            n = mul(n, splat(weight[t]))
            store(pull, now + b, n)
            spread = fma(n, load(gain, now + b), spread)
        precision[t] = weight[t] * (1.0 + max(total(spread), 0.0))
        for b in range(0, width, LANES):  # N gains x m' + m x', with m in its spare row
            m = fma(
                load(pull, now + b), splat(-1.0), mul(load(X, now + b), splat(0.5 * precision[t]))
            )
            store(N, p * width + b, m)
        for b in range(0, width, LANES):
            x = load(X, now + b)
            m = load(N, p * width + b)
            for i in range(p):
                row = fma(m, broadcast(X, now + i), load(N, i * width + b))
                store(N, i * width + b, fma(x, broadcast(N, p * width + i), row))
    return precision, pull


@inlined
def move_utility(stream: Stream, y: float, mean: float, sd: float) -> float:
    """Move a N(mean, sd^2) cut to the sign of y: over-relax it, or near the cut draw it afresh."""
    sign = math.copysign(1.0, y)
    if sign * mean < sd:
        return sign * sd * positive_normal(stream, sign * mean / sd)
    new = mean + _RELAXATION * (y - mean) + math.sqrt(1.0 - _RELAXATION**2) * sd * normal(stream)
    return new if sign * new > 0.0 else y


@kernel
def scan_utilities(
    stream: Stream, f: Filter, y: Floats, offset: Floats, precision: Floats, pull: Floats
) -> None:
    """Move each utility, y + offset, in turn, last first."""
    X = f.X
    gain = f.gain
    error = f.error
    weight = f.weight
    width = f.X.shape[1]
    r = aligned_zeros(1, width)
    for t in range(len(y) - 1, -1, -1):
        if moves_after(f.transition, t):
            backward(f.transition, t, r, 1, 0, 1)
        if not precision[t] > 0.0:
            continue
        now = t * width
        explained = splat(0.0)
        for b in range(0, width, LANES):
            explained = fma(load(gain, now + b), load(r, b), explained)
        score = (error[t] - total(explained)) * weight[t]
        variance = 1.0 / precision[t]
        old = y[t] + offset[t]
        change = move_utility(stream, old, old - variance * score, math.sqrt(variance)) - old
        y[t] += change
        score += precision[t] * change
        for b in range(0, width, LANES):
            corrected = fma(load(pull, now + b), splat(-change), load(r, b))
            store(r, b, fma(load(X, now + b), splat(score), corrected))


@kernel
def draw_utilities_and_paths(
    stream: Stream, problem: Problem, offset: Floats, stored: Stored, scans: int
) -> Floats:
    """Leave p(y | the signs of y + offset, theta, v) invariant in place. Then draw beta, and u."""
    y = problem.y
    f = new_filter(problem)
    v, theta = variances(stored, problem.walks)
    stiff = is_stiff(f, v)  # no move here changes v, so skipping them is exact
    if not stiff:
        run_filter(f, y, v, theta)
        precision, pull = leave_one_out(f)
        for turn in range(scans):
            if turn:
                refilter(f, y)
            scan_utilities(stream, f, y, offset, precision, pull)
    return draw_paths(stream, f, problem, stored, not stiff)
