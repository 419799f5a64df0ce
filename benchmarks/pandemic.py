"""Whether 2020 to 2025 rewrite the 2010s, what outliers cost, and how soon bands narrow again.

`stability` fits each model from 1985 to 2019 and to 2025, with the default prior. It gives the largest
move of a coefficient's average over the 2010s, in posterior sds of the shorter fit; and that same move
when the pandemic is excluded, so that only the ordinary dates after it can be the cause.
`cost` gives the time per effective draw with outliers, over that without.
`bands` gives the width of the next date's 90% band, over that at the end of 2019.
"""

import concurrent.futures
import warnings
from pathlib import Path
from typing import Any

import common
import defaults
import numpy as np
import pandas as pd
import pymc as pm

import tvpzoo as tz

QUIET = {"cores": 1, "progressbar": False, "random_seed": 1, "compute_convergence_checks": False}
END, PANDEMIC = "2025-06", slice("2020-01", "2021-06")
RELATIONS = {
    "consumption on income": ("qd", "cons ~ income"),
    "Okun's law": ("qd", "du ~ gdp"),
    "Phillips curve": ("qd", "inf ~ lag(inf) + lag(u)"),
    "investment on GDP": ("qd", "invest ~ gdp"),
    "GDP on its lags": ("qd", "gdp ~ lag(gdp) + lag(gdp, 2)"),
    "hours on GDP": ("qd", "hours ~ gdp + lag(gdp)"),
    "imports on GDP": ("qd", "imports ~ gdp"),
    "Taylor rule": ("qd", "r ~ lag(r) + inf + du"),
    "payrolls on their lags": ("md", "pay ~ lag(pay) + lag(pay, 2) + lag(pay, 3)"),
    "production on payrolls": ("md", "ip ~ pay"),
    "unemployment on payrolls": ("md", "du ~ pay"),
    "prices on oil": ("md", "inf ~ lag(inf) + oil"),
    "quarterly VAR(2)": ("qd", (["gdp", "inf", "u", "r"], 2)),
    "monthly VAR(3)": ("md", (["pay", "u", "r"], 3)),
}
GROWTH = {
    "qd": {
        "gdp": "GDPC1", "cons": "PCECC96", "income": "DPIC96", "invest": "GPDIC1",
        "hours": "HOANBS", "imports": "IMPGSC1", "inf": "CPIAUCSL",
    },
    "md": {"pay": "PAYEMS", "ip": "INDPRO", "inf": "CPIAUCSL", "oil": "OILPRICEx"},
}  # fmt: skip


def build(folder: Path, name: str, end: str, **options: Any) -> pm.Model:
    """Return one of the models, on the data up to `end`."""
    kind, form = RELATIONS[name]
    levels = tz.datasets.read_fred(folder / f"fred_{kind}_2026-02.csv", transformed=False)
    data = pd.DataFrame({k: 100 * np.log(levels[v]).diff() for k, v in GROWTH[kind].items()})
    data = data.assign(u=levels["UNRATE"], du=levels["UNRATE"].diff(), r=levels["FEDFUNDS"])
    if isinstance(form, str):
        return tz.models.regression(form, data["1985":end], **options)
    return tz.models.var(data["1985":end][form[0]], form[1], **options)


def stability(folder: Path, name: str) -> dict[str, object]:
    """Compare the fits of one model."""
    warnings.simplefilter("ignore")
    marked: list[float] = []

    def average(end: str, **options: Any) -> pd.DataFrame:
        idata = tz.sample(build(folder, name, end, **options), 500, chains=2, thin=4, **QUIET)
        if "outlier" in idata.posterior:
            marked.append(idata.posterior["outlier"].sel(time=PANDEMIC).sum().item() / 1000)
        paths = idata.posterior["beta_t"].sel(time=slice("2010", "2019")).mean("time")
        return paths.stack(sample=("chain", "draw")).to_series().unstack(["chain", "draw"])

    def moves(short: pd.DataFrame, long: pd.DataFrame) -> pd.Series:
        return (long.mean(axis=1) - short.mean(axis=1)) / short.std(axis=1)

    short = average("2019")
    found = moves(short, average(END))
    outliers, worst = marked[-1], found.abs().idxmax()
    former = moves(*(average(end, prior="former_default") for end in ("2019", END)))
    return {
        "of": worst,
        "move": found[worst],
        "pandemic excluded": moves(short, average(END, exclude=PANDEMIC))[worst],
        "outliers in it": outliers,
        "former default": former.abs().max(),
    }


def cost(folder: Path) -> None:
    """Print the ratio for the median and the least effective draws of beta, theta and the last state."""
    models = defaults.regressions(folder) | defaults.systems(folder)
    common.header("model", "per sweep", "per median ESS", "per least ESS")
    for name in ("GDP growth", "inflation, SV", "the paper's, SV", "road casualties", "bundled"):
        factory, data = models[name]
        found = []
        for outliers in (True, False):
            model = factory(data, outliers=outliers)
            idata, seconds = common.sample(model, 2000, chains=2, thin=4, **QUIET)
            posterior = idata.posterior
            parts = (posterior["beta"], posterior["theta"], posterior["beta_t"].isel(time=-1))
            ess = common.ess(
                np.concatenate([v.values.reshape(2, 2000, -1) for v in parts], axis=-1)
            )
            found.append(seconds / np.array([1.0, np.median(ess), ess.min()]))
        common.row(name, *(found[0] / found[1]).tolist())


def bands(folder: Path) -> None:
    """Print the widths for GDP growth with SV, with outliers and without."""
    ends = ("2019", "2020", "2021", "2022", "2023")
    common.header("outliers", *ends[1:])
    for outliers in (True, False):
        widths = []
        for end in ends:
            model = build(folder, "GDP on its lags", end, sv=True, outliers=outliers)
            y = tz.forecast(model, tz.sample(model, thin=3, **QUIET), 1, random_seed=1)["y"]
            widths.append(np.ptp(np.quantile(y, [0.05, 0.95])))
        common.row(outliers, *(np.array(widths[1:]) / widths[0]).tolist())


def main() -> None:
    """Print the chosen part."""
    parser = common.command_line(__doc__)
    parser.add_argument("part", choices=["stability", "cost", "bands"])
    parser.add_argument("--cores", type=int)
    args = parser.parse_args()
    if args.part != "stability":
        (cost if args.part == "cost" else bands)(args.data)
        return
    with concurrent.futures.ProcessPoolExecutor(args.cores) as pool:
        found = pool.map(stability, [args.data] * len(RELATIONS), RELATIONS)
        print(pd.DataFrame(found, list(RELATIONS)).round(2).to_string())


if __name__ == "__main__":
    main()
