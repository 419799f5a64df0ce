"""`tz.covariance`."""

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import flag
from tvpzoo._compat import Fit
from tvpzoo._types import Dates
from tvpzoo.analysis.fits.system import chosen_dates, read_system, require_room


@shows_its_call
def covariance(
    model: pm.Model, idata: Fit, *, correlation: bool = False, dates: Dates = "all"
) -> xr.DataArray:
    """The covariance matrix of a multivariate model's errors at each date.

    It leaves out the widening by any outliers, as impulse responses do.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models.var`, `tvpzoo.models.cholesky_sv` or `tvpzoo.models.factor_sv`.
    idata : fit
        Its fit.
    correlation : bool
        Whether to return correlations instead.
    dates : date, list of dates or "all"
        When.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, time, series, other).

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "treas"]], 1)
    >>> correlation = tz.covariance(model, tz.sample(model), correlation=True, dates="1980Q1")
    """
    draws, states = read_system(model, idata, "covariance")
    positions = chosen_dates(draws, dates)
    series = draws.structure.design.series
    name = "correlation" if flag("correlation", correlation) else "covariance"
    require_room(draws.n * len(positions) * len(series) ** 2, name)
    out = np.empty((draws.n, len(positions), len(series), len(series)))
    for i, at in enumerate(positions):
        root = draws.structure.reduced_form(states, at)[1] * np.sqrt(
            states["variance"][:, None, :, at]
        )
        if correlation:
            root /= np.linalg.norm(root, axis=2, keepdims=True)
        out[:, i] = root @ root.transpose(0, 2, 1)
    return draws.labelled(out, name, time=draws.time[positions], series=series, other=series)
