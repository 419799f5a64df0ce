"""`tz.log_likelihood`."""

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._compat import Fit, set_group
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.analysis.fits.system import drawn_states, error_root
from tvpzoo.data.survival import SurvivalDesign
from tvpzoo.families.outcome import log_normal


@shows_its_call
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
        A panel has a value for each row, and a survival model for each subject.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ unemp", tz.datasets.us_macro())
    >>> by_date = tz.log_likelihood(model, tz.sample(model))
    """
    draws = Posterior(model, idata)
    draws.require_all_dates("log_likelihood")
    if draws.structure.form == "single":
        (equation,) = draws.structure.equations
        rows = equation.rows
        known = equation.rows.observed > 0
        with np.errstate(all="ignore"):  # at the unobserved dates, which are dropped
            parameters = rows.with_columns(equation.likelihood.drawn(draws))
            values = equation.likelihood.log_density(rows.y, draws.fitted(), parameters)
        design = draws.structure.design
        dim = model.named_vars_to_dims["y"][0]
        if isinstance(design, SurvivalDesign):
            if not design.grouped:  # the Poisson's density has the factor exposure^y
                values = values - rows.y * rows.offset
            by_subject = np.zeros((len(design.groups), draws.n))
            np.add.at(by_subject, design.group, values.T)
            y = draws.labelled(by_subject.T, "y", subject=design.groups)
        else:
            labels = np.flatnonzero(known) if dim == "row" else draws.time[known]
            y = draws.labelled(values[:, known], "y", **{dim: labels})
    else:
        y = draws.labelled(_joint(draws), "y", time=draws.time)
    if extend_inferencedata:
        set_group(idata, "log_likelihood", y.to_dataset())
    return y.to_dataset()


def _joint(draws: Posterior) -> np.ndarray:
    states = drawn_states(draws, "log_likelihood")
    design = draws.structure.several
    out = np.empty((draws.n, len(draws.time)))
    for t, (x, y) in enumerate(zip(design.X, design.y, strict=True)):
        B, root = error_root(draws.structure, states, t)
        shocks = np.linalg.solve(root, (y - B @ x)[..., None])[..., 0]
        out[:, t] = (log_normal(shocks, 1.0) - np.log(np.einsum("nii->ni", root))).sum(axis=1)
    return out
