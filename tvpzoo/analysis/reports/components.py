"""`tz.components`."""

from collections.abc import Hashable

import numpy as np
import pymc as pm
import xarray as xr
from scipy import sparse

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import nearest, pick
from tvpzoo._compat import Fit
from tvpzoo._types import Names
from tvpzoo.analysis.fits.posterior import Posterior, mean_slope
from tvpzoo.data.groups import joined
from tvpzoo.models.structure import Structure
from tvpzoo.state.panel import EFFECTS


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
        dimension ``series``, and each coefficient is a term.

    Examples
    --------
    >>> model = tz.models.regression("unemp ~ trend() + season(4)", tz.datasets.us_macro())
    >>> table = tz.bands(tz.components(model, tz.sample(model)))
    """
    draws = Posterior(model, idata)
    draws.require_all_dates("components")
    structure = draws.structure
    if group is not None and structure.panel is None:
        raise ValueError(f"group={group!r} cannot be used, since this model is not a panel.")
    if structure.form != "single":
        names = list(model.coords["coef"])
        chosen = pick("terms", terms, names)
        columns = [names.index(name) for name in chosen]
        values = (draws["beta_t"][..., columns] * structure.X[:, columns]).swapaxes(1, 2)
        series = structure.several.series
        return draws.labelled(values, "components", time=draws.time, series=series, term=chosen)
    labels = np.array(["Intercept" if term == "1" else term for term in structure.single.terms])
    dates, mean = _means_by_date(structure, group)
    rows = structure.equations[0].rows
    X = mean @ rows.X
    known = list(dict.fromkeys(labels.tolist()))
    offset_name, group_name = (
        f"({name})" if name in known else name for name in ("offset", "group")
    )
    known += [offset_name] * bool(rows.offset.any()) + [group_name] * (EFFECTS in draws)
    chosen = pick("terms", terms, known)
    values = np.zeros((draws.n, len(dates), len(chosen)))
    paths = draws["beta_t"]
    for k, name in enumerate(chosen):
        if name == offset_name:
            values[..., k] = mean @ rows.offset
        elif name == group_name and structure.panel is not None:
            member = sparse.eye_array(len(structure.panel.groups), format="csr")[
                structure.panel.group
            ]
            values[..., k] = ((mean @ member) @ draws[EFFECTS].T).T
        for j in np.flatnonzero(labels == name):
            path = mean_slope(paths[..., j]) if j == structure.single.trend else paths[..., j]
            values[..., k] += X[:, j] * path[:, dates]
    return draws.labelled(values, "components", time=draws.time[dates], term=chosen)


def _means_by_date(structure: Structure, group: Hashable) -> tuple[np.ndarray, sparse.csr_array]:
    """The dates that have a predictor, and the matrix that averages the chosen rows of each."""
    n = len(structure.X)
    chosen = structure.single.complete  # elsewhere a lag is missing
    date = np.arange(n)
    if (panel := structure.panel) is not None:
        date = panel.date
        if group is not None:
            if (group := joined(group)) not in panel.groups:
                raise ValueError(f"There is no group {group!r}. {nearest(group, panel.groups)}")
            chosen = panel.group == panel.groups.get_loc(group)
    rows = np.flatnonzero(chosen)
    dates, place, counts = np.unique(date[rows], return_inverse=True, return_counts=True)
    return dates, sparse.csr_array((1.0 / counts[place], (place, rows)), shape=(len(dates), n))
