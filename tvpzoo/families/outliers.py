"""The outliers of one series as PyMC variables. `kernels/outliers.py` describes their law.

The chain of states and the sizes are one continuous variable g, so that a default model has no discrete
one, and PyMC's other samplers still take it.
"""

import math

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.special import ndtr

from tvpzoo.kernels.outliers import THRESHOLD
from tvpzoo.state.outliers import LATENT, LAW, OUTLIER, OUTLIER_SCALE, Outliers


def add_outliers(scope: str, T: int) -> tuple[Outliers, TensorVariable]:
    """Add the outliers to the model in context. Returns their state, and o_t^2."""
    latent = pm.CustomDist(
        LATENT, np.zeros(T), dist=_draw, logp=_logp, support_point=_support_point,
        dims="time", class_name="OutlierChain",
    )  # fmt: skip
    is_outlier = pm.Deterministic(OUTLIER, (latent > THRESHOLD).astype("float64"), dims="time")
    log_scale = is_outlier * (math.log(LAW.least) + latent - THRESHOLD)
    scale = pm.Deterministic(OUTLIER_SCALE, pt.exp(log_scale), dims="time")
    return Outliers(scope, LAW), scale**2


def _draw(zeros: TensorVariable, size: TensorVariable) -> TensorVariable:
    """Draw g. `zeros` gives the number of dates.

    A uniform below `enter` makes an outlier, one above `stay` an ordinary date, and any other repeats
    the date before. So each date has the state of the latest uniform that decided one.
    """
    chain = Outliers("", LAW)
    chance, quantile = pm.Uniform.dist(zeros, 1.0), pm.Uniform.dist(zeros, 1.0)
    is_first = pt.eq(pt.arange(zeros.shape[0]), 0)
    enters = chance < pt.switch(is_first, chain.long_run, LAW.enter)
    latest = pt.cumsum((is_first | enters | (chance > LAW.stay)).astype("int64")) - 1
    is_outlier = pt.inc_subtensor(pt.zeros_like(chance)[latest], enters)[latest] > 0.0
    ordinary = -math.sqrt(2.0) * pt.erfcinv(2.0 * float(ndtr(THRESHOLD)) * quantile)
    return pt.switch(is_outlier, THRESHOLD - pt.log1p(-chain.mass * quantile) / LAW.tail, ordinary)


def _logp(value: TensorVariable, zeros: TensorVariable) -> TensorVariable:
    chain = Outliers("", LAW)
    is_outlier = value > THRESHOLD
    after = LAW.enter + np.float64(LAW.stay - LAW.enter) * is_outlier[:-1]
    chance = pt.concatenate([np.array([chain.long_run]), after])
    excess = value - THRESHOLD
    size = math.log(LAW.tail / chain.mass) - LAW.tail * excess
    outlier = pt.switch(excess < chain.width, pt.log(chance) + size, -np.inf)
    ordinary = -0.5 * value**2 - math.log(math.sqrt(2.0 * math.pi) * ndtr(THRESHOLD))
    return pt.switch(is_outlier, outlier, pt.log1p(-chance) + ordinary)


def _support_point(
    rv: TensorVariable, size: TensorVariable, zeros: TensorVariable
) -> TensorVariable:
    return pt.zeros_like(zeros)
