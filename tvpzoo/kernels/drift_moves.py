"""Metropolis moves on theta with beta and every path integrated out.

Given its path, theta_j hardly moves, and a path that explains some drift keeps its rivals from
taking it over. Against the Kalman likelihood neither holds.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, inlined, kernel
from tvpzoo.kernels.kalman import Filter, log_likelihood, new_filter, twin, variances
from tvpzoo.kernels.law import Law, is_fixed, log_density, upper_bound
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import accept, choose, integer, normal, uniform


@inlined
def log_visibility(f: Filter, j: int) -> float:
    """log theta_j plus this is near zero where the data begin to notice the path."""
    return math.log(f.information[j] * len(f.w) / 6.0 + 1e-300)


@kernel
def rescale(log_var: Floats, raw: Floats, i: int, by: float, law: Law, rigid: bool) -> float:
    """Add `by` to log theta through whichever factor has the longer tail. Returns the prior ratio."""
    if rigid and is_fixed(law):
        return -np.inf
    if rigid or law[0] <= 0.5:
        before = log_density(log_var[i], law)
        log_var[i] += by
        return log_density(log_var[i], law) - before if log_var[i] < upper_bound(law) else -np.inf
    before = raw[i] ** 2
    raw[i] *= math.exp(0.5 * by)
    return 0.5 * (before - raw[i] ** 2 + by) if raw[i] != 0.0 else -np.inf


@kernel
def _attention(f: Filter, theta: Floats, dynamic: Ints, out: Floats) -> float:
    """How often to pick each path: mostly those that the data notice. Returns the sum."""
    whole = 0.0
    for k in range(len(dynamic)):
        j = dynamic[k]
        out[k] = 1.02 - 1.0 / (1.0 + theta[j] * f.information[j] * len(f.w) / 6.0)
        whole += out[k]
    return whole


@kernel
def move_drift(
    stream: Stream,
    f: Filter,
    y: Floats,
    dynamic: Ints,
    log_var: Floats,
    raw: Floats,
    law: Law,
    rigid: bool,
    moves: int,
    swap_share: float,
    counts: Floats,
) -> Filter:
    """Rescale one theta, or let two paths exchange their drift; counts is (tried, taken) by kind.

    `rigid` says that theta is its prior variance itself, as under the inverse gamma. Returns the
    filter's pass at the final state.
    """
    d = len(dynamic)
    p = len(raw) - d
    v, theta = variances(log_var, raw, dynamic)
    current = log_likelihood(f, y, v, theta)
    attention, spare = np.empty(d), twin(f)
    for _ in range(moves):
        whole = _attention(f, theta, dynamic, attention)
        k = choose(stream, attention)
        swap = d > 1 and uniform(stream) < swap_share
        other = (k + 1 + integer(stream, d - 1)) % d if swap else k
        i, m = p + k, p + other
        if raw[i] == 0.0 or raw[m] == 0.0 or min(log_var[i], log_var[m]) == -np.inf:
            continue
        saved = (log_var[i], raw[i], log_var[m], raw[m], theta[dynamic[k]], theta[dynamic[other]])
        if swap:
            by = log_var[m] - log_var[i] + 2.0 * math.log(abs(raw[m] / raw[i]))
            by += log_visibility(f, dynamic[other]) - log_visibility(f, dynamic[k])
            ratio = rescale(log_var, raw, i, by, law, rigid)
            ratio += rescale(log_var, raw, m, -by, law, rigid)
        else:
            by = normal(stream) * (1.2 if uniform(stream) < 0.6 else 5.0)
            ratio = rescale(log_var, raw, i, by, law, rigid)
        theta[dynamic[k]] = math.exp(log_var[i]) * raw[i] ** 2
        theta[dynamic[other]] = math.exp(log_var[m]) * raw[m] ** 2
        if not swap:  # a swap exchanges the two attentions, so it is symmetric
            forward = attention[k] / whole
            whole = _attention(f, theta, dynamic, attention)
            ratio += math.log(attention[k] / whole / forward)
        proposed = log_likelihood(spare, y, v, theta) if ratio > -np.inf else -np.inf
        counts[int(swap), 0] += 1.0
        if accept(stream, ratio + proposed - current):
            current, f, spare = proposed, spare, f
            counts[int(swap), 1] += 1.0
        else:
            log_var[i], raw[i], log_var[m], raw[m], theta[dynamic[k]], theta[dynamic[other]] = saved
    return f


@kernel
def draw_drift_and_paths(
    stream: Stream,
    X: Floats,
    y: Floats,
    w: Floats,
    dynamic: Ints,
    sd: Floats,
    log_var: Floats,
    raw: Floats,
    law: Law,
    rigid: bool,
    moves: int,
    swap_share: float,
    counts: Floats,
) -> Floats:
    """`move_drift`, and then a draw of what it integrated out. Returns u."""
    f = new_filter(X, w, dynamic, sd)
    if moves > 0:
        f = move_drift(stream, f, y, dynamic, log_var, raw, law, rigid, moves, swap_share, counts)
    return draw_paths(stream, f, X, y, dynamic, sd, log_var, raw, moves > 0)
