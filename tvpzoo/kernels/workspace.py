"""The arrays that the Kalman filter, the smoother and the scan of the utilities work in."""

from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, kernel
from tvpzoo.kernels.records import NO_TREND, Problem, Walks, count_roots
from tvpzoo.kernels.simd import LANES, aligned_empty, fma, load_first, mul, splat, store, widen
from tvpzoo.kernels.stationary import predictors

_SPARE = 3


class Lanes(NamedTuple):
    """Where the filter keeps each state, and how `kernels/transition.py` moves them between dates.

    Lane j has beta_tj. If that path is stationary, it has only the deviation from beta_j, and further
    lanes have beta_j and then the deviations of earlier dates.
    """

    slope: int  # the lane of a trend's slope, or NO_TREND
    past: int  # the lane after the p coefficients, which sums that slope
    per_date: int  # rows
    states: int
    blocks: Ints  # for each stationary path: its lane, that of its beta, and its order
    weights: Floats  # the `predictors` of each


class Filter(NamedTuple):
    """Padded inputs, and what the latest pass left. All but `w` have spare last rows."""

    X: Floats
    psi: Floats  # sd^2 at the first row of each date, and zero at its others
    w: Floats
    transition: Lanes
    information: Floats  # sum_t w_t x_tj^2
    visibility: Floats  # theta_j times this is near one where the data begin to notice the path
    gain: Floats  # P_t x_t
    error: Floats  # y_t - x_t m_t
    spread: Floats  # x_t P_t x_t
    weight: Floats  # 1 / (spread_t + 1 / w_t)
    scratch: Floats


@kernel
def _lay_out(walks: Walks, p: int, per_date: int) -> Lanes:
    slope = NO_TREND if walks.trend == NO_TREND else walks.dynamic[walks.trend]
    states = p if slope == NO_TREND else p + 1
    blocks = np.empty((len(walks.stationary), 3), np.int64)
    longest = 0
    for b in range(len(blocks)):
        longest = max(longest, walks.stationary[b, 1])
    weights = np.empty((len(blocks), longest + 1, longest))
    first = 0
    for b in range(len(blocks)):
        order = walks.stationary[b, 1]
        blocks[b, 0] = walks.dynamic[walks.stationary[b, 0]]
        blocks[b, 1] = states
        blocks[b, 2] = order
        a = predictors(walks.partial[first : first + order], longest)
        for n in range(longest + 1):
            for i in range(longest):
                weights[b, n, i] = a[n, i]
        states += order
        first += order
    return Lanes(slope, p, per_date, states, blocks, weights)


@kernel
def new_filter(problem: Problem) -> Filter:
    """Lay the data out for any number of passes."""
    X, _, w, walks, sd = problem
    n, p = X.shape
    per_date = n // len(sd)
    transition = _lay_out(walks, p, per_date)
    slope = transition.slope
    states = transition.states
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
    for b, block in enumerate(transition.blocks):
        visibility[block[0]] = information[block[0]] * psi[0, block[0]]  # the stationary variance
        if (
            block[0] == slope
        ):  # its sum drifts as a random walk does whose variance is `reach` times that
            r = transition.weights[b, 1, 0]
            reach = min((1.0 + r) / (1.0 - r), len(sd))
            visibility[slope] *= reach / (2.0 * len(sd))
        for t in range(n):
            wide[t, block[1]] = wide[t, block[0]]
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
