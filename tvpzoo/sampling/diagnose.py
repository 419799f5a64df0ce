"""Warnings about a fresh fit. Only what users read is checked, since every state would take seconds."""

from typing import Any

import arviz as az
import numpy as np
import xarray as xr

from tvpzoo._checks import listing, warn
from tvpzoo._compat import Fit, group
from tvpzoo.kernels.law import LOG_NOISE_MIN

_CHECKED = ("beta", "theta", "beta_t", "loading", "loading_theta", "sigma2", "sv_mu", "sv_phi")
_CHECKED_TOO = ("sv_sigma2", "nu", "alpha")
_LEAST_SHOCK = 0.03  # as a share of the variance that drift adds in one period
R_HAT_LIMIT, LEAST_ESS_PER_CHAIN, LEAST_DRAWS = 1.02, 50, 20


def diagnose(fit: Fit) -> None:
    """Warn of chains that disagree or mix slowly, and of a variance that collapsed."""
    posterior, stats = group(fit, "posterior"), group(fit, "sample_stats")
    assert posterior is not None and stats is not None
    diverged = sum(int(v.sum()) for name, v in stats.items() if str(name).endswith("diverging"))
    if diverged:
        warn(
            f"NUTS diverged {diverged} times on the prior's own variables. Give them a Gibbs step."
        )
    floor = LOG_NOISE_MIN + 20.0
    if ("h" in posterior and posterior["h"].min() < floor) or (
        "sigma2" in posterior and posterior["sigma2"].min() < np.exp(floor)
    ):
        warn("The error variance collapsed to zero: the model fits y exactly at many dates.")
    if posterior.sizes["draw"] >= LEAST_DRAWS:
        _check_shocks(posterior, group(fit, "constant_data"))
        _check_mixing(posterior)
        if posterior.sizes["chain"] > 1:
            _check_agreement(posterior)


def _check_shocks(posterior: xr.Dataset, constants: Any) -> None:
    """Among several series, name those whose shock is small beside one period's drift."""
    if "series" not in posterior.dims or "h" not in posterior:
        return
    drift = xr.dot(posterior["theta"], (constants["X"] ** 2).mean("time"), dim="coef")
    ratio = (posterior["h"].mean("time") - np.log(drift + 1e-300)).median(("chain", "draw"))
    if names := ratio["series"].values[ratio.values < np.log(_LEAST_SHOCK)].tolist():
        warn(
            f"Drifting coefficients explain nearly all of {listing(map(repr, names))}, and leave "
            "almost no shock. Covariances, impulse responses and connectedness see only the shocks, "
            "so they will mislead. Allow less drift, as with prior=tz.priors.Ridge(1e-4, "
            "beta='horseshoe') or static=; for trending levels, pass own_lag_mean=1."
        )


def _columns(values: xr.DataArray) -> tuple[list[str], np.ndarray]:
    """A variable as (chain, draw, column), with each column's labels."""
    dims = values.dims[2:]
    labels = [
        ", ".join(str(values[dim].values[i]) for dim, i in zip(dims, index, strict=True))
        for index in np.ndindex(values.shape[2:])
    ]
    return labels, values.values.reshape(*values.shape[:2], -1)


def statistic(function: Any, draws: np.ndarray, **options: Any) -> np.ndarray:
    """One of ArviZ's diagnostics for each column of (chain, draw, column)."""
    with np.errstate(all="ignore"):
        return function(xr.Dataset({"x": (("chain", "draw", "column"), draws)}), **options)[
            "x"
        ].values


def _check_mixing(posterior: xr.Dataset) -> None:
    names, columns = [], []
    for name in (*_CHECKED, *_CHECKED_TOO):
        if name in posterior:
            values = posterior[name].isel(time=-1, missing_dims="ignore")
            labels, draws = _columns(values)
            # A coefficient that is nearly always excluded has too few nonzero draws to judge.
            for j in np.flatnonzero(
                (draws != draws[:1, :1]).any(axis=(0, 1)) & ((draws != 0).mean(axis=(0, 1)) > 0.05)
            ):
                names.append(f"{name}[{labels[j]}]" if labels[j] else name)
                columns.append(draws[..., j])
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
    if poor:
        worst = listing((f"{names[j]} (R-hat {r_hat[j]:.2f}, ESS {ess[j]:.0f})" for j in poor), 4)
        warn(f"The chains have not converged for {worst}. Raise thin, or draws and tune.")


def _check_agreement(posterior: xr.Dataset) -> None:
    """Compare the chains' probabilities of each class, with errors from batch means within chains."""
    names = []
    for name in ("delta", "gamma", "loading_delta", "loading_gamma"):
        if name in posterior:
            labels, draws = _columns(posterior[name])
            n = draws.shape[1] // 10
            batches = draws[:, : 10 * n].reshape(len(draws), 10, n, -1).mean(axis=2)
            means, error = (
                batches.mean(axis=1),
                np.sqrt(batches.var(axis=1, ddof=1).mean(axis=0) / 10),
            )
            apart = np.ptp(means, axis=0)
            names += [labels[j] for j in np.flatnonzero((apart > 7.0 * error) & (apart > 0.05))]
    if names:
        warn(
            f"The chains disagree on whether these are zero, fixed or dynamic: "
            f"{listing(dict.fromkeys(names), 20)}. Use sampler='marginal' if the slab allows it, "
            "or raise thin."
        )
