"""The dynamic horseshoe's log variances (Kowal, Matteson and Ruppert 2019).

g_t = log psi_t = phi g_(t-1) + e_t with g_0 = 0. e_t is Z(1/2, 1/2, 0, 1), which is normal with a
Pólya-Gamma precision, and (phi + 1) / 2 ~ Beta. See "Dynamic scales" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.elementary import vector_exp
from tvpzoo.kernels.latent_path import colour, condition
from tvpzoo.kernels.law import LOG_VAGUE_MAX, softplus
from tvpzoo.kernels.log_chi2 import (
    COMPONENTS,
    ORDINARY,
    LogSquares,
    draw_components,
    gaussian_terms,
    log_weight,
)
from tvpzoo.kernels.polya_gamma import polya_gamma
from tvpzoo.kernels.random import accept, normal, normals


class PersistencePrior(NamedTuple):
    """The prior (phi + 1) / 2 ~ Beta(alpha, beta), which counts if phi is learned."""

    learned: bool
    alpha: float
    beta: float


@kernel
def increment_sd(g: Floats) -> Floats:
    """sd from log psi, of shape (T, d). The first row also holds z_0."""
    sd = np.empty(g.shape)
    flat = sd.reshape(-1)
    source = g.reshape(-1)
    for i in range(g.size):
        flat[i] = vector_exp(0.5 * source[i])
    for k in range(g.shape[1]):
        sd[0, k] = math.hypot(1.0, sd[0, k])
    return sd


@inlined
def split_origin(stream: Stream, g: float, u: float) -> tuple[float, float]:
    """Draw z_0 and the first standardised increment, given their sum sqrt(1 + exp(g)) u."""
    share = math.exp(0.5 * (g - softplus(g)))
    rest = math.exp(-0.5 * softplus(g))
    across = normal(stream)
    return rest * u - share * across, share * u + rest * across


@inlined
def join_origin(origin: float, g: float, u: float) -> float:
    """Undo `split_origin`."""
    return math.exp(-0.5 * softplus(g)) * (origin + math.exp(0.5 * g) * u)


@kernel
def log_phi_target(g: Floats, phi: float, prior: PersistencePrior) -> float:
    """log p(artanh phi | g), up to a constant. The Jacobian raises both powers by one."""
    value = prior.alpha * math.log1p(phi) + prior.beta * math.log1p(-phi)
    product = 1.0
    for t in range(1, len(g)):
        size = abs(g[t] - phi * g[t - 1])
        value = value - 0.5 * size
        product = product * (1.0 + vector_exp(-size))
        if product > 1e200:
            value = value - math.log(product)
            product = 1.0
    return value - math.log(product)


@kernel
def draw_log_variances(stream: Stream, g: Floats, u: Floats, phi: float, exact: bool) -> Floats:
    """Draw one path's g, (T,), given its increments exp(g / 2) u. u changes in place to keep them."""
    T = len(g)
    origin, u[0] = split_origin(stream, g[0], u[0])
    data = np.empty(T)
    shock = np.empty(T)
    for t in range(T):
        data[t] = g[t] + 2.0 * math.log(abs(u[t]) + 1e-300)
        shock[t] = polya_gamma(stream, g[t] - (phi * g[t - 1] if t else 0.0))
    seen = LogSquares(data, np.full(T, ORDINARY))
    cumulative = np.empty((COMPONENTS, T))
    current = log_weight(seen, g, cumulative)
    terms = gaussian_terms(seen, draw_components(stream, cumulative))
    new = colour(condition(terms, 0.0, phi, shock), normals(stream, T))
    log_ratio = log_weight(seen, new, cumulative) - current if exact else 0.0
    if new.max() < LOG_VAGUE_MAX and accept(stream, log_ratio):
        for t in range(T):
            u[t] *= vector_exp(0.5 * (g[t] - new[t]))
        g = new
    u[0] = join_origin(origin, g[0], u[0])
    return g


@kernel
def move_persistence(stream: Stream, g: Floats, phi: float, prior: PersistencePrior) -> float:
    """Two steps of a random walk on artanh(phi), given one path's g."""
    current = log_phi_target(g, phi, prior)
    for _ in range(2):
        new = math.tanh(math.atanh(phi) + 3.0 * normal(stream) / math.sqrt(len(g) + 8.0))
        proposed = log_phi_target(g, new, prior)
        if accept(stream, proposed - current):
            phi, current = new, proposed
    return phi


@kernel
def draw_dynamic_scales(
    stream: Stream, g: Floats, u: Floats, phi: Floats, prior: PersistencePrior, exact: bool
) -> tuple[Floats, Floats]:
    """Leave p(g, phi | z) invariant. Returns (g, u), each (T, d). phi, (d,), changes in place."""
    T, d = g.shape
    new_g = np.empty((T, d))
    new_u = np.empty((T, d))
    for k in range(d):
        column = g[:, k].copy()
        steps = u[:, k].copy()
        if steps[-1] != 0.0:  # PyMC's starting point has no increments to learn from
            column = draw_log_variances(stream, column, steps, phi[k], exact)
        for t in range(T):
            new_g[t, k] = column[t]
            new_u[t, k] = steps[t]
        if prior.learned:
            phi[k] = move_persistence(stream, column, phi[k], prior)
    return new_g, new_u
