"""A backtest's calibration, and its gain over a baseline."""

from collections.abc import Hashable, Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from scipy import stats

from tvpzoo._checks import choice
from tvpzoo.analysis.backtest.compare import BY_GROUP, baseline_of, own_horizon, require_backtest
from tvpzoo.plot.canvas import Panels, date_axis, table, text, title, zero_line
from tvpzoo.plot.legend import legend


def _panels(values: xr.DataArray, ax: Axes | Panels | None) -> Iterator[tuple[Axes, xr.DataArray]]:
    """Yield a panel with its title, and its values, for each horizon and series."""
    values = values.expand_dims([dim for dim in ("horizon", "model") if dim not in values.dims])
    series = values["series"].values.tolist() if "series" in values.dims else [None]
    horizons = values["horizon"].values.tolist()
    axes = iter(table(len(series), len(horizons), ax).flat)
    for name in series:
        for horizon in horizons:
            each = next(axes)
            steps = f"{horizon} step{'s' * (horizon > 1)} ahead"
            title(each, steps if name is None else f"{name}, {steps}")
            yield (
                each,
                values.sel({"horizon": horizon} | ({} if name is None else {"series": name})),
            )


def _pooled(values: xr.DataArray, result: xr.Dataset) -> xr.DataArray:
    """Call a panel's series its groups, so that they are drawn together and not one by one."""
    is_by_group = result.attrs.get("outcome") == BY_GROUP and "series" in values.dims
    return values.rename(series="group") if is_by_group else values


def calibration(result: xr.Dataset, *, ax: Axes | Panels | None = None) -> np.ndarray:
    """How often the outcome fell below each quantile of the forecast. The diagonal is right.

    A curve that is steep in the middle means intervals that are too wide. The grey band holds a
    calibrated curve with a probability of about 95%, counting one date in every `horizon`.

    Parameters
    ----------
    result : xarray.Dataset
        From `tvpzoo.backtest`.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", tz.datasets.us_macro())
    >>> axes = tz.plot.calibration(tz.backtest(model, last=8))
    """
    require_backtest(result)
    axes = []
    for each, pit in _panels(_pooled(result["pit"], result), ax):
        pit = pit.stack(outcome=[d for d in pit.dims if d != "model"]).dropna("outcome")
        n = pit.sizes["outcome"]
        axes.append(each)
        each.set(xlim=(0, 1), ylim=(0, 1), xlabel="quantile of the forecast", ylabel="share below")
        if not n:  # a series without an outcome at any of the dates
            continue
        has_outcome = result["time"].isin(pit["time"].values).values
        overlap = own_horizon(pit["horizon"].item(), has_outcome)
        width = stats.kstwo.ppf(0.95, max(has_outcome.sum() // overlap, 1))
        each.fill_between(
            [0, 1],
            [-width, 1 - width],
            [width, 1 + width],
            color="0.9",
            label="95% band if calibrated",
        )
        each.plot([0, 1], [0, 1], color="0.4", linewidth=0.6)
        for name in pit["model"].values.tolist():
            ranks = np.r_[0.0, np.sort(pit.sel(model=name).values), 1.0]
            each.step(ranks, np.minimum(np.arange(n + 2), n) / n, where="post", label=text(name))
    legend(np.array(axes), is_ours=ax is None)
    return np.array(axes)


def gain(
    result: xr.Dataset,
    baseline: Hashable | None = None,
    *,
    score: str = "log_score",
    ax: Axes | Panels | None = None,
) -> np.ndarray:
    """Each model's cumulative gain over a baseline. A rising line is better.

    Parameters
    ----------
    result, baseline
        As for `tvpzoo.backtest_table`.
    score : {"log_score", "crps"}
        What is summed.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", tz.datasets.us_macro())
    >>> axes = tz.plot.gain(tz.backtest(model, last=8), "constant")
    """
    baseline = baseline_of(result, baseline)
    values = _pooled(result[choice("score", score, ("log_score", "crps"))], result)
    values = values.sum("group") if "group" in values.dims else values
    total = (values - values.sel(model=baseline, drop=True)).cumsum("time")
    axes = []
    for each, gains in _panels(-total if score == "crps" else total, ax):
        for k, name in enumerate(gains["model"].values.tolist()):
            if name != baseline:
                each.plot(gains["time"], gains.sel(model=name), color=f"C{k}", label=text(name))
        date_axis(each, gains["time"].values)
        zero_line(each)
        axes.append(each)
    axes[0].set_ylabel(f"{'CRPS' if score == 'crps' else 'log score'}, gain over\n{text(baseline)}")
    legend(np.array(axes), is_ours=ax is None)
    return np.array(axes)
