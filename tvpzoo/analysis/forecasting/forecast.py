"""`tz.forecast`."""

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import flag, seed_entropy
from tvpzoo._compat import Fit
from tvpzoo._limits import size_of
from tvpzoo._memory import require_memory
from tvpzoo._types import Names, Seed
from tvpzoo.analysis.fits.posterior import Posterior, read_fit
from tvpzoo.analysis.fits.units import Units
from tvpzoo.analysis.forecasting.bounds import advice_on_bounds, warn_of_the_scale, without_runaways
from tvpzoo.analysis.forecasting.consistency import consistent
from tvpzoo.analysis.forecasting.figures import Figures, with_history
from tvpzoo.analysis.forecasting.intervention import Intervention
from tvpzoo.analysis.forecasting.linear_conditions import Timeline
from tvpzoo.analysis.forecasting.periods import at_the_models_frequency, unpublished
from tvpzoo.analysis.forecasting.scenario import condition
from tvpzoo.analysis.forecasting.stated_conditions import as_coordinates, read_conditions
from tvpzoo.analysis.multivariate.method import Restrictions
from tvpzoo.data.series import SeriesDesign
from tvpzoo.families.gaussian import GaussianOutcome
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.prediction.original_course import OriginalCourse
from tvpzoo.prediction.simulator import Course, roll, side_by_side
from tvpzoo.prediction.states import Span
from tvpzoo.prediction.var_course import GaussianPath, VarCourse

_AGGREGATES = {"y": "aggregate", "free": "free_aggregate"}
_TWO_YEARS = 2 * 366 + 7  # days, which annual figures and their changes reach back at most


@shows_its_call
def forecast(
    model: pm.Model,
    idata: Fit,
    horizon: int,
    *,
    new_data: Any = None,
    conditions: Any = None,
    shocks: Names | None = None,
    method: str | None = None,
    original_units: bool = False,
    year_on_year: bool | str = False,
    annual: str | None = None,
    random_seed: Seed = None,
    **identification: Unpack[Restrictions],
) -> xr.Dataset:
    """Simulate the outcome after the last date, once for each posterior draw.

    The coefficients and the volatility keep moving, and simulated values of y feed its lags. In a model
    with outliers a few draws have new ones, so read the quantiles and not the sd.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`.
    idata : fit
        Its fit, with ``paths="all"`` or ``"last"``.
    horizon : int
        How many dates ahead.
    new_data : table, optional
        The future values of regressors, exposures and trials, one row per date. Lags are read from
        the data for as long as those last. In a dict, a single value holds at every date. For a
        model built from arrays, an array like X. For a panel, a long table with the column of
        groups; without that column, it holds for every group that has the last date. If daily
        data skip more than a holiday, the forecast passes that gap and returns new_data's dates.
    conditions : dict or table, optional
        A scenario for a multivariate model. By series: its values from the first step on, with NaN
        where it is free; or one value for every step. Values with dates are matched by them.

        Or, by series, a dict by date. A key is a date, a period such as ``"2026"``, or a span such as
        ``"2026Q1:2026Q4"`` or a pair of dates. Its value is a number, a range such as ``(3.5, 4.5)``
        or ``(0, None)``, or either under ``"mean"``, ``"sum"`` or ``"each"``, as ``{"mean": 2.0}``.
        A span means each date, and a period must say. Past dates count as they are in the data.
        The conditions on an aggregated series are on its published values, one for each period.
    shocks : str or list of str, optional
        The identified shocks that alone meet the conditions, while all others keep their usual law.
        The scenario is then what those shocks would cause. By default every shock helps, and it is
        what to expect if the conditions are seen to hold.
    method : {"cholesky", "sign", "instrument", "long_run"}, optional
        How `shocks` are identified, as in `irf`. By default recursively, in the order of the series.
    original_units : bool
        Whether to undo the transform on the left of the formula, such as ``log(y)`` or
        ``100 * log(y).diff()``, draw by draw. Differences build on the data's last values. After a
        logarithm y need have no mean, so read the quantiles.
    year_on_year : bool or {"percent", "difference"}
        Gives the change on the same date a year before, which is in the data or in the same draw.
        True means in percent. This and `annual` are always of the original units.
    annual : {"mean", "sum", "last"}, optional
        Gives a figure for each calendar year that ends within the horizon, with the data for those of
        its dates that are past. With `year_on_year`, it gives the change of that figure.
    random_seed : int or numpy.random.Generator, optional
        The seed.
    **identification
        ``signs``, ``sign_horizons``, ``rotations`` or ``instrument``, as in `irf`.

    Returns
    -------
    xarray.Dataset
        ``y`` over (chain, draw, time), and series or group if there are several. Beside it is its
        conditional ``mean``, called ``probability`` for binary outcomes and ``rate`` for counts.
        Draws that run away are replaced by copies of others, with a warning if they are over 0.5%,
        and are marked by the coordinate ``runaway``. Where the clocks change, ``time`` stays on the
        data's clock, and the coordinate ``local_time`` follows them.

        Each draw starts from its own values for any that the data lack. For an aggregated series, ``y``
        is at the model's frequency, as in `impute`. ``aggregate``, over (chain, draw, period,
        aggregated), is in the published units. It has each ``period`` from the first that is not
        published to the last that ends within the horizon, under its last date.

        In other units than the model's, ``history`` has the data in those units too, over ``past``, and
        the attribute ``outcome`` names them. A curved transform turns the conditional ``mean`` into a
        ``median``. Year-on-year and annual figures have neither, and the latter's ``time`` is the year.

        With ``conditions``, ``y`` and ``mean`` are given them, and ``free`` is the forecast without, as
        is ``free_aggregate``. With ``shocks`` the two share each draw, so ``y - free`` is the effect.
        The attribute ``p_value`` is the probability of shocks as large as the scenario needs,
        ``log_density`` the forecast's at the conditions, and ``effective_draws`` how many carry it.
        The coordinate ``conditioned`` marks the values that are held. Ranges, means and sums are
        listed along the dimension ``condition``.

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    >>> idata = tz.sample(model)
    >>> ahead = tz.forecast(model, idata, 8)
    >>> scenario = tz.forecast(model, idata, 8, conditions={"treas": [0.25, 0.25, np.nan, 1.0]})
    >>> target = tz.forecast(model, idata, 8, conditions={"inf": {"2010": {"mean": 2.0}}})
    >>> policy = tz.forecast(model, idata, 8, conditions={"treas": {"2010Q2": 1.0}}, shocks="treas")
    >>> by_year = tz.forecast(model, idata, 8, annual="mean")
    """
    draws = read_fit(model, idata, "forecast")
    if isinstance(horizon, dict | pd.DataFrame):
        raise TypeError("horizon is the number of dates. Pass future regressors as new_data=.")
    horizon = size_of("horizon", horizon)
    rng = np.random.default_rng(seed_entropy(random_seed))
    structure = draws.structure
    _require_their_use(conditions, shocks, method, identification)
    if conditions is not None:
        structure.require("conditions")
    figures = Figures.read(annual, year_on_year)
    units = Units(structure, flag("original_units", original_units) or any(figures))
    courses, future, returned, coords = structure.look_ahead(horizon, new_data, draws.has_all_dates)
    originals = _originals(units, courses, returned, draws) if units.undoes else []
    courses = [each.course for each in originals] or courses
    steps = len(future.frame)
    dates = future.frame.index[returned]
    span = Span(len(structure.design.time), max(each.length for each in courses) - steps, steps)
    series = sum(course.known.shape[1] for course in courses)
    _require_room(
        draws, steps, series * (8 if conditions is not None else 2 if units.transforms else 1)
    )

    advice = advice_on_bounds(structure)
    likelihood = structure.equations[0].likelihood
    design = structure.design

    def dataset(y: Floats, mean: Floats, source: Ints, **others: Floats) -> tuple[xr.Dataset, Ints]:
        """Label paths that come from the posterior draws `source`, and say which of those are left."""
        shown = {
            name: v[:, returned] if coords else v[:, returned, 0]
            for name, v in (("y", y), (likelihood.mean_name, mean), *others.items())
            if not np.isnan(v).all()  # as is the mean of a user's outcome, if it has none
        }
        paths = np.hstack([shown["y"], shown["free"]]) if "free" in shown else shown["y"]
        kept = without_runaways(paths, design.y, advice, rng)
        runaway = kept != np.arange(draws.n)
        for values in shown.values():
            values[runaway] = values[kept[runaway]]
        out = xr.Dataset(
            {name: draws.labelled(v, name, time=dates, **coords) for name, v in shown.items()}
        )
        if runaway.any():
            out.coords["runaway"] = ("chain", "draw"), runaway.reshape(out["y"].shape[:2])
        if isinstance(design, SeriesDesign) and design.aggregated:
            for name, v in {"y": y, **others}.items():
                out[_AGGREGATES[name]] = unpublished(
                    draws, v[kept], source[kept], future.frame.index
                )
        return out, source[kept]

    states = structure.states(draws, span, rng)
    rolled = [roll(course, states, rng) for course in courses]
    undone = {}
    if originals:
        pairs = zip(originals, rolled, strict=True)
        both = side_by_side((each.outcomes(outcomes) for each, outcomes in pairs), steps)
        undone = {"original": both.y, "centre": both.mean}
    sources: dict[str, Ints] = {}
    result, sources["y"] = dataset(*side_by_side(rolled, steps), np.arange(draws.n), **undone)
    warn_of_the_scale(result["y"], structure, "Check new_data. " * (new_data is not None) + advice)
    if originals:
        names = {"original": "y"} | _centre_name(units, likelihood)
        result = result[list(names)].rename(names)
    if conditions is not None:
        (course,) = courses
        assert isinstance(course, VarCourse)
        timeline = Timeline(course.design, future.frame.index)
        stated = read_conditions(conditions, timeline, returned)
        past = structure.latest_values(draws, -min(0, *(each.form.steps[0] for each in stated)))
        y, mean, source, report, paired = condition(
            lambda: GaussianPath(course, structure.states(draws, span, rng)),
            consistent(stated, timeline, past),
            timeline,
            past,
            None
            if shocks is None
            else Intervention(model, idata, shocks, method, {**identification, "random_seed": rng}),
            rng,
        )
        if paired is None:
            free, sources["free"] = result.drop_vars("runaway", errors="ignore"), sources["y"]
            result, sources["y"] = dataset(y, mean, source)
            result["free"] = free["y"]
            if "aggregate" in free:
                result["free_aggregate"] = free["aggregate"]
        else:
            result, source = dataset(y, mean, source, free=paired)
            sources = {"y": source, "free": source}
        result = result.assign_attrs(report)
        if not any(figures):
            result = result.assign_coords(as_coordinates(stated, timeline, returned))
    if future.calendar.style.clock and not dates.equals(local := future.calendar.local(dates)):
        result = result.assign_coords(local_time=("time", local))
    if units.undoes or any(figures) or structure.term_names:  # a user's fit has no y by date
        history, latest = units.history(), {}
        if isinstance(design, SeriesDesign):
            history = at_the_models_frequency(design, figures.annual in ("mean", "sum"))
        if any(figures) and structure.gaps is not None:
            rows = math.ceil(_TWO_YEARS / (design.calendar.spacing or 1.0))
            values = units.latest(draws, min(rows, len(history)))
            latest = {name: values[source] for name, source in sources.items()}
        result = with_history(result, history, future.frame.index, figures, future.calendar, latest)
        result = result.assign_attrs(outcome=figures.describe(units.name))
    if not units.is_affine:
        result = result.assign_attrs(
            note="y need have no mean: read its quantiles, as from tz.bands"
        )
    return result


def _require_their_use(
    conditions: Any, shocks: Names | None, method: str | None, identification: Restrictions
) -> None:
    """Refuse keywords that are unknown, or that have no effect without another."""
    for name in identification.keys() - Restrictions.__annotations__.keys():
        advice = " Did you mean 'shocks'?" * (name == "shock")
        raise TypeError(f"forecast() got an unexpected keyword argument {name!r}.{advice}")
    if shocks is not None and conditions is None:
        raise ValueError(
            "shocks names those that meet a scenario, so it needs conditions=. For the effect of a "
            "shock of a given size, see tz.irf."
        )
    for name in [*["method"] * (method is not None), *identification] if shocks is None else ():
        raise ValueError(
            f"{name} identifies the shocks that meet a scenario. Name them with shocks=, or leave it out."
        )


def _originals(
    units: Units, courses: Sequence[Course], returned: np.ndarray, draws: Posterior
) -> list[OriginalCourse]:
    """Return the courses that give y itself at the `returned` dates after the data."""
    T = len(units.modelled)
    originals = []
    for course in courses:
        originals.append(units.undone(course, T, (T + np.flatnonzero(returned)).tolist()))
        if originals[-1].course.length > course.length:
            draws.require_all_dates(f"A forecast that builds on a missing {units.name!r}")
    return originals


def _centre_name(units: Units, likelihood: Outcome) -> dict[str, str]:
    """Return what the conditional mean becomes when it is undone, if it still has a meaning.

    A linear map keeps a mean. A monotone one keeps a median, which is the mean under symmetric errors.
    """
    is_symmetric = isinstance(likelihood, GaussianOutcome)
    if units.is_affine and (is_symmetric or likelihood.mean_name == "rate"):
        return {"centre": "mean"}
    return {"centre": "median"} if is_symmetric else {}


def _require_room(draws: Posterior, steps: int, outcomes: int) -> None:
    """Refuse a forecast whose coefficients and so many outcomes for each step do not fit in memory."""
    names = {slot.scope + "beta_t" for slot in draws.structure.slots}
    per_step = 3 * sum(draws[name][0, ..., -1, :].size for name in names) + 4 * outcomes
    require_memory(
        8 * draws.n * steps * per_step,
        f"A forecast with a horizon of {steps:,}",
        "Shorten it, or pass fewer draws, as idata.sel(draw=slice(None, None, 10)).",
    )
