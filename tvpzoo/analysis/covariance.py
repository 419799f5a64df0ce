"""`tz.covariance`."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._checks import flag
from tvpzoo._compat import Fit
from tvpzoo.analysis.fit import Draws
from tvpzoo.analysis.system import chosen_dates, drawn_states, reduced_form


def covariance(
    model: pm.Model, idata: Fit, *, correlation: bool = False, dates: Any = "all"
) -> xr.DataArray:
    """The covariance matrix of a multivariate model's errors at each date.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models.var` or `tvpzoo.models.cholesky_sv`.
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
    """
    draws = Draws(model, idata)
    states, positions = drawn_states(draws, "covariance"), chosen_dates(draws, dates)
    series = draws.structure.design.series
    name = "correlation" if flag("correlation", correlation) else "covariance"
    out = np.empty((draws.n, len(positions), len(series), len(series)))
    for i, at in enumerate(positions):
        root = reduced_form(draws.structure, states, at)[1] * np.sqrt(
            states["variance"][:, None, :, at]
        )
        if correlation:
            root /= np.linalg.norm(root, axis=2, keepdims=True)
        out[:, i] = root @ root.transpose(0, 2, 1)
    return draws.labelled(out, name, time=draws.time[positions], series=series, other=series)
