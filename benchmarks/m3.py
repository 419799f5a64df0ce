"""One recipe on the series of the M3 competition, beside Theta, its winner.

The prior was tuned on the series whose number leaves 1 when divided by 8, or by 16 for monthly ones.
The report is on all the others.
"""

import concurrent.futures
import warnings

import common
import numpy as np
import pandas as pd

import tvpzoo as tz


def one_series(table: pd.DataFrame) -> dict[str, float]:
    """Return the sMAPE of the median forecast, and the coverage of the 90% band."""
    warnings.simplefilter("ignore")
    period = table["period"].iloc[0]
    is_test = table["test"].astype(bool)
    actual = table["y"][is_test].to_numpy()
    formula = "log(y) ~ trend(damped=True)" + f" + season({period})" * int(period > 1)
    model = tz.models.regression(formula, {"y": table["y"][~is_test].to_numpy()})
    effort = {"tune": 100, "thin": 2, "chains": 1, "progressbar": False, "random_seed": 1}
    idata = tz.sample(model, 400, paths="last", compute_convergence_checks=False, **effort)
    draws = np.exp(tz.forecast(model, idata, len(actual), random_seed=1)["y"].values[0])
    low, median, high = np.quantile(draws, [0.05, 0.5, 0.95], axis=0)
    smape = np.mean(200 * np.abs(actual - median) / (np.abs(actual) + np.abs(median)))
    return {
        "period": period,
        "ours": smape,
        "coverage": np.mean((low <= actual) & (actual <= high)),
    }


def main() -> None:
    """Print the scores by frequency, and their means."""
    parser = common.command_line(__doc__)
    parser.add_argument("--tuning", action="store_true", help="score the tuning series instead")
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    data = pd.read_csv(args.data / "m3.csv.gz")
    number = data["id"].astype(str).str.lstrip("N").astype(int)
    is_tuning = number % np.where(data["period"] == 12, 16, 8) == 1
    series = dict(list(data[is_tuning == args.tuning].groupby("id")))
    with concurrent.futures.ProcessPoolExecutor(args.cores) as pool:
        found = pd.DataFrame(pool.map(one_series, series.values(), chunksize=20), list(series))
    entrants = pd.read_csv(args.data / "m3_entrants.csv.gz", index_col="id")
    found["Theta"] = entrants["smape"][entrants["method"].str.lower() == "theta"]
    by_period = found.groupby("period")
    table = by_period.mean().assign(series=by_period.size())
    table["ratio"] = table["ours"] / table["Theta"]
    gaps = (found["ours"] - found["Theta"]).groupby(found["period"])
    table["its error"] = gaps.sem() / table["Theta"]
    print(table.round(3).to_string())
    error = np.linalg.norm(table["its error"]) / len(table)
    print(
        f"Mean ratio {table['ratio'].mean():.3f} +- {error:.3f}, coverage {table['coverage'].mean():.3f}"
    )


if __name__ == "__main__":
    main()
