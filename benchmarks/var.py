"""VARs: against shrinkTVPVAR and bvarsv, and with many series."""

import resource
import subprocess
import tempfile
import warnings
from pathlib import Path

import arviz as az
import common
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import tvpzoo as tz

SERIES = "GDPC1 CPIAUCSL FEDFUNDS PCECC96 GPDIC1 PAYEMS UNRATE INDPRO HOUST GS10 M2REALx PPIACO"
SERIES += " EXPGSC1 IMPGSC1 DPIC96 AWHMAN BUSLOANSx EXJPUSx OILPRICEx GCEC1"
SEEDS = (1, 2)


def macro(folder: Path, q: int) -> pd.DataFrame:
    """200 quarters of q standardised FRED-QD series: those above, and then every fifth other."""
    data = tz.datasets.read_fred(folder / "fred_qd_2018-05.csv").iloc[-204:-2].dropna(axis=1)
    others = data.columns.drop(SERIES.split())[::5]
    data = data[[*SERIES.split(), *others][:q]]
    return (data - data.mean()) / data.std()


def run_peer(path: Path, package: str, sweeps: int, seed: int) -> tuple[np.ndarray, float]:
    """One chain in R, timed there: the last date's lag coefficients, and the seconds."""
    with tempfile.TemporaryDirectory() as folder:
        target = Path(folder, "draws.txt")
        script = Path(__file__).with_name("var_peers.R")
        command = ["env", "OMP_NUM_THREADS=1", "OPENBLAS_NUM_THREADS=1", "Rscript", script]
        command += [path, package, sweeps, seed, target]
        output = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True)
        return np.loadtxt(target), float(output.stdout.split()[-1])


def run_ours(model: pm.Model, sweeps: int, seed: int) -> tuple[np.ndarray, float]:
    """The same of ours."""
    options = {"thin": 1, "paths": "last", "compute_convergence_checks": False}
    idata, seconds = common.sample(model, sweeps - 400, tune=400, random_seed=seed, **options)
    return idata.posterior["beta_t"].values[0, :, :, -1, 1:].reshape(sweeps - 400, -1), seconds


def peers(folder: Path) -> None:
    """ESS per second of the last date's 18 lag coefficients on Primiceri's data, on one core."""
    path = folder / "usmacro.csv"
    data = pd.read_csv(path)
    runs = {
        name: [run_peer(path, name, 2500, seed) for seed in SEEDS]
        for name in ("shrinkTVPVAR", "bvarsv")
    }
    sv = tz.families.StochasticVolatility(mu_prior=(0.0, 1.0))
    for name, options in {
        "default": {},
        "double gamma, as shrinkTVPVAR's": {"prior": "double_gamma", "sv": sv},
        "ridge, near Primiceri's": {"prior": tz.priors.Ridge(1e-4, beta=tz.priors.Ridge(1.0))},
    }.items():
        runs[name] = [run_ours(tz.models.var(data, 2, **options), 6000, seed) for seed in SEEDS]
    common.header(
        "sampler", "median ESS/s", "worst", "over shrinkTVPVAR's", "over bvarsv's", "least ESS"
    )
    medians = {}
    for name, chains in runs.items():
        ess = common.ess(np.array([draws for draws, _ in chains]))
        speed = ess / sum(seconds for _, seconds in chains)
        medians[name] = np.median(speed)
        ratios = [medians[name] / medians.get(peer, np.nan) for peer in ("shrinkTVPVAR", "bvarsv")]
        common.row(name, medians[name], speed.min(), *ratios, ess.min())


def converge(model: pm.Model) -> None:
    """Sample with the defaults on two cores, and compute connectedness at every date."""
    warnings.simplefilter("default", UserWarning)
    idata, seconds = common.sample(model, chains=4, cores=2, random_seed=1)
    names = ["beta", "theta", "sv_mu", "sv_phi", "sv_sigma2", "common_share"]
    draws = np.concatenate(
        [
            idata.posterior[name].values.reshape(4, idata.posterior.sizes["draw"], -1)
            for name in names
        ],
        -1,
    )
    draws = draws[..., draws.std(axis=(0, 1)) > 0]
    r_hat = az.rhat(xr.Dataset({"v": (("chain", "draw", "column"), draws)}), method="z_scale")["v"]
    ess = common.ess(draws)
    common.row(
        "thin, and whether converged", *map(idata.posterior.attrs.get, ("thin", "converged"))
    )
    common.row("share of R-hats under 1.02", float((r_hat < 1.02).mean()))
    dates = idata.posterior["time"].values[:: 1 + idata.posterior.sizes["time"] // 250]
    _, later = common.timed(lambda: tz.connectedness(model, idata, dates=dates))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    common.header(
        "seconds", "GB", "largest R-hat", "least ESS", "median ESS", "connectedness, seconds"
    )
    common.row(seconds, peak, float(r_hat.max()), ess.min(), np.median(ess), later)


def thirty() -> None:
    """Total connectedness of 30 simulated returns with two factors, in short runs."""
    rng = np.random.default_rng(0)
    loadings = rng.normal([0.8, 0.0], 0.5, (30, 2))
    y = rng.normal(size=(250, 2)) @ loadings.T + 0.7 * rng.normal(size=(250, 30))
    sigma = loadings @ loadings.T + 0.49 * np.eye(30)
    shares = sigma**2 / np.diag(sigma)
    common.header("model", "total connectedness", "seconds")
    common.row("the truth", 100 * (1 - np.mean(np.diag(shares) / shares.sum(axis=1))), "")
    for name, options in {"triangular": {}, "two factors": {"factors": 2}}.items():
        model = tz.models.var(y, 1, **options)
        short = {"tune": 100, "thin": 2, "chains": 2, "cores": 2, "paths": "last"}
        idata, seconds = common.sample(model, 50, random_seed=1, **short)
        common.row(name, float(tz.connectedness(model, idata)["total"].mean()), seconds)


def main() -> None:
    """Print the chosen part."""
    parts = {
        "peers": peers,
        "currencies": lambda folder: converge(tz.models.factor_sv(common.returns(folder))),
        "twenty": lambda folder: converge(tz.models.var(macro(folder, 20), 2, factors=3)),
        "fifty": lambda folder: converge(tz.models.var(macro(folder, 50), 1, factors=4)),
        "thirty": lambda folder: thirty(),
    }
    parser = common.command_line(__doc__)
    parser.add_argument("part", choices=parts)
    args = parser.parse_args()
    print(common.hardware())
    parts[args.part](args.data)


if __name__ == "__main__":
    main()
