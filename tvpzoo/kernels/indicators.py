"""Spike and slab with beta and every path integrated out.

Each group of coefficients has one class. A season is a group, and any other coefficient is one by
itself. Here the stored log variance is the slab's, for excluded coefficients too.
See "Births and deaths" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.kalman import sparse_log_likelihood, variances
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import accept, choose, integer, normal, uniform
from tvpzoo.kernels.records import Problem, Stored, Tally, count
from tvpzoo.kernels.workspace import new_filter, visibilities

ZERO, FIXED, DYNAMIC = 0, 1, 2
MOVES = ("zero_fixed", "zero_dynamic", "fixed_dynamic", "swap")  # the kinds in the tally
_SWAP = 3
_GUIDED = 0.7  # the share of births that do not come from the slab
_DRIFT_SHARE = 0.6  # the share of moves that concern the drift


class Members(NamedTuple):
    """The group of each entry of beta, (p,), and of s, (m,)."""

    beta: Ints
    root: Ints


class Classes(NamedTuple):
    """Each group's class, and the log prior of every class that it could have."""

    state: Ints  # (groups,)
    log_prior: Floats  # (groups, 3)
    members: Members


class Guide(NamedTuple):
    """What to propose. The arrays are by group, and are learned in tuning."""

    moves: int
    swap_share: float
    level_interest: Floats  # weights for the moves between zero and fixed
    drift_interest: Floats  # and for those into and out of dynamic
    birth_mean: Floats  # of a newborn log(theta visibility)
    birth_sd: Floats


@inlined
def kind_of_change(old: int, new: int) -> int:
    """Return the place in MOVES of a change from one class to another."""
    return old + new - 1


@kernel
def masked(log_var: Floats, state: Ints, members: Members) -> Floats:
    """log_var with -inf for what the state excludes."""
    out = log_var.copy()
    p = len(members.beta)
    for j in range(p):
        if state[members.beta[j]] == ZERO:
            out[j] = -np.inf
    for k in range(len(members.root)):
        if state[members.root[k]] != DYNAMIC:
            out[p + k] = -np.inf
    return out


@kernel
def log_birth_density(raw: float, centre: float, spread: float) -> float:
    """Return the log proposal density of a newborn raw, over its N(0, 1) prior.

    A birth draws raw from that prior or, more often, with x = log raw^2 normal about `centre` and
    either sign. A wide slab alone almost never proposes a size that suits the data.
    """
    x = 2.0 * math.log(abs(raw) + 1e-300)
    log_jacobian = -0.5 * x
    guided = -0.5 * ((x - centre) / spread) ** 2 - math.log(spread) + log_jacobian + 0.5 * raw**2
    return np.logaddexp(math.log(1.0 - _GUIDED), math.log(_GUIDED) + guided)


@inlined
def birth(stream: Stream, raw: Floats, i: int, centre: float, spread: float) -> float:
    """Give a path that is switched on its s. Returns this part of the log acceptance ratio."""
    raw[i] = normal(stream)
    if uniform(stream) < _GUIDED:
        raw[i] = math.copysign(math.exp(0.5 * (centre + spread * normal(stream))), raw[i])
    return -log_birth_density(raw[i], centre, spread)


@inlined
def death(stream: Stream, raw: Floats, i: int, centre: float, spread: float) -> float:
    """Undo a `birth`. The s of a path that is switched off follows its prior."""
    log_ratio = log_birth_density(raw[i], centre, spread)
    raw[i] = normal(stream)
    return log_ratio


@inlined
def propose_change(stream: Stream, new: Ints, weights: Floats, of_drift: bool) -> tuple[int, float]:
    """Change one class in place. Returns the kind, and the log of backward over forward proposal."""
    j = choose(stream, weights)
    old = new[j]
    if not of_drift:
        if old != DYNAMIC:
            new[j] = FIXED if old == ZERO else ZERO
        return kind_of_change(ZERO, FIXED), 0.0
    if old == DYNAMIC:  # a death has two ways to go, and a birth one
        new[j] = integer(stream, DYNAMIC)
        return kind_of_change(old, new[j]), math.log(2.0)
    new[j] = DYNAMIC
    return kind_of_change(old, DYNAMIC), -math.log(2.0)


@inlined
def propose_exchange(stream: Stream, new: Ints, weights: Floats, upper: int) -> float:
    """One coefficient leaves the class `upper` for a lower one, and another enters it from below."""
    inside = weights * (new == upper)
    outside = weights * (new < upper)
    leaving = inside.sum()
    entering = outside.sum()
    if leaving == 0.0 or entering == 0.0:
        return 0.0
    j = choose(stream, inside)
    k = choose(stream, outside)
    new[j] = integer(stream, upper)
    new[k] = upper
    change = weights[k] - weights[j]
    return math.log(leaving * entering / ((leaving + change) * (entering - change)))


@kernel
def propose_classes(stream: Stream, new: Ints, guide: Guide) -> tuple[int, float]:
    """A change or an exchange, of levels or of drift."""
    of_drift = uniform(stream) < _DRIFT_SHARE and float(guide.drift_interest.sum()) > 0.0
    weights = guide.drift_interest if of_drift else guide.level_interest
    if uniform(stream) >= guide.swap_share:
        return propose_change(stream, new, weights, of_drift)
    return _SWAP, propose_exchange(stream, new, weights, DYNAMIC if of_drift else FIXED)


@kernel
def draw_indicators(
    stream: Stream, problem: Problem, stored: Stored, classes: Classes, guide: Guide, tally: Tally
) -> Floats:
    """Leave p(state, s | y, variances) invariant, in place. Then draw beta, and u as the result."""
    y = problem.y
    log_var, raw = stored
    state, log_prior, members = classes
    p = len(members.beta)
    f = new_filter(problem)
    packed = new_filter(problem)
    held = np.arange(p)
    visibility = visibilities(f, problem.walks)
    root_of = np.full(len(state), -1)  # each group's entry of s
    for k in range(len(members.root)):
        root_of[members.root[k]] = k
    v, theta = variances(Stored(masked(log_var, state, members), raw), problem.walks)
    current = sparse_log_likelihood(f, packed, held, y, v, theta)
    for _ in range(guide.moves):
        new = state.copy()
        new_raw = raw.copy()
        kind, log_ratio = propose_classes(stream, new, guide)
        changed = False
        for j in range(len(state)):
            if new[j] == state[j]:
                continue
            changed = True
            log_ratio += log_prior[j, new[j]] - log_prior[j, state[j]]
            if root_of[j] >= 0 and max(new[j], state[j]) == DYNAMIC:
                i = p + root_of[j]
                log_size = guide.birth_mean[j] - math.log(visibility[root_of[j]])
                centre = min(log_size - log_var[i], 20.0)
                if new[j] == DYNAMIC:
                    log_ratio += birth(stream, new_raw, i, centre, guide.birth_sd[j])
                else:
                    log_ratio += death(stream, new_raw, i, centre, guide.birth_sd[j])
        if not (changed and log_ratio > -np.inf):
            continue
        v, theta = variances(Stored(masked(log_var, new, members), new_raw), problem.walks)
        proposed = sparse_log_likelihood(f, packed, held, y, v, theta)
        taken = accept(stream, log_ratio + proposed - current)
        count(tally, kind, taken)
        if taken:
            current = proposed
            for j in range(len(state)):
                state[j] = new[j]
            for i in range(len(raw)):
                raw[i] = new_raw[i]
    return draw_paths(stream, f, problem, Stored(masked(log_var, state, members), raw), False)
