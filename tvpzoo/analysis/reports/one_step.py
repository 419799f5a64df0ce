"""One-step predictions inside the sample, for any family, given draws of the fitted parameters.

For each draw of beta, theta and the family's parameters, a filter runs through the dates. It keeps
the coefficients, and any log variance, normal by matching their moments after each outcome. For
Gaussian errors of constant variance that is the Kalman filter.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.state.noise import VolatileNoise

_DRAWS = 24
_OUTCOMES = 100  # simulated for each draw and date
_DATES = 500  # whose outcomes are held at once
_POINTS = 49
_NODES = np.linspace(-4.0, 6.0, 11)  # of the standardised log variance; outliers raise it


class _Normal(NamedTuple):
    """One for each draw, or each draw and date."""

    mean: Floats
    sd: Floats


def one_step_errors(draws: Posterior, rng: np.random.Generator) -> pd.DataFrame:
    """By observed date: the ``error`` about the predictive median, its 95% band, and the ``pit``.

    That is the predictive probability of a lower outcome, with ties split at random.
    """
    (equation,) = draws.structure.equations
    rows = equation.rows
    likelihood = equation.likelihood
    kept = np.linspace(0, draws.n - 1, _DRAWS).astype(int)
    some = {name: draws[name][kept] for name in draws}
    eta, h = _filter(draws, some)
    parameters = likelihood.drawn(some) | rows.extras

    def errors(dates: slice) -> pd.DataFrame:
        y = rows.y[dates]
        shape = (_OUTCOMES, _DRAWS, len(y))
        given = {
            name: np.broadcast_to(v, eta.mean.shape)[:, dates] for name, v in parameters.items()
        }
        if h is not None:
            given["sigma2"] = np.exp(rng.normal(h.mean[:, dates], h.sd[:, dates], shape))
        predictor = rng.normal(eta.mean[:, dates], eta.sd[:, dates], shape)
        outcomes = likelihood.draw(rng, predictor, given).reshape(-1, len(y))
        ties = (outcomes == y).sum(axis=0) + 1.0
        pit = ((outcomes < y).sum(axis=0) + ties * rng.random(len(y))) / (len(outcomes) + 1.0)
        lower, centre, upper = np.quantile(outcomes, [0.025, 0.5, 0.975], axis=0)
        if likelihood.mean_name == "probability":
            centre = outcomes.mean(axis=0)
        table = {"error": y - centre, "lower": lower - centre, "upper": upper - centre, "pit": pit}
        return pd.DataFrame(table, draws.time[dates])

    pieces = [errors(slice(start, start + _DATES)) for start in range(0, rows.T, _DATES)]
    return pd.concat(pieces)[rows.observed > 0]


def _filter(draws: Posterior, some: Mapping[str, Floats]) -> tuple[_Normal, _Normal | None]:
    """The predictor and any log variance, (draw, date), each given the earlier outcomes."""
    (equation,) = draws.structure.equations
    rows = equation.rows
    likelihood = equation.likelihood
    (T, p) = rows.X.shape
    trend = draws.structure.single.trend
    X = np.column_stack([rows.X, np.zeros(T)])  # the last state is the sum of the earlier slopes
    if trend is not None:
        X[:, [trend, p]] = 1.0
    c = equation.coefficients
    drift = np.zeros((_DRAWS, T, p + 1))
    for i in range(_DRAWS if equation.d else 0):
        sd = c.increments.drawn_sd({name: value[i : i + 1] for name, value in some.items()}, T)
        drift[i][:, c.dynamic] = some["theta"][i, c.dynamic] * sd**2
    mean = np.column_stack([some["beta"], np.zeros(_DRAWS)])
    P = np.zeros((_DRAWS, p + 1, p + 1))
    diagonal = np.arange(p + 1)
    parameters = {
        name: np.broadcast_to(value, (_DRAWS, T))
        for name, value in (likelihood.drawn(some) | rows.extras).items()
    }
    eta = _Normal(np.empty((_DRAWS, T)), np.empty((_DRAWS, T)))
    h = (
        _Volatility(likelihood.noise, some, T)
        if isinstance(likelihood.noise, VolatileNoise)
        else None
    )
    for t in range(T):
        P[:, diagonal, diagonal] += drift[:, t]
        gain = P @ X[t]
        now = _Normal(mean @ X[t] + rows.offset[t], np.sqrt(np.maximum(gain @ X[t], 0.0)))
        eta.mean[:, t], eta.sd[:, t] = now
        given = {name: value[:, t, None, None] for name, value in parameters.items()}
        if h is not None:
            given["sigma2"] = h.variances(t)[:, None]
        x = node = _Normal(np.zeros(_DRAWS), np.ones(_DRAWS))
        if rows.observed[t]:
            x, node = _update(
                likelihood, rows.y[t], now, given, np.zeros(1) if h is None else _NODES
            )
        gain /= np.where(now.sd > 0.0, now.sd, np.inf)[:, None]
        mean += gain * x.mean[:, None]
        P -= gain[:, :, None] * gain[:, None] * (1.0 - x.sd**2)[:, None, None]
        if h is not None:
            h.advance(t, node)
        if trend is not None:
            mean[:, p] += mean[:, trend]
            P[:, p] += P[:, trend]
            P[:, :, p] += P[:, :, trend]
    return eta, None if h is None else _Normal(h.mean[:, :T], h.sd[:, :T])


class _Volatility:
    """The mean and sd of each draw's log variance at each date, given the earlier outcomes."""

    def __init__(self, noise: VolatileNoise, some: Mapping[str, Floats], T: int) -> None:
        self.mu, self.phi, self.sigma2 = (
            scalar.drawn(some)[:, 0] for scalar in (noise.mu, noise.phi, noise.sigma2)
        )
        self.mean = np.empty((_DRAWS, T + 1))
        self.sd = np.empty((_DRAWS, T + 1))
        self.mean[:, 0] = self.mu
        self.sd[:, 0] = np.sqrt(self.sigma2 / (1.0 - self.phi**2))

    def variances(self, t: int) -> Floats:
        """At the nodes, (draw, node)."""
        return np.exp(self.mean[:, t, None] + self.sd[:, t, None] * _NODES)

    def advance(self, t: int, node: _Normal) -> None:
        """To the next date, given the standardised log variance after this one's outcome."""
        mean = self.mean[:, t] + self.sd[:, t] * node.mean
        self.mean[:, t + 1] = self.mu + self.phi * (mean - self.mu)
        self.sd[:, t + 1] = np.sqrt((self.phi * self.sd[:, t] * node.sd) ** 2 + self.sigma2)


def _update(
    likelihood: Outcome, y: float, eta: _Normal, parameters: Mapping[str, Floats], nodes: Floats
) -> tuple[_Normal, _Normal]:
    """The standardised predictor and log variance given y, by a grid that closes in on their mass."""
    every = np.arange(_DRAWS)
    low = np.full(_DRAWS, -24.0)
    high = np.full(_DRAWS, 24.0)
    for _ in range(10):
        x = np.linspace(low, high, _POINTS, axis=1)
        predictor = (eta.mean[:, None] + eta.sd[:, None] * x)[..., None]
        with np.errstate(all="ignore"):
            log_f = likelihood.log_density(y, predictor, parameters)
        log_f = np.nan_to_num(
            log_f - 0.5 * (x[..., None] ** 2 + nodes**2), nan=-1e300, neginf=-1e300
        )
        marginal = log_f.max(axis=2)
        alive = marginal > marginal.max(axis=1, keepdims=True) - 12.0
        if alive.sum(axis=1).min() >= 9:
            break
        low = x[every, np.maximum(alive.argmax(axis=1) - 1, 0)]
        high = x[every, np.minimum(_POINTS - alive[:, ::-1].argmax(axis=1), _POINTS - 1)]
    weights = softmax(log_f, axis=(1, 2))
    return _moments(weights.sum(axis=2), x), _moments(weights.sum(axis=1), nodes)


def _moments(weights: Floats, points: Floats) -> _Normal:
    mean = (weights * points).sum(axis=1)
    return _Normal(mean, np.sqrt((weights * (points - mean[:, None]) ** 2).sum(axis=1)))
