"""One-step predictions inside the sample, for any family, given draws of the fitted parameters.

For each draw of beta, theta and the family's parameters, a filter runs through the dates. It keeps
the coefficients, and any log variance, normal by matching their moments after each outcome. For
Gaussian errors of constant variance that is the Kalman filter.

The rows of a panel's date are all predicted before any of them is seen. A series of a multivariate
model is predicted given the same date's earlier series, or with factors given all the others, so
that its errors are its own shocks. The filter discounts the fit's outliers, but its bands are those of
ordinary dates, so that outliers stand out. Unknown values are held at their posterior medians.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.families.outcome import Outcome
from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.dated import Dated
from tvpzoo.models.restore import restore
from tvpzoo.state.block import SharedPart
from tvpzoo.state.equation import Equation
from tvpzoo.state.noise import VolatileNoise
from tvpzoo.state.point import Draws, PlainSource, Selected
from tvpzoo.state.slot import Slot

_DRAWS = 24
_OUTCOMES = 100  # simulated for each draw and row
_ROWS = 500  # whose outcomes are held at once
_POINTS = 49
_NODES = np.linspace(-4.0, 6.0, 11)  # of the standardised log variance; outliers raise it


class _Normal(NamedTuple):
    """A normal distribution for each draw, or for each draw and row."""

    mean: Floats
    sd: Floats


def one_step_errors(
    draws: Posterior[Dated], rng: np.random.Generator, index: int = 0
) -> pd.DataFrame:
    """Return a table of the observed rows of one of the model's own equations, by date.

    It has the ``error`` about the predictive median, its 95% band, the row's ``series``, and the
    ``pit``. That is the predictive probability of a lower outcome, with ties split at random.
    """
    structure = draws.structure.at_typical_values(draws, known_only=False)
    equation = structure.own_rows[index]
    slot = structure.slots[structure.equations.index(equation)]
    block = next(
        each for each in structure.blocks(structure.equations) if equation in each.equations
    )
    rows = equation.rows
    likelihood = equation.likelihood
    some = Selected(draws, np.linspace(0, draws.n - 1, _DRAWS).astype(int))
    shared = block.shared_part(index, restore(draws.model, some), PlainSource.of(rng.spawn(1)[0]))
    eta, h = _filter(equation, slot, some, shared)
    ordinary = {"sigma2": likelihood.noise.drawn(some)} if likelihood.noise else {}
    parameters = rows.with_columns(likelihood.drawn(some) | ordinary)

    def errors(at: slice) -> pd.DataFrame:
        y = rows.y[at]
        shape = (_OUTCOMES, _DRAWS, len(y))
        given = {name: np.broadcast_to(v, eta.mean.shape)[:, at] for name, v in parameters.items()}
        if h is not None:
            given["sigma2"] = np.exp(rng.normal(h.mean[:, at], h.sd[:, at], shape))
        predictor = rng.normal(eta.mean[:, at], eta.sd[:, at], shape)
        outcomes = likelihood.draw(rng, predictor, given).reshape(-1, len(y))
        ties = (outcomes == y).sum(axis=0) + 1.0
        pit = ((outcomes < y).sum(axis=0) + ties * rng.random(len(y))) / (len(outcomes) + 1.0)
        lower, centre, upper = np.quantile(outcomes, [0.025, 0.5, 0.975], axis=0)
        if likelihood.mean_name == "probability":
            centre = outcomes.mean(axis=0)
        table = {"error": y - centre, "lower": lower - centre, "upper": upper - centre, "pit": pit}
        return pd.DataFrame(table, draws.time[rows.dates[at]])

    table = pd.concat(errors(slice(start, start + _ROWS)) for start in range(0, len(rows.y), _ROWS))
    return table.assign(series=structure.series_of_rows(index))[rows.known > 0]


def _filter(
    equation: Equation[Outcome], slot: Slot, some: Draws, shared: SharedPart
) -> tuple[_Normal, _Normal | None]:
    """Return the predictor and any log variance, (draw, row), each given the earlier dates' outcomes."""
    rows = equation.rows
    likelihood = equation.likelihood
    c = equation.coefficients
    shape = (_DRAWS, len(rows.y))
    transition = equation.transition
    Z = transition.loadings(rows.X, rows.dates + 1)
    partial = np.broadcast_to(c.persistence.drawn(some), (_DRAWS, transition.parameters))
    theta = slot.take(some["theta"])
    drift = np.zeros((_DRAWS, rows.T, equation.p))
    for i in range(_DRAWS if equation.d else 0):
        sd = c.increments.drawn_sd(Selected(some, slice(i, i + 1)), rows.T)
        drift[i][:, c.dynamic] = theta[i, c.dynamic] * sd**2
    mean = np.zeros((_DRAWS, Z.shape[1]))
    P = np.zeros((_DRAWS, Z.shape[1], Z.shape[1]))
    offset = (slot.take(some["beta"]) - slot.mean) @ rows.X.T + rows.offset + shared.mean
    outliers = likelihood.outliers
    inflation = np.broadcast_to(rows.by_row(outliers.drawn(some)) if outliers else 1.0, shape)
    unexplained = np.broadcast_to(shared.variance, shape)
    parameters = {
        name: np.broadcast_to(value, shape)
        for name, value in rows.with_columns(likelihood.drawn(some)).items()
    }
    eta = _Normal(np.empty(shape), np.empty(shape))
    log_variance = _Normal(np.empty(shape), np.empty(shape))
    noise = likelihood.noise
    h = _Volatility(noise, some) if isinstance(noise, VolatileNoise) else None

    def predicted(row: int) -> _Normal:
        variance = np.maximum(P @ Z[row] @ Z[row], 0.0) + unexplained[:, row]
        return _Normal(mean @ Z[row] + offset[:, row], np.sqrt(variance))

    for t in range(rows.T):
        if t <= transition.parameters:  # from then on the matrices stay the same
            F, R = map(
                np.array, zip(*(transition.matrices(r, t + 1) for r in partial), strict=True)
            )
        if transition.processes:
            mean = np.einsum("nij,nj->ni", F, mean)
            P = F @ P @ F.transpose(0, 2, 1)
        P += R * drift[:, t, None] @ R.transpose(0, 2, 1)
        own = range(rows.end(t - 1), rows.end(t))
        for row in own:
            eta.mean[:, row], eta.sd[:, row] = predicted(row)
            if h is not None:
                log_variance.mean[:, row], log_variance.sd[:, row] = h.now
        for row in (row for row in own if rows.observed[row]):
            now = predicted(row)
            given = {name: value[:, row, None, None] for name, value in parameters.items()}
            if h is not None:
                given["sigma2"] = (inflation[:, row, None] * h.variances())[:, None]
            x, node = _update(
                likelihood, rows.y[row], now, given, np.zeros(1) if h is None else _NODES
            )
            gain = P @ Z[row] / np.where(now.sd > 0.0, now.sd, np.inf)[:, None]
            mean += gain * x.mean[:, None]
            P -= gain[:, :, None] * gain[:, None] * (1.0 - x.sd**2)[:, None, None]
            if h is not None:
                h.learn(node)
        if h is not None:
            h.advance()
    return eta, None if h is None else log_variance


class _Volatility:
    """The distribution of each draw's log variance `now`, given the outcomes so far."""

    def __init__(self, noise: VolatileNoise, some: Draws) -> None:
        self.mu, self.phi, self.sigma2 = (
            np.broadcast_to(scalar.drawn(some)[:, 0], _DRAWS)
            for scalar in (noise.mu, noise.phi, noise.sigma2)
        )
        self.now = _Normal(self.mu, np.sqrt(self.sigma2 / (1.0 - self.phi**2)))

    def variances(self) -> Floats:
        """Return the variance at each node, as (draw, node)."""
        return np.exp(self.now.mean[:, None] + self.now.sd[:, None] * _NODES)

    def learn(self, node: _Normal) -> None:
        """Take in the standardised log variance after an outcome."""
        self.now = _Normal(self.now.mean + self.now.sd * node.mean, self.now.sd * node.sd)

    def advance(self) -> None:
        """Move on to the next date."""
        mean, sd = self.now
        self.now = _Normal(
            self.mu + self.phi * (mean - self.mu), np.sqrt((self.phi * sd) ** 2 + self.sigma2)
        )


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
