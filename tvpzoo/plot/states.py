"""The coefficients and the volatility over time."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from tvpzoo._compat import Fit
from tvpzoo.analysis.fit import posterior_of, variable_of
from tvpzoo.plot.canvas import bands, grid, pick, title, zero_line


def _over_time(idata: Fit, name: str) -> xr.DataArray:
    values = variable_of(posterior_of(idata), name)
    if values.sizes["time"] == 1:
        raise ValueError("idata has only the last date. Sample again with paths='all'.")
    return values


def _panels(
    values: xr.DataArray,
    coefs: Any,
    series: Any,
    ax: Any,
    draw: Callable[[Any, xr.DataArray], None],
) -> np.ndarray:
    """One panel per coefficient, and one row of panels per series."""
    names = pick("coefs", coefs, values["coef"].values.tolist())
    if "series" not in values.dims:
        axes = grid(len(names), ax)
        for each, name in zip(axes, names, strict=True):
            draw(each, values.sel(coef=name))
            title(each, str(name))
        return axes
    rows = pick("series", series, values["series"].values.tolist())
    axes = grid(len(rows) * len(names), ax, len(names)).reshape(len(rows), len(names))
    for (i, j), each in np.ndenumerate(axes):
        path = values.sel(series=rows[i], coef=names[j])
        if not path.any() and names[j] in values["series"].values:  # above the diagonal
            each.set_axis_off()
            continue
        draw(each, path)
        title(each, f"{rows[i]} on {names[j]}")
    return axes


def paths(
    idata: Fit, *, coefs: Any = None, series: Any = None, truth: Any = None, ax: Any = None
) -> np.ndarray:
    """Each coefficient's path: the posterior median, with pointwise 50% and 95% bands.

    Parameters
    ----------
    idata : fit
        From `tvpzoo.sample`.
    coefs, series : str or list of str, optional
        Which to show. By default all.
    truth : xarray.Dataset, optional
        From `tvpzoo.simulate`. Its paths are dashed.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes
    """

    def draw(each: Any, path: xr.DataArray) -> None:
        bands(each, path)
        zero_line(each)
        if truth is not None:
            real = truth["beta_t"].sel({d: path[d] for d in ("coef", "series") if d in path.coords})
            each.plot(real["time"], real, "k--", linewidth=1.0)

    return _panels(_over_time(idata, "beta_t"), coefs, series, ax, draw)


def movement(idata: Fit, *, coefs: Any = None, series: Any = None, ax: Any = None) -> np.ndarray:
    """When each coefficient was moving: the size of its change at each date.

    Most telling under the dynamic horseshoe.

    Parameters
    ----------
    idata, coefs, series, ax
        As for `paths`.

    Returns
    -------
    numpy.ndarray of Axes
    """

    def draw(each: Any, path: xr.DataArray) -> None:
        change = abs(path.diff("time"))
        bands(each, change, color="C3", label="median")
        each.plot(change["time"], change.mean(("chain", "draw")), "k", linewidth=0.8, label="mean")
        each.set_ylabel("|change|")

    axes = _panels(_over_time(idata, "beta_t"), coefs, series, ax, draw)
    next(each for each in axes.flat if each.lines).legend(frameon=False, fontsize="small")
    return axes


def volatility(idata: Fit, *, series: Any = None, ax: Any = None) -> Any:
    """The error's standard deviation exp(h_t / 2); for several series, that of each row's shock.

    Parameters
    ----------
    idata, series, ax
        As for `paths`.

    Returns
    -------
    Axes, or numpy.ndarray of Axes
    """
    if "sigma2" in posterior_of(idata):
        raise ValueError("The fit has a constant variance. Build the model with sv=True.")
    sd: Any = np.exp(0.5 * _over_time(idata, "h"))
    names = pick("series", series, sd["series"].values.tolist()) if "series" in sd.dims else [None]
    axes = grid(len(names), ax)
    for each, name in zip(axes, names, strict=True):
        bands(each, sd if name is None else sd.sel(series=name))
        each.set(ylabel="standard deviation", ylim=(0, None))
        title(each, "Volatility" if name is None else str(name))
    return axes if "series" in sd.dims else axes[0]
