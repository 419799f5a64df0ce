"""Grids, bands and labels that the plots share."""

import textwrap
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from tvpzoo.plot.dates import set_ticks

Panels = Sequence[Axes] | np.ndarray


def text(name: Hashable) -> str:
    """A user's name as a label: matplotlib would read $ as mathematics, and hide a leading _."""
    label = str(name).replace("$", r"\$")
    return "\u200b" + label if label.startswith("_") else label


def title(ax: Axes, words: str) -> None:
    """A panel's title, wrapped to its width, and shortened in the middle past three lines."""
    inches = ax.get_position().width * ax.figure.figure.get_figwidth()
    width = max(int(11 * inches), 20)
    lines = textwrap.wrap(words, width) or [""]
    lines = lines if len(lines) <= 3 else [lines[0], lines[1] + " ...", lines[-1]]
    ax.set_title("\n".join(map(text, lines)), fontsize="medium")


def grid(n: int, ax: Axes | Panels | None = None, columns: int | None = None) -> np.ndarray:
    """n axes, as a flat array: the user's, or a new figure's."""
    if ax is not None:
        axes = np.asarray(ax, dtype=object).ravel()
        if len(axes) < n:
            raise ValueError(f"ax has {len(axes)} axes, but this plot needs {n}.")
        return axes[:n]
    import matplotlib.pyplot as plt  # slow to import, and not every program plots

    columns = columns or (1 if n == 1 else 2 if n in (2, 4) else 3)
    rows = -(-n // columns)
    size = (
        (7.0, 3.6)
        if n == 1
        else (max(7.0, min(4.0 * columns, 1.8 * columns + 5.7)), 2.4 * rows + 0.3)
    )
    _, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in axes.ravel()[n:]:
        spare.remove()
    return axes.ravel()[:n]


def single(ax: Axes | None = None) -> Axes:
    """Return the axes that were given, or a new figure's."""
    return grid(1, ax)[0]


def bands(
    ax: Axes, values: xr.DataArray, along: str = "time", color: str = "C0", label: str | None = None
) -> None:
    """The median and the two bands of draws along one dimension."""
    draws = values.transpose(..., along).values.reshape(-1, values.sizes[along])
    low, lower, median, upper, high = np.quantile(draws, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    x = values[along].values
    if len(x) == 1:
        ax.vlines(
            [x[0], x[0]], [low[0], lower[0]], [high[0], upper[0]], color, alpha=0.3, linewidth=8
        )
    ax.fill_between(x, low, high, color=color, alpha=0.16, linewidth=0)
    ax.fill_between(x, lower, upper, color=color, alpha=0.32, linewidth=0)
    ax.plot(x, median, color=color, linewidth=1.4, label=label, marker="o" if len(x) == 1 else None)
    date_axis(ax, x)


def date_axis(ax: Axes, x: np.ndarray) -> None:
    """Name the ticks as the data do."""
    ax.margins(x=0)
    set_ticks(ax.xaxis, x)


def mark_outliers(ax: Axes, posterior: xr.Dataset, series: Hashable = None) -> None:
    """Put a mark along the bottom of a panel at each date that is more likely an outlier than not."""
    if "outlier" not in posterior or "time" not in posterior["outlier"].dims:
        return
    outlier = posterior["outlier"]
    if "series" in outlier.dims and series is not None:
        outlier = outlier.sel(series=series)
    probability = outlier.mean([dim for dim in ("chain", "draw") if dim in outlier.dims])
    likely = (probability > 0.5).transpose("time", ...).values.reshape(outlier.sizes["time"], -1)
    if likely.any():
        dates = outlier["time"].values[likely.any(axis=1)]
        limits = ax.get_xlim()
        ax.scatter(
            dates, np.full(len(dates), 0.025), 16, "C1", marker="^", linewidths=0, label="outlier",
            transform=ax.get_xaxis_transform(), zorder=3,
        )  # fmt: skip
        ax.set_xlim(limits)


def zero_line(ax: Axes) -> None:
    """A faint line at zero, unless showing it would squeeze what is drawn."""
    low, high = ax.dataLim.intervaly
    if max(low, -high) < high - low:
        ax.axhline(0.0, color="0.4", linewidth=0.6, zorder=1)


def with_axes(values: xr.DataArray, *names: str) -> xr.DataArray:
    """Put back those of these dimensions that a selection of one label took away."""
    dropped = [name for name in names if name in values.coords and name not in values.dims]
    return values.expand_dims(dropped).transpose(*values.dims, *dropped)
