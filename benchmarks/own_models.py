"""Users' priors, terms in users' models, and a large panel."""

import resource
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd
import pymc as pm
from pytensor.tensor import TensorVariable

import tvpzoo as tz


class Horseshoe(tz.priors.ScaleMixture):
    """As a user would write it."""

    def variance(self, name: str, dims: str) -> TensorVariable:
        """Half-Cauchy scales, one global and one for each coefficient."""
        local = pm.HalfCauchy(f"{name}_lambda", 1.0, dims=dims)
        return (pm.HalfCauchy(f"{name}_tau", 1.0) * local) ** 2


class R2D2(tz.priors.ScaleMixture):
    """One total variance, with a beta prime prior, which the coefficients share."""

    def variance(self, name: str, dims: str) -> TensorVariable:
        """Return the odds of R squared, times each coefficient's share."""
        size = len(pm.modelcontext(None).coords[dims])
        share = pm.Dirichlet(f"{name}_share", np.full(size, 0.5), dims=dims)
        r2 = pm.Beta(f"{name}_r2", 1.0, 1.0)
        return share * r2 / (1.0 - r2)


def prior(folder: Path) -> None:
    """The built-in horseshoe and two priors written in PyMC, on the paper's regression."""
    common.header("prior", "ESS/s, median", "worst", "ms per sweep")
    priors = {"horseshoe, built in": "horseshoe", "horseshoe": Horseshoe(), "R2D2": R2D2()}
    for name, chosen in priors.items():
        model = tz.models.regression(*common.inflation(folder), prior=chosen)
        options = {"tune": 1000, "thin": 1, "chains": 2, "paths": "last", "random_seed": 1}
        idata, seconds = common.sample(model, 9000, compute_convergence_checks=False, **options)
        speed = common.ess(common.coefficient_draws(idata)) / seconds
        common.row(name, np.median(speed), speed.min(), seconds / 20.0)


def term(folder: Path) -> None:
    """Gamma outcomes with an intercept and ten coefficients under the horseshoe, on 200 dates."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(200, 10))
    drift = np.cumsum(rng.normal(size=(200, 10)), axis=0) * np.repeat([0.03, 0.0], [3, 7])
    mean = np.exp(2.0 + (X * (np.repeat([0.3, 0.0], [6, 4]) + drift)).sum(axis=1))
    with pm.Model() as model:
        effect = pm.Normal("base", 0.0, 3.0) + tz.term("a", X)
        shape = pm.LogNormal("shape", 2.0, 1.0)
        pm.Gamma("y", shape, shape * pm.math.exp(-effect), observed=rng.gamma(10.0, mean / 10.0))

    def columns(idata: Any) -> np.ndarray:
        p = idata.posterior
        own = [p[name].values[..., None] for name in ("base", "shape")]
        return np.concatenate(
            [p["a::beta"], p["a::theta"], p["a::beta_t"][:, :, -1], *own], axis=-1
        )

    idata, _ = common.sample(model, 3000, thin=4, tune=400, chains=2, random_seed=1)
    runs = list(map(common.nutpie_runner(model, 1000, 500), (1, 2)))
    common.header("sampler", "ESS/s, median", "worst", "least ESS")
    for name, draws, seconds in (
        ("tz.sample", columns(idata), idata.posterior.attrs["sampling_time"]),
        ("nutpie", np.concatenate([columns(run) for run, _ in runs]), sum(s for _, s in runs)),
    ):
        ess = common.ess(draws)
        common.row(name, np.median(ess) / seconds, ess.min() / seconds, ess.min())


def media_model(folder: Path, learned: bool) -> pm.Model:
    """Weekly revenue with five media effects that drift and stay positive, on Robyn's simulated data.

    The carry-over and the saturation of each medium are fixed, or else `learned`.
    """
    data = pd.read_csv(folder / "mmm_robyn_simulated.csv", parse_dates=["DATE"])[:182]
    spend = data[["tv_S", "ooh_S", "print_S", "facebook_S", "search_S"]]
    usual = spend / spend.replace(0, np.nan).mean()
    angle, rivals = 2 * np.pi * np.arange(182) / 52.18, data["competitor_sales_B"] / 1e6
    controls = np.c_[rivals - rivals.mean(), data["events"] != "na", np.sin(angle), np.cos(angle)]
    one, prior = pd.DataFrame({"log": 1.0}, data["DATE"]), tz.priors.Ridge(0.03**2)
    with pm.Model() as model:
        carried, half = usual.ewm(alpha=0.7, adjust=False).mean().to_numpy(), 1.0
        if learned:
            lagged = np.stack([usual.shift(k, fill_value=0.0) for k in range(8)])
            weights = pm.Beta("carry", 2, 4, shape=5) ** np.arange(8)[:, None]
            carried = (lagged * (weights / weights.sum(axis=0))[:, None]).sum(axis=0)
            half = pm.LogNormal("half", 0.0, 0.5, shape=5)
        logs = [tz.term(name, one, prior=prior, beta_prior={"log": (-2, 1)}) for name in spend]
        sold = pm.math.exp(pm.math.stack(logs, axis=1)) * carried / (carried + half)
        pm.Deterministic("roi", 1e6 * sold.sum(axis=0) / spend.sum().to_numpy())
        mean = pm.Normal("base", 1.5, 1) + controls @ pm.Normal("control", 0, 1, shape=4)
        sd = pm.HalfNormal("sd", 0.3)
        pm.StudentT("y", nu=4, mu=mean + sold.sum(axis=1), sigma=sd, observed=data["revenue"] / 1e6)
    return model


def media_columns(idata: Any) -> np.ndarray:
    """Each medium's return, beta, theta and last effect, and the model's own variables."""
    p = idata.posterior
    ends = ("roi", "base", "control", "sd", "carry", "half", "::beta", "::theta")
    found = [v for name, v in p.items() if name.endswith(ends)]
    found += [v[:, :, -1] for name, v in p.items() if name.endswith("::beta_t")]
    return np.concatenate([np.atleast_3d(v) for v in found], axis=-1)


def media(folder: Path) -> None:
    """Terms that compete, each sampler with its defaults. nutpie has fewer draws where it is slow.

    Two events of unlike size share one effect. Under t errors with a small scale, that effect has a
    mode at each, and its ESS only counts the jumps between them. So the next worst is given too.
    """
    speed = "ESS/s, median", "worst", "next worst", "least ESS"
    common.header("carry-over", "sampler", *speed, "TV's return")
    for learned in (False, True):
        model = media_model(folder, learned)
        idata = tz.sample(model, chains=2, cores=1, random_seed=1, progressbar=False)
        runs = list(map(common.nutpie_runner(model, 400 if learned else 1000, 400), (1, 2)))
        theirs = np.concatenate([media_columns(run) for run, _ in runs])
        for name, fit, draws, seconds in (
            ("tz.sample", idata, media_columns(idata), idata.posterior.attrs["sampling_time"]),
            ("nutpie", runs[0][0], theirs, sum(seconds for _, seconds in runs)),
        ):
            ess = common.ess(draws)
            roi = fit.posterior["roi"].values[..., 0]
            speeds = np.median(ess) / seconds, *np.sort(ess)[:2] / seconds, ess.min()
            kind = "learned" if learned else "fixed"
            common.row(kind, name, *speeds, f"{roi.mean():.2f} ± {roi.std():.2f}")


def panel(folder: Path) -> None:
    """1,000 units by 100 dates, with five regressors and group effects, at the default settings."""
    rng = np.random.default_rng(1)
    index = pd.MultiIndex.from_product([range(1000), range(1900, 2000)], names=["unit", "year"])
    data = pd.DataFrame(rng.normal(size=(len(index), 5)), index, list("abcde"))
    paths = [1.0, 0.5, 0.5, 0.0, 0.0] + np.cumsum(rng.normal(size=(100, 5)), 0) * [
        0.05,
        0.02,
        0,
        0,
        0,
    ]
    effects = np.repeat(rng.normal(size=1000), 100)
    data["y"] = (
        (data * np.tile(paths, (1000, 1))).sum(axis=1) + effects + rng.normal(size=len(data))
    )
    formula = "y ~ a + b + c + d + e"
    model, built = common.timed(
        lambda: tz.models.regression(formula, data, group="unit", group_effects=True)
    )
    idata, seconds = common.sample(model, chains=4, cores=2, random_seed=1)
    table = tz.summary(model, idata)
    own, worker = (
        resource.getrusage(who).ru_maxrss / 1e6
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    common.header("seconds", "GB: main process, a worker", "largest R-hat", "least ESS")
    common.row(
        built + seconds,
        f"{own:.2f}, {worker:.2f}",
        f"{table['r_hat'].max():.3f}",
        table["ess"].min(),
    )
    print(table[["zero", "fixed", "dynamic"]].round(2))


def main() -> None:
    """Print the chosen part."""
    parts = {"prior": prior, "term": term, "media": media, "panel": panel}
    parser = common.command_line(__doc__)
    parser.add_argument("part", choices=parts)
    args = parser.parse_args()
    print(common.hardware())
    parts[args.part](args.data)


if __name__ == "__main__":
    main()
