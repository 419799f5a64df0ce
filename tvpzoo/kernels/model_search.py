"""The paper's samplers for spike and slab: the indicators given z, with (beta, s) integrated out.

`fraction` is b for the fractional slab, and zero for a normal slab with variances exp(log_var).
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.gram import eliminate, select
from tvpzoo.kernels.indicators import masked
from tvpzoo.kernels.random import accept, integer, uniform
from tvpzoo.kernels.simd import aligned_zeros

# The fractional slab needs independent columns. Each dependent one costs this much, which no
# chain pays, and which leads a chain that starts in such a model out of it.
_SINGULAR = 1e12


@kernel
def log_marginal(G: Floats, log_var: Floats, fraction: float, scratch: Floats) -> float:
    """log p(y | z, indicators), less terms common to all models; -inf in log_var excludes."""
    rows, n = np.zeros(len(log_var) + 1, np.int64), 1
    for j in range(len(log_var)):
        if log_var[j] > -np.inf:
            rows[n] = j + 1
            n += 1
    select(G, 0, rows, n, scratch, 0)
    value = 0.0
    for k in range(n - 1, 0, -1):
        if fraction == 0.0:
            v = math.exp(log_var[rows[k] - 1])
            value -= 0.5 * math.log1p(v * max(scratch[k, k], 0.0))
            eliminate(scratch, 0, k, 1.0 / v)
        elif scratch[k, k] > 1e-11 * G[rows[k], rows[k]]:
            value += 0.5 * math.log(fraction)
            eliminate(scratch, 0, k, 0.0)
        else:
            value -= _SINGULAR
    return value - 0.5 * (1.0 - fraction) * scratch[0, 0]


@kernel
def enumerate_models(
    stream: Stream,
    G: Floats,
    dynamic: Ints,
    log_var: Floats,
    state: Ints,
    log_prior: Floats,
    fraction: float,
) -> None:
    """Draw the state from all 3^p models, as the largest log posterior plus Gumbel noise."""
    p, scratch = len(state), aligned_zeros(len(G), len(G))
    model, best = state.copy(), -np.inf
    for number in range(3**p):
        value, digits = 0.0, number
        for j in range(p):
            model[j], digits = digits % 3, digits // 3
            value += log_prior[j, model[j]]
        if value == -np.inf:
            continue
        value += log_marginal(G, masked(log_var, model, dynamic), fraction, scratch)
        value -= math.log(-math.log(uniform(stream)))
        if value > best:
            best = value
            for j in range(p):
                state[j] = model[j]


@inlined
def _other_state(stream: Stream, state: int, can_drift: bool) -> int:
    """One of the states that a coefficient is not in, at random."""
    return (state + 1 + integer(stream, 2)) % 3 if can_drift else 1 - state


@kernel
def single_moves(
    stream: Stream,
    G: Floats,
    dynamic: Ints,
    log_var: Floats,
    state: Ints,
    log_prior: Floats,
    fraction: float,
    counts: Floats,
) -> None:
    """Visit the coefficients in random order, and propose another state for each."""
    p, scratch = len(state), aligned_zeros(len(G), len(G))
    current = log_marginal(G, masked(log_var, state, dynamic), fraction, scratch)
    order = np.arange(p)
    for turn in range(p):
        pick = turn + integer(stream, p - turn)
        j, order[pick] = order[pick], order[turn]
        old = state[j]
        state[j] = _other_state(stream, old, old == 2 or log_prior[j, 2] > -np.inf)
        proposed = log_marginal(G, masked(log_var, state, dynamic), fraction, scratch)
        kind = old + state[j] - 1
        counts[kind, 0] += 1.0
        if accept(stream, proposed - current + log_prior[j, state[j]] - log_prior[j, old]):
            current = proposed
            counts[kind, 1] += 1.0
        else:
            state[j] = old
