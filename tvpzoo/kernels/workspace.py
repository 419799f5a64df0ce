"""The arrays that the Kalman filter, the smoother and the scan of the utilities work in."""

from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, kernel
from tvpzoo.kernels.records import NO_TREND, Problem, Walks, count_roots
from tvpzoo.kernels.simd import LANES, aligned_empty, fma, load_first, mul, splat, store, widen

_SPARE = 3


class SlopeLanes(NamedTuple):
    """Between two dates, the state in the lane `slope` is added to that in the lane `past`."""

    slope: int  # NO_TREND if there is no such pair
    past: int  # the lane after the p coefficients
    per_date: int  # rows


class Filter(NamedTuple):
    """Padded inputs, and what the latest pass left. All but `w` have spare last rows."""

    X: Floats
    psi: Floats  # sd^2 at the first row of each date, and zero at its others
    w: Floats
    transition: SlopeLanes
    information: Floats  # sum_t w_t x_tj^2
    visibility: Floats  # theta_j times this is near one where the data begin to notice the path
    gain: Floats  # P_t x_t
    error: Floats  # y_t - x_t m_t
    spread: Floats  # x_t P_t x_t
    weight: Floats  # 1 / (spread_t + 1 / w_t)
    scratch: Floats


@kernel
def new_filter(problem: Problem) -> Filter:
    """Lay the data out for any number of passes."""
    X, _, w, walks, sd = problem
    n, p = X.shape
    per_date = n // len(sd)
    slope = NO_TREND if walks.trend == NO_TREND else walks.dynamic[walks.trend]
    states = p if slope == NO_TREND else p + 1
    rows = n + _SPARE
    scale = widen(sd, walks.dynamic, p)
    memory = aligned_empty(3 * rows + states + 5, states)
    wide = memory[:rows]
    psi = memory[rows : 2 * rows]
    gain = memory[2 * rows : 3 * rows]
    width = memory.shape[1]
    information = memory[3 * rows]
    visibility = memory[3 * rows + 1]
    for b in range(0, width, LANES):
        squares = walk = splat(0.0)
        for t in range(n):
            x = load_first(X, t * p + b, p - b)
            store(wide, t * width + b, x)
            store(psi, t * width + b, splat(0.0))
            squares = fma(mul(x, x), splat(w[t]), squares)
        for date in range(len(sd)):
            root = load_first(scale, date * p + b, p - b)
            store(psi, date * per_date * width + b, mul(root, root))
            walk = fma(root, root, walk)
        for t in range(n, rows):
            store(wide, t * width + b, splat(0.0))
            store(psi, t * width + b, splat(0.0))
        store(information, b, squares)
        # A random walk's variance about its own mean is a sixth of its last date's.
        store(visibility, b, mul(mul(squares, walk), splat(1.0 / 6.0)))
    if slope != NO_TREND:  # x times the mean slope is x / date times (the slope + the past ones)
        for t in range(n):
            wide[t, slope] /= t // per_date + 1
            wide[t, p] = wide[t, slope]
    transition = SlopeLanes(slope, p, per_date)
    error = np.empty(rows)
    spread = np.empty(rows)
    weight = np.empty(rows)
    scratch = memory[3 * rows + 2 :]
    return Filter(
        wide, psi, w, transition, information, visibility, gain, error, spread, weight, scratch
    )


@kernel
def twin(f: Filter) -> Filter:
    """Return a filter with the same inputs and outputs of its own.

    A rejected proposal then leaves a pass as it was.
    """
    rows, width = f.X.shape
    gain = aligned_empty(rows, width)
    error = np.empty(rows)
    spread = np.empty(rows)
    weight = np.empty(rows)
    return Filter(
        f.X, f.psi, f.w, f.transition, f.information, f.visibility,
        gain, error, spread, weight, f.scratch,
    )  # fmt: skip


@kernel
def visibilities(f: Filter, walks: Walks) -> Floats:
    """Return how far the data see each entry of s, summed over the paths that it scales."""
    out = np.full(count_roots(walks), 1e-300)
    for k in range(len(walks.dynamic)):
        out[walks.owner[k]] += f.visibility[walks.dynamic[k]]
    return out
