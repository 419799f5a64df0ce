"""`tz.survival_curves`."""

from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import ArrayLike

from tvpzoo._calls import shows_its_call
from tvpzoo._compat import Fit
from tvpzoo._memory import require_memory
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.data.survival import SurvivalDesign

_TIMES = 80


@shows_its_call
def survival_curves(
    model: pm.Model, idata: Fit, new_data: Any = None, *, times: ArrayLike | None = None
) -> xr.DataArray:
    """The probability of lasting beyond each time.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models.survival`.
    idata : fit
        Its fit, with ``paths="all"``.
    new_data : table, optional
        The regressors of some subjects, one row each. In a dict, a single value holds for all. By
        default the curve is the mean over the data's subjects, as Kaplan and Meier's is.
    times : list of float, optional
        By default a grid from zero to the longest duration.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, time), and subject if there is ``new_data``.

    Examples
    --------
    >>> data = pd.DataFrame({"x": np.tile([0, 1], 50), "died": True})
    >>> data["days"] = np.random.default_rng(0).exponential(100 + 100 * data["x"])
    >>> model = tz.models.survival("days ~ x", data, event="died")
    >>> curves = tz.survival_curves(model, tz.sample(model), {"x": [0, 1]})
    """
    draws = read_fit(model, idata, "survival_curves")
    design = draws.structure.design
    assert isinstance(design, SurvivalDesign)
    draws.require_all_dates("survival_curves")
    edges = design.edges
    grid = np.union1d(np.linspace(0.0, edges[-1], _TIMES), edges)
    grid = grid if times is None else np.atleast_1d(np.asarray(times, float))
    if grid.ndim != 1 or not ((grid >= 0.0) & (grid <= edges[-1])).all():
        raise ValueError(
            f"times must be between 0 and {edges[-1]:g}, the longest duration. The data say "
            "nothing of the hazard after that."
        )
    X, labels = (design.subjects[:1], None) if new_data is None else design.regressors_of(new_data)
    size = 8 * len(grid) * (len(edges) + 2 * draws.n * len(X))
    require_memory(size, "The curves", "Ask for fewer times, or fewer rows of new_data.")
    at_risk = np.clip(grid - edges[:-1, None], 0.0, np.diff(edges)[:, None])  # (interval, time)
    paths = draws["beta_t"]

    def curve(x: np.ndarray) -> np.ndarray:
        return np.exp(-np.exp(np.minimum(paths @ x, 600.0)) @ at_risk)

    if labels is None:
        distinct, counts = np.unique(design.subjects, axis=0, return_counts=True)
        mean = np.zeros((draws.n, len(grid)))
        for x, count in zip(distinct, counts, strict=True):
            mean += curve(x) * count / len(design.subjects)
        return draws.labelled(mean, "survival", time=grid)
    curves = np.stack([curve(x) for x in X], axis=-1)
    return draws.labelled(curves, "survival", time=grid, subject=labels.to_numpy())
