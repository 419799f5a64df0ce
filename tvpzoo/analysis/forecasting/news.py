"""`tz.news`: what each newly published value did to a nowcast (Bańbura and Modugno 2014).

Given a draw of the parameters, the nowcast is linear in the published values. So its revision has two
parts. A revised value adds its change times the weight that it had. A new value adds its surprise, which
is its distance from what the revised data predicted, times the weight that it has now.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm

from tvpzoo._calls import shows_its_call
from tvpzoo._checks import count, pick, seed_entropy
from tvpzoo._compat import Fit
from tvpzoo._types import Seed
from tvpzoo.analysis.fits.system import read_several_series
from tvpzoo.data.vintages import read_vintage
from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.smoother import Smoother, TableLaw, laws_of_table
from tvpzoo.prediction.states import Span
from tvpzoo.state.gaps import Gaps
from tvpzoo.state.point import Selected

_NUMBERS = 4_000_000  # in the coefficient paths of the draws that are held at once


class _Split(NamedTuple):
    """One draw's `nowcasts` before and after, and tables of what each changed value did to it."""

    nowcasts: Floats
    expected: Floats
    weight: Floats
    impact: Floats


@shows_its_call
def news(
    model: pm.Model,
    idata: Fit,
    data: Any,
    series: str,
    date: Any,
    *,
    new_data: Any = None,
    draws: int = 400,
    random_seed: Seed = 0,
) -> pd.DataFrame:
    """Split the revision of a nowcast among the newly published values and the revisions of old ones.

    The parameters keep their posterior from the earlier data. So the parts sum to the whole exactly, and a
    new fit to the newer data may move the nowcast a little more.

    Parameters
    ----------
    model : pymc.Model
        A model of several series, on the earlier data.
    idata : fit
        Its fit, with ``paths="all"``.
    data : table or list of tables
        The newer data, in the same form. Rows that it does not reach keep their earlier values.
    series : str
        The series to nowcast.
    date : date
        Its date, or for an aggregated series any date of its period, such as ``"2016Q4"``. It may lie
        beyond the data.
    new_data : table, optional
        Exogenous regressors after the model's dates, as for `forecast`. By default those in ``data``.
    draws : int
        The most posterior draws to use. They are spread evenly over the fit.
    random_seed : int or numpy.random.Generator, optional
        For the parameters after the model's dates. By default a fit always gives the same result.

    Returns
    -------
    pandas.DataFrame
        A row for each value that has changed, by series and date, with the largest ``impact`` first. Its
        ``kind`` is "new" or "revised". ``expected`` is what was predicted for a new value, and the earlier
        value of a revised one. ``weight`` is the nowcast's change for a unit of ``actual``.

        All are posterior means. The impacts sum to ``attrs["after"]`` less ``attrs["before"]``, and
        ``attrs["mcse"]`` is the Monte Carlo error of that revision.

    Examples
    --------
    >>> latest = tz.datasets.us_macro()[["gdp", "cons", "inv"]]
    >>> model = tz.models.var(latest[:-1], 1)
    >>> latest.loc[latest.index[-1], "gdp"] = np.nan
    >>> table = tz.news(model, tz.sample(model), latest, "gdp", latest.index[-1])
    """
    fit = read_several_series(model, idata, "news")
    fit.require_all_dates("news")
    structure = fit.structure
    design = structure.design
    (series,) = pick("series", [series], design.series)
    vintage = read_vintage(design, data, series, date)
    ahead = len(vintage.dates) - len(design.frame)
    exog = design.frame[design.exog].to_numpy(dtype=float)[design.lags :]
    if ahead:
        later, _ = design.exog_ahead(ahead, vintage.exog if new_data is None else new_data)
        exog = np.vstack([exog, later])
    modelled = np.append(~structure.excluded, np.ones(ahead, bool))
    old, new = (Gaps.of(each, modelled, design.weights, design.series) for each in vintage.tables)
    target = np.zeros(old.data.shape)
    weights = design.weights.get(j := design.series.index(series), np.ones(1))
    target[vintage.row + 1 - len(weights) : vintage.row + 1, j] = weights

    rng = np.random.default_rng(seed_entropy(random_seed))
    chosen = np.linspace(0, fit.n - 1, min(count("draws", draws, 2), fit.n)).round().astype(int)
    T = len(design.time)
    smoothers = Smoother(old), Smoother(new)
    splits: list[_Split] = []
    at_once = max(_NUMBERS // fit["beta_t"][0].size, 1)
    for some in np.split(chosen, range(at_once, len(chosen), at_once)):
        states = structure.states_given_data(Selected(fit, some), Span(T, T, ahead), rng)
        laws = laws_of_table(old, design, structure.error_root, states, exog)
        splits += [_split(law, *smoothers, target) for law in laws]
    mean = _Split(*(np.mean(each, axis=0) for each in zip(*splits, strict=True)))
    if not np.isfinite(mean.impact).all():
        raise OverflowError("Explosive draws overflow before this date. Choose a nearer one.")
    changed = ~np.isnan(new.data) & (new.data != old.data)
    rows, columns = np.nonzero(changed)
    table = pd.DataFrame(
        {
            "kind": np.where(np.isnan(old.data[changed]), "new", "revised"),
            "actual": new.data[changed],
            **{name: getattr(mean, name)[changed] for name in ("expected", "weight", "impact")},
        },
        pd.MultiIndex.from_arrays(
            [np.take(design.series, columns), vintage.dates[rows]], names=["series", "time"]
        ),
    ).sort_values("impact", key=abs, ascending=False, kind="stable")
    revisions = np.diff([each.nowcasts for each in splits])
    table.attrs = {
        "nowcast": vintage.label,
        "before": float(mean.nowcasts[0]),
        "after": float(mean.nowcasts[1]),
        "mcse": float(revisions.std(ddof=1) / math.sqrt(len(revisions))),
    }
    return table


def _split(law: TableLaw, old: Smoother, new: Smoother, target: Floats) -> _Split:
    """Return one draw's split. The nowcast is the sum of the table of values times the `target`."""
    earlier, later = old.under(law), new.under(law)
    was_known = ~np.isnan(old.gaps.data)
    revised = earlier.mean(np.where(was_known, new.gaps.data, np.nan))
    expected = np.where(was_known, old.gaps.data, old.gaps.as_published(revised))
    weight = np.where(was_known, earlier.weights(target), later.weights(target))
    nowcasts = np.array([(each.mean(each.gaps.data) * target).sum() for each in (earlier, later)])
    return _Split(nowcasts, expected, weight, weight * np.nan_to_num(new.gaps.data - expected))
