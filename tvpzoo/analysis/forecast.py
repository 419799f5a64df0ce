"""`tz.forecast`."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._checks import count, seed_entropy, warn
from tvpzoo._compat import Fit
from tvpzoo.analysis.fit import Draws
from tvpzoo.analysis.recursion import roll_single, roll_system
from tvpzoo.analysis.system import stack_rows
from tvpzoo.data.formula import RESPONSE
from tvpzoo.data.future import Feedback, read_future, require


def forecast(
    model: pm.Model, idata: Fit, horizon: int, *, new_data: Any = None, random_seed: Any = None
) -> xr.Dataset:
    """Simulate the outcome after the last date, once for each posterior draw.

    The coefficients and the volatility keep moving, and simulated values of y feed its lags.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`.
    idata : fit
        Its fit, with ``paths="all"`` or ``"last"``.
    horizon : int
        How many dates ahead.
    new_data : table, optional
        The future values of regressors, exposures and trials, one row per date. Lags are read from
        the data for as long as those last. In a dict, a single value holds at every date. For a
        model built from arrays, an array like X.
    random_seed : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    xarray.Dataset
        ``y`` over (chain, draw, time), and series if there are several. Beside it is its
        conditional ``mean``, called ``probability`` for binary outcomes and ``rate`` for counts.
    """
    draws, horizon = Draws(model, idata), count("horizon", horizon)
    rng = np.random.default_rng(seed_entropy(random_seed))
    states = _future_states(draws, horizon, rng)
    if draws.structure.form == "single":
        return _single(draws, states["beta_t"], horizon, new_data, rng)
    structure, design = draws.structure, draws.structure.design
    known = {name: design.frame[name] for name in design.exog}
    future = _read(design, known, design.exog, horizon, new_data)
    noises = [e.likelihood.noise.future(draws, rng, horizon) for e in structure.own_rows]
    states["variance"] = stack_rows(noises, draws.n, horizon)
    history = design.frame[design.series].to_numpy()[len(design.frame) - design.lags :]
    y, mean = roll_system(
        structure, states, history, require(future, design.exog, design.calendar), rng
    )
    coords = {"time": future.index, "series": design.series}
    return xr.Dataset(
        {name: draws.labelled(v, name, **coords) for name, v in (("y", y), ("mean", mean))}
    )


def _read(
    design: Any, known: dict[str, pd.Series], order: list[str], horizon: int, new_data: Any
) -> pd.DataFrame:
    if isinstance(new_data, np.ndarray):
        new_data = pd.DataFrame(new_data)
        if new_data.shape[1] != len(order):
            raise ValueError(f"new_data has {new_data.shape[1]} columns, but must have {order}.")
        new_data.columns = pd.Index(order)
    return read_future(known, design.time, design.calendar, design.time_column, horizon, new_data)


def _future_states(draws: Draws, horizon: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """beta_t, and loading_t if there is one, over the horizon."""
    states: dict[str, np.ndarray] = {}
    for equation, slot in zip(draws.structure.equations, draws.structure.slots, strict=True):
        name, c = slot.name("beta_t"), equation.coefficients
        if name not in states:
            states[name] = np.repeat(draws[name][..., -1:, :], horizon, axis=-2)
        root = np.sqrt(slot.take(draws[slot.name("theta")]))[:, None, c.dynamic]
        steps = (
            root * c.future_sd(draws, rng, horizon) * rng.standard_normal((draws.n, horizon, c.d))
        )
        target = states[name] if slot.row is None else states[name][:, slot.row]
        target[..., slot.columns[c.dynamic]] += steps.cumsum(axis=1)
    return states


def _single(
    draws: Draws, paths: np.ndarray, horizon: int, new_data: Any, rng: np.random.Generator
) -> xr.Dataset:
    structure, design = draws.structure, draws.structure.design
    formula, (equation,) = design.formula, structure.equations
    known = {
        n: design.frame[t] for n, t in formula.tokens.items() if n not in formula.response_columns
    }
    order = list(known)
    columns = {role: c if isinstance(c, str) else role for role, c in design.extra_columns.items()}
    known = {name: pd.Series(dtype=float) for name in columns.values()} | known
    future = _read(design, known, order, horizon, new_data)
    if np.isnan(design.y[-1]):
        warn(
            f"{formula.response_name!r} was last observed at "
            f"{design.label(int(np.flatnonzero(~np.isnan(design.y))[-1]))}, but the forecast starts "
            f"after the data's last row, at {design.calendar.label(future.index[0])}. To start "
            "earlier, drop the last rows."
        )
    for role, given in design.extra_columns.items():
        if not isinstance(given, str) and np.ndim(given) == 0:
            future[role] = future[role].fillna(given)
    extras = {
        role: require(future, [name], design.calendar)[:, 0] for role, name in columns.items()
    }
    by_role = {role: future[name] for role, name in columns.items()}
    structure.family._check(pd.Series(np.nan, future.index), by_role, design.calendar.label)
    offset, extras = structure.family._split(extras)
    offset = offset + np.zeros(horizon)
    parameters = equation.likelihood.future(draws, rng, horizon) | extras
    feedback, y = Feedback(design, future), design.frame[RESPONSE].to_numpy(dtype=float)
    # Where the lags need a missing y, start early enough to draw that too.
    start = len(y)
    while feedback.fed and np.isnan(y[start - formula.depth : start]).any():
        start -= 1
    if back := len(y) - start:
        draws.require_all_dates("A forecast whose lags need a missing y")
        past = equation.likelihood.drawn(draws) | equation.rows.extras
        T = len(draws.time)
        for name, value in parameters.items():
            before = np.broadcast_to(past[name], (draws.n, T))[:, -back:]
            parameters[name] = np.hstack([before, np.broadcast_to(value, (draws.n, horizon))])
        paths = np.concatenate([draws["beta_t"][:, -back:], paths], axis=1)
        offset = np.concatenate([equation.rows.offset[-back:], offset])
    y = np.concatenate([y, np.full(horizon, np.nan)])
    results = roll_single(structure, feedback, start, paths, offset, parameters, y, rng)
    names = ("y", equation.likelihood.mean_name)
    return xr.Dataset(
        {
            n: draws.labelled(v[:, back:], n, time=future.index)
            for n, v in zip(names, results, strict=True)
        }
    )
