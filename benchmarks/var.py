"""VARs with two lags and SV on 200 quarters of standardised FRED-QD series, and two real cases."""

import resource
from pathlib import Path

import arviz as az
import common
import numpy as np
import pandas as pd

import tvpzoo as tz

SERIES = "GDPC1 CPIAUCSL FEDFUNDS PCECC96 GPDIC1 PAYEMS UNRATE INDPRO HOUST GS10 M2REALx PPIACO"
SERIES += " EXPGSC1 IMPGSC1 DPIC96 AWHMAN BUSLOANSx EXJPUSx OILPRICEx GCEC1"


def macro(folder: Path, q: int) -> pd.DataFrame:
    """The first q series."""
    data = (
        tz.datasets.read_fred(folder / "fred_qd_2018-05.csv")[SERIES.split()[:q]]
        .dropna()
        .iloc[-202:]
    )
    return (data - data.mean()) / data.std()


def seven(folder: Path) -> None:
    """The median ESS of the last date's coefficients, and the cost of a sweep by size."""
    common.header("form, 7 series", "seconds on two cores", "median ESS", "least ESS")
    for form in ("reduced", "structural"):
        model = tz.models.var(macro(folder, 7), 2, form=form)
        options = {
            "tune": 150,
            "thin": 2,
            "chains": 2,
            "cores": 2,
            "paths": "last",
            "random_seed": 1,
        }
        idata, seconds = common.sample(model, 1000, **options)
        ess = common.ess(idata.posterior["beta_t"].values[:, :, :, 0, :15].reshape(2, 1000, -1))
        common.row(form, seconds, np.median(ess), ess.min())
    common.header("series", "ms per sweep", "per row", "the last row alone, as a regression")
    for q in (3, 7, 20):
        data, options = macro(folder, q), {"tune": 0, "thin": 20, "paths": "none"}
        X = pd.concat([data.shift(1), data.shift(2), data.iloc[:, :-1]], axis=1).assign(c=1.0)
        single = tz.models.triple_gamma(data.to_numpy()[2:, -1], X.to_numpy()[2:], sv=True)
        whole, one = (
            common.sample(m, 5, **options)[0].posterior.attrs["sampling_time"] * 10
            for m in (tz.models.var(data, 2), single)
        )
        common.row(q, whole, whole / q, one)


def twenty(folder: Path) -> None:
    """10,000 sweeps of the reduced form."""
    _, seconds = common.sample(
        tz.models.var(macro(folder, 20), 2), 360, tune=40, thin=25, random_seed=1
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"20 series, 10,000 sweeps on one core: {seconds:.0f} seconds, {peak:.1f} GB at the peak")


def real(folder: Path) -> None:
    """Convergence with the defaults."""
    primiceri = pd.read_csv(folder / "usmacro.csv")
    common.header(
        "model",
        "seconds",
        "largest R-hat",
        "least ESS",
        "median ESS",
        "peak of the last series' volatility",
    )
    for name, model in {
        "Primiceri, structural": tz.models.var(primiceri, 2, form="structural"),
        "Primiceri, reduced": tz.models.var(primiceri, 2),
        "Primiceri, reduced, limited drift": tz.models.var(
            primiceri, 2, prior=tz.priors.Ridge(1e-4, beta="horseshoe")
        ),
        "six currencies, Cholesky": tz.models.cholesky_sv(common.returns(folder)),
    }.items():
        idata, seconds = common.sample(model, chains=4, cores=2, random_seed=1)
        table = az.summary(
            idata, var_names=["beta", "theta", "sv_mu", "sv_phi", "sv_sigma2"], round_to=4
        ).dropna()
        variance = tz.covariance(model, idata).isel(series=-1, other=-1).median(("chain", "draw"))
        ess = table["ess_bulk"]
        common.row(
            name,
            seconds,
            table["r_hat"].max(),
            ess.min(),
            ess.median(),
            str(variance.idxmax().values)[:10],
        )


def main() -> None:
    """Print the chosen part."""
    parser, parts = common.command_line(__doc__), {"seven": seven, "twenty": twenty, "real": real}
    parser.add_argument("part", choices=parts)
    args = parser.parse_args()
    print(common.hardware())
    parts[args.part](args.data)


if __name__ == "__main__":
    main()
