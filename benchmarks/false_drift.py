"""How often the default model reports drift that is not there, and misses drift that is.

Each design is y = 1 + x + errors over 200 dates, where x has an autocorrelation of 0.9. A sample is
`silently dynamic` if some coefficient has P(dynamic) above 0.9 and no warning names another cause.
"""

import concurrent.futures
import warnings
from collections.abc import Callable

import common
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import tvpzoo as tz

T = 200
DATES = np.arange(T)
Rng = np.random.Generator


def persistent(rng: Rng, phi: float) -> np.ndarray:
    """Draw a stationary AR(1) of unit variance."""
    return lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.normal(size=T + 100))[100:]


def spikes(rng: Rng, x: np.ndarray) -> np.ndarray:
    """Two outliers in a row, the first of which has a wild regressor too."""
    errors, at = rng.normal(size=T), rng.integers(20, T - 20)
    x[at] -= 5
    errors[at : at + 2] += [-15, 12]
    return errors


def spell(rng: Rng, x: np.ndarray) -> np.ndarray:
    """Eight dates with ten times the usual errors, and three times the usual regressor."""
    at = rng.integers(20, T - 20)
    inside = (at <= DATES) & (at + 8 > DATES)
    x[inside] *= 3
    return rng.normal(size=T) * np.where(inside, 10, 1)


def white(rng: Rng) -> np.ndarray:
    """Draw standard normal errors."""
    return rng.normal(size=T)


# Each gives y less 1 + x, and may change x. Beside it are the formula's further terms.
DESIGNS: dict[str, tuple[Callable[[Rng, np.ndarray], np.ndarray], str]] = {
    "spikes": (spikes, ""),
    "a turbulent spell": (spell, ""),
    "heavy tails, t(3)": (lambda rng, x: rng.standard_t(3, T), ""),
    "the sd triples": (lambda rng, x: white(rng) * np.where(DATES < T // 2, 1, 3), ""),
    "stochastic volatility": (lambda rng, x: white(rng) * np.exp(0.7 * persistent(rng, 0.97)), ""),
    "AR errors, 0.4": (lambda rng, x: persistent(rng, 0.4), ""),
    "AR errors, 0.7": (lambda rng, x: persistent(rng, 0.7), ""),
    "AR errors, 0.7, with ar(1)": (lambda rng, x: persistent(rng, 0.7), " + ar(1)"),
    "white noise": (lambda rng, x: white(rng), ""),
    "the slope drifts": (lambda rng, x: white(rng) + x * 0.15 * white(rng).cumsum(), ""),
    "the level drifts": (lambda rng, x: white(rng) + 0.2 * white(rng).cumsum(), ""),
    "the slope breaks by 2": (lambda rng, x: white(rng) + 2 * x * (DATES >= 120), ""),
    "the level breaks by 5": (lambda rng, x: white(rng) + 5 * (DATES >= 170), ""),
}


def one_sample(name: str, seed: int) -> dict[str, float]:
    """Fit one sample of a design."""
    rng = np.random.default_rng(seed)
    x = persistent(rng, 0.9)
    errors, more = DESIGNS[name]
    rest = errors(rng, x)
    model = tz.models.regression("y ~ x" + more, {"y": 1 + x + rest, "x": x})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        idata = tz.sample(
            model, 300, tune=100, thin=3, chains=1, progressbar=False, random_seed=seed
        )
    warned = any("other than drift" in str(each.message) for each in caught)
    dynamic = tz.classify(model, idata)["dynamic"][["Intercept", "x"]] > 0.9
    return {
        "level dynamic": dynamic["Intercept"],
        "slope dynamic": dynamic["x"],
        "warned": warned,
        "silently dynamic": dynamic.any() and not warned,
        "outliers": float((idata.posterior["outlier"].mean(("chain", "draw")) > 0.5).sum()),
    }


def main() -> None:
    """Print the share of the samples with each result, and the mean number of outliers."""
    parser = common.command_line(__doc__, data=False)
    parser.add_argument("--samples", type=int, default=40)
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    jobs = [(name, seed) for name in DESIGNS for seed in range(args.samples)]
    with concurrent.futures.ProcessPoolExecutor(args.cores) as pool:
        found = pd.DataFrame(pool.map(one_sample, *zip(*jobs, strict=True), chunksize=10))
    print(
        found.groupby([pd.Series([name for name, _ in jobs])], sort=False)
        .mean()
        .round(2)
        .to_string()
    )


if __name__ == "__main__":
    main()
