"""The shocks that take a VAR's Gaussian path to given values, in memory linear in the horizon.

The state s_t holds the latest values of y, less their mean. It follows s_t = T_t s_(t-1) + R_t e_t,
with standard normal shocks e_t, and each condition observes one of its entries exactly. A Kalman
filter takes the conditions one at a time, and the disturbance smoother then
gives E[e_t | all conditions]. Only one gain is kept for each condition.
"""

from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats
from tvpzoo.prediction.var_course import GaussianPath

_PIECE = 2_000_000  # numbers in the covariances of the draws that are filtered at once


class Needed(NamedTuple):
    """The shocks' mean, (set, draw, step, shock), and the standardised gaps, for each set of gaps.

    `log_sd` sums the log of each condition's sd given the earlier ones. It is not finite for a
    draw that has overflowed.
    """

    shocks: Floats
    white: Floats
    log_sd: Floats


def needed_shocks(path: GaussianPath, conditioned: np.ndarray, gaps: Floats) -> Needed:
    """Return the shocks that are needed to close the gaps between a path and its conditions.

    `conditioned` marks (step, series), and `gaps`, (set, draw, condition), is each less its mean.
    """
    lags, q = path.history.shape
    size = max(_PIECE // (q * max(lags, 1)) ** 2, 1)
    pieces = [
        _filter_and_smooth(
            path, slice(start, start + size), conditioned, gaps[:, start : start + size]
        )
        for start in range(0, gaps.shape[1], size)
    ]
    shocks, white, log_sd = zip(*pieces, strict=True)
    return Needed(np.concatenate(shocks, 1), np.concatenate(white, 1), np.concatenate(log_sd))


def _filter_and_smooth(
    path: GaussianPath, some: slice, conditioned: np.ndarray, gaps: Floats
) -> Needed:
    lags, q = path.history.shape
    sets, n, _ = gaps.shape
    m = q * max(lags, 1)
    first = int(path.design.intercept)
    last = int(np.flatnonzero(conditioned.any(axis=1))[-1])

    def lag_matrices(t: int) -> Floats:
        return path.B[t][some, :, first : first + m] if lags else np.zeros((n, q, q))

    def advanced(t: int, values: Floats) -> Floats:
        """T_t times (draw, state, column)."""
        return np.concatenate([lag_matrices(t) @ values, values[:, : m - q]], axis=1)

    mean = np.zeros((n, m, sets))
    P = np.zeros((n, m, m))
    updates: list[tuple[Floats, Floats, Floats]] = []  # each gain, its surprises and their variance
    for t in range(last + 1):
        mean = advanced(t, mean)
        P = advanced(t, advanced(t, P).swapaxes(1, 2))
        root = path.roots[t][some]
        P[:, :q, :q] += root @ root.swapaxes(1, 2)
        P = 0.5 * (P + P.swapaxes(1, 2))
        for i in np.flatnonzero(conditioned[t]):
            variance = P[:, i, i, None].copy()
            gain = P[:, i] / variance
            surprise = gaps[:, :, len(updates)].T - mean[:, i]
            mean += gain[:, :, None] * surprise[:, None]
            P -= gain[:, :, None] * P[:, None, i]
            P[:, i] = P[:, :, i] = 0.0  # as they are, but for rounding
            updates.append((gain, surprise, variance))
    white = np.stack([(surprise / np.sqrt(variance)).T for _, surprise, variance in updates], 2)
    log_sd = 0.5 * np.log([variance[:, 0] for _, _, variance in updates]).sum(axis=0)

    shocks = np.zeros((sets, n, *path.shape[1:]))
    r = np.zeros((n, m, sets))  # the gradient of the later conditions' log density in the state
    for t in range(last, -1, -1):
        for i in np.flatnonzero(conditioned[t])[::-1]:
            gain, surprise, variance = updates.pop()
            r[:, i] += surprise / variance - np.einsum("nm,nms->ns", gain, r)
        shocks[:, :, t] = np.einsum("nik,nis->snk", path.roots[t][some], r[:, :q])
        earlier = lag_matrices(t).swapaxes(1, 2) @ r[:, :q]
        earlier[:, : m - q] += r[:, q:]
        r = earlier
    return Needed(shocks, white, log_sd)
