"""Correlations, impulse responses, connectedness and history."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D

from tvpzoo._checks import count, pick
from tvpzoo._types import Dates, Names
from tvpzoo.analysis.multivariate.history import REST
from tvpzoo.data.calendar import Calendar
from tvpzoo.data.dates.reading import Style
from tvpzoo.data.excluded import positions_of
from tvpzoo.data.spacing import infer_calendar
from tvpzoo.plot.canvas import (
    PROBS,
    Panels,
    band_keys,
    bands,
    date_axis,
    grid,
    lowest,
    read_probs,
    single,
    table,
    text,
    title,
    with_axes,
    zero_line,
)
from tvpzoo.plot.legend import legend

_DASHES = ("-", "--", "-.", ":")
_MOST_BANDS = 3  # dates whose bands can overlap and still be read


def _require(value: xr.DataArray | xr.Dataset, name: str, source: str) -> None:
    if not isinstance(value, xr.DataArray | xr.Dataset) or name not in (
        *value.coords,
        *getattr(value, "data_vars", ()),
    ):
        raise TypeError(f"The first argument must be the result of tz.{source}.")


def correlations(
    covariance: xr.DataArray, *, series: Names | None = None, ax: Axes | Panels | None = None
) -> np.ndarray:
    """The correlation of each pair of series over time.

    Parameters
    ----------
    covariance : xarray.DataArray
        From `tvpzoo.covariance`, with or without ``correlation=True``.
    series : list of str, optional
        Which to pair. By default all.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "treas"]], 1)
    >>> axes = tz.plot.correlations(tz.covariance(model, tz.sample(model)))
    """
    _require(covariance, "other", "covariance")
    pairs = list(
        itertools.combinations(pick("series", series, covariance["series"].values.tolist()), 2)
    )
    if not pairs:
        raise ValueError("series must name at least two series.")
    axes = grid(len(pairs), ax)
    for each, (a, b) in zip(axes, pairs, strict=True):
        ab, aa, bb = (
            covariance.sel(series=i, other=j, drop=True) for i, j in ((a, b), (a, a), (b, b))
        )
        bands(each, ab / (aa * bb) ** 0.5)
        zero_line(each)
        each.set_ylim(-1, 1)
        title(each, f"{a} and {b}")
    legend(axes, is_ours=ax is None, keys=band_keys())
    return axes


def irf(
    responses: xr.DataArray,
    *,
    series: Names | None = None,
    shock: Names | None = None,
    dates: Dates | None = None,
    probs: float | Sequence[float] | None = None,
    ax: Axes | Panels | None = None,
) -> np.ndarray:
    """Impulse responses: a row for each series, a column for each shock.

    Each date has its own colour and dashes. The responses to one shock are wrapped into a grid.
    A panel's title says so if its responses are cumulative.

    Parameters
    ----------
    responses : xarray.DataArray
        From `tvpzoo.irf` or `tvpzoo.local_projection`.
    series, shock : str or list of str, optional
        Which to show. By default all.
    dates : date or list of dates, optional
        Which dates to show, up to ten. By default all, or a local projection's first and last.
    probs : float or sequence of float, optional
        The probability in each band of every date. By default one date has 50% and 95% bands, and two
        or three have 95% bands. Of more dates, only the last has its 95% band.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes
        By series and shock.

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "treas"]], 1)
    >>> axes = tz.plot.irf(tz.irf(model, tz.sample(model), dates=["1980Q1", "2005Q1"]))
    """
    _require(responses, "shock", "irf")
    responses = with_axes(responses, "time", "series", "shock")
    responses = _at_dates(responses, dates)
    if responses.sizes["time"] > 10:
        raise ValueError(
            f"responses has {responses.sizes['time']} dates. Choose up to ten with dates=."
        )
    n = responses.sizes["time"]
    masses = (PROBS if n == 1 else PROBS[:1]) if probs is None else read_probs(probs)
    only_last = probs is None and n > _MOST_BANDS
    rows = pick("series", series, responses["series"].values.tolist())
    shocks = pick("shock", shock, responses["shock"].values.tolist())
    axes = table(len(rows), len(shocks), ax)
    labels = responses["date" if "date" in responses.coords else "time"].values
    names = pd.Index(np.atleast_1d(labels)).astype(str)
    colors = _colors_of_dates(n)
    whose = names[-1] if only_last else ""
    verb = "variance from" if responses.name == "fevd" else "after"
    for (i, j), each in np.ndenumerate(axes):
        pair = responses.sel(series=rows[i], shock=shocks[j])
        for k, color in enumerate(colors):
            own = () if only_last and k < n - 1 else masses
            line = bands(
                each, pair.isel(time=k), "horizon", color, names[k], probs=own, whose=whose
            )
            line.set(linestyle=_DASHES[k % len(_DASHES)], linewidth=1.8)
            if n > 1 and own:  # an edge in the date's own style says whose band it is
                each.collections[-len(own)].set(
                    alpha=None, facecolor=(color, 0.1), edgecolor=(color, 0.8), linewidth=0.7,
                    linestyle=line.get_linestyle(),
                )  # fmt: skip
        zero_line(each)
        named = shocks[j] in responses["series"].values
        title(
            each,
            f"{'cumulative ' * bool(pair.coords.get('cumulative', False))}{rows[i]} {verb} "
            + (f"a shock to {shocks[j]}" if named else f"the {shocks[j]} shock"),
        )
    for each in lowest(axes):
        each.set_xlabel("periods")
    keys = band_keys(colors[-1] if n == 1 or only_last else "0.3", masses, whose)
    legend(axes, is_ours=ax is None, keys=keys)
    return axes


def _at_dates(responses: xr.DataArray, dates: Dates | None) -> xr.DataArray:
    """Return the responses at the dates that are named, or at those of the default."""
    own = responses.get_index("time")
    if dates is None:
        is_long = responses.name == "response" and len(own) > 10
        if not is_long:
            return responses
        return responses.isel(
            time=[0] if (responses[0, 0] == responses[0, 0, 0]).all() else [0, -1]
        )
    calendar = infer_calendar(own, Style()) if len(own) > 10 else Calendar("irregular")
    wanted: Any = [dates] if isinstance(dates, str) or not np.iterable(dates) else dates
    return responses.isel(time=[positions_of(each, own, calendar, "dates")[0] for each in wanted])


def _colors_of_dates(n: int) -> list[str]:
    """Return contrasting colours for a few dates, and for more a scale that runs from light to dark."""
    if n <= _MOST_BANDS:
        return ["C0", "C1", "k"][:n]
    return [to_hex(color) for color in colormaps["plasma"](np.linspace(0.85, 0.0, n))]


def connectedness(
    measures: xr.Dataset, *, series: Names | None = None, ax: Axes | Panels | None = None
) -> np.ndarray:
    """Total connectedness, and each series' net contribution, over time.

    Parameters
    ----------
    measures : xarray.Dataset
        From `tvpzoo.connectedness`. Each band of frequencies gets a colour.
    series : str or list of str, optional
        Whose net contribution to show. By default all.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "treas"]], 1)
    >>> axes = tz.plot.connectedness(tz.connectedness(model, tz.sample(model)))
    """
    _require(measures, "total", "connectedness")
    names = pick("series", series, np.ravel(measures["series"]).tolist())
    axes = grid(1 + len(names), ax)
    split = "band" in measures.dims
    for b in range(measures.sizes.get("band", 1)):
        one = measures.isel(band=b) if split else measures
        label = f"cycles of {one['band'].item()}" if split else "median"
        bands(axes[0], one["total"], color=f"C{b}", label=label)
        for each, name in zip(axes[1:], names, strict=True):
            bands(
                each, with_axes(one["net"], "series").sel(series=name), color=f"C{b}", label=label
            )
    legend(axes, is_ours=ax is None, keys=band_keys("0.3" if split else "C0"))
    axes[0].set_ylabel("percent")
    title(axes[0], "Total connectedness")
    for each, name in zip(axes[1:], names, strict=True):
        zero_line(each)
        each.set_ylabel("sent less received")
        title(each, f"Net, {name}")
    return axes


def network(measures: xr.Dataset, *, links: int = 20, ax: Axes | None = None) -> Axes:
    """Who sends to whom: net pairwise connectedness, averaged over the dates and summed over any bands.

    Net senders are red and receivers blue, with areas that grow with the size of ``net``.

    Parameters
    ----------
    measures : xarray.Dataset
        From `tvpzoo.connectedness`. Select dates or a band first to see those alone.
    links : int
        The most arrows to draw. The largest are kept.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    >>> ax = tz.plot.network(tz.connectedness(model, tz.sample(model), dates="2008Q4"))
    """
    _require(measures, "pairwise", "connectedness")
    pairwise = measures["pairwise"]
    pairwise = pairwise.mean("time") if "time" in pairwise.dims else pairwise
    pairwise = pairwise.sum("band") if "band" in pairwise.dims else pairwise
    sent = pairwise.sel(other=pairwise["series"].values).transpose("series", "other").values
    net = sent.sum(axis=1)
    angles = 0.5 * np.pi - 2.0 * np.pi * np.arange(len(net)) / len(net)
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    ax = single(ax)
    largest = np.argsort(-sent, axis=None)[: count("links", links)]
    for i, j in zip(*np.unravel_index(largest, sent.shape), strict=True):
        if sent[i, j] > 0.0:
            share = sent[i, j] / sent.max()
            style = {"linewidth": 0.4 + 3.0 * share, "alpha": 0.25 + 0.6 * share, "color": "0.2"}
            style |= {"arrowstyle": "-|>", "shrinkA": 10, "shrinkB": 10}
            ax.annotate("", places[j], places[i], arrowprops=style)
    areas = 30.0 + 250.0 * np.abs(net) / (np.abs(net).max() or 1.0)
    ax.scatter(places[:, 0], places[:, 1], s=areas, c=np.where(net > 0.0, "C3", "C0"), zorder=3)
    for name, (x, y), value in zip(pairwise["series"].values, places, net, strict=True):
        side = "center" if abs(x) < 0.05 else "left" if x > 0.0 else "right"
        words = f"{text(name)} {value:+.1f}"
        ax.text(1.17 * x, 1.2 * y, words, ha=side, va="center", fontsize="small")
    ax.set(xlim=(-1.9, 1.9), ylim=(-1.3, 1.3), aspect="equal")
    ax.set_axis_off()
    keys = [
        Line2D([], [], color=color, marker="o", linestyle="", label=label)
        for color, label in (("C3", "net sender"), ("C0", "net receiver"))
    ]
    ax.legend(
        handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=2, frameon=False,
        fontsize="small",
    )  # fmt: skip
    ax.set_title(
        f"Net connectedness, in percent. The thickest arrow is {sent.max():.1f}", fontsize="medium"
    )
    return ax


def history(
    decomposition: xr.Dataset, *, series: Names | None = None, ax: Axes | Panels | None = None
) -> np.ndarray:
    """What each shock added to each series, as posterior means. The line is the data less the baseline.

    The draws that are marked ``runaway`` are left out of the means.

    Parameters
    ----------
    decomposition : xarray.Dataset
        From `tvpzoo.historical_decomposition`. Select dates first, as with ``.sel(time=slice(...))``.
    series : str or list of str, optional
        Which to show. By default all.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    >>> history = tz.historical_decomposition(model, tz.sample(model))
    >>> axes = tz.plot.history(history.sel(time=slice("2005", None)))
    """
    _require(decomposition, "contribution", "historical_decomposition")
    parts = with_axes(decomposition["contribution"], "time", "series", "shock")
    names = pick("series", series, parts["series"].values.tolist())
    parts = parts.sel(series=names)
    is_tame = ~parts["runaway"] if "runaway" in parts.coords else None
    if is_tame is not None and is_tame.any():
        means = xr.dot(parts, is_tame / is_tame.sum(), dim=("chain", "draw"))
    else:
        means = parts.mean(("chain", "draw"))
    x = means["time"].values
    width = 0.85 * np.diff(x).min() if len(x) > 1 else 0.85
    axes = grid(len(names), ax, 1 if len(names) < 4 else None)
    palette = [f"C{k}" for k in range(10)] + [
        to_hex(colormaps["tab20"](k)) for k in range(1, 20, 2)
    ]
    for each, name in zip(axes, names, strict=True):
        above = below = np.zeros(len(x))
        for k, shock in enumerate(means["shock"].values.tolist()):
            part = means.sel(series=name, shock=shock).values
            start = np.where(part > 0.0, above, below)
            color = "0.75" if shock == REST else palette[k % len(palette)]
            each.bar(
                x,
                part,
                width,
                start,
                color=color,
                linewidth=0,
                label=text(f"{shock} shock{'s' * (shock == REST)}"),
            )
            above = above + np.maximum(part, 0.0)
            below = below + np.minimum(part, 0.0)
        each.plot(x, above + below, "k", linewidth=1.2, label="data less baseline")
        each.use_sticky_edges = False
        date_axis(each, x)
        title(each, f"{name}, less its baseline")
    legend(axes, is_ours=ax is None)
    return axes
