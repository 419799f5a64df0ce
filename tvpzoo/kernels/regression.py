"""The joint draw of (beta, s) given z, after redrawing each prior variance with them integrated out.

Given its coefficient a local scale can only creep, since each is of the size of the other. With
the coefficients integrated out it jumps to a fresh draw from its prior.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.gram import eliminate, gram, weighted_rows
from tvpzoo.kernels.law import Law, draw_from, is_fixed, upper_bound
from tvpzoo.kernels.least_squares import STIFF, absorb_row, draw_from_factor, prior_factor
from tvpzoo.kernels.paths import coefficients
from tvpzoo.kernels.random import normal, uniform
from tvpzoo.kernels.simd import LANES, aligned_zeros, load, store

_TRIES = 3


@inlined
def _redraw_variance(
    stream: Stream, log_v: float, law: Law, q: float, b: float, information: float
) -> float:
    """Independence Metropolis from the prior, for data precision q and score b.

    The evidence is exp(b^2 v / (1 + v q) / 2) / sqrt(1 + v q).
    """
    v = math.exp(log_v)
    for _ in range(_TRIES):
        candidate = draw_from(stream, law)
        new = math.exp(candidate)
        if candidate < upper_bound(law) and new * information <= STIFF:
            before, after = 1.0 + v * q, 1.0 + new * q
            odds = math.sqrt(before / after) * math.exp(0.5 * b * b * (new / after - v / before))
            if uniform(stream) < odds:
                log_v, v = candidate, new
    return log_v


@inlined
def _descend(stack: Floats, top: int, size: int, skip: int) -> None:
    """Copy the matrix at `top` to just below itself, with its first `skip` coefficients last."""
    width, below, kept = stack.shape[1], top + size + 1, size - skip
    for i in range(kept + 1):  # the score column, and the block that comes first
        source = top + (skip + i if i else 0)
        for b in range(0, i + 1, LANES):
            store(stack, (below + i) * width + b, load(stack, source * width + skip + b))
        stack[np.uint64(below + i), 0] = stack[np.uint64(source), 0]
    for i in range(1, skip + 1):
        old, new = np.uint64(top + i), np.uint64(below + kept + i)
        stack[new, 0] = stack[old, 0]
        for j in range(1, kept + 1):
            stack[new, np.uint64(j)] = stack[np.uint64(top + skip + j), np.uint64(i)]
        for j in range(1, i + 1):
            stack[new, np.uint64(kept + j)] = stack[old, np.uint64(j)]


@kernel
def redraw_variances(
    stream: Stream, G: Floats, log_var: Floats, n: int, p: int, beta_law: Law, theta_law: Law
) -> None:
    """Metropolis on each of the first n variances in turn, with all coefficients integrated out.

    Each needs G with every other coefficient eliminated. Halving the range shares that work:
    eliminate one half and visit the other, then the reverse. That is O(n^3) in all, as stable as a
    Cholesky factorisation, and needs no downdate.
    """
    stack, precision = aligned_zeros(2 * n + 64, n + 1), np.empty(n)
    low, high, top = np.zeros(32, np.int64), np.full(32, n), np.zeros(32, np.int64)
    for j in range(n):
        precision[j] = math.exp(-log_var[j])
    for i in range(n + 1):
        for at in range(0, i + 1, LANES):
            store(stack, i * stack.shape[1] + at, load(G, i * G.shape[1] + at))
    backwards = uniform(stream) < 0.5  # a random direction makes the scan reversible
    level = 0
    for turn in range(n):
        j = n - 1 - turn if backwards else turn
        while not low[level] <= j < high[level]:
            level -= 1
        while high[level] - low[level] > 1:
            start, size = low[level], high[level] - low[level]
            middle, below = start + size // 2, top[level] + size + 1
            first, last = (start, middle) if j < middle else (middle, start + size)
            _descend(stack, top[level], size, first - start)
            for i in range(size, last - first, -1):
                dropped = first + i - 1
                eliminate(stack, below, i, precision[dropped if j < middle else dropped - size])
            level += 1
            low[level], high[level], top[level] = first, last, below
        law = beta_law if j < p else theta_law
        if not is_fixed(law) and log_var[j] > -np.inf:
            q, b = max(stack[top[level] + 1, 1], 0.0), stack[top[level] + 1, 0]
            log_var[j] = _redraw_variance(stream, log_var[j], law, q, b, G[j + 1, j + 1])
            precision[j] = math.exp(-log_var[j])


@kernel
def _draw_by_elimination(stream: Stream, G: Floats, log_var: Floats, raw: Floats, n: int) -> None:
    for j in range(n - 1, -1, -1):
        eliminate(G, 0, j + 1, math.exp(-log_var[j]))
    value = np.empty(n)
    for j in range(n):
        score, root = G[j + 1, 0], math.exp(0.5 * log_var[j])
        for i in range(j):
            score -= G[j + 1, i + 1] * value[i]
        precision = 1.0 + root * root * max(G[j + 1, j + 1], 0.0)
        raw[j] = root * score / precision + normal(stream) / math.sqrt(precision)
        value[j] = root * raw[j]


@kernel
def _draw_by_rotation(stream: Stream, W: Floats, log_var: Floats, raw: Floats, n: int) -> None:
    R, row, root = prior_factor(n), np.empty(n + 1), coefficients(log_var, np.ones(n))
    for t in range(len(W)):
        for j in range(n):
            row[j] = W[t, j + 1] * root[j]
        row[n] = W[t, 0]
        absorb_row(R, row)
    draw_from_factor(stream, R, raw)


@kernel
def draw_coefficients(
    stream: Stream,
    X: Floats,
    y: Floats,
    w: Floats,
    dynamic: Ints,
    sd: Floats,
    u: Floats,
    log_var: Floats,
    raw: Floats,
    beta_law: Law,
    theta_law: Law,
    rigid: bool,
) -> None:
    """Update log_var and raw in place. Under a `rigid` prior s is not normal, and is held."""
    p, n = X.shape[1], len(raw)
    W = weighted_rows(X, y, w, dynamic, sd, u)
    if rigid:
        value = coefficients(log_var, raw)
        for t in range(len(W)):
            for j in range(p, n):
                W[t, 0] -= W[t, j + 1] * value[j]
        n = p
    G = gram(W)
    for j in range(n):
        # The scan never enters or leaves the stiff region, so skipping it there is exact.
        if math.exp(log_var[j]) * G[j + 1, j + 1] > STIFF:
            _draw_by_rotation(stream, W, log_var, raw, n)
            return
    if not (is_fixed(beta_law) and is_fixed(theta_law)):
        redraw_variances(stream, G, log_var, n, p, beta_law, theta_law)
    _draw_by_elimination(stream, G, log_var, raw, n)
