"""Draws with unequal weights."""

import numpy as np

from tvpzoo.kernels.compiler import Floats, Ints


def systematic(weights: Floats, n: int, rng: np.random.Generator) -> Ints:
    """n places in increasing order, each about as often as its weight says."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges / edges[-1], (np.arange(n) + rng.random()) / n, "right")


def effective_number(weights: Floats) -> float:
    """Return how many draws of equal weight would be as precise as these."""
    return float(weights.sum() ** 2 / np.sum(weights**2))


def are_few(effective: float, n: int) -> bool:
    """Say whether so few of n draws carry a result that its bands are rough."""
    return effective < max(min(0.1 * n, 200.0), 3.0)
