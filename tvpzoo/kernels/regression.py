"""The joint draw of (beta, s) given z, after moves on their scales with them integrated out.

See "Coefficients and their scales" in docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, kernel
from tvpzoo.kernels.gram import eliminate_last, gram, weighted_rows
from tvpzoo.kernels.law import is_fixed
from tvpzoo.kernels.least_squares import draw_from_factor, factor_of
from tvpzoo.kernels.paths import coefficients
from tvpzoo.kernels.random import integer, normal
from tvpzoo.kernels.records import Problem, Stored
from tvpzoo.kernels.scan import ScaleMoves, precisions, redraw_scales, stiff_limit


@kernel
def draw_by_elimination(stream: Stream, G: Floats, stored: Stored, n: int) -> None:
    """The first n coefficients from the normal equations, each given those before it."""
    log_var, raw = stored
    eliminate_last(G, 0, n, precisions(log_var), 0, n)
    value = np.empty(n)
    for j in range(n):
        score = G[j + 1, 0]
        root = math.exp(0.5 * log_var[j])
        for i in range(j):
            score -= G[j + 1, i + 1] * value[i]
        precision = 1.0 + root * root * max(G[j + 1, j + 1], 0.0)
        raw[j] = root * score / precision + normal(stream) / math.sqrt(precision)
        value[j] = root * raw[j]


@kernel
def _draw_by_factor(stream: Stream, W: Floats, stored: Stored, n: int) -> None:
    """Draw the coefficients from an orthogonal factor, which keeps its digits under any prior."""
    rows = np.empty((len(W), n + 1))
    root = coefficients(Stored(stored.log_var, np.ones(n)))
    for t in range(len(W)):
        for j in range(n):
            rows[t, j] = W[t, j + 1] * root[j]
        rows[t, n] = W[t, 0]
    draw_from_factor(stream, factor_of(rows), stored.raw)


@kernel
def regression_given_z(
    problem: Problem, u: Floats, stored: Stored, rigid: bool
) -> tuple[Floats, Floats, int, bool]:
    """The weighted rows, their Gram matrix, how many coefficients are free, and whether it is stiff.

    A `rigid` prior's s is not normal given anything, so it is held.
    """
    p = problem.X.shape[1]
    n = len(stored.raw)
    W = weighted_rows(problem, u)
    if rigid:
        value = coefficients(stored)
        for t in range(len(W)):
            for j in range(p, n):
                W[t, 0] -= W[t, j + 1] * value[j]
        n = p
    G = gram(W)
    stiff = False
    for j in range(n):
        stiff |= stored.log_var[j] > stiff_limit(G, j)
    return W, G, n, stiff


@kernel
def draw_coefficients(
    stream: Stream,
    problem: Problem,
    u: Floats,
    stored: Stored,
    beta: ScaleMoves,
    theta: ScaleMoves,
    rigid: bool,
) -> tuple[float, float, bool]:
    """Leave p(beta, s, their scales | y, z) invariant, in place.

    Returns the two new log taus, and whether the scales were moved at all.
    """
    p = problem.X.shape[1]
    W, G, n, stiff = regression_given_z(problem, u, stored, rigid)
    log_var = stored.log_var[:n]
    beta_log_tau = beta.law.log_tau
    theta_log_tau = theta.law.log_tau
    if stiff:  # the scan never enters or leaves this region, so skipping it here is exact
        _draw_by_factor(stream, W, stored, n)
        return beta_log_tau, theta_log_tau, False
    theta_first = integer(stream, 2) == 1  # a random order keeps the step reversible
    for of_theta in (theta_first, not theta_first):
        first, last, moves = (p, n, theta) if of_theta else (0, p, beta)
        if first < last and not is_fixed(moves.law):
            log_tau = redraw_scales(stream, G, log_var, first, last, moves)
            if of_theta:
                theta_log_tau = log_tau
            else:
                beta_log_tau = log_tau
    draw_by_elimination(stream, G, stored, n)
    return beta_log_tau, theta_log_tau, True
