"""The default priors beside their rivals, on real data in its own units.

`regression` and `var` score forecasts, calibration and convergence. `classes` counts how often the
class of a simulated coefficient is found. Each case runs on one core, and the cases run in parallel.
"""

import concurrent.futures
import itertools
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import arviz as az
import common
import numpy as np
import pandas as pd
import statsmodels.api as sm

import tvpzoo as tz

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1}
HORIZON, ORIGINS = 8, 8
RIVALS: dict[str, dict[str, Any]] = {
    "default": {},
    "former default": {"prior": "former_default"},
    "constant": {"static": True},
    "triple gamma, scaled": {"prior": "triple_gamma", "autoscale": True},
    "spike and slab, scaled": {"prior": "spike_slab", "autoscale": True},
    "triple gamma": {"prior": "triple_gamma"},
}
Case = tuple[Callable[..., Any], pd.DataFrame]  # a factory of (data, **options), and its data


def regressions(folder: Path) -> dict[str, Case]:
    """Thirteen series of different kinds."""

    def case(formula: str, data: pd.DataFrame, **fixed: Any) -> Case:
        return lambda rows, **options: tz.models.regression(formula, rows, **fixed | options), data

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / f"{name}.csv", index_col="date")

    macro, belts, wide = tz.datasets.us_macro(), read("seatbelts"), read("us_inflation")[1:]
    belts["month"] = np.arange(len(belts)) % 12
    levels = tz.datasets.read_fred(folder / "fred_qd_2018-05.csv", transformed=False)
    nile, longley, spots = (
        getattr(sm.datasets, name).load_pandas().data for name in ("nile", "longley", "sunspots")
    )
    lags = " + ".join(f"lag({name})" for name in wide.columns)
    return {
        "inflation, SV": case("inf ~ lag(inf) + lag(unemp) + lag(treas)", macro, sv=True),
        "the paper's, SV": case(f"inf ~ {lags} + lag(inf, 2) + lag(inf, 3)", wide, sv=True),
        "GDP growth": case("gdp ~ lag(gdp) + lag(cons)", macro),
        "T-bill rate, SV": case("treas ~ lag(treas) + lag(treas, 2)", macro, sv=True),
        "GDP in billions": case("GDPC1 ~ lag(GDPC1)", levels[["GDPC1"]]),
        "daily returns, SV": case(
            "GBP ~ USD + JPY", common.returns(folder)[1900:2300] / 100, sv=True
        ),
        "Nile, 60 years": case("volume ~ 1", nile[:60]),
        "Longley, 16 years": case("TOTEMP ~ GNP + UNEMP", longley),
        "sunspots": case("SUNACTIVITY ~ lag(SUNACTIVITY) + lag(SUNACTIVITY, 2)", spots[-150:]),
        "road casualties": case("drivers ~ kms + PetrolPrice + C(month)", belts),
        "van deaths, Poisson": case("VanKilled ~ kms", belts, family="poisson"),
        "polio, Poisson": case("Cases ~ log(lag(Cases) + 1)", read("polio"), family="poisson"),
        "recessions, probit": case(
            "recession ~ term_spread_lag4", read("us_recession"), family="probit"
        ),
    }


def systems(folder: Path) -> dict[str, Case]:
    """Six VARs."""

    def case(data: pd.DataFrame, lags: int) -> Case:
        return lambda rows, **options: tz.models.var(rows, lags, **options), data.dropna()

    quarterly, monthly = (
        tz.datasets.read_fred(folder / f"fred_{kind}_2018-05.csv", transformed=False)
        for kind in ("qd", "md")
    )
    logs = 100 * np.log(quarterly[["GDPC1", "CPIAUCSL"]])
    rates = quarterly[["UNRATE", "FEDFUNDS"]]
    growth = 1200 * np.log(monthly[["INDPRO", "CPIAUCSL"]]).diff()
    return {
        "Primiceri": case(pd.read_csv(folder / "usmacro.csv", index_col="date"), 2),
        "bundled": case(tz.datasets.us_macro()[["inf", "unemp", "treas"]], 2),
        "FRED-QD": case((4 * logs.diff()).join(rates), 2),
        "year on year": case(logs.diff(4).join(rates["FEDFUNDS"]), 2),
        "log levels": case(logs.join(rates["FEDFUNDS"]), 2),
        "FRED-MD": case(growth.join(monthly[["T10YFFM", "FEDFUNDS"]]).loc["1990":], 6),
    }


def largest_r_hat(idata: Any) -> tuple[float, float]:
    """And the least ESS, over the coefficients and the parameters of the errors."""
    names = ["beta", "theta", "loading", "loading_theta", "sigma2", "sv_mu", "sv_phi", "sv_sigma2"]
    names = [name for name in names if name in idata.posterior]
    r_hat, ess = az.rhat(idata, var_names=names, method="z_scale"), az.ess(idata, var_names=names)
    varying = {name: (idata.posterior[name] != 0).mean(("chain", "draw")) > 0.05 for name in names}
    return (
        np.nanmax([r_hat[name].where(varying[name]).max() for name in names]),
        np.nanmin([ess[name].where(varying[name]).min() for name in names]),
    )


def calibration(case: Case, options: Mapping[str, Any], thin: int) -> tuple[float, float]:
    """The coverage of 90% intervals, and the CRPS over sd(y), up to HORIZON steps ahead."""
    (factory, data), rng = case, np.random.default_rng(0)
    horizon = min(HORIZON, len(data) // 8)
    truth = tz.sample(factory(data, **options), 1, tune=0, chains=1, **QUIET).observed_data["y"]
    truth = truth.transpose("time", ...).values.reshape(truth.sizes["time"], -1)
    covered, crps = [], []
    for back in np.unique(np.linspace(horizon, len(data) // 3, ORIGINS).astype(int)):
        model = factory(data[:-back], **options)
        idata = tz.sample(model, 250, tune=100, thin=thin, chains=1, paths="last", **QUIET)
        known = None if "series" in model.coords else data[-back:][:horizon]
        try:
            y = tz.forecast(model, idata, horizon, new_data=known, random_seed=1)["y"].values[0]
        except OverflowError:
            return np.nan, np.inf
        y, actual = y.reshape(len(y), horizon, -1), truth[-back:][:horizon]
        rank = (y < actual).mean(axis=0) + rng.random(actual.shape) * (y == actual).mean(axis=0)
        covered.append(abs(rank - 0.5) < 0.45)
        # From 19 quantiles, so that one wild draw does not decide it.
        levels = np.linspace(0.05, 0.95, 19)
        error = actual - np.quantile(y, levels, axis=0)
        crps.append(2 * error * (levels[:, None, None] - (error < 0)) / truth.std(axis=0))
    return float(np.mean(covered)), float(np.mean(crps))


def measure(kind: str, folder: Path, name: str, options: Mapping[str, Any]) -> dict[str, float]:
    """One prior on one data set."""
    warnings.simplefilter("ignore")
    factory, data = case = (systems if kind == "var" else regressions)(folder)[name]
    model, thin = factory(data, **options), 1 if kind == "var" else 2
    last = min(40, len(data) // 3)
    lpds = tz.lpds(model, last=last, draws=100, tune=100, thin=thin, **QUIET)
    coverage, crps = calibration(case, options, thin)
    found = {"LPDS": lpds.elpd, "error": lpds.mcse, "coverage": coverage, "CRPS": crps}
    if kind == "regression":
        idata = tz.sample(model, 400, tune=100, chains=2, paths="none", **QUIET)
        found["R-hat"], found["ESS"] = largest_r_hat(idata)
    return found


def converge(folder: Path, name: str, options: Mapping[str, Any], **sampling: Any) -> dict:
    """A VAR's diagnostics, and its least shock variance over that of least squares."""
    warnings.simplefilter("ignore")
    factory, data = systems(folder)[name]
    model = factory(data, **options)
    idata = tz.sample(model, **QUIET | sampling)
    lags = len(data) - len(model.coords["time"])
    root = np.linalg.cholesky(sm.tsa.VAR(data.to_numpy()).fit(lags).sigma_u)
    kept = np.exp(idata.posterior["h"]).mean("time").median(("chain", "draw")) / np.diag(root) ** 2
    r_hat, ess = largest_r_hat(idata)
    return {"R-hat": r_hat, "ESS": ess, "least shock": float(kept.min())}


def classes(signal: tuple[float, float], options: Mapping[str, Any]) -> dict[str, float]:
    """The share of right classes by true class, with y and the regressors in odd units."""
    warnings.simplefilter("ignore")
    lines = []
    for (T, p), seed in itertools.product([(100, 3), (200, 6), (400, 12)], range(100, 108)):
        truth, (beta, theta) = 2 - np.arange(p) % 3, signal
        data = tz.simulate(
            T=T, beta=beta * (truth > 0), theta=theta * (truth > 1), random_seed=seed
        )
        units = 10 ** np.random.default_rng(seed).uniform(-3, 3, p)
        model = tz.models.regression("y ~ .", data.data * units, **options)
        idata = tz.sample(model, 200, tune=80, thin=2, chains=1, **QUIET)
        right = tz.classify(model, idata).to_numpy().argmax(axis=1) == truth
        lines.append([right[truth == kind].mean() for kind in range(3)])
    zero, fixed, dynamic = np.mean(lines, axis=0)
    return {"zero": zero, "fixed": fixed, "dynamic": dynamic, "all": np.mean(lines)}


def tabulate(calls: Mapping[tuple[str, str], tuple]) -> pd.DataFrame:
    """Run the calls, and print a table of cases by priors for each measure."""
    with concurrent.futures.ProcessPoolExecutor() as pool:
        futures = {key: pool.submit(*call) for key, call in calls.items()}
        table = pd.DataFrame({key: future.result() for key, future in futures.items()}).T
    for name, values in table.items():
        print(f"\n{name}\n{values.unstack(sort=False).round(3).to_string()}", flush=True)
    return table


def main() -> None:
    """Print the chosen part."""
    parser = common.command_line(__doc__)
    parser.add_argument("part", choices=["regression", "classes", "var", "converge"])
    args = parser.parse_args()
    print(common.hardware())
    if args.part == "classes":
        signals = {"clear": (1.0, 0.02), "weak": (0.25, 0.002)}
        pairs = itertools.product(signals, [name for name in RIVALS if name != "constant"])
        tabulate({(s, name): (classes, signals[s], RIVALS[name]) for s, name in pairs})
    elif args.part == "converge":
        pairs = itertools.product(systems(args.data), ("reduced", "structural"))
        tabulate(
            {(case, form): (converge, args.data, case, {"form": form}) for case, form in pairs}
        )
    else:
        is_var = args.part == "var"
        cases = (systems if is_var else regressions)(args.data)
        pairs = itertools.product(cases, ("default", "former default") if is_var else RIVALS)
        tabulate({(c, name): (measure, args.part, args.data, c, RIVALS[name]) for c, name in pairs})


if __name__ == "__main__":
    main()
