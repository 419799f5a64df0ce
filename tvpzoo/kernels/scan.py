"""The local and global scales of one vector given z, with all coefficients integrated out.

Given its coefficient a local scale can only creep, since each is of the size of the other, and
given the local scales so can tau. One scan redraws each local scale. A second hands a proposal for
tau to one local scale at a time, which is integrated out for the change and then redrawn. The
product of the evidence ratios is the Metropolis ratio, as in annealed importance sampling. With
orthogonal regressors it is that of the posterior with every local scale integrated out.
"""

import math

import numpy as np

from tvpzoo.kernels.candidates import COUNT, draw_candidates, pick
from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.gram import eliminate_last
from tvpzoo.kernels.law import Law, upper_bound
from tvpzoo.kernels.least_squares import STIFF
from tvpzoo.kernels.random import accept, normal, uniform
from tvpzoo.kernels.shrinkage import log_hyperprior
from tvpzoo.kernels.simd import LANES, aligned_empty, load, splat, store


@inlined
def _clear(stack: Floats, row: int, diagonal: int) -> None:
    """Zero the lanes past a row's diagonal that whole vectors reach. Stray bits can be slow."""
    at = row * stack.shape[1] + diagonal // LANES * LANES
    store(stack, at, splat(0.0))
    store(stack, at + LANES, splat(0.0))


@inlined
def _descend(stack: Floats, top: int, size: int, skip: int) -> None:
    """Copy the matrix at `top` to just below itself, with its first `skip` coefficients last."""
    width, below, kept = stack.shape[1], top + size + 1, size - skip
    for i in range(kept + 1):  # the score column, and the block that comes first
        source = top + (skip + i if i else 0)
        _clear(stack, below + i, i)
        for b in range(0, i + 1, LANES):
            store(stack, (below + i) * width + b, load(stack, source * width + skip + b))
        stack[np.uint64(below + i), 0] = stack[np.uint64(source), 0]
    for i in range(1, skip + 1):
        old, new = np.uint64(top + i), np.uint64(below + kept + i)
        _clear(stack, below + kept + i, kept + i)
        stack[new, 0] = stack[old, 0]
        for j in range(1, kept + 1):
            stack[new, np.uint64(j)] = stack[np.uint64(top + skip + j), np.uint64(i)]
        for j in range(1, i + 1):
            stack[new, np.uint64(kept + j)] = stack[old, np.uint64(j)]


@inlined
def _isolate(
    stack: Floats, top: int, low: int, high: int, first: int, last: int, precision: Floats
) -> int:
    """From the matrix of coefficients low to high, eliminate all but first to last, at one end.

    Returns the row where the result starts.
    """
    size = high - low
    _descend(stack, top, size, first - low)
    dropped = (last, high) if first == low else (low, first)
    eliminate_last(stack, top + size + 1, size, precision, dropped[0], dropped[1])
    return top + size + 1


@kernel
def _scan(
    stream: Stream,
    stack: Floats,
    start: int,
    log_var: Floats,
    limits: Floats,
    old: Law,
    new: Law,
    mirror: bool,
) -> float:
    """Redraw each variance in turn under the new law. Returns the log evidence ratio.

    Each needs the matrix at row `start` with every other coefficient eliminated. Halving the range
    shares that work: eliminate one half and visit the other, then the reverse. That is O(n^3) in
    all, as stable as a Cholesky factorisation, and needs no downdate.
    """
    n, work = len(log_var), np.empty((3, COUNT))
    candidates, precision = draw_candidates(stream, log_var, old, new), precisions(log_var)
    levels = np.empty((3, 32), np.int64)
    low, high, top = levels[0], levels[1], levels[2]
    level, ratio, low[0], high[0], top[0] = 0, 0.0, 0, n, start
    backwards = uniform(stream) < 0.5  # a random direction makes the scan reversible
    for turn in range(n):
        j = n - 1 - turn if backwards else turn
        if log_var[j] == -np.inf:
            continue
        while not low[level] <= j < high[level]:
            level -= 1
        while high[level] - low[level] > 1:
            middle = (low[level] + high[level]) // 2
            first, last = (low[level], middle) if j < middle else (middle, high[level])
            below = _isolate(stack, top[level], low[level], high[level], first, last, precision)
            level += 1
            low[level], high[level], top[level] = first, last, below
        q, b = max(stack[top[level] + 1, 1], 0.0), stack[top[level] + 1, 0]
        log_var[j], gain = pick(stream, candidates, j, q, b, limits[j], mirror, work)
        precision[j], ratio = math.exp(-log_var[j]), ratio + gain
    return ratio


@inlined
def precisions(log_var: Floats) -> Floats:
    """The reciprocals of the variances."""
    out = np.empty(len(log_var))
    for j in range(len(log_var)):
        out[j] = math.exp(-log_var[j])
    return out


@inlined
def stiff_limit(G: Floats, j: int) -> float:
    """The largest log variance of coefficient j that the normal equations can bear."""
    return math.log(STIFF / G[j + 1, j + 1])


@kernel
def redraw_scales(
    stream: Stream,
    G: Floats,
    log_var: Floats,
    first: int,
    last: int,
    law: Law,
    hyperpriors: Floats,
    jump: float,
    counts: Floats,
) -> float:
    """Update log_var[first:last], which is one end of it, and return the new log tau.

    `jump` is the typical step of log tau, and zero holds it.
    """
    n, own = len(log_var), log_var[first:last]
    stack, limits = aligned_empty(2 * n + 3 * len(own) + 64, n + 1), np.empty(len(own))
    for i in range(n + 1):
        _clear(stack, i, i)
        for at in range(0, i + 1, LANES):
            store(stack, i * stack.shape[1] + at, load(G, i * G.shape[1] + at))
    start = _isolate(stack, 0, 0, n, first, last, precisions(log_var))
    for j in range(first, last):
        limits[j - first] = min(upper_bound(law), stiff_limit(G, j))
    drag_first = uniform(stream) < 0.5  # a random order keeps the pair reversible
    for drag in (drag_first, not drag_first):
        if not drag:  # with no other scan between them, two mirrored ones would undo each other
            _scan(stream, stack, start, own, limits, law, law, jump > 0.0)
        elif jump > 0.0:
            step = 0.3 * normal(stream) + (0.95 if uniform(stream) < 0.5 else -0.95)  # seldom tiny
            new, moved = (law[0], law[1], law[2] + jump * step), own.copy()
            ratio = log_hyperprior(new, hyperpriors) - log_hyperprior(law, hyperpriors)
            counts[0] += 1.0
            if accept(stream, ratio + _scan(stream, stack, start, moved, limits, law, new, False)):
                law = new
                counts[1] += 1.0
                for j in range(len(own)):
                    own[j] = moved[j]
    return law[2]
