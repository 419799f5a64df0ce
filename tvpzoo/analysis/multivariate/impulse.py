"""Impulse responses and variance shares, with the coefficients held at the date of the shock."""

from collections.abc import Callable, Iterable, Iterator
from typing import Unpack

import numpy as np
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import choice, pick
from tvpzoo._compat import Fit
from tvpzoo._limits import size_of
from tvpzoo._types import Dates, Names
from tvpzoo.analysis.multivariate.dynamics import Dynamics, Moment
from tvpzoo.analysis.multivariate.identify import Generalized, Scheme
from tvpzoo.analysis.multivariate.method import Identification, choose_scheme
from tvpzoo.kernels.compiler import Floats, Ints


def _by_date(
    var: Dynamics,
    chosen: tuple[Scheme, list[int], np.random.Generator],
    compute: Callable[[Moment, Floats], Floats],
    horizons: np.ndarray,
) -> xr.DataArray:
    """Compute a result at each date from the identified impacts.

    `compute` takes every impact. The scheme may replace some draws by copies of others.
    """
    scheme, columns, rng = chosen
    sources: list[Ints] = []

    def values() -> Iterator[Floats]:
        for position in var.positions:
            moment = var.at(position)
            source, impact = scheme.posterior(moment, rng, f"at {var.label(position)}")
            sources.append(source)
            yield compute(Moment(moment.lags[source], moment.root[source]), impact)

    shocks = [scheme.shocks[j] for j in columns]
    out = var.labelled(
        values(),
        var.purpose,
        len(horizons),
        sources,
        horizon=horizons,
        series=var.series,
        shock=shocks,
    )
    if scheme.failure:
        replaced = np.column_stack(sources) != np.arange(var.draws.n)[:, None]
        out = out.assign_coords(replaced=var.draws.labelled(replaced, "replaced", time=var.time))
        scheme.warn_of_copies(replaced.mean(axis=0), list(map(var.label, var.positions)))
    return out.assign_coords(scheme.report())


def _cumulated(cumulative: bool | Names, series: list[str]) -> np.ndarray:
    """Say of each series whether its responses are summed."""
    if isinstance(cumulative, bool | np.bool_):
        return np.full(len(series), cumulative)
    if not isinstance(cumulative, Iterable):
        raise TypeError(f"cumulative must be True or False, or name series, not {cumulative!r}.")
    named = pick("cumulative", cumulative, series)
    return np.array([name in named for name in series])


@shows_its_call
def irf(
    model: pm.Model,
    idata: Fit,
    horizon: int = 20,
    *,
    dates: Dates | None = None,
    shock: Names | None = None,
    method: str | None = None,
    size: str = "sd",
    cumulative: bool | Names = False,
    **identification: Unpack[Identification],
) -> xr.DataArray:
    """Impulse responses, with the coefficients held at their values on the date of the shock.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models.var` or `tvpzoo.models.factor_sv`.
    idata : fit
        Its fit.
    horizon : int
        The last step. Step 0 is the impact.
    dates : date, list of dates or "all", optional
        When the shock hits. By default, at the last date.
    shock : str or list of str, optional
        Which shocks. By default all. With an instrument, the one series that its shock raises.
    method : {"cholesky", "generalized", "sign", "instrument", "long_run"}, optional
        By default "cholesky", which is recursive in the order of the series; with factors,
        Pesaran and Shin's "generalized". Under "long_run", a shock has no lasting effect on the
        sum of any earlier series.
    size : {"sd", "unit"}
        One standard deviation at that date, or what moves the shock's own series by 1 on impact.
        Under signs that is its first series with a sign on impact, and it moves as that sign says.
    cumulative : bool, str or list of str
        The series whose responses are summed over the steps, which turns a growth rate's into its
        level's. True means all.
    **identification
        ``signs``
            By shock and then by series: ``"+"``, ``"-"``, or 0 for no impact. A pair such as
            ``("-", range(2, 6))`` gives one sign its own steps.
        ``sign_horizons``
            The steps at which the signs hold, or the last of them. By default 0, the impact.
        ``rotations``
            The most to try for each draw and date. By default 2000.
        ``instrument``
            A Series or a table with dates, which may cover part of the sample. Or an array with a
            value or NaN for each row of the data.
        ``random_seed``
            For the rotations, and for the instrument's bootstrap.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, time, horizon, series, shock). Explosive draws are kept, and marked by
        the coordinate ``explosive``. The coordinate ``accepted`` has the share of rotations that
        met the signs, ``effective_draws`` how many posterior draws carry that result, and
        ``first_stage_f`` an instrument's strength. ``replaced`` marks the draws that are copies of
        others, because they have no such shock or because the signs give them little weight.
        ``cumulative`` marks the series that are summed.

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    >>> idata = tz.sample(model)
    >>> recursive = tz.irf(model, idata, 12, shock="treas", size="unit")
    >>> price_level = tz.irf(model, idata, 12, shock="treas", cumulative="inf")
    >>> signs = {"policy": {"treas": "+", "inf": "-", "unemp": 0}}
    >>> policy = tz.irf(model, idata, 12, method="sign", signs=signs, sign_horizons=1)
    """
    var = Dynamics(model, idata, dates, "irf")
    steps = size_of("horizon", horizon, 0) + 1
    unit = choice("size", size, ("sd", "unit")) == "unit"
    summed = _cumulated(cumulative, var.series)
    chosen = scheme, columns, _ = choose_scheme(var, method, shock, identification)

    def responses(moment: Moment, impact: Floats) -> Floats:
        own = np.abs(impact[:, None, np.take(scheme.anchors, columns), columns])
        values = moment.respond(impact[..., columns] / (own if unit else 1.0), steps)
        values[:, :, summed] = values[:, :, summed].cumsum(axis=1)
        return values

    result = _by_date(var, chosen, responses, np.arange(steps))
    return result.assign_coords(cumulative=("series", summed))


@shows_its_call
def fevd(
    model: pm.Model,
    idata: Fit,
    horizon: int = 20,
    *,
    dates: Dates | None = None,
    shock: Names | None = None,
    method: str | None = None,
    **identification: Unpack[Identification],
) -> xr.DataArray:
    """Each shock's share of each series' forecast error variance.

    Parameters
    ----------
    model, idata, dates, shock, method, **identification
        As for `irf`. Generalized shares are rescaled to sum to one. Those of a few identified
        shocks sum to less.
    horizon : int
        The longest forecast. Horizon 1 has only the impact.

    Returns
    -------
    xarray.DataArray
        Over (chain, draw, time, horizon, series, shock), with the coordinates of `irf`.

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    >>> shares = tz.fevd(model, tz.sample(model), 12, dates=["1980Q1", "2005Q1"])
    """
    var = Dynamics(model, idata, dates, "fevd")
    steps = size_of("horizon", horizon)
    chosen = scheme, columns, _ = choose_scheme(var, method, shock, identification)

    def shares(moment: Moment, impact: Floats) -> Floats:
        every = impact if isinstance(scheme, Generalized) else moment.root
        with np.errstate(over="ignore", invalid="ignore"):
            whole = (moment.respond(every, steps) ** 2).sum(axis=3, keepdims=True)
            own = moment.respond(impact[..., columns], steps) ** 2
            return own.cumsum(axis=1) / whole.cumsum(axis=1)

    return _by_date(var, chosen, shares, np.arange(1, steps + 1))


@shows_its_call
def explosive(model: pm.Model, idata: Fit, *, dates: Dates | None = "all") -> xr.DataArray:
    """The share of draws in which the VAR has a root outside the unit circle.

    Parameters
    ----------
    model, idata, dates
        As for `irf`.

    Returns
    -------
    xarray.DataArray
        Over time.

    Examples
    --------
    >>> model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    >>> share = tz.explosive(model, tz.sample(model))
    """
    var = Dynamics(model, idata, dates, "explosive")
    return var.explosive().mean(("chain", "draw"))
