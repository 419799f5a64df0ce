"""The joint draw of (beta, s) given z, after redrawing each prior variance with them integrated out.

Given its coefficient a local scale can only creep, since each is of the size of the other. With
the coefficients integrated out it jumps to a fresh draw from its prior.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.gram import eliminate, gram, select, weighted_rows
from tvpzoo.kernels.law import Law, draw_from, is_fixed, upper_bound
from tvpzoo.kernels.least_squares import STIFF, absorb_row, draw_from_factor, prior_factor
from tvpzoo.kernels.paths import coefficients
from tvpzoo.kernels.random import accept, normal, uniform
from tvpzoo.kernels.simd import aligned_zeros


@inlined
def _log_evidence(v: float, q: float, b: float) -> float:
    """Of one coefficient with prior variance v, data precision q and score b."""
    return 0.5 * (b * b * v / (1.0 + v * q) - math.log(1.0 + v * q))


@kernel
def _redraw_variance(
    stream: Stream, log_v: float, law: Law, q: float, b: float, information: float
) -> float:
    current = _log_evidence(math.exp(log_v), q, b)
    for _ in range(2):
        candidate = draw_from(stream, law)
        v = math.exp(candidate)
        if candidate < upper_bound(law) and v * information <= STIFF:
            proposed = _log_evidence(v, q, b)
            if accept(stream, proposed - current):
                log_v, current = candidate, proposed
    return log_v


@kernel
def redraw_variances(
    stream: Stream, G: Floats, log_var: Floats, n: int, p: int, beta_law: Law, theta_law: Law
) -> None:
    """Metropolis on each of the first n variances in turn, with all coefficients integrated out.

    Each needs G with every other coefficient eliminated. Halving the range shares that work:
    eliminate one half and visit the other, then the reverse. That is O(n^3) in all, as stable as a
    Cholesky factorisation, and needs no downdate.
    """
    stack = aligned_zeros(4 * n + 64, n + 1)
    low, high, top = np.zeros(32, np.int64), np.full(32, n), np.zeros(32, np.int64)
    rows, precision = np.arange(n + 1), np.empty(n)
    for j in range(n):
        precision[j] = math.exp(-log_var[j])
    select(G, 0, rows, n + 1, stack, 0)
    backwards = uniform(stream) < 0.5  # a random direction makes the scan reversible
    level = 0
    for turn in range(n):
        j = n - 1 - turn if backwards else turn
        while not low[level] <= j < high[level]:
            level -= 1
        while high[level] - low[level] > 1:
            start, size = low[level], high[level] - low[level]
            middle = start + size // 2
            first, last = (start, middle) if j < middle else (middle, start + size)
            for i in range(size):  # the half that is kept goes first
                rows[i + 1] = 1 + (first - start + i) % size
            below = top[level] + size + 1
            select(stack, top[level], rows, size + 1, stack, below)
            for i in range(size, last - first, -1):
                eliminate(stack, below, i, precision[start + rows[i] - 1])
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
