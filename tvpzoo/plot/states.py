"""The coefficients and the volatility over time."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import pick, warn
from tvpzoo._compat import Fit, make_fit
from tvpzoo._types import Names
from tvpzoo.analysis.fits.posterior import paths_of, posterior_of, variable_of, with_selected_dims
from tvpzoo.plot.canvas import (
    Panels,
    band_keys,
    bands,
    date_axis,
    grid,
    mark_outliers,
    table,
    title,
    zero_line,
)
from tvpzoo.plot.legend import legend

_WAVE = re.compile(r"season\(.*\)\[(sin|cos)\d+\]")


def _over_time(idata: Fit, name: str) -> xr.DataArray:
    return _at_all_dates(variable_of(posterior_of(idata), name))


def _at_all_dates(values: xr.DataArray) -> xr.DataArray:
    values = with_selected_dims(values)
    if values.sizes["time"] == 1:
        raise ValueError(
            "idata has only one date, as after paths='last' or a selection, and a path needs more. "
            "Pass the whole fit, or sample again with paths='all'."
        )
    return values


def _coefficients(
    idata: Fit,
    term: Names | None,
    coefs: Names | None,
    series: Names | None,
    ax: Axes | Panels | None,
    draw: Callable[[Axes, xr.DataArray], None],
) -> np.ndarray:
    """The panels of a model's paths, or of those of some terms."""
    found = paths_of(posterior_of(idata))
    if None in found and term is not None:
        raise ValueError(f"term={term!r} cannot be used, since this fit has no tz.term.")
    names = [None] if None in found else pick("term", term, list(map(str, found)))
    if len(names) == 1:
        return _panels(_at_all_dates(found[names[0]]), coefs, series, ax, draw)
    _warn_of_series(series)
    pairs = [(name, coef) for name in names for coef in found[name]["coef"].values.tolist()]
    chosen = pick("coefs", coefs, [coef for _, coef in pairs])
    pairs = [pair for pair in pairs if pair[1] in chosen]
    axes = grid(len(pairs), ax)
    for each, (name, coef) in zip(axes, pairs, strict=True):
        draw(each, found[name].sel(coef=coef))
        title(each, f"{name}: {coef}")
    return axes


def _warn_of_series(series: Names | None) -> None:
    if series is not None:
        warn(f"series={series!r} is not used, since this fit has one series. See coefs=.")


def _panels(
    values: xr.DataArray,
    coefs: Names | None,
    series: Names | None,
    ax: Axes | Panels | None,
    draw: Callable[[Axes, xr.DataArray], None],
) -> np.ndarray:
    """Draw one panel per coefficient, and one row of panels per series."""
    names = pick("coefs", coefs, values["coef"].values.tolist())
    if coefs is None:
        names = [name for name in names if not _WAVE.fullmatch(str(name))] or names
    if "series" not in values.dims:
        _warn_of_series(series)
        axes = grid(len(names), ax)
        for each, name in zip(axes, names, strict=True):
            draw(each, values.sel(coef=name))
            title(each, f"{name}: its slope" if str(name).startswith("trend(") else str(name))
        return axes
    rows = pick("series", series, values["series"].values.tolist())
    axes = table(len(rows), len(names), ax)
    for (i, j), each in np.ndenumerate(axes):
        path = values.sel(series=rows[i], coef=names[j])
        if not path.any() and names[j] in values["series"].values:  # above the diagonal
            each.set_axis_off()
            continue
        draw(each, path)
        title(each, f"{rows[i]} on {names[j]}")
    return axes


@shows_its_call
def paths(
    idata: Fit,
    *,
    coefs: Names | None = None,
    series: Names | None = None,
    term: Names | None = None,
    filtered: xr.Dataset | None = None,
    truth: xr.Dataset | None = None,
    ax: Axes | Panels | None = None,
) -> np.ndarray:
    """Each coefficient's path: the posterior median, with pointwise 50% and 95% bands.

    Orange marks along the bottom show the likely outliers, as they do in the other plots over time.

    Parameters
    ----------
    idata : fit
        From `tvpzoo.sample`. Or the result of `tvpzoo.filtered`, to draw that alone.
    coefs, series, term : str or list of str, optional
        Which to show. By default all but the waves of a season, whose sum `components` shows.
    filtered : xarray.Dataset, optional
        From `tvpzoo.filtered`, for the same model. Its medians and 95% bands are drawn in red.
    truth : xarray.Dataset, optional
        From `tvpzoo.simulate`. Its paths are dashed.
    ax : array of Axes, optional
        Where to draw.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> axes = tz.plot.paths(tz.sample(model))
    """
    if isinstance(idata, xr.Dataset) and _is_filtered(idata):
        if filtered is not None:
            raise ValueError("Pass the fit first, and the result of tz.filtered as filtered=.")
        idata = make_fit({"posterior": idata})
    if filtered is not None and not _is_filtered(filtered):
        raise TypeError("filtered must be the result of tz.filtered.")

    def draw(each: Axes, path: xr.DataArray) -> None:
        bands(each, path, label="median" if filtered is None else "median, given all dates")
        if filtered is not None:
            _draw_filtered(each, filtered, path)
        zero_line(each)
        mark_outliers(each, posterior_of(idata), path.coords.get("series"))
        if truth is not None:
            real = truth["beta_t"].sel({d: path[d] for d in ("coef", "series") if d in path.coords})
            each.plot(real["time"], real, "k--", linewidth=1.0, label="truth")

    axes = _coefficients(idata, term, coefs, series, ax, draw)
    legend(axes, is_ours=ax is None, keys=band_keys())
    return axes


def _is_filtered(result: Any) -> bool:
    return isinstance(result, xr.Dataset) and result.attrs.get("tvpzoo_result") == "filtered"


def _draw_filtered(ax: Axes, filtered: xr.Dataset, smoothed: xr.DataArray) -> None:
    """Draw one coefficient in real time over its smoothed path: the median, and the edges of its 95% band."""
    labels = {dim: smoothed[dim].item() for dim in ("coef", "series") if dim in smoothed.coords}
    try:
        path = {each.name: each for each in paths_of(filtered).values()}[smoothed.name].sel(labels)
    except KeyError:
        raise ValueError(
            f"filtered has no path for {labels['coef']!r}. Pass that of the fit's own model."
        ) from None
    low, median, high = path.quantile([0.025, 0.5, 0.975], ("chain", "draw")).to_numpy()
    dates = path["time"].values
    ax.plot(
        dates, median, "C3", linewidth=1.2, marker="o" * (len(dates) == 1), label="in real time"
    )
    for edge in (low, high):
        ax.plot(dates, edge, "C3:", linewidth=0.9, label="its 95% band")
    date_axis(ax, np.union1d(dates, smoothed["time"].values))


@shows_its_call
def movement(
    idata: Fit,
    *,
    coefs: Names | None = None,
    series: Names | None = None,
    term: Names | None = None,
    ax: Axes | Panels | None = None,
) -> np.ndarray:
    """When each coefficient was moving: the size of its change at each date.

    Most telling under the dynamic horseshoe or the dynamic triple gamma.

    Parameters
    ----------
    idata, coefs, series, term, ax
        As for `paths`.

    Returns
    -------
    numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> axes = tz.plot.movement(tz.sample(model))
    """

    def draw(each: Axes, path: xr.DataArray) -> None:
        change = abs(path.diff("time"))
        bands(each, change, color="C3")
        each.plot(change["time"], change.mean(("chain", "draw")), "k", linewidth=0.8, label="mean")
        each.set_ylabel("|change|")

    axes = _coefficients(idata, term, coefs, series, ax, draw)
    legend(axes, is_ours=ax is None, keys=band_keys("C3"))
    return axes


@shows_its_call
def volatility(
    idata: Fit, *, series: Names | None = None, ax: Axes | Panels | None = None
) -> Axes | np.ndarray:
    """The error's standard deviation exp(h_t / 2); for several series, that of each row's shock.

    Parameters
    ----------
    idata, series, ax
        As for `paths`.

    Returns
    -------
    Axes, or numpy.ndarray of Axes

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro(), sv=True)
    >>> ax = tz.plot.volatility(tz.sample(model))
    """
    if "sigma2" in posterior_of(idata):
        raise ValueError("The fit has a constant variance. Build the model with sv=True.")
    if "h" not in posterior_of(idata) and "sv_mu" not in posterior_of(idata):
        raise ValueError(
            "The fit has no stochastic volatility. That needs sv=True, and a family with an error "
            "variance, which counts and binary outcomes do not have."
        )
    sd: Any = np.exp(0.5 * _over_time(idata, "h"))
    names = pick("series", series, sd["series"].values.tolist()) if "series" in sd.dims else [None]
    if "series" not in sd.dims:
        _warn_of_series(series)
    axes = grid(len(names), ax)
    for each, name in zip(axes, names, strict=True):
        bands(each, sd if name is None else sd.sel(series=name))
        mark_outliers(each, posterior_of(idata), name)
        each.set(ylabel="standard deviation", ylim=(0, None))
        title(each, "Volatility" if name is None else str(name))
    legend(axes, is_ours=ax is None, keys=band_keys())
    return axes if "series" in sd.dims else axes[0]
