"""The joint draw of (beta, s) given z, after moves on their scales with them integrated out."""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, kernel
from tvpzoo.kernels.gram import eliminate_last, gram, weighted_rows
from tvpzoo.kernels.law import Law, is_fixed
from tvpzoo.kernels.least_squares import absorb_row, draw_from_factor, prior_factor
from tvpzoo.kernels.paths import coefficients
from tvpzoo.kernels.random import integer, normal
from tvpzoo.kernels.scan import precisions, redraw_scales, stiff_limit


@kernel
def _draw_by_elimination(stream: Stream, G: Floats, log_var: Floats, raw: Floats, n: int) -> None:
    eliminate_last(G, 0, n, precisions(log_var), 0, n)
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
    hyperpriors: Floats,
    jumps: Floats,
    counts: Floats,
) -> tuple[float, float]:
    """Update log_var and raw in place, and return both log taus. A `rigid` prior's s is held.

    `hyperpriors` and `jumps` have an entry for beta and one for theta, and so has `counts` unless
    both jumps are zero.
    """
    p, n = X.shape[1], len(raw)
    W = weighted_rows(X, y, w, dynamic, sd, u)
    if rigid:
        value = coefficients(log_var, raw)
        for t in range(len(W)):
            for j in range(p, n):
                W[t, 0] -= W[t, j + 1] * value[j]
        n = p
    G, log_tau = gram(W), np.array([beta_law[2], theta_law[2]])
    for j in range(n):
        # The scan never enters or leaves the stiff region, so skipping it there is exact.
        if log_var[j] > stiff_limit(G, j):
            _draw_by_rotation(stream, W, log_var, raw, n)
            return log_tau[0], log_tau[1]
    turn = integer(stream, 2)  # a random order keeps the step reversible
    for i in (turn, 1 - turn):
        first, last, law = (p, n, theta_law) if i else (0, p, beta_law)
        if first < last and not is_fixed(law):
            tally = counts[i] if jumps[i] > 0.0 else np.zeros(2)
            log_tau[i] = redraw_scales(
                stream, G, log_var[:n], first, last, law, hyperpriors[i], jumps[i], tally
            )
    _draw_by_elimination(stream, G, log_var, raw, n)
    return log_tau[0], log_tau[1]
