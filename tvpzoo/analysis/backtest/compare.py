"""What compares the models of a backtest: the test of a gain, the pool, ties and the verdict."""

import itertools
import math
import numbers
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import softmax

from tvpzoo._checks import nearest, warn
from tvpzoo.analysis.backtest.autoregression import grid_step
from tvpzoo.analysis.fits.totals import Total, are_tied, ties
from tvpzoo.kernels.compiler import Floats
from tvpzoo.sequential.score import overlapping_variance

BY_GROUP = "each group"  # the ``outcome`` of a panel's backtest, whose series have the same units
RANDOM_WALK, CONSTANT = "random_walk", "constant"
_SMALL_P = 0.1
_POOL_STEPS = 5000
DATES_PER_STEP = 4  # of the horizon, for the test to hold its level roughly


def own_horizon(horizon: int, has_outcome: np.ndarray) -> int:
    """Return a horizon in steps of the dates that have an outcome, by which its forecasts overlap.

    Forecasts of a quarterly series among months overlap only beyond three months ahead.
    """
    return math.ceil(horizon / grid_step(has_outcome))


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


def baseline_of(
    result: xr.Dataset, baseline: Hashable | None, outside: Sequence[Hashable] = ()
) -> Hashable:
    """Return the label of the model or `outside` forecaster that is named, or else the result's own."""
    require_backtest(result)
    names = [*np.ravel(result["model"]).tolist(), *outside]
    wanted = result.attrs.get("baseline", names[0]) if baseline is None else baseline
    for label in (wanted, str(wanted)):
        if label in names:
            return label
    if baseline is not None:
        raise ValueError(
            f"baseline has {baseline!r}, which is not there. {nearest(baseline, names)} "
            "A baseline such as 'ar' is added by tz.backtest(..., add_baselines=)."
        )
    warn(f"The baseline {wanted!r} is not among these models, so {names[0]!r} takes its place.")
    return names[0]


def _totals(result: xr.Dataset) -> dict[Hashable, Total]:
    """Return each model's summed log score at one horizon, with its Monte Carlo error.

    Dates that share a fit have correlated errors, which ``total_mcse`` counts. If some dates were
    selected, it is scaled to their number, and is at most the sum of their own errors.
    """
    share = min(result.sizes["time"] / result.attrs.get("dates", 1), 1.0)
    errors = np.minimum(result["total_mcse"] * share**0.5, result["mcse"].sum("time"))
    values = zip(result["log_score"].sum("time").values, errors.values, strict=True)
    return dict(zip(result["model"].values.tolist(), itertools.starmap(Total, values), strict=True))


def ties_that_matter(result: xr.Dataset, baseline: Hashable, horizon: int) -> list[str]:
    """Describe the ties among the user's own models, and any that a small p-value would contradict.

    The default prior often forecasts as "constant" does, and that tie alone is no news.
    """
    totals = _totals(result)
    pairs = ties(
        {name: total for name, total in totals.items() if name not in (CONSTANT, RANDOM_WALK)}
    )
    scores = result["log_score"]
    for name in totals if baseline in totals else ():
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
        elif n < DATES_PER_STEP * horizon:
            line = f"{best!r} leads {second!r}, on too few dates to test"
        else:
            line = f"{best!r} leads {second!r}, p = {diebold_mariano(gain, horizon):.2g}"
        lines[f"best_{horizon}_ahead"] = f"{line} (log score; all {models} models and {n} dates)"
    return lines
