"""A constant error variance: sigma2 ~ IG(shape, C0) and C0 ~ G(first, second)."""

import math

from tvpzoo.kernels.compiler import Floats, Stream, kernel
from tvpzoo.kernels.law import LOG_NOISE_MIN
from tvpzoo.kernels.random import log_gamma


@kernel
def draw_variance(
    stream: Stream,
    residual: Floats,
    observed: Floats,
    extra: tuple[float, float],
    sigma2: float,
    scale: float,
    prior: tuple[float, float, float],
) -> tuple[float, float]:
    """sigma2, and then C0 unless first is zero.

    `extra` is the count and sum of squares that a prior scaled by sigma2 adds.
    """
    (count, squares), (shape, first, second) = extra, prior
    for t in range(len(residual)):
        count += observed[t]
        squares += observed[t] * residual[t] ** 2
    new = math.log(scale + 0.5 * squares) - log_gamma(stream, shape + 0.5 * count)
    if new > LOG_NOISE_MIN:
        sigma2 = math.exp(new)
    if first > 0.0:
        scale = math.exp(log_gamma(stream, first + shape)) / (second + 1.0 / sigma2)
    return sigma2, scale
