"""The unknown values of a VAR, which are jointly Gaussian given its parameters.

Each date's errors are linear in the unknown values z. Whitened, all dates together form a least-squares
problem |b - U z|^2 in which a date touches only a few neighbouring entries of z. So U = Q R with a
banded R, and z ~ N(R^-1 Q'b, (R'R)^-1) (Chan, Poon and Zhu 2023). R is built one date at a time by
Householder reflections, in time linear in the number of dates. The precision R'R is never formed,
because an outlier or a long unobserved stretch can leave it without any correct digit.

See "Missing values" in docs/samplers.md.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, kernel


class Layout(NamedTuple):
    """Which free coordinates the errors of each date depend on.

    `cell`, (date, pair), numbers the unknown value behind each pair of a lag and a series, or is -1.
    `starts`, `columns` and `entries` are the compressed rows of the matrix that gives those values from
    the `size` free coordinates. A date touches the coordinates from `low` to `high`, which never falls.
    """

    cell: Ints
    starts: Ints
    columns: Ints
    entries: Floats
    low: Ints
    high: Ints
    size: int


@kernel
def triangularise(
    layout: Layout, derivative: Floats, root: Floats, error: Floats
) -> tuple[Floats, Floats, float]:
    """Return R by rows from its diagonal on, Q'b, and the sum of squares that no change can remove.

    `error`, (date, series), has the present errors, and `derivative`, (series, date, pair), how they
    move with each lagged or current value. `root`, (date, row, series), whitens them. The solution is
    a change in the free coordinates.
    """
    dates, rows, q = root.shape
    width = 1
    for a in range(dates):
        width = max(width, layout.high[a] - layout.low[a] + 1)
    R = np.zeros((layout.size, width))
    rotated = np.zeros(layout.size)
    U = np.empty((width + 1, rows))  # one date's rows, transposed, and then its part of b
    white = np.empty(rows)
    left = 0.0
    for a in range(dates):
        low = layout.low[a]
        used = layout.high[a] - low + 1
        U[: used + 1] = 0.0
        for pair in range(layout.cell.shape[1]):
            cell = layout.cell[a, pair]
            if cell < 0:
                continue
            for k in range(rows):
                total = 0.0
                for i in range(q):
                    total += root[a, k, i] * derivative[i, a, pair]
                white[k] = total
            for at in range(layout.starts[cell], layout.starts[cell + 1]):
                for k in range(rows):
                    U[layout.columns[at] - low, k] += layout.entries[at] * white[k]
        for k in range(rows):
            for i in range(q):
                U[used, k] -= root[a, k, i] * error[a, i]
        for j in range(used):
            squares = 0.0
            for k in range(rows):
                squares += U[j, k] * U[j, k]
            if squares < 1e-290:
                continue
            norm = math.sqrt(R[low + j, 0] ** 2 + squares)
            head = R[low + j, 0] + norm
            R[low + j, 0] = norm
            for other in range(j + 1, used + 1):
                above = R[low + j, other - j] if other < used else rotated[low + j]
                total = head * above
                for k in range(rows):
                    total += U[j, k] * U[other, k]
                total /= norm * head
                for k in range(rows):
                    U[other, k] -= total * U[j, k]
                # The reflection would make the diagonal negative, so the row's sign is changed.
                if other < used:
                    R[low + j, other - j] = total * head - above
                else:
                    rotated[low + j] = total * head - above
        for k in range(rows):
            left += U[used, k] * U[used, k]
    return R, rotated, left


@kernel
def solve_upper(R: Floats, b: Floats) -> Floats:
    """Return R^-1 b, for the banded R of `triangularise`."""
    x = b.copy()
    for i in range(len(x) - 1, -1, -1):
        for j in range(1, min(R.shape[1], len(x) - i)):
            x[i] -= R[i, j] * x[i + j]
        x[i] /= R[i, 0]
    return x


@kernel
def solve_lower(R: Floats, b: Floats) -> Floats:
    """Return R'^-1 b, for the banded R of `triangularise`."""
    x = b.copy()
    for i in range(len(x)):
        x[i] /= R[i, 0]
        for j in range(1, min(R.shape[1], len(x) - i)):
            x[i + j] -= R[i, j] * x[i]
    return x


@kernel
def whitening(loading: Floats, precision: Floats, dates: Ints) -> Floats:
    """Return D_t^-1/2 A_t^-1 at some dates, as (date, shock, series), from the arrays of `reduced_form`."""
    q = len(precision)
    root = np.zeros((len(dates), q, q))
    for a, t in enumerate(dates):
        for i in range(q):
            root[a, i, i] = 1.0
            for k in range(i):
                for j in range(k + 1):
                    root[a, i, j] -= loading[i, k, t] * root[a, k, j]
        for i in range(q):
            scale = math.sqrt(precision[i, t])
            for j in range(i + 1):
                root[a, i, j] *= scale
    return root
