"""The public factories for several series."""

from typing import Any

import numpy as np
import pymc as pm

from tvpzoo._checks import choice, count, flag, number
from tvpzoo.data.series import build_series_design
from tvpzoo.models.system import build_system


def cholesky_sv(
    data: Any,
    *,
    prior: Any = "triple_gamma",
    sv: Any = True,
    family: Any = "gaussian",
    time: str | None = None,
    static: Any = (),
    zero: Any = (),
) -> pm.Model:
    """A changing covariance matrix: each series is regressed on those before it, at the same date.

    The series must have mean zero, and the result depends on their order.

    Parameters
    ----------
    data, prior, sv, family, time, static, zero
        As for `var`. The coefficients are named after the earlier series.

    Returns
    -------
    pymc.Model
        With ``beta`` and ``theta`` (series, coef), ``beta_t`` (series, time, coef), and ``h``
        (series, time) or ``sigma2`` (series).
    """
    design = build_series_design(data, 0, None, False, time)
    mean = np.zeros(len(design.series))
    return build_system(design, "structural", prior, family, sv, static, zero, mean)


def var(
    data: Any,
    lags: int,
    *,
    prior: Any = "triple_gamma",
    form: str = "reduced",
    exog: Any = None,
    sv: Any = True,
    family: Any = "gaussian",
    time: str | None = None,
    static: Any = (),
    zero: Any = (),
    intercept: bool = True,
    own_lag_mean: Any = 0.0,
) -> pm.Model:
    """A vector autoregression whose coefficients, and whose errors' covariance, drift.

    The result depends on the order of the series.

    Parameters
    ----------
    data : table or array
        One column per series. They are cut to their common span, and may have no gap in it.
    lags : int
        Zero gives a multivariate regression on ``exog``.
    prior : prior or str
        Each row gets its own copy of the hierarchy.
    form : {"reduced", "structural"}
        Reduced: y_t = B_t x_t + A_t eta_t, where A_t is unit lower triangular and its rows have
        hierarchies of their own. Structural: each series is also regressed on the earlier series
        at the same date, which makes the rows independent.
    exog : table, array or list of str, optional
        Exogenous regressors, or the columns of ``data`` that are. They are not lagged.
    sv : bool or StochasticVolatility
        Whether each row's shock has stochastic volatility.
    family : Gaussian or "gaussian"
        Sets the prior of each constant variance.
    time : str, optional
        The column of dates, if they are not the index.
    static, zero : list, dict or True
        Coefficients to hold constant, or at zero: names for every row, or a dict from a series to
        the names in its row. Lags are named as ``"lag(inf, 2)"``, and an earlier series' effect at
        the same date by that series. True means all.
    intercept : bool
        Whether each row has one.
    own_lag_mean : float or dict
        The prior mean of each series' coefficient on its own first lag; 1 suits trending levels.
        The prior then shrinks towards it, and "zero" in a classification means this value.

    Returns
    -------
    pymc.Model
        With ``beta`` and ``theta`` (series, coef), ``beta_t`` (series, time, coef), and ``h``
        (series, time) or ``sigma2`` (series). The reduced form holds A_t - I in ``loading_t``
        (series, time, shock), with ``loading`` and ``loading_theta``.
    """
    choice("form", form, ("reduced", "structural"))
    design = build_series_design(
        data, count("lags", lags, 0), exog, flag("intercept", intercept), time
    )
    if not design.names:
        raise ValueError(
            "With lags=0, intercept=False and no exog there is no regressor. Use cholesky_sv."
        )
    means = (
        own_lag_mean
        if isinstance(own_lag_mean, dict)
        else dict.fromkeys(design.series, own_lag_mean)
    )
    for name in means:
        choice("A key of own_lag_mean", name, design.series)
    mean = np.array([number("own_lag_mean", means.get(name, 0.0)) for name in design.series])
    if mean.any() and lags == 0:
        raise ValueError("own_lag_mean needs lags of at least 1.")
    return build_system(design, form, prior, family, sv, static, zero, mean)
