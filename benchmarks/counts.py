"""Forecasts of small and lumpy sales with the default prior, beside exponential smoothing (ETS).

Each car part's last 12 months are forecast from `y ~ 1`. Each pasta item's sales in four single months
are forecast from the two years before, with both seasons and its promotions. ETS is that of statsmodels
with additive errors, and has the weekly season for pasta. Scores are over the mean sale of the past.
"""

import concurrent.futures
import warnings
from pathlib import Path

import common
import numpy as np
import pandas as pd
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import tvpzoo as tz

LEVELS = np.linspace(0.05, 0.95, 19)
FORMULAS = {"car parts": "y ~ 1", "pasta": "y ~ season(7) + season(365.25, 3) + promo"}
Case = tuple[str, pd.DataFrame, pd.DataFrame]  # the data set, the past and the future


def cases(folder: Path) -> list[Case]:
    """Return every split of the two data sets."""
    parts = pd.read_csv(folder / "car_parts.csv", index_col=0)
    tables = [pd.DataFrame({"y": parts[name].dropna().to_numpy()}) for name in parts]
    found = [("car parts", table[:-12], table[-12:]) for table in tables]
    pasta = pd.read_csv(folder / "pasta.csv", index_col=0, parse_dates=True)
    for i, name in enumerate(pasta.filter(like="QTY")):
        table = pd.DataFrame({"y": pasta[name], "promo": pasta[name.replace("QTY", "PROMO")]})
        for month in pd.period_range("2017-01", "2018-12", freq="M")[i % 6 :: 6]:
            past = table[str(month - 24) : str(month - 1)]
            if past["promo"].nunique() > 1:
                found.append(("pasta", past, table.loc[str(month)]))
    return found


def simulate(case: Case, method: str) -> np.ndarray:
    """Return draws of the future, as (draw, date)."""
    kind, past, future = case
    if method == "ETS":
        season = {"seasonal": "add", "seasonal_periods": 7} if kind == "pasta" else {}
        y = past["y"].asfreq("D").interpolate() if season else past["y"]
        steps = (future.index[-1] - past.index[-1]).days if season else len(future)
        fit = ETSModel(y.astype(float), **season).fit(disp=False)
        paths = fit.simulate(steps, anchor="end", repetitions=500, rng=1)
        return np.maximum(paths.loc[future.index].to_numpy().T, 0.0)
    model = tz.models.regression(FORMULAS[kind], past, family=method)
    effort = {"tune": 150, "thin": 2, "chains": 1, "progressbar": False, "random_seed": 1}
    idata = tz.sample(model, 500, paths="last", compute_convergence_checks=False, **effort)
    if kind == "car parts":
        return tz.forecast(model, idata, len(future), random_seed=1)["y"].values[0]
    days = pd.date_range(past.index[-1], future.index[-1])[1:]  # the shop is closed on some
    promo = future[["promo"]].reindex(days, fill_value=0)
    y = tz.forecast(model, idata, len(days), new_data=promo, random_seed=1)["y"]
    return y.sel(time=future.index.values).values[0]


def measure(case: Case, method: str) -> dict[str, object]:
    """Score one method on one split."""
    warnings.simplefilter("ignore")
    kind, past, future = case
    draws, actual = simulate(case, method), future["y"].to_numpy()
    error = actual - np.quantile(draws, LEVELS, axis=0)
    return {
        "data": kind,
        "method": method,
        "RMSE": np.sqrt(np.mean((actual - draws.mean(axis=0)) ** 2)) / past["y"].mean(),
        "CRPS": np.mean(2 * error * (LEVELS[:, None] - (error < 0))) / past["y"].mean(),
        "mean above all the past": draws.mean(axis=0).max() > past["y"].max(),
    }


def main() -> None:
    """Print the mean scores, and the share of the forecasts that leave the scale of the past."""
    parser = common.command_line(__doc__)
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    jobs = [(case, m) for case in cases(args.data) for m in ("ETS", "negative_binomial", "poisson")]
    with concurrent.futures.ProcessPoolExecutor(args.cores) as pool:
        found = pd.DataFrame(pool.map(measure, *zip(*jobs, strict=True), chunksize=9))
    groups = found.groupby(["data", "method"])
    print(groups.mean().assign(fits=groups.size()).round(3).to_string())


if __name__ == "__main__":
    main()
