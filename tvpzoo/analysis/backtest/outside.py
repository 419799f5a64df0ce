"""Scores forecasts that were made elsewhere, such as a survey's, on the dates of a backtest.

Each gets the measures that its form allows, and NaN for the rest. A point forecast has errors alone.
Draws also have a CRPS and intervals. A mean and an sd are taken as a normal law, which alone has a
log score.
"""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from tvpzoo._checks import listing, warn
from tvpzoo.analysis.backtest.layouts import Entries, read_entries
from tvpzoo.analysis.backtest.metrics import LEVELS, measure
from tvpzoo.data.calendar import DAY, Calendar, months_of
from tvpzoo.data.dated import places, read_dated
from tvpzoo.kernels.compiler import Floats

MEASURES = ("mean_error", "median_error", "crps", "coverage", "log_score_by_series")
_LEAST_DRAWS = 10
_LEAST_DATES = 8  # to suspect a mistake
_OTHER_UNITS = 3.0  # times the size of the outcomes, and of the models' errors
_TOO_GOOD = 0.2  # of the best model's errors
_SHIFTED = 0.4  # of a forecaster's own errors


def outside_names(outside: object, models: list[Hashable]) -> list[Hashable]:
    """Check the argument ``outside``, and return the names in it."""
    if outside is None:
        return []
    if not isinstance(outside, Mapping):
        raise TypeError("outside must be a dict that names each forecaster: {'survey': forecasts}.")
    for name in (name for name in outside if str(name) in map(str, models)):
        raise ValueError(f"outside has {name!r}, which is already a model's name. Choose another.")
    return list(outside)


def score_outside(name: Hashable, given: Any, result: xr.Dataset) -> xr.Dataset:
    """Return one forecaster's `MEASURES`, as a backtest with that one model would hold them.

    The result has the dimensions ``horizon`` and ``series``, even if it has only one of either.
    """
    argument = f"outside[{name!r}]"
    horizons, series = (result[dim].values.tolist() for dim in ("horizon", "series"))
    entries = read_entries(given, argument, horizons, series)
    dims = ("horizon", "time", "series")
    shape = tuple(result.sizes[dim] for dim in dims)
    found = {key: np.full(shape + (len(LEVELS),) * (key == "coverage"), np.nan) for key in MEASURES}
    observed = result["observed"].transpose("time", "series").to_numpy()
    # The log score of a count is of a probability, with which a density cannot be compared.
    quantiles = np.nan_to_num(result["quantiles"])
    is_discrete = np.array_equal(quantiles, quantiles.round())
    numbers = _dated(entries, result, argument)
    for (horizon, each), own in numbers.groupby(["horizon", "series"], sort=False):
        h, j = horizons.index(horizon), series.index(each)
        where = f"{argument}, for {each!r} at the horizon {horizon},"
        rows, measures = _measure(own, observed[:, j], is_discrete, where)
        for key in measures.keys() & set(MEASURES):
            found[key][h, rows, j] = measures[key]
    variables = {key: ((*dims, "level")[: each.ndim], each) for key, each in found.items()}
    scored = xr.Dataset(variables, {dim: result[dim] for dim in (*dims, "level")})
    _warn_of_mistakes(scored["mean_error"], result, argument)
    return scored.expand_dims(model=pd.Index([name], dtype=object, tupleize_cols=False))


def calendar_of(dates: pd.Index, months: int | None = None) -> Calendar:
    """Return enough of a calendar to match some of a backtest's dates, which may skip any number.

    `months` lie between the model's dates, if that is known. Else the longest period that fits is taken.
    """
    if not isinstance(dates, pd.DatetimeIndex):
        return Calendar("count")
    apart = np.diff(months_of(dates))
    if months is None and len(apart) and apart.min() > 0 and np.diff(dates).min() / DAY > 25:
        months = math.gcd(12, *apart.tolist())
    if months is not None:
        return Calendar("month", months)
    return Calendar("clock", (dates[1:] - dates[:-1]).min() if len(apart) else DAY)


def _dated(entries: Entries, result: xr.Dataset, argument: str) -> pd.DataFrame:
    """Return the numbers at the backtest's dates, with each date's ``row`` and its label, ``date``."""
    time = result.indexes["time"]
    calendar = calendar_of(time, result["time"].attrs.get("months"))
    kept, strays, written = [], [], []
    for series, own in entries.numbers.groupby("series", sort=False):
        rows = np.flatnonzero(result["observed"].sel(series=series).notnull())
        if not len(rows):
            continue
        # A quarterly series among months is matched by its quarters, whichever month dates them.
        coarse = calendar_of(time[rows])
        coarse = coarse if (coarse.spacing or 0.0) > (calendar.spacing or 0.0) else calendar
        stamps, stamp = np.unique(own["stamp"], return_inverse=True)
        _, dates = read_dated(entries.stamps.iloc[stamps].assign(value=0.5), argument, coarse)
        if dates is None and not isinstance(time, pd.DatetimeIndex):
            dates = entries.stamps.index[stamps]  # the labels of a table without dates
        if dates is None or dates.hasnans:
            raise ValueError(
                f"{argument} has forecasts without a date. Give the date that each is of, in the index "
                "or in a column named 'date'."
            )
        are_quarters = coarse.unit == "month" and isinstance(dates, pd.DatetimeIndex)
        fits = are_quarters and len(set(months_of(dates) // coarse.step)) == len(dates)
        at = places(dates, time[rows], coarse if fits else calendar, argument)
        if isinstance(dates, pd.DatetimeIndex) == isinstance(time, pd.DatetimeIndex):
            is_inside = (dates > time[0]) & (dates < time[-1])
            if (
                calendar.unit == "month"
            ):  # a period that the result lacks may have been selected away
                is_inside = places(dates, time, calendar, argument) >= 0
            strays += dates[(at < 0) & is_inside].tolist()
        written += dates.tolist()
        kept.append(own.assign(row=rows[at][stamp])[at[stamp] >= 0])
    label = calendar.short_label
    if not kept or (numbers := pd.concat(kept)).empty:
        span = f" Its own run from {label(min(written))} to {label(max(written))}." if kept else ""
        raise ValueError(
            f"{argument} has none of the backtest's dates, which run from {label(time[0])} to "
            f"{label(time[-1])}.{span} Date each forecast by its target, as the data are dated."
        )
    if strays:
        warn(
            f"{argument} has forecasts of {listing(map(label, sorted(set(strays))))}, at which the "
            "backtest has no outcome, and these are not used."
        )
    return numbers.assign(date=np.array([label(date) for date in time])[numbers["row"]])


def _measure(
    numbers: pd.DataFrame, observed: Floats, is_discrete: bool, where: str
) -> tuple[np.ndarray, dict[str, Floats]]:
    """Return the rows that one series is forecast at, from one horizon, and the measures at each."""
    for date in numbers["date"][np.isinf(numbers["value"])]:
        raise ValueError(f"{where} is infinite at {date}. Correct it, or make it NaN.")
    if (numbers["part"] == "draw").all():
        return _of_draws(numbers, observed, is_discrete, where)
    for date in numbers["date"][numbers.duplicated(["row", "part"])]:
        raise ValueError(
            f"{where} has several forecasts of {date}. Keep one, or tell them apart by a column "
            "'horizon', 'series' or 'draw'."
        )
    table = numbers.pivot(index=["row", "date"], columns="part", values="value")
    table = table.reindex(columns=["mean", "sd"] if "sd" in table else ["mean"])
    for _, date in table.index[table.isna().any(axis=1) | (table.get("sd", 1.0) <= 0.0)]:
        raise ValueError(
            f"{where} needs a mean and a positive sd at {date}. Give both, or no sd at any date."
        )
    rows = table.index.get_level_values("row").to_numpy()
    error = observed[rows] - table["mean"].to_numpy()
    measures = {"mean_error": error, "median_error": error}
    if "sd" in table:
        sd = table["sd"].to_numpy()
        z = error / sd
        rank = stats.norm.cdf(z)
        measures["crps"] = sd * (z * (2.0 * rank - 1.0) + 2.0 * stats.norm.pdf(z) - np.pi**-0.5)
        measures["coverage"] = np.abs(rank[:, None] - 0.5) < 0.5 * np.array(LEVELS)
        if not is_discrete:
            measures["log_score_by_series"] = stats.norm.logpdf(error, scale=sd)
    return rows, measures


def _of_draws(
    numbers: pd.DataFrame, observed: Floats, is_discrete: bool, where: str
) -> tuple[np.ndarray, dict[str, Floats]]:
    """Measure draws as a model's are measured. They give no density, and so no log score."""
    rng = np.random.default_rng(0)  # only to break ties, alike in every call
    rows, measures = [], []
    for (row, date), draws in numbers.groupby(["row", "date"])["value"]:
        if len(draws) < _LEAST_DRAWS:
            raise ValueError(
                f"{where} has {len(draws)} draws at {date}, and needs {_LEAST_DRAWS}. Give more, or "
                "their mean as a point forecast."
            )
        rows.append(row)
        measures.append(measure(draws.to_numpy()[:, None], observed[[row]], is_discrete, rng))
    return np.array(rows), {key: np.concatenate([m[key] for m in measures]) for key in measures[0]}


def _warn_of_mistakes(errors: xr.DataArray, result: xr.Dataset, argument: str) -> None:
    """Warn once of forecasts that seem to be in other units, or to be dated by their origin."""
    for series in errors["series"].values.tolist():
        for horizon in errors["horizon"].values.tolist():
            one = result.sel(horizon=horizon, series=series)
            y = one["observed"].to_numpy()
            own = errors.sel(horizon=horizon, series=series).to_numpy()
            theirs = one["median_error"].transpose("model", "time").to_numpy()
            if mistake := _mistake(y - own, y, theirs, horizon):
                warn(
                    f"The forecasts of {series!r} in {argument}, at the horizon {horizon}, {mistake}"
                )
                return


def _mistake(forecast: Floats, y: Floats, models: Floats, horizon: int) -> str | None:
    """Describe what is hard to believe of a forecast, given the models' errors as (model, date).

    Sizes are medians of absolute values, which a few outliers do not move. A constant forecast, such as
    an official target, may be far off and still be meant.
    """
    both = ~np.isnan(forecast) & ~np.isnan(models).any(axis=0)
    if both.sum() < _LEAST_DATES or np.ptp(forecast[both]) == 0.0:
        return None

    def size(values: Floats) -> float:
        return float(np.median(np.abs(values[both])))

    error, usual = size(y - forecast), [size(each) for each in models]
    sizes = sorted([size(forecast), size(y)])
    if sizes[1] > _OTHER_UNITS * sizes[0] and error > _OTHER_UNITS * np.median(usual):
        return (
            f"are typically of size {size(forecast):.3g}, and the outcomes of size {size(y):.3g}. If "
            "they are in other units, such as percent or an annual rate, convert them to the outcome's."
        )
    shift = "If they are dated by their origin, move each to the date that it is of."
    if error < _TOO_GOOD * min(usual):
        return (
            f"have errors under a fifth of the best model's, as if the outcome was known. {shift}"
        )
    later = np.abs(y[horizon:] - forecast[:-horizon])
    now = np.abs(y - forecast)[:-horizon][~np.isnan(later)]
    later = later[~np.isnan(later)]
    if len(later) >= 2 * _LEAST_DATES and later.mean() < _SHIFTED * now.mean():
        return f"are far closer to the outcomes that came {horizon} later. {shift}"
    return None
