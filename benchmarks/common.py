"""What the benchmarks share: the data sets, the measure of speed, and tables."""

import argparse
import platform
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import tvpzoo as tz

Data = tuple[pd.Series, pd.DataFrame]


def command_line(doc: str | None, *, data: bool = True) -> argparse.ArgumentParser:
    """A parser, with the folder of the data that the project may not ship."""
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    if data:
        parser.add_argument("data", type=Path, help="the data folder; see docs/performance.md")
    warnings.simplefilter("ignore")
    return parser


def hardware() -> str:
    """The processor and the versions."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((s.split(":")[1].strip() for s in lines if "model name" in s), platform.processor())
    return f"{name}; Python {platform.python_version()}, PyMC {pm.__version__}"


def inflation(path: Path) -> Data:
    """The paper's regression: T = 208, p = 18."""
    table = pd.read_csv(path / "us_inflation.csv" if path.is_dir() else path, index_col="date")
    columns = {"intercept": 1.0} | {f"inf_l{k}": table["inf"].shift(k) for k in (1, 2, 3)}
    X = pd.DataFrame(columns).join(table.drop(columns="inf").shift(1))
    return table["inf"].loc["1964Q1":], X.loc["1964Q1":]


def returns(folder: Path) -> pd.DataFrame:
    """Daily percentage returns of six currencies against the euro."""
    return 100 * np.log(pd.read_csv(folder / "exrates.csv", index_col="date")).diff().dropna()


def ess(draws: np.ndarray) -> np.ndarray:
    """Bulk ESS of each column of (chain, draw, column)."""
    return az.ess(xr.Dataset({"v": (("chain", "draw", "column"), draws)}))["v"].values


def mcse(draws: np.ndarray) -> np.ndarray:
    """The Monte Carlo error of each column's mean."""
    return az.mcse(xr.Dataset({"v": (("chain", "draw", "column"), draws)}))["v"].values


def coefficient_draws(idata: Any) -> np.ndarray:
    """Every beta_j, theta_j and beta_jT, as (chain, draw, column)."""
    posterior = idata.posterior
    last = posterior["beta_t"].isel(time=-1)
    return np.concatenate([posterior["beta"], posterior["theta"], last], axis=-1)


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the wall time."""
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def sample(model: pm.Model, draws: int | None = None, **options: Any) -> tuple[Any, float]:
    """Time tz.sample on one core, after a short run that loads the kernels."""
    options = {"chains": 1, "cores": 1, "progressbar": False} | options
    tz.sample(model, 1, tune=1, thin=1, chains=1, progressbar=False)
    return timed(lambda: tz.sample(model, draws, **options))


def nutpie_runner(model: pm.Model, draws: int, tune: int) -> Callable[[int], tuple[Any, float]]:
    """A function from a seed to one timed nutpie chain. Compiling is left out of the time."""
    import nutpie

    compiled = nutpie.compile_pymc_model(model)
    options = {"draws": draws, "tune": tune, "chains": 1, "cores": 1, "progress_bar": False}
    return lambda seed: timed(
        lambda: nutpie.sample(compiled, seed=seed, save_warmup=False, **options)
    )


def row(*cells: Any) -> None:
    """Print one line of a Markdown table."""

    def show(cell: Any) -> str:
        if not isinstance(cell, float):
            return str(cell)
        return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"

    print("| " + " | ".join(map(show, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    """Print a table's first two lines."""
    print()
    row(*cells)
    row(*["---"] * len(cells))
