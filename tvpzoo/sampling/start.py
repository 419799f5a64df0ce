"""Where a chain starts: apart from the other chains, but at a predictor that suits the data."""

import math
from dataclasses import replace
from functools import singledispatch

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.models.scaling import regression_scales
from tvpzoo.models.wild_dates import without_outliers
from tvpzoo.state.arrangement import Arrangement
from tvpzoo.state.block import Block
from tvpzoo.state.coupling import Coupling
from tvpzoo.state.equation import Equation
from tvpzoo.state.factors import FACTORS, LOADINGS, SCALE_KEY, FactorBlock
from tvpzoo.state.incomplete import Incomplete
from tvpzoo.state.least_squares import least_squares, residuals
from tvpzoo.state.point import Point
from tvpzoo.state.rows import Rows
from tvpzoo.state.scales import Start
from tvpzoo.state.term import TermBlock, TermEquation

_NEWTON_STEPS = 30
_STARTS, _EM_STEPS = 16, 100


def random_start(
    rows: Rows, arrangement: Arrangement, least_noise: float, rng: np.random.Generator
) -> Start:
    """beta from a static regression with a wide prior, whose posterior is widened too.

    The predictor then misses by about the size of that regression's residuals, wherever y and the
    regressors lie. A start that ignored a level near a million would hand it to the drift or to a
    slope, for good.
    """
    X, y = rows.static_regression()
    (n, p) = X.shape
    T = rows.T
    if n == 0:
        return Start(rng.normal(np.zeros(p)), rng.normal(np.full(p, -5.0), 2.0), 0.0)
    scales = regression_scales(rows, least_noise)
    spread = max(math.sqrt(np.mean(residuals(X, y) ** 2)), scales.noise)
    sd = 0.5 * spread * math.sqrt(max(n / max(p, 1), 1.0))
    unit = scales.beta.copy()
    unit[arrangement.given] = np.minimum(unit[arrangement.given], 0.5 * arrangement.given_sd)
    stacked = np.vstack([X * unit / sd, np.eye(p) / 2.0])
    left = (y - X @ arrangement.mean) / sd
    target = np.concatenate([left + rng.normal(size=n), 0.1 * rng.normal(size=p)])
    beta = arrangement.mean + unit * np.linalg.lstsq(stacked, target)[0]
    # Together the paths then wander over about half as much.
    log_theta = 2.0 * np.log(scales.drift * spread / scales.noise) - math.log(T * (p + 1.0))
    log_variance = 2.0 * math.log(spread) + rng.uniform(-1.0, 1.0)
    return Start(beta, log_theta + rng.normal(-1.0, 2.0, p), log_variance)


@singledispatch
def start_block(block: Block, point: Point, rng: np.random.Generator, chain: int) -> None:
    """Put a random start for a block into the point. This is the case of independent regressions."""
    for equation in block.equations:
        _start_regression(equation, point, rng, chain)


def _start_regression(
    equation: Equation, point: Point, rng: np.random.Generator, chain: int
) -> None:
    rows = equation.rows
    outliers = equation.likelihood.outliers
    tame = rows if outliers is None else without_outliers([rows])[0]
    start = random_start(tame, equation.arrangement, equation.likelihood.least_noise(rows), rng)
    if outliers is not None:  # else the drift would take the wild dates, and be slow to let go
        wild = rows.observed - tame.observed
        squares = rows.by_date(wild * (rows.working - rows.X @ start.beta) ** 2)
        variance = math.exp(start.log_variance) * np.maximum(rows.by_date(rows.observed), 1.0)
        outliers.start(point, rng, np.sqrt(squares / variance))
    equation.set_floor()
    equation.likelihood.start(point, rng, start.log_variance, rows.T)
    equation.start(point, rng, chain, start)


@start_block.register(Incomplete)
def _(block: Incomplete, point: Point, rng: np.random.Generator, chain: int) -> None:
    block.start(point)
    for part in block.parts:
        start_block(part, point, rng, chain)


@start_block.register(Coupling)
def _(block: Coupling, point: Point, rng: np.random.Generator, chain: int) -> None:
    for equation in block.equations:
        if equation.shocks is None:
            _start_regression(equation, point, rng, chain)
            continue
        rows = equation.rows  # the series' changes stand in for the shocks
        series = rows.X * rows.observed[:, None]
        changes = np.diff(series, axis=0, prepend=series[:1])
        rows = replace(rows, X=changes, working=np.diff(rows.y, prepend=rows.y[0]))
        equation.start(point, rng, chain, random_start(rows, equation.arrangement, 0.0, rng))


def _factor_analysis(
    correlation: Floats, k: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Loadings and own variances by the EM algorithm (Rubin and Thayer 1982): the best of some starts."""
    q = len(correlation)
    loadings = correlation @ rng.normal(size=(_STARTS, q, k)) / q
    own = np.ones((_STARTS, q, 1))
    for _ in range(_EM_STEPS):
        weighted = (loadings / own).transpose(0, 2, 1)
        covariance = np.linalg.inv(np.eye(k) + weighted @ loadings)
        cross = covariance @ weighted @ correlation
        squares = covariance + cross @ (covariance @ weighted).transpose(0, 2, 1)
        loadings = np.linalg.solve(squares, cross).transpose(0, 2, 1)
        own = np.maximum(1.0 - np.einsum("nij,nji->ni", loadings, cross), 0.05)[..., None]
    implied = loadings @ loadings.transpose(0, 2, 1) + own * np.eye(q)
    loss = np.linalg.slogdet(implied)[1] + np.einsum(
        "nij,ji->n", np.linalg.inv(implied), correlation
    )
    return loadings[loss.argmin()], own[loss.argmin(), :, 0]


@start_block.register(FactorBlock)
def _(block: FactorBlock, point: Point, rng: np.random.Generator, chain: int) -> None:
    """Start the factors near a static factor analysis of the rows' residuals, turned at random.

    With fewer factors than the data have, the posterior has a mode for each choice among those, and
    chains seldom cross. This starts them in the one that fits best.
    """
    for row in block.equations:
        _start_regression(row, point, rng, chain)
    observed = np.array([row.rows.observed > 0 for row in block.equations])
    errors = np.zeros(observed.shape)
    errors[observed] = np.concatenate(
        [residuals(*row.rows.static_regression()) for row in block.equations]
    )
    errors = errors.compress(observed.any(axis=0), axis=1)
    size = 1.25 * (np.abs(errors).sum(axis=1) / observed.sum(axis=1))[:, None]
    size = np.where(size > 0.0, size, block.units[:, None])
    tamed = np.clip(errors / size, -4.0, 4.0)
    tamed /= np.maximum(np.linalg.norm(tamed, axis=1, keepdims=True), 1e-100)
    correlation = 0.95 * tamed @ tamed.T + 0.05 * np.eye(len(tamed))
    loadings, own = _factor_analysis(correlation, block.k, rng)
    rotation = np.linalg.qr(rng.normal(size=(block.k, block.k)))[0]
    point[LOADINGS] = size * (loadings @ rotation + 0.05 * rng.normal(size=loadings.shape))
    point[SCALE_KEY] = np.log(np.abs(point[LOADINGS] / block.units[:, None]).mean(axis=0))
    point[FACTORS] = rng.normal(size=(block.T, block.k))
    for row, variance in zip(block.equations, own * size[:, 0] ** 2, strict=True):
        row.noise.start(point, rng, math.log(variance) + rng.uniform(-0.5, 0.5), block.T)
    for noise in block.noises:
        noise.start(point, rng, 0.0, block.T)


@start_block.register(TermBlock)
def _(block: TermBlock, point: Point, rng: np.random.Generator, chain: int) -> None:
    """Start the user's variables near the point's values, and each term near its best constant beta."""
    terms = block.equations
    initial = dict(point)
    for jitter in (0.5, 0.5, 0.1, 0.0):
        point |= {
            key: np.asarray(value + jitter * rng.uniform(-1.0, 1.0, value.shape), value.dtype)
            if value.dtype.kind == "f"
            else value
            for key, value in initial.items()
        }
        for term in terms:
            still = Start(term.arrangement.mean + 1e-9, np.full(term.p, -60.0), 0.0)
            term.start(point, rng, 0, still)
        with np.errstate(all="ignore"):
            starts = [_start_term(term, point, rng, chain) for term in terms]
        if all(starts):
            return
    raise FloatingPointError(
        f"The model's log density is not finite where the term {terms[starts.index(False)].density.name!r} "
        "is near zero or constant. Use a link, such as exp(), under which every value of the term is "
        "allowed, and check the rest with model.debug()."
    )


def _start_term(term: TermEquation, point: Point, rng: np.random.Generator, chain: int) -> bool:
    """Newton's method on a constant beta, with halved steps. False if the density is nowhere finite."""
    inputs = term.turn_to(point)
    X = term.rows.X

    def log_f(beta: Floats) -> float:
        return float(
            np.nan_to_num(term.density.at(X @ beta, inputs).log_f, nan=-np.inf, neginf=-np.inf)
        )

    level = least_squares(X, np.ones(len(X)))[0]
    beta = max((size * level for size in (0.0, 0.5, 1.0, -1.0)), key=log_f)
    if log_f(beta) == -np.inf:
        return False
    for _ in range(_NEWTON_STEPS):
        at = term.density.at(X @ beta, inputs)
        root = np.sqrt(term.density.curvature(at.eta, 1e-4 * (np.abs(at.eta) + 1.0), inputs))
        errors = np.nan_to_num(at.gradient / np.where(root > 0.0, root, np.inf) ** 2)
        step = least_squares(X * root[:, None], root * errors)[0]
        for _ in range(40):
            if log_f(beta + step) >= at.log_f:
                break
            step = 0.5 * step
        if not log_f(beta + step) > at.log_f + 0.5:
            break
        beta = beta + step
    spread = float(np.median(np.abs(errors[root > 0.0]))) if errors.any() else 1.0
    unit = (spread or 1.0) / np.maximum(np.sqrt(np.mean(X**2, axis=0)), 1e-100) / math.sqrt(term.p)
    unit[~X.any(axis=0)] = 1.0
    for shrink in (0.3, 0.03, 1e-3, 1e-6):
        log_theta = 2.0 * np.log(shrink * unit) - math.log(len(X)) + rng.normal(0.0, 1.5, term.p)
        moved = beta + shrink * unit * rng.normal(size=term.p)
        term.start(point, rng, chain, Start(moved, log_theta, 0.0))
        if np.isfinite(term.density.at(term.predictor(point), inputs).log_f):
            return True
    return False
