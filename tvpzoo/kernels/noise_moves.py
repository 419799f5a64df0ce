"""Metropolis moves on the volatility with beta and every path integrated out.

Where drift can explain the data, the residuals are little more than draws given h, and h given
the residuals creeps. These moves are non-centred in h, so they travel as far as the data allow.

The row's error e_t has the precision `own` at the current h. In a reduced-form VAR the later rows
add a factor exp(-others (e_t - guess)^2 / 2). They see e_t only through their loadings on it, so a
change of level may divide those loadings by as much as it multiplies e_t, at no cost in fit.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, Stream, kernel
from tvpzoo.kernels.drift_moves import rescale
from tvpzoo.kernels.elementary import vector_exp
from tvpzoo.kernels.kalman import log_likelihood, new_filter, variances
from tvpzoo.kernels.paths import draw_paths
from tvpzoo.kernels.random import accept, integer, normal, normals, uniform
from tvpzoo.kernels.volatility import Parameters, in_range, log_prior


@kernel
def _propose(
    stream: Stream, kind: int, h: Floats, parameters: Parameters, prior: Floats
) -> tuple[Floats, Parameters]:
    """Symmetric in (mu, artanh phi, log sigma2), and reversible for the innovations' prior."""
    (mu, phi, sigma2), T = parameters, len(h)
    new, size = h.copy(), math.exp(-3.0 * uniform(stream))
    if kind == 0 and prior[0, 0]:  # the level
        by = 4.0 * size * normal(stream)
        for t in range(T):
            new[t] += by
        mu += by
    elif kind == 1 and prior[2, 0]:  # the amplitude, about a high point, which the data pin best
        factor, pivot = math.exp(size * normal(stream)), mu
        if prior[0, 0]:
            pivot = max(h[integer(stream, T)], h[integer(stream, T)], h[integer(stream, T)])
        for t in range(T):
            new[t] = pivot + factor * (h[t] - pivot)
        mu, sigma2 = pivot + factor * (mu - pivot), sigma2 * factor * factor
    elif kind == 2 and prior[1, 0]:  # the persistence, at the same innovations
        old, phi = phi, math.tanh(math.atanh(phi) + 1.5 * size * normal(stream))
        new[0] = mu + (h[0] - mu) * math.sqrt((1.0 - old * old) / (1.0 - phi * phi))
        for t in range(1, T):
            new[t] = mu + phi * (new[t - 1] - mu) + (h[t] - mu) - old * (h[t - 1] - mu)
    else:  # a Crank-Nicolson step towards a fresh path
        fresh, keep = normals(stream, T), math.sqrt(1.0 - size * size)
        deviation = fresh[0] * math.sqrt(sigma2 / (1.0 - phi * phi))
        for t in range(T):
            if t:
                deviation = phi * deviation + math.sqrt(sigma2) * fresh[t]
            new[t] = mu + keep * (h[t] - mu) + size * deviation
    return new, (mu, phi, sigma2)


@kernel
def _combine(data: Floats, change: Floats, gain: float, response: Floats, w: Floats) -> float:
    """One Gaussian per date for h + change, and loadings times gain. Returns what that leaves."""
    y, own, others, guess = data[0], data[1], data[2], data[3]
    value = 0.0
    for t in range(len(y)):
        w[t] = own[t] * vector_exp(-change[t]) + others[t] * gain * gain
        centre = others[t] * gain * guess[t] / w[t] if w[t] > 0.0 else 0.0
        response[t] = y[t] - centre
        value += 0.5 * (w[t] * centre * centre - (change[t] if own[t] > 0.0 else 0.0))
    return value


@kernel
def move_noise(
    stream: Stream,
    X: Floats,
    data: Floats,
    dynamic: Ints,
    sd: Floats,
    log_var: Floats,
    raw: Floats,
    h: Floats,
    parameters: Parameters,
    prior: Floats,
    loadings: Floats,
    moves: int,
    counts: Floats,
) -> tuple[Floats, Parameters, float, Floats]:
    """Returns h, its parameters, the factor on the loadings, and a fresh u; beta goes into raw.

    The rows of `data` are y, own, others and guess. Those of `loadings` are log_var, raw, a, c,
    log tau and rigid, for each beta and s that loads on this row; the first two are updated.
    """
    start, gain, response, w = h, 1.0, np.empty(len(h)), np.empty(len(h))
    current = _combine(data, np.zeros(len(h)), gain, response, w)
    v, theta = variances(log_var, raw, dynamic)
    current += log_likelihood(new_filter(X, w, dynamic, sd), response, v, theta)
    for _ in range(moves):
        kind = integer(stream, 4)
        new, moved = _propose(stream, kind, h, parameters, prior)
        ratio = log_prior(moved, prior) - log_prior(parameters, prior)
        scaled, new_gain = loadings.copy(), gain
        if kind < 2 and loadings.size and uniform(stream) < 0.7:
            by = h.mean() - new.mean()
            new_gain *= math.exp(0.5 * by)
            for i in range(scaled.shape[1]):
                law = (scaled[2, i], scaled[3, i], scaled[4, i])
                ratio += rescale(scaled[0], scaled[1], i, by, law, scaled[5, i] > 0.0)
            if uniform(stream) < 0.3 and not scaled[5].any():  # and the sign of e_t is as free
                new_gain = -new_gain
                for i in range(scaled.shape[1]):
                    scaled[1, i] = -scaled[1, i]
        counts[0, 0] += 1.0
        if not (ratio > -np.inf and in_range(new)):
            continue
        proposed = _combine(data, new - start, new_gain, response, w)
        proposed += log_likelihood(new_filter(X, w, dynamic, sd), response, v, theta)
        if accept(stream, ratio + proposed - current):
            h, parameters, gain, current = new, moved, new_gain, proposed
            for i in range(scaled.shape[1]):
                loadings[0, i], loadings[1, i] = scaled[0, i], scaled[1, i]
            counts[0, 1] += 1.0
    _combine(data, h - start, gain, response, w)
    f = new_filter(X, w, dynamic, sd)
    return h, parameters, gain, draw_paths(stream, f, X, response, dynamic, sd, log_var, raw, False)
