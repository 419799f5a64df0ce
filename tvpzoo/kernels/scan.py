"""The local and global scales of one vector given z, with all coefficients integrated out.

Given its coefficient a local scale can only creep, since each is of the size of the other, and
given the local scales so can tau. One scan redraws each local scale. A second hands a proposal for
tau to one local scale at a time, which is integrated out for the change and then redrawn. The
product of the evidence ratios is the Metropolis ratio, as in annealed importance sampling. With
orthogonal regressors it is that of the posterior with every local scale integrated out.
See "Coefficients and their scales" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.candidates import Candidates, Evidence, draw_candidates, new_scratch, pick
from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.gram import eliminate_last
from tvpzoo.kernels.hyperpriors import TauPrior, log_tau_prior
from tvpzoo.kernels.law import Law, upper_bound
from tvpzoo.kernels.least_squares import STIFF
from tvpzoo.kernels.random import accept, normal, uniform
from tvpzoo.kernels.simd import LANES, aligned_empty, load, splat, store


class ScaleMoves(NamedTuple):
    """One vector's law, and the prior and the typical step of its log tau. A zero step holds tau.

    The coefficients in `given` have a prior of their own, and keep their variances.
    """

    law: Law
    tau_prior: TauPrior
    jump: float
    given: Ints = np.empty(0, np.int64)


class GramBlock(NamedTuple):
    """One vector's regression: the Gram matrix at row `top` of `stack`, with room below to work in.

    `limits` is the largest log variance that each coefficient may take, or -inf if it is held.
    """

    stack: Floats
    top: int
    limits: Floats


@inlined
def _clear(stack: Floats, row: int, diagonal: int) -> None:
    """Zero the lanes past a row's diagonal that whole vectors reach. Stray bits can be slow."""
    at = row * stack.shape[1] + diagonal // LANES * LANES
    store(stack, at, splat(0.0))
    store(stack, at + LANES, splat(0.0))


@inlined
def _descend(stack: Floats, top: int, size: int, skip: int) -> None:
    """Copy the matrix at `top` to just below itself, with its first `skip` coefficients last."""
    width = stack.shape[1]
    below = top + size + 1
    kept = size - skip
    for i in range(kept + 1):  # the score column, and the block that comes first
        source = top + (skip + i if i else 0)
        _clear(stack, below + i, i)
        for b in range(0, i + 1, LANES):
            store(stack, (below + i) * width + b, load(stack, source * width + skip + b))
        stack[np.uint64(below + i), 0] = stack[np.uint64(source), 0]
    for i in range(1, skip + 1):
        old = np.uint64(top + i)
        new = np.uint64(below + kept + i)
        _clear(stack, below + kept + i, kept + i)
        stack[new, 0] = stack[old, 0]
        for j in range(1, kept + 1):
            stack[new, np.uint64(j)] = stack[np.uint64(top + skip + j), np.uint64(i)]
        for j in range(1, i + 1):
            stack[new, np.uint64(kept + j)] = stack[old, np.uint64(j)]


@inlined
def _isolate(
    stack: Floats, top: int, held: tuple[int, int], kept: tuple[int, int], precision: Floats
) -> int:
    """Eliminate from the matrix of the range `held` all but the range `kept`, at one end of it.

    Returns the row where the result starts.
    """
    low, high = held
    first, last = kept
    size = high - low
    _descend(stack, top, size, first - low)
    start, stop = (last, high) if first == low else (low, first)
    eliminate_last(stack, top + size + 1, size, precision, start, stop)
    return top + size + 1


@inlined
def first_level(block: GramBlock, n: int) -> Ints:
    """Return the table of a halving. A row has a range's two ends, and its matrix's row in the stack."""
    levels = np.zeros((32, 3), np.int64)
    levels[0, 1] = n
    levels[0, 2] = block.top
    return levels


@inlined
def single_out(block: GramBlock, precision: Floats, levels: Ints, level: int, j: int) -> int:
    """Go back to a range that holds coefficient j, halve it until j is alone, and return that level."""
    while not levels[level, 0] <= j < levels[level, 1]:
        level -= 1
    while levels[level, 1] - levels[level, 0] > 1:
        low, high, top = levels[level, 0], levels[level, 1], levels[level, 2]
        middle = (low + high) // 2
        half = (low, middle) if j < middle else (middle, high)
        level += 1
        levels[level, 0], levels[level, 1] = half
        levels[level, 2] = _isolate(block.stack, top, (low, high), half, precision)
    return level


@kernel
def scan(
    stream: Stream,
    block: GramBlock,
    log_var: Floats,
    candidates: Candidates,
    mirror: bool | np.bool_,
) -> float:
    """Redraw each variance in turn under the new law, in place. Returns the log evidence ratio.

    Each needs the block with every other coefficient eliminated. Halving the range shares that
    work: eliminate one half and visit the other, then the reverse. That is O(n^3) in all, as stable
    as a Cholesky factorisation, and needs no downdate.
    """
    n = len(log_var)
    stack = block.stack
    scratch = new_scratch()
    precision = precisions(log_var)
    levels = first_level(block, n)
    level = 0
    log_ratio = 0.0
    backwards = uniform(stream) < 0.5  # a random direction makes the scan reversible
    for turn in range(n):
        j = n - 1 - turn if backwards else turn
        if log_var[j] == -np.inf or block.limits[j] == -np.inf:
            continue
        level = single_out(block, precision, levels, level, j)
        row = levels[level, 2] + 1  # of a 2 by 2 matrix for y and coefficient j
        data = Evidence(max(stack[row, 1], 0.0), stack[row, 0], block.limits[j])
        log_var[j], gain = pick(stream, candidates, j, data, bool(mirror), scratch)
        precision[j] = math.exp(-log_var[j])
        log_ratio += gain
    return log_ratio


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


@inlined
def drag_tau(stream: Stream, block: GramBlock, log_var: Floats, law: Law, moves: ScaleMoves) -> Law:
    """Propose another tau, and drag the local scales along. Returns the law that then holds."""
    step = 0.3 * normal(stream) + (0.95 if uniform(stream) < 0.5 else -0.95)  # seldom tiny
    new = Law(law.a, law.c, law.log_tau + moves.jump * step)
    moved = log_var.copy()
    log_ratio = log_tau_prior(new, moves.tau_prior) - log_tau_prior(law, moves.tau_prior)
    log_ratio += scan(
        stream, block, moved, draw_candidates(stream, moved, law, new), np.bool_(False)
    )
    if not accept(stream, log_ratio):
        return law
    for j in range(len(log_var)):
        log_var[j] = moved[j]
    return new


@kernel
def own_block(
    G: Floats, log_var: Floats, first: int, last: int, bound: float, given: Ints
) -> GramBlock:
    """The regression on coefficients first to last, with the others integrated out.

    `bound` is the largest log variance that their prior allows, and those in `given` are held.
    """
    n = len(log_var)
    stack = aligned_empty(2 * n + 3 * (last - first) + 64, n + 1)
    limits = np.empty(last - first)
    for i in range(n + 1):
        _clear(stack, i, i)
        for at in range(0, i + 1, LANES):
            store(stack, i * stack.shape[1] + at, load(G, i * G.shape[1] + at))
    start = min(first, 0)  # for a literal 0, numba would compile the helpers a second time
    top = _isolate(stack, start, (start, n), (first, last), precisions(log_var))
    for j in range(first, last):
        limits[j - first] = min(bound, stiff_limit(G, j))
    for j in given:
        limits[j] = -np.inf
    return GramBlock(stack, top, limits)


@kernel
def redraw_scales(
    stream: Stream, G: Floats, log_var: Floats, first: int, last: int, moves: ScaleMoves
) -> float:
    """Leave p(log_var[first:last], log tau | y, z) invariant, in place. Returns the new log tau.

    G is the Gram matrix of y and all len(log_var) coefficients. The range is one end of them.
    """
    law = moves.law
    own = log_var[first:last]
    block = own_block(G, log_var, first, last, upper_bound(law), moves.given)
    learns_tau = moves.jump > 0.0
    drag_first = uniform(stream) < 0.5  # a random order keeps the pair reversible
    for drag in (drag_first, not drag_first):
        if not drag:  # with no other scan between them, two mirrored ones would undo each other
            scan(stream, block, own, draw_candidates(stream, own, law, law), learns_tau)
        elif learns_tau:
            law = drag_tau(stream, block, own, law, moves)
    return law.log_tau
