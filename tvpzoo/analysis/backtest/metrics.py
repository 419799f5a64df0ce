"""How good one forecast was, from its draws."""

import numpy as np

from tvpzoo.kernels.compiler import Floats

QUANTILES = (0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975)
LEVELS = (0.5, 0.8, 0.9, 0.95)
_TAIL = 0.005


def crps(draws: Floats, y: Floats) -> Floats:
    """E|Y - y| - E|Y - Y'| / 2, without bias, for each column of (draw, series)."""
    n = len(draws)
    centred = np.sort(draws - y, axis=0)
    return np.abs(centred).mean(axis=0) - (2.0 * np.arange(n) - n + 1.0) @ centred / (n * (n - 1.0))


def pit(draws: Floats, y: Floats, rng: np.random.Generator) -> Floats:
    """The rank of y among the draws, with ties broken at random, so that it is uniform for counts too."""
    below = (draws < y).sum(axis=0)
    tied = (draws == y).sum(axis=0)
    return (below + rng.random(len(y)) * (tied + 1.0)) / (len(draws) + 1.0)


def within_its_centre(draws: Floats) -> Floats:
    """Return a forecast with its draws held within their central 99%, which is called winsorising.

    exp(z) has no mean if z has Student-t tails, as every forecast with an unknown variance has. The
    mean of its draws, and their CRPS, would then be those of the few largest, and change with the seed.
    """
    return np.clip(draws, *np.quantile(draws, [_TAIL, 1.0 - _TAIL], axis=0))


def measure(
    draws: Floats, y: Floats, discrete: bool, rng: np.random.Generator, held: Floats | None = None
) -> dict[str, Floats]:
    """Return each measure, with the series first. An error is the outcome less the forecast.

    The mean and the CRPS are those of the `held` draws, if any are given.
    """
    held = draws if held is None else held
    quantiles = np.quantile(
        draws, QUANTILES, axis=0, method="inverted_cdf" if discrete else "linear"
    )
    rank = pit(draws, y, rng)
    return {
        "quantiles": quantiles.T,
        "mean": held.mean(axis=0),
        "crps": crps(held, y),
        "pit": rank,
        "coverage": np.abs(rank[:, None] - 0.5) < 0.5 * np.array(LEVELS),
        "mean_error": y - held.mean(axis=0),
        "median_error": y - quantiles[QUANTILES.index(0.5)],
    }
