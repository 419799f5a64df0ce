"""Posteriors against answers that use none of the steps."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import tvpzoo as tz
from tests import references
from tests.helpers import (
    GammaFamily,
    StudentPrior,
    Z,
    distance,
    fit,
    mean_and_error,
    shared,
    small_data,
    weighted_mean_and_error,
)
from tvpzoo.families import Logit, Poisson, StochasticVolatility
from tvpzoo.priors import Ridge
from tvpzoo.state import coupling

pytestmark = pytest.mark.long


@pytest.mark.parametrize("name", references.CASES)
def test_every_prior_agrees_with_importance_sampling(name):
    data = small_data(10)
    X, y = np.column_stack([np.ones(10), data["x"]]), data["y"].to_numpy()
    v, theta, sigma2, _ = references.prior_draws(name, X)
    log_w, beta = references.log_weights(y, X, v, theta, sigma2)
    reference = weighted_mean_and_error(np.column_stack([beta, theta**0.25, np.log(sigma2)]), log_w)
    p = fit(tz.models.regression(y, X, prior=references.CASES[name][0]), 3000, tune=200).posterior
    ours = np.concatenate(
        [p["beta"], p["theta"] ** 0.25, np.log(p["sigma2"].values)[..., None]], axis=-1
    )
    assert distance(mean_and_error(ours), reference) < Z


@pytest.mark.parametrize("sampler", ["marginal", "single_move", "enumerate"])
@pytest.mark.parametrize("slab", ["gaussian", "student_t"])
def test_all_27_model_probabilities_agree_with_importance_sampling(slab, sampler):
    data = small_data(10).assign(w=np.cos(np.arange(10)))
    X, y = np.column_stack([np.ones(10), data[["x", "w"]]]), data["y"].to_numpy()
    *variances, state = references.prior_draws(slab.removesuffix("_t") + "_slab", X)
    one_hot, digits = np.eye(27), [1, 3, 9]
    reference = weighted_mean_and_error(
        one_hot[state @ digits], references.log_weights(y, X, *variances)[0]
    )
    p = fit(
        tz.models.spike_slab(y, X, slab=slab, sampler=sampler), 5000, thin=3, paths="none"
    ).posterior
    mean, error = mean_and_error(one_hot[(p["delta"] + p["gamma"]).values @ digits])
    assert distance((mean, np.maximum(error, np.sqrt(reference[0] / 10_000))), reference) < Z


@pytest.mark.parametrize(("factory", "mean"), [("triple_gamma", 1 / 6), ("double_gamma", 0.1)])
def test_without_information_the_posterior_of_a_is_its_prior(factory, mean):
    y = np.random.default_rng(0).normal(size=30)
    p = fit(getattr(tz.models, factory)(y, np.zeros((30, 5))), 4000, thin=3, paths="none").posterior
    assert np.isfinite(p["theta"]).all()
    for name in ("beta_a", "theta_a"):
        assert distance(mean_and_error(p[name]), (mean, 0)) < Z


def nuts(model):
    nutpie = pytest.importorskip("nutpie")
    compiled = nutpie.compile_pymc_model(model)
    return nutpie.sample(
        compiled, draws=1500, chains=2, seed=1, target_accept=0.95, progress_bar=False
    )


def gap(model, reference, names=()):
    def summary(p):
        values = [p["beta"], p["theta"] ** 0.25, p["beta_t"].isel(time=-1)]
        values += [np.log(p[n]) if n in ("sigma2", "nu", "alpha") else p[n] for n in names]
        return mean_and_error(
            np.concatenate([v.values.reshape(*v.shape[:2], -1) for v in values], -1)
        )

    return distance(
        summary(fit(model, 1500, tune=200, thin=3).posterior), summary(reference.posterior)
    )


@pytest.mark.parametrize(
    ("outcome", "options", "names"),
    [
        ("y", {"prior": StudentPrior()}, ["sigma2"]),
        (
            "y",
            {
                "prior": "horseshoe",
                "sv": StochasticVolatility(sigma2=0.3, phi_prior=(8, 4), mu_prior=(-1, 0.3)),
            },
            ["h", "sv_phi"],
        ),
        ("y", {"family": "student_t"}, ["sigma2", "nu"]),
        ("up", {"family": "probit"}, []),
        ("up", {"family": "logit"}, []),
        ("count", {"family": Logit(40)}, []),
        ("count", {"family": Poisson(exposure=2.0)}, []),
        ("count", {"family": "negative_binomial"}, ["alpha"]),
        ("size", {"family": GammaFamily()}, ["shape"]),
    ],
)
def test_every_family_agrees_with_nuts(outcome, options, names):
    data = small_data(20)
    data = data.assign(
        up=data["y"] > 0.5, count=np.floor(np.exp(data["y"]).clip(0, 40)), size=np.exp(data["y"])
    )
    model = tz.models.regression(
        f"{outcome} ~ x", data, **{"prior": Ridge(0.1, beta=Ridge(1.0))} | options
    )
    assert gap(model, nuts(model), names) < Z


def test_the_reduced_form_agrees_with_nuts_and_the_papers_update_does_not(monkeypatch):
    rng = np.random.default_rng(2)
    shocks = rng.normal(size=(25, 2)) @ np.array([[1.0, 1.5], [0.0, 0.3]])
    model = tz.models.var(
        pd.DataFrame(shocks, columns=["a", "b"]), 1, prior=Ridge(0.02, beta=Ridge(1.0)), sv=False
    )
    reference = nuts(model)
    assert gap(model, reference, ["sigma2", "loading"]) < Z
    monkeypatch.setattr(coupling, "row_likelihood", lambda i, shock, _, w: (shock[i], w[i]))
    assert gap(model, reference, ["sigma2", "loading"]) > Z


def test_exact_zero_residuals_agree_with_nuts():
    y = np.random.default_rng(3).normal(size=25) * (np.arange(25) % 6 > 0)
    sv = StochasticVolatility(phi=0.7, sigma2=0.5)
    model = tz.models.ridge(y, np.zeros((25, 1)), sv=sv, static=True)
    assert gap(model, nuts(model), ["h", "sv_mu"]) < Z


def the_papers_regression():
    table = pd.read_csv(shared("data/us_inflation.csv"))
    lags = [f"lag(inf, {k})" for k in (1, 2, 3)] + [f"lag({name}, 1)" for name in table.columns[2:]]
    return "inf ~ " + " + ".join(lags), table.iloc[1:]


@pytest.mark.parametrize("sv", [False, True])
def test_the_horseshoe_agrees_with_shrinktvp_on_the_papers_regression(sv):
    """With SV, the stored chain is about three of its errors from shrinkTVP's others for cons and pmi."""
    table = pd.read_csv(shared("reference/inflation_horseshoe_shrinktvp.csv")).query("sv == @sv")
    model = tz.models.horseshoe(*the_papers_regression(), sv=sv)
    p = fit(model, 10_000, tune=300, thin=10, paths="last").posterior
    assert len(model.coords["time"]) == 208
    ours = {
        "beta": p["beta"],
        "abs_sqrt_theta": p["theta"] ** 0.5,
        "beta_last": p["beta_t"][:, :, 0],
    }
    ours |= (
        {"sigma2_last": np.exp(p["h"][:, :, 0]), "sv_phi": p["sv_phi"]}
        if sv
        else {"sigma2": p["sigma2"]}
    )
    for quantity, rows in table.groupby("quantity"):
        assert (
            distance(mean_and_error(ours[quantity]), (rows["mean"].values, rows["mcse"].values)) < Z
        )


def test_the_student_slab_gives_the_pattern_of_table_2():
    model = tz.models.spike_slab(*the_papers_regression(), family=tz.families.Gaussian(shape=0.5))
    best = tz.classify(model, fit(model, 2500, tune=200, thin=4, paths="none")).idxmax(axis=1)
    assert best[["lag(treas, 1)", "lag(napmpri, 1)", "lag(dow, 1)"]].tolist() == [
        "dynamic",
        "fixed",
        "zero",
    ]


def test_the_triple_gamma_recovers_the_papers_example_more_tightly_than_the_inverse_gamma():
    covered, widths = [], []
    for seed in range(12):
        data, truth = tz.simulate(random_seed=seed)
        bands = [
            fit(factory("y ~ x1 + x2", data), 200, tune=150)
            .posterior["beta_t"]
            .quantile([0.025, 0.975], ("chain", "draw"))
            for factory in (tz.models.triple_gamma, tz.models.inverse_gamma)
        ]
        covered.append(
            ((bands[0][0] <= truth["beta_t"]) & (truth["beta_t"] <= bands[0][1])).mean("time")
        )
        widths.append([(band[1] - band[0]).mean("time") for band in bands])
    assert (np.mean(covered, axis=0) > 0.75).all()
    triple, inverse = np.mean(widths, axis=0)
    assert (triple[1:] < 0.75 * inverse[1:]).all()


@pytest.mark.filterwarnings("error:The chains")
def test_the_demos_model_converges_with_the_defaults():
    formula = "inf ~ lag(inf, 1) + lag(unemp, 1) + lag(treas, 1)"
    model = tz.models.triple_gamma(formula, tz.datasets.us_macro(), sv=True)
    idata = tz.sample(model, random_seed=2, progressbar=False)
    assert az.ess(idata, var_names=["sv_sigma2"])["sv_sigma2"] > 400


def test_plain_pm_sample_runs_on_the_same_model():
    model = tz.models.horseshoe("y ~ x", small_data(), sv=True)
    idata = pm.sample(
        40, tune=40, chains=1, model=model, random_seed=1, progressbar=False, nuts_sampler="pymc"
    )
    assert tz.forecast(model, idata, 1, new_data={"x": [0.0]})["y"].shape == (1, 40, 1)
