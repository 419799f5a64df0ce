"""The static regression that scales, starts and checks are read from."""

import math

import numpy as np

from tvpzoo.kernels.compiler import Floats


def least_squares(X: Floats, y: Floats) -> tuple[Floats, int]:
    """The coefficients and the rank, whatever the units of the columns."""
    norms = np.linalg.norm(X, axis=0)
    norms[norms == 0.0] = 1.0
    solution, _, rank, _ = np.linalg.lstsq(X / norms, y, rcond=1e-12)
    return solution / norms, int(rank)


def residuals(X: Floats, y: Floats) -> Floats:
    """Return least-squares residuals, inflated for the lost degrees of freedom.

    With few rows, they are about the mean.
    """
    if len(y) < 2 * X.shape[1] + 2:
        X = np.ones((len(y), int(len(y) > 1)))
    solution, rank = least_squares(X, y)
    return (y - X @ solution) * math.sqrt(len(y) / (len(y) - rank))
