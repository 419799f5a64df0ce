"""The density of an outcome whose predictor is normal, with its date's own latent variables integrated out.

An error has the variance exp(h_t) o_t^2 / omega_t, with the log variance h_t, an outlier's factor o_t and
a Student-t weight omega_t. A draw has fitted all three to y_t. Once y_t is left out, h_t and o_t have
their distributions given the two neighbouring dates, and omega_t has its prior. Holding o_t as drawn
would be far wrong: no draw has an ordinary date where y_t is wild, though that is what one would expect.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, ndtr

from tvpzoo.families.outcome import log_integral, log_normal
from tvpzoo.kernels.compiler import Floats
from tvpzoo.kernels.outliers import OutlierLaw
from tvpzoo.state.equation import Equation
from tvpzoo.state.noise import VolatileNoise
from tvpzoo.state.outliers import Outliers
from tvpzoo.state.point import Point
from tvpzoo.state.protocols import Noise

_LOG_2_PI = math.log(2.0 * math.pi)
_NEARLY_NORMAL = 1000.0  # above this nu, log omega is N(-1 / nu, 2 / nu), and too narrow for a grid


class _Rule(NamedTuple):
    """Nodes and log weights of a quadrature. The nodes are on the last axis, after any dates."""

    nodes: Floats
    log_weights: Floats


def _hermite(n: int) -> _Rule:
    nodes, weights = np.polynomial.hermite_e.hermegauss(n)
    return _Rule(nodes, np.log(weights / weights.sum()))


# For a standard normal. An outlier's wide law smooths the density in h, so that few nodes are enough.
_ONE, _FEW, _MANY = _hermite(1), _hermite(3), _hermite(20)


def _log_sum(terms: Floats) -> Floats:
    """Return log sum exp over the last axis, without the overhead of SciPy's."""
    top = terms.max(axis=-1)
    return top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))


def _log_variance(noise: Noise, point: Point, T: int) -> tuple[Floats, Floats]:
    """Return the mean and sd of each date's h, given the dates on both sides of it."""
    if not isinstance(noise, VolatileNoise):
        return np.full(T, np.log(noise.variance(point))), np.zeros(T)
    mu, phi, sigma2 = noise.autoregression(point)
    h = np.concatenate([[0.0], point[noise.key] - mu, [0.0]])
    precision = np.full(T, 1.0 + phi**2)
    precision[[0, -1]] = 1.0
    return mu + phi * (h[:-2] + h[2:]) / precision, np.sqrt(sigma2 / precision)


def _chance(outliers: Outliers, point: Point) -> Floats:
    """Return the probability that each date is an outlier, given the dates on both sides of it."""
    is_outlier = outliers.inflation(point) > 1.0
    law = outliers.law
    chance = np.append(outliers.long_run, outliers.chance_after(is_outlier[:-1]))
    odds = chance / (1.0 - chance)
    odds[:-1] *= np.where(is_outlier[1:], law.stay / law.enter, (1 - law.stay) / (1 - law.enter))
    return odds / (1.0 + odds)


@functools.cache
def _log_sizes(law: OutlierLaw) -> _Rule:
    """Return the law of an outlier's log o^2."""
    inflation, log_weights = Outliers("", law).quadrature()
    return _Rule(np.log(inflation), log_weights)


def _sizes_on_a_grid(outliers: Outliers, sd: Floats, step: float) -> _Rule:
    """Return the law of log o^2 plus N(0, sd^2), by the midpoint rule. The first is a cut exponential."""
    rate, width = 0.5 * outliers.law.tail, 2.0 * outliers.width
    cells = math.ceil(width / step)
    step = width / cells
    beyond = math.ceil(5.0 * sd.max() / step)
    x = step * (np.arange(-beyond, cells + beyond) + 0.5)
    low, high = ((x - end - rate * sd**2) / np.maximum(sd, 1e-12) for end in (0.0, width))
    inside = np.log(np.maximum(ndtr(low) - ndtr(high), 1e-300))
    log_density = math.log(rate / outliers.mass) - rate * x + 0.5 * (rate * sd) ** 2 + inside
    return _Rule(x + 2.0 * math.log(outliers.law.least), log_density + math.log(step))


def _with_normal(rule: _Rule, sd: Floats, normal: _Rule) -> _Rule:
    """Return the law of a variable plus N(0, sd^2), for each of some sds."""
    normal = normal if sd.any() else _ONE
    nodes = (sd[:, None] * normal.nodes)[..., None] + rule.nodes
    return _Rule(
        nodes.reshape(len(sd), -1), np.ravel(normal.log_weights[:, None] + rule.log_weights)
    )


def _with_student_weight(rule: _Rule, nu: float, reach: float) -> _Rule:
    """Return the law of a variable less log omega, where omega ~ G(nu / 2, nu / 2), on an even grid.

    The grid goes past `reach`, the log variance that the largest error asks for.
    """
    half = 0.5 * nu
    step = min(0.8 / math.sqrt(half + 0.5), 0.5)
    margin = 7.0 / math.sqrt(nu) + 24.0 / (nu + 1.0)
    low, high = rule.nodes.min() - min(margin, 6.0), max(rule.nodes.max(), reach) + margin
    grid = np.linspace(low, high, math.ceil((high - low) / step) + 1)
    log_omega = rule.nodes[:, None] - grid[:, None]
    log_density = half * (log_omega - np.exp(log_omega) + math.log(half)) - gammaln(half)
    return _Rule(grid, _log_sum(log_density + rule.log_weights) + math.log(grid[1] - grid[0]))


def _mixture(equation: Equation, point: Point, sd: Floats, reach: float) -> list[_Rule]:
    """Return the law of each date's log error variance less the mean of h: if ordinary, and if not."""
    likelihood = equation.likelihood
    nu = float(likelihood.parameters(point).get("nu", math.inf))
    sds, kind = np.unique(sd, return_inverse=True)  # the two ends differ from the other dates
    if nu > _NEARLY_NORMAL:
        sds = np.sqrt(sds**2 + 2.0 / nu)
    rules = [_with_normal(_ONE, sds, _MANY)]
    if likelihood.outliers is not None:
        rules.append(_with_normal(_log_sizes(likelihood.outliers.law), sds, _FEW))
    if nu > _NEARLY_NORMAL:
        return [_Rule(nodes[kind] + 1.0 / nu, log_weights) for nodes, log_weights in rules]
    grids = [_with_student_weight(rule, nu, reach) for rule in rules]
    return [_Rule(nodes, log_weights[kind]) for nodes, log_weights in grids]


def _either(equation: Equation, point: Point, log_densities: list[Floats]) -> Floats:
    """Weigh the density of an ordinary date with that of an outlier, if the model has any."""
    if (outliers := equation.likelihood.outliers) is None:
        return log_densities[0]
    chance = _chance(outliers, point)
    return np.logaddexp(np.log1p(-chance) + log_densities[0], np.log(chance) + log_densities[1])


def log_density_of_rows(equation: Equation, point: Point, mean: Floats, variance: Floats) -> Floats:
    """Return each row's log density where its predictor is N(mean, variance). No two share an h or an o."""
    rows = equation.rows
    likelihood = equation.likelihood
    if likelihood.noise is None:
        parameters = rows.with_columns(likelihood.parameters(point))
        return likelihood.score(rows.y[:, None], mean, variance, parameters)
    centre, sd = (each[rows.dates] for each in _log_variance(likelihood.noise, point, rows.T))
    unit = np.exp(-centre) * rows.observed
    square = ((rows.y - mean) ** 2 * unit)[:, None]
    variance = (variance * unit)[:, None]
    reach = math.log1p(np.nan_to_num(square + variance).max())
    log_densities = []
    for nodes, log_weights in _mixture(equation, point, sd, reach):
        total = variance + np.exp(nodes)
        log_densities.append(_log_sum(log_weights - 0.5 * (np.log(total) + square / total)))
    return _either(equation, point, log_densities) - 0.5 * (_LOG_2_PI + centre)


def log_density_of_dates(
    equation: Equation, point: Point, gap: Floats, variance: Floats, left: Floats
) -> Floats:
    """Return the joint log density of each date's Gaussian rows, which share its h and o.

    The errors of prediction come rotated to be independent, in units of the draw's own error sd. Along
    k axes they are `gap`, (T, k), and the predictor has the `variance`. The others have the sum of squares
    `left`, and hold only noise.
    """
    rows = equation.rows
    likelihood = equation.likelihood
    assert likelihood.noise is not None
    n = rows.by_date(rows.observed)[:, None]
    drawn = np.log(likelihood.parameters(point)["sigma2"]) + np.zeros(rows.T)
    centre, sd = (each[:, None] for each in _log_variance(likelihood.noise, point, rows.T))

    def log_density(log_variance: Floats) -> Floats:
        """Evaluate it at some values of each date's log error variance, (T, value)."""
        ratio = np.exp(log_variance - drawn[:, None])
        share = variance[:, None] / ratio[..., None]
        squares = left[:, None] + (gap[:, None] ** 2 / (1.0 + share)).sum(axis=2)
        return -0.5 * (
            n * (_LOG_2_PI + log_variance) + np.log1p(share).sum(axis=2) + squares / ratio
        )

    def over_h(x: Floats) -> Floats:
        return log_normal(x, 1.0) + log_density(centre + sd * x)

    # Many rows make the density sharp in the variance, so fixed nodes for h and o would miss its peak.
    found = [log_integral(over_h, -40.0, 40.0, rows.T) if sd.any() else log_density(centre)[:, 0]]
    if likelihood.outliers is not None:
        step = min(0.4 / math.sqrt(n.max()), 0.1)
        nodes, log_weights = _sizes_on_a_grid(likelihood.outliers, sd, step)
        found.append(_log_sum(log_weights + log_density(centre + nodes)))
    return _either(equation, point, found)
