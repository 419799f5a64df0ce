"""How much each coefficient's level, and its movement, add to y: as sums of squared standard errors."""

import math
from collections.abc import Iterable

import numpy as np

from tvpzoo.analysis.fits.posterior import Posterior
from tvpzoo.models.scaling import Columns
from tvpzoo.models.structure import Structure

_DIFFUSE = 1e9
_LAGS = 12


def signals(draws: Posterior[Structure], index: int, limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the weighted sums of squares that each path of an equation adds by its level and its movement.

    Each is (draw, coefficient).
    """
    draws.require_all_dates("method='signal'")
    structure = draws.structure
    equation = structure.equations[index]
    slot = structure.slots[index]
    rows = equation.rows
    X, w = structure.information(draws.model, draws, index)
    paths = slot.own_row(draws[slot.name("beta_t")])
    X = np.where(w @ X**2 > 0.0, X, 1.0)  # a regressor that is always zero is judged by its prior
    own = (paths[..., column] - mean for column, mean in zip(slot.columns, slot.mean, strict=True))
    centre, movement = _centre_and_movement(own, rows.by_date(w[:, None] * X**2))
    level = centre**2 * (w @ X**2)
    if structure.scaling is not None and not slot.loading:
        # Where a draw has an intercept to take up the regressors' means, a slope counts only for
        # the variation that it explains. Else the year would never look like zero.
        columns = Columns.of(rows)
        has_intercept = (level[:, columns.level != 0.0] > limit).any(axis=1, keepdims=True)
        level = np.where(has_intercept, centre**2 * (w @ (X - columns.mean) ** 2), level)
    if equation.transition.processes or structure.seasons:
        _judge_trend_and_seasons(draws, index, rows.by_date(w), level, movement)
    return level, movement


def _centre_and_movement(
    paths: Iterable[np.ndarray], weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each path's weighted mean, and its weighted sum of squares about that, as (draw, coefficient).

    A path is (draw, date), and `weights` (date, coefficient).
    """
    centres = []
    movements = []
    for path, weight in zip(paths, weights.T, strict=True):
        centres.append(path @ weight / (weight.sum() or 1.0))
        movements.append((path - centres[-1][:, None]) ** 2 @ weight)
    return np.column_stack(centres), np.column_stack(movements)


def _beyond_the_level(effect: np.ndarray, drift: np.ndarray | None, w: np.ndarray) -> np.ndarray:
    """The standardised one-step errors of an effect, (draw, date), under a random walk with noise.

    `drift` is each draw's variance of that walk, and None if the model has no level.
    """
    if drift is None:
        return effect * np.sqrt(w)
    white = np.empty(effect.shape)
    mean = np.zeros(len(effect))
    variance = np.full(len(effect), _DIFFUSE / w.max())
    for t, precision in enumerate(w):
        variance += drift
        weight = precision / (1.0 + precision * variance)
        error = effect[:, t] - mean
        white[:, t] = error * np.sqrt(weight)
        mean += variance * weight * error
        variance /= 1.0 + precision * variance
    return white


def _autocorrelation_signal(errors: np.ndarray) -> np.ndarray:
    """Return Box and Pierce's statistic for standardised errors, (draw, date), plus unit white noise.

    That counts only the part of ``ar(p)`` that the white noise could not do as well.
    """
    T = errors.shape[1]
    lags = range(1, min(_LAGS, T // 4) + 2)
    squares = sum(np.einsum("nt,nt->n", errors[:, k:], errors[:, :-k]) ** 2 for k in lags)
    return squares / (T * (1.0 + np.mean(errors**2, axis=1)) ** 2)


def _judge_trend_and_seasons(
    draws: Posterior[Structure], index: int, w: np.ndarray, level: np.ndarray, movement: np.ndarray
) -> None:
    """Put in their signals, which count only what a drifting intercept could not do as well.

    A season's are those of all its waves together, over the root of their number.
    """
    structure = draws.structure
    equation = structure.equations[index]
    slot = structure.slots[index]
    rows = equation.rows
    terms = structure.terms(index)
    X = rows.by_date(rows.X) / np.maximum(rows.by_date(np.ones((len(rows.X), 1))), 1.0)
    paths = slot.own_row(draws[slot.name("beta_t")])
    paths = paths if paths.shape[-1] == equation.p else paths[..., slot.columns]
    drift = None
    if "1" in terms:
        drift = np.mean(np.diff(paths[..., terms.index("1")]) ** 2, axis=1)
    for j, process in equation.transition.processes.items():
        if process.is_error:
            movement[:, j] = _autocorrelation_signal(paths[..., j] * np.sqrt(w))
        if not process.is_slope:
            continue
        line = _beyond_the_level(np.tile(X[:, j], (draws.n, 1)), drift, w)
        multiplier = process.multiplier(paths[..., j], np.arange(1, rows.T + 1))
        curve = _beyond_the_level(X[:, j] * multiplier, drift, w)
        level[:, j] = (line * curve).sum(axis=1) ** 2 / (line**2).sum(axis=1)
        movement[:, j] = (curve**2).sum(axis=1) - level[:, j]
    for term in structure.seasons.keys() & set(terms):
        waves = np.flatnonzero(np.array(terms) == term)
        fixed = paths.mean(axis=1)[:, waves] @ X[:, waves].T
        whole = sum(paths[..., j] * X[:, j] for j in waves)
        for target, effect in ((level, fixed), (movement, whole - fixed)):
            squares = (_beyond_the_level(effect, drift, w) ** 2).sum(axis=1, keepdims=True)
            target[:, waves] = squares / math.sqrt(len(waves))
