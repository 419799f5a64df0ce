"""The latent utilities of a binary outcome, moved with beta and every path integrated out.

Drift can all but separate a binary outcome. The noise is then small beside the paths, and a
utility given its path hardly moves, nor a path given the utilities. Given the other utilities
alone it moves at the scale of the paths (Holmes and Held 2006). The smoother's recursions give
all these conditionals in one backward pass.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.kalman import Filter, is_stiff, new_filter, refilter, run_filter, variances
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import normal
from tvpzoo.kernels.simd import LANES, aligned_zeros, broadcast, fma, load, mul, splat, store, total
from tvpzoo.kernels.truncated_normal import positive_normal

# Over-relaxation (Adler 1981) crosses a spell of L dates in O(L) scans, where Gibbs takes O(L^2).
_RELAXATION = -0.9


@kernel
def leave_one_out(f: Filter, p: int) -> tuple[Floats, Floats]:
    """Each date's precision given all others, and N_t K_t, from the gains of the latest pass.

    N_t is the variance of the smoother's r_t, and K_t the gain times its weight.
    """
    X, gain, weight, T, width = f.X, f.gain, f.weight, len(f.w), f.X.shape[1]
    N, pull, precision = aligned_zeros(p + 1, p), aligned_zeros(T, p), np.empty(T)
    for t in range(T - 1, -1, -1):
        now, spread = t * width, splat(0.0)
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
            x, m = load(X, now + b), load(N, p * width + b)
            for i in range(p):
                row = fma(m, broadcast(X, now + i), load(N, i * width + b))
                store(N, i * width + b, fma(x, broadcast(N, p * width + i), row))
    return precision, pull


@inlined
def _move(stream: Stream, y: float, mean: float, sd: float) -> float:
    """For N(mean, sd^2) cut to the sign of y: over-relax, or near the cut make a fresh draw."""
    sign = math.copysign(1.0, y)
    if sign * mean < sd:
        return sign * sd * positive_normal(stream, sign * mean / sd)
    new = mean + _RELAXATION * (y - mean) + math.sqrt(1.0 - _RELAXATION**2) * sd * normal(stream)
    return new if sign * new > 0.0 else y


@kernel
def _scan(stream: Stream, f: Filter, y: Floats, precision: Floats, pull: Floats) -> None:
    """Move each utility in turn, last first."""
    X, gain, error, weight, width = f.X, f.gain, f.error, f.weight, f.X.shape[1]
    r = aligned_zeros(1, width)
    for t in range(len(y) - 1, -1, -1):
        if not precision[t] > 0.0:
            continue
        now, explained = t * width, splat(0.0)
        for b in range(0, width, LANES):
            explained = fma(load(gain, now + b), load(r, b), explained)
        score, variance = (error[t] - total(explained)) * weight[t], 1.0 / precision[t]
        new = _move(stream, y[t], y[t] - variance * score, math.sqrt(variance))
        change, y[t] = new - y[t], new
        score += precision[t] * change
        for b in range(0, width, LANES):
            corrected = fma(load(pull, now + b), splat(-change), load(r, b))
            store(r, b, fma(load(X, now + b), splat(score), corrected))


@kernel
def draw_utilities_and_paths(
    stream: Stream,
    X: Floats,
    y: Floats,
    w: Floats,
    dynamic: Ints,
    sd: Floats,
    log_var: Floats,
    raw: Floats,
    scans: int,
) -> Floats:
    """Move the utilities y in place, and then draw beta into raw, and u as the result."""
    f = new_filter(X, w, dynamic, sd)
    v, theta = variances(log_var, raw, dynamic)
    stiff = is_stiff(f, v)  # no move here changes v, so skipping them is exact
    if not stiff:
        run_filter(f, y, v, theta)
        precision, pull = leave_one_out(f, len(v))
        for turn in range(scans):
            if turn:
                refilter(f, y)
            _scan(stream, f, y, precision, pull)
    return draw_paths(stream, f, X, y, dynamic, sd, log_var, raw, not stiff)
