"""Draws from Gaussians that are truncated to ranges, with the probability of those ranges.

Write z = mean + L e with L lower triangular. The GHK simulator draws each e_j in turn from the
standard normal, truncated to the values with which z can still meet the ranges. The product of those
intervals' probabilities is an importance weight, whose mean is the probability of all the ranges.

One of several such candidates is chosen by its weight. With their mean weight it is a properly
weighted draw, and with a single range it is an exact one. Gibbs sweeps follow, which leave the
truncated law invariant, and bring the draw closer to it for a caller who uses no weights.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from tvpzoo.kernels.compiler import Floats

CANDIDATES = 32
_SWEEPS = 10


class Ranges(NamedTuple):
    """lower <= rows z <= upper, with bounds by (draw, row). The first rows are the identity."""

    rows: Floats
    lower: Floats
    upper: Floats


def _standard(lower: Floats, upper: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw standard normals within bounds, and return the log probabilities of those too.

    An interval is mirrored into the lower tail, where the distribution function keeps its digits.
    """
    mirrored = lower > -upper
    a, b = np.where(mirrored, -upper, lower), np.where(mirrored, -lower, upper)
    log_a, log_b = log_ndtr(a), log_ndtr(b)
    log_mass = np.where(a < b, log_b + np.log(-np.expm1(log_a - log_b)), -np.inf)
    draw = np.clip(ndtri_exp(np.logaddexp(log_a, np.log(rng.random(a.shape)) + log_mass)), a, b)
    return np.where(mirrored, -draw, draw), log_mass


def _interval(ranges: Ranges, j: int, z: Floats, is_set: np.ndarray) -> tuple[Floats, Floats]:
    """Return the bounds on z_j, (draw, candidate), given the other entries of z that are set.

    An entry that is not yet set may still take any value within its own range.
    """
    lower, upper = np.full(z.shape[:2], -np.inf), np.full(z.shape[:2], np.inf)
    for k in np.flatnonzero(ranges.rows[:, j]):
        row = ranges.rows[k]
        others = (row != 0.0) & (np.arange(len(row)) != j)
        later = np.flatnonzero(others & ~is_set)
        terms = np.array([ranges.lower[:, later], ranges.upper[:, later]]) * row[later]
        rest = z[..., others & is_set] @ row[others & is_set]
        low = (ranges.lower[:, k] - terms.max(axis=0).sum(axis=1))[:, None] - rest
        high = (ranges.upper[:, k] - terms.min(axis=0).sum(axis=1))[:, None] - rest
        low, high = (low, high) if row[j] > 0.0 else (high, low)
        lower, upper = np.maximum(lower, low / row[j]), np.minimum(upper, high / row[j])
    return lower, upper


def draw_within(
    mean: Floats, whitener: Floats, ranges: Ranges, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Draw z within the ranges, and estimate their log probability without bias in the probability.

    Before the truncation, `whitener` (z - `mean`) is standard normal. These are (draw, entry, entry)
    and (draw, entry). A draw for which no candidate meets the ranges has the probability zero.
    """
    n, size = mean.shape
    root = np.linalg.inv(whitener)
    # The weights are the most even if the least probable ranges come first.
    own = (np.array([ranges.lower, ranges.upper])[..., :size] - mean) / np.linalg.norm(root, axis=2)
    order = np.argsort(np.median(_standard(own[0], own[1], rng)[1], axis=0))
    L = np.linalg.qr(root[:, order].swapaxes(1, 2), "r").swapaxes(1, 2)
    L = L * np.sign(np.einsum("nii->ni", L))[:, None]

    z, e = np.zeros((2, n, CANDIDATES if size > 1 else 1, size))
    log_weight = np.zeros(z.shape[:2])
    is_set = np.zeros(size, dtype=bool)
    for i, j in enumerate(order):
        centre = mean[:, j, None] + (e[..., :i] @ L[:, i, :i, None])[..., 0]
        sd = L[:, i, i, None]
        lower, upper = _interval(ranges, j, z, is_set)
        e[..., i], log_mass = _standard((lower - centre) / sd, (upper - centre) / sd, rng)
        z[..., j] = centre + sd * e[..., i]
        log_weight += log_mass
        is_set[j] = True
    log_weight[np.isnan(log_weight)] = -np.inf
    chosen = (log_weight + rng.gumbel(size=log_weight.shape)).argmax(axis=1)
    z = z[np.arange(n), chosen, None]

    precision = whitener.swapaxes(1, 2) @ whitener
    for j in np.tile(order, _SWEEPS if size > 1 else 0):
        sd = precision[:, j, j, None] ** -0.5
        centre = z[..., j] - sd**2 * ((z - mean[:, None]) @ precision[:, j, :, None])[..., 0]
        lower, upper = _interval(ranges, j, z, is_set)
        z[..., j] = centre + sd * _standard((lower - centre) / sd, (upper - centre) / sd, rng)[0]
    return z[:, 0], logsumexp(log_weight, axis=1) - np.log(log_weight.shape[1])
