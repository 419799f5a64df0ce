"""Spike and slab, classification, and the tools for choosing a prior."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import tvpzoo as tz
from tests.helpers import (
    PYTHON_MODE,
    StudentPriorWithStep,
    Z,
    distance,
    fit,
    mean_and_error,
    small_data,
)
from tvpzoo import priors, shrinkage
from tvpzoo.kernels.gram import gram, weighted_rows
from tvpzoo.kernels.model_search import log_marginal
from tvpzoo.kernels.records import Problem, separate_walks
from tvpzoo.kernels.simd import aligned_zeros
from tvpzoo.sampling.diagnose import diagnose

CLEAR, TRUTH = tz.simulate(beta=[1, -1, 0], theta=[0.1, 0, 0], sigma2=0.5, random_seed=1)
ERRORS = CLEAR["y"] - TRUTH["beta_t"][:, 0] + CLEAR["x1"]
CLEAR["x2"] -= ERRORS * (ERRORS @ CLEAR["x2"]) / (ERRORS @ ERRORS)  # no effect even by chance
FORMULA = "y ~ x1 + x2"


def test_excluded_coefficients_are_exactly_zero():
    idata = fit(tz.models.spike_slab(FORMULA, CLEAR, static="x1", sv=True), 100)
    p = idata.posterior
    assert ((p["beta"] == 0) == (p["delta"] == 0)).all() and (
        (p["theta"] == 0) == (p["gamma"] == 0)
    ).all()
    assert ((p["beta_t"] == p["beta"]).all("time") == (p["gamma"] == 0)).all()
    assert not p["gamma"].sel(coef="x1").any()
    for kind in ("zero_fixed", "zero_dynamic", "fixed_dynamic", "swap"):
        assert 0 <= idata.sample_stats[f"accept_{kind}"].mean() <= 1


def test_the_fractional_marginal_likelihood_agrees_with_numerical_integration():
    rng, b = np.random.default_rng(0), 0.2
    x, u, y = rng.normal(size=(3, 8))
    z = np.cumsum(u)
    problem = Problem(
        x[:, None].copy(), y, np.full(8, 2.0), separate_walks(np.arange(1)), np.ones((8, 1))
    )
    G = gram(weighted_rows(problem, u[:, None].copy()))

    def ratio(integral):
        return np.log(integral(1.0) / integral(b))

    def likelihood(beta, s, power):
        return np.exp(-power * np.sum((y - x * (beta + s * z)) ** 2))

    expected = [
        ratio(lambda power: likelihood(0, 0, power)),
        ratio(lambda power: integrate.quad(likelihood, -20, 20, (0, power), epsabs=0)[0]),
        ratio(
            lambda power: integrate.dblquad(likelihood, -15, 15, -25, 25, (power,), epsabs=1e-12)[0]
        ),
    ]
    for log_var, value in zip(
        ([-np.inf, -np.inf], [0, -np.inf], [0.0, 0.0]), expected, strict=True
    ):
        assert log_marginal(G, np.array(log_var), b, aligned_zeros(8, 8)) == pytest.approx(
            value, abs=1e-5
        )


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["single_move", "enumerate"])
def test_the_fractional_slab_agrees_with_monte_carlo_over_the_paths(sampler):
    """Given z, sigma2 ~ IG(2.5, 1) integrates out in closed form."""
    data, b, rng, n = small_data(10), 0.1, np.random.default_rng(0), 40_000
    X, y = np.column_stack([np.ones(10), data["x"]]), data["y"].to_numpy()
    z = np.cumsum(rng.normal(size=(n, 11, 2)), axis=1)[:, 1:]
    W, evidence = np.concatenate([np.tile(X, (n, 1, 1)), X * z], axis=2), []
    for state in np.ndindex(3, 3):
        columns = [j for j in (0, 1) if state[j]] + [2 + j for j in (0, 1) if state[j] == 2]
        explained = ((y @ np.linalg.qr(W[..., columns])[0]) ** 2).sum(axis=1)
        value = b ** (len(columns) / 2) * (1 + (1 - b) * (y @ y - explained) / 2) ** -(
            2.5 + (1 - b) * 5
        )
        evidence.append(value * np.prod([(0.25, 0.25, 0.5)[s] for s in state]))
    evidence = np.array(evidence) / np.mean(evidence, axis=1).sum()
    options = {"slab": "fractional", "b": b, "pi_delta": 0.5, "pi_gamma": 0.5, "sampler": sampler}
    model = tz.models.spike_slab(y, X, family=tz.families.Gaussian(scale=1.0), **options)
    p = fit(model, 3000, paths="none").posterior
    ours = mean_and_error(np.eye(9)[(p["delta"] + p["gamma"]).values @ [3, 1]])
    assert distance(ours, (evidence.mean(axis=1), evidence.std(axis=1) / np.sqrt(n) + 1e-3)) < Z


def test_the_fractional_slab_has_no_prior_predictive_and_leaves_singular_models():
    X = np.random.default_rng(0).normal(size=(5, 6))
    model = tz.models.spike_slab(X[:, 0] + X[:, 1] ** 2, X, slab="fractional")
    p = fit(model).posterior
    assert (p["delta"] + p["gamma"]).sum("coef").max() <= 5 and np.isfinite(p["beta_t"]).all()
    with pytest.raises(NotImplementedError, match="no prior predictive"):
        pm.draw(model["y"], **PYTHON_MODE)
    with pytest.raises(ValueError, match="no prior predictive"):
        tz.simulate(model)


def test_enumeration_is_refused_past_its_limit():
    with pytest.raises(ValueError, match="at most 8"):
        tz.models.spike_slab(np.ones(20), np.ones((20, 9)), sampler="enumerate")


def test_chains_that_disagree_are_named():
    idata = fit(tz.models.spike_slab(FORMULA, CLEAR), 200)
    idata.posterior["gamma"].values[0, :, 2] = 1
    with pytest.warns(UserWarning, match="disagree.*: x2"):
        diagnose(idata)


@pytest.mark.parametrize("prior", ["spike_slab", "triple_gamma"])
def test_clear_signals_are_classified(prior):
    model = tz.models.regression(FORMULA, CLEAR, prior=prior)
    idata = fit(model, 300, tune=300)
    table, space = tz.classify(model, idata), tz.model_space(model, idata)
    for classes in (table.idxmax(axis=1), space.median, space.most_visited.iloc[0]):
        assert classes.tolist() == ["dynamic", "fixed", "zero"]
    np.testing.assert_allclose(space.sizes.index @ space.sizes, table.sum())


def test_the_default_rule_is_free_of_units():
    model, rescaled = (
        tz.models.horseshoe(FORMULA, CLEAR.assign(x2=k * CLEAR["x2"])) for k in (1, 1000)
    )
    idata, other = fit(model), fit(rescaled)
    other.posterior["sigma2"].values[:] = idata.posterior["sigma2"]
    other.posterior["beta_t"].values[:] = idata.posterior["beta_t"] / np.array([1, 1, 1000])
    assert tz.classify(model, idata).equals(tz.classify(rescaled, other))


@pytest.mark.parametrize(
    ("prior", "name", "limit"),
    [("horseshoe", "theta_log_variance", 0), (StudentPriorWithStep(), "theta_variance", 1)],
)
def test_the_papers_threshold(prior, name, limit):
    model = tz.models.regression("y ~ x", 5 * small_data(), prior=prior)
    idata = fit(model, 100)
    expected = (idata.posterior[name] > limit).mean(("chain", "draw"))
    np.testing.assert_allclose(tz.classify(model, idata, method="threshold")["dynamic"], expected)


FIXED = [
    (priors.TripleGamma(0.1, 0.3, 2.0), stats.f(0.2, 0.6, scale=2)),
    (priors.TripleGamma(1.5, 2.0, 0.5), stats.f(3, 4, scale=0.5)),
    (priors.Horseshoe(1.0), stats.f(1, 1)),
    (priors.DoubleGamma(0.1, 3.0), stats.gamma(0.1, scale=30)),
    (priors.Lasso(0.5), stats.expon(scale=0.5)),
]


@pytest.mark.parametrize(("prior", "variance"), FIXED)
def test_closed_forms_agree_with_quadrature(prior, variance):
    for x in (0.01, 0.7, 6.0, *[0.0] * bool(np.isfinite(shrinkage.marginal_density(prior, 0)))):

        def integrand(t, x=x):
            return stats.norm.pdf(x, 0, np.exp(t / 2)) * variance.pdf(np.exp(t)) * np.exp(t)

        expected = integrate.quad(integrand, -60, 60, points=[-8, 0, 4], epsabs=0)[0]
        assert shrinkage.marginal_density(prior, x) == pytest.approx(expected, rel=1e-5)
    rho = np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(shrinkage.profile(prior, rho), variance.pdf(1 / rho - 1) / rho**2)
    np.testing.assert_allclose(
        shrinkage.dynamic_count(prior, 4), stats.binom.pmf(range(5), 4, variance.sf(1))
    )


def test_learning_the_global_scale_makes_the_number_of_dynamic_coefficients_uniform():
    counts = shrinkage.dynamic_count(priors.TripleGamma(0.2, 0.3), 4, draws=3000, random_seed=1)
    assert abs(counts - 0.2).max() < Z * np.sqrt(0.16 / 3000)
    np.testing.assert_allclose(
        shrinkage.dynamic_count(priors.SpikeSlab(pi_gamma_prior=(1, 1)), 4), 0.2
    )


def test_an_excluded_variance_stays_where_the_model_has_density():
    """Most of this slab's variances lie past the bound at which the model truncates them."""
    prior = priors.SpikeSlab(shape=0.001, tau=1.0, pi_delta=0.5)
    model = tz.models.regression("y ~ x", small_data(), prior=prior, static=True)
    step, point = tz.gibbs_step(model), model.initial_point()
    for _ in range(50):
        point = step.step(point)[0]
        assert point["beta_log_variance"].max() < 200
