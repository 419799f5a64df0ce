"""Survival curves."""

from typing import Any

import numpy as np
import pymc as pm
from matplotlib.axes import Axes

from tvpzoo._calls import shows_its_call
from tvpzoo._compat import Fit
from tvpzoo.analysis.forecasting.survival import survival_curves
from tvpzoo.data.survival import SurvivalDesign
from tvpzoo.models.dated import dated
from tvpzoo.plot.canvas import band_keys, bands, single, text
from tvpzoo.plot.legend import legend

_MOST_CURVES = 10


@shows_its_call
def survival(model: pm.Model, idata: Fit, new_data: Any = None, *, ax: Axes | None = None) -> Axes:
    """Survival curves of some subjects; or the mean curve, with Kaplan and Meier's as a check.

    Parameters
    ----------
    model, idata, new_data
        As for `tvpzoo.survival_curves`.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Axes

    Examples
    --------
    >>> data = pd.DataFrame({"x": np.tile([0, 1], 50), "died": True})
    >>> data["days"] = np.random.default_rng(0).exponential(100 + 100 * data["x"])
    >>> model = tz.models.survival("days ~ x", data, event="died")
    >>> ax = tz.plot.survival(model, tz.sample(model), {"x": [0, 1]})
    """
    curves = survival_curves(model, idata, new_data)
    design = dated(model, "survival_curves").design
    assert isinstance(design, SurvivalDesign)
    if curves.sizes.get("subject", 1) > _MOST_CURVES:
        raise ValueError(f"new_data has {curves.sizes['subject']} rows. Give up to {_MOST_CURVES}.")
    is_ours = ax is None
    ax = single(ax)
    if new_data is None:
        bands(ax, curves, label="model's median")
        times, deaths = np.unique(design.duration[design.event], return_counts=True)
        at_risk = len(design.duration) - np.searchsorted(np.sort(design.duration), times)
        steps = np.r_[1.0, np.cumprod(1.0 - deaths / at_risk)]
        x = np.r_[0.0, times, design.edges[-1]]
        ax.step(
            x,
            np.r_[steps, steps[-1]],
            "k",
            where="post",
            linewidth=1.1,
            label="data (Kaplan-Meier)",
        )
    else:
        for k, name in enumerate(curves["subject"].values):
            bands(ax, curves.isel(subject=k), color=f"C{k}", label=text(name))
    ax.set(xlabel=text(design.formula.response_name), ylabel="probability of survival", ylim=(0, 1))
    legend(ax, is_ours=is_ours, keys=band_keys("C0" if new_data is None else "0.3"))
    return ax
