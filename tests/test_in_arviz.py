"""What ArviZ and PyMC make of a fit: its diagnostics, its plots, and a fit that dropped its paths."""

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytest

import tvpzoo as tz
from tests.helpers import PYTHON_MODE, WrittenHorseshoe, Z, fit, small_data
from tests.operations import MACRO, long_table, with_a_term
from tvpzoo._compat import group, make_fit

regression = tz.models.regression
DATA = small_data(40).assign(y=lambda data: 0.2 * data["y"] + 3.0 * np.sin(np.arange(40) / 4.0))


def drifting_term():
    with pm.Model() as model:
        pm.Normal("y", tz.term("level", np.ones(40), prior="ridge"), 0.3, observed=DATA["y"])
    return model


@pytest.mark.parametrize(
    ("build", "root"),
    [
        (lambda: regression("y ~ season(4)", DATA), "theta_raw"),
        (lambda: tz.models.var(DATA, 0, prior="ridge", form="structural"), "y::theta_raw"),
        (lambda: regression("y ~ 1", DATA, prior=WrittenHorseshoe()), "sqrt_theta"),
        (drifting_term, "level::theta_raw"),
    ],
)
def test_the_sign_of_a_clear_drift_is_a_coin_toss_and_the_paths_follow_from_it(build, root):
    model = build()
    posterior = group(fit(model, 100, chains=4), "posterior")
    positive = (posterior[root].values[..., 0] > 0).mean(axis=1)
    assert (abs(positive - 0.5) < Z * 0.05).all()
    steps = root.rpartition("::")[0] + "::" * ("::" in root) + "z_step"
    assert float(az.rhat(posterior[[steps]])[steps].max()) < 1.1
    some = posterior.isel(draw=slice(5))
    again = pm.compute_deterministics(
        some, model=model, progressbar=False, compile_kwargs=dict(PYTHON_MODE)
    )
    for name in again:
        np.testing.assert_allclose(again[name], some[name], atol=1e-9, err_msg=name)


def test_a_fit_says_what_beta_is_and_a_saved_one_too(tmp_path):
    model = regression("y ~ x", DATA)
    tz.save(tmp_path / "fit.nc", model, fit(model, 2))
    posterior = group(tz.load(tmp_path / "fit.nc")[1], "posterior")
    assert "starting value" in posterior["beta"].attrs["long_name"]
    assert "beta_t is the effect" in posterior.attrs["note"]


def test_the_draws_behind_the_summary_are_its_own_and_arviz_plots_them():
    model = regression("y ~ x", DATA, static="x", prior="ridge")
    idata = fit(model)
    main = tz.summary(model, idata, by_draw=True)
    draws, paths = group(main, "posterior"), group(idata, "posterior")["beta_t"]
    assert list(draws) == ["first", "last", "drift", "sigma2"]
    np.testing.assert_array_equal(draws["last"], paths.isel(time=-1))
    assert draws["drifting"].values.tolist() == ["Intercept"]
    assert float(draws["drift"].median()) == tz.summary(model, idata).loc["Intercept", "drift"]
    assert np.isfinite(az.summary(main).astype(float)).all(axis=None)
    for plot in (az.plot_trace, az.plot_forest):
        plot(main)
    az.plot_pair(main, var_names=["drift", "sigma2"])
    with pytest.raises(ValueError, match="prob"):
        tz.summary(model, idata, by_draw=True, prob=0.5)


@pytest.mark.parametrize(
    ("build", "names", "label"),
    [
        (lambda: tz.models.var(MACRO, 1, sv=False), ["sigma2"], "unemp: shock(inf)"),
        (with_a_term, ["sd"], "unemp"),
        (
            lambda: regression("y ~ x", long_table(), group="firm", group_effects=True),
            ["sigma2", "group_sd"],
            "x",
        ),
    ],
)
def test_every_kind_of_model_has_those_draws(build, names, label):
    model = build()
    draws = group(tz.summary(model, fit(model, 10, tune=5), by_draw=True), "posterior")
    assert list(draws) == ["first", "last", "drift", *names]
    assert label in draws["effect"]


def call(function, fit, model, **options):
    if function is pm.compute_deterministics:
        fit = group(fit, "posterior")
    elif function is not pm.sample_posterior_predictive:
        options["extend_inferencedata"] = False
    return function(
        fit, model=model, progressbar=False, compile_kwargs=dict(PYTHON_MODE), **options
    )


READERS = [
    pm.sample_posterior_predictive,
    pm.compute_log_likelihood,
    pm.stats.compute_log_prior,
    pm.compute_deterministics,
]


@pytest.mark.parametrize("paths", ["last", "none"])
@pytest.mark.parametrize(
    "build",
    [
        lambda: regression("y ~ x", DATA, prior="ridge"),
        lambda: regression("y ~ x", DATA, prior="ridge", static=True, sv=True),
        lambda: tz.models.var(MACRO, 1),
    ],
)
def test_pymc_refuses_a_fit_that_dropped_its_paths(build, paths):
    model = build()
    idata = fit(model, 2, tune=2, paths=paths)
    for function in READERS:
        with pytest.raises(ValueError, match=f"{function.__name__} needs .* paths='{paths}'"):
            call(function, idata, model)


def test_it_refuses_in_every_form_of_the_model_and_of_the_fit(tmp_path):
    model = regression("y ~ x", DATA, prior="ridge")
    idata = fit(model, 2, paths="last")
    tz.save(tmp_path / "fit.nc", model, idata)
    cut = make_fit({"posterior": group(fit(model, 2), "posterior").isel(time=slice(9))})
    for one, other in [
        tz.load(tmp_path / "fit.nc"),
        (cloudpickle.loads(cloudpickle.dumps(model)), az.from_netcdf(tmp_path / "fit.nc")),
        (model, idata.posterior),
        (model, cut),
    ]:
        with one, pytest.raises(ValueError, match=r"z_step.*paths='all'"):
            pm.sample_posterior_predictive(other)


def test_what_needs_no_paths_is_still_computed():
    model = regression("y ~ x", DATA, prior="ridge", static=True)
    whole, without = (fit(model, 3, paths=paths) for paths in ("all", "none"))
    drawn = [
        call(pm.sample_posterior_predictive, each, model, random_seed=1).posterior_predictive["y"]
        for each in (whole, without)
    ]
    np.testing.assert_allclose(*drawn)
    last = fit(model, 3, paths="last")
    densities = [call(pm.compute_log_likelihood, each, model)["y"] for each in (whole, last)]
    np.testing.assert_allclose(*densities)
    model = regression("y ~ x", DATA, prior="ridge")
    idata = fit(model, 3, paths="last")
    theta = call(pm.sample_posterior_predictive, idata, model, var_names=["theta"])
    np.testing.assert_allclose(theta.posterior_predictive["theta"], idata.posterior["theta"])


def test_the_signs_are_random_in_pymcs_own_loop_too():
    model = regression("y ~ 1", DATA, prior="ridge")
    idata = pm.sample(
        100, tune=30, chains=1, step=tz.gibbs_step(model), model=model, random_seed=1,
        progressbar=False, compute_convergence_checks=False,
    )  # fmt: skip
    assert abs((idata.posterior["theta_raw"].values > 0).mean() - 0.5) < Z * 0.05
