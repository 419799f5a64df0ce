"""The model factories. Each returns a plain `pymc.Model`."""

from tvpzoo.models.multivariate import cholesky_sv, var
from tvpzoo.models.univariate import regression
from tvpzoo.models.zoo import (
    double_gamma,
    dynamic_horseshoe,
    horseshoe,
    inverse_gamma,
    lasso,
    ridge,
    spike_slab,
    triple_gamma,
)

__all__ = [
    "cholesky_sv",
    "double_gamma",
    "dynamic_horseshoe",
    "horseshoe",
    "inverse_gamma",
    "lasso",
    "regression",
    "ridge",
    "spike_slab",
    "triple_gamma",
    "var",
]
