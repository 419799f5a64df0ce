"""The table that `tz.summary` makes of the result of `tz.impact`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

IMPACT = "impact"


def is_an_impact(result: Any) -> bool:
    """Say whether an argument is the result of `tz.impact`."""
    return isinstance(result, xr.Dataset) and result.attrs.get("tvpzoo_result") == IMPACT


def effect_table(result: xr.Dataset, prob: float) -> pd.DataFrame:
    """Return the average, the cumulative and any relative effect, of each series if there are several."""
    for dim in (dim for dim in ("series", "group") if dim in result.dims):
        labels = result[dim].values.tolist()
        tables = [effect_table(result.sel({dim: label}), prob) for label in labels]
        return pd.concat(tables, keys=labels, names=[dim])
    is_seen = result["observed"].notnull()
    dates = max(int(is_seen.sum()), 1)
    observed = float(result["observed"].sum())
    counterfactual = result["counterfactual"].where(is_seen).sum("time").to_numpy().ravel()
    totals = np.array([observed, np.median(counterfactual)])
    rows = {
        "average": (totals / dates, (observed - counterfactual) / dates),
        "cumulative": (totals, observed - counterfactual),
    }
    if "relative" in result and result.sizes["time"] == result.attrs["dates"]:
        relative = result["relative"].to_numpy().ravel()
        rows["relative, in %"] = (
            100.0 * np.array([1.0 + np.median(relative), 1.0]),
            100.0 * relative,
        )
    quantiles = [0.5, 0.5 - 0.5 * prob, 0.5 + 0.5 * prob]
    columns = ["observed", "counterfactual", "effect", "effect_lower", "effect_upper", "positive"]
    figures = [[*both, *np.quantile(v, quantiles), np.mean(v > 0.0)] for both, v in rows.values()]
    table = pd.DataFrame(figures, list(rows), columns)
    for kind in result["kind"].values.tolist() if "kind" in result.dims else ():
        tails = result["placebo_tail"].to_numpy()[result["placebo_kind"].to_numpy() == kind]
        table[f"p_{kind}"] = float(result["p_value"].sel(kind=kind))
        table[f"false_{kind}"] = np.mean(tails[np.isfinite(tails)] < 1.0 - prob)
    return table
