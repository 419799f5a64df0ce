"""The Bessel distribution: P(k) is proportional to q^k / (k! Gamma(a + k)), for k = 0, 1, ...

Its terms are summed outwards from the largest, as multiples of that one, so that none overflows.
"""

import math
from typing import NamedTuple

from tvpzoo.kernels.compiler import Stream, inlined
from tvpzoo.kernels.random import uniform

_NEGLIGIBLE = 1e-16


class Series(NamedTuple):
    """The sum of all terms is `total` times the term at `mode`."""

    mode: int
    total: float


@inlined
def sum_series(q: float, a: float) -> Series:
    """Term k is term k - 1 times q / (k (a + k - 1))."""
    mode = 0 if q < a else int(0.5 * (1.0 - a + math.sqrt((1.0 - a) ** 2 + 4.0 * q)))
    total = term = 1.0
    k = mode
    while term > _NEGLIGIBLE:
        k += 1
        term *= q / (k * (a + k - 1.0))
        total += term
    term = 1.0
    k = mode
    while k > 0 and term > _NEGLIGIBLE:
        term *= k * (a + k - 1.0) / q
        total += term
        k -= 1
    return Series(mode, total)


@inlined
def log_largest_term(mode: int, q: float, a: float) -> float:
    """Return the log of the series' largest term over the term at zero, which is 1 / Gamma(a)."""
    if mode > 20:
        return mode * math.log(q) - math.lgamma(mode + 1.0) - math.lgamma(a + mode) + math.lgamma(a)
    term = 1.0
    for k in range(1, mode + 1):
        term *= q / (k * (a + k - 1.0))
    return math.log(term) if mode else 0.0


@inlined
def draw_bessel(stream: Stream, q: float, a: float, series: Series) -> int:
    """Draw from the Bessel distribution by inversion, with the terms in the order of `sum_series`."""
    left = uniform(stream) * series.total - 1.0
    term = 1.0
    k = series.mode
    while left > 0.0 and term > _NEGLIGIBLE:
        k += 1
        term *= q / (k * (a + k - 1.0))
        left -= term
    if left <= 0.0:
        return k
    term = 1.0
    k = series.mode
    while left > 0.0 and k > 0:
        term *= k * (a + k - 1.0) / q
        left -= term
        k -= 1
    return k
