"""The PyMC distribution of loc + log F(2a, 2c), the law of `kernels.law`.

Working with the log keeps the density and the draws finite where the variance itself is not.
"""

import math
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import gammaincc

from tvpzoo.kernels.law import LOG_VAGUE_MAX


def _log_gamma(shape: TensorVariable, size: TensorVariable) -> TensorVariable:
    """Return the log of a G(shape, shape) variable."""
    boosted = pm.Gamma.dist(shape + 1.0, shape, size=size)
    return pt.log(boosted) - pm.Exponential.dist(1.0, size=size) / shape


def _draw_ratio(
    loc: TensorVariable, a: TensorVariable, c: TensorVariable, size: TensorVariable
) -> TensorVariable:
    return loc + _log_gamma(a, size) - _log_gamma(c, size)


def _logp_ratio(
    value: TensorVariable, loc: TensorVariable, a: TensorVariable, c: TensorVariable
) -> TensorVariable:
    x = value - loc + pt.log(a / c)
    return a * x - (a + c) * pt.softplus(x) + pt.gammaln(a + c) - pt.gammaln(a) - pt.gammaln(c)


def _draw_signed(
    loc: TensorVariable, shape: TensorVariable, sign: TensorVariable, size: TensorVariable
) -> TensorVariable:
    return loc + sign * _log_gamma(shape, size)


def _logp_signed(
    value: TensorVariable, loc: TensorVariable, shape: TensorVariable, sign: TensorVariable
) -> TensorVariable:
    x = sign * (value - loc)
    return shape * (x - pt.exp(x) + pt.log(shape)) - pt.gammaln(shape)


def _draw_vague(
    loc: TensorVariable, shape: TensorVariable, log_mass: TensorVariable, size: TensorVariable
) -> TensorVariable:
    """The first of many draws that is in range. At shape 0.001 all miss once in 1e34."""
    draws = loc - _log_gamma(shape, (400, *size) if isinstance(size, TensorVariable) else (400,))
    inside = draws < LOG_VAGUE_MAX
    first = inside & pt.eq(pt.cumsum(inside.astype("int64"), axis=0), 1)
    return pt.switch(first, draws, 0.0).sum(axis=0)


def _logp_vague(
    value: TensorVariable, loc: TensorVariable, shape: TensorVariable, log_mass: TensorVariable
) -> TensorVariable:
    return pt.switch(
        value < LOG_VAGUE_MAX, _logp_signed(value, loc, shape, -1.0) - log_mass, -np.inf
    )


def _support_point(
    rv: TensorVariable, size: TensorVariable, loc: TensorVariable, *_: TensorVariable
) -> TensorVariable:
    return pt.zeros(size) + loc


def log_f(
    name: str,
    a: TensorVariable | float,
    c: TensorVariable | float,
    loc: TensorVariable | float,
    dims: str | tuple[str, ...] | None = None,
) -> TensorVariable:
    """Add the variable to the model in context. An infinite shape must be the float inf."""
    draw: Callable[..., TensorVariable]
    logp: Callable[..., TensorVariable]
    parameters: tuple[TensorVariable | float, ...]
    if isinstance(c, float) and c == np.inf:
        draw = _draw_signed
        logp = _logp_signed
        parameters = (loc, a, 1.0)
    elif not (isinstance(a, float) and a == np.inf):
        draw = _draw_ratio
        logp = _logp_ratio
        parameters = (loc, a, c)
    elif isinstance(loc, float):  # a vague inverse gamma has most of its mass beyond any float
        log_mass = math.log(gammaincc(c, c * math.exp(loc - LOG_VAGUE_MAX)))
        draw = _draw_vague
        logp = _logp_vague
        parameters = (loc, c, log_mass)
    else:
        draw = _draw_signed
        logp = _logp_signed
        parameters = (loc, c, -1.0)
    tensors = [pt.as_tensor(np.float64(x)) if isinstance(x, float) else x for x in parameters]
    names = (dims,) if isinstance(dims, str) else dims or ()
    size = tuple(len(pm.modelcontext(None).coords[name]) for name in names)
    return pm.CustomDist(
        name, *tensors, dist=draw, logp=logp, support_point=_support_point, size=size, dims=dims,
        class_name="LogF",
    )  # fmt: skip
