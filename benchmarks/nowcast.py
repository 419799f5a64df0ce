"""Gaps and mixed frequencies on real data.

`gdp` nowcasts US GDP growth in the middle of each month, from what had been published by then, beside
statsmodels' DynamicFactorMQ and an autoregression. The values are those of February 2026, so later
revisions are not undone.
`vintages` follows the nowcast of 2016Q4 through the New York Fed's vintages.
`hidden` blanks values of real series, and counts how many fall in their 90% bands.
`cost` times a default fit with quarterly GDP, and one with a sixth monthly series in its place.
`converge` takes FRED-MD from its file to a forecast.
"""

import concurrent.futures
import itertools
import resource
import warnings
from functools import partial
from pathlib import Path

import arviz as az
import common
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats

import tvpzoo as tz
from tvpzoo.analysis.backtest.autoregression import Autoregression
from tvpzoo.analysis.backtest.metrics import crps

SHORT = {"draws": 250, "tune": 100, "thin": 3, "chains": 2, "cores": 1, "progressbar": False}
SHORT |= {"compute_convergence_checks": False, "random_seed": 1}
# How many months each series is behind, in the middle of a month. GDP comes a month after its quarter.
BEHIND = {"INDPRO": 1, "PAYEMS": 1, "UNRATE": 1, "RETAILx": 1, "DPCERA3M086SBEA": 2, "GDPC1": 2}
GROWTH = {"GDPC1": "growth"}
FIVE = ["INDPRO", "PAYEMS", "UNRATE", "CPIAUCSL", "FEDFUNDS"]
TWENTY = [
    *FIVE, "RPI", "DPCERA3M086SBEA", "RETAILx", "UEMPMEAN", "CLAIMSx", "AWHMAN", "HOUST", "AMDMNOx",
    "M2SL", "BUSLOANS", "S&P 500", "GS10", "TWEXAFEGSMTHx", "WPSFD49207", "PCEPI",
]  # fmt: skip


def indicators(folder: Path) -> pd.DataFrame:
    """Return the monthly series in percent, and GDP's growth at an annual rate, from 1986 on."""
    monthly = tz.datasets.read_fred(folder / "fred_md_2026-02.csv")[list(BEHIND)[:-1]]
    gdp = tz.datasets.read_fred(folder / "fred_qd_2026-02.csv")["GDPC1"]
    monthly = 100.0 * monthly
    return monthly.assign(UNRATE=monthly["UNRATE"] / 100.0, GDPC1=400.0 * gdp)["1986":]


def _scores(draws: np.ndarray, outcome: float) -> dict[str, float]:
    """Score a density from its draws. The log score is that of a kernel estimate."""
    width = 0.9 * stats.iqr(draws) / 1.34 * len(draws) ** -0.2
    return {
        "error": outcome - np.median(draws),
        "crps": crps(draws[:, None], np.array([outcome])).item(),
        "log_score": np.log(stats.t.pdf(outcome, 5, draws, width).mean()),
        "covered": float(0.05 < (draws < outcome).mean() < 0.95),
    }


def nowcasts(data: pd.DataFrame, today: pd.Timestamp) -> list[dict[str, object]]:
    """Return each method's scores for the quarters that are unpublished in the middle of a month."""
    warnings.simplefilter("ignore")
    seen = pd.DataFrame({k: data[k][: today - pd.DateOffset(months=n)] for k, n in BEHIND.items()})
    model = tz.models.var(seen, 3, aggregated=GROWTH)
    idata = tz.sample(model, paths="last", **SHORT)
    ours = tz.forecast(model, idata, 3, random_seed=1)["aggregate"].sel(aggregated="GDPC1")
    gdp = seen["GDPC1"].dropna().to_period("Q")
    peer = sm.tsa.DynamicFactorMQ(
        seen.drop(columns="GDPC1").to_period("M"), endog_quarterly=gdp.to_frame(), factor_orders=3
    ).fit(disp=False)
    rng = np.random.default_rng(1)
    rows = []
    for steps, end in enumerate(ours.indexes["period"], 1):
        month = 3 + (today.to_period("M") - end.to_period("M")).n
        if month < 1 or np.isnan(outcome := data["GDPC1"].get(end, np.nan)):
            continue
        ahead = peer.get_prediction(end.to_period("M"), end.to_period("M"))
        centre, sd = ahead.predicted_mean["GDPC1"].item(), np.ravel(ahead.se_mean)[-1]
        draws = {
            "tvpzoo": ours.sel(period=end).values.ravel(),
            "DynamicFactorMQ": centre + sd * stats.norm.ppf((np.arange(1000) + 0.5) / 1000),
            "AR": Autoregression().predict(gdp.to_numpy(), steps, rng).draws(1000, rng)[:, 0],
        }
        for method, each in draws.items():
            rows.append({"method": method, "quarter": end, "month": month} | _scores(each, outcome))
    return rows


def gdp(folder: Path, cores: int | None, output: Path | None) -> None:
    """Print the scores by month of the quarter, where 4 is the month after it."""
    months = pd.date_range("2010-01", "2026-01", freq="MS")
    with concurrent.futures.ProcessPoolExecutor(cores) as pool:
        found = pool.map(partial(nowcasts, indicators(folder)), months)
        scores = pd.DataFrame([row for rows in found for row in rows])
    if output:
        scores.to_csv(output, index=False)
    year = scores["quarter"].dt.year
    samples = {"2010-2019": year.between(2010, 2019), "2020": year == 2020, "2021 on": year > 2020}
    for name, kept in samples.items():
        groups = scores[kept].assign(rmse=scores["error"] ** 2).groupby(["method", "month"])
        table = groups[["rmse", "crps", "log_score", "covered"]].mean()
        print(f"\n{name}, {scores['quarter'][kept].nunique()} quarters")
        print(table.assign(rmse=np.sqrt(table["rmse"])).unstack().round(2).to_string())


def vintages(folder: Path) -> None:
    """Print the news of each vintage. The model is fitted again to each."""
    table = pd.read_csv(folder / "nyfed_vintages.csv.gz", parse_dates=["date"], index_col="date")
    series = ["INDPRO", "PAYEMS", "RSAFS", "HOUST", "DGORDER", "PCEC96"]

    def vintage(day: str) -> pd.DataFrame:
        levels = table[table["vintage"] == day]
        data = 100.0 * np.log(levels[series]).diff()
        growth = 400.0 * np.log(levels["GDPC1"].dropna()).diff()
        return data.assign(survey=levels["GACDFSA066MSFRBPHI"], GDPC1=growth)["1992-02":]

    days = pd.Series(table["vintage"].unique())
    days = days[days >= "2016-09-30"]
    weekly = days.groupby(pd.to_datetime(days).dt.to_period("W")).last()
    chosen = sorted({*weekly[::2], days.max()})
    common.header("to", "before", "new values", "revisions", "after", "the largest")
    for old, new in itertools.pairwise(chosen):
        model = tz.models.var(vintage(old).dropna(how="all"), 2, aggregated=GROWTH)
        idata = tz.sample(model, **SHORT | {"cores": 2, "draws": 400, "thin": 5})
        news = tz.news(model, idata, vintage(new), "GDPC1", "2016Q4")
        sums = news.groupby("kind")["impact"].sum().reindex(["new", "revised"], fill_value=0.0)
        (name, date), largest = news.index[0], news["impact"].iloc[0]
        figures = (news.attrs["before"], *sums, news.attrs["after"])
        common.row(new, *(f"{x:.2f}" for x in figures), f"{name} {date:%Y-%m}: {largest:+.2f}")


def hidden(folder: Path) -> None:
    """Print the coverage of scattered values, of half-year gaps, and of months within published sums."""
    data = tz.datasets.read_fred(folder / "fred_md_2026-02.csv")[FIVE]["1986":"2025-09"]
    rng = np.random.default_rng(1)
    sums = data["INDPRO"].rolling(3).sum().where(data.index.month % 3 == 0)
    cases = {
        "a tenth of the values": (data.mask(rng.random(data.shape) < 0.1), None),
        "a tenth of the half-years": (
            data.mask(np.repeat(rng.random((len(data), 5)) < 0.1, 6, axis=0)[: len(data)]),
            None,
        ),
        "production, but for its quarterly sums": (data.assign(INDPRO=sums), {"INDPRO": "sum"}),
    }
    common.header("hidden", "values", "percent in the 90% band")
    for name, (table, aggregated) in cases.items():
        model = tz.models.var(table, 2, aggregated=aggregated)
        drawn = tz.impute(model, tz.sample(model, paths="last", **SHORT | {"cores": 2, "thin": 10}))
        truth = data.loc[drawn.indexes["time"]].to_numpy()
        rank = (drawn < truth).mean(("chain", "draw")).values[drawn.std("draw")[0] > 1e-12]
        common.row(name, len(rank), 100.0 * float(np.mean(np.abs(rank - 0.5) < 0.45)))


def _default_fit(data: pd.DataFrame, lags: int, cores: int, **options: object) -> tuple[float, ...]:
    """Return the seconds, the peak GB, the largest R-hat and the least ESS. Print any warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model = tz.models.var(data, lags, **options)
        idata, seconds = common.sample(model, chains=4, cores=cores, random_seed=1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        assert np.isfinite(tz.forecast(model, idata, 12, random_seed=1)["y"]).all()
    said = [str(each.message) for each in caught if each.category is UserWarning]
    print(*said, sep="\n")
    names = ["beta", "theta", "sv_mu", "sv_phi", "sv_sigma2"]
    r_hat, ess = (f(idata, var_names=names).values() for f in (az.rhat, az.ess))
    return seconds, peak, max(x.max().item() for x in r_hat), min(x.min().item() for x in ess)


def default_fits(cases: dict[str, partial[tuple[float, ...]]]) -> None:
    """Print a row for each fit, which has a process of its own."""
    common.header("model", "seconds", "GB", "largest R-hat", "least ESS")
    for name, run in cases.items():
        with concurrent.futures.ProcessPoolExecutor(1) as pool:
            common.row(name, *pool.submit(run).result())


def main() -> None:
    """Print the chosen part."""
    parser = common.command_line(__doc__)
    parser.add_argument("part", choices=["gdp", "vintages", "hidden", "cost", "converge"])
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--output", type=Path, help="a file for the scores of gdp, by quarter")
    args = parser.parse_args()
    print(common.hardware())
    monthly = tz.datasets.read_fred(args.data / "fred_md_2026-02.csv")
    fit = partial(partial, _default_fit, cores=args.cores)
    if args.part == "gdp":
        gdp(args.data, args.cores, args.output)
    elif args.part == "cost":
        data = indicators(args.data)[:"2025-09"]
        complete = data.assign(GDPC1=100.0 * monthly["RPI"])
        default_fits({"complete": fit(complete, 3), "mixed": fit(data, 3, aggregated=GROWTH)})
    elif args.part == "converge":
        default_fits({"five": fit(monthly[FIVE], 2), "twenty": fit(monthly[TWENTY], 2, factors=3)})
    else:
        (vintages if args.part == "vintages" else hidden)(args.data)


if __name__ == "__main__":
    main()
