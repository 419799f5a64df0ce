"""What a fit explains, term by term, and what it leaves."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import count, flag, nearest, pick
from tvpzoo._compat import Fit
from tvpzoo._types import Names
from tvpzoo.analysis.fits.posterior import posterior_of, read_fit
from tvpzoo.analysis.reports import components as reports
from tvpzoo.analysis.reports.one_step import one_step_errors
from tvpzoo.data.groups import joined
from tvpzoo.plot import seasons
from tvpzoo.plot.canvas import (
    Panels,
    band_keys,
    bands,
    date_axis,
    grid,
    mark_outliers,
    table,
    title,
    with_axes,
    zero_line,
)
from tvpzoo.plot.legend import legend

_BINS = 10
_MOST_SERIES = 8


@shows_its_call
def components(
    model: pm.Model | xr.DataArray,
    idata: Fit | None = None,
    *,
    terms: Names | None = None,
    series: Names | None = None,
    profile: bool = True,
    ax: Axes | Panels | None = None,
) -> np.ndarray:
    """What the level, the trend, each season and each regressor add to the predictor.

    A short season is drawn as its profile, such as January to December: the last cycle with its bands,
    and the medians of the first cycle and of some in between.

    Parameters
    ----------
    model : pymc.Model or xarray.DataArray
        A model, or else the result of `tvpzoo.components`.
    idata : fit, optional
        The model's fit.
    terms : str or list of str, optional
        Which to show. By default all.
    series : str or list of str, optional
        Which to show, if there are several. By default each has a row of panels.
    profile : bool
        False draws every season over time. A season is short if its period is whole, and it has up to
        24 dates or repeats over 20 times.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes
        By term, or by series and term if several series are shown.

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
    profile = flag("profile", profile)
    names = values["term"].values.tolist()
    rows: list[str] | list[None] = [None]
    if "series" in values.coords:
        values = with_axes(values, "series")
        rows = pick("series", series, values["series"].values.tolist())
    elif series is not None:
        raise ValueError(f"series={series!r} cannot be used, since this fit has one series.")
    if len(rows) > 1:
        axes = table(len(rows), len(names), ax)
    else:
        axes = grid(len(names), ax, 1 if len(names) < 5 else 2)[None]
    for (i, j), each in np.ndenumerate(axes):
        name = names[j]
        part = values.sel({"term": name} | ({} if rows[i] is None else {"series": rows[i]}))
        if len(rows) > 1 and name in values["series"].values and not part.any():
            each.set_axis_off()  # above the diagonal of a triangular form
            continue
        if profile and seasons.is_short(part):
            seasons.profile(each, part)
        else:
            bands(each, part)
            if idata is not None:
                mark_outliers(each, posterior_of(idata), rows[i])
        zero_line(each)
        words = "Level" if name == "Intercept" else name
        title(each, words if len(rows) == 1 else f"{rows[i]}: {words}")
        if name == "Intercept" and any(other.startswith("trend(") for other in names):
            each.set_ylabel("apart from the trend")
    legend(axes, is_ours=ax is None, keys=band_keys())
    return axes if len(rows) > 1 else axes[0]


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
        if (series is None or names.index(series) in structure.series_of_rows(i))
        and structure.own_rows[i].rows.known.any()
    ]
    if not 0 < len(shown) <= _MOST_SERIES:
        raise ValueError(
            f"plot.residuals shows 1 to {_MOST_SERIES} series with observed outcomes, and would have "
            f"{len(shown)}. Choose one, as series={names[0]!r}."
        )
    axes = _one_over_two() if ax is None and len(shown) == 1 else grid(3 * len(shown), ax, 3)
    for index, panels in zip(shown, axes.reshape(-1, 3), strict=True):
        errors = one_step_errors(draws, np.random.default_rng(0), index)
        if series is not None:
            errors = errors[errors["series"] == names.index(series)]
        name = series if series is not None or len(shown) == 1 else names[index]
        _draw_errors(panels, errors, draws.time, lags, name)
        mark_outliers(panels[0], draws.posterior, names[index])
    legend(axes, is_ours=ax is None)
    return axes


def _draw_errors(
    axes: np.ndarray, errors: pd.DataFrame, time: pd.Index, lags: int, name: Hashable
) -> None:
    """Draw the three panels of some errors. With several at a date, the band is their median one."""
    over_time, memory, calibration = axes
    n = len(errors)
    band = errors[["lower", "upper"]].groupby(level=0).median().reindex(time)
    outside = ((errors["error"] < errors["lower"]) | (errors["error"] > errors["upper"])).to_numpy()
    over_time.fill_between(
        time.to_numpy(), band["lower"], band["upper"], alpha=0.2, linewidth=0, label="95% band"
    )
    for rows, color, label in ((~outside, "k", "error"), (outside, "C3", "error outside it")):
        over_time.scatter(
            errors.index.to_numpy()[rows], errors["error"][rows], 6, color, label=label
        )
    date_axis(over_time, time.to_numpy())
    share = f"{outside.mean():.1%}"
    title(
        over_time,
        f"One-step errors: {share} are outside the 95% band"
        if name is None
        else f"{name}: {share} outside",
    )

    scores = stats.norm.ppf(errors.pivot(columns="series", values="pit").reindex(time).to_numpy())
    scores = np.nan_to_num(scores - np.nanmean(scores))
    steps = np.arange(1, lags + 1)
    memory.bar(steps, [np.sum(scores[k:] * scores[:-k]) / np.sum(scores**2) for k in steps], 0.6)
    memory.axhspan(
        -1.96 / np.sqrt(n),
        1.96 / np.sqrt(n),
        color="0.88",
        zorder=0,
        label="95% range under the model",
    )
    memory.set_xlabel("lag")
    memory.locator_params(axis="x", integer=True)
    title(memory, "Autocorrelation")

    calibration.hist(errors["pit"], _BINS, range=(0.0, 1.0), density=True, rwidth=0.92)
    low, high = np.array(stats.binom.interval(0.95, n, 1.0 / _BINS)) * _BINS / n
    calibration.axhspan(low, high, color="0.88", zorder=0)
    calibration.set(xlim=(0.0, 1.0), xlabel="predicted probability of a lower outcome")
    title(calibration, "Calibration")


def _one_over_two() -> np.ndarray:
    import matplotlib.pyplot as plt  # slow to import, and not every program plots

    _, panels = plt.subplot_mosaic("AA;BC", figsize=(8.0, 5.5), layout="constrained")
    return np.array([panels[name] for name in "ABC"])
