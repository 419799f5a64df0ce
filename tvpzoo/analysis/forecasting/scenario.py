"""Forecasts given the values of some series at some steps (Waggoner and Zha 1999).

The conditions are linear in the shocks of all steps, so each draw's path is conditioned at once.
They also say which draws are likely, so the paths are resampled by the conditions' density.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, logsumexp, softmax

from tvpzoo._checks import pick, warn
from tvpzoo.analysis.forecasting.conditioning import needed_shocks
from tvpzoo.data.dated import places, read_dated
from tvpzoo.data.series import SeriesDesign
from tvpzoo.families.outcome import log_normal
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.simulator import LARGEST
from tvpzoo.prediction.var_course import GaussianPath
from tvpzoo.sequential.weights import are_few, effective_number, systematic

_MOST_FUTURES = 8  # for each posterior draw
_ENOUGH_SHARE = 0.5


class Scenario(NamedTuple):
    """Paths and their means, (draw, step, series), and what `tz.forecast` says of them."""

    y: Floats
    mean: Floats
    report: dict[str, float]


def read_conditions(conditions: Any, design: SeriesDesign, future: pd.Index) -> Floats:
    """Return the conditions as (step, series), with NaN where a series is free."""
    if not isinstance(conditions, Mapping):
        if isinstance(conditions, list | tuple | np.ndarray) or np.isscalar(conditions):
            raise TypeError(
                "conditions must be a dict by series, as {'rate': [4.0, 4.0]}, or a table."
            )
        table, dates = read_dated(conditions, "conditions", design.calendar)
        conditions = {
            name: table[name].to_numpy() if dates is None else table[name].set_axis(dates)
            for name in table
        }
    out = np.full((len(future), len(design.series)), np.nan)
    for name in pick("conditions", list(conditions), design.series):
        out[:, design.series.index(name)] = _column(
            conditions[name], f"conditions[{name!r}]", design, future
        )
    if np.isnan(out).all():
        raise ValueError("conditions has no value but NaN. Give at least one, or leave it out.")
    return out


def _column(given: Any, where: str, design: SeriesDesign, future: pd.Index) -> Floats:
    dates = None
    if isinstance(given, pd.Series):
        table, dates = read_dated(given.rename("value"), where, design.calendar)
        given = table["value"]
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{where} must be numbers, with NaN where free, not {given!r}.") from None
    if values.ndim > 1 or np.isinf(values).any():
        raise ValueError(f"{where} must be a list of finite numbers, with NaN where free.")
    if values.ndim == 0:
        return np.full(len(future), values)
    out = np.full(len(future), np.nan)
    if dates is None:
        if len(values) > len(future):
            raise ValueError(
                f"{where} has {len(values)} values, and the horizon is {len(future)}. Raise it."
            )
        out[: len(values)] = values
        return out
    at = places(dates, future, design.calendar, where)
    for date in dates[(at < 0) & ~np.isnan(values)][:1]:
        label = design.calendar.label
        raise ValueError(
            f"{where} has a value at {label(date)}, and the horizon runs from {label(future[0])} to "
            f"{label(future[-1])}. Drop it, or raise the horizon."
        )
    out[at[at >= 0]] = values[at >= 0]
    return out


def condition(
    new_path: Callable[[], GaussianPath], values: Floats, rng: np.random.Generator
) -> Scenario:
    """Draw paths that meet the conditions.

    `new_path` draws a future for each posterior draw. More are drawn while the weights are uneven.
    """
    steps, series = np.nonzero(~np.isnan(values))
    paths, means, log_weights, tails = [], [], [], []
    for _ in range(_MOST_FUTURES):
        path = new_path()
        free = rng.standard_normal(path.shape)
        with np.errstate(all="ignore"):
            # The shocks' mean meets the conditions. Free shocks, corrected to meet them, are a draw.
            reached = [path.outcomes(shocks)[:, steps, series] for shocks in (0.0 * free, free)]
            gaps = values[steps, series] - np.array(reached)
            needed, (white, _), log_sd = needed_shocks(path, ~np.isnan(values), gaps)
            log_density = log_normal(white, 1.0).sum(axis=1) - log_sd
            log_density[~np.isfinite(log_density)] = -np.inf
            squares = (white**2).sum(axis=1)
            means.append(path.outcomes(needed[0]))
            paths.append(path.outcomes(needed[1] + free))
        log_weights.append(
            np.where((np.abs(paths[-1]) < LARGEST).all(axis=(1, 2)), log_density, -np.inf)
        )
        tails.append(chdtrc(len(steps), squares)[np.isfinite(log_density)])
        if not np.isfinite(log_weights).any():
            raise OverflowError("Every draw explodes at this horizon. Choose a shorter one.")
        weights = softmax(log_weights)
        effective = effective_number(weights.sum(axis=0))
        if effective > _ENOUGH_SHARE * len(free):
            break
    n = len(free)
    report = {
        "p_value": float(np.concatenate(tails).mean()),
        "log_density": float(logsumexp(log_weights) - np.log(weights.size)),
        "effective_draws": float(effective),
    }
    if are_few(effective, n):
        warn(
            f"The scenario rests on a few draws, about {effective:.0f} of {n}, so its bands are rough. "
            f"Shocks as large as it needs have the probability {report['p_value']:.2g}. Use milder "
            "or fewer conditions, or more draws."
        )
    source, future = np.divmod(systematic(weights.T.ravel(), n, rng), len(paths))
    y, mean = (np.array(each)[future, source] for each in (paths, means))
    y[:, steps, series] = mean[:, steps, series] = values[steps, series]  # but for rounding
    return Scenario(y, mean, report)
