"""`tz.lpds`."""

import math
import os
from collections.abc import Hashable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import FAILURES, listing, warn
from tvpzoo._compat import make_elpd
from tvpzoo._limits import size_of
from tvpzoo._types import Names, Seed
from tvpzoo.analysis.fits.totals import Scored, Total, tie_warning, ties
from tvpzoo.analysis.scoring.ahead import Forecaster
from tvpzoo.analysis.scoring.engine import (
    Running,
    new_study,
    run_study,
    surviving,
)
from tvpzoo.analysis.scoring.targets import find_targets, needs_draws
from tvpzoo.analysis.scoring.unknowns import check_regressors
from tvpzoo.models.dated import Dated, dated
from tvpzoo.sampling.workers import Client
from tvpzoo.sampling.zoo import ONE_MODEL, as_zoo
from tvpzoo.sequential.score import Score, overlapping_variance, variance_of_sum

Name = TypeVar("Name", bound=Hashable)
_UNRELIABLE_MCSE = 0.2
_LARGEST_EXPONENT = 700.0


@shows_its_call
def lpds(
    models: pm.Model | Mapping[Name, pm.Model],
    *,
    last: int,
    horizon: int = 1,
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
) -> az.ELPDData | dict[Name, az.ELPDData]:
    """Log predictive density scores: each of the last dates, given only earlier rows.

    The same seed gives the same scores on any executor.

    Parameters
    ----------
    models : pymc.Model or dict of them
        From `tvpzoo.models`, on the same outcome.
    last : int
        How many dates to score. One whose y is missing is left out.
    horizon : int
        Each date is scored given the rows up to so many dates before it.
    given : bool, str or list of str
        The regressors whose true values a forecast may use, though they came after its origin. True
        means all. One step ahead, a date's own regressors always are.
    original_units : bool
        Whether to score the column itself where the left side of a formula transforms it, as
        ``log(y)`` and ``y.diff()`` do. Models of different transforms can then be compared.
    refit : bool
        Whether to fit anew at every date. By default a fit's draws are reweighted for later dates,
        for as long as the weights can be trusted.
    draws : int
        Per fit. A surprise, or a date whose Monte Carlo error is above 0.1, gets more.
    tune : int
        Discarded at a cold start, counted like draws that are ``thin`` sweeps apart, or usually 5.
        A warm start discards a quarter as many.
    thin : int, optional
        Sweeps per draw. By default each fit doubles them, until the last date's coefficients and
        variance have an ESS over 100.
    random_seed : int or numpy.random.Generator, optional
        The seed.
    cores : int, optional
        How many local processes. By default all cores are used.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the tasks instead.
    cache : path, optional
        A folder for finished tasks, so that an interrupted study goes on where it stopped.
    progressbar : bool
        Whether to show one.

    Returns
    -------
    ELPDData or dict of them
        For ``az.compare``. ``elpd`` is the total and ``mcse`` its Monte Carlo error; ``elpd_i`` and
        ``mcse_i`` are by date. ``se`` is the total's sampling error, which counts the overlap of
        forecasts several steps ahead. ``elpd_by_series`` splits independent rows, and is otherwise None.
        ``missing`` lists the dates left out, and ``refits`` the rows at which a chain was run.

        Totals that are within their Monte Carlo error get a warning, here and in ``az.compare``.
        That also refuses results of other outcomes, dates or horizons.

        A model that fails at every date is dropped with a warning. A date at which some model fails
        is left out of every total, so that they stay comparable, and ``scores`` is a DataFrame of
        all that was computed, with the errors.

    Examples
    --------
    >>> data, formula = tz.datasets.us_macro(), "inf ~ lag(inf, 1)"
    >>> free, fixed = (tz.models.regression(formula, data, static=held) for held in (False, True))
    >>> zoo = {"free": free, "fixed": fixed}
    >>> table = az.compare(tz.lpds(zoo, last=8, horizon=2))
    """
    zoo = as_zoo(models)
    if odd := [name for name in zoo if name is None or isinstance(name, tuple)]:
        warn(f"az.compare cannot take a name such as {odd[0]!r}. For it, name the models by text.")
    horizon = size_of("horizon", horizon)
    study = new_study(last, [horizon], (draws, tune, thin), random_seed, refit)
    operation = "lpds" if horizon == 1 else "lpds beyond one step"
    structures = {name: dated(model, operation) for name, model in zoo.items()}
    dates, missing, _ = find_targets(
        structures, study.last, horizon, 1, may_leave_out=False, original_units=original_units
    )
    study = study._replace(
        draws_wanted=study.draws_wanted or needs_draws(structures, dates),
        original_units=original_units,
    )
    if horizon > 1:
        check_regressors(structures, horizon, given)
    origins, broken = run_study(zoo, dates, study, Running(cores, executor, cache, progressbar))
    forecasters = {
        name: Forecaster(zoo[name], found, study.entropy, original_units)
        for name, found in origins.items()
    }
    scores = {name: _by_date(each, dates, horizon) for name, each in forecasters.items()}
    failures = {
        name: {date: s["error"] for date, parts in by_date.items() for s in parts if "error" in s}
        for name, by_date in scores.items()
    }
    label = next(iter(structures.values())).design.calendar.label
    names, dates = surviving(failures, broken, dates, label)
    first = min(structures[name].design.time.get_loc(dates[0]) for name in names) - horizon + 1
    scored: dict[Any, az.ELPDData] = {}
    for name in names:
        fits = {
            o.score["fit"]
            for rows in origins[name].values()
            for o in rows.values()
            if "fit" in o.score
        }
        units = forecasters[name].units
        extra = {
            "first": first,
            "scored": Scored.of(units.outcomes().loc[dates], horizon, units.name),
            "missing": missing,
            "refits": np.array(sorted(fits)),
        }
        scored[name] = _elpd(name, structures[name], scores[name], dates, extra)
    totals = {name: Total(each.elpd, each.mcse) for name, each in scored.items()}
    if warning := tie_warning(ties(totals)):
        warn(warning)
    _warn_of_stacking(np.max([each.elpd_i for each in scored.values()], axis=0))
    return scored if isinstance(models, Mapping) else scored[ONE_MODEL]


def _warn_of_stacking(best: np.ndarray) -> None:
    """ArviZ takes exp() of each date's score, which fails for the joint score of very many rows."""
    if np.abs(best).max() > _LARGEST_EXPONENT:
        warn(
            f"A date's score is {best[np.abs(best).argmax()]:,.0f}, which is beyond the range of the "
            "stacking weights of az.compare. Its ranks and differences are right. For weights, pass "
            "it method='pseudo-BMA'."
        )


def _by_date(forecaster: Forecaster, dates: pd.Index, horizon: int) -> dict[Hashable, list[Score]]:
    """Each date's score, in independent parts."""
    scores: dict[Hashable, list[Score]] = {}
    for date, row in zip(
        dates, forecaster.structure.design.time.get_indexer(dates).tolist(), strict=True
    ):
        try:
            scores[date] = forecaster.scores(row, horizon)
        except FAILURES as error:
            scores[date] = [{"error": f"{type(error).__name__}: {error}"}]
    return scores


def total_error(by_date: Sequence[Sequence[Score]]) -> float:
    """The Monte Carlo error of the sum over dates and parts."""
    return math.sqrt(sum(variance_of_sum(part) for part in zip(*by_date, strict=True)))


def warn_of_rough_scores(
    name: Hashable, structure: Dated, dates: pd.Index, mcse: np.ndarray, summed: int = 1
) -> bool:
    """Warn of dates with a large Monte Carlo error, and say whether there are any.

    `mcse` is (part or horizon, date). A score that is `summed` over so many groups may have more.
    """
    shaky = dates[mcse.max(axis=0) > _UNRELIABLE_MCSE * math.sqrt(summed)]
    if len(shaky):
        label = structure.design.calendar.label
        warn(
            f"For {name!r}, the scores at {listing(map(label, shaky))} rest on a few draws. Their Monte "
            f"Carlo errors, up to {mcse.max():.2f}, are themselves rough. Raise draws."
        )
    return bool(len(shaky))


def _elpd(
    name: Hashable,
    structure: Dated,
    scores: Mapping[Hashable, list[Score]],
    dates: pd.Index,
    extra: Mapping[str, Any],
) -> az.ELPDData:
    records = [
        {"time": date, "part": i, **score}
        for date, parts in scores.items()
        for i, score in enumerate(parts)
    ]
    table = pd.DataFrame(records, columns=["time", "part", "score", "mcse", "draws", "error"])
    kept = [scores[date] for date in dates]
    score, mcse = np.array([[(s["score"], s["mcse"]) for s in parts] for parts in kept]).T
    by_series = None
    if len(score) > 1:
        by_series = xr.DataArray(score, {"series": list(structure.outcomes()), "time": dates})
    return make_elpd(
        xr.DataArray(score.sum(axis=0), {"time": dates}, name="elpd_i"),
        se=math.sqrt(overlapping_variance(score.sum(axis=0), extra["scored"].horizon)),
        draws=int(table["draws"].min()),
        warning=warn_of_rough_scores(name, structure, dates, mcse),
        mcse=total_error(kept),
        mcse_i=xr.DataArray(np.sqrt((mcse**2).sum(axis=0)), {"time": dates}, name="mcse_i"),
        elpd_by_series=by_series,
        scores=table.sort_values("part", kind="stable", ignore_index=True),
        **extra,
    )
