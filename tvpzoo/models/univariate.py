"""The TVP regression of one outcome: a series, or a panel."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from tvpzoo._options import describe_all
from tvpzoo._types import Held, Names, Pair
from tvpzoo.data.corrections import read_both_ways
from tvpzoo.data.dates.finding import Time
from tvpzoo.data.design import Design, build_design, from_arrays
from tvpzoo.data.excluded import as_entries, excluded_dates
from tvpzoo.data.groups import group_columns, with_groups_as_columns
from tvpzoo.data.panel import PanelDesign, build_panel_design
from tvpzoo.data.survival import SurvivalDesign
from tvpzoo.families.base import Family, Label, Setting, Variables, as_family
from tvpzoo.families.gaussian import with_outliers
from tvpzoo.families.outcome import Outcome
from tvpzoo.families.volatility import StochasticVolatility, as_volatility
from tvpzoo.models.earlier import with_formers
from tvpzoo.models.equation import (
    add_coefficients,
    arrange,
    constant_variance,
    given_priors,
    named_columns,
    record,
    rivals_in_use,
    settle_motion,
    wants_outliers,
    warn_of_zero_regressors,
)
from tvpzoo.models.factory_model import Model
from tvpzoo.models.former import Former
from tvpzoo.models.group_effects import (
    CORRELATED,
    GroupEffectsOption,
    add_group_effects,
    checked_effects,
    warn_if_correlated,
)
from tvpzoo.models.kinds.panel import Panel
from tvpzoo.models.kinds.regression import OneSeries
from tvpzoo.models.kinds.survival import Survival
from tvpzoo.models.lagged_outcomes import can_impute, predictor_with_unknown_lags, with_gaps
from tvpzoo.models.prior import Choice, choose_prior
from tvpzoo.models.scaling import (
    HazardScaling,
    RegressionScaling,
    Scaling,
    ScalingPlan,
    periods_of,
    regression_scales,
)
from tvpzoo.models.specification import Specification
from tvpzoo.models.wild_dates import without_outliers
from tvpzoo.priors import default
from tvpzoo.priors.base import Prior, Roles
from tvpzoo.state.equation import Equation
from tvpzoo.state.gapped_rows import GappedRows
from tvpzoo.state.group_means import GroupMeans
from tvpzoo.state.panel import PanelEquation
from tvpzoo.state.rows import PanelRows, Rows
from tvpzoo.state.slot import Slot

_KINDS: dict[type[Design], type[OneSeries]] = {
    Design: OneSeries,
    PanelDesign: Panel,
    SurvivalDesign: Survival,
}


def regression(
    formula: str | ArrayLike,
    data: Any,
    *,
    prior: Prior | str | None = None,
    autoscale: bool | None = None,
    family: Family | str = "gaussian",
    sv: StochasticVolatility | bool = False,
    time: Time = None,
    static: Held = (),
    beta_prior: Mapping[str, Pair] | None = None,
    group: Names | None = None,
    group_effects: GroupEffectsOption = False,
    reverting: Held = (),
    outliers: bool | None = None,
    exclude: Any = None,
) -> pm.Model:
    """A regression whose coefficients follow random walks.

    Parameters
    ----------
    formula : str or array
        Such as ``"y ~ lag(y, 1) + log(x) + C(region)"``, or ``"y ~ trend() + season(12)"``.
        ``ar(p)`` adds persistent errors, and ``trend(damped=True)`` has a slope that reverts. Or y
        itself, with X in place of ``data``; then no intercept is added.
    data : table or array
        A pandas or Polars frame, an xarray Dataset or a dict of columns. y may be missing anywhere.
        Under Gaussian or Student-t errors, a missing y that later dates need as a lag is drawn.
    prior : prior or str, optional
        One of `tvpzoo.priors`, or your own. The default suits data in any units.
        ``"former_default"`` is the default of earlier releases, whose caches it can still use.
    autoscale : bool, optional
        Whether to scale the priors to the data. By default, only if no prior is named. Results are
        in the data's units either way, and ``print(model.prior)`` shows the scales.
    family : Family or str
        ``"gaussian"``, ``"student_t"``, ``"probit"``, ``"logit"``, ``"poisson"``,
        ``"negative_binomial"``, or an object from `tvpzoo.families`.
    sv : bool or StochasticVolatility
        Whether the error variance has stochastic volatility.
    time : str or False, optional
        The column of dates. By default they are found. False takes the rows in their own order.
    static : str, list of str or True
        The coefficients or terms to hold constant. True holds all.
    beta_prior : dict, optional
        A normal prior for the beta of some coefficients or terms, as ``{"price": (mean, sd)}``. It
        is in the data's units, and is not shrunk. Their drift keeps the model's prior.
    group : str or list of str, optional
        The column of a panel's units, or the columns that name a unit together. The rows of a date
        share its coefficients. They may be in any order, and a unit may lack dates. Lags stay
        within a unit.
    group_effects : bool or "correlated"
        Whether each unit has a constant effect of its own. True gives random effects, which are
        normal with a learned sd, and independent of the regressors. With "correlated" their mean
        depends on the unit's means of the regressors, so that the coefficients are the within
        estimates, as under fixed effects.
    reverting : str, list of str or True
        The coefficients or terms whose paths return to their ``beta``, in place of wandering off.
        Their ``theta`` is the variance about it. True means all that are not static.
    outliers : bool, optional
        Whether the errors of some dates, which come in spells, may be far wider than the rest. By
        default they may if the family is Gaussian and no prior is named.
    exclude : date, slice or list of those, optional
        Dates that add no likelihood, such as ``slice("2020-03", "2020-09")`` or ``"2020"``. A slice has
        both its ends. Their values still serve as lags.

    Returns
    -------
    pymc.Model
        With ``beta`` and ``theta`` (coef), ``beta_t`` (time, coef), the observed ``y``, and
        ``sigma2`` or ``h`` (time). A trend's coefficient is its slope, whose sum is ``trend_t``.
        Group effects are ``group_effect`` (group), with ``group_sd`` and any ``group_slope``.
        ``outlier`` (time) is 1 at an outlier, so its mean is the probability, and ``outlier_scale``
        multiplies the errors' sd. ``persistence`` has the partial autocorrelations of what reverts.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1) + unemp", tz.datasets.us_macro(), sv=True)
    """
    choice = choose_prior(prior, autoscale, default.REGRESSION)
    family = as_family(family)
    return regression_of(
        data, formula=formula, choice=choice, family=family, volatility=as_volatility(sv),
        time=time, static=static, beta_prior=beta_prior, group=group, group_effects=group_effects,
        reverting=reverting, outliers=wants_outliers(outliers, prior, family),
        exclude=as_entries(exclude),
    )  # fmt: skip


def regression_of(
    data: Any,
    *,
    formula: str | ArrayLike,
    choice: Choice,
    family: Family,
    volatility: StochasticVolatility | None,
    time: Time,
    static: Held,
    beta_prior: Mapping[str, Pair] | None,
    group: Names | None,
    group_effects: GroupEffectsOption,
    reverting: Held = (),
    outliers: bool = False,
    exclude: Sequence[Any] = (),
) -> pm.Model:
    """Build the model of `regression` from its data and its settled options.

    Those with a default may be missing from a saved file.
    """
    events = []

    def encode(y: pd.Series, label: Label) -> pd.Series:
        values, event = family._encode(y, label)
        events.append(event)
        return values

    if (group_effects := checked_effects(group_effects)) and group is None:
        raise ValueError("group_effects needs group= to name the column of units.")

    def read() -> Design:
        if group is None:
            imputes = can_impute(family, choice.prior)
            return build_design(formula, data, time, encode, family._columns(), imputes=imputes)
        return build_panel_design(
            formula, data, time, group_columns(group), encode, family._columns()
        )

    design, before = read_both_ways(read)
    if volatility is not None and not family._has_variance:
        raise ValueError(
            f"sv is for an error variance, and the {type(family).__name__} family has none, so "
            f"{design.formula.response_name!r} (from {design.label(0)}) cannot have it. Use sv=False."
        )
    options = Options(
        choice, family, volatility, static, beta_prior, group_effects, events[0], reverting, outliers, exclude
    )  # fmt: skip
    if not isinstance(formula, str):
        formula, data = from_arrays(formula, data, time)
    groups = () if group is None else group_columns(group)
    settled = {
        "formula": formula, "choice": choice, "family": family, "volatility": volatility, "time": time,
        "static": static, "beta_prior": beta_prior, "group": groups or None, "group_effects": group_effects,
        "reverting": reverting, "outliers": outliers, "exclude": exclude,
    }  # fmt: skip
    columns = [
        *design.formula.tokens,
        *groups,
        *(c for c in family._columns().values() if isinstance(c, str)),
    ]
    table = with_groups_as_columns(data, groups)
    specification = Specification(
        "regression", settled, table, columns, design.formula.names_in_use
    )
    return with_formers(build_regression, design, before, options, specification)


class Options(NamedTuple):
    """What a regression is, besides its data. `event` is the label of a binary outcome's 1."""

    choice: Choice
    family: Family
    volatility: StochasticVolatility | None
    static: Held
    beta_prior: Mapping[str, Pair] | None
    group_effects: GroupEffectsOption = False
    event: str | None = None
    reverting: Held = ()
    outliers: bool = False
    exclude: Sequence[Any] = ()


def build_regression(
    design: Design, options: Options, formers: tuple[Former, ...] = ()
) -> pm.Model:
    """Build the model of `regression` or `survival` on a design."""
    choice, family, volatility = options[:3]
    prior = choice.prior
    held, reverting = settle_motion(
        named_columns("static", options.static, design.names, design.terms),
        named_columns("reverting", options.reverting, design.names, design.terms),
        (options.static, options.reverting), design.names, design.structural,
    )  # fmt: skip
    whole, (design, excluded) = design, _without_excluded(design, options.exclude)
    given = given_priors(options.beta_prior, design.names, design.terms)
    arrangement = arrange(held, reverting, design.components, design.structural, given)
    transition = arrangement.transition
    rows = _checked_rows(design, family)
    warn_of_zero_regressors(rows.X[rows.observed > 0], design.names)
    rows = with_gaps(rows, design, excluded)
    gapped = rows if isinstance(rows, GappedRows) else None
    scales = choice.saved_scales([rows])
    resists = options.outliers or prior._resists_outliers
    noise_scale = 1.0
    if choice.autoscale and family._has_variance:
        measured = without_outliers([rows])[0] if resists else rows
        noise_scale = (scales[0] if scales else regression_scales(measured)).noise
    with Model(coords={"time": design.time}, model=None) as model:
        setting = Setting(
            "", rows.T, volatility, noise_scale, choice.level_variance, options.outliers
        )
        likelihood, parameters = family._bind(setting)
        rows = replace(rows, working=likelihood.working_response(rows))
        scaling: Scaling | None = None
        roles = Roles(
            design.outcome_lags(),
            False,
            arrangement.group,
            transition.processes,
            family._inverse_link is np.exp,
            likelihood.is_poisson,
        )
        if isinstance(design, SurvivalDesign):
            rows = replace(rows, working=np.full(len(rows.y), log_event_rate(design)))
            scaling = HazardScaling(prior, roles) if choice.autoscale else None
        elif choice.autoscale:
            plan = ScalingPlan(roles, transition, periods_of(design.terms, design.seasons))
            scaling = RegressionScaling(prior, plan, likelihood, resists)
        scales = None if scaling is None else scales or scaling([rows])
        units = None if scales is None else scales[0]
        bound, outputs = add_coefficients(
            prior, design.names, arrangement, rows.T, units, components=design.components,
            sigma2=constant_variance(likelihood, parameters),
            rows=None if isinstance(rows, PanelRows) else rows,
        )  # fmt: skip
        paths = transition.multipliers(record(outputs, transition)["beta_t"], rows.T)
        parameters = with_outliers(parameters)
        if isinstance(design, PanelDesign):
            assert isinstance(rows, PanelRows)
            groups = len(design.groups) * bool(options.group_effects)
            means = GroupMeans.none()
            if options.group_effects == CORRELATED:
                means = GroupMeans.of(rows, design.outcome_lags() > 0)
            elif groups:
                warn_if_correlated(design, rows)
            panel = PanelEquation(rows, bound.coefficients, likelihood, groups, means)
            equation: Equation[Outcome] = panel
            predictor = (paths[rows.date] * rows.X).sum(axis=1) + rows.offset
            if groups:
                unit = 1.0 if units is None else units.spread
                predictor += add_group_effects(model, design, panel, unit)[rows.group]
            parameters = {
                name: value[rows.date] if np.ndim(value) else value
                for name, value in parameters.items()
            }
        else:
            equation = Equation(rows, bound.coefficients, likelihood)
            predictor = (paths * rows.X).sum(axis=1) + rows.offset
            if gapped is not None:
                predictor = predictor_with_unknown_lags(gapped, design, family, paths, parameters)
        _observe(model, design, family, predictor, parameters | rows.extras)
    signature: dict[str, Any] = {
        "prior": prior,
        "family": family,
        "sv": volatility,
        "static": held.tolist(),
    }
    if given:
        signature["beta_prior"] = [[j, *given[j]] for j in sorted(given)]
    signature |= rivals_in_use(options.outliers, reverting, excluded, design.structural)
    if isinstance(design, PanelDesign):
        signature["group_effects"] = options.group_effects
    return _KINDS[type(design)](
        design=design,
        X=rows.as_published()[2],
        equations=[equation],
        slots=[Slot.whole(arrangement.p)],
        hooks=[bound.hooks],
        signature=describe_all(signature | {"autoscale": choice.autoscale}),
        prior=prior,
        scaling=scaling,
        scales=scales,
        family=family,
        event=options.event,
        formers=formers,
        excluded=excluded,
        gaps=None if gapped is None else gapped.gaps,
        constant=partial(build_regression, whole, options._replace(static=True, reverting=())),
    ).attach(model)


def _without_excluded(design: Design, exclude: Sequence[Any]) -> tuple[Design, np.ndarray]:
    """Return the design in which the dates of ``exclude`` are unobserved, and a mask of those."""
    if not len(exclude):
        return design, np.zeros(len(design.time), dtype=bool)
    dates, observed = design.frame.index, ~np.isnan(design.y)
    if isinstance(design, PanelDesign):
        dates, observed = design.dates, np.isin(np.arange(len(design.time)), design.date)
    excluded = excluded_dates(exclude, dates, design.calendar, observed)
    return design.without(excluded), excluded


def log_event_rate(design: SurvivalDesign) -> float:
    """Return the log of the constant hazard that would suit all the subjects together."""
    return math.log(design.event.sum() / design.duration.sum())


def _checked_rows(design: Design, family: Family) -> Rows:
    known = ~np.isnan(design.y)
    extras = {}
    for role, values in design.extras.items():
        column = design.extra_columns[role]
        extras[role] = pd.Series(values, name=column if isinstance(column, str) else role)[known]
    y = pd.Series(design.y, name=design.formula.response_name)
    family._check(y[known], extras, cast(Label, design.label))
    rows = Rows.of(design.y, design.X, *family._split(design.extras))
    if isinstance(design, PanelDesign):
        return PanelRows.from_rows(rows, design.date, design.group, len(design.time))
    return rows


def _observe(
    model: pm.Model,
    design: Design,
    family: Family,
    predictor: TensorVariable,
    parameters: Variables,
) -> None:
    """Add y, over the observed dates only."""
    known = np.flatnonzero(~np.isnan(design.y))
    dim = "time"
    parameters = {name: pt.as_tensor(value) for name, value in parameters.items()}
    if isinstance(design, PanelDesign):
        model.add_coord(dim := "row", known)
    elif len(known) < len(design.y):
        model.add_coord(dim := "observed_time", design.time[known])
        predictor = predictor[known]
        parameters = {name: v[known] if v.ndim else v for name, v in parameters.items()}
    outcome = family.distribution(predictor, **parameters)
    y = design.y[known]
    if getattr(outcome, "ndim", None) != 1 or outcome.name is not None:
        raise TypeError(
            "The family's distribution must return one value per date, made with .dist()."
        )
    if not outcome.dtype.startswith("float") and (y % 1).any():
        row = int(known[np.argmax(y % 1 > 0)])
        raise ValueError(
            f"{design.formula.response_name!r} is {design.y[row]:g} at {design.label(row)}, "
            "but the family is for whole numbers."
        )
    model.register_rv(outcome, "y", observed=y, dims=(dim,))
