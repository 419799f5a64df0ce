"""`tz.local_projection`. See "Local projections" in docs/samplers.md.

The plain projection of y_(t+h) on the shock x_t has errors that overlap: those of the neighbouring dates
contain x_t. A drifting coefficient borrows from its neighbours, and so removes the response. The cure is to
add the later shocks and the one-step residuals of the dates in between as regressors. Those span the same
space as the lags of y_(t+h) and of x_(t+h), so every horizon's projection is one regression, written in
other coefficients:

    y_t = c_t + sum_(k=1..p) a_kt y_(t-k) + sum_(k=0..H+p) b_kt x_(t-k) + e_t

The response is r_h = sum_k a_k r_(h-k) + b_h. Each horizon has a b_h of its own that is not shrunk, so as
in any local projection the lags p do not restrict its shape. The residuals are never estimated apart: each
draw has its own, and so the bands carry their uncertainty. The shock and each control have a regression of
the same form, with constant coefficients, whose responses feed that of y.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import flag, listing, seed_entropy, warn
from tvpzoo._limits import size_of
from tvpzoo._types import Names, Seed
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.data.dates.finding import Time
from tvpzoo.data.excluded import as_entries, excluded_dates
from tvpzoo.data.span import require_numbers
from tvpzoo.data.table import Table, as_frame, read_table
from tvpzoo.families.volatility import StochasticVolatility
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.univariate import regression
from tvpzoo.prediction.states import Span
from tvpzoo.sampling.sample import require_sampling_options, sample

_WIDTH = 10.0  # of the prior of the shock's effects, in sds of the outcome per sd of the shock
_ROWS_PER_COEFFICIENT = 2


class _Lag(NamedTuple):
    """A regressor: a column, so many dates back."""

    column: str
    back: int

    def written(self, quote: str = "") -> str:
        """Return the coefficient's name, or with backticks for quotes the formula's term."""
        name = f"{quote}{self.column}{quote}"
        return f"lag({name}, {self.back})" if self.back else name


@shows_its_call
def local_projection(
    data: Any,
    outcome: str,
    shock: str,
    horizon: int,
    *,
    lags: int = 4,
    controls: Names = (),
    cumulative: bool = False,
    static: bool = False,
    sv: StochasticVolatility | bool = True,
    outliers: bool = True,
    exclude: Any = None,
    time: Time = None,
    random_seed: Seed = None,
    **sampling: Any,
) -> xr.DataArray:
    """The response of an outcome to an observed shock, at each horizon and for a shock at each date.

    It estimates the coefficient of the shock at t in the projection of the outcome at t + h on that shock
    and on the lags of all the columns, and lets it drift. The shock is one unit of its column that those
    lags did not predict. If such shocks tend to be followed by more, the response includes those.

    Parameters
    ----------
    data : table
        With a row for each date. A date is set aside if it or one of its lags lacks a value.
    outcome, shock : str
        Their columns. The shock may move the outcome at the same date, and not the other way round.
    horizon : int
        The last horizon.
    lags : int
        How many lags of each column are held fixed.
    controls : str or list of str, optional
        Further columns whose lags are held fixed, such as those that predict the shock.
    cumulative : bool
        Whether to sum the responses, which for a growth rate gives that of the level.
    static : bool
        Whether to hold every coefficient constant.
    sv, outliers, exclude, time
        As for `tvpzoo.models.regression`. The first two are on by default, so that turbulent years are not
        taken for a change in the response.
    random_seed : int or numpy.random.Generator, optional
        The seed.
    **sampling
        Other arguments of `sample`.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, time, horizon), from horizon 0, for `bands` and `tvpzoo.plot.irf`. ``time`` is the
        date of the shock, from row ``horizon + lags`` on. Where a response reaches past the data, the
        coefficients drift on. The difference between two dates is the change, draw by draw.

    Examples
    --------
    >>> data = tz.datasets.us_macro()
    >>> responses = tz.local_projection(data, "inv", "cons", 4, lags=2)
    >>> axes = tz.plot.irf(responses, dates=["1970Q1", "2005Q1"])
    """
    horizon, lags = size_of("horizon", horizon, 0), size_of("lags", lags, 0)
    require_sampling_options("local_projection", sampling)
    cumulative, static = flag("cumulative", cumulative), flag("static", static)
    order = _in_order(outcome, shock, controls)
    if len(order) > 2 and not lags:
        raise ValueError(
            "Only the lags of the controls are held fixed, so they need lags=1 or more."
        )
    table = _read(data, order, time)
    regressors = _regressors(order, horizon, lags)
    _require_rows(table.frame, order, horizon, lags)
    set_aside = excluded_dates(
        as_entries(exclude), table.frame.index, table.calendar, np.ones(len(table.frame), bool)
    )
    is_usable = _is_usable(table.frame, outcome, regressors[outcome]) & ~set_aside
    _require_shocks(table.frame[shock], horizon, is_usable)
    errors = {"sv": sv, "outliers": flag("outliers", outliers)}
    models = {}
    for name, own in regressors.items():
        effects = [each for each in own if each.column == shock]
        free = [each for each in effects if each.back <= (lags if name == shock else horizon)]
        if name == shock:  # which may be mostly zeros, so that its volatility would collapse
            options: dict[str, Any] = {"static": True, "outliers": False}
        else:
            further = [each.written() for each in effects if each not in free]
            options = {"static": static or name != outcome or further, **errors}
        models[name] = _regression(table.frame, name, own, free, set_aside, options)
    entropy = seed_entropy(random_seed)
    rng = np.random.default_rng(entropy)
    draws = read_fit(
        models[outcome], sample(models[outcome], **sampling, random_seed=rng), "forecast"
    )
    dates = draws.structure.design.time
    span = Span(len(dates), len(dates), horizon)
    coefficients = {outcome: draws.structure.states(draws, span, rng)["beta_t"]}
    same_size = {
        "chains": draws.shape[0],
        "draws": draws.shape[1],
        "progressbar": False,
        "paths": "none",
    }
    for name in models.keys() - {outcome}:
        seed = np.random.default_rng([entropy, order.index(name) + 1])
        fit = sample(models[name], **{**sampling, **same_size}, random_seed=seed)
        constant = read_fit(models[name], fit, "forecast")["beta"][:, None]
        coefficients[name] = np.broadcast_to(
            constant, (draws.n, len(dates) + horizon, constant.shape[2])
        )
    response = _responses(order, regressors, coefficients, horizon)
    response = response.cumsum(axis=2) if cumulative else response
    result = draws.labelled(response, "response", time=dates, horizon=np.arange(horizon + 1))
    labels = [table.calendar.short_label(date) for date in dates]
    return result.assign_coords(
        series=outcome, shock=shock, cumulative=cumulative, date=("time", labels)
    )


def _in_order(outcome: str, shock: str, controls: Names) -> list[str]:
    """Return the columns, each of which may respond to those before it at the same date."""
    order = [shock, *([controls] if isinstance(controls, str) else controls), outcome]
    for name in order:
        if not isinstance(name, str) or "`" in name:
            raise TypeError(
                "outcome, shock and controls must be the names of columns, without backticks: call "
                f"local_projection(data, outcome, shock, horizon). One is a {type(name).__name__}."
            )
        if order.count(name) > 1:
            raise ValueError(
                f"{name!r} is named twice among outcome, shock and controls. The lags of the first two are "
                "held fixed anyway."
            )
    return order


def _read(data: Any, order: Sequence[str], time: Time) -> Table:
    """Return the columns from the first date that has them all to the last, and name any gaps."""
    table = read_table(as_frame(data), order, time)
    require_numbers(table.frame)
    is_whole = table.frame.notna().all(axis=1).to_numpy()
    if not is_whole.any():
        raise ValueError(f"No date of data has all of {listing(map(repr, order))}.")
    first, last = np.flatnonzero(is_whole)[[0, -1]]
    frame = table.frame.iloc[first : last + 1]
    for name, values in frame.items():
        if values.nunique() < 2:
            raise ValueError(f"Column {name!r} never varies, so there is nothing to project.")
        if values.isna().any():
            zeros = " Where there was no shock, write 0." * (name == order[0])
            where = listing(map(table.calendar.label, frame.index[values.isna()]), 4)
            warn(
                f"{name!r} is missing at {where}. The dates that need such a value, as a lag too, are set "
                f"aside.{zeros}"
            )
    return replace(table, frame=frame)


def _regressors(order: Sequence[str], horizon: int, lags: int) -> dict[str, list[_Lag]]:
    """Return the regressors of each column's equation. Without lags, nothing predicts the shock."""
    shock, *others = order
    of_the_shock = [_Lag(shock, k) for k in range(horizon + lags + 1)]
    of_the_others = [_Lag(name, k) for name in others for k in range(1, lags + 1)]
    regressors = {}
    if lags:
        regressors[shock] = [*of_the_shock[1:], *of_the_others]
    for i, name in enumerate(others):
        regressors[name] = [*of_the_shock, *(_Lag(each, 0) for each in others[:i]), *of_the_others]
    return regressors


def _is_usable(frame: pd.DataFrame, name: str, regressors: Sequence[_Lag]) -> np.ndarray:
    """Mark the dates that have an equation's outcome and all its regressors."""
    needed = [frame[name], *(frame[each.column].shift(each.back) for each in regressors)]
    return np.all([each.notna() for each in needed], axis=0)


def _require_rows(frame: pd.DataFrame, order: Sequence[str], horizon: int, lags: int) -> None:
    """Refuse a horizon that leaves too few dates for its coefficients, and name the longest that does not."""

    def counts(last: int) -> tuple[int, int]:
        own = _regressors(order, last, lags)[order[-1]]
        return int(_is_usable(frame, order[-1], own).sum()), _ROWS_PER_COEFFICIENT * (len(own) + 1)

    usable, needed = counts(horizon)
    if usable < needed:
        shorter = range(min(horizon, len(frame) // 3))
        longest = next((h for h in reversed(shorter) if np.greater_equal(*counts(h))), None)
        advice = "Use fewer lags or controls" if longest is None else f"Choose at most {longest}"
        raise ValueError(
            f"horizon={horizon} with lags={lags} is too long for the sample: {usable} of its {len(frame)} "
            f"dates have the shock so far back, and {needed} are needed. {advice}, or add data."
        )


def _require_shocks(shock: pd.Series, horizon: int, is_usable: np.ndarray) -> None:
    """Refuse a horizon at which no outcome follows a shock, as when the only shocks are near an end."""
    for back in range(horizon + 1):
        if shock.shift(back)[is_usable].nunique() < 2:
            advice = (
                f"Choose a horizon of at most {back - 1}" if back else "Choose a shorter horizon"
            )
            raise ValueError(
                f"The data say nothing of horizon {back}: {shock.name!r} is the same so far before every "
                f"date that can be used. {advice}, or add data."
            )


def _regression(
    frame: pd.DataFrame,
    name: str,
    regressors: Sequence[_Lag],
    unshrunk: Sequence[_Lag],
    set_aside: np.ndarray,
    options: Mapping[str, Any],
) -> pm.Model:
    """Return one equation, with a wide prior on some coefficients. No filled value is used."""
    formula = f"`{name}` ~ " + " + ".join(each.written("`") for each in regressors)
    is_lost = ~_is_usable(frame, name, regressors) | set_aside
    is_lost[: max(each.back for each in regressors)] = False  # these rows only feed lags
    sd = _WIDTH * frame[name].std() / frame.std()
    return regression(
        formula,
        frame.ffill(),
        time=None if isinstance(frame.index, pd.DatetimeIndex) else False,
        exclude=frame.index[is_lost],
        beta_prior={each.written(): (0.0, sd[each.column]) for each in unshrunk},
        **options,
    )


def _responses(
    order: Sequence[str],
    regressors: Mapping[str, Sequence[_Lag]],
    coefficients: Mapping[str, Floats],
    horizon: int,
) -> Floats:
    """Return the outcome's response as (draw, date of the shock, horizon).

    Each equation's `coefficients` are (draw, date, regressor), with the intercept first and `horizon` dates
    after the data. At horizon h, a shock at t meets those of the date t + h.
    """
    n, dates, _ = coefficients[order[-1]].shape
    T = dates - horizon
    result = np.empty((n, T, horizon + 1))
    for some in np.array_split(np.arange(n), max(n // 100, 1)):
        draws = slice(some[0], some[-1] + 1)
        response = {name: np.zeros((horizon + 1, len(some), T)) for name in order}
        response[order[0]][0] = 1.0
        for h in range(horizon + 1):
            for name, own in regressors.items():
                for j, (column, back) in enumerate(own, 1):
                    if back <= h:
                        effect = coefficients[name][draws, h : h + T, j]
                        response[name][h] += effect * response[column][h - back]
        result[draws] = np.moveaxis(response[order[-1]], 0, 2)
    return result
