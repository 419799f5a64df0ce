"""A short season as its profile: the effect at each place in one cycle, such as each month of the year."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from tvpzoo.plot.canvas import bands

_SHORT = 24  # places in a cycle
_MOST_CYCLES = 20  # beyond which a season of any length is a blur over time
_CYCLES_SHOWN = 10
_MOST_TICKS = 12


def is_short(season: xr.DataArray) -> bool:
    """Say whether a term of `tz.components` is a season that repeats too often to be read over time."""
    if "place" not in season.coords or season["place"].isnull().any():
        return False
    places = len(np.unique(season["place"]))
    cycles = season.sizes["time"] / places
    return places > 1 and cycles >= 2 and (places <= _SHORT or cycles > _MOST_CYCLES)


def profile(ax: Axes, season: xr.DataArray) -> None:
    """Draw the last cycle with its bands, and the medians of the first and of some in between."""
    place = season["place"].values
    rows = [np.flatnonzero(place == each) for each in np.unique(place)]
    order, names = _in_calendar_order(season.get_index("time"), rows)
    shares = np.linspace(0.0, 1.0, _CYCLES_SHOWN)
    at = np.array([rows[k][np.round(shares * (len(rows[k]) - 1)).astype(int)] for k in order])
    first, *between, last = np.unique(at.T, axis=0)
    x = np.arange(len(names))
    bands(ax, season.isel(time=last).assign_coords(time=x), label="median")
    samples = [dim for dim in season.dims if dim != "time"]
    for cycle in between:
        median = season.isel(time=cycle).median(samples)
        ax.plot(x, median, color="0.55", linewidth=0.5, zorder=1.5, label="cycles in between")
    ax.plot(x, season.isel(time=first).median(samples), "C1--", linewidth=1.3, label="first cycle")
    ax.set_ylabel("last cycle")
    room = min(_MOST_TICKS, ax.bbox.width / ax.figure.dpi / (0.1 * max(map(len, names)) + 0.05))
    every = int(np.ceil(len(x) / max(room, 1.0)))
    ax.set_xticks(x[::every], names[::every])
    if names[0].isdigit():
        ax.set_xlabel("place in the cycle, from the first date")


def _in_calendar_order(time: pd.Index, rows: list[np.ndarray]) -> tuple[np.ndarray, list[str]]:
    """Return the order and the names of a season's places, given the rows of each.

    A year starts in January, a week on Monday and a day at midnight. Other places are numbered.
    """
    if isinstance(time, pd.DatetimeIndex):
        gaps = np.concatenate([np.diff(time.values[each]) for each in rows])
        days = np.median(gaps / np.timedelta64(1, "D"))
        minute = 60 * time.hour + time.minute
        for fits, key, words in (
            (364 < days < 367 and len(rows) == 4, time.quarter, "Q" + time.quarter.astype(str)),
            (364 < days < 367, time.month, time.strftime("%b")),
            (days == 7, time.day_of_week, time.strftime("%a")),
            (days == 7, 1440 * time.day_of_week + minute, time.strftime("%a %H:%M")),
            (days == 1, minute, time.strftime("%H:%M")),
        ):
            latest = [each[-1] for each in rows]
            if fits and key[latest].is_unique:
                order = np.argsort(key[latest])
                return order, list(words[latest][order])
    return np.arange(len(rows)), [str(k + 1) for k in range(len(rows))]
