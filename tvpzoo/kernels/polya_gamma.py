"""Pólya-Gamma draws, by the alternating series of Polson, Scott and Windle (2013).

Arrays are (T,). See "Views" in docs/samplers.md.
"""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats, Stream, inlined, kernel
from tvpzoo.kernels.law import softplus
from tvpzoo.kernels.random import normal, uniform

_CUT = 0.64  # the proposal is an inverse Gaussian below this, and an exponential above


@inlined
def _normal_cdf(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@kernel
def _inverse_gaussian_below_cut(stream: Stream, z: float) -> float:
    """Mean 1 / z and shape 1."""
    while z * _CUT < 1.0:
        e = -math.log(uniform(stream))
        if e * e * _CUT <= -2.0 * math.log(uniform(stream)):
            x = _CUT / (1.0 + _CUT * e) ** 2
            if uniform(stream) <= math.exp(-0.5 * z * z * x):
                return x
    while True:
        half = 0.5 * normal(stream) ** 2 / z
        ratio = 1.0 + half + math.sqrt(half * (2.0 + half))
        x = (ratio if uniform(stream) * (1.0 + ratio) < 1.0 else 1.0 / ratio) / z
        if x <= _CUT:
            return x


@kernel
def polya_gamma(stream: Stream, tilt: float) -> float:
    """Draw from the Polya-gamma distribution PG(1, tilt)."""
    if not math.isfinite(tilt):
        raise ValueError("a Polya-Gamma draw needs a finite tilt")
    z = 0.5 * abs(tilt)
    rate = math.pi**2 / 8.0 + 0.5 * z * z
    above = 0.0
    if z < 30.0:  # beyond, the exponential's share is under 1e-100
        root = math.sqrt(_CUT)
        growth = math.exp(z)
        below = _normal_cdf((_CUT * z - 1.0) / root) / growth
        below += _normal_cdf(-(_CUT * z + 1.0) / root) * growth
        above = math.pi / (4.0 * rate) * math.exp(-rate * _CUT)
        above /= above + below
    while True:
        if uniform(stream) < above:
            x = _CUT - math.log(uniform(stream)) / rate
            decay = 0.5 * math.pi**2 * x
        else:
            x = _inverse_gaussian_below_cut(stream, z)
            decay = 2.0 / x
        level, series, k = uniform(stream), 1.0, 1  # the density over its first term
        while level <= series:
            series -= (2 * k + 1) * math.exp(-k * (k + 1) * decay)
            if level <= series:
                return 0.25 * x
            series += (2 * k + 3) * math.exp(-(k + 1) * (k + 2) * decay)
            k += 2


@kernel
def augment_logit(
    stream: Stream, y: Floats, observed: Floats, eta: Floats
) -> tuple[Floats, Floats]:
    """The Gaussian response and precision that a binary logit has given its PG draws."""
    response = np.zeros(len(eta))
    precision = np.zeros(len(eta))
    for t in range(len(eta)):
        if observed[t] > 0.0:
            precision[t] = polya_gamma(stream, eta[t])
            response[t] = (y[t] - 0.5) / precision[t]
    return response, precision


@kernel
def logit_utilities(
    stream: Stream, y: Floats, observed: Floats, eta: Floats
) -> tuple[Floats, Floats]:
    """eta_t plus a logistic error, with the sign that y_t gives it, and that error's precision.

    A logistic error e is normal given a precision that is PG(2, e) (Zens, Frühwirth-Schnatter and
    Wagner 2024).
    """
    utility = np.zeros(len(eta))
    precision = np.zeros(len(eta))
    for t in range(len(eta)):
        if observed[t] > 0.0:
            sign = 2.0 * y[t] - 1.0
            u = uniform(stream)
            utility[t] = sign * softplus(softplus(sign * eta[t]) + math.log((1.0 - u) / u))
            error = utility[t] - eta[t]
            precision[t] = polya_gamma(stream, error) + polya_gamma(stream, error)
    return utility, precision
