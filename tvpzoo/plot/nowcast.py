"""A series between its published values and beyond them, and the news that moved its nowcast."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from matplotlib.axes import Axes

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import count, pick
from tvpzoo._compat import Fit
from tvpzoo._types import Names, Seed
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.analysis.forecasting.forecast import forecast
from tvpzoo.analysis.forecasting.impute import impute
from tvpzoo.data.series import SeriesDesign
from tvpzoo.plot.canvas import (
    Panels,
    band_keys,
    bands,
    date_axis,
    grid,
    observations,
    read_probs,
    single,
    text,
    title,
)
from tvpzoo.plot.legend import legend

_HISTORY = 36
_MOST_BARS = 12
_MOST_SERIES = 12


@shows_its_call
def nowcast(
    model: pm.Model,
    idata: Fit,
    *,
    series: Names | None = None,
    history: int = _HISTORY,
    new_data: pd.DataFrame | None = None,
    probs: float | Sequence[float] = (0.5, 0.95),
    random_seed: Seed = 0,
    ax: Axes | Panels | None = None,
) -> np.ndarray:
    """The latest published values of some series, with bands for those that are not known.

    An aggregated series has two panels. The first has its own periods, up to the one that is under way.
    The second has its values at the model's frequency.

    Parameters
    ----------
    model : pymc.Model
        With missing values, or with aggregated series.
    idata : fit
        Its fit.
    series : str or list of str, optional
        By default the aggregated series, or else all that lack a value among the dates shown.
    history : int
        How many of the model's last dates to show.
    new_data, random_seed : optional
        As for `tvpzoo.forecast`, which takes a period that is under way to its end.
    probs, ax
        As for `forecast`.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> data = tz.datasets.us_macro()[["inf", "unemp"]]
    >>> yearly = data["unemp"][:"2008"].resample("YS").mean()
    >>> model = tz.models.var([data[["inf"]], yearly], 1, aggregated={"unemp": "mean"})
    >>> axes = tz.plot.nowcast(model, tz.sample(model))
    """
    structure = read_fit(model, idata, "impute").structure
    design = structure.design
    aggregated = design.aggregated if isinstance(design, SeriesDesign) else {}
    masses = read_probs(probs)
    data = structure.outcomes().tail(count("history", history, 2))
    default = list(aggregated) or data.columns[data.isna().any()].tolist()
    if series is None and not 0 < len(default) <= _MOST_SERIES:
        raise ValueError(
            f"{len(default)} series lack a value at the last {len(data)} dates, and nowcast shows 1 to "
            f"{_MOST_SERIES}. Name some with series=, or change history."
        )
    names = default if series is None else pick("series", series, data.columns.tolist())
    drawn = impute(model, idata, random_seed=random_seed).sel(time=data.index)
    periods = None
    if set(names) & set(aggregated):
        assert isinstance(design, SeriesDesign)
        T = len(design.frame)
        ends = [
            design.period_ends(k, 0, T + v.length)[-1] for k, v in aggregated.items() if k in names
        ]
        ahead = forecast(
            model, idata, int(max(ends)) + 1 - T, new_data=new_data, random_seed=random_seed
        )
        periods = ahead["aggregate"].rename(period="time", aggregated="series")
    axes = grid(len(names) + len(set(names) & set(aggregated)), ax, 1 if len(names) < 3 else None)
    panels = iter(axes)
    for name in names:
        published = xr.DataArray(data[name].dropna().rename_axis("time"))
        shown = [drawn["time"].values]
        if name in aggregated:
            assert periods is not None and isinstance(design, SeriesDesign)
            own = periods.sel(series=name).dropna("time")
            own = own.isel(time=slice(int((own["time"] <= design.time[-1]).sum()) + 1))
            shown.append(own["time"].values)
            _draw_periods(panel := next(panels), published, own, masses)
            last = design.period_label(name, own.indexes["time"][-1])
            title(panel, f"{name}, to {last}")
            date_axis(panel, np.concatenate(shown))
        bands(panel := next(panels), drawn.sel(series=name), probs=masses)
        if name not in aggregated or aggregated[name].how == "last":
            observations(panel, published, joined=False)
        title(panel, f"{name}, at every date" if name in aggregated else name)
        date_axis(panel, np.concatenate(shown))
    legend(axes, is_ours=ax is None, keys=band_keys("C0", masses))
    return axes


def _draw_periods(
    ax: Axes, published: xr.DataArray, drawn: xr.DataArray, probs: Sequence[float]
) -> None:
    """Draw the published periods, and a fan from the last of them over those that are not."""
    observations(ax, published, joined=True)
    start = published[-1] if published.size else None
    line = bands(ax, drawn, label="nowcast", probs=probs, start=start, color="C0")
    line.set(marker="o", markersize=4, markevery=slice(int(start is not None), None), color="C3")
    line.set_clip_on(False)  # the last dot lies on the frame


def news(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """What each series' new values, and its revisions, added to a nowcast.

    Parameters
    ----------
    table : pandas.DataFrame
        From `tvpzoo.news`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> latest = tz.datasets.us_macro()[["gdp", "cons", "inv"]]
    >>> model = tz.models.var(latest[:-1], 1)
    >>> latest.loc[latest.index[-1], "gdp"] = np.nan
    >>> ax = tz.plot.news(tz.news(model, tz.sample(model), latest, "gdp", latest.index[-1]))
    """
    if not isinstance(table, pd.DataFrame) or not {"kind", "impact"} <= set(table):
        raise TypeError("table must be the result of tz.news.")
    if table.empty:
        raise ValueError(
            "table is empty, since the newer data change no value. There is nothing to show."
        )
    sums = table.pivot_table("impact", "series", "kind", "sum", fill_value=0.0)
    sums = sums.iloc[np.argsort(-sums.abs().sum(axis=1).to_numpy(), kind="stable")]
    if len(sums) > _MOST_BARS:
        others = sums[_MOST_BARS - 1 :]
        sums = pd.concat([sums[: _MOST_BARS - 1], others.sum().to_frame(f"{len(others)} others").T])
    is_ours = ax is None
    ax = single(ax)
    width = 0.8 / sums.shape[1]
    for k, (kind, impact) in enumerate(sums.items()):
        places = np.arange(len(sums)) + width * (k + 0.5) - 0.4
        color, label = ("C0", "new values") if kind == "new" else ("C1", "revisions")
        ax.barh(places, impact, width, color=color, label=label)
    ax.set_yticks(np.arange(len(sums)), [text(name) for name in sums.index])
    ax.set_ylim(len(sums) - 0.5, -0.5)
    ax.axvline(0.0, color="0.3", linewidth=0.8)
    ax.set_xlabel("impact on the nowcast")
    if {"nowcast", "before", "after"} <= table.attrs.keys():
        title(ax, "{nowcast}: from {before:.3g} to {after:.3g}".format(**table.attrs))
    legend(ax, is_ours=is_ours)
    return ax
