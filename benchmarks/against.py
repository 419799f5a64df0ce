"""Compares this checkout with another, and with the peers in R, in one run.

Each measurement is a process of its own, and the two checkouts take turns. Each has its own defaults.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import common
import lpds_study
import numpy as np
import pandas as pd
import speed
import stopping
import var

import tvpzoo as tz

HERE = Path(__file__).resolve().parent.parent
Figures = dict[str, float]


def default_fit(case: str, seeds: int, folder: Path) -> Figures:
    """Time default fits on one core, with their checks."""
    if case == "VAR":
        model = tz.models.var(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2)
    elif case == "Primiceri's VAR":
        model = tz.models.var(pd.read_csv(folder / "usmacro.csv"), 2)
    else:
        model = stopping.build(case, folder)
    seconds = [common.sample(model, chains=4, random_seed=seed)[1] for seed in range(seeds)]
    return {"mean seconds": np.mean(seconds)}


def per_second(draws: np.ndarray, seconds: float) -> Figures:
    """Return the median and the least ESS per second."""
    ess = common.ess(draws) / seconds
    return {"median ESS/s": np.median(ess), "worst ESS/s": ess.min()}


def paper(folder: Path, peer: bool = False) -> Figures:
    """Measure the paper's regression with SV as speed.py does, or shrinkTVP on it."""
    case = speed.CASES["triple gamma, SV"]
    if peer:
        runs = [
            speed.run_shrinktvp(case.data(folder), case, case.peer_sweeps, seed) for seed in (1, 2)
        ]
        draws, seconds = speed.joined(runs)
    else:
        draws, seconds = speed.measure(case, folder, range(1, 5), 1.0, False)[0]
    return per_second(draws[..., : -len(speed.VOLATILITY)], seconds)


def primiceri(folder: Path, peer: bool = False) -> Figures:
    """Measure Primiceri's VAR as var.py does, or bvarsv on it."""
    path = folder / "usmacro.csv"
    if peer:
        runs = [var.run_peer(path, "bvarsv", 2500, seed) for seed in var.SEEDS]
    else:
        runs = [var.run_ours(tz.models.var(pd.read_csv(path), 2), 6000, seed) for seed in var.SEEDS]
    return per_second(*speed.joined([(draws[None], seconds) for draws, seconds in runs]))


def study(folder: Path) -> Figures:
    """Time the paper's LPDS study with the default effort, on two cores."""
    data = common.inflation(folder)
    zoo = {name: tz.models.regression(*data, prior=name, sv=True) for name in lpds_study.PRIORS}
    options = {"cores": 2, "random_seed": 1, "progressbar": False}
    tz.lpds(zoo, last=1, draws=20, tune=20, thin=1, **options)  # so that the kernels are compiled
    scores, seconds = common.timed(lambda: tz.lpds(zoo, last=100, **options))
    return {
        "seconds": seconds,
        "mean Monte Carlo error": np.mean([s.mcse for s in scores.values()]),
    }


def demo(folder: Path) -> Figures:
    """Time the demo with no compiled kernel."""
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-m", "tvpzoo.demo"]
        options = {"cwd": empty, "env": os.environ | {"NUMBA_CACHE_DIR": empty}, "check": True}
        return {
            "seconds": common.timed(
                lambda: subprocess.run(command, capture_output=True, **options)
            )[1]
        }


CASES: dict[str, Callable[..., Figures]] = {
    "readme": partial(default_fit, "the README's", 5),
    "seasonal": partial(default_fit, "seat belts", 5),
    "var": partial(default_fit, "VAR", 3),
    "primiceri-fit": partial(default_fit, "Primiceri's VAR", 2),
    "paper": paper,
    "primiceri": primiceri,
    "study": study,
    "demo": demo,
}


def measured_in(checkout: Path, folder: Path, case: str) -> Figures:
    """Run a case in a process that imports tvpzoo from a checkout."""
    command = [sys.executable, __file__, str(folder), "--only", case]
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    return json.loads(subprocess.check_output(command, env=environment, text=True).splitlines()[-1])


def main() -> None:
    """Print a row for each figure. With no other checkout, print this one's figures as JSON."""
    parser = common.command_line(__doc__)
    parser.add_argument("other", type=Path, nargs="?", help="the other checkout")
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    args = parser.parse_args()
    if args.other is None:
        for case in args.only:
            print(json.dumps(CASES[case](args.data)))
        return
    print(common.hardware())
    common.header("case", "figure", "there", "here", "here over there", "the peer's")
    for case in args.only:
        there, here = (measured_in(checkout, args.data, case) for checkout in (args.other, HERE))
        has_peer = case in ("paper", "primiceri") and speed.has_shrinktvp()
        peer = CASES[case](args.data, peer=True) if has_peer else {}
        for name in here:
            common.row(
                case, name, there[name], here[name], here[name] / there[name], peer.get(name, "")
            )


if __name__ == "__main__":
    main()
