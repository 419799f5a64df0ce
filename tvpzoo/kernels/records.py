"""What the kernels for coefficients and paths share. See "Notation" in docs/samplers.md.

    y_t = sum_j x_tj (beta_j + s_j z_tj) + N(0, 1 / w_t)
    z_tj = z_(t-1)j + sd_tj u_tj,    u_tj ~ N(0, 1)

There are T dates and p coefficients, of which d have a path. s is the signed root of theta, and u,
of shape (T, d), holds the standardised increments. s has m entries: fewer than d where the paths of
a season share one. A trend's x_tj multiplies the mean of its path up to t, not the path itself.
A stationary path is an autoregression in the same increments: see `kernels/stationary.py`.
"""

from typing import NamedTuple

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints, inlined


class Walks(NamedTuple):
    """How the d paths enter the regression."""

    dynamic: Ints  # (d,), the column of X that each belongs to, in increasing order
    owner: Ints  # (d,), the entry of s that scales each, in increasing order
    trend: int  # the path that is a trend's slope, or NO_TREND
    stationary: Ints = np.empty((0, 2), np.int64)  # (path, order) of each autoregressive one
    partial: Floats = np.empty(0)  # the partial autocorrelations of those, one path after another


NO_TREND = -1


def separate_walks(dynamic: Ints) -> Walks:
    """Each path has its own s, and none is a slope."""
    return Walks(dynamic, np.arange(len(dynamic)), NO_TREND)


@inlined
def count_roots(walks: Walks) -> int:
    """m, the length of s."""
    return walks.owner[-1] + 1 if len(walks.owner) else 0


class Problem(NamedTuple):
    """A TVP regression with a Gaussian response and known precisions.

    Each date has the same number of rows, usually one. A date's rows share its coefficients.
    """

    X: Floats  # (rows, p)
    y: Floats  # (rows,)
    w: Floats  # (rows,), the precision of y, which is zero where y is missing
    walks: Walks
    sd: Floats  # (T, d). The first row holds z_0 too, so a plain random walk has sqrt(2) there


class Stored(NamedTuple):
    """Coefficients as exp(log_var / 2) raw: usually the p + m entries of (beta, s).

    This form keeps every digit of a coefficient whose variance is too small for a float.
    """

    log_var: Floats  # the log prior variance, which is -inf where a coefficient is excluded
    raw: Floats  # the coefficient in units of its prior sd


class Tally(NamedTuple):
    """How often each kind of move was tried, and how often taken."""

    tried: Floats
    taken: Floats


def new_tally(kinds: int) -> Tally:
    """Return a tally of so many kinds of move, with nothing counted yet."""
    return Tally(np.zeros(kinds), np.zeros(kinds))


@inlined
def count(tally: Tally, kind: int, taken: bool) -> None:
    """Note that a move of one kind was tried, and whether it was taken."""
    tally.tried[kind] += 1.0
    tally.taken[kind] += taken
