"""Data, reference answers and tolerances that the tests share."""

import time
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import tvpzoo as tz
from tvpzoo.kernels.random import new_stream

ROOT = Path(__file__).parent.parent
PHILLIPS = "inf ~ lag(inf, 1) + lag(unemp, 1)"
PYTHON_MODE = {"mode": "FAST_COMPILE"}  # pass a copy as compile_kwargs, which PyMC 5 changes
# A comparison passes within this many standard errors: one false alarm in 150,000.
Z = 4.5


class StudentPrior(tz.priors.ScaleMixture):
    def variance(self, name, dims):
        return pm.InverseGamma(f"{name}_variance", 3.0, 0.5, dims=dims)


class StudentPriorWithStep(StudentPrior):
    def steps(self, name, coefficients, variables):
        def draw(rng, value):
            return (0.5 + value**2 / 2) / rng.gamma(3.5, size=value.shape)

        return [tz.steps.Conditional(variables[f"{name}_variance"], draw, [coefficients])]


class WrittenHorseshoe(tz.priors.ScaleMixture):
    def variance(self, name, dims):
        local = pm.HalfCauchy(f"{name}_local", 1.0, dims=dims)
        return (pm.HalfCauchy(f"{name}_global", 1.0) * local) ** 2


class Neighbours(tz.priors.ScaleMixture):
    """Each variance depends on the one before it, so the prior gets NUTS."""

    def variance(self, name, dims):
        return pm.math.cumsum(pm.Gamma(f"{name}_gain", 3.0, 10.0, dims=dims))


class SharedBudget(tz.priors.ScaleMixture):
    """Shares of a fixed total, whose shape is learned."""

    def variance(self, name, dims):
        share = pm.Gamma(f"{name}_share", pm.Gamma(f"{name}_shape", 8.0, 4.0), 1.0, dims=dims)
        return share / share.sum()


class R2D2(tz.priors.ScaleMixture):
    def variance(self, name, dims):
        size = len(pm.modelcontext(None).coords[dims])
        share = pm.Dirichlet(f"{name}_share", np.linspace(0.5, 1.5, size), dims=dims)
        r2 = pm.Beta(f"{name}_r2", 2.0, 4.0)
        return share * r2 / (1.0 - r2)


class GammaFamily(tz.families.Family):
    def parameters(self):
        return {"shape": pm.Gamma("shape", 8, 2)}

    def distribution(self, predictor, shape):
        return pm.Gamma.dist(shape, shape * pm.math.exp(-predictor))


def shared(name):
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs {name}, which is under third-party terms and not part of the project")
    return path


def stream(seed=0):
    return new_stream(np.random.default_rng(seed))


def fit(model, draws=30, **options):
    defaults = {"tune": 30, "chains": 2, "cores": 1, "thin": 2, "random_seed": 1}
    defaults |= {"progressbar": False, "compute_convergence_checks": False}
    return tz.sample(model, draws, **defaults | options)


def score(models, last, **options):
    defaults = {"draws": 60, "tune": 30, "thin": 2, "random_seed": 1, "cores": 1}
    return tz.lpds(models, last=last, **defaults | {"progressbar": False} | options)


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)


def small_data(T=12, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=T)
    y = 0.5 + np.cumsum(rng.normal(0, 0.3, T)) + 0.6 * x + rng.normal(0, 0.6, T)
    return pd.DataFrame({"y": y, "x": x}, pd.date_range("2000", periods=T, freq="QS"))


def mean_and_error(draws):
    """Of (chain, draw, ...) values."""
    draws = np.asarray(draws, dtype=float)
    flat = xr.Dataset({"v": (("chain", "draw", "i"), draws.reshape(*draws.shape[:2], -1))})
    with np.errstate(all="ignore"):
        error = np.nan_to_num(az.mcse(flat)["v"].values)
    return draws.mean(axis=(0, 1)), error.reshape(draws.shape[2:])


def distance(first, second):
    """The largest gap between two (mean, error) estimates, in standard errors."""
    return np.max(np.abs(first[0] - second[0]) / (np.hypot(first[1], second[1]) + 1e-12))


def check_score(model, exact, largest_error=0.3, exact_error=0.005, **effort):
    """The last date's score has a small stated error, and the exact one lies within it."""
    result = score(model, 1, **{"draws": 600, "tune": 100} | effort)
    gap = distance((result.elpd, result.mcse), (exact, exact_error))
    assert gap < Z, f"the score is {gap:.1f} standard errors off"
    assert result.mcse < largest_error


def weighted_mean_and_error(values, log_weights):
    """Self-normalised importance sampling, over the first axis."""
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    assert 1 / (weights**2).sum() > 300
    mean = np.tensordot(weights, values, 1)
    return mean, np.sqrt(np.tensordot(weights**2, (values - mean) ** 2, 1))


def dense_covariance(X, v, theta, noise):
    """Cov(y) with beta and the paths integrated out, for a batch of (v, theta, noise by date)."""
    T = len(X)
    walk = np.minimum.outer(np.arange(T), np.arange(T)) + 2.0
    outer = np.einsum("tj,sj->jts", X, X)
    return (
        np.tensordot(v, outer, 1)
        + np.tensordot(theta, outer * walk, 1)
        + noise[..., None] * np.eye(T)
    )


def dense_log_density(y, covariance):
    root = np.linalg.cholesky(covariance)
    white = np.linalg.solve(root, np.broadcast_to(y, root.shape[:-1])[..., None])[..., 0]
    log_sd = np.log(np.einsum("...ii->...i", root))
    return (-0.5 * white**2 - log_sd - 0.5 * np.log(2 * np.pi)).sum(axis=-1)
