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
    R2D2,
    Neighbours,
    SharedBudget,
    WrittenHorseshoe,
    Z,
    distance,
    fit,
    mean_and_error,
    small_data,
)
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.state.compiled import PointFunction
from tvpzoo.state.joint_space import JointSpace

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
    posterior = fit(model, 100, tune=100, thin=8, chains=4).posterior
    assert abs(posterior["a"].mean() - 1e6 - 1e4 * DATA["y"].mean()) < 2e3
    # A sixth of the posterior has an sd under 3e3, where drift fits the data, and a chain may stay there.
    assert 3e3 < posterior["sd"].quantile(0.8) < 1e4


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

    for prior in (WrittenHorseshoe(), R2D2(), SharedBudget()):
        assert names(prior) == {"custom_regression"}
    assert names(Neighbours()) == {"nuts"}
    assert names(WrittenHorseshoe(), tie) == {"nuts"}


def rivals():
    """Two positive effects and an intercept that can explain the same data."""
    rng = np.random.default_rng(3)
    spend = rng.uniform(0.8, 1.2, (2, 30))
    y = 1.0 + [0.6, 0.3] @ spend + 0.03 * rng.normal(size=30)
    prior, start = tz.priors.Ridge(0.03**2), {"x0": (-1.0, 1.0)}
    with pm.Model() as model:
        logs = [tz.term(name, np.ones(30), prior=prior, beta_prior=start) for name in "ab"]
        mean = pm.Normal("base", 1.0, 1.0) + (pt.exp(pt.stack(logs)) * spend).sum(axis=0)
        pm.StudentT("y", 4.0, mu=mean, sigma=pm.LogNormal("sd", -3.0, 0.3), observed=y)
    return model


@pytest.mark.long
def test_terms_that_compete_mix_and_agree_with_nuts():
    nutpie = pytest.importorskip("nutpie")
    model = rivals()
    ours = fit(model, 1000, tune=300, thin=2).posterior
    options = {"draws": 1500, "chains": 2, "cores": 1, "seed": 1, "target_accept": 0.9}
    compiled = nutpie.compile_pymc_model(model)
    theirs = nutpie.sample(compiled, progress_bar=False, **options).posterior
    for name in ("base", "sd", "a::beta_t", "b::beta_t", "a::theta", "b::theta"):
        assert distance(*(mean_and_error(p[name]) for p in (ours, theirs))) < Z, name
    assert az.ess(ours["base"].values) > 300


@pytest.mark.long(pymc5=True)
def test_the_joint_move_has_the_models_density_and_its_gradient():
    with pm.Model() as model:
        base = pm.Normal("base", shape=2)
        first = tz.term(
            "a", "trend(damped=True) + season(3) + ar(2) + x", DATA, prior=LIGHT, scale=2.0
        )
        second = tz.term(
            "b", base[0] * np.ones((20, 1)), prior=LIGHT, beta_prior={"x0": (0.5, 0.2)}
        )
        pm.Normal(
            "y", base[1] + first, pt.exp(0.1 * second[np.arange(30) // 2]), observed=DATA["y"]
        )
    (part,) = build_parts(model)
    rng = np.random.default_rng(0)
    point, _ = part.sweep(part.start(rng, 0, 30), 30)
    (step,) = (each for each in flatten_steps(part.step) if each.name == "joint_move")
    stack = step.stack
    stack.read(point, rng)
    space = JointSpace(stack, step.curvature.matrix, step.root_mass)
    log_p = PointFunction(model, [model.logp()]).first

    def exact(x):
        """PyMC's density, with the prior of the dates that the second term lacks, and the Jacobian."""
        moved = dict(point)
        stack.write(moved, *space.values(x))
        _, roots, u = space.values(x)
        s = (stack.root_sd * roots)[stack.owner, None]
        return (
            log_p(moved)
            - 0.5 * (u[-1, 20:] ** 2).sum()
            - 0.5 * np.log1p(s**2 * space.chart.h).sum()
        )

    np.testing.assert_allclose(space.values(space.start)[2], stack.u, atol=1e-10)
    x, direction = space.start + 0.3 * space.momentum(rng), space.momentum(rng)
    (here, gradient), (there, _) = space.log_density(x), space.log_density(space.start)
    assert np.isclose(here - there, exact(x) - exact(space.start))
    slope = (exact(x + 1e-5 * direction) - exact(x - 1e-5 * direction)) / 2e-5
    assert np.isclose(gradient @ direction, slope, 1e-4)


def test_a_formula_gives_a_term_the_factorys_regressors_and_laws_of_motion():
    formula = "lag(x, 2) + trend(damped=True) + season(4) + ar(2)"
    shuffled = DATA.sample(frac=1.0, random_state=0)
    rows = shuffled[shuffled.index >= DATA.index[2]]
    options = {"prior": LIGHT, "static": "lag(x, 2)", "beta_prior": {"Intercept": (1.0, 2.0)}}
    with pm.Model() as mine:
        pm.Normal("y", tz.term("a", formula, shuffled, **options), 1.0, observed=rows["y"])
    ours = tz.models.regression(
        f"y ~ {formula}", DATA, family=tz.families.Gaussian(sigma2=1.0), **options
    )
    rng = np.random.default_rng(0)
    point = {key: rng.normal(size=value.shape) for key, value in ours.initial_point().items()}
    log_p = [PointFunction(model, [model.logp()]).first for model in (ours, mine)]
    assert np.isclose(log_p[0](point), log_p[1]({f"a::{key}": v for key, v in point.items()}))
    assert mine.coords["a_time"] == ours.coords["time"]


@pytest.mark.long
def test_a_formulas_season_has_one_class():
    table = DATA.assign(y=DATA["y"] + 5.0 * (np.arange(30) % 4 == 0))
    with pm.Model() as model:
        pm.Normal(
            "y", tz.term("a", "trend() + season(4)", table, scale=2.0), 0.6, observed=table["y"]
        )
    classes = tz.classify(model, fit(model, 100))
    assert classes.index.tolist() == ["Intercept", "trend()", "season(4)"]
    assert classes.loc["season(4)", "zero"] < 0.05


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
        (lambda m, a: tz.term("b", "trend()"), "needs its table"),
        (lambda m, a: tz.term("b", X, DATA), "X is not one"),
        (lambda m, a: tz.term("b", "y ~ x", DATA), "right side alone"),
        (lambda m, a: tz.term("b", "z", DATA), "no column 'z'"),
        (lambda m, a: tz.term("b", "lag(x)", DATA.drop(DATA.index[4])), "lags at 2001Q2"),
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
