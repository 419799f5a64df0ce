"""The autoregression of one series, as a baseline. It knows arrays only.

    y_t = c + phi_1 y_t-1 + ... + phi_p y_t-p + e_t,    e_t ~ N(0, sigma^2)

The prior is flat in c, phi and log sigma, so one step ahead the forecast is the Student-t prediction
interval of least squares. Nothing makes the process stationary, and so it serves levels too.
"""

import math
from dataclasses import dataclass

import numpy as np

from tvpzoo._checks import ModelFailure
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


def a_year_of_lags(per_year: float) -> int:
    """Return the number of dates in a year, but at least 4 and at most 12."""
    return min(max(round(per_year), 4), 12)


def grid_step(dates: np.ndarray) -> int:
    """Return the rows between the marked dates: 3 for quarters among months, and 1 if they keep no grid."""
    return max(int(np.gcd.reduce(np.diff(np.flatnonzero(dates)))), 1)


def negligible_sd(y: Floats) -> float:
    """Return an sd near the rounding error of some data, which keeps a perfect fit's density finite."""
    return 1e-8 * float(np.nanmax(np.abs(y))) + 1e-100


@dataclass(frozen=True)
class Autoregression:
    """A Bayesian autoregression, which is fitted anew to each past that it is given.

    The `past` is one series up to the origin, with NaN wherever a value is not known. If its values
    and the target lie on a coarser grid, as quarters do among months, the lags are that grid's.
    Dates that are marked as `excluded` add no likelihood, and still serve as lags.

    Without an `order`, the BIC chooses one from 1 to a year of lags, which is kept between 4 and 12.
    `per_year` is the number of rows in a year.
    """

    order: int | None = None
    per_year: float = 4.0

    def can_predict(self, past: Floats, horizon: int, excluded: np.ndarray | None = None) -> bool:
        """Say whether the past has enough complete rows."""
        grid, _ = _own_dates(past, horizon)
        return can_fit(past[grid, None], self.order or 1, _on(excluded, grid))

    def predict(
        self,
        past: Floats,
        horizon: int,
        rng: np.random.Generator,
        draws: int = DRAWS,
        excluded: np.ndarray | None = None,
        least_sd: float = 0.0,
    ) -> StudentMixture:
        """Forecast the date that lies `horizon` rows after the last one of `past`.

        The estimate of sigma is at least `least_sd`, which matters if the series has hardly moved.
        """
        if not self.can_predict(past, horizon, excluded):
            raise ModelFailure("it has too few values in a row for an autoregression")
        grid, steps = _own_dates(past, horizon)
        y, excluded = past[grid, None], _on(excluded, grid)
        least_sd = max(least_sd, negligible_sd(y))
        most = a_year_of_lags(self.per_year / grid.step)
        order = self.order or _order_by_bic(y, longest_order(y, most, excluded), excluded, least_sd)
        posterior = _fit(y, complete_rows(y, order, excluded), order, least_sd)
        return posterior.predict(y, steps, rng, draws)


def _own_dates(past: Floats, horizon: int) -> tuple[slice, int]:
    """Return the rows of the series' own grid, and the horizon in steps of that grid."""
    step = grid_step(np.r_[~np.isnan(past), np.arange(1, horizon + 1) == horizon])
    return slice((len(past) - 1 + horizon) % step, None, step), math.ceil(horizon / step)


def _on(excluded: np.ndarray | None, grid: slice) -> np.ndarray | None:
    return None if excluded is None else excluded[grid]


def _fit(y: Floats, rows: np.ndarray, order: int, least_sd: float) -> ConjugateVar:
    """Return the posterior. The prior sd of phi is sigma / `least_sd`: flat unless the fit is perfect."""
    weights = np.r_[0.0, np.full(order, least_sd)]
    X, zeros = lagged(y, rows, order), np.zeros((order + 1, 1))
    posterior = ConjugateVar.fit(X, y[rows], zeros, weights, zeros[:1], -order - 1.0)
    return posterior._replace(S=np.maximum(posterior.S, posterior.df * least_sd**2))


def _order_by_bic(y: Floats, most: int, excluded: np.ndarray | None, least_sd: float) -> int:
    """Return the order with the least n log(RSS) + p log(n). All are fitted to the same n rows."""
    rows = complete_rows(y, most, excluded)
    n = len(rows)
    return min(
        range(1, most + 1),
        key=lambda p: n * math.log(_fit(y, rows, p, least_sd).S.item()) + p * math.log(n),
    )
