"""Effective draws per second against shrinkTVP and nutpie, side by side on one core.

ESS is ArviZ's bulk ESS of every beta_j, theta_j and beta_jT, over the chains of all seeds together,
so that chains which disagree count against their sampler. Time includes tuning.
"""

import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import common
import numpy as np
import pandas as pd
from common import Data

import tvpzoo as tz
from tvpzoo.sampling.assemble import build_parts

LEAN = {"paths": "last", "compute_convergence_checks": False}
VOLATILITY = ("sv_mu", "sv_phi", "sv_sigma2")


def small(folder: Path) -> Data:
    """The paper's simulated example: T = 200, p = 3."""
    data = tz.simulate(random_seed=1).data
    return data["y"], data.drop(columns="y").assign(intercept=1.0)


def jump(folder: Path) -> Data:
    """T = 200, p = 3, with one coefficient that jumps from 0 to 2 halfway."""
    rng = np.random.default_rng(1)
    X = pd.DataFrame(rng.normal(size=(200, 2)), columns=["x1", "x2"]).assign(intercept=1.0)
    return 1.0 + np.repeat([0.0, 2.0], 100) * X["x1"] + rng.normal(size=200), X


def long(folder: Path) -> Data:
    """The dollar's daily return on the pound's and the yen's: T = 3,139, p = 3."""
    data = common.returns(folder)
    return data["USD"], data[["GBP", "JPY"]].assign(intercept=1.0)


def wide(folder: Path) -> Data:
    """Industrial production on 99 lagged, standardised FRED-MD series: T = 240, p = 100."""
    data = (
        tz.datasets.read_fred(folder / "fred_md_2018-05.csv")
        .loc["1995-12":"2015-12"]
        .dropna(axis=1)
    )
    data = (data - data.mean()) / data.std()
    return data["INDPRO"].iloc[1:], data.iloc[:, :99].shift(1).iloc[1:].assign(intercept=1.0)


def persistent(folder: Path) -> Data:
    """The T-bill rate on two lags of itself, inflation and unemployment: T = 248, p = 7."""
    data = pd.read_csv(folder / "usmacro.csv", index_col="date")
    X = pd.concat([data.shift(k).add_suffix(f"_l{k}") for k in (1, 2)], axis=1).iloc[2:]
    return data["tbi"].iloc[2:], X.assign(intercept=1.0)


class Case(NamedTuple):
    """`sweeps` and `peer_sweeps` are per chain; a tenth is tuning (ours at most 1000; NUTS 500)."""

    data: Callable[[Path], Data]
    prior: str
    sv: bool
    sweeps: int
    peer_sweeps: int
    target: str


CASES = {
    "triple gamma": Case(common.inflation, "triple_gamma", False, 30_000, 8_000, "200, 100"),
    "triple gamma, SV": Case(common.inflation, "triple_gamma", True, 30_000, 8_000, "120, 60"),
    "default": Case(common.inflation, "default", False, 30_000, 0, ""),
    "default, SV": Case(common.inflation, "default", True, 30_000, 0, ""),
    "horseshoe, against nutpie": Case(
        common.inflation, "horseshoe", False, 30_000, 1_200, "20, 20"
    ),
    "double gamma": Case(common.inflation, "double_gamma", False, 20_000, 3_000, "50"),
    "lasso": Case(common.inflation, "lasso", False, 20_000, 2_000, "80"),
    "triple gamma, a fixed": Case(
        common.inflation, "triple_gamma_fixed_a", False, 20_000, 4_000, ""
    ),
    "dynamic triple gamma": Case(
        common.inflation, "dynamic_triple_gamma", False, 20_000, 4_000, "30"
    ),
    "dynamic triple gamma, a jump": Case(jump, "dynamic_triple_gamma", False, 40_000, 10_000, "30"),
    "small": Case(small, "triple_gamma", False, 30_000, 15_000, "10"),
    "long, SV": Case(long, "triple_gamma", True, 6_000, 2_000, "10"),
    "wide": Case(wide, "triple_gamma", False, 3_000, 300, "100"),
    "persistent, SV": Case(persistent, "triple_gamma", True, 30_000, 8_000, ""),
}
Run = tuple[np.ndarray, float]  # (chain, draw, column), seconds


def has_shrinktvp() -> bool:
    """Whether R is installed, with the package."""
    command = ["Rscript", "-e", "library(shrinkTVP)"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run_shrinktvp(data: Data, case: Case, sweeps: int, seed: int) -> Run:
    """One chain in R, timed there."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "data.csv"), Path(folder, "draws.txt")
        table = np.column_stack(data)
        pd.DataFrame(table).add_prefix("x").rename(columns={"x0": "y"}).to_csv(source, index=False)
        arguments = [source, case.prior, case.sv, sweeps, sweeps // 10, seed, target]
        script = Path(__file__).with_name("shrinktvp.R")
        command = [
            "env",
            "OMP_NUM_THREADS=1",
            "OPENBLAS_NUM_THREADS=1",
            "Rscript",
            script,
            *arguments,
        ]
        output = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
        return np.loadtxt(target)[None], float(output.stdout.split()[-1])


def joined(runs: list[Run]) -> Run:
    """Several seeds as one run."""
    return np.concatenate([draws for draws, _ in runs]), sum(seconds for _, seconds in runs)


def measure(
    case: Case, folder: Path, seeds: range, scale: float, peer: bool
) -> tuple[Run, Run | None]:
    """Ours, and the peer's if it is there."""
    data = case.data(folder)
    prior = {"triple_gamma_fixed_a": tz.priors.TripleGamma(a=0.2), "default": None}
    model = tz.models.regression(*data, prior=prior.get(case.prior, case.prior), sv=case.sv)
    sweeps, peer_sweeps, ours = int(case.sweeps * scale), int(case.peer_sweeps * scale), []
    tune, thin = min(sweeps // 10, 1000), 1 + case.sv
    for seed in seeds:
        idata, seconds = common.sample(
            model, (sweeps - tune) // thin, tune=tune // thin, thin=thin, random_seed=seed, **LEAN
        )
        extra = [idata.posterior[name].values[..., None] for name in VOLATILITY if case.sv]
        ours.append((np.concatenate([common.coefficient_draws(idata), *extra], axis=-1), seconds))
    if case.prior == "horseshoe":
        runs = map(common.nutpie_runner(model, peer_sweeps - 500, 500), seeds)
        return joined(ours), joined([(common.coefficient_draws(i), seconds) for i, seconds in runs])
    if not peer or not peer_sweeps:
        return joined(ours), None
    return joined(ours), joined([run_shrinktvp(data, case, peer_sweeps, seed) for seed in seeds])


def report(name: str, case: Case, ours: Run, theirs: Run | None) -> None:
    """One row for the coefficients, and one for the volatility's parameters."""
    n = ours[0].shape[-1] - 3 * case.sv
    groups = [(name, slice(n), case.target)]
    groups += [("... its mu, phi, sigma2", slice(n, None), "1, 1")] * name.startswith("long")
    for label, columns, target in groups:
        speed = common.ess(ours[0][..., columns]) / ours[1]
        cells: list[object] = [np.median(speed), speed.min()]
        if theirs is None:
            common.row(label, *cells, "no peer", *[""] * 3, target, "", "")
            continue
        ess = common.ess(theirs[0][..., columns])
        cells += [np.median(ess) / theirs[1], ess.min() / theirs[1]]
        ratios = np.median(speed) / np.median(ess) * theirs[1], speed.min() / ess.min() * theirs[1]
        gap = ""
        if case.prior in ("lasso", "triple_gamma_fixed_a"):
            error = np.hypot(common.mcse(ours[0]), common.mcse(theirs[0]))
            gap = f"{np.max(abs(ours[0].mean((0, 1)) - theirs[0].mean((0, 1))) / error):.1f}"
        common.row(
            label, *cells, *ratios, target, f"{speed.min() * ours[1]:.0f}, {ess.min():.0f}", gap
        )


def profile(folder: Path) -> None:
    """Microseconds per sweep in each step, and per draw to record it, on the paper's regression."""
    from tvpzoo.state.workspace import (
        Workspace,
    )  # here, since against.py imports this under older releases

    for sv in (False, True):
        (part,) = build_parts(tz.models.triple_gamma(*common.inflation(folder), sv=sv))
        point = Workspace(part.sweep(part.start(np.random.default_rng(0), 0), 1000)[0])
        part.step.stop_tuning()
        spent: Counter[str] = Counter()
        for _ in range(5000):
            for step in part.step.methods:
                spent[step.name] += common.timed(partial(step.update, point))[1]
            spent["recording"] += common.timed(partial(part.values, point))[1]
        print(f"sv={sv}:", {name: round(seconds * 200) for name, seconds in spent.items()})


def main() -> None:
    """Print the table, and the profile."""
    parser = common.command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument(
        "--scale", type=float, default=1.0, help="multiplies the length of every chain"
    )
    args, peer = parser.parse_args(), has_shrinktvp()
    print(common.hardware())
    common.header(
        "case", "ESS/s, median", "worst", "peer's median", "peer's worst", "ratio, median",
        "ratio, worst", "target", "least ESS: ours, peer's", "largest gap in means / error",
    )  # fmt: skip
    for name in args.only:
        seeds = range(1, args.seeds + 1)
        report(name, CASES[name], *measure(CASES[name], args.data, seeds, args.scale, peer))
    profile(args.data)


if __name__ == "__main__":
    main()
