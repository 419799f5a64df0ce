"""Correlations, impulse responses and connectedness."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo.plot.canvas import bands, grid, pick, title, zero_line


def _require(value: Any, name: str, source: str) -> None:
    if not isinstance(value, xr.DataArray | xr.Dataset) or name not in (
        *value.dims,
        *getattr(value, "data_vars", ()),
    ):
        raise TypeError(f"The first argument must be the result of tz.{source}.")


def correlations(covariance: xr.DataArray, *, series: Any = None, ax: Any = None) -> np.ndarray:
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
    return axes


def irf(
    responses: xr.DataArray, *, series: Any = None, shock: Any = None, ax: Any = None
) -> np.ndarray:
    """Impulse responses: a row for each series, a column for each shock, a colour for each date.

    Parameters
    ----------
    responses : xarray.DataArray
        From `tvpzoo.irf`, at up to ten dates.
    series, shock : str or list of str, optional
        Which to show. By default all.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes
    """
    _require(responses, "shock", "irf")
    if responses.sizes["time"] > 10:
        raise ValueError(
            f"responses has {responses.sizes['time']} dates. Choose up to ten with dates=."
        )
    rows = pick("series", series, responses["series"].values.tolist())
    shocks = pick("shock", shock, responses["shock"].values.tolist())
    axes = grid(len(rows) * len(shocks), ax, len(shocks)).reshape(len(rows), len(shocks))
    dates = pd.Index(responses["time"].values).astype(str)
    for (i, j), each in np.ndenumerate(axes):
        for k, date in enumerate(dates):
            bands(
                each,
                responses.sel(series=rows[i], shock=shocks[j]).isel(time=k),
                "horizon",
                f"C{k}",
                date,
            )
        zero_line(each)
        title(each, f"{rows[i]} after a shock to {shocks[j]}")
    for each in axes[-1]:
        each.set_xlabel("periods")
    axes[0, 0].legend(frameon=False, fontsize="small")
    return axes


def connectedness(measures: xr.Dataset, *, ax: Any = None) -> np.ndarray:
    """Total connectedness, and each series' net contribution, over time.

    Parameters
    ----------
    measures : xarray.Dataset
        From `tvpzoo.connectedness`.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes
    """
    _require(measures, "total", "connectedness")
    names = measures["series"].values.tolist()
    axes = grid(1 + len(names), ax)
    bands(axes[0], measures["total"], color="C3")
    axes[0].set_ylabel("percent")
    title(axes[0], "Total connectedness")
    for each, name in zip(axes[1:], names, strict=True):
        bands(each, measures["net"].sel(series=name))
        zero_line(each)
        each.set_ylabel("sent less received, percent")
        title(each, f"Net, {name}")
    return axes
