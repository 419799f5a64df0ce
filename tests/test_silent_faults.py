"""Leaks, stale caches and dropped arguments: each is closed, refused or named."""

import math
import subprocess
import sys

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import linalg

import tvpzoo as tz
from tests.helpers import StudentPrior, Z, distance, fit, mean_and_error, score, small_data
from tests.test_forecast import exact_fit
from tvpzoo import families, priors
from tvpzoo.models.structure import structure_of
from tvpzoo.sequential import segment

DATA = small_data(30).assign(x=lambda d: d["x"] + 5)


def growth(values):
    return values / values.shift()


def backwards(values):
    return values[::-1].cumsum()[::-1]


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lag(y) + I(y - lag(y))",
        "y ~ I(lag(y) * growth(y))",
        "y ~ I(lag(y) + y.cummax())",
        "y.diff() ~ y + lag(y)",
        "log(x) ~ x",
        "I(y - x) ~ y + x",
    ],
)
def test_the_outcome_on_the_right_is_refused(formula):
    with pytest.raises(ValueError, match="both sides"):
        tz.models.ridge(formula, DATA)


@pytest.mark.filterwarnings("error::UserWarning", "ignore:The model starts")
@pytest.mark.parametrize(
    "formula",
    ["I(y - x) ~ x", "y.diff() ~ lag(y)", "y ~ center(lag(y))", "y ~ I(lag(y).rolling(3).mean())"],
)
def test_its_past_is_not(formula):
    assert len(tz.models.ridge(formula, DATA).coords["coef"]) == 2


def test_its_future_is_named():
    with pytest.warns(UserWarning, match="later values of the outcome"):
        tz.models.ridge("y ~ I(lag(y) / lag(y).iloc[-1])", DATA)


@pytest.mark.parametrize(
    "term", ["I(x / x.iloc[-1])", "I(x - x[-1:].values)", "backwards(x)", "log(x)", "I(x @ x * x)"]
)
def test_no_later_regressor_reaches_a_score(term):
    def log(values):
        return values / values.max()

    changed = DATA.assign(x=[*DATA["x"][:-1], 500.0])
    one, other = tz.models.ridge(f"y ~ {term}", DATA), tz.models.ridge(f"y ~ {term}", changed)
    assert score(one, 2).elpd_i[0] == score(other, 2).elpd_i[0]


def test_an_interpolated_regressor_cannot_be_scored_and_a_leaking_response_is_named():
    with pytest.raises(ValueError, match="later rows would leak"):
        score(
            tz.models.ridge(
                "y ~ I(x.interpolate(limit_area='inside'))",
                DATA.assign(x=DATA["x"].mask(np.arange(30) == 28)),
            ),
            3,
        )
    with pytest.warns(UserWarning, match="leak"):
        score(tz.models.ridge("I(y / y.iloc[-1]) ~ x", DATA), 2)


def running_median(values):
    return pd.Series([np.nan, *(np.median(values[1 : k + 1]) for k in range(1, len(values)))])


@pytest.mark.filterwarnings("ignore:The model starts")
@pytest.mark.parametrize(
    ("term", "rule"),
    [
        ("I(lag(y).cummax())", np.max),
        ("I(lag(y).rolling(4).mean())", lambda y: np.mean(y[-4:])),
        ("I(lag(y).ewm(alpha=0.3).mean())", lambda y: pd.Series(y).ewm(alpha=0.3).mean().iloc[-1]),
        ("running_median(lag(y))", np.median),
    ],
)
def test_a_term_with_memory_sees_its_own_draws_history(term, rule):
    model = tz.models.ridge(
        f"y ~ 0 + {term}", DATA, static=True, family=families.Gaussian(sigma2=25.0)
    )
    idata = fit(model, 4)
    idata.posterior["beta_t"].values[:] = 1.0
    ahead = tz.forecast(model, idata, 4, random_seed=1)
    for y, mean in zip(*(ahead[name].values.reshape(-1, 4) for name in ("y", "mean")), strict=True):
        np.testing.assert_allclose(mean, [rule(np.r_[DATA["y"], y[:k]]) for k in range(4)])


def test_a_users_function_wins_over_ours():
    def scale(values):
        return 10 * values

    def lag(values, k=1):
        return 2 * values.shift(k)

    log = math.log  # cannot take a column, so it is not meant
    design = structure_of(tz.models.ridge("y ~ 0 + scale(x) + log(x)", DATA)).design
    np.testing.assert_allclose(design.X, np.column_stack([scale(DATA["x"]), DATA["x"].map(log)]))
    model = tz.models.ridge(
        "y ~ 0 + lag(y)", DATA, static=True, family=families.Gaussian(sigma2=1e-20)
    )
    idata = fit(model, 2)
    idata.posterior["beta_t"].values[:] = 1.0
    np.testing.assert_allclose(
        tz.forecast(model, idata, 2)["y"][0, 0], DATA["y"].iloc[-1] * np.array([2, 4])
    )


def edited_family(number):
    class Mine(families.Family):
        def distribution(self, predictor):  # the edit shows only far out in the tail
            return pm.CustomDist.dist(
                predictor, logp=lambda y, m: -pm.math.minimum((y - m) ** 2, 1e4 * number)
            )

    return {"prior": "ridge", "family": Mine()}


def edited_prior(number):
    class Mine(priors.ScaleMixture):
        def variance(self, name, dims):
            return pm.math.exp(
                pm.CustomDist(f"{name}_v", logp=lambda v: -number * v**2, initval=0.0)
            )

    return {"prior": Mine()}


def edited_step(number):
    class Mine(StudentPrior):
        def steps(self, name, coefficients, variables):
            def draw(rng, value):
                return (0.5 + value**2 / 2) / rng.gamma(2.5 + number, size=value.shape)

            return [tz.steps.Conditional(variables[f"{name}_variance"], draw, [coefficients])]

    return {"prior": Mine()}


@pytest.mark.parametrize("version", [edited_family, edited_prior, edited_step])
@pytest.mark.long(pymc5=True)
def test_the_cache_follows_a_users_edit(version, tmp_path, monkeypatch):
    def run(number):
        model = tz.models.regression("y ~ 1", DATA, **version(number))
        return score(model, 1, draws=10, tune=5, cache=tmp_path).elpd

    first = run(1.0)
    run(2.0)
    assert len(list(tmp_path.glob("*.json"))) == 2
    monkeypatch.setattr(segment.Walk, "visit", None)
    assert run(1.0) == first


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: priors.Ridge(tau_prior=(2, 1)), "tau_prior"),
        (lambda: priors.TripleGamma(a=0.1, a_prior=(2, 1)), "a_prior"),
        (lambda: priors.DoubleGamma(tau=1, tau_prior=(2, 1)), "tau_prior"),
        (lambda: priors.DynamicHorseshoe(phi=0.5, phi_prior=(2, 1)), "phi_prior"),
        (lambda: priors.SpikeSlab(b=0.1), "b is"),
        (lambda: priors.SpikeSlab("gaussian", shape=2), "shape"),
        (lambda: families.Gaussian(sigma2=1, shape=3), "shape"),
        (lambda: families.StudentT(4, nu_prior=(2, 1)), "nu_prior"),
        (lambda: families.StochasticVolatility(mu=0, mu_prior=(2, 1)), "mu_prior"),
        (lambda: tz.models.var(DATA, 1, own_lag_mean=1, zero=["lag(y, 1)"]), "own_lag_mean"),
        (lambda: tz.plot.paths(fit(tz.models.ridge("y ~ x", DATA), 3), series="x"), "series"),
        (
            lambda: tz.forecast(*exact_fit("y ~ lag(x)", DATA, 0), 1, new_data={"xx": 1}),
            "'xx'.*'x'",
        ),
        (lambda: tz.forecast(*exact_fit("y ~ x", DATA, 0), 1, new_data={"x": 1, "y": 2}), "'y'"),
    ],
)
def test_an_argument_that_is_not_used_is_named(call, name):
    with pytest.warns(UserWarning, match=name):
        call()


def test_so_is_a_path_for_a_vars_own_series_and_a_date_that_paths_dropped():
    model = tz.models.var(DATA, 1)
    idata = fit(model, 3, paths="last")
    with pytest.warns(UserWarning, match="values of 'x' are not used"):
        tz.forecast(model, idata, 2, new_data=pd.DataFrame({"x": [8.0, 8.0]}))
    for function in (tz.irf, tz.covariance, tz.explosive):
        with pytest.raises(ValueError, match=r"'2003Q1'.*paths='last'"):
            function(model, idata, dates="2003Q1")


def test_simulate_obeys_a_hyperparameter_or_refuses_it():
    model = tz.models.horseshoe("y ~ x", DATA)
    truth = tz.simulate(model, theta_tau=1e-20, beta_tau=1e20, random_seed=1).truth
    assert truth["theta"].max() < 1e-10 < 1e5 < abs(truth["beta"]).min()
    var = tz.models.var(DATA, 1, prior="spike_slab", zero=["lag(x, 1)"])
    for each, fixed, message in (
        (model, {"theta_tau": 1, "theta": 0}, "theta_tau would have no effect"),
        (model, {"theta_tau": -1}, "out of range"),
        (model, {"sigma2_scale": -1}, "out of range"),
        (var, {"gamma": 0}, "gamma would have no effect"),
        (var, {"beta": 0.1}, "beta must be zero"),
    ):
        with pytest.raises(ValueError, match=message):
            tz.simulate(each, **fixed)


def test_an_exposure_may_be_missing_with_its_count_and_is_aligned_by_its_index():
    counts = pd.DataFrame({"n": [1.0, 3.0, np.nan, 2.0] * 3})
    exposure = counts["n"] + 1
    models = [
        tz.models.ridge("n ~ 1", counts, family=families.Poisson(exposure=each))
        for each in (exposure.to_numpy(), exposure[::-1])
    ]
    fits = [fit(model, 3) for model in models]
    assert len(tz.classify(models[0], fits[0])) == 1
    np.testing.assert_array_equal(*(idata.constant_data["offset"] for idata in fits))


@pytest.mark.parametrize("parent", [priors.TripleGamma, priors.Lasso, priors.DynamicHorseshoe])
@pytest.mark.parametrize("keeps", [False, True])
def test_a_subclass_that_overrides_steps_freezes_nothing(parent, keeps):
    class Mine(parent):
        def steps(self, name, coefficients, variables):
            return super().steps(name, coefficients, variables) if keeps else []

    mine, theirs = (fit(tz.models.regression("y ~ x", DATA, prior=k()), 5) for k in (Mine, parent))
    assert mine.posterior.equals(theirs.posterior)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_stepping_by_hand_stops_tuning(family):
    model = tz.models.ridge("I(y > 0) ~ 1", DATA, family=family, sv=family == "gaussian")
    step, point = tz.gibbs_step(model), model.initial_point()
    for _ in range(501):
        point, _ = step.step(point)
    assert not any(method.tune for method in step.methods)


@pytest.mark.long
def test_stepping_by_hand_is_exact_at_an_outlier():
    y = np.random.default_rng(0).normal(size=100)
    y[50] = 15
    model = tz.models.ridge(
        "y ~ 1", {"y": y}, static=True, sv=families.StochasticVolatility(sigma2=0.02)
    )
    step, point, h = tz.gibbs_step(model), model.initial_point(), []
    for _ in range(12_000):
        point, _ = step.step(point)
        h.append(point["h"][50])
    sampled = fit(model, 3000, tune=300).posterior["h"][..., 50]
    assert distance(mean_and_error([h[2000:]]), mean_and_error(sampled)) < Z


@pytest.mark.parametrize("variance", [1.0, 1e7, 1e14])
def test_the_kalman_filter_and_smoother_take_a_diffuse_prior(variance):
    rng, T = np.random.default_rng(0), 40
    X = np.c_[np.ones(T), 1e4 * (1 + 0.01 * rng.normal(size=T).cumsum()), rng.normal(size=T)]
    y, theta = X @ [1, 1e-3, 0.5] + 0.1 * rng.normal(size=T), np.array([1e-4, 0, 1e-3])
    walk = np.tri(T) * np.r_[2**0.5, np.ones(T - 1)]
    states = np.hstack(
        [np.tile(np.eye(3), (T, 1)) * variance**0.5, np.kron(walk, np.diag(theta**0.5))]
    )
    W, n = linalg.block_diag(*X) @ states / 0.1, states.shape[1]
    R = np.linalg.qr(np.block([[W, y[:, None] / 0.1], [np.eye(n), np.zeros((n, 1))]]), mode="r")
    exact = -np.log(abs(np.diag(R)[:n])).sum() - R[n, n] ** 2 / 2 - T * np.log(2 * np.pi * 0.01) / 2
    options = {"theta": theta, "sigma2": 0.01, "beta_variance": variance}
    assert tz.kalman.log_likelihood(y, X, **options) == pytest.approx(exact, abs=1e-6)
    # Past this the dense answer loses digits itself, but the limit is known.
    wide, wider = (
        tz.kalman.log_likelihood(y, X, **options | {"beta_variance": v}) for v in (1e14, 1e40)
    )
    assert wide - wider == pytest.approx(1.5 * np.log(1e26), abs=1e-6)
    root, smoothed = (
        linalg.solve_triangular(R[:n, :n], states.T, trans="T").T,
        tz.kalman.smoother(y, X, **options),
    )
    np.testing.assert_allclose(smoothed["mean"].values.ravel(), root @ R[:n, n], rtol=1e-6)
    np.testing.assert_allclose(
        smoothed["sd"].values.ravel(), np.linalg.norm(root, axis=1), rtol=1e-6
    )


UNGUARDED = """
import multiprocessing, numpy as np, tvpzoo as tz
multiprocessing.set_start_method("spawn", force=True)
model = tz.models.ridge("y ~ 1", {"y": np.sin(np.arange(20_000.0))}, static=True)
"""


@pytest.mark.long
@pytest.mark.parametrize(
    "call", ["tz.sample(model, 5, cores=2)", "tz.lpds(model, last=40, cores=2)"]
)
def test_a_spawning_script_without_a_guard_gets_an_error_at_any_size(call, tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED + call)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=300
    )
    assert done.returncode and "if __name__ == '__main__'" in done.stderr.splitlines()[-1]


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_future_regressor_in_other_units_is_named():
    model, idata = exact_fit("y ~ x", DATA, 0)
    tz.forecast(model, idata, 2, new_data={"x": 2 * DATA["x"].max()})
    with pytest.warns(UserWarning, match="'x' at 100 .* Check its units"):
        tz.forecast(model, idata, 2, new_data={"x": [1, 100]})
    with pytest.raises(TypeError, match="new_data="):
        tz.forecast(model, idata, DATA)


@pytest.mark.filterwarnings("error::UserWarning")
def test_drift_of_a_regressor_far_from_zero_is_not_reported_without_a_word():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=60).cumsum(), "x": rng.normal(50.0, 1.0, 60)})
    model = tz.models.regression("y ~ x", data, static="Intercept")
    with pytest.warns(UserWarning, match=r"'x' is classed as dynamic.*center\(x\)"):
        tz.classify(model, fit(model, 50, tune=100, thin=4))
    centred = tz.models.regression("y ~ center(x)", data)
    assert (
        tz.classify(centred, fit(centred, 50, tune=100, thin=4)).loc["center(x)", "dynamic"] < 0.5
    )
