"""Reads from the data the units in which `autoscale` states the priors.

Only priors change. The likelihood, and with it every result, stays in the user's units.

- The noise's scale s is the size of a static regression's residuals, or of their changes if those
  are smaller, as they are where the level drifts.
- The root of theta_j has the unit s / rms(x_j): one unit moves y by s in one period.
- A trend's slope drifts in units of s / sqrt(T), and a season in units that move it by s in one
  whole period.
- A slope has the unit 2.5 sd(y) / sd(x_j), which does not depend on where y and x_j lie.
- The intercept takes up the location. Its unit spans the mean of y and what the slopes add to it.
- A scaling that `resists` outliers reads all this from the rows that are not wild.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from tvpzoo.data.structural import Season
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.models.wild_dates import without_outliers
from tvpzoo.priors.base import Prior, Roles
from tvpzoo.state.least_squares import least_squares, residuals
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Scales
from tvpzoo.state.transition import Transition

_SLOPE_WIDTH = 2.5
_LEVEL_WIDTH = 4.0
_HAZARD_DRIFT = 4.0


def _level_weights(X: Floats) -> Floats:
    """The combination of columns that is one throughout: an intercept, or a full set of dummies."""
    top = np.abs(X).max(axis=0)
    constant = (np.ptp(X, axis=0) <= 1e-13 * top) & (top > 0.0)
    weights = np.zeros(X.shape[1])
    if constant.any():
        weights[constant] = 1.0 / X[0, constant]
        return weights
    dummies = ((X == 0.0) | (np.abs(X) == top)).all(axis=0)
    solution, _ = least_squares(X[:, dummies], np.ones(len(X)))
    if np.allclose(X[:, dummies] @ solution, 1.0):
        weights[dummies] = np.where(np.abs(solution) * top[dummies] > 1e-8, solution, 0.0)
    return weights


def _noise_scale(errors: Floats, y: Floats) -> float:
    """A normal's sd from mean absolute values, which one outlier moves less than it does squares."""
    size = np.abs(errors).mean()
    if len(errors) > 2:
        size = min(size, np.abs(np.diff(errors)).mean() / math.sqrt(2.0))
    rms = math.sqrt(np.mean(y**2)) or 1.0
    if size <= 1e-13 * rms:  # a perfect fit says nothing of the noise
        return 1e-3 * (float(y.std()) if y.std() > 1e-13 * rms else rms)
    return float(size) * math.sqrt(0.5 * math.pi)


class Columns(NamedTuple):
    """The sizes of the regressors. Without an intercept, `mean` is zero and `spread` is `rms`."""

    level: Floats
    mean: Floats
    spread: Floats
    rms: Floats

    @classmethod
    def of(cls, rows: Rows) -> "Columns":
        """Measure the regressors at the observed dates.

        A column that is zero there takes its size from the last row.
        """
        X = rows.X[rows.observed > 0]
        level = _level_weights(X)
        rms = np.sqrt(np.mean(X**2, axis=0))
        rms = np.where(rms > 0.0, rms, np.abs(rows.X[-1]))
        rms[rms == 0.0] = 1.0
        mean = X.mean(axis=0) * (level == 0.0) * level.any()
        spread = np.sqrt(np.mean((X - mean) ** 2, axis=0))
        return cls(level, mean, np.where(spread > 0.0, spread, rms), rms)


def _scales(rows: Rows, noise: float, slopes: Floats | None = None) -> Scales:
    """Return the scales, given that of the noise.

    `slopes` gives some slopes' units, and is NaN for the others.
    """
    columns = Columns.of(rows)
    y = rows.static_regression()[1]
    centre = float(y.mean()) if columns.level.any() else 0.0
    spread = _SLOPE_WIDTH * max(math.sqrt(np.mean((y - centre) ** 2)), noise)
    beta = spread / columns.spread
    if slopes is not None:
        beta = np.where(np.isnan(slopes), beta, slopes)
    level = math.hypot(spread, _LEVEL_WIDTH * centre, *(columns.mean * beta))
    beta = np.where(columns.level != 0.0, level * np.abs(columns.level), beta)
    return Scales(beta, noise / columns.rms, noise, spread / _SLOPE_WIDTH)


def regression_scales(rows: Rows, least_noise: float = 0.0) -> Scales:
    """Return the scales of one regression, from its static fit."""
    X, y = rows.static_regression()
    errors = residuals(X, y)
    if least_noise > 0.0 and not errors.any():
        return _scales(rows, least_noise)
    return _scales(rows, max(_noise_scale(errors, y), least_noise))


class Scaling(Protocol):
    """How a model finds its scales. `tz.lpds` asks again for the rows before each date."""

    def __call__(self, rows: Sequence[Rows]) -> list[Scales]:
        """The scales of each equation, from the observed dates of its rows."""


class ScalingPlan(NamedTuple):
    """What the scales of one equation depend on besides its data.

    `periods` has each season's period, by its first column. In a system, `row` is the equation's
    series, and `sources` the series behind each regressor, or -1.
    """

    roles: Roles
    transition: Transition
    periods: Mapping[int, float]
    row: int = 0
    sources: Ints = np.empty(0, np.int64)

    def adapt(self, scales: Scales, rows: Rows) -> Scales:
        """Return the scales with the units that the seasons and other laws of motion have of their own."""
        drift = scales.drift.copy()
        for first, period in self.periods.items():
            assert self.roles.group is not None
            waves = self.roles.group == self.roles.group[first]
            # The squares of a sine and its cosine sum to one.
            drift[waves] = scales.noise / math.sqrt(period * math.ceil(waves.sum() / 2))
        for j, process in self.transition.processes.items():
            drift[j] = process.drift_unit(rows.X[rows.observed > 0, j], scales.noise, drift[j])
        return replace(scales, drift=drift)


def periods_of(terms: Sequence[str], seasons: Mapping[str, Season]) -> dict[int, float]:
    """Return the period of each season that is among the terms, by its first column."""
    return {terms.index(term): season.length for term, season in seasons.items() if term in terms}


@dataclass(frozen=True)
class RegressionScaling:
    """The scaling of a regression or a panel."""

    prior: Prior
    plan: ScalingPlan
    likelihood: Outcome
    resists: bool

    def __call__(self, rows: Sequence[Rows]) -> list[Scales]:
        """Return the scales of the one equation."""
        (own,) = without_outliers(rows) if self.resists and self.likelihood.noise else rows
        scales = regression_scales(own, self.likelihood.least_noise(own))
        return [self.prior._weigh(self.plan.adapt(scales, own), self.plan.roles, own)]


@dataclass(frozen=True)
class HazardScaling:
    """The scaling of a survival model, whose predictor is a log hazard and so has no units of its own.

    A unit of drift moves the log hazard by `_HAZARD_DRIFT` over all the intervals, for a regressor
    one sd from its mean. The baseline gets three times as much.
    """

    prior: Prior
    roles: Roles

    def __call__(self, rows: Sequence[Rows]) -> list[Scales]:
        """The scales of the one equation."""
        (own,) = rows
        rms = Columns.of(own).rms
        drift = _HAZARD_DRIFT / (rms * math.sqrt(own.T))
        drift[0] *= 3.0
        return [self.prior._weigh(Scales(1.0 / rms, drift, 1.0), self.roles, own)]


@dataclass(frozen=True)
class SystemScaling:
    """The scaling of several series, which are compared by their surprises as in the Minnesota prior.

    s_i is the size of the residuals of series i on its own lags. The effect of series j on series
    i has the unit 2.5 s_i / s_j. The row's noise is what the earlier series' residuals leave of s_i.
    With `factors`, it is what so many principal components of the other series' residuals leave.
    """

    prior: Prior
    plans: Sequence[ScalingPlan]
    factors: int = 0
    resists: bool = False

    def _explaining(self, errors: Floats, row: int) -> Floats:
        """The columns that take their part of one series' errors before its own shock does."""
        if not self.factors:
            return errors[:, :row]
        others = np.delete(errors, row, axis=1)
        others /= np.maximum(np.linalg.norm(others, axis=0), 1e-300)
        return others @ np.linalg.eigh(others.T @ others)[1][:, -self.factors :]

    def __call__(self, rows: Sequence[Rows]) -> list[Scales]:
        """The scales of each row, and of each row of loadings."""
        rows = without_outliers(rows) if self.resists else rows
        errors = []
        surprise = []
        for plan, own in zip(self.plans, rows, strict=True):
            if not plan.roles.loadings:
                X, y = own.static_regression()
                errors.append(residuals(X[:, np.isin(plan.sources, (-1, plan.row))], y))
                surprise.append(_noise_scale(errors[-1], y))
        noise = []
        for plan, own in zip(self.plans, rows, strict=True):
            if not plan.roles.loadings:
                others = self._explaining(np.column_stack(errors), plan.row)
                left = residuals(others, errors[plan.row]) if others.size else errors[plan.row]
                size = _noise_scale(left, own.static_regression()[1])
                noise.append(min(size, surprise[plan.row]))
        found = []
        for plan, own in zip(self.plans, rows, strict=True):
            if plan.roles.loadings:
                ratio = surprise[plan.row] / np.take(noise, plan.sources)
                scales = Scales(_SLOPE_WIDTH * ratio, ratio, noise[plan.row])
            else:
                ratio = surprise[plan.row] / np.take(surprise, plan.sources)
                slopes = np.where(plan.sources < 0, np.nan, _SLOPE_WIDTH * ratio)
                scales = plan.adapt(_scales(own, surprise[plan.row], slopes), own)
                scales = Scales(scales.beta, scales.drift, noise[plan.row], surprise[plan.row])
            found.append(self.prior._weigh(scales, plan.roles, own))
        return found
