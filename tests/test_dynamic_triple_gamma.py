"""The dynamic triple gamma against its definition, with the Poisson counts written out."""

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import tvpzoo as tz
from tests.helpers import (
    PYTHON_MODE,
    Z,
    dense_log_density,
    distance,
    fit,
    mean_and_error,
    score,
    small_data,
    stream,
    weighted_mean_and_error,
)
from tvpzoo.families import Gaussian
from tvpzoo.kernels import bessel
from tvpzoo.priors import Known, Ridge


def terms(q, a):
    k = np.arange(20_000)
    return k * np.log(q) - special.gammaln(k + 1) - special.gammaln(a + k)


@given(st.floats(-30, 17), st.floats(0.02, 20))
def test_the_bessel_series(log_q, a):
    q = float(np.exp(log_q))
    mode, total = bessel.sum_series(q, a)
    ours = bessel.log_largest_term(mode, q, a) + np.log(total) - special.gammaln(a)
    assert ours == pytest.approx(special.logsumexp(terms(q, a)), rel=1e-10, abs=1e-10)


@pytest.mark.parametrize(("q", "a"), [(0.2, 0.5), (6.0, 0.1), (900.0, 3.0)])
def test_bessel_draws(q, a):
    source, series = stream(), bessel.sum_series(q, a)
    counts = np.bincount([bessel.draw_bessel(source, q, a, series) for _ in range(20_000)])
    expected = 20_000 * special.softmax(terms(q, a))[: len(counts)]
    assert (np.abs(counts - expected) < Z * np.sqrt(expected + 1)).all()


def psi_by_definition(rng, a, c, rho, shape):
    r = a / (c * (1 - rho))
    lam, out = rng.gamma(a, c / a, shape[0]), np.empty(shape)
    for t in range(shape[1]):
        lam = rng.gamma(a + rng.poisson(rho * r * lam), 1 / r)
        out[:, t] = lam / rng.gamma(c, size=shape[0])
    return out


def test_logp_sums_over_the_counts_and_psi_is_marginally_f():
    a, c, rho = 0.3, 1.2, 0.8
    model = tz.models.dynamic_triple_gamma("y ~ 1", small_data(4), a=a, c=c, rho=rho)
    lam, r, k = np.array([0.5, 1e-30, 30.0, 25.0]), a / (c * (1 - rho)), np.arange(500)[:, None]
    joint = stats.poisson.logpmf(k, rho * r * lam[:-1]) + stats.gamma.logpdf(
        lam[1:], a + k, scale=1 / r
    )
    expected = np.r_[stats.gamma.logpdf(lam[0], a, scale=c / a), special.logsumexp(joint, axis=0)]
    ours = pm.logp(model["log_lambda"], np.log(lam)[:, None]).eval(**PYTHON_MODE)
    np.testing.assert_allclose(ours[:, 0], expected + np.log(lam))
    psi = np.exp(pm.draw(model["log_psi"], 3000, random_seed=0, **PYTHON_MODE))
    assert stats.kstest(psi[:, -1, 0], stats.f(2 * a, 2 * c).cdf).pvalue > 1e-5


@pytest.mark.long
def test_posterior_score_and_forecast_agree_with_importance_sampling():
    y, rng, n = np.array([0.1, -0.2, 1.8, 2.1, 1.7]), np.random.default_rng(0), 400_000
    options = {"theta": Known(0.05), "beta": Ridge(1.0), "family": Gaussian(sigma2=0.2)}
    options |= {"c": 1.0, "rho_prior": (3.0, 1.5)}
    rho = 0.95 * np.sqrt(rng.beta(3.0, 1.5, n))
    psi = psi_by_definition(rng, 0.5, 1.0, rho, (n, 7))
    walk = 1.0 + 0.05 * (1.0 + psi.cumsum(axis=1))
    covariance = walk[:, np.minimum.outer(np.arange(5), np.arange(5))] + 0.2 * np.eye(5)
    whole, training = (dense_log_density(y[:k], covariance[:, :k, :k]) for k in (5, 3))
    steps = np.sqrt(0.05 * psi[:, 5:].sum(axis=1)) * rng.normal(size=n)
    model = tz.models.dynamic_triple_gamma("y ~ 1", {"y": y}, **options)
    idata = fit(model, 6000, thin=3)
    p = idata.posterior
    ahead = (
        tz.forecast(model, idata, 2, random_seed=0)["mean"][..., -1]
        - p["beta_t"][..., -1, 0].values
    )
    ours = [
        p["psi_rho"][..., 0],
        p["log_psi"][..., 2, 0],
        p["log_psi"][..., 4, 0],
        abs(ahead) < 0.2,
    ]
    exact = [rho, np.log(psi[:, 2]), np.log(psi[:, 4]), abs(steps) < 0.2]
    expected = weighted_mean_and_error(np.column_stack(exact), whole)
    assert distance(mean_and_error(np.stack(ours, axis=-1)), expected) < Z
    ratio, error = weighted_mean_and_error(np.exp(whole - training), training)
    result = score(model, 2, draws=3000, tune=200)
    assert distance((result.elpd, result.mcse), (np.log(ratio), error / ratio)) < Z


@pytest.mark.long
def test_it_recovers_a_jump_better_than_the_triple_gamma():
    rng, truth = np.random.default_rng(0), np.repeat([0.0, 2.0], 80)
    x = rng.normal(size=160)
    data = {"x": x, "y": truth * x + rng.normal(0, 0.5, 160)}
    errors = []
    for factory in (tz.models.dynamic_triple_gamma, tz.models.triple_gamma):
        path = fit(factory("y ~ x", data), 300, tune=300, thin=3).posterior["beta_t"].sel(coef="x")
        errors.append(float(abs(path.median(("chain", "draw")) - truth).mean()))
    assert errors[0] < 0.6 * errors[1]


@pytest.mark.parametrize(
    "options", [{"a": 0}, {"c": None}, {"rho": 1.0}, {"rho_prior": 2}, {"theta": "spike_slab"}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises((ValueError, TypeError), match=f"^{next(iter(options))} must"):
        tz.priors.DynamicTripleGamma(**options)
