"""`tz.log_likelihood`."""

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._compat import Fit, set_group
from tvpzoo.analysis.fit import Draws
from tvpzoo.analysis.system import drawn_states, reduced_form
from tvpzoo.families.likelihood import log_normal


def log_likelihood(model: pm.Model, idata: Fit, *, extend_inferencedata: bool = True) -> xr.Dataset:
    """The log likelihood of each observed date, given the states at that date.

    It is also stored in ``idata``, so ``az.loo(idata)`` works afterwards. Leaving one date out
    still lets the later ones inform it; to compare forecasts use `lpds`.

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
    """
    draws = Draws(model, idata)
    draws.require_all_dates("log_likelihood")
    if draws.structure.form == "single":
        (equation,) = draws.structure.equations
        rows, known = equation.rows, equation.rows.observed > 0
        with np.errstate(all="ignore"):  # at the unobserved dates, which are dropped
            parameters = equation.likelihood.drawn(draws) | rows.extras
            values = equation.likelihood.log_density(rows.y, draws.fitted(), **parameters)
        y = draws.labelled(
            values[:, known], "y", **{model.named_vars_to_dims["y"][0]: draws.time[known]}
        )
    else:
        y = draws.labelled(_joint(draws), "y", time=draws.time)
    if extend_inferencedata:
        set_group(idata, "log_likelihood", y.to_dataset())
    return y.to_dataset()


def _joint(draws: Draws) -> np.ndarray:
    states, design = drawn_states(draws, "log_likelihood"), draws.structure.design
    out = np.empty((draws.n, len(draws.time)))
    for t, (x, y) in enumerate(zip(design.X, design.y, strict=True)):
        B, A = reduced_form(draws.structure, states, t)
        shocks = np.linalg.solve(A, (y - B @ x)[..., None])[..., 0]
        out[:, t] = log_normal(shocks, states["variance"][:, :, t]).sum(axis=1)
    return out
