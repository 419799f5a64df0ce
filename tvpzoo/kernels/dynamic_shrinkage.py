"""The dynamic horseshoe's log variances (Kowal, Matteson and Ruppert 2019).

g_t = log psi_t = phi g_(t-1) + e_t with g_0 = 0. e_t is Z(1/2, 1/2, 0, 1), which is normal with a
Pólya-Gamma precision, and (phi + 1) / 2 ~ Beta.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, kernel
from tvpzoo.kernels.elementary import vector_exp
from tvpzoo.kernels.law import LOG_VAGUE_MAX, softplus
from tvpzoo.kernels.log_chi2 import (
    ORDINARY,
    draw_autoregression,
    draw_components,
    log_weight,
)
from tvpzoo.kernels.polya_gamma import polya_gamma
from tvpzoo.kernels.random import accept, normal


@kernel
def increment_sd(g: Floats) -> Floats:
    """sd from log psi, of shape (T, d). The first row also holds z_0."""
    sd = np.empty(g.shape)
    flat, source = sd.reshape(-1), g.reshape(-1)
    for i in range(g.size):
        flat[i] = vector_exp(0.5 * source[i])
    for k in range(g.shape[1]):
        sd[0, k] = math.hypot(1.0, sd[0, k])
    return sd


@kernel
def _log_phi_target(g: Floats, phi: float, prior: tuple[float, float]) -> float:
    """As a density of artanh(phi)."""
    value, product = prior[0] * math.log1p(phi) + prior[1] * math.log1p(-phi), 1.0
    for t in range(1, len(g)):
        size = abs(g[t] - phi * g[t - 1])
        value, product = value - 0.5 * size, product * (1.0 + vector_exp(-size))
        if product > 1e200:
            value, product = value - math.log(product), 1.0
    return value - math.log(product)


@kernel
def _draw_column(stream: Stream, g: Floats, u: Floats, phi: float, exact: bool) -> Floats:
    """New g given the increments exp(g / 2) u. u is rescaled in place to keep them."""
    T = len(g)
    # Split the first value into z_0 and the first increment, and join them again at the end.
    share = math.exp(0.5 * (g[0] - softplus(g[0])))
    rest, across = math.exp(-0.5 * softplus(g[0])), normal(stream)
    origin, u[0] = rest * u[0] - share * across, share * u[0] + rest * across
    data, shock = np.empty(T), np.empty(T)
    for t in range(T):
        data[t] = g[t] + 2.0 * math.log(abs(u[t]) + 1e-300)
        shock[t] = polya_gamma(stream, g[t] - (phi * g[t - 1] if t else 0.0))
    kind, cumulative = np.full(T, ORDINARY), np.empty((10, T))
    current = log_weight(data, kind, g, cumulative)
    precision, linear = draw_components(stream, data, kind, cumulative)
    new = draw_autoregression(stream, precision, linear, 0.0, phi, shock)
    ratio = log_weight(data, kind, new, cumulative) - current if exact else 0.0
    if new.max() < LOG_VAGUE_MAX and accept(stream, ratio):
        for t in range(T):
            u[t] *= vector_exp(0.5 * (g[t] - new[t]))
        g = new
    u[0] = math.exp(-0.5 * softplus(g[0])) * (origin + math.exp(0.5 * g[0]) * u[0])
    return g


@kernel
def draw_dynamic_scales(
    stream: Stream, g: Floats, u: Floats, phi: Floats, prior: tuple[float, float], exact: bool
) -> tuple[Floats, Floats]:
    """New (g, u) with the same z. phi is updated in place, unless prior[0] is zero."""
    T, d = g.shape
    new_g, new_u = np.empty((T, d)), np.empty((T, d))
    for k in range(d):
        column, steps = g[:, k].copy(), u[:, k].copy()
        if steps[-1] != 0.0:  # PyMC's starting point has no increments to learn from
            column = _draw_column(stream, column, steps, phi[k], exact)
        for t in range(T):
            new_g[t, k], new_u[t, k] = column[t], steps[t]
        if prior[0] > 0.0:
            current = _log_phi_target(column, phi[k], prior)
            for _ in range(2):
                new = math.tanh(math.atanh(phi[k]) + 3.0 * normal(stream) / math.sqrt(T + 8.0))
                proposed = _log_phi_target(column, new, prior)
                if accept(stream, proposed - current):
                    phi[k], current = new, proposed
    return new_g, new_u
