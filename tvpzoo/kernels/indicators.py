"""Spike and slab with beta and every path integrated out.

`state` is 0, 1 or 2 for a zero, fixed or dynamic coefficient, and `log_prior` (p, 3) is its prior.
Here log_var holds the slab's variance for excluded coefficients too.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.drift_moves import log_visibility
from tvpzoo.kernels.kalman import Filter, log_likelihood, new_filter, variances
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import accept, integer, normal, uniform

MOVES = ("zero_fixed", "zero_dynamic", "fixed_dynamic", "swap")
_CENTRE, _SPREAD = 3.0, 2.5  # of a newborn log theta, above where the data begin to notice it


@kernel
def masked(log_var: Floats, state: Ints, dynamic: Ints) -> Floats:
    """log_var with -inf for what the state excludes."""
    out = log_var.copy()
    for j in range(len(state)):
        if state[j] == 0:
            out[j] = -np.inf
    for k in range(len(dynamic)):
        if state[dynamic[k]] < 2:
            out[len(state) + k] = -np.inf
    return out


@inlined
def other_state(stream: Stream, state: int, can_drift: bool) -> int:
    """One of the states that a coefficient is not in, at random."""
    return (state + 1 + integer(stream, 2)) % 3 if can_drift else 1 - state


@kernel
def _birth_or_death(
    stream: Stream, f: Filter, j: int, i: int, born: bool, log_var: Floats, raw: Floats
) -> float:
    """Give a path that is switched on or off a new s. Returns the log of prior over proposal.

    A birth draws s from the slab or, as often, at a size that the data could notice. A wide slab
    alone almost never proposes such a size.
    """
    centre = min(_CENTRE - log_visibility(f, j) - log_var[i], 20.0)
    if born:
        raw[i] = normal(stream)
        if uniform(stream) < 0.5:
            raw[i] = math.copysign(math.exp(0.5 * (centre + _SPREAD * normal(stream))), raw[i])
    x = 2.0 * math.log(abs(raw[i]) + 1e-300)
    odds = -0.5 * (((x - centre) / _SPREAD) ** 2 + x - raw[i] ** 2) - math.log(_SPREAD)
    log_proposal = np.logaddexp(0.0, odds) - math.log(2.0)
    if born:
        return -log_proposal
    raw[i] = normal(stream)
    return log_proposal


@kernel
def draw_indicators(
    stream: Stream,
    X: Floats,
    y: Floats,
    w: Floats,
    dynamic: Ints,
    sd: Floats,
    log_var: Floats,
    raw: Floats,
    state: Ints,
    log_prior: Floats,
    swap_share: float,
    counts: Floats,
) -> Floats:
    """Change one state or exchange two, p + 2 times; then draw beta and u, and return u."""
    p, f = len(state), new_filter(X, w, dynamic, sd)
    slot = np.full(p, -1)
    for k in range(len(dynamic)):
        slot[dynamic[k]] = p + k
    v, theta = variances(masked(log_var, state, dynamic), raw, dynamic)
    current = log_likelihood(f, y, v, theta)
    for _ in range(p + 2):
        new, new_raw, j = state.copy(), raw.copy(), integer(stream, p)
        if p > 1 and uniform(stream) < swap_share:
            k, kind = (j + 1 + integer(stream, p - 1)) % p, 3
            new[j], new[k] = state[k], state[j]
        else:
            new[j] = other_state(stream, state[j], slot[j] >= 0)
            kind = state[j] + new[j] - 1
        ratio = 0.0
        for k in range(p):
            if new[k] != state[k]:
                ratio += log_prior[k, new[k]] - log_prior[k, state[k]]
                if max(new[k], state[k]) == 2 and slot[k] >= 0:
                    ratio += _birth_or_death(stream, f, k, slot[k], new[k] == 2, log_var, new_raw)
        if new[j] == state[j] or ratio == -np.inf:
            continue
        v, theta = variances(masked(log_var, new, dynamic), new_raw, dynamic)
        proposed = log_likelihood(f, y, v, theta)
        counts[kind, 0] += 1.0
        if accept(stream, ratio + proposed - current):
            current = proposed
            counts[kind, 1] += 1.0
            for k in range(p):
                state[k] = new[k]
            for i in range(len(raw)):
                raw[i] = new_raw[i]
    return draw_paths(stream, f, X, y, dynamic, sd, masked(log_var, state, dynamic), raw)
