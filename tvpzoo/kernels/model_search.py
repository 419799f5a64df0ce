"""The paper's samplers for spike and slab: the indicators given z, with (beta, s) integrated out.

See "The paper's indicator samplers" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.gram import eliminate, select
from tvpzoo.kernels.indicators import DYNAMIC, Classes, kind_of_change, masked
from tvpzoo.kernels.random import accept, integer, uniform
from tvpzoo.kernels.records import Tally, count
from tvpzoo.kernels.simd import aligned_zeros

# The fractional slab needs independent columns. Each dependent one costs this much, which no
# chain pays, and which leads a chain that starts in such a model out of it.
_SINGULAR = 1e12


class FullRegression(NamedTuple):
    """The regression given z, with every coefficient in it."""

    G: Floats  # the Gram matrix of `kernels.gram`
    log_var: Floats  # (p + m,), of a normal slab
    fraction: float  # b for the fractional slab, and zero for a normal one


@kernel
def log_marginal(G: Floats, log_var: Floats, fraction: float, scratch: Floats) -> float:
    """log p(y | z, indicators), less terms common to all models; -inf in log_var excludes."""
    rows = np.zeros(len(log_var) + 1, np.int64)
    n = 1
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
def enumerate_models(stream: Stream, space: FullRegression, classes: Classes) -> None:
    """Draw p(state | y, z) in place, as the largest of all 3^p log posteriors plus Gumbel noise."""
    G, log_var, fraction = space
    state, log_prior, members = classes
    p = len(state)
    scratch = aligned_zeros(len(G), len(G))
    model = state.copy()
    best = -np.inf
    for number in range(3**p):
        value, digits = 0.0, number
        for j in range(p):
            model[j] = digits % 3
            digits = digits // 3
            value += log_prior[j, model[j]]
        if value == -np.inf:
            continue
        value += log_marginal(G, masked(log_var, model, members), fraction, scratch)
        value -= math.log(-math.log(uniform(stream)))
        if value > best:
            best = value
            for j in range(p):
                state[j] = model[j]


@inlined
def _other_state(stream: Stream, state: int, can_drift: bool) -> int:
    """Draw one of the states that a coefficient is not in."""
    return (state + 1 + integer(stream, 2)) % 3 if can_drift else 1 - state


@kernel
def single_moves(stream: Stream, space: FullRegression, classes: Classes, tally: Tally) -> None:
    """Leave p(state | y, z) invariant: propose another class for each, in random order."""
    G, log_var, fraction = space
    state, log_prior, members = classes
    p = len(state)
    scratch = aligned_zeros(len(G), len(G))
    current = log_marginal(G, masked(log_var, state, members), fraction, scratch)
    order = np.arange(p)
    for turn in range(p):
        pick = turn + integer(stream, p - turn)
        j = order[pick]
        order[pick] = order[turn]
        old = state[j]
        state[j] = _other_state(stream, old, old == DYNAMIC or log_prior[j, DYNAMIC] > -np.inf)
        proposed = log_marginal(G, masked(log_var, state, members), fraction, scratch)
        log_prior_ratio = log_prior[j, state[j]] - log_prior[j, old]
        taken = accept(stream, proposed - current + log_prior_ratio)
        count(tally, kind_of_change(old, state[j]), taken)
        if taken:
            current = proposed
        else:
            state[j] = old
