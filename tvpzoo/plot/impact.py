"""The effect of an event."""

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import count, listing, pick
from tvpzoo.analysis.reports.effect_table import is_an_impact
from tvpzoo.plot.canvas import (
    Panels,
    band_keys,
    bands,
    date_axis,
    grid,
    observations,
    read_probs,
    title,
)
from tvpzoo.plot.legend import legend

_HISTORY = 3  # times the dates after the event, and at least `_LEAST_HISTORY`
_LEAST_HISTORY = 40


@shows_its_call
def impact(
    effect: xr.Dataset,
    *,
    series: Hashable = None,
    history: int | None = None,
    probs: float | Sequence[float] = (0.5, 0.95),
    ax: Panels | None = None,
) -> np.ndarray:
    """The data against the counterfactual, their difference at each date, and its running sum.

    Before the event, a regression in its own units has a grey 95% band for each date's prediction from those
    before it. The last panel's title says where the effect stands among any placebos.

    Parameters
    ----------
    effect : xarray.Dataset
        From `tvpzoo.impact`.
    series : label, optional
        Which series or group, if there are several.
    history : int, optional
        How many dates before the event to show. By default three times as many as after it, and 40 or more.
    probs : float or sequence of float
        The probability in each band.
    ax : array of three Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.regression("unemp ~ ar(2)", tz.datasets.us_macro())
    >>> axes = tz.plot.impact(tz.impact(model, "2008Q4"))
    """
    if not is_an_impact(effect):
        raise TypeError("The first argument must be the result of tz.impact.")
    effect, name = _one_series(effect, series)
    masses = read_probs(probs)
    shown = max(_HISTORY * effect.sizes["time"], _LEAST_HISTORY)
    shown = shown if history is None else count("history", history)
    effect = effect.isel(past=slice(-shown, None)).drop_vars("local_time", errors="ignore")
    past = effect["history"].rename(past="time")
    top, middle, bottom = axes = grid(3, ax, 1)
    bands(top, effect["counterfactual"], probs=masses)
    observations(top, xr.concat([past, effect["observed"]], "time"), joined=True)
    bands(middle, effect["effect"], probs=masses)
    bands(bottom, effect["cumulative"], probs=masses, start=xr.zeros_like(past[-1]))
    if "past_prediction" in effect:
        low, median, high = effect["past_prediction"].transpose(..., "past").to_numpy()
        _before(top, past["time"], low, median, high)
        _before(middle, past["time"], *(past.to_numpy() - each for each in (high, median, low)))
    dates = np.concatenate([past["time"], effect["time"]])
    event = past["time"].values[-1] + (effect["time"].values[0] - past["time"].values[-1]) / 2
    for each in axes:
        each.axvline(event, color="0.3", linestyle="--", linewidth=0.9, label="the event")
        each.update_datalim(top.dataLim.get_points(), updatey=False)
        date_axis(each, dates)
        each.margins(x=0.01)
    for each in (middle, bottom):
        each.axhline(0.0, color="0.4", linewidth=0.6, zorder=1)
    title(top, f"{name} and its counterfactual")
    title(middle, "Effect at each date")
    title(bottom, "Cumulative effect" + _standing(effect))
    legend(axes, is_ours=ax is None, keys=band_keys("C0", masses))
    return axes


def _one_series(effect: xr.Dataset, series: Hashable) -> tuple[xr.Dataset, str]:
    """Return the result for one series or group, and its name."""
    for dim in (dim for dim in ("series", "group") if dim in effect.coords):
        if dim in effect.dims:
            labels = effect[dim].values.tolist()
            if series is None:
                raise ValueError(
                    f"Say which {dim} with series=. There are {listing(map(repr, labels))}."
                )
            effect = effect.sel({dim: pick("series", [series], labels)[0]})  # type: ignore[list-item]
        return effect, str(effect[dim].item())
    if series is not None:
        raise ValueError(f"series={series!r} cannot be used, since there is only one series.")
    return effect, effect.attrs["outcome"]


def _before(
    ax: Axes, dates: xr.DataArray, low: np.ndarray, median: np.ndarray, high: np.ndarray
) -> None:
    ax.fill_between(dates, low, high, color="0.5", alpha=0.2, linewidth=0)
    ax.plot(dates, median, color="0.45", linewidth=1.0, label="one date ahead")


def _standing(effect: xr.Dataset) -> str:
    """Return the real effect's rank among the placebos of each kind, for a title."""
    ranks = []
    for kind in effect["kind"].values.tolist() if "kind" in effect.dims else ():
        among = 1 + int((effect["placebo_kind"] == kind).sum())
        ranks.append(f"{int(effect['standing'].sel(kind=kind))} of {among} {kind}")
    return f" (with the placebos, its rank is {' and '.join(ranks)})" if ranks else ""
