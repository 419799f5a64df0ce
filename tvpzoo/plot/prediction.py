"""Fitted values, forecasts and predictive scores."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._compat import Fit, group
from tvpzoo.analysis.fit import Draws, posterior_of, variable_of
from tvpzoo.analysis.system import drawn_states, reduced_form
from tvpzoo.families.base import Family
from tvpzoo.plot.canvas import bands, date_axis, grid, pick, single, text, title, zero_line


def _observed(idata: Fit) -> xr.DataArray:
    data = group(idata, "observed_data")
    if data is None:
        raise ValueError("idata has no observed_data.")
    return data["y"].rename({"observed_time": "time"} if "observed_time" in data.dims else {})


def _by_series(values: xr.DataArray, y: xr.DataArray | None, name: str, ax: Any, color: str) -> Any:
    """Bands with the data, one panel per series."""
    several = "series" in values.dims
    names = values["series"].values.tolist() if several else [name]
    axes = grid(len(names), ax, 1 if len(names) < 4 else None)
    for each, label in zip(axes, names, strict=True):
        at = {"series": label} if several else {}
        bands(each, values.sel(at), color=color)
        if y is not None:
            style = "k." if y.dtype.kind == "i" else "k--"
            each.plot(y["time"], y.sel(at), style, linewidth=0.9, markersize=3)
        title(each, str(label))
    return axes if several else axes[0]


def _fitted(idata: Fit) -> xr.DataArray:
    posterior, constants = posterior_of(idata), group(idata, "constant_data")
    if constants is None or "X" not in constants:
        raise ValueError(
            "This fit is not from tz.sample, so pass the model too: fit(model, idata)."
        )
    paths = variable_of(posterior, "beta_t")
    if paths.sizes["time"] == 1:
        raise ValueError("idata has only the last date. Sample again with paths='all'.")
    name = json.loads(posterior.attrs["tvpzoo_model"])["family"]["class"]
    family = next((k for k in Family._named.values() if k.__name__ == name), Family)
    if family._inverse_link is None:
        raise ValueError(f"For the family {name}, pass the model too: fit(model, idata).")
    eta = xr.dot(paths, constants["X"], dim="coef") + constants.get("offset", 0.0)
    mean = family._inverse_link(eta) * constants.get("trials", 1.0)
    return mean.where(constants["complete"] > 0) if "complete" in constants else mean


def _replicated(model: pm.Model, idata: Fit) -> xr.DataArray:
    draws, rng = Draws(model, idata), np.random.default_rng(0)
    draws.require_all_dates("plot.fit")
    design = draws.structure.design
    if draws.structure.form == "single":
        likelihood, rows = (
            draws.structure.equations[0].likelihood,
            draws.structure.equations[0].rows,
        )
        if likelihood.mean_name == "probability" and not rows.extras:
            y = likelihood.mean(draws.fitted())
        else:
            y = likelihood.draw(rng, draws.fitted(), **likelihood.drawn(draws), **rows.extras)
        return draws.labelled(np.where(design.complete, y, np.nan), "y", time=draws.time)
    states, y = drawn_states(draws, "plot.fit"), np.empty((draws.n, *design.y.shape))
    for t, x in enumerate(design.X):
        B, A = reduced_form(draws.structure, states, t)
        y[:, t] = B @ x + np.einsum(
            "nik,nk->ni", A, rng.normal(0.0, np.sqrt(states["variance"][:, :, t]))
        )
    return draws.labelled(y, "y", time=draws.time, series=design.series)


def fit(model: Any, idata: Fit = None, *, ax: Any = None) -> Any:
    """The data against the fit: ``fit(model, idata)`` or ``fit(idata)``.

    With the model, the bands are those of the posterior predictive distribution, as in the paper
    (of the probability, for a binary outcome). Without it they are those of the fitted mean.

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
    """
    values, idata = (_fitted(model), model) if idata is None else (_replicated(model, idata), idata)
    return _by_series(
        values, _observed(idata), posterior_of(idata).attrs.get("response", "y"), ax, "C0"
    )


def forecast(forecast: xr.Dataset, idata: Fit = None, *, history: int = 40, ax: Any = None) -> Any:
    """A fan chart. For a binary outcome it shows the probability.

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
    """
    if not isinstance(forecast, xr.Dataset) or "y" not in forecast:
        raise TypeError("forecast must be the result of tz.forecast.")
    binary = "probability" in forecast and forecast["y"].max() <= 1
    y = None if idata is None or history < 1 else _observed(idata).isel(time=slice(-history, None))
    name = "Forecast" if idata is None else posterior_of(idata).attrs.get("response", "y")
    return _by_series(forecast["probability" if binary else "y"], y, name, ax, "C3")


def lpds(scores: Any, *, baseline: Any = None, ax: Any = None) -> Any:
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
