"""`tz.backtest`."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import FAILURES, ModelFailure, warn
from tvpzoo._limits import size_of
from tvpzoo._types import Names, Seed
from tvpzoo.analysis.backtest.baselines import (
    Baseline,
    baselines_to_add,
    new_baseline,
    require_rows,
)
from tvpzoo.analysis.backtest.compare import (
    BY_GROUP,
    CONSTANT,
    RANDOM_WALK,
    labels_of,
    pool_weights,
    verdict,
)
from tvpzoo.analysis.backtest.metrics import LEVELS, QUANTILES, measure, within_its_centre
from tvpzoo.analysis.backtest.no_change import LEAST_ROWS
from tvpzoo.analysis.fits.units import Units
from tvpzoo.analysis.scoring.ahead import Forecaster
from tvpzoo.analysis.scoring.engine import Running, new_study, run_study, surviving
from tvpzoo.analysis.scoring.lpds import total_error, warn_of_rough_scores
from tvpzoo.analysis.scoring.targets import find_targets
from tvpzoo.analysis.scoring.unknowns import check_regressors
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import dated
from tvpzoo.prediction.simulator import FEW, MOST, runs_away
from tvpzoo.sampling.workers import Client
from tvpzoo.sampling.zoo import as_zoo
from tvpzoo.sequential.score import Score


class _Cell(NamedTuple):
    """One forecast: its measures by series, its log score by part, and its share of runaway draws."""

    measures: dict[str, Floats]
    scores: list[Score]
    runaway: float


@shows_its_call
def backtest(
    models: pm.Model | Mapping[Any, pm.Model],
    *,
    last: int,
    horizons: int | Sequence[int] = 1,
    baseline: Hashable | None = None,
    add_baselines: bool | Names = True,
    given: bool | Names = False,
    original_units: bool = False,
    refit: bool = False,
    draws: int = 1000,
    tune: int = 200,
    thin: int | None = None,
    random_seed: Seed = None,
    cores: int | None = None,
    executor: Executor | Client | None = None,
    cache: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> xr.Dataset:
    """Forecast each of the last dates from earlier origins, and score the forecasts.

    It uses the fits of `lpds`, and its cache. `backtest_table` sums the result up. Models with different
    series, such as two VARs and a regression, are scored on those that all of them have.

    Parameters
    ----------
    models, last, given, refit, draws, tune, thin, random_seed, cores, executor, cache, progressbar
        As for `lpds`.
    horizons : int or list of int
        How many dates before its target each origin lies.
    baseline : name, optional
        What the table and the plots compare with. By default the random walk, or the first model.
        It is one of your models, or any name that `add_baselines` takes, which is then added.
    add_baselines : bool, str or list of str
        The baselines to add. True means "constant" and "random_walk".

        - "constant" is the first model without drift.
        - "random_walk" forecasts no change.
        - "ar" or "autoregression" is a Bayesian autoregression of each series. The BIC chooses its
          order at each origin, unless that is stated as in "ar(4)".
        - "minnesota" is a conjugate Minnesota VAR on the series of the widest model, with its
          tightness chosen at each origin. It has a year of lags, or as stated in "minnesota(2)".
    original_units : bool
        Whether to undo the transform on the left of each formula, so that models of ``y``, ``log(y)``
        and ``log(y).diff()`` are all scored on y. After a logarithm or another curved transform a
        forecast need have no mean, so ``mean`` and ``crps`` hold its draws within their central 99%.

    Returns
    -------
    xarray.Dataset
        Over (model, horizon, time), where time is the date that was forecast, and series if there
        are several: ``quantiles``, ``mean``, ``crps``, ``pit``, ``coverage`` by level, and
        ``mean_error`` and ``median_error``, which are ``observed`` less the forecast.

        ``log_score`` is joint over the series, beside ``log_score_by_series``. ``mcse`` is its Monte
        Carlo error, and ``total_mcse`` that of its sum over time. ``weight`` (model, horizon) pools
        the models. A date at which any forecast fails is left out, with a warning.
        A series has NaN where it has no outcome or no forecast. A panel's groups are its series, and
        its ``log_score`` is the sum of theirs. The attribute ``outcome`` names what was scored,
        and ``best_1_ahead`` and the like say which model leads at each horizon.
        The models are labelled by their names as text, unless all are numbers.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", tz.datasets.us_macro())
    >>> result = tz.backtest({"drifting": model}, last=8, horizons=(1, 4))
    >>> crps = result["crps"].mean("time").to_pandas()
    """
    zoo = as_zoo(models)
    listed = horizons if isinstance(horizons, Iterable) else [horizons]
    if not (steps := sorted({size_of("horizons", each, 1, "horizon") for each in listed})):
        raise ValueError("horizons is empty. Give at least one, as horizons=(1, 4).")
    study = new_study(last, steps, (draws, tune, thin), random_seed, refit)._replace(
        draws_wanted=True, original_units=original_units
    )
    structures = {name: dated(model, "backtest") for name, model in zoo.items()}
    dates, _, columns = find_targets(
        structures,
        study.last,
        steps[-1],
        LEAST_ROWS,
        may_leave_out=True,
        original_units=original_units,
    )
    check_regressors(structures, steps[-1], given)
    first_name, first = next(iter(structures.items()))
    added = baselines_to_add(add_baselines, baseline, list(zoo))
    labels = labels_of([*zoo, *added])
    baselines: dict[Hashable, Baseline] = {}
    for each in added:
        source = first_name
        if each != CONSTANT:
            source, baselines[each] = new_baseline(
                each, structures, study.entropy, original_units, study.effort.draws
            )
        columns[each] = columns[source]
        if each not in (CONSTANT, RANDOM_WALK):
            require_rows(each, baselines[each], columns[each], dates, steps[-1])
    if CONSTANT in added:
        zoo[CONSTANT] = first.constant()
    origins, broken = run_study(zoo, dates, study, Running(cores, executor, cache, progressbar))
    forecasters: dict[Hashable, Forecaster | Baseline] = {
        name: Forecaster(zoo[name], found, study.entropy, original_units)
        for name, found in origins.items()
    }
    forecasters |= baselines
    observed = Units(first, original_units).outcomes().iloc[:, columns[first_name]]
    scored = _scored_by_all(forecasters, columns, observed.loc[dates], steps)
    cells = {}
    failures = {}
    for name, forecaster in forecasters.items():
        cells[name], failures[name] = _measure(forecaster, columns[name], scored, study.entropy)
    names, dates = surviving(failures, broken, dates, first.design.calendar.label)
    result = _dataset(
        {labels[name]: [cells[name][date] for date in dates] for name in names},
        observed.loc[dates],
        steps,
    )
    calendar = first.design.calendar
    if calendar.unit == "month" and len(calendar.days) == 1:
        # A selection of dates keeps this, so outside forecasts can still be matched by their period.
        result["time"].attrs["months"] = calendar.step
    summed = len(first.scored_together(columns[first_name]))
    for name in (name for name in names if name in zoo or name != RANDOM_WALK):
        errors = [
            [max(s["mcse"] for s in cell.scores) for cell in cells[name][date]] for date in dates
        ]
        warn_of_rough_scores(name, first, dates, np.transpose(errors), summed)
        share = max(cell.runaway for date in dates for cell in cells[name][date])
        if share > FEW and name in zoo:
            warn(
                f"Up to {share:.1%} of the draws of {name!r} run away to over a million times the data. "
                "Its log scores count them, and its other measures do not. Shorten the horizons, or allow "
                "less drift, as with static=."
            )
    if baseline not in names:
        failed, baseline = baseline, RANDOM_WALK if RANDOM_WALK in names else names[0]
        if failed is not None:
            warn(f"The baseline {failed!r} failed, so {baseline!r} takes its place.")
    result = result.assign_attrs(baseline=labels[baseline], dates=len(dates))
    return result.assign_attrs(verdict(result))


def _scored_by_all(
    forecasters: Mapping[Hashable, Forecaster | Baseline],
    columns: Mapping[Hashable, list[int]],
    observed: pd.DataFrame,
    horizons: Sequence[int],
) -> dict[Hashable, dict[int, np.ndarray]]:
    """Mark, by date and horizon, the series that every model can forecast, so that totals are comparable."""
    known = observed.notna().to_numpy()
    scored = np.repeat(known[:, None], len(horizons), axis=1)
    for name, forecaster in forecasters.items():
        rows = forecaster.structure.design.time.get_indexer(observed.index).tolist()
        scored &= [
            [forecaster.can_forecast(row, h)[columns[name]] for h in horizons] for row in rows
        ]
    lost = known[:, None] & ~scored
    if lost.any():
        kind = "group" if observed.columns.name == "group" else "series"
        warn(
            f"{lost.sum()} of {known.sum() * len(horizons)} forecasts are left out for every model, because "
            f"at their origin the {kind} was new or its lags were missing. The first is of "
            f"{observed.columns.tolist()[np.argwhere(lost)[0, 2]]!r}."
        )
    return {
        date: dict(zip(horizons, marks, strict=True))
        for date, marks in zip(observed.index, scored, strict=True)
    }


def _measure(
    forecaster: Forecaster | Baseline,
    columns: list[int],
    scored: Mapping[Hashable, Mapping[int, np.ndarray]],
    entropy: int,
) -> tuple[dict[Hashable, list[_Cell]], dict[Hashable, str]]:
    """Return by date a cell for each horizon, or else an error. `scored` marks some of the `columns`."""
    structure = forecaster.structure
    discrete = structure.equations[0].likelihood.is_discrete
    has_no_mean = isinstance(forecaster, Forecaster) and not forecaster.units.is_affine

    def cell(row: int, horizon: int, marks: np.ndarray) -> _Cell:
        if not marks.any():
            raise ModelFailure(f"no series or group can be forecast {horizon} steps ahead")
        series = np.compress(marks, columns).tolist()
        observed = forecaster.y[:, series]
        forecast = forecaster.forecast(row, horizon, series)
        y = within_its_centre(forecast.y) if has_no_mean else forecast.y
        runaway = runs_away(y, observed[: row - horizon + 1])
        if runaway.mean() > MOST:
            raise OverflowError(f"Most draws explode {horizon} steps ahead.")
        rng = np.random.default_rng([entropy, row, horizon, 4])
        measures = measure(forecast.y[~runaway], observed[row], discrete, rng, y[~runaway])
        measures["log_score_by_series"] = forecast.by_series
        for name, values in measures.items() if not marks.all() else ():
            measures[name] = np.full((len(marks), *values.shape[1:]), np.nan)
            measures[name][marks] = values
        return _Cell(measures, forecast.scores, runaway.mean())

    cells = {}
    errors = {}
    row_of = {date: row for row, date in enumerate(structure.design.time.tolist())}
    for date, by_horizon in scored.items():
        row = row_of[date]
        try:
            cells[date] = [cell(row, horizon, marks) for horizon, marks in by_horizon.items()]
        except FAILURES as error:
            errors[date] = f"{type(error).__name__}: {error}"
    return cells, errors


def _dataset(
    cells: Mapping[Hashable, list[list[_Cell]]], observed: pd.DataFrame, horizons: Sequence[int]
) -> xr.Dataset:
    """Return the result, from each model's cells by date and then by horizon."""
    table = [list(zip(*by_date, strict=True)) for by_date in cells.values()]  # model, horizon, date
    dims = ("model", "horizon", "time")
    further = {"quantiles": ("quantile",), "coverage": ("level",)}
    log_score = np.array(
        [[[sum(s["score"] for s in c.scores) for c in h] for h in m] for m in table]
    )
    variables: dict[str, Any] = {"log_score": (dims, log_score)}
    for name in table[0][0][0].measures:
        values = np.array([[[cell.measures[name] for cell in h] for h in m] for m in table])
        variables[name] = (*dims, "series", *further.get(name, ())), values
    variables["mcse"] = (
        dims,
        [[[total_error([cell.scores]) for cell in h] for h in m] for m in table],
    )
    variables["total_mcse"] = (
        dims[:2],
        [[total_error([cell.scores for cell in h]) for h in m] for m in table],
    )
    variables["weight"] = dims[1::-1], [pool_weights(each) for each in log_score.swapaxes(0, 1)]
    variables["observed"] = ("time", "series"), observed.to_numpy()
    coords = {"model": list(cells), "horizon": list(horizons), "time": observed.index}
    result = xr.Dataset(variables, coords | {"quantile": list(QUANTILES), "level": list(LEVELS)})
    result["weight"] = result["weight"].T
    if observed.columns.name == "group":
        return result.assign_coords(series=observed.columns.tolist()).assign_attrs(outcome=BY_GROUP)
    result = result.assign_attrs(outcome=", ".join(observed.columns))
    if observed.shape[1] == 1:
        return result.drop_vars("log_score_by_series").squeeze("series")
    return result.assign_coords(series=observed.columns.tolist())
