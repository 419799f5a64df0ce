"""Marks a scenario's conditions on its fan chart."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

_LABELS = {
    "each": "range",
    "mean": "condition on the mean",
    "sum": "condition on the sum, per date",
}


def mark_conditions(ax: Axes, ahead: xr.DataArray, forecast: xr.Dataset) -> None:
    """Mark the conditions on the one series whose draws are `ahead`, at the dates that are shown."""
    series, dates = ahead["series"].item(), ahead["time"].values
    draws = ahead.transpose(..., "time").values.reshape(-1, len(dates))
    held = np.ravel(ahead.coords.get("conditioned", False)) & (draws == draws[0]).all(axis=0)
    if held.any():
        ax.plot(dates[held], draws[0, held], "D", color="C3", markersize=4, label="condition")
    limits = ax.get_xlim()
    for k in range(forecast.sizes.get("condition", 0)):
        name, how, start, end, count, lower, upper = (
            forecast[f"condition_{part}"].values[k]
            for part in ("series", "on", "start", "end", "dates", "lower", "upper")
        )
        if name != series or end < dates[0] or start > dates[-1]:
            continue
        ends = np.array([lower, upper]) / (count if how == "sum" else 1)
        style: dict[str, Any] = {"color": "k", "linewidth": 1.2, "label": _LABELS[how], "zorder": 4}
        is_bounded = np.isfinite(ends).all()
        if start == end and is_bounded:
            ax.plot([start, end], ends, marker="_" if lower < upper else "D", **style)
            continue
        # A bound with no other end has arrowheads, which point to the side that is allowed.
        for level, arrow, side in zip(ends, "^v", ("at least", "at most"), strict=True):
            if np.isfinite(level):
                own: dict[str, Any] = (
                    {"marker": "|"} if is_bounded else {"marker": arrow, "markersize": 4}
                )
                if how == "each" and not is_bounded:
                    own |= {"label": side, "linestyle": "none"}
                elif how == "sum":
                    own |= {"linestyle": ":"}
                ax.plot([start, end], [level, level], **style | own)
    ax.set_xlim(limits)
