"""Draws of the aggregated series at the frequency at which they are published."""

import numpy as np

from tvpzoo.data.series import SeriesDesign
from tvpzoo.kernels.compiler import Floats, Ints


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
