"""Metropolis moves on the volatility with beta and every path integrated out.

Where drift can explain the data, the residuals are little more than draws given h, and h given
the residuals creeps. These moves are non-centred in h, so they travel as far as the data allow.
See "Noise moves" in docs/samplers.md.

In a reduced-form VAR the later rows see this row's error e_t only through their loadings on it. So
a change of level may divide those loadings by as much as it multiplies e_t, at no cost in fit.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp
from tvpzoo.kernels.kalman import log_likelihood, variances
from tvpzoo.kernels.law import Law
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import accept, integer, normal, normals, uniform
from tvpzoo.kernels.records import Problem, Stored, Tally, count
from tvpzoo.kernels.rescale import rescale
from tvpzoo.kernels.volatility import Autoregression, VolatilityPrior, in_range, log_prior
from tvpzoo.kernels.workspace import new_filter

LEVEL, AMPLITUDE, PERSISTENCE, FRESH_PATH = 0, 1, 2, 3
_MOVES = 8


class LogVariances(NamedTuple):
    """The log variances, (T,), and their parameters."""

    h: Floats
    ar: Autoregression


class LaterRows(NamedTuple):
    """The later rows of a VAR multiply the likelihood by exp(-precision (e_t - guess)^2 / 2).

    Those two are (T,). The other fields have an entry for each beta and s that loads on e_t: its
    stored form, its law, and whether it is rigid.
    """

    precision: Floats
    guess: Floats
    loadings: Stored
    a: Floats
    c: Floats
    log_tau: Floats
    rigid: NDArray[np.bool_]


@inlined
def shift_all(stream: Stream, old: LogVariances, size: float) -> LogVariances:
    """Add one number to mu and to all of h."""
    by = 4.0 * size * normal(stream)
    h = old.h.copy()
    for t in range(len(h)):
        h[t] += by
    return LogVariances(h, Autoregression(old.ar.mu + by, old.ar.phi, old.ar.sigma2))


@inlined
def scale_amplitude(stream: Stream, old: LogVariances, size: float, moves_mu: bool) -> LogVariances:
    """Stretch h about a high point, which the data pin best, or about mu if that is fixed."""
    mu, phi, sigma2 = old.ar
    h = old.h.copy()
    T = len(old.h)
    factor = math.exp(size * normal(stream))
    pivot = mu
    if moves_mu:
        pivot = max(h[integer(stream, T)], h[integer(stream, T)], h[integer(stream, T)])
    for t in range(T):
        h[t] = pivot + factor * (h[t] - pivot)
    return LogVariances(
        h, Autoregression(pivot + factor * (mu - pivot), phi, sigma2 * factor * factor)
    )


@inlined
def change_persistence(stream: Stream, old: LogVariances, size: float) -> LogVariances:
    """Another phi, at the same standardised innovations."""
    mu, before, sigma2 = old.ar
    phi = math.tanh(math.atanh(before) + 1.5 * size * normal(stream))
    h = old.h.copy()
    h[0] = mu + (h[0] - mu) * math.sqrt((1.0 - before * before) / (1.0 - phi * phi))
    for t in range(1, len(h)):
        h[t] = mu + phi * (h[t - 1] - mu) + (old.h[t] - mu) - before * (old.h[t - 1] - mu)
    return LogVariances(h, Autoregression(mu, phi, sigma2))


@inlined
def mix_in_fresh_path(stream: Stream, old: LogVariances, size: float) -> LogVariances:
    """A Crank-Nicolson step towards a draw from the prior."""
    mu, phi, sigma2 = old.ar
    h = old.h.copy()
    fresh = normals(stream, len(h))
    keep = math.sqrt(1.0 - size * size)
    deviation = fresh[0] * math.sqrt(sigma2 / (1.0 - phi * phi))
    for t in range(len(h)):
        if t:
            deviation = phi * deviation + math.sqrt(sigma2) * fresh[t]
        h[t] = mu + keep * (h[t] - mu) + size * deviation
    return LogVariances(h, old.ar)


@kernel
def propose_volatility(
    stream: Stream, kind: int, old: LogVariances, prior: VolatilityPrior
) -> LogVariances:
    """Symmetric in (mu, artanh phi, log sigma2), and reversible for the innovations' prior."""
    size = math.exp(-3.0 * uniform(stream))
    if kind == LEVEL and prior.learns_mu:
        return shift_all(stream, old, size)
    if kind == AMPLITUDE and prior.learns_sigma2:
        return scale_amplitude(stream, old, size, prior.learns_mu)
    if kind == PERSISTENCE and prior.learns_phi:
        return change_persistence(stream, old, size)
    return mix_in_fresh_path(stream, old, size)


@inlined
def rescale_loadings(
    stream: Stream, later: LaterRows, new: Stored, by: float
) -> tuple[float, float]:
    """Add `by` to each log square in place, and maybe flip all signs. Returns (factor, log ratio)."""
    factor = math.exp(0.5 * by)
    log_ratio = 0.0
    for i in range(len(new.raw)):
        law = Law(later.a[i], later.c[i], later.log_tau[i])
        log_ratio += rescale(new, i, by, law, later.rigid[i])
    if uniform(stream) < 0.3 and not later.rigid.any():  # the sign of e_t is as free as its size
        factor = -factor
        for i in range(len(new.raw)):
            new.raw[i] = -new.raw[i]
    return factor, log_ratio


@kernel
def combine(own: Problem, later: LaterRows, change: Floats, gain: float) -> tuple[Problem, float]:
    """Return one Gaussian per date, for h + change and the loadings times gain, and the log of the rest."""
    T = len(change)
    y = np.empty(T)
    w = np.empty(T)
    log_rest = 0.0
    for t in range(T):
        w[t] = own.w[t] * vector_exp(-change[t]) + later.precision[t] * gain * gain
        centre = later.precision[t] * gain * later.guess[t] / w[t] if w[t] > 0.0 else 0.0
        y[t] = own.y[t] - centre
        log_rest += 0.5 * w[t] * centre * centre
        if own.w[t] > 0.0:
            log_rest -= 0.5 * change[t]
    return Problem(own.X, y, w, own.walks, own.sd), log_rest


@kernel
def move_noise(
    stream: Stream,
    own: Problem,
    later: LaterRows,
    stored: Stored,
    start: LogVariances,
    prior: VolatilityPrior,
    tally: Tally,
) -> tuple[LogVariances, float, Floats]:
    """Leave p(h, mu, phi, sigma2, loadings | y, theta, v) invariant, and then draw beta and u.

    `own` has the row's own precisions, at the starting h. beta and the loadings change in place.
    Returns the volatility, the factor on the loadings, and u.
    """
    now = start
    gain = 1.0
    loadings = later.loadings
    v, theta = variances(stored, own.walks)
    problem, current = combine(own, later, np.zeros(len(start.h)), gain)
    current += log_likelihood(new_filter(problem), problem.y, v, theta)
    for _ in range(_MOVES):
        kind = integer(stream, FRESH_PATH + 1)
        new = propose_volatility(stream, kind, now, prior)
        log_ratio = log_prior(new.ar, prior) - log_prior(now.ar, prior)
        scaled = Stored(loadings.log_var.copy(), loadings.raw.copy())
        new_gain = gain
        if kind <= AMPLITUDE and len(scaled.raw) and uniform(stream) < 0.7:
            factor, of_loadings = rescale_loadings(
                stream, later, scaled, now.h.mean() - new.h.mean()
            )
            new_gain *= factor
            log_ratio += of_loadings
        taken = False
        if log_ratio > -np.inf and in_range(new.h, prior):
            changed, proposed = combine(own, later, new.h - start.h, new_gain)
            proposed += log_likelihood(new_filter(changed), changed.y, v, theta)
            taken = accept(stream, log_ratio + proposed - current)
            if taken:
                now = new
                gain = new_gain
                problem = changed
                current = proposed
                for i in range(len(scaled.raw)):
                    loadings.log_var[i] = scaled.log_var[i]
                    loadings.raw[i] = scaled.raw[i]
        count(tally, 0, taken)
    filtered = np.bool_(False)  # for a literal, numba would compile the kernel a second time
    return now, gain, draw_paths(stream, new_filter(problem), problem, stored, filtered)
