"""Whether stopping at convergence biases a fit, or hides a mode.

Each model is fitted with the defaults from many seeds. The fits' means of every beta, theta and last
beta_t are compared with those of one run that is far longer than any of them.
"""

import concurrent.futures
from functools import partial
from pathlib import Path

import common
import numpy as np
import pandas as pd
import pymc as pm
import speed

import tvpzoo as tz

QUIET = {"paths": "last", "progressbar": False, "compute_convergence_checks": False}
CASES = {  # the number of seeds, and the long run's thin
    "the README's": (30, 20),
    "seat belts": (30, 10),
    "a level or a trend": (30, 30),
    "the paper's": (14, 20),
    "T-bill rate": (6, 60),
}


def build(case: str, folder: Path) -> pm.Model:
    """Return a case's model. The last three have posteriors with a second mode."""
    if case == "the README's":
        formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
        return tz.models.regression(formula, tz.datasets.us_macro(), sv=True)
    if case == "seat belts":
        formula = "log(drivers) ~ season(12) + log(PetrolPrice) + law"
        return tz.models.regression(formula, pd.read_csv(folder / "seatbelts.csv"))
    if case == "a level or a trend":
        y = np.cumsum(np.random.default_rng(0).normal(0.3, 1.0, 40))
        return tz.models.regression("y ~ trend(damped=True)", {"y": y})
    data = common.inflation(folder) if case == "the paper's" else speed.persistent(folder)
    return tz.models.triple_gamma(*data, sv=True)


def bounded(draws: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return each draw's quantile in the long run. Heavy tails then cannot upset a mean's error."""
    ranks = [np.searchsorted(edges[:, j], draws[..., j]) for j in range(edges.shape[1])]
    return np.stack(ranks, axis=-1) / len(edges)


def one_fit(
    case: str, folder: Path, edges: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray, int, int]:
    """Return a default fit's mean quantiles and their errors, its thin, and whether it has converged."""
    idata = tz.sample(build(case, folder), cores=1, random_seed=seed, **QUIET)
    draws, attrs = bounded(common.coefficient_draws(idata), edges), idata.posterior.attrs
    return draws.mean(axis=(0, 1)), common.mcse(draws), attrs["thin"], attrs["converged"]


def main() -> None:
    """Print a row for each case. Gaps are those of the fits that have converged."""
    parser = common.command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    common.header(
        "model", "converged", "thin", "rms gap, in errors", "largest gap, in sds", "largest bias, in sds",
        "the same in errors",
    )  # fmt: skip
    for case in args.only:
        seeds, thin = CASES[case]
        long = tz.sample(build(case, args.data), 4000, thin=thin, random_seed=1000, **QUIET)
        long = common.coefficient_draws(long)
        edges = np.sort(long.reshape(-1, long.shape[-1]), axis=0)
        its_error, sd = common.mcse(bounded(long, edges)), np.sqrt(1 / 12)
        with concurrent.futures.ProcessPoolExecutor(2) as pool:
            fits = pool.map(partial(one_fit, case, args.data, edges), range(seeds))
            means, errors, thins, converged = map(np.array, zip(*fits, strict=True))
        cells = [case, f"{converged.sum()} of {seeds}", f"{thins.min()} to {thins.max()}"]
        if converged.any():
            gaps, errors = means[converged > 0] - 0.5, errors[converged > 0]
            bias = np.abs(gaps.mean(axis=0))
            of_bias = np.sqrt((errors**2).mean(axis=0) / len(gaps) + its_error**2)
            cells.append(np.sqrt(np.mean(gaps**2 / (errors**2 + its_error**2))))
            cells += [np.abs(gaps).max() / sd, bias.max() / sd, (bias / of_bias).max()]
        common.row(*cells)


if __name__ == "__main__":
    main()
