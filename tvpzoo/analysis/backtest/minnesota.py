"""The VAR with a conjugate Minnesota prior, as a baseline. It knows arrays only.

Let s_j be the residual sd of series j in an autoregression of its own. With n series,

    Sigma ~ InverseWishart(diag(s^2), n + 2),

whose mean is diag(s^2). Given Sigma, the coefficient of lag l of series j in equation i is normal with
the variance Sigma_ii (tightness / (l s_j))^2. Its mean is zero, except that the first own lag of a
persistent series has the mean one. The intercepts are flat, so neither the units nor the origin of a
series matter. The tightness is the one with the highest marginal likelihood.
"""

from dataclasses import dataclass

import numpy as np

from tvpzoo._checks import ModelFailure
from tvpzoo.analysis.backtest.autoregression import a_year_of_lags, negligible_sd
from tvpzoo.analysis.backtest.conjugate import (
    DRAWS,
    ConjugateVar,
    StudentMixture,
    can_fit,
    complete_rows,
    lagged,
    longest_order,
)
from tvpzoo.kernels.compiler import Floats

TIGHTNESSES = np.geomspace(0.01, 5.0, 40)
_PERSISTENT = (
    0.8  # the least slope on its own last value, for a series to be centred on a random walk
)


@dataclass(frozen=True)
class Minnesota:
    """A Minnesota VAR, which is fitted anew to each past that it is given.

    The `past` is (date, series) up to the origin, with NaN wherever a value is not known. Dates that
    are marked as `excluded` add no likelihood, and still serve as lags.

    Without an `order` it has a year of lags, which is kept between 4 and 12, or fewer if the complete
    rows are few. `per_year` is the number of rows in a year.
    """

    order: int | None = None
    per_year: float = 4.0

    def can_predict(self, past: Floats, excluded: np.ndarray | None = None) -> np.ndarray:
        """Mark the series in the VAR. Those with the fewest values wait until it has enough complete rows."""
        included = np.ones(past.shape[1], dtype=bool)
        for series in np.argsort(-np.isnan(past).sum(axis=0), kind="stable"):
            if can_fit(past[:, included], self.order or 1, excluded):
                break
            included[series] = False
        return included

    def fit(self, past: Floats, excluded: np.ndarray | None = None) -> ConjugateVar:
        """Return the posterior at the best tightness."""
        if not can_fit(past, self.order or 1, excluded):
            raise ModelFailure("it has too few dates in a row with all the series")
        order = self.order or longest_order(past, a_year_of_lags(self.per_year), excluded)
        rows = complete_rows(past, order, excluded)
        X, Y = lagged(past, rows, order), past[rows]
        n = Y.shape[1]
        own = [_own_autoregression(past[:, [j]], rows, order) for j in range(n)]
        slopes, sds = np.transpose(own)
        mean = np.zeros((X.shape[1], n))
        mean[1 : n + 1] = np.diag(slopes >= _PERSISTENT)
        weights = np.r_[0.0, np.outer(np.arange(1, order + 1), sds).ravel()]

        def posterior(tightness: float) -> ConjugateVar:
            # The flat intercept takes one of the n + 2 + T degrees of freedom.
            return ConjugateVar.fit(X, Y, mean, weights / tightness, np.diag(sds**2), n + 1.0)

        def log_evidence(tightness: float) -> float:
            """The log marginal likelihood is n log(|R_prior| / |R|) - df log|S| / 2, and a constant."""
            fit = posterior(tightness)
            log_ratio = -n * order * np.log(tightness) - np.log(np.abs(np.diag(fit.root))).sum()
            return n * log_ratio - fit.df / 2.0 * np.linalg.slogdet(fit.S)[1]

        return posterior(max(TIGHTNESSES, key=log_evidence))

    def predict(
        self,
        past: Floats,
        horizon: int,
        rng: np.random.Generator,
        draws: int = DRAWS,
        excluded: np.ndarray | None = None,
    ) -> StudentMixture:
        """Forecast all the series at the date that lies `horizon` rows after the last one of `past`."""
        return self.fit(past, excluded).predict(past, horizon, rng, draws)


def _own_autoregression(y: Floats, rows: np.ndarray, order: int) -> tuple[float, float]:
    """Return by least squares a series' slope on its last value, and its residual sd given all its lags."""
    X, outcome = lagged(y, rows, order)[:, 1:], y[rows, 0]
    X, outcome = X - X.mean(axis=0), outcome - outcome.mean()
    slope = np.linalg.lstsq(X[:, :1], outcome, rcond=None)[0].item()
    residuals = outcome - X @ np.linalg.lstsq(X, outcome, rcond=None)[0]
    sd = np.sqrt(residuals @ residuals / (len(rows) - order - 1))
    return slope, max(sd, negligible_sd(y))
