"""`tz.impute`."""

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import flag, listing, seed_entropy, warn
from tvpzoo._compat import Fit
from tvpzoo._memory import require_memory
from tvpzoo._types import Seed
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.analysis.forecasting.periods import by_period
from tvpzoo.data.series import SeriesDesign


@shows_its_call
def impute(
    model: pm.Model, idata: Fit, *, aggregated: bool = False, random_seed: Seed = None
) -> xr.DataArray:
    """Every value of the model's series, with posterior draws in place of those that are not known.

    Each draw is one complete table, given all the data before and after each gap.

    Parameters
    ----------
    model : pymc.Model
        A regression or a model of several series, from `tvpzoo.models`.
    idata : fit
        Its fit.
    aggregated : bool
        Whether to give the model's aggregated series at their own frequency, for each period that ends
        within the data. For a period that has only begun, see `forecast`.
    random_seed : int or numpy.random.Generator, optional
        For a regression's missing outcomes that no later date depends on. The fit has all others.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, time, series), and equal to the data where those are known. It has the rows
        that only feed lags too. With ``aggregated``, ``time`` is the last date of each period.

    Examples
    --------
    >>> data = tz.datasets.us_macro()[["inf", "unemp", "treas"]]
    >>> data.loc["2009-07":, "inf"] = np.nan
    >>> model = tz.models.var(data, 2)
    >>> filled = tz.impute(model, tz.sample(model)).median(("chain", "draw")).to_pandas()
    """
    draws = read_fit(model, idata, "impute")
    structure = draws.structure
    design = structure.design
    require_memory(
        8 * draws.n * len(design.frame) * len(structure.own_rows),
        "The result of impute",
        "Pass fewer draws, as idata.sel(draw=slice(None, None, 10)).",
    )
    rng = np.random.default_rng(seed_entropy(random_seed))
    values, coords = structure.imputed(draws, draws.n, rng)
    if flag("aggregated", aggregated):
        if not (isinstance(design, SeriesDesign) and design.aggregated):
            raise ValueError(
                "aggregated=True is for a model that was built with aggregated=, and this one was not. "
                "Leave it out."
            )
        values, rows = by_period(design, values, 0)
        coords = {"time": design.frame.index[rows], "series": list(design.aggregated)}
    elif len(lacking := design.frame.index[_blank_after_the_start(values[0])]):
        warn(
            f"The outcome stays NaN at {listing(map(design.calendar.label, lacking))}, where it has no "
            "regressors or lags to be predicted from. To draw those too, model them with tz.models.var."
        )
    return draws.labelled(values, "y", **coords)


def _blank_after_the_start(table: np.ndarray) -> np.ndarray:
    """Mark the rows that lack a value, but for the first ones, which differencing leaves blank."""
    is_blank = np.isnan(table).any(axis=1)
    return is_blank & np.maximum.accumulate(~is_blank)
