"""Metropolis moves on theta with beta and every path integrated out.

Given its path, theta_j hardly moves, and a path that explains some drift keeps its rivals from
taking it over. Against the Kalman likelihood neither holds. See "Moves on theta" in
docs/samplers.md. Entry k of s is entry p + k of the stored form.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.kalman import log_likelihood, variances
from tvpzoo.kernels.law import Law
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import accept, choose, integer, normal, uniform
from tvpzoo.kernels.records import Problem, Stored, Tally, count
from tvpzoo.kernels.rescale import rescale
from tvpzoo.kernels.workspace import Filter, new_filter, twin, visibilities

RESCALE, SWAP = 0, 1  # the kinds of move in the tally


class DriftMoves(NamedTuple):
    """How many moves to try, and what share of them are swaps. `rigid` is as for `rescale`."""

    moves: int
    swap_share: float
    rigid: bool


@kernel
def attention(stored: Stored, visibility: Floats) -> Floats:
    """The probability of picking each entry of s, (m,): mostly those that the data notice."""
    log_var, raw = stored
    p = len(raw) - len(visibility)
    out = np.empty(len(visibility))
    whole = 0.0
    for k in range(len(out)):
        theta = math.exp(log_var[p + k]) * raw[p + k] ** 2
        out[k] = 1.02 - 1.0 / (1.0 + theta * visibility[k])
        whole += out[k]
    for k in range(len(out)):
        out[k] /= whole
    return out


@inlined
def propose_rescale(stream: Stream, stored: Stored, i: int, law: Law, rigid: bool) -> float:
    """A random walk on log theta, with short and long steps. Returns `rescale`'s ratio."""
    by = normal(stream) * (1.2 if uniform(stream) < 0.6 else 5.0)
    return rescale(stored, i, by, law, rigid)


@inlined
def propose_swap(stored: Stored, i: int, m: int, lead: float, law: Law, rigid: bool) -> float:
    """Entries i and m exchange theta times visibility. `lead` is m's log visibility less i's."""
    log_var, raw = stored
    by = log_var[m] - log_var[i] + 2.0 * math.log(abs(raw[m] / raw[i])) + lead
    return rescale(stored, i, by, law, rigid) + rescale(stored, m, -by, law, rigid)


@kernel
def move_drift(
    stream: Stream,
    f: Filter,
    problem: Problem,
    stored: Stored,
    law: Law,
    plan: DriftMoves,
    tally: Tally,
) -> Filter:
    """Leave p(s | y, v) invariant, in place. Returns the filter's pass at the final state."""
    y = problem.y
    walks = problem.walks
    log_var, raw = stored
    visibility = visibilities(f, walks)
    m = len(visibility)
    p = problem.X.shape[1]
    v, theta = variances(stored, walks)
    current = log_likelihood(f, y, v, theta)
    spare = twin(f)
    for _ in range(plan.moves):
        forward = attention(stored, visibility)
        k = choose(stream, forward)
        is_swap = m > 1 and uniform(stream) < plan.swap_share
        other = (k + 1 + integer(stream, m - 1)) % m if is_swap else k
        i = p + k
        j = p + other
        if raw[i] == 0.0 or raw[j] == 0.0 or min(log_var[i], log_var[j]) == -np.inf:
            continue
        saved = (log_var[i], raw[i], log_var[j], raw[j])
        if is_swap:
            lead = math.log(visibility[other]) - math.log(visibility[k])
            log_ratio = propose_swap(stored, i, j, lead, law, plan.rigid)
        else:
            log_ratio = propose_rescale(stream, stored, i, law, plan.rigid)
        if not is_swap:  # a swap exchanges the two attentions, so it is symmetric
            log_ratio += math.log(attention(stored, visibility)[k] / forward[k])
        v, theta = variances(stored, walks)
        proposed = log_likelihood(spare, y, v, theta) if log_ratio > -np.inf else -np.inf
        taken = accept(stream, log_ratio + proposed - current)
        count(tally, SWAP if is_swap else RESCALE, taken)
        if taken:
            current = proposed
            f, spare = spare, f
        else:
            log_var[i], raw[i], log_var[j], raw[j] = saved
    return f


@kernel
def draw_drift_and_paths(
    stream: Stream, problem: Problem, stored: Stored, law: Law, plan: DriftMoves, tally: Tally
) -> Floats:
    """Make `move_drift`, and then draw what it integrated out: beta in place, and u (T, d)."""
    f = new_filter(problem)
    if plan.moves > 0:
        f = move_drift(stream, f, problem, stored, law, plan, tally)
    return draw_paths(stream, f, problem, stored, plan.moves > 0)
