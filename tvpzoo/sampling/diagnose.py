"""Warnings about a fresh fit. Only what users read is checked, since every state would take seconds."""

from collections.abc import Callable, Sequence

import arviz as az
import numpy as np
import xarray as xr

from tvpzoo._checks import listing, warn
from tvpzoo._compat import Fit, group
from tvpzoo.kernels.law import LOG_NOISE_MIN
from tvpzoo.models.unknown_values import PUBLISHED
from tvpzoo.sampling.result import recorded_options
from tvpzoo.state.gaps import UNKNOWN
from tvpzoo.state.noise import rounding_floor

_COEFFICIENTS = ("beta", "theta", "beta_t", "loading", "loading_theta")
PARAMETERS = (
    "sigma2",
    "sv_mu",
    "sv_phi",
    "sv_sigma2",
    "nu",
    "alpha",
    "group_sd",
    "group_slope",
    "common_share",
    "persistence",
)
_LEAST_SHOCK = 0.03  # as a share of the variance that drift adds in one period
_MOST_ENTRIES = 50
_INDICATORS = ("delta", "gamma", "loading_delta", "loading_gamma")
R_HAT_LIMIT, LEAST_ESS_PER_CHAIN, LEAST_DRAWS = 1.02, 50, 20


def diagnose(fit: Fit, terms: Sequence[str] = ()) -> None:
    """Warn of chains that disagree or mix slowly, and of a variance that collapsed.

    `terms` names those of a user's model, whose own small variables are then checked too.
    """
    posterior = group(fit, "posterior")
    stats = group(fit, "sample_stats")
    assert posterior is not None and stats is not None
    diverged = sum(int(v.sum()) for name, v in stats.items() if str(name).endswith("diverging"))
    if diverged and terms:
        warn(
            f"NUTS diverged {diverged} times on your own variables. Rescale or reparameterise them."
        )
    elif diverged:
        warn(
            f"NUTS diverged {diverged} times on the prior's own variables. Give them a Gibbs step."
        )
    if not terms:
        _check_collapse(posterior, group(fit, "observed_data"))
    if posterior.sizes["draw"] < LEAST_DRAWS:
        return
    scopes = [f"{term}::" for term in terms] or [""]
    names = [scope + name for scope in scopes for name in (*_COEFFICIENTS, *PARAMETERS)]
    names += own_variables(posterior, terms)
    if not terms:
        _check_shocks(posterior, group(fit, "constant_data"))
    _check_mixing(posterior, names)
    if posterior.sizes["chain"] > 1:
        _check_agreement(posterior, scopes)


def own_variables(posterior: xr.Dataset, terms: Sequence[str]) -> list[str]:
    """Return the names of a user's small variables beside these terms. A factory's model has none."""
    scopes = tuple(f"{term}::" for term in terms)
    return [
        str(name)
        for name, values in (posterior.items() if terms else ())
        if name not in terms
        and not str(name).startswith(scopes)
        and values[0, 0].size <= _MOST_ENTRIES
    ]


def _check_collapse(posterior: xr.Dataset, observed: xr.Dataset | None) -> None:
    """Warn of a log variance near its floor, in any series."""
    if observed is None or "y" not in observed or not {"h", "sigma2"} & set(posterior):
        return
    log_variance = (
        posterior["h"] if "h" in posterior else xr.apply_ufunc(np.log, posterior["sigma2"])
    )
    for series in range(posterior.sizes.get("series", 1)):
        y = observed["y"].isel(series=series, missing_dims="ignore").to_numpy()
        if PUBLISHED in observed.dims:
            y = y[observed["series"].values == posterior["series"].values[series]]
        least = log_variance.isel(series=series, missing_dims="ignore").min()
        floor = rounding_floor(y)
        if least < max(floor + 6.0, LOG_NOISE_MIN + 20.0):
            warn("The error variance collapsed to zero: the model fits y exactly at many dates.")
            return


def _check_shocks(posterior: xr.Dataset, constants: xr.Dataset | None) -> None:
    """Among several series, name those whose shock is small beside one period's drift."""
    if "series" not in posterior.dims or "h" not in posterior or constants is None:
        return
    drift = xr.dot(posterior["theta"], (constants["X"] ** 2).mean("time").fillna(0.0), dim="coef")
    shock = posterior["h"].mean("time") - np.log1p(-posterior.get("common_share", 0.0))
    ratio = (shock - np.log(drift + 1e-300)).median(("chain", "draw"))
    if names := ratio["series"].values[ratio.values < np.log(_LEAST_SHOCK)].tolist():
        built = recorded_options(posterior)
        is_default = built.get("prior", {}).get("class") == "Guarded"
        other = "" if is_default else ", or use the default prior of tz.models.var"
        advice = f"Allow less drift with static={other}."
        has_lags = any(str(name).startswith("lag(") for name in posterior["coef"].values)
        if has_lags and not any(built.get("own_lag_mean", ())):
            advice += " For trending levels, pass own_lag_mean=1."
        warn(
            f"Drifting coefficients explain nearly all of {listing(map(repr, names))}, and leave "
            "almost no shock. Covariances, impulse responses and connectedness see only the shocks, "
            f"so they will mislead. {advice}"
        )


def _columns(values: xr.DataArray) -> tuple[list[str], np.ndarray]:
    """A variable as (chain, draw, column), with each column's labels."""
    dims = values.dims[2:]
    labels = [
        ", ".join(str(values[dim].values[i]) for dim, i in zip(dims, index, strict=True))
        for index in np.ndindex(values.shape[2:])
    ]
    return labels, values.values.reshape(*values.shape[:2], -1)


def statistic(function: Callable[..., xr.Dataset], draws: np.ndarray, **options: str) -> np.ndarray:
    """Return one of ArviZ's diagnostics for each column of (chain, draw, column)."""
    with np.errstate(all="ignore"):
        return function(xr.Dataset({"x": (("chain", "draw", "column"), draws)}), **options)[
            "x"
        ].values


def _judged(posterior: xr.Dataset, variables: Sequence[str]) -> tuple[list[str], list[np.ndarray]]:
    """Return the name and the draws of each entry of these variables that varies, at the last date."""
    names = []
    columns = []
    for name in variables:
        if name in posterior:
            values = posterior[name]
            values = values.isel({dim: -1 for dim in values.dims if str(dim).endswith("time")})
            labels, draws = _columns(values)
            # A coefficient that is nearly always excluded has too few nonzero draws to judge.
            for j in np.flatnonzero(
                (draws != draws[:1, :1]).any(axis=(0, 1)) & ((draws != 0).mean(axis=(0, 1)) > 0.05)
            ):
                names.append(f"{name}[{labels[j]}]" if labels[j] else name)
                columns.append(draws[..., j])
    return names, columns


def least_ess(posterior: xr.Dataset) -> float:
    """Return the least ESS among the variables of a factory's model that `diagnose` judges."""
    columns = _judged(posterior, (*_COEFFICIENTS, *PARAMETERS))[1]
    return float(statistic(az.ess, np.stack(columns, axis=-1)).min()) if columns else np.inf


def _check_mixing(posterior: xr.Dataset, variables: Sequence[str]) -> None:
    names, columns = _judged(posterior, variables)
    if not names:
        return
    draws = np.stack(columns, axis=-1)
    ess = statistic(az.ess, draws)
    r_hat = statistic(az.rhat, draws, method="z_scale") if len(draws) > 1 else np.ones(len(names))
    poor = [
        j
        for j in np.argsort(ess)
        if r_hat[j] > R_HAT_LIMIT or ess[j] < LEAST_ESS_PER_CHAIN * len(draws)
    ]
    if poor and not _is_chance(ess, r_hat, len(poor), draws.shape[:2]):
        worst = listing((f"{names[j]} (R-hat {r_hat[j]:.2f}, ESS {ess[j]:.0f})" for j in poor), 4)
        advice = "Raise thin, or draws and tune."
        if any(names[j].startswith("common_share") and r_hat[j] > 1.1 for j in poor):
            advice = "They have found different factors, so the data have more. Raise factors."
        warn(f"The chains have not converged for {worst}. {advice}{_of_nowcasts(posterior)}")


def _is_chance(ess: np.ndarray, r_hat: np.ndarray, poor: int, shape: tuple[int, ...]) -> bool:
    """Say whether even independent draws would miss the limits as often, and by as much.

    A large model keeps few draws. Of 2,500 variables with 4 times 71 independent draws, 2% miss each
    limit, and the worst have an R-hat of 1.04 and an ESS of a third of the draws.
    """
    chains, draws = shape
    is_mild = r_hat.max() < 1.05 and ess.min() > chains * draws / 4
    return draws < 4 * LEAST_ESS_PER_CHAIN and poor <= 0.05 * len(ess) and is_mild


def _of_nowcasts(posterior: xr.Dataset) -> str:
    """Say how well the latest unknown values mix, in a model with aggregated series."""
    if not recorded_options(posterior).get("aggregated") or UNKNOWN not in posterior:
        return ""
    least = np.nanmin(statistic(az.ess, posterior[UNKNOWN].values[..., -3:]))
    return (
        " The data say little about the lags of an aggregated series, so fewer lags help too. The "
        f"latest unknown values, on which a nowcast rests, have an ESS of {least:.0f} or more."
    )


def _check_agreement(posterior: xr.Dataset, scopes: Sequence[str]) -> None:
    """Compare the chains' probabilities of each class, with errors from batch means within chains."""
    names = []
    for name in (scope + each for scope in scopes for each in _INDICATORS):
        if name in posterior:
            labels, draws = _columns(posterior[name])
            n = draws.shape[1] // 10
            batches = draws[:, : 10 * n].reshape(len(draws), 10, n, -1).mean(axis=2)
            means = batches.mean(axis=1)
            error = np.sqrt(batches.var(axis=1, ddof=1).mean(axis=0) / 10)
            apart = np.ptp(means, axis=0)
            names += [labels[j] for j in np.flatnonzero((apart > 7.0 * error) & (apart > 0.05))]
    if names:
        prior = recorded_options(posterior).get("prior") or {}
        can_integrate = (
            prior.get("sampler", "marginal") != "marginal" and prior["slab"] != "fractional"
        )
        advice = "Use sampler='marginal', or raise thin." if can_integrate else "Raise thin."
        warn(
            f"The chains disagree on whether these are zero, fixed or dynamic: "
            f"{listing(dict.fromkeys(names), 20)}. {advice}"
        )
