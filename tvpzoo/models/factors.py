"""Common factors in the errors of several series (Kastner 2019), as PyMC variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.families.base import Family, Setting, Variables
from tvpzoo.families.gaussian import Gaussian
from tvpzoo.families.volatility import StochasticVolatility
from tvpzoo.state.factors import FACTORS, LOADINGS, MEAN_SCALE, SCALE
from tvpzoo.state.protocols import Noise
from tvpzoo.state.scales import Scales


class Common(NamedTuple):
    """The factors' noises; and the tensors of the loadings, and of their values and variances by date."""

    noises: list[Noise]
    loadings: TensorVariable
    values: TensorVariable
    variance: TensorVariable


def add_factors(
    k: int, volatility: StochasticVolatility | None, scales: Sequence[Scales | None], T: int
) -> Common:
    """Add k factors to the model in context.

    A factor's log variance has the mean zero, which sets its scale.
    """
    pm.modelcontext(None).add_coord("factor", np.arange(1, k + 1))
    family = Gaussian(sigma2=1.0)
    if volatility is not None:
        family = Gaussian()
        volatility = replace(volatility, mu=0.0, mu_prior=StochasticVolatility.mu_prior)
    noises = []
    variances = []
    for j in range(1, k + 1):
        with pm.Model(f"factor::{j}"):
            noise, variance = family._noise(Setting(f"factor::{j}::", T, volatility))
        noises.append(noise)
        variances.append(variance * pt.ones(T))
    by_date = pt.stack(variances, axis=1)
    if volatility is not None:
        pm.Deterministic("factor_h", pt.log(by_date), dims=("time", "factor"))
    units = np.array([[1.0 if each is None else each.spread] for each in scales])
    scale = pm.Exponential(SCALE, 1.0 / MEAN_SCALE, dims="factor")
    loadings = pm.Laplace(LOADINGS, 0.0, units * scale, dims=("series", "factor"))
    values = pm.Normal(FACTORS, 0.0, pt.sqrt(by_date), dims=("time", "factor"))
    return Common(noises, loadings, values, by_date)


def add_common_share(common: Common, family: Gaussian, parameters: Variables) -> None:
    """Add the factors' share of each series' variance. The `parameters` are (series, time)."""
    explained = common.loadings**2 @ common.variance.T
    share = (explained / (explained + family._variance(parameters))).mean(axis=1)
    pm.Deterministic("common_share", share, dims="series")


def observe_given_factors(
    family: Family, mean: TensorVariable, parameters: Variables, y: np.ndarray, excluded: np.ndarray
) -> None:
    """Add y, whose series are independent about a `mean` that has the factors in it."""
    kept, dim = (
        (np.flatnonzero(~excluded), "observed_time") if excluded.any() else (slice(None), "time")
    )
    taken = {name: value[:, kept] for name, value in parameters.items()}
    outcome = family.distribution(mean[:, kept], **taken)
    pm.modelcontext(None).register_rv(outcome, "y", observed=y[kept].T, dims=("series", dim))
