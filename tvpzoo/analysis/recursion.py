"""Draws outcomes one date after another given the states, feeding each back as a lag."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tvpzoo.analysis.system import reduced_form
from tvpzoo.data.future import Feedback
from tvpzoo.models.structure import Structure


def _check_finite(values: np.ndarray, step: int) -> None:
    if not np.isfinite(values).all():
        raise OverflowError(
            f"Some draws explode and overflow by step {step + 1}. Use a shorter horizon, a tighter "
            "prior on theta, or hold the lags' coefficients constant with static=."
        )


def roll_single(
    structure: Structure,
    feedback: Feedback,
    start: int,
    paths: np.ndarray,
    offset: np.ndarray,
    parameters: Mapping[str, np.ndarray],
    known: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """(y, its mean), each (draw, date), from the frame's row `start` on.

    `known` holds y at every row of the frame, with NaN wherever it is to be drawn.
    """
    likelihood, depth = structure.equations[0].likelihood, structure.design.formula.depth
    n, length, _ = paths.shape
    y, mean = np.tile(known[start - depth : start + length], (n, 1)), np.empty((n, length))
    for t in range(length):
        with np.errstate(over="ignore", invalid="ignore"):
            eta = (feedback.at(start + t, y[:, t : t + depth]) * paths[:, t]).sum(axis=1) + offset[
                t
            ]
            mean[:, t] = likelihood.mean(eta)
        if np.isnan(known[start + t]):
            _check_finite(mean[:, t], t)
            now: dict[str, Any] = {
                name: np.broadcast_to(value, (n, length))[:, t]
                for name, value in parameters.items()
            }
            y[:, depth + t] = likelihood.draw(rng, eta, **now)
    return y[:, depth:], mean


def roll_system(
    structure: Structure,
    states: Mapping[str, np.ndarray],
    history: np.ndarray,
    exog: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """(y, its mean), each (draw, date, series), after the rows in `history`."""
    n, q, length = states["variance"].shape
    lags = len(history)
    y, mean = np.empty((n, lags + length, q)), np.empty((n, length, q))
    y[:, :lags] = history
    for t in range(length):
        B, A = reduced_form(structure, states, t)
        shocks = np.sqrt(states["variance"][:, :, t]) * rng.standard_normal((n, q))
        mean[:, t] = np.einsum(
            "nik,nk->ni", B, structure.design.regressors(y[:, t : t + lags], exog[t])
        )
        y[:, lags + t] = mean[:, t] + np.einsum("nik,nk->ni", A, shocks)
        _check_finite(y[:, lags + t], t)
    return y[:, lags:], mean
