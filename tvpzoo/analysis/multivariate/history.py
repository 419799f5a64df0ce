"""`tz.historical_decomposition`."""

from typing import Unpack

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import warn
from tvpzoo._compat import Fit
from tvpzoo._types import Names
from tvpzoo.analysis.fits.system import require_room
from tvpzoo.analysis.multivariate.dynamics import Dynamics
from tvpzoo.analysis.multivariate.identify import MANY, Generalized
from tvpzoo.analysis.multivariate.method import Identification, choose_scheme

REST = "other"
_WILD = 2.0  # a contribution over the whole range of its series
_MANY_WILD = 0.05  # the share of draws that a 95% band leaves out
_PILOT = 12  # dates, after which shocks that hardly exist are refused


@shows_its_call
def historical_decomposition(
    model: pm.Model,
    idata: Fit,
    *,
    shock: Names | None = None,
    method: str | None = None,
    **identification: Unpack[Identification],
) -> xr.Dataset:
    """What each structural shock has added to each series, and the shocks themselves.

    Shock j contributes c_jt = sum_l Phi_lt c_j,t-l + P_t e_j eps_jt, with each date's own
    coefficients and impacts P_t. The baseline is the path with no shock since the first date, so it
    has the effect of the drifting coefficients and of any exogenous regressors.

    Parameters
    ----------
    model, idata, shock, method, **identification
        As for `irf`. Generalized shocks overlap, and so have no history.

    Returns
    -------
    xarray.Dataset
        ``contribution`` over (chain, draw, time, series, shock), where the shock "other" has all
        that are not named. With ``baseline`` (chain, draw, time, series) it sums to ``observed``,
        or where that is NaN to the draw's own value in `tvpzoo.impute`.
        ``structural_shock`` (chain, draw, time, named_shock) is in each date's standard deviations.
        The coordinate ``runaway`` marks the draws in which a contribution passes twice the range of its
        series, as explosive roots make it. They are kept, and can ruin a mean over the draws.
        Signs favour some draws, and ``replaced`` then marks those that are copies of others.

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    >>> history = tz.historical_decomposition(model, tz.sample(model))
    >>> shocks = tz.bands(history["structural_shock"])
    """
    var = Dynamics(model, idata, "all", "historical_decomposition")
    scheme, columns, _ = choose_scheme(var, method, shock, identification)
    if isinstance(scheme, Generalized):
        raise ValueError(
            "Generalized shocks are correlated, so they do not add up to the data. Pass method='sign', "
            "'instrument', 'long_run' or 'cholesky'."
        )
    names = [scheme.shocks[j] for j in columns]
    design = var.design
    n = var.draws.n
    T, q = design.y.shape
    require_room(n * T * (q + 1) * (len(names) + 2), var.purpose)
    var.draws.require_all_dates(var.purpose)
    var.resample(source := scheme.draws_for_history(var))
    errors = var.errors()
    parts = np.zeros((n, T, q, len(names) + 1))
    shocks = np.empty((n, T, len(names)))
    found = np.empty((n, T), dtype=bool)
    for t in range(T):
        moment = var.at(t)
        impact, found[:, t] = scheme.impacts(moment)
        if t == T - 1 or (t == _PILOT and not found[:, :t].any()):
            scheme.require_enough(found[:, : t + 1], f"up to {var.label(t)}")
        impact = impact[..., columns] * found[:, t, None, None]
        # eps = P' Sigma^-1 u, for the errors u
        white = np.linalg.solve(
            moment.root, np.concatenate([impact, errors[:, t, :, None]], axis=2)
        )
        shocks[:, t] = np.einsum("nij,ni->nj", white[..., :-1], white[..., -1])
        parts[:, t, :, :-1] = impact * shocks[:, t, None]
        parts[:, t, :, -1] = errors[:, t] - parts[:, t].sum(axis=2)
        for lag in range(min(design.lags, t)):
            parts[:, t] += moment.lags[..., lag * q : (lag + 1) * q] @ parts[:, t - 1 - lag]
    if not np.isfinite(parts).all():
        raise OverflowError("Explosive draws overflow in the decomposition. Use the default prior.")
    if (lacking := 1.0 - found.mean(axis=0)).max() > MANY:
        warn(
            f"At {var.label(int(lacking.argmax()))}, {lacking.max():.0%} of the draws {scheme.failure}. "
            f"In those the shocks are zero, and {REST!r} has the whole error. The coordinate "
            f"'identified' marks the rest. {scheme.advice}"
        )
    values = var.draws.structure.values(var.states, slice(design.lags, None))
    largest = np.maximum(parts.max(axis=(1, 3)), -parts.min(axis=(1, 3)))
    runaway = (largest > _WILD * np.ptp(values, axis=1)).any(axis=1)
    if runaway.mean() > _MANY_WILD:
        warn(
            f"In {runaway.mean():.0%} of the draws a contribution passes twice the range of its "
            "series, as explosive roots make it. The coordinate 'runaway' marks them, and "
            f"tz.plot.history leaves them out. Report medians, or {var.remedy()}."
        )
    label = var.draws.labelled
    marks = {"identified": label(found, "", time=var.time), "runaway": label(runaway, "")}
    if (replaced := source != np.arange(n)).any():
        marks["replaced"] = label(replaced, "")
    axes = {"time": var.time, "series": var.series}
    baseline = values - parts.sum(axis=3)
    every = names if len(names) == q and found.all() else [*names, REST]
    return xr.Dataset(
        {
            "contribution": label(parts[..., : len(every)], "", **axes, shock=every),
            "baseline": label(baseline, "", **axes),
            "structural_shock": label(shocks, "", time=var.time, named_shock=names),
            "observed": (tuple(axes), design.values[design.lags :]),
        }
    ).assign_coords({**scheme.report(), **marks})
