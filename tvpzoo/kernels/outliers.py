"""Outliers that come in spells: the errors' sd at date t is o_t sigma_t, and o_t is 1 on ordinary dates.

Whether a date is an outlier follows a two-state Markov chain. An outlier's o has a Pareto law that is
cut at both ends. One number g_t holds both. Below `THRESHOLD` the date is ordinary, and g_t is a
standard normal that affects nothing. Above it, o_t = least exp(g_t - THRESHOLD).
See "Outliers" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp
from tvpzoo.kernels.random import accept, normal, normals, uniform, uniforms

# Here the joint density is about as high on either side, so that NUTS can cross between the states.
THRESHOLD = 3.3
_SIZE_MOVES = 3


class OutlierLaw(NamedTuple):
    """A date is an outlier with the probability `enter` after an ordinary one, and `stay` after an outlier.

    Its o lies between `least` and `most`, with a density in proportion to o^(-1 - tail).
    """

    enter: float
    stay: float
    least: float
    most: float
    tail: float


@kernel
def inflation(latent: Floats, law: OutlierLaw) -> Floats:
    """Return o^2 at each date."""
    out = np.ones(len(latent))
    for t in range(len(latent)):
        if latent[t] > THRESHOLD:
            out[t] = law.least**2 * math.exp(2.0 * (latent[t] - THRESHOLD))
    return out


@inlined
def _log_likelihood_ratio(excess: float, squares: float, rows: float, log_least: float) -> float:
    """Return the log likelihood of a date with log o = log least + excess, less that with o = 1."""
    log_o = log_least + excess
    return 0.5 * squares * (1.0 - vector_exp(-2.0 * log_o)) - rows * log_o


@kernel
def move_size(stream: Stream, excess: float, squares: float, rows: float, law: OutlierLaw) -> float:
    """Move log(o / least) of one outlier by a random walk, with long steps and short ones."""
    log_least = math.log(law.least)
    width = math.log(law.most) - log_least
    for _ in range(_SIZE_MOVES):
        new = excess + normal(stream) * (
            1.5 if uniform(stream) < 0.5 else 1.0 / math.sqrt(rows + 1)
        )
        if 0.0 < new < width:
            gain = 0.5 * squares / law.least**2 * (math.exp(-2.0 * excess) - math.exp(-2.0 * new))
            if accept(stream, gain - (rows + law.tail) * (new - excess)):
                excess = new
    return excess


@kernel
def draw_outliers(
    stream: Stream, squares: Floats, rows: Floats, latent: Floats, law: OutlierLaw
) -> Floats:
    """Return a new g, given each date's number of `rows` and their sum of e^2 / sigma^2. All are (T,).

    Each ordinary date first draws from the prior the size that it would have as an outlier. Given
    all the sizes, the chain is drawn by forward filtering and backward sampling.
    """
    T = len(latent)
    log_least = math.log(law.least)
    mass = 1.0 - (law.least / law.most) ** law.tail
    excess = uniforms(stream, T)
    for t in range(T):
        drawn = -math.log(1.0 - mass * excess[t]) / law.tail
        excess[t] = latent[t] - THRESHOLD if latent[t] > THRESHOLD else drawn
    filtered = np.empty(T)
    for t in range(T):  # the likelihood ratio, as far as it can matter beside one in a float
        ratio = _log_likelihood_ratio(excess[t], squares[t], rows[t], log_least)
        filtered[t] = vector_exp(max(min(ratio, 300.0), -300.0))
    expected = law.enter / (1.0 - law.stay + law.enter)
    for t in range(T):
        filtered[t] = expected * filtered[t] / (expected * filtered[t] + 1.0 - expected)
        expected = law.enter + (law.stay - law.enter) * filtered[t]
    out = normals(stream, T)
    chance = uniforms(stream, T)
    from_outlier = from_ordinary = 1.0  # the probability of the next date's state
    for t in range(T - 1, -1, -1):
        weight = filtered[t] * from_outlier
        if chance[t] * (weight + (1.0 - filtered[t]) * from_ordinary) < weight:
            out[t] = THRESHOLD + move_size(stream, excess[t], squares[t], rows[t], law)
            from_outlier, from_ordinary = law.stay, law.enter
        else:
            while out[t] > THRESHOLD:
                out[t] = normal(stream)
            from_outlier, from_ordinary = 1.0 - law.stay, 1.0 - law.enter
    return out
