"""The public factories for several series."""

import functools
from collections.abc import Mapping
from typing import Any, Literal

import pymc as pm

from tvpzoo._checks import choice, count, flag
from tvpzoo._limits import size_of
from tvpzoo._types import HeldByRow
from tvpzoo.data.corrections import read_both_ways
from tvpzoo.data.dates.finding import Time
from tvpzoo.data.excluded import as_entries
from tvpzoo.data.frequencies import checked_ways
from tvpzoo.data.series import as_table, build_series_design
from tvpzoo.data.several_tables import as_one_table
from tvpzoo.families.base import Family, as_family
from tvpzoo.families.volatility import StochasticVolatility, as_volatility
from tvpzoo.models.earlier import with_formers
from tvpzoo.models.equation import wants_outliers
from tvpzoo.models.former import Former
from tvpzoo.models.prior import choose_prior
from tvpzoo.models.specification import Specification
from tvpzoo.models.system import PriorsByRow, SystemOptions, build_system
from tvpzoo.priors import default
from tvpzoo.priors.base import Prior


def cholesky_sv(
    data: Any,
    *,
    prior: Prior | str | None = "triple_gamma",
    autoscale: bool | None = None,
    sv: StochasticVolatility | bool = True,
    family: Family | str = "gaussian",
    time: Time = None,
    static: HeldByRow = (),
    zero: HeldByRow = (),
    reverting: HeldByRow = (),
    outliers: bool | None = None,
    exclude: Any = None,
    aggregated: Mapping[str, str] | None = None,
) -> pm.Model:
    """A changing covariance matrix: each series is regressed on those before it, at the same date.

    The series must have mean zero, and the result depends on their order.

    Parameters
    ----------
    data, prior, autoscale, sv, family, time, static, zero, reverting, outliers, exclude, aggregated
        As for `var`, except that the default prior is the triple gamma, as published. The
        coefficients are named after the earlier series.

    Returns
    -------
    pymc.Model
        With ``beta`` and ``theta`` (series, coef), ``beta_t`` (series, time, coef), and ``h``
        (series, time) or ``sigma2`` (series).

    Examples
    --------
    >>> growth = tz.datasets.us_macro()[["gdp", "cons"]]
    >>> model = tz.models.cholesky_sv(growth - growth.mean())
    """
    data, time = as_one_table(data, time)
    return system_of(
        data, lags=0, exog=None, intercept=False, time=time, form="structural", factors=0,
        choice=choose_prior(prior, autoscale, default.VAR), family=as_family(family),
        volatility=as_volatility(sv), static=static, zero=zero, own_lag_mean=0.0, beta_prior=None,
        reverting=reverting, outliers=wants_outliers(outliers, prior, as_family(family)),
        exclude=as_entries(exclude), aggregated=checked_ways(aggregated),
    )  # fmt: skip


def factor_sv(
    data: Any,
    factors: int = 1,
    *,
    autoscale: bool | None = None,
    sv: StochasticVolatility | bool = True,
    family: Family | str = "gaussian",
    time: Time = None,
    outliers: bool | None = None,
    exclude: Any = None,
    aggregated: Mapping[str, str] | None = None,
) -> pm.Model:
    """A changing covariance matrix: y_t = mean + loadings f_t + eta_t (Kastner 2019).

    Each factor and each series' own shock has a volatility of its own. Nothing depends on the order
    of the series. This is `var` with no lags and a constant mean.

    Parameters
    ----------
    data, autoscale, sv, family, time, outliers, exclude, aggregated
        As for `var`.
    factors : int
        How many. The loadings are shrunk, so one too many does less harm than one too few.

    Returns
    -------
    pymc.Model
        With ``factor_loading`` (series, factor), ``factor_t`` and ``factor_h`` (time, factor), the
        own log variances ``h`` (series, time), and the means ``beta``. ``common_share`` (series) is
        the share of the variance that the factors explain, averaged over the dates.

    Examples
    --------
    >>> model = tz.models.factor_sv(tz.datasets.us_macro()[["gdp", "cons", "inf"]], 1)
    >>> correlations = tz.covariance(model, tz.sample(model), correlation=True)
    """
    return var(
        data, 0, factors=factors, autoscale=autoscale, sv=sv, family=family, time=time, static=True,
        outliers=outliers, exclude=exclude, aggregated=aggregated,
    )  # fmt: skip


def var(
    data: Any,
    lags: int,
    *,
    prior: Prior | str | None = None,
    autoscale: bool | None = None,
    form: Literal["reduced", "structural"] = "reduced",
    exog: Any = None,
    sv: StochasticVolatility | bool = True,
    family: Family | str = "gaussian",
    time: Time = None,
    static: HeldByRow = (),
    zero: HeldByRow = (),
    intercept: bool = True,
    own_lag_mean: float | dict[str, float] = 0.0,
    factors: int | None = None,
    beta_prior: PriorsByRow = None,
    reverting: HeldByRow = (),
    outliers: bool | None = None,
    exclude: Any = None,
    aggregated: Mapping[str, str] | None = None,
) -> pm.Model:
    """A vector autoregression whose coefficients, and whose errors' covariance, drift.

    The result depends on the order of the series, unless the model has ``factors``.

    Parameters
    ----------
    data : table, array or list of tables
        One column per series, with NaN wherever a value is not known. The model draws those, and
        `tvpzoo.impute` returns them. Series of several frequencies may come as one table for each.
    lags : int
        Zero gives a multivariate regression on ``exog``.
    prior : prior or str, optional
        Each row gets its own copy of the hierarchy. The default suits data in any units, and
        keeps the drift from taking the place of the shocks.
    autoscale : bool, optional
        Whether to scale the priors to the data. By default, only if no prior is named.
    form : {"reduced", "structural"}
        Reduced: y_t = B_t x_t + A_t eta_t, where A_t is unit lower triangular and its rows have
        hierarchies of their own. Structural: each series is also regressed on the earlier series
        at the same date, which makes the rows independent.
    exog : str, list of str, table or array, optional
        Exogenous regressors: the right side of a formula, as ``"season(4) + trend() + lag(oil, 1)"``;
        or the columns of ``data`` that are; or their values. A column that it names is no series.
    sv : bool or StochasticVolatility
        Whether each row's shock has stochastic volatility.
    family : {"gaussian", "student_t"}, or such an object from `tvpzoo.families`
        The distribution of each series' own shock. Under Student's t each has its own ``nu``.
    time : str or False, optional
        The column of dates. By default they are found. False takes the rows in their own order.
    static, zero : list, dict or True
        Coefficients to hold constant, or at zero: names for every row, or a dict from a series to
        the names in its row. Lags are named as ``"lag(inf, 2)"``, and an earlier series' effect at
        the same date by that series. True means all.
    intercept : bool
        Whether each row has one.
    own_lag_mean : float or dict
        The prior mean of each series' coefficient on its own first lag; 1 suits trending levels.
        The prior then shrinks towards it, and "zero" in a classification means this value.
    factors : int, optional
        So many common factors in the errors, in place of A_t, as in `factor_sv`. Choose this for
        more than about eight series.
    beta_prior : dict, optional
        As for `regression`: ``{"oil": (mean, sd)}`` for every row, or a dict from a series to such a
        dict for its row alone.
    reverting : list, dict or True
        Coefficients whose paths return to their ``beta``, named as for ``static``.
    outliers, exclude : optional
        As for `regression`. Each series' own shock has its outliers, as ``outlier`` (series, time).
        An excluded date is set aside for all the series.
    aggregated : dict, optional
        The series that are published for longer periods, such as quarters among months, each with what
        its value is: the ``"mean"``, the ``"sum"`` or the ``"last"`` of the period's values, or the
        ``"growth"`` on the period before. A value may stand at any date of its period.

    Returns
    -------
    pymc.Model
        With ``beta`` and ``theta`` (series, coef), ``beta_t`` (series, time, coef), and ``h``
        (series, time) or ``sigma2`` (series). The reduced form holds A_t - I in ``loading_t``
        (series, time, shock), with ``loading`` and ``loading_theta``. With factors it has the
        variables of `factor_sv` instead. Any unknown values are in ``y_unknown``.

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    """
    choice("form", form, ("reduced", "structural"))
    lags = size_of("lags", lags, 0)
    intercept = flag("intercept", intercept)
    if factors is not None and form != "reduced":
        raise ValueError("factors take the place of the triangular forms. Leave out form=.")
    if (
        not lags
        and not intercept
        and (exog is None or (isinstance(exog, list | tuple) and not exog))
    ):
        raise ValueError(
            "With lags=0, intercept=False and no exog there is no regressor. Use cholesky_sv."
        )
    data, time = as_one_table(data, time)
    build = functools.partial(
        system_of, lags=lags, exog=exog, intercept=intercept, time=time,
        form=form if factors is None else "factor",
        factors=0 if factors is None else count("factors", factors),
        family=as_family(family), volatility=as_volatility(sv), static=static, zero=zero,
        own_lag_mean=own_lag_mean, beta_prior=beta_prior, reverting=reverting,
        exclude=as_entries(exclude), aggregated=checked_ways(aggregated),
    )  # fmt: skip
    formers: tuple[Former, ...] = ()
    if prior is None and autoscale is None and factors is None:  # the first release's default
        first_default = choose_prior("triple_gamma", None, default.VAR)
        table = as_table(data, "data", "y").copy()
        formers = (Former(functools.partial(build, table, choice=first_default), [], True),)
    outliers = wants_outliers(outliers, prior, as_family(family))
    chosen = choose_prior(prior, autoscale, default.VAR)
    return build(data, choice=chosen, outliers=outliers, formers=formers)


def system_of(
    data: Any,
    *,
    lags: int,
    exog: Any,
    intercept: bool,
    time: Time,
    aggregated: Mapping[str, str] | None = None,
    formers: tuple[Former, ...] = (),
    **settled: Any,
) -> pm.Model:
    """Build a model of several series from its data, and the `SystemOptions` as `settled` keywords."""
    options = SystemOptions(**settled)
    design, before = read_both_ways(
        lambda: build_series_design(data, lags, exog, intercept, time, aggregated or {})
    )
    exog = exog if isinstance(exog, str | list | tuple | None) else as_table(exog, "exog", "x")
    settled |= {"lags": lags, "exog": exog, "intercept": intercept, "time": time}
    settled["aggregated"] = aggregated
    columns = [*design.series, *map(str, design.exog_sources)]
    names = {} if design.by_formula is None else design.by_formula.formula.names_in_use
    specification = Specification("system", settled, as_table(data, "data", "y"), columns, names)
    return with_formers(build_system, design, before, options, specification, formers)
