"""tz.term in a user's own model."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from pymc.step_methods.compound import flatten_steps
from scipy import stats

import tvpzoo as tz
from tests.helpers import (
    PYTHON_MODE,
    SharedBudget,
    WrittenHorseshoe,
    Z,
    distance,
    fit,
    mean_and_error,
    small_data,
)
from tvpzoo.sampling.assemble import build_parts

LIGHT = tz.priors.Ridge(0.01, beta=tz.priors.Ridge(0.5))
DATA = small_data(30)
X = DATA[["x"]].assign(level=1.0)


def normal(regressors=X, y=DATA["y"], **options):
    with pm.Model() as model:
        pm.Normal("y", tz.term("a", regressors, **options), 0.6, observed=y)
    return model


@pytest.mark.long
def test_a_hand_written_regression_has_the_factorys_posterior():
    with pm.Model() as mine:
        sigma2 = pm.InverseGamma("sigma2", 2.5, 1.0)
        pm.Normal("y", tz.term("a", X), pt.sqrt(sigma2), observed=DATA["y"])
    ours = tz.models.horseshoe(
        "y ~ 0 + x + level", DATA.join(X["level"]), family=tz.families.Gaussian(scale=1.0)
    )
    fits = [fit(model, 1500, tune=200, thin=6) for model in (mine, ours)]
    a, b = (each.posterior for each in fits)
    for first, second in (
        (a["a::beta_t"], b["beta_t"]),
        (a["sigma2"], b["sigma2"]),
        (a["a::theta"] > 0.01, b["theta"] > 0.01),
    ):
        assert distance(mean_and_error(first), mean_and_error(second)) < Z
    # The rule is the same, and a term's precision is the mean of 1 / sigma2 where a model has the median.
    gap = tz.classify(mine, fits[0]) - tz.classify(ours, fits[1])
    assert gap.abs().max().max() < 0.06


def free_model(kind):
    rng = np.random.default_rng(2)
    x = DATA["x"].to_numpy()
    with pm.Model() as model:
        base = pm.Normal("base", 0.0, 1.0)
        if kind == "gamma":
            mean = pt.exp(base + tz.term("a", X, prior=LIGHT))
            shape = pm.Gamma("shape", 6.0, 1.0)
            pm.Gamma("y", shape, shape / mean, observed=rng.gamma(6.0, np.exp(0.5 * x) / 6.0))
        elif kind == "scale":
            log_sd = tz.term("s", np.ones(30), prior=LIGHT)
            pm.Normal("y", base + tz.term("a", x, prior=LIGHT), pt.exp(log_sd), observed=DATA["y"])
        else:
            carry = pm.Beta("carry", 2.0, 2.0)
            spend = pt.tanh(x + carry * np.r_[0.0, x[:-1]])
            effect = tz.term("a", spend, prior=LIGHT)
            pm.StudentT("y", 5.0, mu=base + effect[:25], sigma=0.7, observed=DATA["y"][:25])
            pm.Potential("belief", -0.5 * (effect[-1] - 1.0) ** 2)
    return model


@pytest.mark.long
@pytest.mark.parametrize("kind", ["gamma", "scale", "learned"])
def test_a_term_agrees_with_nuts(kind):
    nutpie = pytest.importorskip("nutpie")
    model = free_model(kind)
    ours = fit(model, 1500, tune=200, thin=4).posterior
    options = {"draws": 4000, "chains": 2, "cores": 1, "seed": 1, "target_accept": 0.95}
    theirs = nutpie.sample(
        nutpie.compile_pymc_model(model), progress_bar=False, **options
    ).posterior
    for name in {"base", "shape", "carry", "a::beta_t", "a::theta", "s::beta_t"} & set(ours):
        for power in (1, 2):
            assert distance(*(mean_and_error(p[name] ** power) for p in (ours, theirs))) < Z, name


@pytest.mark.long(pymc5=True)
def test_results_of_several_terms_are_read_as_a_models_are(tmp_path):
    model = free_model("scale")
    idata = fit(model, 40)
    table = tz.summary(model, idata)
    assert table.index.tolist() == [("s", "x0"), ("a", "x0")]
    assert table.loc[("a", "x0"), "last"] == idata.posterior["a::beta_t"][:, :, -1].median()
    np.testing.assert_allclose(tz.classify(model, idata, method="threshold").sum(axis=1), 1.0)
    assert tz.bands(idata).groupby("term").size().to_dict() == {"a": 30, "s": 30}
    assert [ax.get_title() for ax in tz.plot.paths(idata)] == ["s: x0", "a: x0"]
    assert len(tz.plot.paths(idata, term="a")) == 1
    np.testing.assert_allclose(
        idata.posterior["a"], idata.posterior["a::beta_t"][..., 0] * DATA["x"].values
    )
    again = pm.sample_posterior_predictive(
        idata, model, random_seed=1, progressbar=False, compile_kwargs=dict(PYTHON_MODE)
    ).posterior_predictive["y"]
    base, effect, log_sd = (idata.posterior[name].values for name in ("base", "a", "s"))
    errors = (again.values - base[..., None] - effect) / np.exp(log_sd)
    assert stats.kstest(errors.ravel(), "norm").pvalue > 1e-5
    signal = effect / np.exp(log_sd)  # what the errors would lack, had the term been left out
    assert abs(np.sum(errors * signal)) / np.linalg.norm(signal) < Z < np.linalg.norm(signal) / 2
    idata.to_netcdf(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(tz.summary(model, az.from_netcdf(tmp_path / "fit.nc")), table)
    with pytest.raises(ValueError, match="another model"):
        tz.summary(normal(), idata)
    with pytest.raises(ValueError, match="cannot be cut at a date"):
        tz.lpds(model, last=3)


def test_a_tables_rows_may_be_in_any_order_and_skip_dates():
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(30), [4, 5]))
    idata = fit(normal(X.iloc[kept].reset_index(names="date"), DATA["y"].iloc[kept]), 5)
    paths = idata.posterior["a::beta_t"]
    assert paths["a_time"].to_index().tolist() == DATA.index.tolist()
    np.testing.assert_allclose(idata.posterior["a"], (paths.values * X.values).sum(-1)[..., kept])


@pytest.mark.long(pymc5=True)
def test_rows_outside_the_likelihood_are_forecast_as_a_random_walk():
    with pm.Model() as model:
        level = tz.term("a", np.ones(40), prior=tz.priors.Known([0.04]))
        pm.Normal("y", level[:30], 0.6, observed=DATA["y"])
    level = fit(model, 1500, thin=3).posterior["a"].values
    assert distance(mean_and_error((level[..., -1] - level[..., 29]) ** 2), (0.4, 0.0)) < Z


@pytest.mark.long(pymc5=True)
def test_a_term_finds_data_far_from_one():
    with pm.Model() as model:
        sd = pm.LogNormal("sd", 8.0, 3.0)
        pm.Normal("y", tz.term("a", X, scale=1e4), sd, observed=1e6 + 1e4 * DATA["y"])
    posterior = fit(model, 100, tune=100, thin=8).posterior
    assert abs(posterior["a"].mean() - 1e6 - 1e4 * DATA["y"].mean()) < 2e3
    assert 3e3 < posterior["sd"].median() < 1e4


@pytest.mark.long(pymc5=True)
def test_the_steps_serve_pymcs_own_loop_and_other_processes():
    model = free_model("gamma")
    step = tz.gibbs_step(model)
    assert set(step.vars) == set(model.value_vars)
    options = {"chains": 1, "progressbar": False, "compute_convergence_checks": False}
    idata = pm.sample(30, tune=30, step=step, model=model, random_seed=1, **options)
    assert tz.classify(model, idata).shape == (2, 3)
    here, there = (fit(model, 5, cores=cores).posterior["a"] for cores in (1, 2))
    np.testing.assert_array_equal(here, there)


@pytest.mark.long(pymc5=True)
def test_a_users_prior_gets_nuts_only_where_it_must():
    def names(prior, edit=lambda model: None):
        with tz.models.regression("y ~ x", DATA, prior=prior) as model:
            edit(model)
        (part,) = tz.sampling.assemble.build_parts(model)
        return {step.name for step in flatten_steps(part.step)} & {"nuts", "custom_regression"}

    def tie(model):
        pm.Potential("tie", -((model["beta_global"] - model["theta_global"]) ** 2))

    assert names(WrittenHorseshoe()) == {"custom_regression"}
    assert names(SharedBudget()) == {"nuts"}
    assert names(WrittenHorseshoe(), tie) == {"nuts"}


def test_a_term_outside_a_model_is_refused():
    with pytest.raises(TypeError, match="outside a model"):
        tz.term("a", X)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda m, a: tz.term("a", X), "already has 'a'"),
        (
            lambda m, a: tz.term("b", X.replace(X.iloc[4, 0], np.nan)),
            "nan in column 'x' at 2001-01-01",
        ),
        (lambda m, a: tz.term("b", X.assign(kind="u")), "'kind' of X is not numeric"),
        (lambda m, a: tz.term("b", np.ones((3, 2, 2))), r"shape \(dates, regressors\)"),
        (lambda m, a: tz.term("b", X, names=["u"]), "names must be 2"),
        (lambda m, a: pm.Normal("y", 0.0, observed=1.0), "'a' reaches no likelihood"),
        (
            lambda m, a: pm.Normal("y", pt.round(a), observed=DATA["y"]),
            "no gradient in the term 'a'",
        ),
        (
            lambda m, a: pm.Normal("y", 1.0 * (a > 0), observed=DATA["y"]),
            "no gradient in the term 'a'",
        ),
        (
            lambda m, a: pm.Normal("y", a + m["a::beta_t"][0, 0], observed=DATA["y"]),
            "'y' depends on the coefficients",
        ),
        (
            lambda m, a: pm.Normal("y", a, 1.0 + m["a::theta"][0], observed=DATA["y"]),
            "'y' depends on the coefficients",
        ),
    ],
)
def test_bad_input_is_named(write, message):
    with pytest.raises((ValueError, TypeError), match=message), pm.Model() as model:
        write(model, tz.term("a", X))
        fit(model)


@pytest.mark.parametrize("bounded_by_it", [False, True])
@pytest.mark.long(pymc5=True)
def test_a_variable_that_moves_x_through_a_bound_is_not_moved_with_the_term(bounded_by_it):
    with pm.Model() as model:
        base = pm.Normal("base")
        low = base if bounded_by_it else 0.0
        size = pm.Uniform("size", low, low + 1.0)
        mean = base + tz.term("mean", size * np.ones((5, 1)), prior="horseshoe")
        pm.Normal("y", mean, observed=np.arange(5.0))
    (term,) = build_parts(model)[0].equations
    assert term.density.additive == ([] if bounded_by_it else ["base"])


def test_a_term_whose_x_is_another_term_has_its_own_values():
    with pm.Model() as model:
        inner = tz.term("inner", np.ones(30), prior=LIGHT)
        pm.Normal("y", tz.term("outer", pt.exp(inner), prior=LIGHT), 0.6, observed=DATA["y"])
    drawn = fit(model, 5).posterior
    expected = drawn["outer::beta_t"].values[..., 0] * np.exp(drawn["inner"].values)
    np.testing.assert_allclose(drawn["outer"], expected)


def test_predictive_sampling_changes_no_later_fit():
    model = normal()
    before = fit(model, 5)
    options = {"progressbar": False, "compile_kwargs": dict(PYTHON_MODE)}
    pm.sample_posterior_predictive(before, model, **options)
    after = fit(model, 5)
    np.testing.assert_array_equal(after.posterior["a"], before.posterior["a"])
