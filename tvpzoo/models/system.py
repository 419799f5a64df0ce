"""A system of TVP regressions: triangular, in reduced or structural form, or with factors."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from tvpzoo._checks import choice, number, warn
from tvpzoo._options import describe_all
from tvpzoo._types import HeldByRow, Pair
from tvpzoo.data.excluded import excluded_dates
from tvpzoo.data.series import SeriesDesign
from tvpzoo.families.base import Family, Setting, Variables
from tvpzoo.families.gaussian import Gaussian, GaussianOutcome
from tvpzoo.families.outcome import Outcome
from tvpzoo.families.student_t import StudentT
from tvpzoo.families.volatility import StochasticVolatility
from tvpzoo.kernels.compiler import Ints
from tvpzoo.models.equation import (
    add_coefficients,
    arrange,
    constant_variance,
    given_priors,
    named_columns,
    rivals_in_use,
    settle_motion,
    spread,
    warn_of_zero_regressors,
)
from tvpzoo.models.factors import add_factors
from tvpzoo.models.factory_model import Model
from tvpzoo.models.former import Former
from tvpzoo.models.kinds.system import FactorSystem, ReducedSystem, System
from tvpzoo.models.prior import Choice
from tvpzoo.models.scaling import ScalingPlan, SystemScaling, periods_of
from tvpzoo.models.system_outcomes import gaps_of, observe_system, pairs_of
from tvpzoo.priors.base import Roles
from tvpzoo.state.arrangement import Arrangement
from tvpzoo.state.coupling import RowEquation
from tvpzoo.state.equation import Equation
from tvpzoo.state.factors import FactorRow
from tvpzoo.state.gapped_rows import GappedRows
from tvpzoo.state.gaps import Gaps, Pairs
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales
from tvpzoo.state.slot import Slot
from tvpzoo.state.variables import BY_SERIES

PriorsByRow = Mapping[str, Pair] | Mapping[str, Mapping[str, Pair]] | None
_KINDS = {"reduced": ReducedSystem, "structural": System, "factor": FactorSystem}


class SystemOptions(NamedTuple):
    """What a model of several series is, besides its data. With `factors`, the form is "factor"."""

    form: str
    factors: int
    choice: Choice
    family: Family
    volatility: StochasticVolatility | None
    static: HeldByRow
    zero: HeldByRow
    own_lag_mean: float | Mapping[str, float]
    beta_prior: PriorsByRow
    reverting: HeldByRow = ()
    outliers: bool = False
    exclude: Sequence[Any] = ()


class _Row(NamedTuple):
    """One equation before it has a prior: a series' regression, or its loadings on earlier shocks.

    `columns` are its regressors' places in X, which has the design's and then the earlier series.
    """

    slot: Slot
    columns: Ints
    rows: Rows
    arrangement: Arrangement
    components: list[str]
    plan: ScalingPlan


def _by_row(argument: str, wanted: HeldByRow, design: SeriesDesign, names: list[str]) -> np.ndarray:
    """A mask over (series, names), which are the regressors and then any series."""
    k = len(design.names)
    terms = design.terms + names[k:]
    if not isinstance(wanted, Mapping):
        return np.tile(named_columns(argument, wanted, names, terms), (len(design.series), 1))
    for series in wanted:
        choice(f"A key of {argument}", series, design.series)
    mask = np.zeros((len(design.series), len(names)), dtype=bool)
    for i, series in enumerate(design.series):
        mask[i, : k + i] = named_columns(
            f"{argument}[{series!r}]", wanted.get(series, ()), names[: k + i], terms[: k + i]
        )
    return mask


def _scopes(series: Sequence[str]) -> list[str]:
    """Prefixes for each row's variables, which must be safe as names in netCDF."""
    plain = all(re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*(?<!__)", name) for name in series)
    return list(series) if plain else [f"row{i}" for i in range(len(series))]


def _own_lag_means(wanted: float | Mapping[str, float], design: SeriesDesign) -> np.ndarray:
    """Return the argument ``own_lag_mean`` by series."""
    means = wanted if isinstance(wanted, Mapping) else dict.fromkeys(design.series, wanted)
    for name in means:
        choice("A key of own_lag_mean", name, design.series)
    mean = np.array([number("own_lag_mean", means.get(name, 0.0)) for name in design.series])
    if mean.any() and design.lags == 0:
        raise ValueError("own_lag_mean needs lags of at least 1.")
    return mean


def _given_by_row(wanted: PriorsByRow, design: SeriesDesign) -> list[dict[int, Pair]]:
    """Return the argument ``beta_prior`` for each series, by column of the design."""
    if not isinstance(wanted, Mapping):
        return [given_priors(wanted, design.names) for _ in design.series]
    by_row = {name: value for name, value in wanted.items() if isinstance(value, Mapping)}
    for series in by_row:
        choice("A key of beta_prior whose value is a dict", series, design.series)
    common = {name: value for name, value in wanted.items() if not isinstance(value, Mapping)}
    return [
        given_priors(common, design.names, design.terms)
        | given_priors(by_row.get(series), design.names, design.terms)
        for series in design.series
    ]


def _plan_rows(
    design: SeriesDesign,
    X: np.ndarray,
    form: str,
    held: np.ndarray,
    reverting: np.ndarray,
    excluded: np.ndarray,
    absent: np.ndarray,
    own_lag_mean: np.ndarray,
    given: Sequence[Mapping[int, Pair]],
    gaps: Gaps | None,
) -> list[_Row]:
    """Return the equations in order: a series' regression, and then its loadings if it has any."""
    k = len(design.names)
    first = int(design.intercept)
    lags, sources = pairs_of(design)
    y, X = np.nan_to_num(design.y), np.nan_to_num(X)  # any unknown values are filled in below
    every_component = design.components + design.series
    planned = []
    for i, series in enumerate(design.series):
        if own_lag_mean[i] and absent[i, first + i]:
            warn(f"own_lag_mean is not used for {series!r}, whose own lag is in zero=.")
        for j in given[i]:
            if absent[i, j] or (own_lag_mean[i] and j == first + i):
                other = "zero" if absent[i, j] else "own_lag_mean"
                raise ValueError(
                    f"beta_prior and {other} both set {design.names[j]!r} for {series!r}. Keep one."
                )
        for term in design.seasons:
            waves = np.flatnonzero(np.array(design.terms) == term)
            if absent[i, waves].any() and not absent[i, waves].all():
                raise ValueError(f"zero names only some waves of {term}. Name the season, or none.")
        parts = [(np.arange(k + i if form == "structural" else k), False)]
        if form == "reduced" and i:
            parts.append((np.arange(k, k + i), True))
        for every, loading in parts:
            columns = every[~absent[i, every]]
            place = {j: at for at, j in enumerate(columns.tolist())}
            mean = own_lag_mean[i] * (columns == first + i) * (design.lags > 0)
            components = [every_component[j] for j in columns]
            own = {place[j]: prior for j, prior in given[i].items() if j in place}
            arrangement = arrange(
                held[i, columns], reverting[i, columns], components, design.structural, own
            )
            processes = arrangement.transition.processes
            roles = Roles(lags[columns], loading, arrangement.group, processes)
            periods = periods_of(components, design.seasons)
            plan = ScalingPlan(
                roles, arrangement.transition, periods, i, sources[columns].astype(np.int64)
            )
            rows = Rows.of(np.where(excluded, np.nan, y[:, i]), X[:, columns], X[:, columns] @ mean)
            if gaps is not None:
                pairs = Pairs(lags[columns], sources[columns])
                rows = GappedRows.from_rows(rows, gaps, i, pairs, mean)
            slot = Slot(i, columns - k * loading, mean, loading)
            planned.append(_Row(slot, columns, rows, arrangement, components, plan))
    return planned


def _check(design: SeriesDesign, options: SystemOptions) -> None:
    if type(options.family) not in (Gaussian, StudentT):
        raise ValueError(
            "family must be Gaussian or Student-t in a multivariate model, not "
            f"{type(options.family).__name__}. Its rows are linked through shocks that are added to them."
        )
    if options.factors >= (q := len(design.series)):
        raise ValueError(
            f"factors={options.factors} is too many for {q} series, whose own shocks could then not be "
            f"told from the factors. Choose at most {q - 1}; a few are usually enough."
        )


def build_system(
    design: SeriesDesign, options: SystemOptions, formers: tuple[Former, ...] = ()
) -> pm.Model:
    """Build the model of `var`, `cholesky_sv` or `factor_sv` on a design."""
    _check(design, options)
    form, factors, chosen, family, volatility = options[:5]
    prior = chosen.prior
    reduced = form == "reduced"
    (T, q) = design.y.shape
    k = len(design.names)
    linked = 0 if factors else q - 1
    names = design.names + design.series[:linked]
    X = np.column_stack([design.X, design.values[design.lags :, :linked]])
    held, reverting = settle_motion(
        _by_row("static", options.static, design, names),
        _by_row("reverting", options.reverting, design, names),
        (options.static, options.reverting), names, design.structural,
    )  # fmt: skip
    excluded = excluded_dates(
        options.exclude, design.frame.index, design.calendar, np.ones(T, bool)
    )
    absent = _by_row("zero", options.zero, design, names)
    own_lag_mean = _own_lag_means(options.own_lag_mean, design)
    given = _given_by_row(options.beta_prior, design)
    gaps = gaps_of(design, excluded)
    planned = _plan_rows(
        design, X, form, held, reverting, excluded, absent, own_lag_mean, given, gaps
    )
    used = np.flatnonzero(~absent.all(axis=0))
    warn_of_zero_regressors(X[:, used], [names[j] for j in used])
    width = k if reduced else len(names)
    coords = {"series": design.series, "time": design.time, "coef": names[:width]}
    if reduced:
        coords["shock"] = design.series
    if excluded.any() and gaps is None:
        coords["observed_time"] = design.time[~excluded]
    resists = options.outliers or prior._resists_outliers
    plans = [row.plan for row in planned]
    scaling = SystemScaling(prior, plans, factors, resists) if chosen.autoscale else None
    data = [row.rows for row in planned]
    scales = None if scaling is None else chosen.saved_scales(data) or scaling(data)
    equations: list[Equation[Outcome]] = []
    hooks = []
    outputs = []
    shocks: list[Variables] = []
    with Model(coords=coords, model=None) as model:
        scopes = _scopes(design.series)
        by_row: Sequence[Scales | None] = scales if scales else [None for _ in planned]
        common = add_factors(factors, volatility, by_row, T) if factors else None
        for row, units in zip(planned, by_row, strict=True):
            slot = row.slot
            scope = scopes[row.plan.row]
            with pm.Model(f"{scope}::loading" if slot.loading else scope):
                if not slot.loading:  # a row's loadings come next, and share its noise
                    noise_scale = 1.0 if units is None else units.noise
                    setting = Setting(
                        f"{scope}::",
                        T,
                        volatility,
                        noise_scale,
                        chosen.level_variance,
                        options.outliers,
                    )
                    likelihood, parameters = family._bind(setting)
                    shocks.append({name: value * pt.ones(T) for name, value in parameters.items()})
                bound, tensors = add_coefficients(
                    prior, [names[j] for j in row.columns], row.arrangement, T, units,
                    components=row.components,
                    sigma2=constant_variance(likelihood, parameters),
                    rows=row.rows if form == "structural" else None,
                )  # fmt: skip
            assert isinstance(likelihood, GaussianOutcome)
            parts = (row.rows, bound.coefficients, likelihood)
            if common is not None:
                equations.append(FactorRow(*parts, row.plan.row, row.columns, common.noises))
            elif reduced:
                equations.append(
                    RowEquation(*parts, row.plan.row, slot.columns if slot.loading else None)
                )
            else:
                equations.append(Equation(*parts))
            hooks.append(bound.hooks)
            outputs.append(
                tensors | {name: tensors[name] + slot.mean for name in ("beta", "beta_t")}
            )
        _stack(model, planned, outputs, scopes)
        stacked = {name: pt.stack([each[name] for each in shocks]) for name in shocks[0]}
        observe_system(model, design, family, stacked, common, excluded, gaps)
    signature: dict[str, Any] = {"prior": prior, "family": family, "sv": volatility, "form": form}
    signature |= {"static": held.tolist(), "zero": absent.tolist(), "own_lag_mean": own_lag_mean}
    signature["autoscale"] = chosen.autoscale
    # These are left out where they do not apply, so that the keys of earlier caches still hold.
    if factors:
        signature["factors"] = factors
    if design.aggregated:
        signature["aggregated"] = {name: list(each) for name, each in design.aggregated.items()}
    if any(given):
        signature["beta_prior"] = [
            [i, j, *own[j]] for i, own in enumerate(given) for j in sorted(own)
        ]
    if design.trend is not None or design.seasons:
        signature["terms"] = design.terms
    signature |= rivals_in_use(options.outliers, reverting, excluded, design.structural)
    return _KINDS[form](
        design=design,
        X=X[:, :width],
        equations=equations,
        slots=[row.slot for row in planned],
        hooks=hooks,
        signature=describe_all(signature),
        prior=prior,
        family=family,
        scaling=scaling,
        scales=scales,
        formers=formers,
        excluded=excluded,
        gaps=gaps,
        constant=partial(build_system, design, options._replace(static=True, reverting=())),
    ).attach(model)


def _stack(
    model: pm.Model, planned: Sequence[_Row], outputs: Sequence[Variables], scopes: Sequence[str]
) -> None:
    """Gather the rows' variables under a leading series dimension, with zeros where a row has none."""
    stacks: dict[tuple[str, tuple[str, ...]], dict[int | None, TensorVariable]] = {}
    for row, tensors in zip(planned, outputs, strict=True):
        slot = row.slot
        dim = "shock" if slot.loading else "coef"
        for output, value in tensors.items():
            dims: tuple[str, ...] = ("time",)
            if output not in row.arrangement.transition.further:
                dims = ("time", dim)[-value.ndim :]
                value = spread(value, slot.columns, len(model.coords[dim]))
            stacks.setdefault((slot.name(output), dims), {})[slot.row] = value
    for (name, dims), rows in stacks.items():
        empty = pt.zeros_like(next(iter(rows.values())))
        stacked = pt.stack([rows.get(i, empty) for i in range(len(scopes))])
        pm.Deterministic(name, stacked, dims=("series", *dims))
    for name in BY_SERIES:
        if f"{scopes[0]}::{name}" in model.named_vars:
            stacked = pt.stack([model[f"{scope}::{name}"] for scope in scopes])
            pm.Deterministic(name, stacked, dims=("series", "time")[: stacked.ndim])
