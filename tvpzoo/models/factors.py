"""Common factors in the errors of several series (Kastner 2019), as PyMC variables."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo.families.base import Setting, Variables
from tvpzoo.families.gaussian import Gaussian, with_outliers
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


def observe_with_factors(
    common: Common,
    family: Gaussian,
    mean: TensorVariable,
    parameters: Variables,
    y: np.ndarray,
    excluded: np.ndarray,
) -> None:
    """Add y, and the factors' share of its variance. `mean` and the `parameters` are (series, time)."""
    explained = common.loadings**2 @ common.variance.T
    share = (explained / (explained + family._variance(parameters))).mean(axis=1)
    pm.Deterministic("common_share", share, dims="series")
    kept, dim = (
        (np.flatnonzero(~excluded), "observed_time") if excluded.any() else (slice(None), "time")
    )
    taken = {name: value[:, kept] for name, value in with_outliers(parameters).items()}
    outcome = family.distribution((mean + common.loadings @ common.values.T)[:, kept], **taken)
    pm.modelcontext(None).register_rv(outcome, "y", observed=y[kept].T, dims=("series", dim))
