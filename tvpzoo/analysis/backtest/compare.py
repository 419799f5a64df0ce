"""Models against a baseline, and pooled."""

import itertools
import numbers
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.special import softmax

from tvpzoo._checks import listing, nearest, warn
from tvpzoo.analysis.fits.totals import Total, are_tied, tie_warning, ties
from tvpzoo.kernels.compiler import Floats
from tvpzoo.sequential.score import overlapping_variance

BY_GROUP = "each group"  # the ``outcome`` of a panel's backtest, whose series have the same units
RANDOM_WALK, CONSTANT = "random_walk", "constant"
_SMALL_P = 0.1
_POOL_STEPS = 5000
_DATES_PER_STEP = 4  # of the horizon, for the test to hold its level roughly


def diebold_mariano(gain: Floats, horizon: int) -> float:
    """The two-sided p-value of no mean gain, as corrected by Harvey, Leybourne and Newbold (1997).

    The variance allows for the overlap of forecasts. With too few dates, the p-value is one.
    """
    n = len(gain)
    variance = overlapping_variance(gain, horizon) / n**2
    if n <= horizon + 1 or not variance:
        return 1.0
    correction = (n + 1.0 - 2.0 * horizon + horizon * (horizon - 1.0) / n) / n
    return float(2.0 * stats.t.sf(abs(gain.mean()) * np.sqrt(correction / variance), n - 1))


def pool_weights(log_scores: Floats) -> Floats:
    """Return the weights of the mixture with the best summed log score (Geweke and Amisano 2011).

    The scores are (model, date).
    """
    density = softmax(log_scores, axis=0)
    weights = np.full(len(density), 1.0 / len(density))
    for _ in range(_POOL_STEPS):  # the EM algorithm
        ratio = (density / (weights @ density)).mean(axis=1)
        weights *= ratio
        if ratio.max() < 1.0 + 1e-7:
            break
    return weights / weights.sum()


def labels_of(names: Sequence[Hashable]) -> dict[Hashable, Hashable]:
    """Return each model's label in a backtest. A coordinate holds either all numbers or all text."""
    are_numbers = all(isinstance(name, numbers.Real) for name in names)
    labels = {name: name if are_numbers else str(name) for name in names}
    if len(set(labels.values())) < len(labels):
        raise ValueError(
            f"Two of the models' names are the same as text: {list(names)}. Rename one."
        )
    return labels


def require_backtest(result: xr.Dataset) -> None:
    """Refuse anything but the result of `tz.backtest`."""
    if not isinstance(result, xr.Dataset) or "log_score" not in result:
        raise TypeError("The first argument must be the result of tz.backtest.")


def baseline_of(result: xr.Dataset, baseline: Hashable | None) -> Hashable:
    """The label of the one that is named, or else of the result's own."""
    require_backtest(result)
    names = np.ravel(result["model"]).tolist()
    wanted = result.attrs.get("baseline", names[0]) if baseline is None else baseline
    for label in (wanted, str(wanted)):
        if label in names:
            return label
    if baseline is not None:
        raise ValueError(
            f"baseline has {baseline!r}, which is not there. {nearest(baseline, names)}"
        )
    warn(f"The baseline {wanted!r} is not among these models, so {names[0]!r} takes its place.")
    return names[0]


def _against(own: xr.Dataset, base: xr.Dataset, score: str, horizon: int) -> dict[str, float]:
    gain = (own[score] - base[score]).values
    row = {
        "log_score": float(own[score].mean()),
        "gain": gain.mean(),
        "p_gain": diebold_mariano(gain, horizon),
    }
    if "series" in own.dims and own.attrs.get("outcome") != BY_GROUP:
        return row
    crps_gain = own["crps"] - base["crps"]
    crps_gain = crps_gain.mean("series") if "series" in own.dims else crps_gain

    def ratio(ours: xr.DataArray, theirs: xr.DataArray) -> float:
        return float(ours.mean() + 1e-300) / float(theirs.mean() + 1e-300)

    return row | {
        "crps_ratio": ratio(own["crps"], base["crps"]),
        "p_crps": diebold_mariano(crps_gain.values, horizon),
        "rmse_ratio": ratio(own["mean_error"] ** 2, base["mean_error"] ** 2) ** 0.5,
        "mae_ratio": ratio(abs(own["median_error"]), abs(base["median_error"])),
        "coverage_90": float(own["coverage"].sel(level=0.9).mean()),
    }


def _totals(result: xr.Dataset) -> dict[Hashable, Total]:
    """Return each model's summed log score at one horizon, with its Monte Carlo error.

    Dates that share a fit have correlated errors, which ``total_mcse`` counts. If some dates were
    selected, it is scaled to their number, and is at most the sum of their own errors.
    """
    share = min(result.sizes["time"] / result.attrs.get("dates", 1), 1.0)
    errors = np.minimum(result["total_mcse"] * share**0.5, result["mcse"].sum("time"))
    values = zip(result["log_score"].sum("time").values, errors.values, strict=True)
    return dict(zip(result["model"].values.tolist(), itertools.starmap(Total, values), strict=True))


def _ties_that_matter(result: xr.Dataset, baseline: Hashable, horizon: int) -> list[str]:
    """Describe the ties among the user's own models, and any that a small p-value would contradict.

    The default prior often forecasts as "constant" does, and that tie alone is no news.
    """
    totals = _totals(result)
    pairs = ties(
        {name: total for name, total in totals.items() if name not in (CONSTANT, RANDOM_WALK)}
    )
    scores = result["log_score"]
    for name in totals:
        gain = (scores.sel(model=name) - scores.sel(model=baseline)).values
        if diebold_mariano(gain, horizon) < _SMALL_P:
            pairs += ties(
                {each: total for each, total in totals.items() if each in (name, baseline)}
            )
    return [f"{pair} at the horizon {horizon}" for pair in dict.fromkeys(pairs)]


def verdict(result: xr.Dataset) -> dict[str, str]:
    """Return the attributes that tell a backtest's reader which model leads, and where to look next.

    They are short, since xarray prints one line of each, and say how many models and dates they are
    of, since a selection keeps them.
    """
    lines = {"verdict": "tz.backtest_table(result) has every model's gain and p-value"}
    n, models = result.sizes["time"], result.sizes["model"]
    for horizon in result["horizon"].values.tolist() if models > 1 else ():
        one = result.sel(horizon=horizon)
        totals = _totals(one)
        best, second, *_ = sorted(totals, key=lambda name: -totals[name].value)
        gain = (one["log_score"].sel(model=best) - one["log_score"].sel(model=second)).values
        if are_tied(totals[best], totals[second]):
            line = f"{best!r} ties {second!r} within Monte Carlo error"
        elif n < _DATES_PER_STEP * horizon:
            line = f"{best!r} leads {second!r}, on too few dates to test"
        else:
            line = f"{best!r} leads {second!r}, p = {diebold_mariano(gain, horizon):.2g}"
        lines[f"best_{horizon}_ahead"] = f"{line} (log score; all {models} models and {n} dates)"
    return lines


def backtest_table(
    result: xr.Dataset, baseline: Hashable | None = None, *, by_series: bool = False
) -> pd.DataFrame:
    """Each model against a baseline, at each horizon.

    It warns if two of your models have total log scores within their Monte Carlo error, or if a small
    ``p_gain`` rests on such a gap.

    Parameters
    ----------
    result : xarray.Dataset
        From `backtest`. Select dates first to compare over those alone.
    baseline : str, optional
        By default the one that `backtest` was given.
    by_series : bool
        For several series: whether to give a row for each, in place of their joint log score.
        Without it, a panel's measures are pooled over its groups.

    Returns
    -------
    pandas.DataFrame
        ``log_score``, ``gain``
            The mean log score, and that less the baseline's. Higher is better.
        ``crps_ratio``, ``rmse_ratio``, ``mae_ratio``
            Over the baseline's. Lower is better. RMSE is of the mean, and MAE of the median.
        ``p_gain``, ``p_crps``
            Two-sided p-values of Diebold and Mariano's test, which allows for the overlap.
        ``coverage_90``
            The share of outcomes inside the 90% interval.
        ``weight``
            In the mixture of the models that has the best log score over these dates.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", tz.datasets.us_macro())
    >>> table = tz.backtest_table(tz.backtest(model, last=8, horizons=(1, 2)), "constant")
    """
    baseline = baseline_of(result, baseline)
    result = result if "horizon" in result.dims else result.expand_dims("horizon")
    names = result["model"].values.tolist()
    split = "series" in result.dims and by_series
    score = (
        "log_score_by_series"
        if split or result.get("series", np.empty(0)).ndim == 0
        else "log_score"
    )
    n = result.sizes["time"]
    if long := [h for h in result["horizon"].values.tolist() if n < _DATES_PER_STEP * h]:
        warn(
            f"With {n} dates, the p-values at the horizon {listing(map(str, long))} mean little, "
            f"and are 1 where no test is possible. Use last={_DATES_PER_STEP * max(long)} or more."
        )
    if score == "log_score" and "mcse" in result and "total_mcse" in result:
        tied = [
            pair
            for horizon in result["horizon"].values.tolist()
            for pair in _ties_that_matter(result.sel(horizon=horizon), baseline, horizon)
        ]
        if warning := tie_warning(tied):
            warn(warning)
    rows = {}
    for horizon in result["horizon"].values.tolist():
        for series in result["series"].values.tolist() if split else [None]:
            one = result.sel({"horizon": horizon} | ({"series": series} if split else {}))
            one = one.isel(time=one[score].notnull().all("model").values)
            if not one.sizes["time"]:  # a group without a forecast at any date
                continue
            weights = pool_weights(one[score].transpose("model", "time").values)
            for name, weight in zip(names, weights, strict=True):
                row = _against(one.sel(model=name), one.sel(model=baseline), score, horizon)
                rows[(horizon, series, name) if split else (horizon, name)] = row | {
                    "weight": weight
                }
    index = pd.MultiIndex.from_tuples(list(rows), names=["horizon", *["series"] * split, "model"])
    return pd.DataFrame(list(rows.values()), index)
