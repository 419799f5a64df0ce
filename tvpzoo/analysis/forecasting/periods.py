"""Draws of the aggregated series at the frequency at which they are published."""

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.data.series import SeriesDesign
from tvpzoo.kernels.compiler import Floats, Ints


def _rows_since_published(design: SeriesDesign) -> int:
    """Return how many of the data's last rows are summed by the periods that are not yet published."""
    starts = [
        np.flatnonzero(design.frame[name].notna())[-1] + each.length + 1 - len(each.weights)
        for name, each in design.aggregated.items()
    ]
    return max(len(design.frame) - int(min(starts)), 0)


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
    past = draws.structure.latest_values(draws, _rows_since_published(design))[source]
    values, rows = by_period(design, np.hstack([past, y]), len(design.frame) - past.shape[1])
    periods = design.frame.index.append(future)[rows]
    return draws.labelled(values, "aggregate", period=periods, aggregated=list(design.aggregated))
