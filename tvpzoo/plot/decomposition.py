"""What a fit explains, term by term, and what it leaves."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import count, nearest, pick
from tvpzoo._compat import Fit
from tvpzoo._types import Names
from tvpzoo.analysis.fits.posterior import posterior_of, read_fit
from tvpzoo.analysis.reports import components as reports
from tvpzoo.analysis.reports.one_step import one_step_errors
from tvpzoo.data.groups import joined
from tvpzoo.plot.canvas import Panels, bands, date_axis, grid, mark_outliers, title, zero_line

_BINS = 10
_MOST_SERIES = 8


@shows_its_call
def components(
    model: pm.Model | xr.DataArray,
    idata: Fit | None = None,
    *,
    terms: Names | None = None,
    series: str | None = None,
    ax: Axes | Panels | None = None,
) -> np.ndarray:
    """What the level, the trend, each season and each regressor add to the predictor.

    Parameters
    ----------
    model : pymc.Model or xarray.DataArray
        A model, or else the result of `tvpzoo.components`.
    idata : fit, optional
        The model's fit.
    terms : str or list of str, optional
        Which to show. By default all.
    series : str, optional
        Which one, if there are several.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.regression("unemp ~ trend() + season(4)", tz.datasets.us_macro())
    >>> axes = tz.plot.components(model, tz.sample(model))
    """
    if isinstance(model, xr.DataArray) and "term" in model.dims and idata is None:
        values = model.sel(term=pick("terms", terms, model["term"].values.tolist()))
    elif idata is None:
        raise TypeError("Pass a model and its fit, or the result of tz.components.")
    else:
        values = reports.components(model, idata, terms=terms)
    if "series" in values.dims:
        known = values["series"].values.tolist()
        if series is None:
            raise ValueError(f"Say which series to show, as series={known[0]!r}.")
        values = values.sel(series=pick("series", series, known)[0])
    elif series is not None:
        raise ValueError(f"series={series!r} cannot be used, since this fit has one series.")
    names = values["term"].values.tolist()
    axes = grid(len(names), ax, 1 if len(names) < 5 else 2)
    for each, name in zip(axes, names, strict=True):
        bands(each, values.sel(term=name))
        zero_line(each)
        if idata is not None:
            mark_outliers(each, posterior_of(idata), series)
        title(each, "Level" if name == "Intercept" else name)
        if name == "Intercept" and any(each.startswith("trend(") for each in names):
            each.set_ylabel("apart from the trend")
    return axes


@shows_its_call
def residuals(
    model: pm.Model,
    idata: Fit,
    *,
    lags: int = 24,
    series: Hashable = None,
    ax: Panels | None = None,
) -> np.ndarray:
    """The one-step errors over time, their autocorrelation, and their calibration.

    Each outcome is predicted from the earlier ones, given the parameters fitted to all. So this
    checks the model's form; `tvpzoo.lpds` measures its forecasts. In a model that suits the data,
    about one error, one autocorrelation and one bar in twenty is outside its band.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`. A series of a multivariate model is also given the same date's earlier
        series, or with factors all the others, so that its errors are its own shocks.
    idata : fit
        Its fit, with ``paths="all"``.
    lags : int
        How many autocorrelations. They are of the errors' normal scores, which suit any family.
    series : label, optional
        One series of a multivariate model, or one group of a panel. By default each series has a
        row of panels, and a panel's groups are shown together.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", tz.datasets.us_macro(), sv=True)
    >>> axes = tz.plot.residuals(model, tz.sample(model))
    """
    draws = read_fit(model, idata, "plot.residuals")
    draws.require_all_dates("plot.residuals")
    lags = min(count("lags", lags), len(draws.time) - 1)
    structure = draws.structure
    names = structure.outcomes().columns.tolist()
    if series is not None and (series := joined(series)) not in names:
        raise ValueError(f"There is no series or group {series!r}. {nearest(series, names)}")
    shown = [
        i
        for i in range(len(structure.own_rows))
        if series is None or names.index(series) in structure.series_of_rows(i)
    ]
    if not 0 < len(shown) <= _MOST_SERIES:
        raise ValueError(
            f"plot.residuals shows 1 to {_MOST_SERIES} series with observed outcomes, and would have "
            f"{len(shown)}. Choose one, as series={names[0]!r}."
        )
    axes = _one_over_two() if ax is None and len(shown) == 1 else grid(3 * len(shown), ax, 3)
    for index, panels in zip(shown, axes.reshape(-1, 3), strict=True):
        table = one_step_errors(draws, np.random.default_rng(0), index)
        if series is not None:
            table = table[table["series"] == names.index(series)]
        name = series if series is not None or len(shown) == 1 else names[index]
        _draw_errors(panels, table, draws.time, lags, name)
        mark_outliers(panels[0], draws.posterior, names[index])
    return axes


def _draw_errors(
    axes: np.ndarray, table: pd.DataFrame, time: pd.Index, lags: int, name: Hashable
) -> None:
    """Draw the three panels of some errors. With several at a date, the band is their median one."""
    over_time, memory, calibration = axes
    n = len(table)
    band = table[["lower", "upper"]].groupby(level=0).median().reindex(time)
    outside = ((table["error"] < table["lower"]) | (table["error"] > table["upper"])).to_numpy()
    over_time.fill_between(time.to_numpy(), band["lower"], band["upper"], alpha=0.2, linewidth=0)
    over_time.scatter(table.index.to_numpy(), table["error"], 5, np.where(outside, "C3", "k"))
    date_axis(over_time, time.to_numpy())
    share = f"{outside.mean():.1%}"
    title(
        over_time,
        f"One-step errors: {share} are outside the 95% band"
        if name is None
        else f"{name}: {share} outside",
    )

    scores = stats.norm.ppf(table.pivot(columns="series", values="pit").reindex(time).to_numpy())
    scores = np.nan_to_num(scores - np.nanmean(scores))
    steps = np.arange(1, lags + 1)
    memory.bar(steps, [np.sum(scores[k:] * scores[:-k]) / np.sum(scores**2) for k in steps], 0.6)
    memory.axhspan(-1.96 / np.sqrt(n), 1.96 / np.sqrt(n), color="0.88", zorder=0)
    memory.set_xlabel("lag")
    memory.locator_params(axis="x", integer=True)
    title(memory, "Autocorrelation")

    calibration.hist(table["pit"], _BINS, range=(0.0, 1.0), density=True, rwidth=0.92)
    low, high = np.array(stats.binom.interval(0.95, n, 1.0 / _BINS)) * _BINS / n
    calibration.axhspan(low, high, color="0.88", zorder=0)
    calibration.set(xlim=(0.0, 1.0), xlabel="predicted probability of a lower outcome")
    title(calibration, "Calibration")


def _one_over_two() -> np.ndarray:
    import matplotlib.pyplot as plt  # slow to import, and not every program plots

    _, panels = plt.subplot_mosaic("AA;BC", figsize=(8.0, 5.2), layout="constrained")
    return np.array([panels[name] for name in "ABC"])
