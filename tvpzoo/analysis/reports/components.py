"""`tz.components`."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._compat import Fit
from tvpzoo._types import Names
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.data.structural import hidden_columns
from tvpzoo.models.dated import Dated


@shows_its_call
def components(
    model: pm.Model, idata: Fit, *, terms: Names | None = None, group: Hashable = None
) -> xr.DataArray:
    """What each term of the formula adds to the predictor, at each date.

    The terms sum to the predictor: the mean of y, or its log, log odds or probit.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`.
    idata : fit
        Its fit, with ``paths="all"``.
    terms : str or list of str, optional
        Which to compute. By default all.
    group : label, optional
        In a panel, whose. By default each date has the mean over its rows.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, time, term). ``"Intercept"`` is the level. A season is one term, and so
        are the dummies of one category. An offset or a log exposure is the term ``"offset"``, and a
        panel's group effect the term ``"group"``. For several series there is a further
        dimension ``series``, and each coefficient or season is a term. Where a season has a whole
        period, the coordinate ``place`` has each date's place in it, which is 0 at the first date.

    Examples
    --------
    >>> model = tz.models.regression("unemp ~ trend() + season(4)", tz.datasets.us_macro())
    >>> table = tz.bands(tz.components(model, tz.sample(model)))
    """
    draws = read_fit(model, idata, "components")
    draws.require_all_dates("components")
    values, coords = draws.structure.components(draws, terms, group)
    return _with_places(draws.labelled(values, "components", **coords), draws.structure)


def _with_places(parts: xr.DataArray, structure: Dated) -> xr.DataArray:
    """Add each date's place in each season, which follows the calendar across holidays and gaps."""
    time = structure.design.time
    places = pd.DataFrame(np.nan, time, parts.get_index("term"))
    for term, season in structure.seasons.items():
        if term in places and season.period % 1 == 0:
            phase = season.phase(pd.DataFrame(hidden_columns(time, structure.design.calendar, 0)))
            places[term] = np.round(phase - phase[0]) % season.period
    if places.isna().all(axis=None):
        return parts
    return parts.assign_coords(place=(("time", "term"), places.loc[parts.get_index("time")].values))
