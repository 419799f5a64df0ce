"""The model factories. Each returns a plain `pymc.Model`."""

from tvpzoo.models.hazard import survival
from tvpzoo.models.multivariate import cholesky_sv, factor_sv, var
from tvpzoo.models.own import custom
from tvpzoo.models.univariate import regression
from tvpzoo.models.zoo import (
    double_gamma,
    dynamic_horseshoe,
    dynamic_triple_gamma,
    horseshoe,
    inverse_gamma,
    lasso,
    ridge,
    spike_slab,
    triple_gamma,
)

__all__ = [
    "cholesky_sv",
    "custom",
    "double_gamma",
    "dynamic_horseshoe",
    "dynamic_triple_gamma",
    "factor_sv",
    "horseshoe",
    "inverse_gamma",
    "lasso",
    "regression",
    "ridge",
    "spike_slab",
    "survival",
    "triple_gamma",
    "var",
]
