"""A VAR with constant coefficients under a conjugate prior, and its forecasts. It knows arrays only.

With x_t = (1, y_t-1, ..., y_t-p), the model is y_t = B'x_t + e_t with e_t ~ N(0, Sigma). A
normal-inverse-Wishart prior gives a posterior of the same form,

    Sigma ~ InverseWishart(S, df),    vec(B) | Sigma ~ N(vec(mean), Sigma kron inv(R'R)).

The autoregression is the case of one series. The fit uses the complete rows, which are the dates at
which y_t and all its lags are known. A forecast conditions on every value that is known after them.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats
from scipy.special import gammaln, logsumexp

from tvpzoo.kernels.compiler import Floats, Ints
from tvpzoo.sequential.score import Score

DRAWS = 4000
_SPARE_ROWS = 4  # beyond the order, which leave an autoregression's forecast a finite variance
_ROWS_PER_LAG = 5
_MOST_NUMBERS = 4_000_000  # in the covariances of the draws that are filtered at once


class StudentMixture(NamedTuple):
    """A forecast as an equal mixture of multivariate Student-t laws, with one for each parameter draw.

    `location` is (component, series), and `scale` is (component, series, series). A forecast with one
    component is exact.
    """

    location: Floats
    scale: Floats
    df: float

    def of(self, series: Sequence[int]) -> "StudentMixture":
        """Return the marginal forecast of some of the series."""
        at = list(series)
        return StudentMixture(self.location[:, at], self.scale[:, at][:, :, at], self.df)

    def draws(self, n: int, rng: np.random.Generator) -> Floats:
        """Return draws as (draw, series), taking the components in turn."""
        turn = np.arange(n) % len(self.location)
        normal = rng.standard_normal((n, self.location.shape[1], 1))
        noise = (np.linalg.cholesky(self.scale)[turn] @ normal)[..., 0]
        return self.location[turn] + noise * np.sqrt(self.df / rng.chisquare(self.df, (n, 1)))

    def score(self, y: Floats | float) -> Score:
        """Return the joint log density at an outcome, with its Monte Carlo error."""
        # SciPy's multivariate t takes one scale matrix at a time.
        df, q = self.df, self.location.shape[1]
        root = np.linalg.cholesky(self.scale)
        z = np.linalg.solve(root, (y - self.location)[..., None])[..., 0]
        constant = gammaln((df + q) / 2) - gammaln(df / 2) - q / 2 * math.log(df * math.pi)
        log_root = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
        return _averaged(constant - log_root - (df + q) / 2 * np.log1p((z**2).sum(axis=1) / df))

    def score_between(self, low: float, high: float) -> Score:
        """Return the log probability that a single series falls between two values."""
        ends = (np.array([[low], [high]]) - self.location[:, 0]) / np.sqrt(self.scale[:, 0, 0])
        ends = np.where(ends[0] > 0.0, -ends[::-1], ends)  # take the tail that keeps its digits
        below, above = stats.t.cdf(ends, self.df)
        return _averaged(np.log(np.maximum(above - below, 1e-300)))


def _averaged(log_densities: Floats) -> Score:
    """Return the log of the mean of independent draws of a density, and its error by the delta method."""
    n = len(log_densities)
    score = float(logsumexp(log_densities)) - math.log(n)
    error = float(np.exp(log_densities - score).std()) / math.sqrt(n)
    return {"score": score, "mcse": error, "draws": n}


def _complete_runs(y: Floats) -> Ints:
    """Return for each date how many dates in a row, up to and including it, have all the series."""
    at = np.arange(len(y))
    return at - np.maximum.accumulate(np.where(np.isnan(y).any(axis=1), at, -1))


def complete_rows(y: Floats, order: int, excluded: np.ndarray | None = None) -> Ints:
    """Return the dates at which y, (date, series), and its lags are known, less any that are `excluded`."""
    is_complete = _complete_runs(y) > order
    return np.flatnonzero(is_complete if excluded is None else is_complete & ~excluded)


def can_fit(y: Floats, order: int, excluded: np.ndarray | None = None) -> bool:
    """Say whether there are enough complete rows for an order."""
    return len(complete_rows(y, order, excluded)) >= order + _SPARE_ROWS


def longest_order(y: Floats, most: int, excluded: np.ndarray | None = None) -> int:
    """Return the largest order, up to `most`, that a short or broken sample can bear.

    Each gap costs a row for every lag. So an order must leave five complete rows for each lag, and
    half of those that one lag leaves.
    """
    rows = {order: len(complete_rows(y, order, excluded)) for order in range(1, most + 1)}
    return max((p for p, n in rows.items() if n >= max(_ROWS_PER_LAG * p, rows[1] / 2)), default=1)


def lagged(y: Floats, rows: Ints, order: int) -> Floats:
    """Return x_t at some dates: a one, then lag 1 of each series, then lag 2, and so on."""
    return np.hstack([np.ones((len(rows), 1)), *(y[rows - lag] for lag in range(1, order + 1))])


class ConjugateVar(NamedTuple):
    """The posterior. `mean` is (regressor, series), and `root` is the upper triangular R."""

    mean: Floats
    root: Floats
    S: Floats
    df: float

    @classmethod
    def fit(
        cls, X: Floats, Y: Floats, mean: Floats, weights: Floats, S: Floats, df: float
    ) -> "ConjugateVar":
        """Return the posterior under the prior with this `mean`, `S` and `df`, and R = diag(`weights`).

        The prior enters as dummy observations, and a weight of zero makes it flat. A QR decomposition
        keeps the digits that X'X would lose on series in levels.
        """
        k = X.shape[1]
        R = np.linalg.qr(np.block([[X, Y], [np.diag(weights), weights[:, None] * mean]]), "r")
        root, explained, rest = R[:k, :k], R[:k, k:], R[k:, k:]
        return cls(linalg.solve_triangular(root, explained), root, S + rest.T @ rest, df + len(Y))

    @property
    def order(self) -> int:
        """The number of lags."""
        return (len(self.mean) - 1) // len(self.S)

    def predict(
        self, past: Floats, horizon: int, rng: np.random.Generator, draws: int = DRAWS
    ) -> StudentMixture:
        """Forecast the date that lies `horizon` after the last row of `past`, which is (date, series).

        One step after known lags x, the forecast is exactly Student-t with df - n + 1 degrees of
        freedom, location mean'x and scale (1 + x' inv(R'R) x) S / (df - n + 1). Otherwise it is
        Gaussian given B and Sigma, and is averaged over their draws.
        """
        (k, n), p = self.mean.shape, self.order
        start = np.flatnonzero(_complete_runs(past) >= p)[-1] + 1
        if horizon == 1 and start == len(past):
            x = lagged(past, np.array([start]), p)
            leverage = (linalg.solve_triangular(self.root, x[0], trans="T") ** 2).sum()
            df = self.df - n + 1.0
            return StudentMixture(x @ self.mean, (1.0 + leverage) * self.S[None] / df, df)
        window = np.vstack([past[start - p :], np.full((horizon, n), np.nan)])
        at_once = max(_MOST_NUMBERS // (k * min(k, n * (len(window) - p))), 1)
        sizes = np.diff([*range(0, draws, at_once), draws]).tolist()
        with np.errstate(over="raise"):
            moments = [_last_row(*self._draw(size, rng), window) for size in sizes]
        location, scale = (np.concatenate(each) for each in zip(*moments, strict=True))
        return StudentMixture(location, scale, n * (self.df + k))

    def _draw(self, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return draws of B, and of Sigma with its overall size left to be integrated out.

        With B = mean + inv(R) Z Sigma^(1/2), the sum c = tr(S inv(Sigma)) + |Z|^2 is chi-squared with
        m = n (df + k) degrees of freedom, and independent of B and of c Sigma. Averaging a Gaussian
        forecast over c gives a Student-t with m degrees of freedom, in which c Sigma / m stands for
        Sigma. An outlier's density lies at values of c that no draw would reach.
        """
        k, n = self.mean.shape
        sd = np.sqrt(np.diag(self.S))  # so that the series' units cannot spoil the arithmetic
        S = self.S / np.outer(sd, sd)
        Sigma = np.reshape(stats.invwishart.rvs(self.df, S, size, rng), (size, n, n))
        Z = rng.standard_normal((size, k, n))
        c = np.trace(np.linalg.solve(Sigma, S[None]), axis1=1, axis2=2) + (Z**2).sum(axis=(1, 2))
        spread = linalg.solve_triangular(self.root, np.eye(k)) @ Z
        B = self.mean + spread @ np.linalg.cholesky(Sigma).swapaxes(1, 2) * sd
        return B, Sigma * np.outer(sd, sd) * (c / (n * (self.df + k)))[:, None, None]


def _last_row(B: Floats, Sigma: Floats, window: Floats) -> tuple[Floats, Floats]:
    """Return by draw the mean and covariance of a window's last row, given the values before it.

    The window starts with p complete rows. This is the Kalman filter on the stacked lags, whose
    covariance P is kept only for the entries that are `unknown`.
    """
    n = Sigma.shape[1]
    p = (B.shape[1] - 1) // n
    lags = np.tile(window[:p][::-1].ravel(), (len(B), 1))
    unknown = np.empty(0, dtype=int)
    P = np.empty((len(B), 0, 0))
    for y in window[p:]:
        A = B[:, 1 + unknown]
        cross = P @ A
        P = np.block([[Sigma + A.swapaxes(1, 2) @ cross, cross.swapaxes(1, 2)], [cross, P]])
        lags = np.hstack([B[:, 0] + (lags[:, None] @ B[:, 1:])[:, 0], lags])
        unknown = np.r_[np.arange(n), unknown + n]
        if len(seen := np.flatnonzero(~np.isnan(y))):
            gain = np.linalg.solve(P[:, seen][:, :, seen], P[:, seen])
            lags[:, unknown] += ((y[seen] - lags[:, seen])[:, None] @ gain)[:, 0]
            P = P - P[:, :, seen] @ gain
        kept = (unknown < n * p) & ~np.isin(unknown, seen)
        lags, unknown, P = lags[:, : n * p], unknown[kept], P[:, kept][:, :, kept]
    return lags[:, :n].copy(), P[:, :n, :n].copy()
