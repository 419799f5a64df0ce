"""The PyMC distribution of loc + log F(2a, 2c), the law of `kernels.law`.

Working with the log keeps the density and the draws finite where the variance itself is not.
"""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import rv_size_is_none
from scipy.special import gammaincc

from tvpzoo.kernels.law import LOG_VAGUE_MAX


def _log_gamma(shape: Any, size: Any) -> Any:
    """log G(shape, shape)."""
    boosted = pm.Gamma.dist(shape + 1.0, shape, size=size)
    return pt.log(boosted) - pm.Exponential.dist(1.0, size=size) / shape


def _draw_ratio(loc: Any, a: Any, c: Any, size: Any) -> Any:
    return loc + _log_gamma(a, size) - _log_gamma(c, size)


def _logp_ratio(value: Any, loc: Any, a: Any, c: Any) -> Any:
    x = value - loc + pt.log(a / c)
    return a * x - (a + c) * pt.softplus(x) + pt.gammaln(a + c) - pt.gammaln(a) - pt.gammaln(c)


def _draw_signed(loc: Any, shape: Any, sign: Any, size: Any) -> Any:
    return loc + sign * _log_gamma(shape, size)


def _logp_signed(value: Any, loc: Any, shape: Any, sign: Any) -> Any:
    x = sign * (value - loc)
    return shape * (x - pt.exp(x) + pt.log(shape)) - pt.gammaln(shape)


def _draw_vague(loc: Any, shape: Any, log_mass: Any, size: Any) -> Any:
    """The first of many draws that is in range. At shape 0.001 all miss once in 1e34."""
    draws = loc - _log_gamma(shape, (400,) if rv_size_is_none(size) else (400, *size))
    inside = draws < LOG_VAGUE_MAX
    first = inside & pt.eq(pt.cumsum(inside.astype("int64"), axis=0), 1)
    return pt.switch(first, draws, 0.0).sum(axis=0)


def _logp_vague(value: Any, loc: Any, shape: Any, log_mass: Any) -> Any:
    return pt.switch(
        value < LOG_VAGUE_MAX, _logp_signed(value, loc, shape, -1.0) - log_mass, -np.inf
    )


def _support_point(rv: Any, size: Any, loc: Any, *_: Any) -> Any:
    return pt.zeros(size) + loc


def log_f(name: str, a: Any, c: Any, loc: Any, dims: str | None = None) -> Any:
    """Add the variable to the model in context. An infinite shape must be the float inf."""
    draw: Any
    logp: Any
    if isinstance(c, float) and c == np.inf:
        draw, logp, parameters = _draw_signed, _logp_signed, (loc, a, 1.0)
    elif not (isinstance(a, float) and a == np.inf):
        draw, logp, parameters = _draw_ratio, _logp_ratio, (loc, a, c)
    elif isinstance(loc, float):  # a vague inverse gamma has most of its mass beyond any float
        log_mass = math.log(gammaincc(c, c * math.exp(loc - LOG_VAGUE_MAX)))
        draw, logp, parameters = _draw_vague, _logp_vague, (loc, c, log_mass)
    else:
        draw, logp, parameters = _draw_signed, _logp_signed, (loc, c, -1.0)
    tensors = [pt.as_tensor(np.float64(x)) if isinstance(x, float) else x for x in parameters]
    size = () if dims is None else (len(pm.modelcontext(None).coords[dims]),)
    return pm.CustomDist(
        name, *tensors, dist=draw, logp=logp, support_point=_support_point, size=size, dims=dims,
        class_name="LogF",
    )  # fmt: skip
