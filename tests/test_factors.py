"""Common factors in the errors."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.step_methods.compound import flatten_steps
from scipy import stats
from scipy.special import logsumexp

import tvpzoo as tz
from tests.helpers import PYTHON_MODE, Z, distance, fit, mean_and_error, score
from tests.mutation import mutate
from tvpzoo.families import Gaussian
from tvpzoo.priors import Known, Ridge
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.state.factors import FACTORS, LOADINGS
from tvpzoo.steps.factors import FactorShift


def returns(T, q, k):
    rng = np.random.default_rng(0)
    units = np.exp(rng.normal(size=(q, 1)))
    loadings = units * (rng.normal(0.0, 0.6, (q, k)) + 0.7 * (np.arange(k) == 0))
    own = units[:, 0] * rng.uniform(0.5, 1.0, q)
    y = 3.0 + rng.normal(size=(T, k)) @ loadings.T + own * rng.normal(size=(T, q))
    return pd.DataFrame(y).add_prefix("s"), loadings @ loadings.T + np.diag(own**2)


@pytest.mark.long
def test_many_returns_have_the_connectedness_of_their_covariance():
    data, sigma = returns(500, 16, 2)
    model = tz.models.factor_sv(data, 3)
    idata = fit(model, 100, tune=100, paths="last")
    total = tz.connectedness(model, idata)["total"]
    shares = sigma**2 / np.diag(sigma)
    truth = 100 * (1 - np.mean(np.diag(shares) / shares.sum(axis=1)))
    assert abs(total.mean() - truth) < min(3 * total.std(), 4.0)
    spare = idata.posterior["factor_loading"][..., 2] / np.sqrt(np.diag(sigma))
    assert (spare**2).mean() < 0.02


@pytest.mark.long
def test_reversing_the_series_changes_nothing_but_monte_carlo_error():
    data = returns(60, 3, 1)[0]
    found = []
    for order in (data, data.iloc[:, ::-1]):
        model = tz.models.var(order, 1, factors=1)
        idata = fit(model, 400, tune=100, thin=3, paths="last")
        results = [
            tz.covariance(model, idata, correlation=True).sel(other=list(data)),
            tz.irf(model, idata, 1, size="unit").sel(shock=list(data)),
            tz.irf(model, idata, 1, signs={"s0": "+", "s2": "-"}, random_seed=1),
            tz.forecast(model, idata, 2, random_seed=1)["y"],
            idata.posterior["factor_loading"],
        ]
        flat = [each.sel(series=list(data)).values.reshape(2, 400, -1) for each in results]
        found.append(mean_and_error(np.concatenate(flat, axis=-1)))
        found.append(model.prior.scales.sort_index())
    assert distance(found[0], found[2]) < Z
    pd.testing.assert_frame_equal(found[1], found[3])


@pytest.mark.long
def test_the_joint_lpds_agrees_with_importance_sampling():
    y = np.random.default_rng(1).normal(size=(6, 2)) @ [[1, 1.2], [0, 0.7]]
    options = {"prior": Known(0.05, beta=Ridge(1.0)), "family": Gaussian(sigma2=0.6), "sv": False}
    result = score(tz.models.var(y, 0, factors=1, **options), 1, draws=1500)
    rng = np.random.default_rng(2)
    loadings = rng.laplace(0.0, rng.exponential(0.5, (20_000, 1)), (20_000, 2))
    errors = loadings[:, :, None] * loadings[:, None] + 0.6 * np.eye(2)
    level = 1.0 + 0.05 * (np.minimum.outer(np.arange(6), np.arange(6)) + 2.0)
    root = np.linalg.cholesky(np.kron(level, np.eye(2)) + np.kron(np.eye(6)[None], errors))
    white = np.linalg.solve(root, np.tile(y.reshape(1, -1, 1), (len(root), 1, 1)))[..., 0]
    terms = stats.norm.logpdf(white) - np.log(np.einsum("nii->ni", root))
    exact = logsumexp(terms.sum(axis=1)) - logsumexp(terms[:, :-2].sum(axis=1))
    assert abs(result.elpd_i.item() - exact) < Z * np.hypot(result.mcse, 0.01)


@pytest.mark.parametrize("sv", [True, False])
def test_a_fit_holds_the_graphs_values_and_serves_every_function(sv):
    data = returns(30, 4, 1)[0]
    model = tz.models.var(data, 1, factors=2, sv=sv)
    idata = fit(model, 10)
    names = ["common_share", "beta_t", *["factor_h"] * sv]
    function = pm.compile(
        model.free_RVs, [model[name] for name in names], on_unused_input="ignore", **PYTHON_MODE
    )
    values = function(*(idata.posterior[rv.name].values[0, -1] for rv in model.free_RVs))
    for name, value in zip(names, values, strict=True):
        np.testing.assert_allclose(idata.posterior[name][0, -1], value, atol=1e-10)
    sigma = tz.covariance(model, idata).values[0, 0, -1]
    last = idata.posterior.isel(chain=0, draw=0, time=-1)
    own = np.exp(last["h"]) if sv else last["sigma2"]
    sigma = sigma + np.diag(
        own * (last["outlier_scale"] ** 2 - 1)
    )  # tz.covariance is of usual dates
    mean = idata.posterior["beta_t"].values[0, 0, :, -1] @ np.r_[1.0, data.iloc[-2]]
    expected = stats.multivariate_normal(mean, sigma).logpdf(data.iloc[-1])
    assert tz.log_likelihood(model, idata)["y"][0, 0, -1].item() == pytest.approx(expected)
    assert len(tz.summary(model, idata)) == 20
    assert tz.simulate(model, beta=0, theta=0, random_seed=1).truth["factor_loading"].shape == (
        4,
        2,
    )


def test_bad_factors():
    data = returns(30, 3, 1)[0]
    with pytest.raises(ValueError, match="factors=3 is too many for 3 series"):
        tz.models.factor_sv(data, 3)
    with pytest.raises(ValueError, match="factors must be at least 1"):
        tz.models.var(data, 1, factors=0)
    with pytest.raises(ValueError, match="Leave out form="):
        tz.models.var(data, 1, factors=1, form="structural")


@pytest.mark.parametrize("prior", ["horseshoe", "spike_slab"])
@pytest.mark.parametrize("name", ["factor_shift", "factor_moves"])
def test_the_moves_that_ignore_the_likelihood_keep_every_fit(name, prior):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)) + 3.0, columns=list("abcd"))
    (part,) = build_parts(tz.models.var(data, 1, factors=2, prior=prior))
    (step,) = (step for step in flatten_steps(part.step) if step.name == name)

    def fits(point):
        means = np.array([row.predictor(point) for row in part.equations])
        return means + point[LOADINGS] @ point[FACTORS].T

    point = part.start(np.random.default_rng(1), 0)
    for _ in range(30):
        point = part.sweep(point, 1)[0]
        np.testing.assert_allclose(fits(step.step(point)[0]), fits(point), atol=1e-8)


def test_that_check_notices_a_shift_of_excluded_coefficients(monkeypatch):
    mutate(
        monkeypatch,
        FactorShift.update,
        "np.all(included, axis=0)",
        "np.ones(log_sd.shape[1], bool)",
    )
    with pytest.raises(AssertionError, match="Not equal"):
        test_the_moves_that_ignore_the_likelihood_keep_every_fit("factor_shift", "spike_slab")
