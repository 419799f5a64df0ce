"""Fitted values, forecasts and predictive scores."""

import json
from collections.abc import Mapping

import arviz as az
import numpy as np
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import pick, warn
from tvpzoo._compat import Fit, group
from tvpzoo._limits import MOST_GROUPS_SHOWN
from tvpzoo.analysis.fits.posterior import posterior_of, read_fit, variable_of
from tvpzoo.families.base import Family
from tvpzoo.plot.canvas import (
    Panels,
    bands,
    date_axis,
    grid,
    mark_outliers,
    single,
    text,
    title,
    with_axes,
    zero_line,
)
from tvpzoo.state.transition import Transition
from tvpzoo.state.trend import TREND, Trend

_HISTORY = 40


def _observed(idata: Fit) -> xr.DataArray:
    data = group(idata, "observed_data")
    if data is None:
        raise ValueError("idata has no observed_data.")
    if "row" in data.dims:
        return data["y"].set_index(row=["time", "group"]).unstack("row").rename(group="series")
    return data["y"].rename({"observed_time": "time"} if "observed_time" in data.dims else {})


def _by_series(
    values: xr.DataArray, y: xr.DataArray | None, name: str, ax: Axes | Panels | None, color: str
) -> Axes | np.ndarray:
    """Bands with the data, one panel per series."""
    values = with_axes(values, "series")
    several = "series" in values.dims
    names = values["series"].values.tolist() if several else [name]
    axes = grid(len(names), ax, 1 if len(names) < 4 else None)
    for each, label in zip(axes, names, strict=True):
        at = {"series": label} if several else {}
        bands(each, values.sel(at), color=color)
        if y is not None:
            style = "k." if y.dtype.kind == "i" else "k--"
            each.plot(y["time"], y.sel(at), style, linewidth=0.9, markersize=3)
            date_axis(each, np.union1d(y["time"], values["time"]))
        title(each, str(label))
    return axes if several else axes[0]


def _fitted(idata: Fit) -> xr.DataArray:
    posterior = posterior_of(idata)
    constants = group(idata, "constant_data")
    if constants is None or "X" not in constants:
        raise ValueError(
            "This fit is not from tz.sample, so pass the model too: fit(model, idata)."
        )
    if "row" in constants.dims:
        raise ValueError("For a panel, pass the model too: fit(model, idata).")
    paths = variable_of(posterior, "beta_t")
    if paths.sizes["time"] == 1:
        raise ValueError("idata has only the last date. Sample again with paths='all'.")
    name = json.loads(posterior.attrs["tvpzoo_model"])["family"]["class"]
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
    return mean.where(constants["complete"] > 0) if "complete" in constants else mean


def _replicated(model: pm.Model, idata: Fit) -> xr.DataArray:
    draws = read_fit(model, idata, "plot.fit")
    draws.require_all_dates("plot.fit")
    values, coords = draws.structure.replicate(draws, np.random.default_rng(0))
    return draws.labelled(values, "y", **coords)


@shows_its_call
def fit(
    model: pm.Model | Fit, idata: Fit | None = None, *, ax: Axes | Panels | None = None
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
    axes = _by_series(values, _observed(idata), posterior.attrs.get("response", "y"), ax, "C0")
    for i, each in enumerate(np.ravel(np.asarray(axes, dtype=object))):
        mark_outliers(
            each, posterior, values["series"].values[i] if "series" in values.dims else None
        )
    return axes


@shows_its_call
def forecast(
    forecast: xr.Dataset,
    idata: Fit | None = None,
    *,
    history: int = _HISTORY,
    ax: Axes | Panels | None = None,
) -> Axes | np.ndarray:
    """A fan chart. For a binary outcome it shows the probability.

    A scenario is shown beside the free forecast, with its conditions as dots.

    Parameters
    ----------
    forecast : xarray.Dataset
        From `tvpzoo.forecast`.
    idata : fit, optional
        Adds the latest data.
    history : int
        How many past dates to show.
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
    if idata is None and history != _HISTORY:
        warn("history is not used without idata, which holds the past data. Pass idata too.")
    if "group" in forecast.coords:
        if forecast["group"].size > MOST_GROUPS_SHOWN:
            raise ValueError(
                f"forecast has {forecast.sizes['group']} groups. Choose up to {MOST_GROUPS_SHOWN}, as with "
                "forecast.sel(group=[...])."
            )
        forecast = forecast.rename(group="series")
    binary = "probability" in forecast and forecast["y"].max() <= 1
    y = None if idata is None or history < 1 else _observed(idata).isel(time=slice(-history, None))
    name = "Forecast" if idata is None else posterior_of(idata).attrs.get("response", "y")
    if "free" not in forecast:
        return _by_series(forecast["probability" if binary else "y"], y, name, ax, "C3")
    axes = np.asarray(_by_series(forecast["free"], y, name, ax, "0.45"), dtype=object)
    _by_series(forecast["y"], y, name, axes, "C3")
    for i, each in enumerate(np.ravel(axes)):
        one = forecast.isel(series=i, chain=0, draw=0, missing_dims="ignore")
        held = one["y"][one["conditioned"].values]
        each.plot(held["time"], held, "o", color="C3", markersize=3.5)
    first = np.ravel(axes)[0]
    lines = [Line2D([], [], color=color) for color in ("C3", "0.45")]
    first.legend(lines, ["scenario", "free forecast"], frameon=False, fontsize="small")
    return axes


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
    reference = (
        0.0 if baseline is None else scores[pick("baseline", [baseline], list(scores))[0]].elpd_i
    )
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
    ax.legend(frameon=False)
    return ax
