"""What updates cost, whether they stay right, and what smoothed paths hide.

cost     the time of tz.update for one new row, over that of a default fit, on one core
crisis   twenty updates through 2020, beside a fresh fit
hedge    an industry's market risk, hedged with smoothed and with filtered betas
"""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from common import (
    coefficient_draws,
    command_line,
    ess,
    hardware,
    header,
    inflation,
    mcse,
    row,
    timed,
)

import tvpzoo as tz

QUIET = {"cores": 1, "progressbar": False}
Build = Callable[[pd.DataFrame], pm.Model]


def cost(folder: Path, rows: int = 12) -> None:
    """Print the median over the rows that were reweighted, and how many those were."""
    macro = tz.datasets.us_macro()[:"1997"]
    belts = pd.read_csv(folder / "seatbelts.csv")[:160]
    y, X = inflation(folder)
    paper = X.drop(columns="intercept").assign(inf=y)[:136]
    regression = functools.partial(functools.partial, tz.models.regression)
    cases: dict[str, tuple[Build, pd.DataFrame]] = {
        "the README's": (regression("inf ~ lag(inf) + lag(unemp) + lag(treas)", sv=True), macro),
        "seat belts with a season": (regression("log(drivers) ~ season(12) + PetrolPrice"), belts),
        "Poisson counts": (regression("VanKilled ~ season(12)", family="poisson"), belts),
        "the paper's, with SV": (regression("inf ~ .", prior="triple_gamma", sv=True), paper),
        "a VAR(2) of three series": (
            functools.partial(tz.models.var, lags=2),
            macro[["inf", "unemp", "treas"]],
        ),
    }
    header(
        "model", "a fit, s", "an update, s", "ratio", f"rows of {rows} reweighted", "least ESS left"
    )
    for name, (build, data) in cases.items():
        model = build(data[:-rows])
        tz.update(model, tz.sample(model, 50, tune=5, thin=1, **QUIET), data[: 1 - rows], **QUIET)
        idata, whole = timed(lambda: tz.sample(build(data[:-rows]), random_seed=1, **QUIET))  # noqa: B023
        seconds = []
        for k in range(len(data) - rows, len(data)):
            step = functools.partial(tz.update, model, idata, data[k : k + 1], random_seed=k)
            (model, idata), took = timed(functools.partial(step, **QUIET))
            seconds += [took] * bool(idata.sample_stats["reweighted"].all())
        draws = coefficient_draws(idata)
        least = np.nanmin(ess(draws.reshape(*draws.shape[:2], -1)))
        row(name, whole, np.median(seconds), np.median(seconds) / whole, len(seconds), least)


def crisis(folder: Path) -> None:
    """Print the differences of the means of every beta, theta and last beta_t, in Monte Carlo errors."""
    months = 100 * tz.datasets.read_fred(folder / "fred_md_2026-02.csv")["1990":]
    quarters = 400 * tz.datasets.read_fred(folder / "fred_qd_2026-02.csv")["1985":]
    payrolls = functools.partial(tz.models.regression, "PAYEMS ~ lag(PAYEMS) + lag(INDPRO)")
    spending = functools.partial(tz.models.regression, "PCECC96 ~ DPIC96")
    cases: dict[str, tuple[Build, pd.DataFrame]] = {
        "payrolls, months to 2021-08": (payrolls, months[:"2021-08"]),
        "the same with SV": (functools.partial(payrolls, sv=True), months[:"2021-08"]),
        "consumption, quarters to 2023": (spending, quarters[:"2023"]),
        "the same without outliers": (
            functools.partial(spending, outliers=False),
            quarters[:"2023"],
        ),
        "a VAR(1) of three, quarters to 2023": (
            functools.partial(tz.models.var, lags=1),
            quarters.loc[:"2023", ["GDPC1", "PCECC96", "CPIAUCSL"]],
        ),
    }
    header("model", "updates reweighted", "the last so many", "means", "largest gap", "rms gap")
    for name, (build, data) in cases.items():
        model = build(data[:-20])
        idata = tz.sample(model, random_seed=0, progressbar=False)
        shares = []
        for k in range(len(data) - 20, len(data)):
            model, idata = tz.update(
                model, idata, data[k : k + 1], random_seed=k, progressbar=False
            )
            shares.append(float(idata.sample_stats["reweighted"].mean()))
        fresh = tz.sample(build(data), random_seed=1, progressbar=False)
        a, b = (coefficient_draws(each).reshape(4, 1000, -1) for each in (idata, fresh))
        gaps = (a - b).mean(axis=(0, 1)) / np.hypot(mcse(a), mcse(b))
        run = int(np.argmax(np.array([0.0, *shares])[::-1] < 1.0))
        row(name, f"{sum(shares):g}", run, len(gaps), np.abs(gaps).max(), np.sqrt(np.mean(gaps**2)))


def hedge(folder: Path, last: int = 240) -> None:
    """Print the variance that each hedge leaves, over that of least squares on the 60 months before."""
    table = pd.read_csv(folder / "fama_french_monthly.csv", index_col="date")["1980":]
    header("industry", "smoothed betas", "filtered, from the month before", "seconds to filter")
    for industry in ("Enrgy", "HiTec", "Utils"):
        data = pd.DataFrame({"y": table[industry] - table["RF"], "market": table["MktRF"]})
        model = tz.models.regression("y ~ market", data, sv=True)
        smoothed = tz.sample(model, random_seed=1, progressbar=False).posterior["beta_t"]
        found, seconds = timed(
            functools.partial(tz.filtered, model, last=last + 1, random_seed=1, progressbar=False)
        )
        a, b = (
            v.sel(coef="market").mean(("chain", "draw")).values for v in (smoothed, found["beta_t"])
        )
        rolling = (
            data["y"].rolling(60).cov(data["market"]) / data["market"].rolling(60).var()
        ).shift()
        y, market = data[-last:].to_numpy().T
        left = [np.var(y - beta * market) for beta in (rolling[-last:], a[-last:], b[:-1])]
        row(industry, *(f"{each / left[0] - 1:+.1%}" for each in left[1:]), seconds)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("part", choices=["cost", "crisis", "hedge"])
    arguments = parser.parse_args()
    print(hardware())
    {"cost": cost, "crisis": crisis, "hedge": hedge}[arguments.part](arguments.data)
