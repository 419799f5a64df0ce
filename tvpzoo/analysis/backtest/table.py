"""`tz.backtest_table`."""

import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpzoo._checks import listing, warn
from tvpzoo.analysis.backtest.compare import (
    BY_GROUP,
    DATES_PER_STEP,
    baseline_of,
    diebold_mariano,
    own_horizon,
    pool_weights,
    require_backtest,
    ties_that_matter,
)
from tvpzoo.analysis.backtest.outside import MEASURES, calendar_of, outside_names, score_outside
from tvpzoo.analysis.fits.totals import tie_warning

_Place = tuple[Any, ...]  # a horizon, and in a table by series also a series


def backtest_table(
    result: xr.Dataset,
    baseline: Hashable | None = None,
    *,
    by_series: bool = False,
    outside: Mapping[Any, Any] | None = None,
) -> pd.DataFrame:
    """Each model against a baseline, at each horizon.

    It warns if two of your models have total log scores within their Monte Carlo error, or if a small
    ``p_gain`` rests on such a gap.

    Parameters
    ----------
    result : xarray.Dataset
        From `backtest`. Select dates first to compare over those alone.
    baseline : str, optional
        A model, or a name in `outside`. By default the one that `backtest` was given.
    by_series : bool
        For several series: whether to give a row for each, in place of their joint log score.
        Without it, a panel's measures are pooled over its groups.
    outside : dict, optional
        Forecasts that were made elsewhere, by name. Each is in the outcome's units, and dated by its
        target. It is a Series; a table with a column for each horizon, or series, or both; or a long
        table with the columns ``horizon`` and ``series``. A density has the columns ``mean`` and
        ``sd``, and is taken as normal; or it has a column or dimension ``draw``.

        At each horizon and series, all are compared on the dates that all of them have. A VAR's table
        is then by series. What a forecast's form cannot give is NaN: a point forecast has only errors,
        and draws have no log score.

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
        ``rmse``, ``mae``, ``p_rmse``, ``dates``
            Only with `outside`: the errors in the outcome's units, the p-value for squared errors, and
            the number of dates that were compared.

    Examples
    --------
    >>> model = tz.models.regression("inf ~ lag(inf, 1)", tz.datasets.us_macro())
    >>> table = tz.backtest_table(tz.backtest(model, last=8, horizons=(1, 2)), "constant")
    """
    require_backtest(result)
    others = outside_names(outside, np.ravel(result["model"]).tolist())
    baseline = baseline_of(result, baseline, others)
    result = result if "horizon" in result.dims else result.expand_dims("horizon")
    is_panel = result.attrs.get("outcome") == BY_GROUP
    split = "series" in result.dims and (by_series or (bool(others) and not is_panel))
    is_joint = not split and result.get("series", np.empty(0)).ndim != 0
    score = "log_score" if is_joint else "log_score_by_series"
    cells = dict(_cells(_with_outside(result, outside) if outside else result, split))
    if others:
        cells = _on_shared_dates(cells, others, baseline, score)
    else:
        cells = {at: one.isel(time=one[score].notnull().all("model")) for at, one in cells.items()}
    # A series may have no forecast at any date.
    cells = {at: one for at, one in cells.items() if one.sizes["time"]}
    fewest = min((one.sizes["time"] for one in cells.values()), default=0)
    _warn_of_few_dates(result, fewest if others else result.sizes["time"])
    if is_joint and "mcse" in result and "total_mcse" in result:
        tied = [
            pair
            for (horizon,), one in cells.items()
            for pair in ties_that_matter(
                result.sel(horizon=horizon, time=one["time"].values), baseline, horizon
            )
        ]
        if warning := tie_warning(tied):
            warn(warning)
    rows = {}
    for at, one in cells.items():
        has_outcome = result["time"].isin(one["time"]).values
        overlap = at[0] if is_panel or is_joint else own_horizon(at[0], has_outcome)
        base = one.sel(model=baseline)
        weights = _weights(one[score].transpose("model", "time").values)
        for k, name in enumerate(one["model"].values.tolist()):
            own = one.isel(model=k)
            row = _against(own, base, score, overlap) | {"weight": weights[k]}
            rows[*at, name] = row | (_errors(own, base, overlap) if others else {})
    index = pd.MultiIndex.from_tuples(list(rows), names=["horizon", *["series"] * split, "model"])
    return pd.DataFrame(list(rows.values()), index)


def _cells(result: xr.Dataset, split: bool) -> Iterator[tuple[_Place, xr.Dataset]]:
    """Yield the part of a result that belongs to each block of the table's rows."""
    for horizon in result["horizon"].values.tolist():
        one = result.sel(horizon=horizon)
        for series in result["series"].values.tolist() if split else ():
            yield (horizon, series), one.sel(series=series)
        if not split:
            yield (horizon,), one


def _with_outside(result: xr.Dataset, outside: Mapping[Hashable, Any]) -> xr.Dataset:
    """Return the measures of each series, with the outside forecasters among the models."""
    has_several = "series" in result.dims
    if "series" not in result.coords:
        result = result.assign_coords(series=result.attrs.get("outcome", "y"))
        result["log_score_by_series"] = result["log_score"]
    result = result if has_several else result.expand_dims("series")
    # The observed values have no horizon, unless one that was selected has been made a dimension again.
    result["observed"] = result["observed"].isel(horizon=0, drop=True, missing_dims="ignore")
    own = result[list(MEASURES)].astype(float).assign_coords(model=result["model"].astype(object))
    scored = [score_outside(name, given, result) for name, given in outside.items()]
    merged = xr.concat([own, *scored], "model").assign_attrs(result.attrs)
    merged["time"].attrs = result["time"].attrs
    return merged if has_several else merged.squeeze("series")


def _on_shared_dates(
    cells: Mapping[_Place, xr.Dataset], others: list[Hashable], baseline: Hashable, score: str
) -> dict[_Place, xr.Dataset]:
    """Keep in each cell the forecasters that it has, and the forecasts that all of those made."""
    kept = {}
    lost: dict[_Place, tuple[list[Hashable], list[Any]]] = {}
    for at, one in cells.items():
        made = one["mean_error"].notnull().transpose("model", ...)
        is_there = made.any(made.dims[1:]).values
        names = one["model"].values.tolist()
        if not is_there[names.index(baseline)]:
            continue
        shared = made[is_there].all("model")
        missed = ~made & made.isel(model=0, drop=True)
        if (missed & is_there.reshape(-1, *[1] * shared.ndim)).any():
            lacks = is_there & missed.any(missed.dims[1:]).values
            gaps = missed[lacks].any([dim for dim in missed.dims if dim != "time"])
            lost[at] = (
                one["model"].values[lacks].tolist(),
                one.indexes["time"][gaps.values].tolist(),
            )
        one = one.isel(model=is_there).where(shared)
        own = one["log_score_by_series"]
        one[score] = own.sum("series", min_count=1) if "series" in own.dims else own
        kept[at] = one.isel(time=shared.any([dim for dim in shared.dims if dim != "time"]))
    if not any(one.sizes["time"] for one in kept.values()):
        raise ValueError(
            f"No date is forecast by all of {listing(map(repr, others))} and the models. Pass the "
            "outside forecasts one at a time."
        )
    if baseline in others and (absent := [at for at in cells if at not in kept]):
        warn(
            f"The baseline {baseline!r} has no forecasts {listing(map(_described, absent), 4)}, so the "
            "table has no rows there. Select its own horizons and series from the result."
        )
    for at, (names, dates) in list(lost.items())[:1]:
        time = cells[at]["time"]
        label = calendar_of(time.to_index(), time.attrs.get("months")).short_label
        warn(
            f"Forecasts of {listing(map(label, dates))} are left out for every model {_described(at)}, "
            f"because {listing(map(repr, names))} lacks them."
            + (
                f" Dates are also lost {listing(map(_described, list(lost)[1:]), 4)}."
                * (len(lost) > 1)
            )
            + " Each forecast must be dated by its target, and not by its origin."
        )
    return kept


def _described(at: _Place) -> str:
    return f"at the horizon {at[0]}" + "".join(f" of {series!r}" for series in at[1:])


def _warn_of_few_dates(result: xr.Dataset, n: int) -> None:
    if long := [h for h in result["horizon"].values.tolist() if n < DATES_PER_STEP * h]:
        warn(
            f"With {n} dates, the p-values at the horizon {listing(map(str, long))} mean little, "
            f"and are 1 where no test is possible. Use last={DATES_PER_STEP * max(long)} or more."
        )


def _weights(log_scores: np.ndarray) -> np.ndarray:
    """Return the weights in the pool of the forecasters that have a density, and NaN for the others."""
    has_density = ~np.isnan(log_scores).any(axis=1)
    weights = np.full(len(log_scores), np.nan)
    weights[has_density] = pool_weights(log_scores[has_density])
    return weights


def _p_value(gain: xr.DataArray, overlap: int) -> float:
    """Test a gain by date, after averaging any groups. A measure that is lacking has no test."""
    by_date = (gain.mean("series") if "series" in gain.dims else gain).values
    return math.nan if np.isnan(by_date).any() else diebold_mariano(by_date, overlap)


def _against(own: xr.Dataset, base: xr.Dataset, score: str, overlap: int) -> dict[str, float]:
    """Return one row of the table. Series in different units have only their joint log score."""
    gain = own[score] - base[score]
    row = {
        "log_score": float(own[score].mean()),
        "gain": gain.values.mean(),
        "p_gain": _p_value(gain, overlap),
    }
    if "series" in own.dims and own.attrs.get("outcome") != BY_GROUP:
        return row

    def ratio(ours: xr.DataArray, theirs: xr.DataArray) -> float:
        return float(ours.mean() + 1e-300) / float(theirs.mean() + 1e-300)

    return row | {
        "crps_ratio": ratio(own["crps"], base["crps"]),
        "p_crps": _p_value(own["crps"] - base["crps"], overlap),
        "rmse_ratio": ratio(own["mean_error"] ** 2, base["mean_error"] ** 2) ** 0.5,
        "mae_ratio": ratio(abs(own["median_error"]), abs(base["median_error"])),
        "coverage_90": float(own["coverage"].sel(level=0.9).mean()),
    }


def _errors(own: xr.Dataset, base: xr.Dataset, overlap: int) -> dict[str, float]:
    """Return the further columns by which point forecasts are compared."""
    squared = own["mean_error"] ** 2
    return {
        "rmse": float(squared.mean()) ** 0.5,
        "mae": float(abs(own["median_error"]).mean()),
        "p_rmse": _p_value(squared - base["mean_error"] ** 2, overlap),
        "dates": own.sizes["time"],
    }
