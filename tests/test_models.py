"""The factories give honest PyMC models, and refuse bad options."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import tvpzoo as tz
from tests.geweke import variables
from tests.helpers import PYTHON_MODE, GammaFamily, StudentPrior, fit, score, small_data
from tvpzoo import families, priors
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.state.compiled import PointFunction

NAMES = [
    "inverse_gamma",
    "ridge",
    "lasso",
    "double_gamma",
    "triple_gamma",
    "horseshoe",
    "spike_slab",
    "dynamic_horseshoe",
    "dynamic_triple_gamma",
]
DATA = small_data().assign(
    up=lambda d: d["y"] > d["y"].median(),
    n=lambda d: np.floor(np.exp(d["y"])),
    size=lambda d: np.exp(d["y"]),
)
OUTCOMES = {
    "gaussian": "y",
    "student_t": "y",
    "probit": "up",
    "logit": "up",
    "poisson": "n",
    "negative_binomial": "n",
}


def random_point(model, seed=0):
    parts, rng = build_parts(model), np.random.default_rng(seed)
    return parts, {k: v for part in parts for k, v in part.sweep(part.start(rng, 0), 3)[0].items()}


@pytest.mark.parametrize(
    "build",
    [
        *(lambda name=name: getattr(tz.models, name)("y ~ x", DATA, sv=True) for name in NAMES),
        *(lambda name=name: getattr(tz.models, name)("y ~ x", DATA, static="x") for name in NAMES),
        *(
            lambda prior=prior: tz.models.regression(
                "y ~ x + trend() + season(4)", DATA, prior=prior, beta_prior={"x": (1.0, 0.1)}
            )
            for prior in (None, "spike_slab", "dynamic_horseshoe", priors.SpikeSlab("fractional"))
        ),
        lambda: tz.models.ridge("y ~ x", DATA, tau=None, conjugate=True),
        lambda: tz.models.spike_slab("y ~ x", DATA, slab="fractional"),
        lambda: tz.models.regression("y ~ x", DATA, prior=StudentPrior(beta="lasso")),
        lambda: tz.models.var(DATA[["y", "x", "n"]], 2, own_lag_mean=1.0, static=["Intercept"]),
        lambda: tz.models.cholesky_sv(DATA[["y", "x", "n"]], prior="spike_slab", sv=False),
    ],
)
def test_recorded_values_are_those_of_the_pymc_graph(build):
    model = build()
    parts, point = random_point(model)
    ours = variables(parts, point, model)
    assert set(ours) == {v.name for v in model.unobserved_RVs}
    for v, value in zip(
        model.unobserved_RVs, PointFunction(model, model.unobserved_RVs)(point), strict=True
    ):
        np.testing.assert_allclose(ours[v.name], value, rtol=1e-9, atol=1e-13, err_msg=v.name)


def log_f(value, a, c, scale):
    return stats.f.logpdf(np.exp(value), 2 * a, 2 * c, scale=scale) + value


def test_logp_is_the_joint_density_of_the_triple_gamma_with_sv():
    model = tz.models.triple_gamma("y ~ x", DATA, sv=True)
    parts, point = random_point(model)
    v = variables(parts, point, model)
    total = stats.norm.logpdf(v["z_step"]).sum()
    for name in ("beta", "theta"):
        a, c, tau = (v[f"{name}_{key}"] for key in ("a", "c", "tau"))
        total += stats.beta.logpdf(2 * a, 5, 10) + stats.beta.logpdf(2 * c, 5, 2)
        total += stats.betaprime.logpdf(tau * c / a, c, a) + np.log(tau * c / a)
        total += (
            log_f(v[f"{name}_log_variance"], a, c, tau).sum()
            + stats.norm.logpdf(v[f"{name}_raw"]).sum()
        )
    mu, phi, s2, h = (v[key] for key in ("sv_mu", "sv_phi", "sv_sigma2", "h"))
    total += (
        stats.norm.logpdf(mu, 0, 10)
        + stats.beta.logpdf((phi + 1) / 2, 5, 1.5)
        + stats.gamma.logpdf(s2, 0.5, scale=2)
    )
    total += stats.norm.logpdf(h[0], mu, np.sqrt(s2 / (1 - phi**2)))
    total += stats.norm.logpdf(h[1:], mu + phi * (h[:-1] - mu), np.sqrt(s2)).sum()
    total += stats.norm.logpdf(
        DATA["y"], v["beta_t"][:, 0] + v["beta_t"][:, 1] * DATA["x"], np.exp(h / 2)
    ).sum()
    assert model.compile_logp(jacobian=False, **PYTHON_MODE)(point) == pytest.approx(total)


@pytest.mark.parametrize(
    ("name", "variable", "density"),
    [
        (
            "lasso",
            "theta_log_variance",
            lambda x, v: stats.expon.logpdf(np.exp(x), scale=v["theta_tau"]) + x,
        ),
        (
            "lasso",
            "theta_log_tau",
            lambda x, v: (
                stats.gamma.logpdf(2 / np.exp(x), 1e-3, scale=1e3)
                + np.log(2)
                - x
                - stats.gamma.logsf(2 * np.exp(-200), 1e-3, scale=1e3)
            ),
        ),
        (
            "dynamic_horseshoe",
            "log_psi",
            lambda x, v: log_f(x - v["psi_phi"] * np.vstack([0 * x[:1], x[:-1]]), 0.5, 0.5, 1),
        ),
    ],
)
def test_logp_of_the_other_distributions(name, variable, density):
    model = getattr(tz.models, name)("y ~ x", DATA)
    parts, point = random_point(model)
    value = PointFunction(model, model.logp(model[variable], sum=False)).first(point)
    np.testing.assert_allclose(value, density(point[variable], variables(parts, point, model)))


@pytest.mark.parametrize("family", OUTCOMES)
def test_the_likelihood_is_the_stated_familys(family):
    model = tz.models.ridge(f"{OUTCOMES[family]} ~ x", DATA, family=family)
    idata, y = fit(model, 3), DATA[OUTCOMES[family]].to_numpy(float)
    p = {name: value.values[0, 0] for name, value in idata.posterior.data_vars.items()}
    eta = p["beta_t"][:, 0] + p["beta_t"][:, 1] * DATA["x"].to_numpy()
    expected = {
        "gaussian": lambda: stats.norm.logpdf(y, eta, np.sqrt(p["sigma2"])),
        "student_t": lambda: stats.t.logpdf(y, p["nu"], eta, np.sqrt(p["sigma2"])),
        "probit": lambda: stats.bernoulli.logpmf(y, stats.norm.cdf(eta)),
        "logit": lambda: stats.bernoulli.logpmf(y, special.expit(eta)),
        "poisson": lambda: stats.poisson.logpmf(y, np.exp(eta)),
        "negative_binomial": lambda: stats.nbinom.logpmf(
            y, p["alpha"], p["alpha"] / (p["alpha"] + np.exp(eta))
        ),
    }[family]()
    theirs = pm.compute_log_likelihood(
        idata,
        model=model,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs=dict(PYTHON_MODE),
    )
    np.testing.assert_allclose(theirs["y"][0, 0], expected, rtol=1e-6)
    np.testing.assert_allclose(tz.log_likelihood(model, idata)["y"][0, 0], expected)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.long(pymc5=True)
def test_prior_and_posterior_predictive(name):
    model = getattr(tz.models, name)("y ~ x", DATA, sv=name == "horseshoe")
    prior = pm.sample_prior_predictive(
        20, model=model, random_seed=1, compile_kwargs=dict(PYTHON_MODE)
    )
    assert np.isfinite(prior.prior_predictive["y"]).all()
    idata = fit(model, 200)
    y = pm.sample_posterior_predictive(
        idata, model, random_seed=1, progressbar=False, compile_kwargs=dict(PYTHON_MODE)
    ).posterior_predictive["y"]
    p = idata.posterior
    sd = np.exp(p["h"] / 2) if "h" in p else np.sqrt(p["sigma2"])
    errors = (y - (p["beta_t"] * idata.constant_data["X"]).sum("coef")) / sd
    assert errors.size == 400 * 12
    assert stats.kstest(errors.values.ravel(), "norm").pvalue > 1e-5


@pytest.mark.long
@pytest.mark.parametrize(
    "prior", ["triple_gamma", "spike_slab", "dynamic_horseshoe", StudentPrior()]
)
@pytest.mark.parametrize("family", [*OUTCOMES, GammaFamily()])
def test_every_family_works_with_every_kind_of_prior(family, prior):
    outcome = OUTCOMES[family] if isinstance(family, str) else "size"
    data = DATA.assign(**{outcome: DATA[outcome].astype(float).mask(np.arange(12) == 4)})
    model = tz.models.regression(f"{outcome} ~ x", data, prior=prior, family=family)
    idata = fit(model, 10, chains=1)
    ahead = tz.forecast(model, idata, 2, new_data={"x": [0.1, 0.2]}, random_seed=1)
    simulated = tz.simulate(model, beta=0.2, theta=0.0, random_seed=1).data
    for values in (
        ahead["y"],
        tz.log_likelihood(model, idata)["y"],
        simulated,
        score(model, 2, draws=20).elpd_i,
    ):
        assert np.isfinite(values).values.all()
    np.testing.assert_allclose(tz.classify(model, idata).sum(axis=1), 1)
    assert tz.plot.fit(model, idata).collections


def hard_problems():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(40, 2)), rng.normal(size=40)
    y = x[:, 0] + noise
    return {
        "constant": (y, np.column_stack([np.ones(40), np.full(40, 3.0), np.zeros(40)])),
        "collinear": (y, 1e6 * x[:, [0, 0, 1]]),
        "wide": (y[:5], rng.normal(size=(5, 12))),
        "units": (y, x * [1e-6, 1e6]),
        "large y": (1e8 * y, x),
        "almost perfect": (x[:, 0] + 1e-10 * noise, x),
        "perfect": (2 * x[:, 0], x),
        "all zero": (np.zeros(40), x),
    }


@pytest.mark.parametrize("problem", hard_problems())
@pytest.mark.parametrize("sv", [False, True])
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.long
def test_hard_problems_give_finite_draws(name, sv, problem):
    p = fit(
        getattr(tz.models, name)(*hard_problems()[problem], sv=sv), 50, tune=100, thin=4
    ).posterior
    for variable, values in p.data_vars.items():
        assert np.isfinite(values).all(), variable


@pytest.mark.parametrize("sv", [False, True])
@pytest.mark.long(pymc5=True)
def test_a_perfect_fit_stays_finite_in_many_chains_and_is_reported(sv):
    model = tz.models.dynamic_triple_gamma(*hard_problems()["perfect"], sv=sv)
    with pytest.warns(UserWarning) as caught:
        idata = fit(model, 10, tune=100, thin=6, chains=24, compute_convergence_checks=True)
    assert any("fits y exactly" in str(each.message) for each in caught)
    np.testing.assert_allclose(idata.posterior["beta_t"].median(["chain", "draw", "time"])[0], 2.0)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_coefficient_is_found_in_any_units(scale):
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    p = fit(
        tz.models.triple_gamma(2 * x + 0.3 * rng.normal(size=100), scale * x), 200, tune=200
    ).posterior
    assert float(p["beta_t"].median()) * scale == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("family", "y"),
    [
        ("probit", "up"),
        ("logit", "up"),
        ("logit", "none"),
        ("poisson", "none"),
        ("negative_binomial", "none"),
    ],
)
@pytest.mark.long(pymc5=True)
def test_separation_and_all_zero_series_give_finite_draws(family, y):
    data = small_data(40).assign(up=lambda d: d["x"] > 0, none=0)
    assert np.isfinite(
        fit(tz.models.triple_gamma(f"{y} ~ x", data, family=family), 200, thin=10).posterior[
            "beta_t"
        ]
    ).all()


def test_counts_in_the_thousands():
    data, truth = tz.simulate(
        T=100, beta=[8, 0.3], theta=[0.002, 0], family="poisson", random_seed=1
    )
    paths = fit(
        tz.models.horseshoe("y ~ x1", data, family="poisson"), 200, tune=100, thin=4
    ).posterior["beta_t"]
    assert (
        abs((paths.mean(("chain", "draw")) - truth["beta_t"]) / paths.std(("chain", "draw"))).max()
        < 4.5
    )
    assert paths.std(("chain", "draw")).max() < 0.05


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("triple_gamma", {"a": -1}, "a must be above 0"),
        ("triple_gamma", {"tua": 1}, "Did you mean 'tau'"),
        ("ridge", {"tau": np.nan}, "tau must be"),
        ("ridge", {"conjugate": True, "sv": True}, "no single sigma2"),
        ("lasso", {"tau_prior": 3}, "tau_prior must be a pair"),
        ("horseshoe", {"beta": "spike_slab"}, "beta must be a continuous prior"),
        ("horseshoe", {"static": ["xx"]}, "Did you mean 'x'"),
        ("horseshoe", {"family": "binomial"}, "family must be one of"),
        ("horseshoe", {"sv": "yes"}, "sv must be True or False"),
        ("horseshoe", {"sv": True, "family": families.Gaussian(sigma2=1)}, "constant variance"),
        ("spike_slab", {"slab": "fractional", "sv": True}, "not defined with sv"),
        ("spike_slab", {"slab": "fractional", "sampler": "marginal"}, "given the paths"),
        ("spike_slab", {"pi_gamma": 1.5}, "pi_gamma must be above 0 and below 1"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(tz.models, name)("y ~ x", DATA, **options)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, -2, 3], {"family": "poisson"}, "'y' is -2 at 2001"),
        ([1, 2, 0.5], {"family": "negative_binomial"}, "'y' is 0.5 at 2002"),
        (
            [1, 6, 3],
            {"family": families.Logit("n")},
            "'y' is 6 at 2001.*more successes than trials",
        ),
        ([1, 2, 3], {"family": families.Poisson(exposure="e")}, "'e' is 0 at 2002"),
        ([1, 0, 2], {"family": "probit"}, "'y' is 2 at 2002"),
        (["a", "b", "c"], {"family": "logit"}, "two labels"),
        (["a", "b", "a"], {}, "not numeric"),
        ([1, 0, 1], {"family": "probit", "sv": True}, "Probit family has none.*'y'.*2000"),
    ],
)
def test_outcomes_that_the_family_cannot_have_are_named(values, options, message):
    data = pd.DataFrame({"y": values, "n": 5, "e": [1, 1, 0]}, index=[2000, 2001, 2002])
    with pytest.raises((ValueError, TypeError), match=message):
        tz.models.ridge("y ~ 1", data, **options)


def test_two_labels_say_which_is_the_event():
    data = DATA.assign(state=np.where(DATA["up"], "boom", "bust"))
    with pytest.warns(UserWarning, match="The event is state = 'bust'"):
        tz.models.ridge("state ~ x", data, family="logit")
    labelled = fit(tz.models.ridge("state ~ lag(state)", data, family=families.Logit(event="boom")))
    assert labelled.posterior.attrs["event"] == "boom"
    np.testing.assert_array_equal(
        labelled.posterior["beta"],
        fit(tz.models.ridge("up ~ lag(up)", data, family="logit")).posterior["beta"],
    )


def test_a_prior_prints_its_hierarchy():
    text = str(priors.TripleGamma(a=0.1, beta="lasso"))
    for line in (
        "sqrt(theta_j) ~ N(0, tau psi_j), psi_j ~ F(2a, 2c)",
        "a = 0.1",
        "2c ~ Beta(5, 2)",
        "Exponential(1)",
    ):
        assert line in text
    assert "pi_gamma ~ Beta(1, 2)" in str(priors.SpikeSlab())
