"""The baseline that forecasts no change.

The changes so far are taken as normal with mean zero and an unknown covariance, which makes the
forecast Student-t. For counts and binary outcomes it is rounded, and kept within their range.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from tvpzoo.analysis.fits.units import Units
from tvpzoo.analysis.scoring.ahead import Forecast
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import Dated

LEAST_ROWS = 3  # before an origin
_DRAWS = 4000
_LEAST_STEP = 0.3  # of whole numbers, so that a change that has not yet been seen stays possible


class NoChange:
    """The random walk, as a forecaster of a model's outcomes."""

    def __init__(self, structure: Dated, entropy: int, original_units: bool = False) -> None:
        self.structure = structure
        self.units = Units(structure, original_units)
        # A difference is missing after a gap, where y itself is known.
        known = (
            self.units.history().iloc[self.units.first :]
            if self.units.undoes
            else self.units.modelled
        )
        self.y = known.to_numpy()
        self.entropy = entropy

    def can_forecast(self, row: int, horizon: int) -> np.ndarray:
        """Mark the series that have been seen often enough before the origin to give a variance."""
        return (~np.isnan(self.y[: row - horizon + 1])).sum(axis=0) >= LEAST_ROWS

    def forecast(self, row: int, horizon: int, series: Sequence[int]) -> Forecast:
        """Forecast some series at a row, given the rows up to `horizon` dates before it."""
        rng = np.random.default_rng([self.entropy, row, horizon, 3])
        together = self.structure.scored_together(series)
        draws, joint, own = zip(
            *(self._jointly(row, horizon, each, rng) for each in together), strict=True
        )
        return Forecast(
            np.hstack(draws), [{"score": sum(joint), "mcse": 0.0, "draws": _DRAWS}], np.hstack(own)
        )

    def _jointly(
        self, row: int, horizon: int, series: list[int], rng: np.random.Generator
    ) -> tuple[Floats, float, Floats]:
        """Return draws of some series, their joint log score, and each one's own."""
        is_discrete = self.structure.equations[0].likelihood.is_discrete
        y = self.y[:, series]
        seen = np.flatnonzero(~np.isnan(y[: row - horizon + 1, 0]))
        changes = np.diff(y[seen], axis=0) / np.sqrt(np.diff(seen))[:, None]
        n, q = changes.shape
        least = _LEAST_STEP if is_discrete else 1e-8 * np.abs(y[seen]).max() + 1e-100
        if q == 1 and not changes.any() and not is_discrete:
            # A group that has never changed takes the size of its changes from the other groups.
            others = np.diff(self.y[: row - horizon + 1], axis=0)
            others = others[~np.isnan(others)]
            least = max(least, math.sqrt(others @ others / max(len(others), 1)))
        sd = np.maximum(np.sqrt(np.mean(changes**2, axis=0)), least)
        # One more date's worth of independence keeps the correlations of full rank.
        correlation = (changes / sd).T @ (changes / sd) / (n + 1.0)
        np.fill_diagonal(correlation, 1.0)
        sd *= math.sqrt(row - seen[-1])
        last = y[seen[-1]]
        z = (y[row] - last) / sd
        joint = stats.multivariate_t(np.zeros(q), correlation, n)
        draws = last + sd * joint.rvs(_DRAWS, rng).reshape(-1, q)
        own = stats.t.logpdf(z, n) - np.log(sd)
        score = joint.logpdf(z) - np.log(sd).sum()
        if is_discrete:
            most = np.inf if self.units.undoes else self.structure.largest_outcome(row, series[0])
            draws = np.clip(np.round(draws), 0.0, most)
            low = -np.inf if y[row, 0] == 0.0 else (z - 0.5 / sd)[0]
            high = np.inf if y[row, 0] == most else (z + 0.5 / sd)[0]
            if low > 0.0:  # take the tail that keeps its digits
                low, high = -high, -low
            score = math.log(max(stats.t.cdf(high, n) - stats.t.cdf(low, n), 1e-300))
            own = np.array([score])
        return draws, float(score), own
