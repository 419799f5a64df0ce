"""`tz.log_likelihood`."""

import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._compat import Fit, set_group
from tvpzoo.analysis.fits.posterior import read_fit


@shows_its_call
def log_likelihood(model: pm.Model, idata: Fit, *, extend_inferencedata: bool = True) -> xr.Dataset:
    """The log likelihood of each observed date, given the states at that date.

    It is also stored in ``idata``, so ``az.loo(idata)`` works afterwards. But each date's state
    follows its own outcome, so that flatters drift. `loo` integrates the states out, and `lpds` compares
    forecasts.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`.
    idata : fit
        Its fit, with ``paths="all"``.
    extend_inferencedata : bool
        Whether to store the result as the group ``log_likelihood``.

    Returns
    -------
    xarray.Dataset
        ``y`` over (chain, draw) and the observed dates. For several series it is the joint density.
        A panel has a value for each row, and a survival model for each subject.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> by_date = tz.log_likelihood(model, tz.sample(model))
    """
    draws = read_fit(model, idata, "log_likelihood")
    draws.require_all_dates("log_likelihood")
    values, coords = draws.structure.log_likelihood(draws.model, draws)
    y = draws.labelled(values, "y", **coords)
    if extend_inferencedata:
        set_group(idata, "log_likelihood", y.to_dataset())
    return y.to_dataset()
