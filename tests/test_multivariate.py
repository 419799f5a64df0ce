"""The VAR and the Cholesky model."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import tvpzoo as tz
from tests.helpers import (
    PYTHON_MODE,
    Z,
    distance,
    fit,
    mean_and_error,
    score,
    shared,
)
from tvpzoo.families import Gaussian
from tvpzoo.priors import Known, Ridge
from tvpzoo.sequential import predictive

MACRO = tz.datasets.us_macro()[["inf", "unemp", "treas"]]


@pytest.mark.parametrize("form", ["reduced", "structural"])
def test_a_static_var_agrees_with_statsmodels(form):
    api = pytest.importorskip("statsmodels.tsa.vector_ar.var_model")
    rng, y = np.random.default_rng(0), np.zeros((1500, 2))
    for t in range(2, 1500):
        y[t] = (
            [1, -1]
            + y[t - 1] @ [[0.5, 0.2], [-0.1, 0.3]]
            + y[t - 2] @ [[0.2, 0], [0.1, -0.3]]
            + rng.normal(size=2) @ [[1, 0.8], [0, 2]]
        )
    ols = api.VAR(y).fit(2)
    model = tz.models.var(y, 2, form=form, prior=Ridge(100.0), static=True, sv=False)
    idata = fit(model, 600, paths="last")
    ahead = tz.forecast(model, idata, 4, random_seed=1)["mean"]
    pairs = [
        (ahead, ols.forecast(y[-2:], 4)),
        (tz.irf(model, idata, 6)[:, :, 0], ols.irf(6).orth_irfs),
        (tz.fevd(model, idata, 6)[:, :, 0], ols.fevd(6).decomp.transpose(1, 0, 2)),
        (tz.covariance(model, idata)[:, :, 0], ols.sigma_u),
        *[(idata.posterior["beta"], ols.params.T)] * (form == "reduced"),
    ]
    for ours, theirs in pairs:  # a posterior mean and an estimate differ by O(1 / T)
        mean, error = mean_and_error(ours)
        assert (abs(mean - theirs) < Z * error + 0.01 * abs(theirs) + 1e-3).all()


@pytest.mark.parametrize(
    ("form", "largest"), [("reduced", 150), ("reduced", 0), ("structural", 150)]
)
@pytest.mark.long(pymc5=True)
def test_joint_lpds_agrees_with_the_dense_gaussian(form, largest, monkeypatch):
    """The loading is the one unknown that the dense Gaussian cannot integrate, so it is sampled."""
    monkeypatch.setattr(predictive, "_LARGEST_JOINT_STATE", largest)
    rng = np.random.default_rng(1)
    y = rng.normal(size=(8, 2)) @ [[1, 1.2], [0, 0.7]]
    model = tz.models.var(
        y,
        1,
        form=form,
        prior=Known(0.05, beta=Ridge(1.0)),
        family=Gaussian(sigma2=0.6),
        sv=False,
        static=["y0"],
    )
    result = score(model, 1, draws=3000)
    X, walk = (
        np.column_stack([np.ones(7), y[:-1]]),
        np.minimum.outer(np.arange(7), np.arange(7)) + 2.0,
    )
    K, a = X @ X.T * (1 + 0.05 * walk), np.linspace(-6, 6, 1201)
    log_f = np.empty((2, len(a)))
    for i, n in np.ndindex(len(a), 2):
        m, A = 6 + n, np.array([[1, 0], [a[i], 1]])
        rows = y[1 : m + 1] if form == "reduced" else y[1 : m + 1] @ np.linalg.inv(A).T
        noise = 0.6 * (A @ A.T if form == "reduced" else np.eye(2))
        covariance = np.kron(K[:m, :m], np.eye(2)) + np.kron(np.eye(m), noise)
        log_f[n, i] = stats.multivariate_normal.logpdf(rows.ravel(), cov=covariance) - a[i] ** 2 / 2
    exact = np.log(np.exp(log_f[1]).sum() / np.exp(log_f[0]).sum())
    assert distance((result.elpd, result.mcse), (exact, 1e-6)) < Z
    if form == "structural":
        np.testing.assert_allclose(result.elpd_by_series.sum("series"), result.elpd_i)


@pytest.mark.parametrize("form", ["reduced", "structural"])
def test_likelihood_covariance_and_predictive_draws_are_one_gaussian(form):
    model = tz.models.var(MACRO[:20], 1, form=form)
    idata = fit(model, 60)
    ours = tz.log_likelihood(model, idata)["y"]
    theirs = pm.compute_log_likelihood(
        idata,
        model=model,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs=dict(PYTHON_MODE),
    )["y"]
    np.testing.assert_allclose(
        ours, theirs.sum("series") if "series" in theirs.dims else theirs, rtol=1e-6
    )
    y = pm.sample_posterior_predictive(
        idata, model, random_seed=1, progressbar=False, compile_kwargs=dict(PYTHON_MODE)
    ).posterior_predictive["y"]
    beta, x = (
        idata.posterior["beta_t"].values.swapaxes(2, 3),
        np.column_stack([np.ones(19), MACRO[:19]]),
    )
    mean = (beta[..., :4] * x[:, None]).sum(axis=-1)
    if form == "structural":
        mean = np.linalg.solve(
            np.eye(3) - np.pad(beta[..., 4:], [(0, 0)] * 4 + [(0, 1)]), mean[..., None]
        )[..., 0]
    root = np.linalg.cholesky(tz.covariance(model, idata).values)
    white = np.linalg.solve(root, (y.values.swapaxes(2, 3) - mean)[..., None])
    assert stats.kstest(white.ravel(), "norm").pvalue > 1e-5


@pytest.fixture(scope="module")
def var():
    model = tz.models.var(MACRO, 2, static={"unemp": ["lag(inf, 1)"]}, zero=["lag(treas, 2)"])
    return model, fit(model, 20)


def test_coefficients_can_be_held_by_name(var):
    p = var[1].posterior
    assert not p["beta_t"].sel(coef="lag(treas, 2)").any()
    assert (p["theta"].sel(coef="lag(inf, 1)").max(("chain", "draw")) > 0).values.tolist() == [
        True,
        False,
        True,
    ]
    assert ("treas", "shock(unemp)") in tz.classify(*var).index and len(tz.classify(*var)) == 18 + 3


def test_kinds_of_impulse_response(var):
    dates = ["1975Q1", "2000-04-01"]
    sigma = tz.covariance(*var, dates=dates).values
    general = tz.irf(*var, 3, dates=dates, method="generalized")
    sd = np.sqrt(np.einsum("...ii->...i", sigma))
    np.testing.assert_allclose(general.isel(horizon=0), sigma / sd[..., None, :], rtol=1e-8)
    np.testing.assert_allclose(
        tz.covariance(*var, dates=dates, correlation=True), sigma / sd[..., None, :] / sd[..., None]
    )
    unit = tz.irf(*var, 3, dates=dates, size="unit", shock="unemp")
    assert (unit.sel(horizon=0, series="unemp") == 1).all() and not unit.sel(
        horizon=0, series="inf"
    ).any()
    np.testing.assert_allclose(
        tz.irf(*var, 3, dates=dates, size="unit", shock="unemp", cumulative=True),
        unit.cumsum("horizon"),
    )
    shares = (general**2).sum("horizon")
    table = 100 * (shares / shares.sum("shock")).values * (1 - np.eye(3))
    measures = tz.connectedness(*var, 4, dates=dates)
    np.testing.assert_allclose(measures["total"], table.sum(axis=(-1, -2)) / 3)
    np.testing.assert_allclose(measures["net"], table.sum(axis=-2) - table.sum(axis=-1), atol=1e-9)


def test_explosive_draws_are_kept_and_reported():
    model = tz.models.var(MACRO[:20], 1, sv=False)
    idata = fit(model, 10)
    idata.posterior["beta_t"].values[:] = 0.0
    idata.posterior["beta_t"].values[0, :, 0, -1, 1] = 1.01
    with pytest.warns(UserWarning, match="50.0% of the draws are explosive"):
        assert tz.irf(model, idata)["explosive"].mean() == 0.5
    assert tz.explosive(model, idata).values.tolist() == [0] * 18 + [0.5]


def test_exogenous_regressors_without_lags():
    model = tz.models.var(MACRO[["inf", "unemp"]], 0, exog=MACRO[["treas"]], sv=False)
    idata = fit(model)
    named = fit(tz.models.var(MACRO, 0, exog=["treas"], sv=False))
    np.testing.assert_array_equal(idata.posterior["beta"], named.posterior["beta"])
    assert tz.forecast(model, idata, 2, new_data={"treas": [1, 2]})["y"].dims == (
        "chain",
        "draw",
        "time",
        "series",
    )
    with pytest.raises(ValueError, match="needs 'treas'"):
        tz.forecast(model, idata, 2)
    with pytest.raises(ValueError, match="model with lags"):
        tz.irf(model, idata)


def test_simulation_follows_the_given_dynamics():
    model = tz.models.var(np.random.default_rng(0).normal(size=(3000, 2)), 1, sv=False)
    B = np.array([[1.0, 0.5, 0.2], [0.0, -0.3, 0.4]])
    y = tz.simulate(
        model,
        beta=B,
        theta=0,
        loading=[[0, 0], [2, 0]],
        loading_theta=0,
        sigma2=[1, 4],
        random_seed=1,
    ).data.values
    errors = y[1:] - np.column_stack([np.ones(2999), y[:-1]]) @ B.T
    np.testing.assert_allclose(np.cov(errors.T), [[1, 2], [2, 8]], rtol=0.15)


@pytest.mark.parametrize("own_lag_mean", [0.0, 1.0])
@pytest.mark.long(pymc5=True)
def test_trending_levels_on_different_scales_give_sensible_forecasts(own_lag_mean):
    data = tz.datasets.us_macro()
    levels = pd.DataFrame(
        {
            "gdp": 800 + data["gdp"].cumsum() / 4,
            "cons": 750 + data["cons"].cumsum() / 4,
            "rate": data["treas"] / 100,
        }
    )[:180]
    model = tz.models.var(levels, 2, own_lag_mean=own_lag_mean)
    ahead = tz.forecast(model, fit(model, 150, tune=150, thin=3), 4, random_seed=1)["y"].isel(
        time=-1
    )
    low, middle, high = ahead.quantile([0.1, 0.5, 0.9], ("chain", "draw")).values
    yearly = levels.diff(4)
    assert (abs(middle - levels.iloc[-1] - yearly.mean()) < 2 * yearly.std()).all()
    if own_lag_mean:  # shrinking towards zero leaves drift to explain the level, and bands wider
        assert (high - low < 6 * yearly.std()).all()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (MACRO[:3], {}, "too few for lags=2"),
        (MACRO.assign(copy=MACRO["inf"]), {}, "'copy' repeats 'inf'"),
        (MACRO[["inf", "inf", "unemp"]], {}, "2 columns named 'inf'"),
        (MACRO.assign(note="text"), {}, "'note' is not numeric"),
        (
            MACRO.assign(inf=MACRO["inf"].mask(MACRO.index == "1970-04-01")),
            {"exog": "inf"},
            "'inf' is missing.*1970Q2",
        ),
        (MACRO, {"zero": {"inf": ["unemp"]}}, "not a coefficient"),
        (MACRO, {"form": "recursive"}, "form must be"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tz.models.var(data, 2, **options)


def test_unknown_dates_and_shocks_are_named(var):
    with pytest.raises(ValueError, match="'1940Q1', which is not one of the dates"):
        tz.irf(*var, dates="1940Q1")
    with pytest.raises(ValueError, match="Did you mean 'treas'"):
        tz.irf(*var, shock="tres")


def test_only_an_exogenous_column_cuts_the_series_to_its_span():
    data = MACRO.assign(inf=MACRO["inf"]["1960":])
    assert len(tz.models.cholesky_sv(data).coords["time"]) == len(MACRO)
    with pytest.warns(UserWarning, match="common span with exog, 1960Q1"):
        model = tz.models.var(data, 0, exog="inf")
    assert len(model.coords["time"]) == 199


@pytest.mark.long
def test_the_interest_rates_volatility_peaks_around_1980():
    model = tz.models.var(pd.read_csv(shared("data/usmacro.csv")), 2)
    variance = tz.covariance(model, fit(model, 200, tune=200, thin=4)).sel(
        series="tbi", other="tbi"
    )
    assert 1979 <= variance.median(("chain", "draw")).idxmax("time").dt.year <= 1982


@pytest.mark.long
def test_a_shock_that_drift_replaces_is_named_and_the_advice_restores_it():
    rng = np.random.default_rng(0)
    smooth = np.convolve(rng.normal(size=152), [1.0, 0.5], "valid").cumsum()
    data = pd.DataFrame({"smooth": smooth, "noisy": rng.normal(size=151)})
    options = {"draws": 100, "chains": 1, "progressbar": False, "random_seed": 1}
    # The warning reads a median. Some draws lie above its limit, and they come in long runs.
    with pytest.warns(UserWarning, match="nearly all of 'smooth', and"):
        tz.sample(tz.models.var(data, 0, form="structural"), **options | {"draws": 1000})
    calm = tz.models.var(data, 1, form="structural", prior=tz.priors.Ridge(1e-4, beta="horseshoe"))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Drifting coefficients")
        shock = np.exp(tz.sample(calm, **options).posterior["h"].sel(series="smooth") / 2)
    assert float(shock.mean()) == pytest.approx(np.sqrt(1.25), rel=0.25)


@pytest.mark.long
@pytest.mark.filterwarnings("error:The chains", "error:Drifting coefficients")
def test_primiceris_var_converges_when_the_drift_is_limited():
    data = pd.read_csv(shared("data/usmacro.csv"))
    model = tz.models.var(data, 2, prior=tz.priors.Ridge(1e-4, beta="horseshoe"))
    idata = tz.sample(model, cores=1, progressbar=False, random_seed=1)
    variance = tz.covariance(model, idata).sel(series="tbi", other="tbi").median(("chain", "draw"))
    assert 1979 <= variance.idxmax().dt.year <= 1982
