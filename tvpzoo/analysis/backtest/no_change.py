"""The random walk, which forecasts no change, as a baseline. It knows arrays only.

The changes so far are taken as normal with mean zero and an unknown covariance, which makes the
forecast Student-t. A change over g rows has g times the variance of one, so gaps and series of a lower
frequency need no rule of their own.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from tvpzoo.analysis.backtest.autoregression import negligible_sd
from tvpzoo.analysis.backtest.conjugate import StudentMixture
from tvpzoo.kernels.compiler import Floats
from tvpzoo.sequential.score import Score

LEAST_ROWS = 3  # before an origin


class NoChange(NamedTuple):
    """A forecast in which each series is its `last` value plus `sd` times a Student-t variable.

    Each has as many degrees of freedom, `df`, as it has had changes. They are joined by the Student-t
    copula with the least of those. Where all are equal, that is the multivariate Student-t.
    """

    last: Floats
    sd: Floats
    df: Floats
    correlation: Floats

    @classmethod
    def predict(cls, past: Floats, horizon: int, least_sd: float = 0.0) -> "NoChange":
        """Forecast the date that lies `horizon` rows after `past`, which is (date, series) with any NaN."""
        least_sd = max(least_sd, negligible_sd(past))
        own = [_changes(y[:, None]) for y in past.T]
        sd = np.concatenate([_size(changes, least_sd) for changes in own])
        age = np.isnan(past[::-1]).argmin(axis=0)
        last = past[-1 - age, np.arange(len(age))]
        # The correlations are those between the dates that have all the series. One more date's worth
        # of independence keeps them of full rank.
        shared = _changes(past)
        shared = shared / _size(shared, least_sd)
        correlation = shared.T @ shared / (len(shared) + 1.0)
        np.fill_diagonal(correlation, 1.0)
        # Two series share only the changes that come after the later of their last values.
        steps = horizon + age
        correlation *= np.minimum.outer(steps, steps) / np.sqrt(np.outer(steps, steps))
        return cls(last, sd * np.sqrt(steps), np.array([len(each) for each in own]), correlation)

    def of(self, series: list[int]) -> StudentMixture:
        """Return the marginal forecast of one series."""
        (df,) = self.df[series]
        return StudentMixture(self.last[None, series], self.sd[None, None, series] ** 2, df)

    def draws(self, n: int, rng: np.random.Generator) -> Floats:
        """Return draws as (draw, series)."""
        joint = stats.multivariate_t(np.zeros(len(self.df)), self.correlation, self.df.min())
        z = joint.rvs(n, rng).reshape(n, -1)
        return self.last + self.sd * _same_quantiles(z, self.df.min(), self.df)

    def score(self, y: Floats) -> Score:
        """Return the joint log density at an outcome, which is exact."""
        z, least = (y - self.last) / self.sd, self.df.min()
        u = _same_quantiles(z, self.df, least)
        joint = stats.multivariate_t(np.zeros(len(z)), self.correlation, least).logpdf(u)
        margins = stats.t.logpdf(z, self.df) - stats.t.logpdf(u, least) - np.log(self.sd)
        return {"score": float(joint + margins.sum()), "mcse": 0.0, "draws": 1}


def _changes(y: Floats) -> Floats:
    """Return the changes between the dates that have all the series, each scaled to one row."""
    seen = np.flatnonzero(~np.isnan(y).any(axis=1))
    return np.diff(y[seen], axis=0) / np.sqrt(np.diff(seen))[:, None]


def _size(changes: Floats, least: float) -> Floats:
    return np.maximum(np.sqrt((changes**2).sum(axis=0) / max(len(changes), 1)), least)


def _same_quantiles(z: Floats, df: Floats | float, new_df: Floats | float) -> Floats:
    """Turn Student-t values into those of the same probability under other degrees of freedom."""
    if np.all(df == new_df):
        return z
    return np.sign(z) * stats.t.isf(np.maximum(stats.t.sf(np.abs(z), df), 1e-100), new_df)
