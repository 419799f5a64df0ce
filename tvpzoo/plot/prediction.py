"""Fitted values, forecasts and predictive scores."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import count, pick, warn
from tvpzoo._compat import Fit, group
from tvpzoo._limits import MOST_GROUPS_SHOWN
from tvpzoo._types import Names
from tvpzoo.analysis.fits.posterior import posterior_of, read_fit, variable_of
from tvpzoo.families.base import Family
from tvpzoo.models.unknown_values import PUBLISHED
from tvpzoo.plot.canvas import (
    Panels,
    band_keys,
    bands,
    date_axis,
    grid,
    mark_outliers,
    observations,
    read_probs,
    single,
    text,
    title,
    with_axes,
    zero_line,
)
from tvpzoo.plot.conditions import mark_conditions
from tvpzoo.plot.legend import legend
from tvpzoo.sampling.result import recorded_options
from tvpzoo.state.transition import Transition
from tvpzoo.state.trend import TREND, Trend

_HISTORY = 40
_FREE = "free forecast"


def _observed(idata: Fit) -> xr.DataArray:
    data = group(idata, "observed_data")
    if data is None:
        raise ValueError("idata has no observed_data.")
    if PUBLISHED in data.dims:
        if "series" not in data.coords:
            raise ValueError("idata does not date its observed values. Use a fit from tz.sample.")
        return data["y"].set_index(published=["series", "time"]).unstack(PUBLISHED).sortby("time")
    if "row" in data.dims:
        return data["y"].set_index(row=["time", "group"]).unstack("row").rename(group="series")
    return data["y"].rename({"observed_time": "time"} if "observed_time" in data.dims else {})


def _panels(
    values: xr.DataArray, series: Names | None, name: str, ax: Axes | Panels | None
) -> list[tuple[Axes, dict[str, Hashable]]]:
    """Return a panel with its title for each chosen series or group, and the selection that it shows."""
    if "series" not in values.dims:
        if series is not None:
            raise ValueError(f"series={series!r} cannot be used, since there is only one series.")
        title(ax := grid(1, ax)[0], name)
        return [(ax, {})]
    wanted: Any = series if series is None or np.iterable(series) else [series]
    names = pick("series", wanted, values["series"].values.tolist())
    axes = grid(len(names), ax, 1 if len(names) < 4 else None)
    for each, label in zip(axes, names, strict=True):
        title(each, str(label))
    return [(each, {"series": label}) for each, label in zip(axes, names, strict=True)]


def _span(ax: Axes, *shown: xr.DataArray) -> None:
    """Set the ticks for all the dates shown, with a margin that keeps the outermost dots whole."""
    date_axis(ax, np.unique(np.concatenate([each["time"].values for each in shown])))
    ax.margins(x=0.01)


def _fitted(idata: Fit) -> xr.DataArray:
    posterior = posterior_of(idata)
    constants = group(idata, "constant_data")
    if constants is None or "X" not in constants:
        raise ValueError(
            "This fit is not from tz.sample, so pass the model too: fit(model, idata)."
        )
    if "row" in constants.dims:
        raise ValueError("For a panel, pass the model too: fit(model, idata).")
    if constants["X"].isnull().all("time").any():
        raise ValueError("With aggregated series, pass the model too: fit(model, idata).")
    paths = variable_of(posterior, "beta_t")
    if paths.sizes["time"] == 1:
        raise ValueError("idata has only the last date. Sample again with paths='all'.")
    name = recorded_options(posterior)["family"]["class"]
    family = next((k for k in Family._named.values() if k.__name__ == name), Family)
    if family._inverse_link is None:
        raise ValueError(f"For the family {name}, pass the model too: fit(model, idata).")
    names = paths["coef"].values.tolist()
    trend = (
        [name.startswith("trend(") for name in names].index(True) if TREND in posterior else None
    )
    transition = Transition(len(names), {} if trend is None else {trend: Trend()})
    paths = paths.transpose(..., "time", "coef")
    multipliers = paths.copy(data=transition.multipliers(paths.values, paths.sizes["time"]))
    eta = xr.dot(multipliers, constants["X"], dim="coef") + constants.get("offset", 0.0)
    mean = family._inverse_link(eta) * constants.get("trials", 1.0)
    mean = mean.where(constants["complete"] > 0) if "complete" in constants else mean
    return mean.rename("fitted mean")


def _replicated(model: pm.Model, idata: Fit) -> xr.DataArray:
    """Return new outcomes, or else their mean, under the name that the legend gives their median."""
    draws = read_fit(model, idata, "plot.fit")
    draws.require_all_dates("plot.fit")
    structure = draws.structure
    values, coords = structure.replicate(draws, np.random.default_rng(0))
    equation = structure.equations[0]
    is_binary = equation.likelihood.mean_name == "probability" and not equation.rows.extras
    is_mean = "row" in model.coords
    name = "fitted probability" if is_binary else "fitted mean" if is_mean else "predictive median"
    return draws.labelled(values, name, **coords)


@shows_its_call
def fit(
    model: pm.Model | Fit,
    idata: Fit | None = None,
    *,
    series: Names | None = None,
    probs: float | Sequence[float] = (0.5, 0.95),
    ax: Axes | Panels | None = None,
) -> Axes | np.ndarray:
    """The data against the fit: ``fit(model, idata)`` or ``fit(idata)``.

    With the model, the bands are those of the posterior predictive distribution, as in the paper
    (of the probability, for a binary outcome). Without it they are those of the fitted mean, as
    they are for each group of a panel.

    Parameters
    ----------
    model : pymc.Model
        May be left out.
    idata : fit
        From `tvpzoo.sample`.
    series, probs
        As for `forecast`.
    ax : Axes or array of Axes, optional
        Where to draw.

    Returns
    -------
    Axes, or numpy.ndarray of Axes for several series

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> ax = tz.plot.fit(model, tz.sample(model))
    """
    values, idata = (_fitted(model), model) if idata is None else (_replicated(model, idata), idata)
    posterior = posterior_of(idata)
    masses = read_probs(probs)
    values, y = with_axes(values, "series"), _observed(idata)
    panels = _panels(values, series, posterior.attrs.get("response", "y"), ax)
    for each, at in panels:
        bands(each, values.sel(at), label=str(values.name), probs=masses)
        observations(each, y.sel(at), joined=False)
        _span(each, y, values)
        mark_outliers(each, posterior, at.get("series"))
    axes = np.array([each for each, _ in panels])
    legend(axes, is_ours=ax is None, keys=band_keys("C0", masses))
    return axes if "series" in values.dims else axes[0]


@shows_its_call
def forecast(
    forecast: xr.Dataset,
    idata: Fit | None = None,
    *,
    history: int = _HISTORY,
    series: Names | None = None,
    probs: float | Sequence[float] = (0.5, 0.95),
    ax: Axes | Panels | None = None,
) -> Axes | np.ndarray:
    """A fan chart, which starts at the last observation.

    For a binary outcome it shows the probability, which no observation fixes, so that fan stands apart.
    A scenario is shown beside the free forecast, with its values as dots, its ranges as bars, and
    its means as lines across their dates. A sum is shown as the mean that it implies. An aggregated
    series is shown for its own periods.

    Parameters
    ----------
    forecast : xarray.Dataset
        From `tvpzoo.forecast`.
    idata : fit, optional
        Adds the latest data. A forecast in the original units, or of year-on-year or annual figures,
        has its own history in those units, and needs no fit.
    history : int
        How many past dates to show.
    series : label or list of labels, optional
        Which series, or which groups of a panel. By default all.
    probs : float or sequence of float
        The probability in each band. The bands have equal tails.
    ax : Axes or array of Axes, optional
        Where to draw.

    Returns
    -------
    Axes, or numpy.ndarray of Axes for several series

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> idata = tz.sample(model)
    >>> ax = tz.plot.forecast(tz.forecast(model, idata, 4, new_data={"unemp": 9.0}), idata)
    """
    if not isinstance(forecast, xr.Dataset) or "y" not in forecast:
        raise TypeError("forecast must be the result of tz.forecast.")
    if idata is None and "history" not in forecast and history != _HISTORY:
        warn("history is not used without idata, which holds the past data. Pass idata too.")
    history, masses = count("history", history, 0), read_probs(probs)
    if "group" in forecast.coords:
        if series is None and forecast["group"].size > MOST_GROUPS_SHOWN:
            raise ValueError(
                f"forecast has {forecast.sizes['group']} groups. Choose up to {MOST_GROUPS_SHOWN}, as with "
                f"series={forecast['group'].values[:2].tolist()}."
            )
        forecast = forecast.rename(group="series")
    if "series" in forecast.coords and "series" not in forecast.dims:
        forecast = forecast.expand_dims("series")
    is_binary = "probability" in forecast and bool(forecast["y"].max() <= 1)
    is_scenario = "free" in forecast
    ahead = with_axes(forecast["probability" if is_binary else "y"], "time")
    past = _past(forecast, idata)
    past = None if past is None or not history else past.tail(time=history)
    name = "Forecast" if idata is None else posterior_of(idata).attrs.get("response", "y")
    units = forecast.attrs.get("outcome")
    label = "scenario" if is_scenario else "median probability" if is_binary else "median"
    if "shocks" in forecast.attrs:
        label = text(f"scenario, by shocks to {forecast.attrs['shocks']}")
    panels = _panels(ahead, series, units or name, ax)
    for each, at in panels:
        own, free = _own_draws(forecast, ahead, at)
        seen = None if past is None else past.sel(at)
        if seen is not None and own.name == "aggregate":
            seen = seen.dropna("time")
        start = None if seen is None or is_binary else _last_before(seen, own)
        if free is not None:
            line = bands(
                each, free, color="0.45", label=_FREE, probs=masses[:1], start=start, whose=_FREE
            )
            line.set_linestyle("--")
        bands(each, own, color="C3", label=label, probs=masses, start=start)
        if past is not None and seen is not None:
            observations(each, seen, joined=not is_binary)
            _span(each, past, ahead)
        if "conditioned" in forecast.coords:
            mark_conditions(each, own, forecast)
        if units and at:
            each.set_ylabel(text(units).replace(", ", ",\n"), fontsize="small")
    axes = np.array([each for each, _ in panels])
    legend(axes, is_ours=ax is None, keys=band_keys("C3", masses))
    return axes if "series" in ahead.dims else axes[0]


def _own_draws(
    forecast: xr.Dataset, ahead: xr.DataArray, at: Mapping[str, Hashable]
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Return one panel's draws, and any free ones. An aggregated series is shown as it is published."""
    series = at.get("series")
    if "aggregate" not in forecast or series not in np.ravel(forecast["aggregated"]):
        free = with_axes(forecast["free"], "time").sel(at) if "free" in forecast else None
        return ahead.sel(at), free

    def by_period(name: str) -> xr.DataArray:
        own = with_axes(forecast[name], "period", "aggregated").sel(aggregated=series)
        own = own.drop_vars(["time", "series"], errors="ignore").dropna("period")
        return own.rename(period="time").assign_coords(series=series)

    own = by_period("aggregate")
    if not own.size:
        raise ValueError(
            f"No period of {series!r} ends within this forecast. Raise its horizon, or name the other "
            "series with series=."
        )
    return own, by_period("free_aggregate") if "free" in forecast else None


def _past(ahead: xr.Dataset, idata: Fit | None) -> xr.DataArray | None:
    """Return the data in a forecast's own units, and refuse a fit that has other series."""
    if "history" in ahead:
        return ahead["history"].drop_vars("time", errors="ignore").rename(past="time")
    if idata is None:
        return None
    past = _observed(idata)
    known, wanted = (set(np.ravel(each.coords.get("series", []))) for each in (past, ahead))
    if not wanted <= known or bool(known) != bool(wanted):
        raise ValueError(
            "idata has other series than the forecast. Pass the fit that it came from."
        )
    return past


def _last_before(past: xr.DataArray, ahead: xr.DataArray) -> xr.DataArray | None:
    """Return the last observation before a forecast's first date, if there is one."""
    known = past[past.notnull().values & (past["time"].values < ahead["time"].values[0])]
    return known[-1] if known.size else None


def lpds(
    scores: az.ELPDData | Mapping[str, az.ELPDData],
    *,
    baseline: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Cumulative log predictive density scores. Higher is better.

    Parameters
    ----------
    scores : dict
        From `tvpzoo.lpds`.
    baseline : str, optional
        The model whose scores are subtracted from all.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> ax = tz.plot.lpds(tz.lpds(model, last=4))
    """
    scores = scores if isinstance(scores, Mapping) else {"model": scores}
    subjects = [(name, each.scored) for name, each in scores.items() if hasattr(each, "scored")]
    for name, subject in subjects[1:]:
        if obstacle := subjects[0][1].obstacle(subject):
            warn(f"The lines of {subjects[0][0]!r} and {name!r} cannot be compared: {obstacle}")
            break
    reference = (
        0.0 if baseline is None else scores[pick("baseline", [baseline], list(scores))[0]].elpd_i
    )
    is_ours = ax is None
    ax = single(ax)
    for name, result in scores.items():
        total = (result.elpd_i - reference).cumsum("time")
        ax.plot(total["time"], total, label=text(name))
        date_axis(ax, total["time"].values)
    if baseline is not None:
        zero_line(ax)
    ax.set_ylabel(
        "cumulative LPDS" + ("" if baseline is None else f", relative to {text(baseline)}")
    )
    legend(ax, is_ours=is_ours)
    return ax
