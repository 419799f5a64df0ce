"""The generalised inverse Gaussian, by the three generators of Hörmann and Leydold (2014).

All three draw y with density proportional to y^(lam-1) exp(-y - b/y), take log b and return
log y, so arguments far outside the range of a float are safe. Each accepts at a rate that is
bounded away from zero over its region.
"""

import math

from tvpzoo.kernels.compiler import Stream, inlined, kernel
from tvpzoo.kernels.random import uniform

_LOG_2 = math.log(2.0)


@kernel
def log_gig(stream: Stream, lam: float, log_chi: float, log_psi: float) -> float:
    """log x, where x has density proportional to x^(lam-1) exp(-(chi/x + psi x) / 2)."""
    log_b = log_chi + log_psi - 2.0 * _LOG_2
    if not (math.isfinite(log_b) and abs(lam) < 1e30):
        raise ValueError("a GIG draw needs finite arguments")
    order = abs(lam)
    if log_b > 240.0:  # the relative spread is below 1e-25
        log_y = 0.5 * log_b
    elif order > 2.0 or log_b > math.log(2.25):
        log_y = _ratio_about_mode(stream, order, log_b)
    elif order >= 1.0 - 9.0 * math.exp(log_b) or log_b > math.log(0.01):
        log_y = _ratio_of_uniforms(stream, order, log_b)
    else:
        log_y = _three_piece_hat(stream, order, log_b)
    return log_y + _LOG_2 - log_psi if lam >= 0.0 else log_chi - _LOG_2 - log_y


@inlined
def _log_density(log_y: float, lam: float, log_b: float) -> float:
    return (lam - 1.0) * log_y - math.exp(log_y) - math.exp(log_b - log_y)


@inlined
def _log_mode(lam: float, log_b: float) -> float:
    if lam == 1.0:
        return 0.5 * log_b
    half = 0.5 * abs(lam - 1.0)
    log_root = math.log(half + math.sqrt(half * half + math.exp(log_b)))
    return log_root if lam > 1.0 else log_b - log_root


@kernel
def _three_piece_hat(stream: Stream, lam: float, log_b: float) -> float:
    """Draw by rejection, for lam < 1 and small b.

    The hat is a constant up to y0, a power up to 1, and then an exponential.
    """
    log_y0 = _LOG_2 + log_b - math.log1p(-lam)
    log_peak = _log_density(_log_mode(lam, log_b), lam, log_b)
    omega = 2.0 * math.exp(0.5 * log_b)
    flat = lam * log_y0 > -1e-15
    span = math.expm1(lam * log_y0)
    first = math.exp(log_peak + log_y0)
    second = math.exp(-omega) * (-log_y0 if flat else -span / lam)
    while True:
        piece = uniform(stream) * (first + second + math.exp(-1.0))
        u = uniform(stream)
        if piece < first:
            log_y = log_y0 + math.log(u)
            log_hat = log_peak
        elif piece < first + second:
            log_y = u * log_y0 if flat else math.log1p(u * span) / lam
            log_hat = (lam - 1.0) * log_y - omega
        else:
            log_hat = math.log(u) - 1.0
            log_y = math.log(-log_hat)
        if math.log(uniform(stream)) + log_hat <= _log_density(log_y, lam, log_b):
            return log_y


@kernel
def _ratio_of_uniforms(stream: Stream, lam: float, log_b: float) -> float:
    log_peak = _log_density(_log_mode(lam, log_b), lam, log_b)
    widest = _log_mode(lam + 2.0, log_b)
    log_width = widest + 0.5 * (_log_density(widest, lam, log_b) - log_peak)
    while True:
        log_v = math.log(uniform(stream))
        log_y = log_width + math.log(uniform(stream)) - log_v
        if 2.0 * log_v <= _log_density(log_y, lam, log_b) - log_peak:
            return log_y


@inlined
def _log_density_about_mode(d: float, lam: float, b_over_mode: float) -> float:
    """Return the log density at y = mode (1 + d), relative to that at the mode."""
    bend = -d * d * (0.5 - d / 3.0 + d * d / 4.0) if abs(d) < 1e-4 else math.log1p(d) - d
    return (lam - 1.0) * bend - b_over_mode * d * d / (1.0 + d)


@kernel
def _ratio_about_mode(stream: Stream, lam: float, log_b: float) -> float:
    log_mode = _log_mode(lam, log_b)
    mode = math.exp(log_mode)
    ratio = math.exp(log_b - log_mode)
    # The box's sides solve a cubic. In 1 / d its roots stay apart however narrow the density.
    linear = 1.0 - 0.5 * (mode + ratio)
    p = linear - 4.0 / 3.0
    q = 16.0 / 27.0 - 2.0 / 3.0 * linear - 0.5 * mode
    radius = 2.0 * math.sqrt(-p / 3.0)
    angle = math.acos(min(max(3.0 * q / (p * radius), -1.0), 1.0)) / 3.0
    right = 1.0 / (radius * math.cos(angle) - 2.0 / 3.0)
    left = 1.0 / (radius * math.cos(angle + 2.0 * math.pi / 3.0) - 2.0 / 3.0)
    right *= math.exp(0.5 * _log_density_about_mode(right, lam, ratio))
    left *= math.exp(0.5 * _log_density_about_mode(left, lam, ratio))
    while True:
        v = uniform(stream)
        d = (left + uniform(stream) * (right - left)) / v
        if d > -1.0 and 2.0 * math.log(v) <= _log_density_about_mode(d, lam, ratio):
            return log_mode + math.log1p(d)
