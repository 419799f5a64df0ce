"""Forecasts that leave the scale of the data, and what could keep them within it."""

import numpy as np
import xarray as xr

from tvpzoo._checks import warn
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.models.dated import Dated
from tvpzoo.prediction.simulator import FEW, MOST, runs_away
from tvpzoo.priors.default import Default

_FAR = 5.0
_LEAST_DRAWS = 100  # with fewer, a band's ends are single draws


def advice_on_bounds(structure: Dated) -> str:
    """Return what could keep this model's forecasts within bounds."""
    likelihood = structure.equations[0].likelihood
    ways = []
    if not (isinstance(structure.prior, Default) or structure.term_names):
        ways.append("use the default prior")
    drifting = [  # each drifting coefficient's law of motion, which is None for a random walk
        equation.transition.processes.get(j)
        for equation in structure.own_rows
        for j in equation.arrangement.dynamic.tolist()
    ]
    if drifting and structure.feeds_back:
        ways.append("hold the lags' coefficients constant with static=")
    elif (
        any(each and each.is_slope for each in drifting)
        and not structure.design.structural.is_damped
    ):
        ways.append("write trend(damped=True)")
    elif None in drifting:
        ways.append("let the coefficients return to their means with reverting=True")
    if likelihood.is_poisson:
        ways.append("pass family='negative_binomial' if the counts are overdispersed")
    text = ", or ".join([*ways, "shorten the horizon"])
    return f"{text[0].upper()}{text[1:]}."


def warn_of_the_scale(y: xr.DataArray, structure: Dated, advice: str) -> None:
    """Warn if a 90% band ends further outside the past than `_FAR` times the past's whole range."""
    flat = y.values.reshape(-1, y.sizes["time"], y[0, 0, 0].size)
    if len(flat) < _LEAST_DRAWS:
        return
    past = structure.outcomes().to_numpy()
    axis = 0 if "series" in y.dims else None  # the groups of a panel share their scale
    low, high = (np.ravel(f(past, axis=axis)) for f in (np.nanmin, np.nanmax))
    width = np.maximum(high - low, 1.0 * structure.equations[0].likelihood.is_discrete)
    lower, upper = np.quantile(flat, [0.05, 0.95], axis=0)
    beyond = (np.maximum(upper - high, low - lower) > _FAR * width) & (width > 0.0)
    if beyond.any():
        t, i = np.argwhere(beyond)[0]
        whose = f" of {y[y.dims[-1]].values.tolist()[i]!r}" if y.ndim > 3 else ""
        warn(
            f"By step {t + 1} the forecast's 90% band{whose} is {lower[t, i]:.4g} to {upper[t, i]:.4g}, "
            f"which leaves the scale of all the past ({low[i % len(low)]:.4g} to {high[i % len(low)]:.4g}). "
            f"{advice}"
        )


def without_runaways(
    y: Floats, observed: np.ndarray, advice: str, rng: np.random.Generator
) -> Ints:
    """Return the draw that stands for each, so that none runs away, as is usual with explosive draws."""
    runaway = runs_away(y, observed)
    if runaway.mean() > MOST:
        raise OverflowError(f"Most draws explode at this horizon. {advice}")
    if runaway.mean() > FEW:
        warn(
            f"{runaway.sum()} of {len(runaway)} draws ({runaway.mean():.1%}) run away to over a million "
            "times the data. They are replaced by copies of other draws, and marked by the coordinate "
            f"'runaway', so the forecast leaves out that share of the risk. {advice}"
        )
    source = np.arange(len(runaway))
    if runaway.any():
        source[runaway] = rng.choice(source[~runaway], runaway.sum())
    return source
