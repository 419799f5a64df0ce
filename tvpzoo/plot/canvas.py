"""Grids, bands and labels that the plots share."""

import textwrap
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tvpzoo._checks import number
from tvpzoo.plot.dates import set_ticks

Panels = Sequence[Axes] | np.ndarray
PROBS = (0.95, 0.5)  # in the bands, from the widest
_MOST_IN_LINE = 4  # panels in a single row or column


def text(name: Hashable) -> str:
    """A user's name as a label: matplotlib would read $ as mathematics, and hide a leading _."""
    label = str(name).replace("$", r"\$")
    return "\u200b" + label if label.startswith("_") else label


def title(ax: Axes, words: str) -> None:
    """A panel's title, wrapped to its width, and shortened in the middle past three lines."""
    inches = ax.get_position().width * ax.figure.figure.get_figwidth()
    width = max(int(12 * inches), 20)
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

    columns = columns or (1 if n == 1 else 2 if n in (2, 4) else max(3, round(n**0.5 * 0.85)))
    rows = -(-n // columns)
    size = (
        (7.0, 3.9)
        if n == 1
        else (max(7.0, min(4.0 * columns, 1.8 * columns + 5.7)), 2.4 * rows + 0.6)
    )
    _, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in axes.ravel()[n:]:
        spare.remove()
    return axes.ravel()[:n]


def table(rows: int, columns: int, ax: Axes | Panels | None = None) -> np.ndarray:
    """Return axes by row and column. A table that is one long row or column is wrapped into a grid."""
    is_long = min(rows, columns) == 1 and rows * columns >= _MOST_IN_LINE
    return grid(rows * columns, ax, None if is_long else columns).reshape(rows, columns)


def lowest(axes: np.ndarray) -> list[Axes]:
    """Return the panels that have no other beneath them, which are those that name the x axis."""
    boxes = [each.get_position() for each in axes.flat]
    return [
        each
        for each, box in zip(axes.flat, boxes, strict=True)
        if not any(
            other.y1 <= box.y0 and box.x0 < other.intervalx.mean() < box.x1 for other in boxes
        )
    ]


def single(ax: Axes | None = None) -> Axes:
    """Return the axes that were given, or a new figure's."""
    return grid(1, ax)[0]


def read_probs(probs: float | Sequence[float]) -> tuple[float, ...]:
    """Return the probability in each band that a user asks for, from the widest band."""
    masses = {number("probs", each, 0.0, 1.0) for each in np.ravel(np.array(probs, dtype=object))}
    return tuple(sorted(masses, reverse=True))


def _opacities(n: int) -> np.ndarray:
    """Return the opacity of each of n nested bands, from the widest, with those beneath it."""
    return np.linspace(0.18, 0.45, n) if n > 1 else np.full(n, 0.2)


def _band_name(mass: float, whose: str) -> str:
    return f"{100 * mass:g}% band" + (f" of {whose}" if whose else "")


def band_keys(color: str = "C0", probs: Sequence[float] = PROBS, whose: str = "") -> list[Patch]:
    """Return a legend's entries for `bands`, in the shades that their overlap gives them."""
    return [
        Patch(color=color, alpha=alpha, linewidth=0, label=_band_name(mass, whose))
        for mass, alpha in zip(probs, _opacities(len(probs)), strict=True)
    ][::-1]


def bands(
    ax: Axes,
    values: xr.DataArray,
    along: str = "time",
    color: str = "C0",
    label: str | None = "median",
    *,
    probs: Sequence[float] = PROBS,
    start: xr.DataArray | None = None,
    whose: str = "",
) -> Line2D:
    """Draw the median of draws along one dimension and their equal-tailed bands, and return its line.

    `probs` is from the widest band. `start` is one known value at an earlier date, where all begin.
    `whose` goes into the bands' labels, where a legend must tell them from others.
    """
    draws = values.transpose(..., along).values.reshape(-1, values.sizes[along])
    tails = 0.5 - 0.5 * np.array(probs)
    quantiles = np.quantile(draws, [0.5, *tails, *(1.0 - tails)], axis=0)
    x = values[along].values
    if start is not None:
        x = np.concatenate([start[along].values[None], x])
        quantiles = np.insert(quantiles, 0, float(start), axis=1)
    clear = 1.0 - np.r_[0.0, _opacities(len(probs))]
    for k, mass in enumerate(probs):
        low, high = quantiles[1 + k], quantiles[1 + len(probs) + k]
        alpha, name = 1.0 - clear[k + 1] / clear[k], _band_name(mass, whose)
        if len(x) == 1:
            ax.vlines(x, low, high, color, alpha=alpha, linewidth=8, label=name)
        else:
            ax.fill_between(x, low, high, color=color, alpha=alpha, linewidth=0, label=name)
    marker = "o" if len(x) == 1 else None
    (line,) = ax.plot(x, quantiles[0], color=color, linewidth=1.4, label=label, marker=marker)
    date_axis(ax, x)
    return line


def observations(ax: Axes, y: xr.DataArray, *, joined: bool) -> None:
    """Draw the data over all else as black dots, which shrink as they crowd and may be `joined`."""
    points_apart = 72.0 * ax.bbox.width / ax.figure.dpi / max(y.sizes["time"], 1)
    size = float(np.clip(2.3 * points_apart**0.5, 1.8, 4.2))
    ax.plot(
        y["time"], y, "ko-" if joined else "ko", linewidth=1.1, markersize=size, markeredgewidth=0,
        label="data", zorder=2.5,
    )  # fmt: skip


def date_axis(ax: Axes, x: np.ndarray) -> None:
    """Name the ticks as the data do."""
    ax.margins(x=0)
    set_ticks(ax.xaxis, x)
    if len(x) == 1 and x.dtype.kind in "iu":
        ax.set_xticks(x)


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
