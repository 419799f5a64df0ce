"""Fits and forecasts the 714 monthly M3 series with tz.sample(zoo), and times statsforecast's AutoETS.

short    every series, with one chain of 1,000 sweeps
default  every `--every`-th series, with the default settings, which sample until the chains converge
ets      every series by AutoETS. This part needs only statsforecast, so any Python that has it can run it
"""

import argparse
import threading
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

FORMULA, HORIZON, BATCH = "log(y) ~ trend(damped=True) + season(12)", 18, 120
SHORT = {"draws": 400, "tune": 100, "thin": 2, "chains": 1, "compute_convergence_checks": False}


def by_tvpzoo(past: dict[str, np.ndarray], options: dict[str, Any]) -> np.ndarray:
    """Return the median forecasts. The series go in batches, whose fits are dropped once they have served."""
    import psutil

    import tvpzoo as tz

    peak, me = [0], psutil.Process()

    def watch() -> None:
        while True:
            try:
                now = sum(p.memory_full_info().pss for p in [me, *me.children()])
                peak[0] = max(peak[0], now)
            except psutil.Error:  # a worker has just ended
                pass
            time.sleep(1.0)

    threading.Thread(target=watch, daemon=True).start()
    names, medians, thins, converged = list(past), [], [], []
    for start in range(0, len(names), BATCH):
        batch = names[start : start + BATCH]
        zoo = {name: tz.models.regression(FORMULA, {"y": past[name]}) for name in batch}
        fits = tz.sample(zoo, cores=2, paths="last", random_seed=1, progressbar=False, **options)
        for name in batch:
            idata = fits.pop(name)
            ahead = tz.forecast(zoo[name], idata, HORIZON, original_units=True, random_seed=1)
            medians.append(np.median(ahead["y"].values, axis=(0, 1)))
            thins.append(idata.posterior.attrs["thin"])
            converged.append(idata.posterior.attrs.get("converged", np.nan))
    print(f"{peak[0] / 1e9:.2f} GB in all processes")
    print(f"median thin {np.median(thins):g}, share converged {np.mean(converged):.2f}")
    return np.array(medians)


def by_ets(past: dict[str, np.ndarray]) -> np.ndarray:
    """Return AutoETS's forecasts, made on two cores."""
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    tables = [
        pd.DataFrame({"unique_id": k, "ds": np.arange(len(y)), "y": y}) for k, y in past.items()
    ]
    ahead = StatsForecast([AutoETS(season_length=12)], freq=1, n_jobs=2).forecast(
        df=pd.concat(tables), h=HORIZON
    )
    return np.array([ahead["AutoETS"][ahead["unique_id"] == name] for name in past])


def main() -> None:
    """Print the time and the sMAPE."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("data", type=Path, help="the data folder; see docs/performance.md")
    parser.add_argument("part", choices=["short", "default", "ets"])
    parser.add_argument("--every", type=int, default=1)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    data = pd.read_csv(args.data / "m3.csv.gz").query("period == 12")
    series = list(data.groupby("id"))[:: args.every]
    past = {name: table["y"][~table["test"].astype(bool)].to_numpy() for name, table in series}
    actual = np.array([table["y"][table["test"].astype(bool)] for _, table in series])
    start = time.perf_counter()
    ahead = (
        by_ets(past)
        if args.part == "ets"
        else by_tvpzoo(past, SHORT if args.part == "short" else {})
    )
    smape = np.mean(200 * np.abs(actual - ahead) / (np.abs(actual) + np.abs(ahead)))
    print(f"{len(past)} series in {time.perf_counter() - start:.0f} s, sMAPE {smape:.2f}")


if __name__ == "__main__":
    main()
