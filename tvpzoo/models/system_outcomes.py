"""Adds the outcomes of several series to their PyMC model, with any values that are unknown."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpzoo.data.series import SeriesDesign
from tvpzoo.families.base import Family, Variables
from tvpzoo.families.gaussian import Gaussian, with_outliers
from tvpzoo.models.factors import Common, add_common_share, observe_given_factors
from tvpzoo.models.triangular import Triangular
from tvpzoo.models.unknown_values import Regressions, UnknownValues, labels_of
from tvpzoo.state.gaps import Gaps, Pairs
from tvpzoo.state.transition import Transition
from tvpzoo.state.trend import Trend


def pairs_of(design: SeriesDesign) -> Pairs:
    """Return the lag and the series behind each regressor, and then behind each series at the same date.

    The intercept and the exogenous regressors have the series -1.
    """
    q = len(design.series)
    before, after = np.zeros(int(design.intercept), int), np.zeros(len(design.exog), int)
    lag, series = np.divmod(np.arange(q * design.lags), q)
    return Pairs(
        np.concatenate([before, lag + 1, after, np.zeros(q, int)]),
        np.concatenate([before - 1, series, after - 1, np.arange(q)]),
    )


def gaps_of(design: SeriesDesign, excluded: np.ndarray) -> Gaps | None:
    """Return the series with their unknown values, or None if they have none."""
    data = design.frame[design.series].to_numpy(dtype=float)
    return Gaps.of(data, ~excluded, design.weights, design.series) if np.isnan(data).any() else None


def observe_system(
    model: pm.Model,
    design: SeriesDesign,
    family: Family,
    parameters: Variables,
    common: Common | None,
    excluded: np.ndarray,
    gaps: Gaps | None,
) -> None:
    """Add y to a model that has its coefficients. The family's `parameters` are (series, time)."""
    T, q = design.y.shape
    k = len(design.names)
    everywhere = Transition(k, {} if design.trend is None else {design.trend: Trend()})
    multipliers = everywhere.multipliers(model["beta_t"][..., :k], T)
    pairs = pairs_of(design)
    is_lag = pairs.series[:k] >= 0
    # Where some lags are unknown, `UnknownValues` adds what all the lags contribute.
    mean = (multipliers * (design.X if gaps is None else np.where(is_lag, 0.0, design.X))).sum(
        axis=-1
    )
    reduced = "loading_t" in model.named_vars
    links = model["loading_t"] if reduced else model["beta_t"][..., k:]
    if common is not None:
        assert isinstance(family, Gaussian)
        add_common_share(common, family, parameters)
        mean += common.loadings @ common.values.T
    parameters = with_outliers(parameters)
    others = [name for name in parameters if name != "sigma2"]
    law = Triangular(q, reduced, family, others, linked=common is None)
    if gaps is not None:
        lags = np.flatnonzero(is_lag)
        slopes = multipliers[..., lags] if len(lags) else pt.zeros((q, T, 0))
        unknown = UnknownValues(gaps, Pairs(pairs.lag[lags], pairs.series[lags]), law)
        labels = labels_of(gaps, design.frame.index, design.calendar)
        unknown.observe(Regressions(mean, slopes, links, parameters), labels)
    elif common is not None:
        observe_given_factors(family, mean, parameters, design.y, excluded)
    else:
        law.observe(design.y.T, mean, links, parameters, excluded)
