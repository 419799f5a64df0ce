"""Spike and slab with beta and every path integrated out.

`state` is 0, 1 or 2 for a zero, fixed or dynamic coefficient, and `log_prior` (p, 3) is its prior.
Here log_var holds the slab's variance for excluded coefficients too.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, kernel
from tvpzoo.kernels.drift_moves import log_visibility
from tvpzoo.kernels.kalman import new_filter, sparse_log_likelihood, variances
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import accept, choose, integer, normal, uniform

MOVES = ("zero_fixed", "zero_dynamic", "fixed_dynamic", "swap")
_GUIDED = 0.7  # the share of births that do not come from the slab
_DRIFT_SHARE = 0.6  # the share of moves that concern the drift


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


@kernel
def _birth_or_death(
    stream: Stream, centre: float, spread: float, born: bool, raw: Floats, i: int
) -> float:
    """Give a path that is switched on or off a new s. Returns the log of prior over proposal.

    A birth draws raw from the slab or, more often, with its log square normal about `centre`. A
    wide slab alone almost never proposes a size that suits the data.
    """
    centre = min(centre, 20.0)
    if born:
        raw[i] = normal(stream)
        if uniform(stream) < _GUIDED:
            raw[i] = math.copysign(math.exp(0.5 * (centre + spread * normal(stream))), raw[i])
    x = 2.0 * math.log(abs(raw[i]) + 1e-300)
    odds = -0.5 * (((x - centre) / spread) ** 2 + x - raw[i] ** 2) - math.log(spread)
    log_proposal = np.logaddexp(math.log(1.0 - _GUIDED), math.log(_GUIDED) + odds)
    if born:
        return -log_proposal
    raw[i] = normal(stream)
    return log_proposal


@kernel
def _propose_states(
    stream: Stream, state: Ints, interest: Floats, swap_share: float
) -> tuple[Ints, int, float]:
    """A new state, the kind of move, and the log of the backward over the forward proposal.

    The first row of `interest` weighs the coefficients for moves between zero and fixed, and the
    second for moves into and out of dynamic.
    """
    new, drift = state.copy(), uniform(stream) < _DRIFT_SHARE and interest[1].sum() > 0.0
    weights = interest[int(drift)]
    if uniform(stream) >= swap_share:
        j = choose(stream, weights)
        if not drift:
            new[j] = 1 - state[j] if state[j] < 2 else 2
            return new, 0, 0.0
        new[j] = 2 if state[j] < 2 else integer(stream, 2)
        return new, state[j] + new[j] - 1, math.log(0.5 if new[j] == 2 else 2.0)
    # One coefficient leaves the upper state, and another enters it.
    upper = 1 + int(drift)
    inside, outside = weights * (state == upper), weights * (state < upper)
    leaving, entering = inside.sum(), outside.sum()
    if leaving == 0.0 or entering == 0.0:
        return new, 3, 0.0
    j, k = choose(stream, inside), choose(stream, outside)
    new[j], new[k] = integer(stream, upper), upper
    change = weights[k] - weights[j]
    return new, 3, math.log(leaving * entering / ((leaving + change) * (entering - change)))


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
    guide: Floats,
    moves: int,
    swap_share: float,
    counts: Floats,
) -> Floats:
    """Change one state or exchange two, many times; then draw beta and u, and return u.

    The rows of `guide` are `interest`, and then the mean and sd of a newborn log theta, measured
    from where the data begin to notice the path.
    """
    p, f, packed = len(state), new_filter(X, w, dynamic, sd), new_filter(X, w, dynamic, sd)
    slot, held = np.full(p, -1), np.arange(p)
    for k in range(len(dynamic)):
        slot[dynamic[k]] = p + k
    v, theta = variances(masked(log_var, state, dynamic), raw, dynamic)
    current = sparse_log_likelihood(f, packed, held, y, v, theta)
    for _ in range(moves):
        new, kind, ratio = _propose_states(stream, state, guide, swap_share)
        new_raw, new_v, new_theta, changed = raw.copy(), v.copy(), theta.copy(), False
        for j in range(p):
            if new[j] == state[j]:
                continue
            i, changed = slot[j], True
            ratio += log_prior[j, new[j]] - log_prior[j, state[j]]
            new_v[j], new_theta[j] = math.exp(log_var[j]) if new[j] else 0.0, 0.0
            if max(new[j], state[j]) == 2 and i >= 0:
                centre = guide[2, j] - log_visibility(f, j) - log_var[i]
                ratio += _birth_or_death(stream, centre, guide[3, j], new[j] == 2, new_raw, i)
                new_theta[j] = math.exp(log_var[i]) * new_raw[i] ** 2 if new[j] == 2 else 0.0
        if not (changed and ratio > -np.inf):
            continue
        proposed = sparse_log_likelihood(f, packed, held, y, new_v, new_theta)
        counts[kind, 0] += 1.0
        if accept(stream, ratio + proposed - current):
            current, v, theta = proposed, new_v, new_theta
            counts[kind, 1] += 1.0
            for j in range(p):
                state[j] = new[j]
            for i in range(len(raw)):
                raw[i] = new_raw[i]
    return draw_paths(stream, f, X, y, dynamic, sd, masked(log_var, state, dynamic), raw, False)
