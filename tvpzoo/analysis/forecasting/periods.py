"""Draws of the aggregated series at the frequency at which they are published."""

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.data.series import SeriesDesign
from tvpzoo.kernels.compiler import Floats, Ints


def _first_unpublished(design: SeriesDesign) -> int:
    """Return the row that ends the earliest period which follows a series' last published value."""
    return min(
        int(np.flatnonzero(design.frame[name].notna())[-1]) + each.length
        for name, each in design.aggregated.items()
    )


def by_period(design: SeriesDesign, values: Floats, start: int) -> tuple[Floats, Ints]:
    """Return the aggregated series as (draw, period, series), and the row at which each period ends.

    `values`, (draw, row, series), has all the series from the row `start` of the data on, and may go
    beyond the data. Where the series' periods differ, each is NaN at the ends of the others' alone.
    """
    stop = start + values.shape[1]
    ends = {name: design.period_ends(name, start, stop) for name in design.aggregated}
    rows = np.unique(np.concatenate(list(ends.values())))
    out = np.full((len(values), len(rows), len(ends)), np.nan)
    for k, (name, own) in enumerate(ends.items()):
        weights = design.aggregated[name].weights
        windows = own[:, None] - start + np.arange(1 - len(weights), 1)
        drawn = values[:, windows, design.series.index(name)] @ weights
        published = np.append(design.frame[name], np.full(stop, np.nan))[own]
        out[:, np.searchsorted(rows, own), k] = np.where(np.isnan(published), drawn, published)
    return out, rows


def unpublished(draws: Posterior, y: Floats, source: Ints, future: pd.Index) -> xr.DataArray:
    """Return the periods after the last that is published, from paths y, which are (draw, date, series).

    A period that has begun sums the values of the posterior draw that its path comes from, its `source`.
    """
    design = draws.structure.design
    assert isinstance(design, SeriesDesign)
    first, T = _first_unpublished(design), len(design.frame)
    window = max(len(each.weights) for each in design.aggregated.values())
    past = draws.structure.latest_values(draws, max(T - 1 - first + window, 0))[source]
    values, rows = by_period(design, np.hstack([past, y]), T - past.shape[1])
    values, periods = (
        values[:, rows >= first],
        design.frame.index.append(future)[rows[rows >= first]],
    )
    return draws.labelled(values, "aggregate", period=periods, aggregated=list(design.aggregated))


def at_the_models_frequency(design: SeriesDesign, spread: bool) -> pd.DataFrame:
    """Return the known values by date and series, among which a summed series has none.

    With `spread`, each published mean or sum is spread evenly over its period, which keeps a year's.
    """
    table = pd.DataFrame(design.values, design.frame.index, design.series)
    for name, each in design.aggregated.items():
        if spread and each.how in ("mean", "sum"):
            table[name] = design.frame[name].bfill(limit=each.length - 1) / each.weights.sum()
    return table.iloc[design.lags :]
