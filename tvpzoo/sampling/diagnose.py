"""Warnings about a fresh fit."""

from collections.abc import Sequence

import arviz as az
import numpy as np
import xarray as xr

from tvpzoo._checks import listing, warn
from tvpzoo._compat import Fit, group
from tvpzoo.kernels.law import LOG_NOISE_MIN
from tvpzoo.models.unknown_values import PUBLISHED
from tvpzoo.sampling.convergence import (
    LEAST_DRAWS,
    Limits,
    Verdict,
    as_columns,
    judge,
    reported,
    statistic,
)
from tvpzoo.sampling.result import recorded_options
from tvpzoo.state.gaps import UNKNOWN
from tvpzoo.state.noise import rounding_floor

_LEAST_SHOCK = 0.03  # as a share of the variance that drift adds in one period
_INDICATORS = ("delta", "gamma", "loading_delta", "loading_gamma")
_R_HAT_LIMIT, _LEAST_ESS_PER_CHAIN = 1.02, 50  # for chains whose length the user has chosen


def diagnose(fit: Fit, terms: Sequence[str] = (), verdict: Verdict | None = None) -> None:
    """Warn of chains that disagree or mix slowly, and of a variance that collapsed.

    `terms` names those of a user's model, whose own small variables are then checked too. `verdict` is
    the one that stopped the chains, if any did.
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
    if not terms:
        _check_shocks(posterior, group(fit, "constant_data"))
    _check_mixing(posterior, terms, verdict)
    if posterior.sizes["chain"] > 1:
        _check_agreement(posterior, [f"{term}::" for term in terms] or [""])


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


def _check_mixing(posterior: xr.Dataset, terms: Sequence[str], verdict: Verdict | None) -> None:
    """Warn of chains that have spent their budget without converging, or of others that are far from it."""
    if verdict is None:
        limits = Limits(_R_HAT_LIMIT, _LEAST_ESS_PER_CHAIN * posterior.sizes["chain"])
        verdict = judge(*reported(posterior, terms), limits, tails=False)
        advice = "Leave thin out, to sample until they converge, or raise thin."
        if (
            "max_sweeps" in posterior.attrs
        ):  # they were interrupted, or an update has reweighted them
            advice = "Run new chains to their end, which comes when they have converged."
    else:
        attrs = posterior.attrs
        sweeps = attrs["thin"] * (attrs["tuning_steps"] + posterior.sizes["draw"])
        advice = (
            f"Each has made {sweeps:,} sweeps, and twice as many would exceed the budget. To go "
            f"further, pass max_sweeps={4 * sweeps:_}."
        )
    names, r_hat, ess, _ = verdict
    if poor := verdict.poor:
        worst = listing((f"{names[j]} (R-hat {r_hat[j]:.3f}, ESS {ess[j]:.0f})" for j in poor), 4)
        if any(names[j].startswith("common_share") and r_hat[j] > 1.1 for j in poor):
            advice = "They have found different factors, so the data have more. Raise factors."
        warn(f"The chains have not converged for {worst}. {advice}{_of_nowcasts(posterior)}")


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
            labels, draws = as_columns(posterior[name])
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
