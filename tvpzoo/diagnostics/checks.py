"""One function for each thing that a model can mistake for drift. docs/drift.md has the limits.

Each returns a `Finding`, or None where the question does not arise.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.ndimage import median_filter, uniform_filter1d

from tvpzoo.data.design import Design
from tvpzoo.diagnostics.working import ADDED, ERRORS, LEVEL, SLOPES, Working
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import Dated

_VISIBLE = 2.0  # the log likelihood that drift must gain, before anything is said to explain it
_LEAD_OR_SPAN = re.compile(r"\.(?:shift\(\s*-|diff\(|pct_change\(|rolling\()\s*(\d+)")


class Finding(NamedTuple):
    """The result of one check. A failure that `is_clear` earns a warning, which begins with `seen`."""

    figure: float
    passed: bool
    is_clear: bool
    seen: str
    remedy: str


def _shows_drift(working: Working) -> bool:
    return working.evidence_of_drift > _VISIBLE


def _needs_one_variance(structure: Dated) -> str:
    """Return the change of prior that must come before a changing variance, or else nothing."""
    if getattr(structure.prior, "slab", None) == "fractional":
        return "slab='student_t'"
    return "conjugate=False" if getattr(structure.prior, "conjugate", False) else ""


def outliers(structure: Dated, working: Working) -> Finding | None:
    """Find the largest error that stands out from both the dates before it and those after, in sds.

    A lasting break stands out from one side only.
    """
    likelihood = working.equation.likelihood
    if not working.is_linear:
        return None
    both = np.abs([working.errors(), working.errors(backwards=True)])
    rows = np.flatnonzero(np.isfinite(both).all(axis=0))
    if len(rows) < 10:
        return None
    usual = both[0, rows]
    local = median_filter(usual, 31, mode="reflect") if working.has_volatility else np.median(usual)
    size = both[:, rows].min(axis=0) / np.maximum(local / 0.6745, 1e-300)
    date = structure.design.time[working.rows.dates[rows[size.argmax()]]]
    has_a_place = likelihood.outliers is not None or not likelihood.is_gaussian
    # A normal sample of this size passes in 999 of 1,000, with an allowance for the estimated sd.
    known_from = 31 if working.has_volatility else len(rows)
    limit = -stats.norm.ppf(0.0005 / len(rows)) * (1.0 + 2.0 / math.sqrt(known_from))
    passed = has_a_place or size.max() < limit
    return Finding(
        size.max(),
        passed,
        not passed and _shows_drift(working),
        f"the error at {structure.design.calendar.label(date)} is {size.max():.0f} times the usual size",
        "Set such dates aside with exclude=."
        if getattr(structure.prior, "slab", None) == "fractional"
        else "Pass outliers=True, or set such dates aside with exclude=.",
    )


def changing_variance(structure: Dated, working: Working) -> Finding | None:
    """Find the errors' size in their most turbulent stretch, over that in the calmest.

    The test uses only the ranks of the errors' sizes, so that heavy tails do not count. It looks for a
    lasting change by their cumulative sum, and for spells by their autocorrelation.
    """
    if not working.is_linear:
        return None
    size = np.abs(working.errors())
    known = np.isfinite(size)
    scores = np.zeros(len(size))
    scores[known] = stats.norm.ppf((stats.rankdata(size[known]) - 0.5) / known.sum())
    counts = working.rows.by_date(1.0 * known)
    by_date = working.rows.by_date(scores)[counts > 0] / np.sqrt(counts[counts > 0])
    if (T := len(by_date)) < 20 or not by_date.std():
        return None
    by_date = (by_date - by_date.mean()) / by_date.std()
    shift = np.abs(by_date.cumsum()).max() / math.sqrt(T)
    lags = range(1, min(T // 5, 12) + 1)
    spells = sum(by_date[k:] @ by_date[:-k] for k in lags) / math.sqrt(T * len(lags))
    passed = working.has_volatility or (shift < 1.8 and spells < 3.2)
    tame = np.minimum(size[known], np.quantile(size[known], 0.95))
    local = uniform_filter1d(tame, max(int(known.sum()) // 6, 5))
    ratio = local.max() / max(local.min(), 1e-6 * local.max())
    return Finding(
        ratio,
        passed,
        not passed and ratio > 2.0 and _shows_drift(working),
        f"the errors are {ratio:.1f} times as large in some stretches as in others",
        f"Pass sv=True, which needs a prior with {change}."
        if (change := _needs_one_variance(structure))
        else "Pass sv=True.",
    )


def _overlap(structure: Dated) -> int:
    """Return how many dates the formula forecasts ahead, or sums over. It is 1 for most."""
    design = structure.design
    if not isinstance(design, Design):
        return 1
    spans = [int(k) for k in _LEAD_OR_SPAN.findall(design.formula.left)]
    offsets = [k for k in design.formula.outcome_offsets if k > 0]
    return max([min(offsets, default=1), *spans])


def overlapping_errors(structure: Dated, working: Working) -> Finding | None:
    """Find the autocorrelation of least squares' residuals, where the formula skips the first lags.

    Neighbouring errors then share shocks, some of which are regressors. Any model that borrows from
    them, by drift or by ar(p), removes those regressors' effects.
    """
    steps = _overlap(structure)
    left = (working.y * np.sqrt(working.w))[working.rows.in_sequence()]
    if not left.any():
        return None
    correlation = float(left[1:] @ left[:-1] / (left @ left)) if steps > 1 else 0.0
    passed = correlation < max(0.2, 3.0 / math.sqrt(len(left)))
    return Finding(
        correlation,
        passed,
        not passed and working.equation.d > 0,
        f"the formula skips {steps - 1} date{'s' * (steps > 2)} between the outcome and its own past, so "
        f"neighbouring errors overlap (their autocorrelation is {correlation:.2f})",
        "Drift and ar() both borrow from neighbouring errors, which shrinks the effect of a shock towards "
        "zero. For the response to a shock, use tz.local_projection. To forecast, add the first lag too, or "
        "pass static=True and no ar().",
    )


def persistent_errors(structure: Dated, working: Working) -> Finding | None:
    """Find the log likelihood that an added AR(1) in the errors gains.

    The failure is clear if it gains that much even in place of the level's drift.
    """
    instead = working.refit((SLOPES, ERRORS, ADDED))
    beside = working.refit((LEVEL, SLOPES, ERRORS, ADDED))
    best = max(instead, beside, key=lambda each: each.log_likelihood)
    gain = max(best.log_likelihood - working.as_fitted.log_likelihood, 0.0)
    limit = 3.0 if working.is_linear else 6.0  # other families are only approximated here
    replaces = instead.log_likelihood - working.as_fitted.log_likelihood > limit
    structural = structure.design.structural
    remedy = "Add + ar(1) to the formula."
    if structural.order:
        remedy = f"Raise the order, to ar({structural.order + 1})."
    elif not isinstance(structure.design, Design):
        remedy = (
            "Use more lags, or pass exog='ar(1)'."
            if structure.feeds_back
            else "Give the series lags, with tz.models.var(data, lags=1)."
        )
    if _overlap(structure) > 1:
        remedy = (
            "Add the first lag of the outcome, if it is known in time. See 'overlapping errors'."
        )
    passed = gain <= limit
    is_clear = (
        replaces and not structural.order and _overlap(structure) == 1 and _shows_drift(working)
    )
    return Finding(
        gain,
        passed,
        is_clear,
        f"errors with an autocorrelation of {instead.persistence:.2f} fit better than the drift does",
        remedy,
    )


def overdispersion(structure: Dated, working: Working) -> Finding | None:
    """Find the variance of the counts about their drifting mean, over that of a Poisson."""
    if not working.equation.likelihood.is_poisson:
        return None
    free = working.as_fitted
    gain = free.log_likelihood - working.refit((LEVEL, SLOPES, ERRORS), 1.0).log_likelihood
    passed = free.variance < 1.3 or gain < 4.0
    return Finding(
        free.variance,
        passed,
        not passed,
        f"the counts are overdispersed, with {free.variance:.1f} times the variance of a Poisson",
        "Pass family='negative_binomial'.",
    )


def growing_season(structure: Dated, working: Working) -> Finding | None:
    """Find the elasticity of the season's size with respect to the level.

    It is 0 where the season is added to the level, and 1 where it multiplies it.
    """
    design = structure.design
    rows = working.rows
    if not (working.is_linear and design.seasons and isinstance(design, Design)):
        return None
    period = round(min(season.length for season in design.seasons.values()))
    with np.errstate(invalid="ignore"):
        y = rows.by_date(rows.y * rows.observed) / rows.by_date(rows.observed)
    cycles = y[len(y) % period :].reshape(-1, period)
    cycles = cycles[np.isfinite(cycles).all(axis=1)]
    if len(cycles) < 4 or cycles.min() <= 0.0 or "log" in design.formula.left:
        return None
    level = cycles.mean(axis=1)
    swings = cycles - level[:, None] - np.gradient(level)[:, None] * np.linspace(-0.5, 0.5, period)
    shape = swings.mean(axis=0)
    size = swings @ shape  # of each cycle's share in the common pattern
    if np.ptp(level) == 0.0 or not shape.any():
        return None
    line = stats.linregress(level / level.mean(), size / size.mean())
    is_strong = shape @ shape > 2.0 * np.mean(np.sum((swings - shape) ** 2, axis=1)) / math.sqrt(
        len(cycles)
    )
    grows = line.slope > 0.6 and line.pvalue < 0.005 and level.max() > 1.5 * level.min()
    passed = not (grows and is_strong)
    name = design.formula.response_name
    return Finding(
        line.slope,
        passed,
        not passed,
        "the season grows with the level",
        f"Write log({name}) on the left of the formula.",
    )


def _long_run_errors(X: Floats, left: Floats) -> Floats:
    """Return the standard errors of least squares by Newey and West, for weighted rows in sequence."""
    influence = np.linalg.pinv(X).T * left[:, None]
    width = int(1.5 * math.sqrt(len(X))) + 1
    sums = width * uniform_filter1d(influence, width, axis=0, mode="constant")
    return np.sqrt((sums**2).sum(axis=0) / width)


def effect_differs(structure: Dated, working: Working) -> Finding | None:
    """Find the largest gap between a regressor's average effect and that under constant coefficients.

    It is in standard errors. Drift in one coefficient can take over the effect of another regressor.
    """
    seen = working.rows.in_sequence()
    names = np.array([*structure.design.components, *getattr(structure.design, "series", ())])
    names = names[working.slot.columns]
    columns = np.flatnonzero((working.kind == SLOPES) & ~np.isin(names, list(structure.seasons)))
    columns = columns[working.X[seen][:, columns].any(axis=0)]
    if not (working.is_linear and working.has_paths and len(columns)):
        return None
    root = np.sqrt(working.w[seen])
    X = working.X[seen] * root[:, None]
    size = np.maximum(np.linalg.norm(X, axis=0), 1e-300)
    error = (_long_run_errors(X / size, working.y[seen] * root) / size)[columns]
    paths = working.posterior["beta_t"].transpose("chain", "draw", ..., "time", "coef")
    paths = paths if working.slot.row is None else paths.isel(series=working.slot.row)
    step = max(paths.sizes["draw"] // 50, 1)
    some = paths.values[:, ::step][..., working.slot.columns[columns]] - working.slot.mean[columns]
    weight = working.rows.by_date(working.w[:, None] * working.X[:, columns] ** 2)
    average = (
        (some * weight / np.maximum(weight.sum(axis=0), 1e-300))
        .sum(axis=2)
        .reshape(-1, len(columns))
    )
    constant = working.constant[columns]
    gaps = np.abs(average.mean(axis=0) - constant) / np.hypot(
        np.hypot(error, average.std(axis=0)), 1e-300
    )
    k = int(gaps.argmax())
    shift = working.slot.mean[columns][k]
    is_free = (
        columns[k] not in working.equation.arrangement.given
        and not structure.design.structural.order
    )
    passed = gaps[k] < 4.0 or not is_free
    drifting = names[working.equation.arrangement.dynamic].tolist()
    held = "'Intercept'" if "Intercept" in drifting else "True"
    return Finding(
        gaps[k],
        passed,
        not passed and gaps[k] > 7.0 and _overlap(structure) == 1 and _shows_drift(working),
        f"the effect of {str(names[columns[k]])!r} is {average[:, k].mean() + shift:.2g} on average, and "
        f"{constant[k] + shift:.2g} with constant coefficients",
        f"If the regressor explains the slow movements too, pass static={held}. Compare the two "
        "models with tz.lpds.",
    )


CHECKS: dict[str, Callable[[Dated, Working], Finding | None]] = {
    "outliers": outliers,
    "changing variance": changing_variance,
    "persistent errors": persistent_errors,
    "overlapping errors": overlapping_errors,
    "overdispersion": overdispersion,
    "growing season": growing_season,
    "effect differs": effect_differs,
}
