"""`tz.summary`."""

import math
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple, overload

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from tvpzoo._calls import shows_its_call, wrong_call
from tvpzoo._checks import flag, number
from tvpzoo._compat import Fit, make_fit
from tvpzoo._types import Date
from tvpzoo.analysis.classes.classify import classify
from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.analysis.reports.effect_table import effect_table, is_an_impact
from tvpzoo.data.structural import Season
from tvpzoo.models.structure import Structure, structure_of
from tvpzoo.sampling.convergence import PARAMETERS, own_variables, statistic

_PROB = 0.95
_LEAST_DRAWS = 8
_MOST_PHASES = 400


class _Row(NamedTuple):
    """The draws behind one row."""

    first: np.ndarray
    last: np.ndarray
    drift: np.ndarray
    change: np.ndarray  # which is zero unless two dates are named


@overload
def summary(
    model: pm.Model | xr.Dataset,
    idata: Fit | None = ...,
    *,
    prob: float = ...,
    between: Sequence[Date] | None = ...,
    by_draw: Literal[False] = ...,
) -> pd.DataFrame: ...
@overload
def summary(
    model: pm.Model, idata: Fit, *, between: Sequence[Date] | None = ..., by_draw: Literal[True]
) -> Fit: ...
@shows_its_call
def summary(
    model: pm.Model | xr.Dataset,
    idata: Fit | None = None,
    *,
    prob: float = _PROB,
    between: Sequence[Date] | None = None,
    by_draw: bool = False,
) -> pd.DataFrame | Fit:
    """One row for each coefficient, trend or season: where it began and ended, and whether it moved.

    Parameters
    ----------
    model : pymc.Model
        From `tvpzoo.models`, or your own with a `term`. Or the result of `impact`, with no fit.
    idata : fit
        Its fit, with ``paths="all"``.
    prob : float
        The probability in each interval. The intervals have equal tails.
    between : pair of dates, optional
        Adds the change from the first to the second. A longer period, such as ``"1985"`` or
        ``slice("1985", "1994")``, stands for its mean.
    by_draw : bool
        Whether to return the draws behind the table instead, as a small fit for ArviZ's trace, forest
        and pair plots. It has ``first``, ``last`` and ``drift``, and the parameters of the errors or
        your own variables. Whatever is the same in every draw is left out.

    Returns
    -------
    pandas.DataFrame, or a fit
        ``first`` and ``last``
            The median at the first and the last date, each with its ``_lower`` and ``_upper``
            bound. For a trend it is the slope. For a season it is the amplitude: half the distance
            from the pattern's trough to its peak.
        ``drift``
            The median sd of the change from one date to the next, in the same units. For a season
            it is that of its effect on one place in the period. It is zero for a constant.
        ``change``, ``rise``, ``fall``
            With ``between``: the median change with its bounds, and the probabilities that it is above and
            below zero. What those leave is the probability that the coefficient is constant.
        ``zero``, ``fixed``, ``dynamic``
            The probabilities of `classify`.
        ``r_hat``, ``ess``
            The worst among those of these quantities.

        For an event, the rows are the average, the cumulative and the relative effect. ``positive`` is the
        probability of an effect above zero. For each kind of placebo, ``p_`` is the share of effects as
        large as the real one, and ``false_`` that of the placebos whose interval excludes zero.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1) + unemp", tz.datasets.us_macro())
    >>> idata = tz.sample(model)
    >>> table = tz.summary(model, idata)
    >>> changes = tz.summary(model, idata, between=("1979Q4", "2005"))
    """
    tail = 0.5 - 0.5 * number("prob", prob, 0.0, 1.0)
    if is_an_impact(model):
        if idata is not None or between is not None or by_draw:
            raise ValueError(
                "The table of an event takes only prob. For fewer dates, pass impact an end=."
            )
        return effect_table(model, prob)
    if idata is None:
        raise wrong_call("summary", [type(model).__name__], ["model", "idata"])
    draws = Posterior(model, idata, structure_of(model))
    draws.require_all_dates("summary")
    values = np.array(list(_rows(draws, _as_pair(between))))  # (row, quantity, draw)
    if flag("by_draw", by_draw):
        if prob != _PROB:
            raise ValueError(
                "prob is for the table's intervals, and by_draw=True has none. Leave it out."
            )
        return _as_a_fit(draws, values)
    if draws.shape[1] < _LEAST_DRAWS:
        raise ValueError(f"summary needs at least {_LEAST_DRAWS} draws per chain. Sample more.")
    classes = classify(model, idata)
    columns: dict[str, np.ndarray] = {}

    def add_interval(name: str, k: int) -> None:
        median, lower, upper = np.quantile(values[:, k], [0.5, tail, 1.0 - tail], axis=1)
        columns.update({name: median, f"{name}_lower": lower, f"{name}_upper": upper})

    add_interval("first", 0)
    add_interval("last", 1)
    columns["drift"] = np.median(values[:, 2], axis=1)
    if between is not None:
        add_interval("change", 3)
        columns |= {
            "rise": (values[:, 3] > 0.0).mean(axis=1),
            "fall": (values[:, 3] < 0.0).mean(axis=1),
        }
    r_hat, ess = _diagnostics(values.reshape(-1, *draws.shape).transpose(1, 2, 0))
    r_hat, ess = r_hat.reshape(values.shape[:2]), ess.reshape(values.shape[:2])
    table = pd.DataFrame(columns, classes.index).join(classes)
    return table.assign(r_hat=r_hat.max(axis=1), ess=ess.min(axis=1))


def _as_pair(between: Sequence[Date] | None) -> Sequence[Date]:
    if between is None:
        return ()
    if not isinstance(between, tuple | list | pd.Index | np.ndarray) or len(between) != 2:
        raise TypeError(
            f"between must be a pair of dates, as ('1980Q1', '2005Q1'), not {between!r}."
        )
    return between


def _as_a_fit(draws: Posterior[Structure], rows: np.ndarray) -> Fit:
    """Return the draws behind each row, and those of the other parameters that users read."""
    structure = draws.structure
    labels = pd.Index(
        [
            ": ".join(each) if isinstance(each, tuple) else each
            for each in structure.labels(draws.model)
        ]
    )
    first, last, drift, change = rows.transpose(1, 2, 0)
    found = {}
    present, drifts = last.any(axis=0), drift.any(axis=0)
    drifting = "effect" if (present == drifts).all() else "drifting"
    for name, values, dim, kept in (
        ("first", first, drifting, drifts),  # of a constant, it is the same as the last
        ("last", last, "effect", present),
        ("drift", drift, drifting, drifts),
        ("change", change, drifting, drifts & change.any()),
    ):
        if kept.any():
            found[name] = draws.labelled(values[:, kept], name, **{dim: labels[kept]})
    scopes = [f"{term}::" for term in structure.term_names] or [""]
    others = [scope + name for scope in scopes for name in PARAMETERS]
    for name in others + own_variables(draws.posterior, structure.term_names):
        values = draws.posterior.get(name)
        if values is not None and np.ptp(draws[name], axis=0).any():
            found[f"{name} (own)" if name in found else name] = values
    return make_fit({"posterior": xr.Dataset(found)})


def _drift(path: np.ndarray) -> np.ndarray:
    """A path's own changes, since under a dynamic prior theta is only a part of their size."""
    return np.sqrt(np.mean(np.diff(path) ** 2, axis=1))


def _rows(draws: Posterior[Structure], between: Sequence[Date]) -> Iterator[_Row]:
    structure = draws.structure
    for index, (equation, slot) in enumerate(
        zip(structure.equations, structure.slots, strict=True)
    ):
        paths = slot.own_row(draws[slot.name("beta_t")])
        drift = np.zeros((draws.n, equation.p))
        for j, column in enumerate(slot.columns):
            drift[:, j] = _drift(paths[..., column])
        first = paths[:, 0, slot.columns]
        last = paths[:, -1, slot.columns]
        before = after = first
        if len(between):
            places = [structure.places_of(index, each, "between") for each in between]
            if np.array_equal(places[0], places[1]):
                raise ValueError(
                    f"between={between!r} names the same dates twice. Name two, to compare them."
                )
            # Taken about the first date, so that a constant's mean has no rounding error.
            before, after = (
                first + (paths[:, at][..., slot.columns] - first[:, None]).mean(axis=1)
                for at in places
            )
        group = equation.arrangement.group
        terms = structure.terms(index)
        for g in range(equation.arrangement.groups):
            columns = np.flatnonzero(group == g)
            j = columns[0]
            if (season := structure.seasons.get(terms[j])) is None:
                yield _Row(first[:, j], last[:, j], drift[:, j], after[:, j] - before[:, j])
                continue
            waves = _one_period(season)
            start, end, a, b = (
                0.5 * np.ptp(at[:, columns] @ waves, axis=1) for at in (first, last, before, after)
            )
            yield _Row(
                start, end, np.sqrt(drift[:, columns] ** 2 @ np.mean(waves**2, axis=1)), b - a
            )


def _one_period(season: Season) -> np.ndarray:
    """The waves, (column, phase), at each date of a period or at evenly spaced ones."""
    step = math.ceil(season.period / _MOST_PHASES)
    return np.array(list(season.waves(np.arange(0.0, season.period, step)).values()))


def _diagnostics(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and bulk ESS of each column of (chain, draw, column). A constant has perfect ones."""
    chains, n, _ = values.shape
    if chains == 1:
        values = values[0, : n // 2 * 2].reshape(2, n // 2, -1)
    r_hat = np.ones(values.shape[-1])
    ess = np.full(values.shape[-1], float(chains * n))
    varies = np.ptp(values, axis=(0, 1)) > 0.0
    if varies.any():
        r_hat[varies] = statistic(az.rhat, values[..., varies], method="z_scale")
        ess[varies] = statistic(az.ess, values[..., varies])
    return r_hat, ess.round()
