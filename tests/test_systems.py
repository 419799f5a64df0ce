"""Student-t shocks, formulas in exog and given priors in multivariate models, against outside answers."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import tvpzoo as tz
from tests.helpers import PYTHON_MODE, Z, check_score, distance, fit, mean_and_error, score
from tests.operations import EFFORT, MACRO
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.analysis.reports.one_step import one_step_errors
from tvpzoo.families import Gaussian, StudentT
from tvpzoo.models.structure import structure_of
from tvpzoo.priors import Known, Ridge

pytestmark = pytest.mark.filterwarnings("ignore:.*rest on a few")
FORMS = {"reduced": {}, "structural": {"form": "structural"}, "factor": {"factors": 1}}
FEW = np.array([[0.3, 0.5], [-0.6, -1.4], [0.9, 0.8], [0.1, 0.6], [2.8, 0.9]])


def exact_student_score(form, y, horizon):
    """By importance sampling from the prior, of drifting means with t(4) shocks of scale 0.8."""
    rng, n, T = np.random.default_rng(0), 1_000_000, len(y)
    sd = np.sqrt(0.05 * np.r_[2.0, np.ones(T - 1)])[:, None]
    error = y - rng.normal(size=(n, 1, 2)) - np.cumsum(sd * rng.normal(size=(n, T, 2)), axis=1)
    if form == "factor":
        loadings = rng.laplace(0.0, rng.exponential(0.5, (n, 1, 1)), (n, 1, 2))
        error -= loadings * rng.normal(size=(n, T, 1))
    else:
        error[..., 1] -= rng.normal(size=(n, 1)) * (error[..., 0] if form == "reduced" else y[:, 0])
    log_f = stats.t.logpdf(error, 4.0, scale=0.8).sum(axis=2)
    before = log_f[:, : T - horizon].sum(axis=1)
    weights, after = special.softmax(before), special.softmax(before + log_f[:, -1])
    value = special.logsumexp(before + log_f[:, -1]) - special.logsumexp(before)
    return value, np.linalg.norm(after - weights)


def few_dates(form, y=FEW):
    held = {} if form == "factor" else {"static": {"y1": ["y0"]}}
    options = {
        "prior": Known(0.05, beta=Ridge(1.0)),
        "family": StudentT(4.0, sigma2=0.64),
        "sv": False,
    }
    return tz.models.var(y, 0, **options, **held, **FORMS[form])


def check_student_score(form):
    exact, error = exact_student_score(form, FEW, 1)
    check_score(few_dates(form), exact, 0.1, error, draws=2000)


@pytest.mark.long
@pytest.mark.parametrize("form", FORMS)
def test_a_student_score_agrees_with_importance_sampling(form):
    check_student_score(form)
    ahead = score(few_dates(form), 1, horizon=2, draws=2000)
    assert distance((ahead.elpd, ahead.mcse), exact_student_score(form, FEW, 2)) < Z


@pytest.mark.long
def test_a_reweighted_student_score_agrees_with_it_too():
    y = np.vstack([FEW[:4], [0.4, 0.2]])
    found = score(few_dates("reduced", y), 2, draws=3000)
    assert len(found.refits) == 1
    estimate = found.elpd_i.values[-1], found.mcse_i.values[-1]
    assert distance(estimate, exact_student_score("reduced", y, 1)) < Z


@pytest.mark.parametrize("form", ["reduced", "structural"])
def test_the_log_likelihood_is_that_of_the_pymc_graph(form):
    model = tz.models.var(MACRO, 1, form=form, family="student_t", exog="trend() + season(4)")
    idata = fit(model, 4)
    options = {
        "extend_inferencedata": False,
        "progressbar": False,
        "compile_kwargs": dict(PYTHON_MODE),
    }
    theirs = pm.compute_log_likelihood(idata, model=model, **options)["y"]
    ours = tz.log_likelihood(model, idata)["y"]
    np.testing.assert_allclose(ours, theirs.sum("series"), rtol=1e-6)
    assert idata.posterior["nu"].dims == ("chain", "draw", "series")


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.long(pymc5=True)
def test_the_covariance_is_that_of_the_forecast_and_its_tails_are_students(form):
    family = StudentT(9.0, sigma2=0.5)
    model = tz.models.var(
        FEW, 0, prior=Ridge(1.0), static=True, family=family, sv=False, **FORMS[form]
    )
    idata = fit(model, 1).isel(chain=[0], draw=np.zeros(40_000, int), missing_dims="ignore")
    ahead = tz.forecast(model, idata, 1)
    errors = (ahead["y"] - ahead["mean"]).values[0, :, 0]
    products = errors[:, :, None] * errors[:, None]
    expected = tz.covariance(model, idata.isel(draw=[0], missing_dims="ignore"), dates=4).values[
        0, 0, 0
    ]
    assert (abs(products.mean(axis=0) - expected) < Z * products.std(axis=0) / 200).all()
    if form != "factor":
        assert stats.kstest(errors[:, 0], stats.t(9.0, scale=0.5**0.5).cdf).pvalue > 1e-5


def test_shocks_without_a_variance_are_named():
    model = tz.models.var(MACRO, 1, family=StudentT(1.5))
    with pytest.raises(ValueError, match=r"nu of 2 or less.*covariance needs one"):
        tz.covariance(model, fit(model, 4))
    model = tz.models.var(MACRO, 1, family="student_t")
    idata = fit(model, 10)
    idata.posterior["treas::nu"].values[:] = np.r_[1.9, np.full(9, 5.0)]
    with pytest.warns(UserWarning, match="'treas', has nu of 2 or less"):
        assert np.isfinite(tz.irf(model, idata, 2)).all()


def test_other_families_are_refused():
    with pytest.raises(ValueError, match=r"Gaussian or Student-t.*Poisson"):
        tz.models.var(MACRO, 1, family="poisson")


def seasonal(T=40):
    rng = np.random.default_rng(0)
    t = np.arange(T)
    y = np.column_stack([0.2 * t + np.tile([2, 0, -1, -1], T // 4), -0.1 * t]) + 0.3 * rng.normal(
        size=(T, 2)
    )
    table = pd.DataFrame(y, pd.date_range("2000", periods=T, freq="QS"), ["a", "b"])
    return table.assign(oil=rng.normal(size=T), regime=np.tile(list("xyyzx"), T // 5))


def test_a_formula_in_exog_gives_a_regressions_columns():
    right = "season(4) + trend() + lag(oil, 3) + C(regime)"
    var = structure_of(tz.models.var(seasonal(), 2, exog=right)).design
    lags = "lag(a, 1) + lag(b, 1) + lag(a, 2) + lag(b, 2)"
    single = structure_of(tz.models.regression(f"a ~ {lags} + {right}", seasonal())).design
    assert var.series == ["a", "b"] and var.names == single.names and var.time.equals(single.time)
    np.testing.assert_allclose(var.X, single.X)


@pytest.mark.parametrize("form", ["reduced", "structural"])
@pytest.mark.long
def test_a_row_with_a_trend_and_a_season_is_that_regression(form):
    """Without links between them the rows are independent, so forecasts and scores must agree."""
    data, right = seasonal(20), "trend() + season(4) + lag(oil, 2)"
    options = {"prior": Known(0.01, beta=Ridge(1.0)), "family": Gaussian(sigma2=0.1)}
    options["beta_prior"] = {"lag(oil, 2)": (0.5, 0.2)}
    var = tz.models.var(
        data[["a", "b", "oil"]], 0, exog=right, form=form, sv=False, zero={"b": ["a"]}, **options
    )
    singles = [tz.models.regression(f"{name} ~ {right}", data, **options) for name in "ab"]
    ahead = [
        tz.forecast(model, fit(model, 1000, paths="last"), 3, new_data={"oil": 1.0})["y"]
        for model in (var, singles[0])
    ]
    ahead[0] = ahead[0].sel(series="a")
    for power in (1, 2):
        centre = ahead[1].mean(("chain", "draw"))
        assert distance(*(mean_and_error((each - centre) ** power) for each in ahead)) < Z
    joint, first, second = (score(model, 1, draws=600) for model in (var, *singles))
    apart = first.elpd + second.elpd, np.hypot(first.mcse, second.mcse)
    assert distance((joint.elpd, joint.mcse + 1e-9), apart) < Z


def test_the_joint_filter_has_a_seasons_shared_theta_and_a_given_prior():
    data, right = seasonal(20), "season(4) + oil"
    options = {
        "prior": Known(0.01, beta=Ridge(1.0)),
        "family": Gaussian(sigma2=0.4),
        "beta_prior": {"oil": (2.0, 0.2)},
    }
    var = tz.models.var(
        data[["a", "b", "oil"]], 0, exog=right, sv=False, zero={"b": ["a"]}, **options
    )
    apart = sum(
        score(tz.models.regression(f"{name} ~ {right}", data, **options), 2).elpd_i for name in "ab"
    )
    found = score(var, 2)
    assert (abs(found.elpd_i - apart) <= Z * found.mcse_i + 1e-8).all()


def test_a_trend_and_a_season_are_found_and_named():
    model = tz.models.var(seasonal()[["a", "b"]], 1, exog="season(4) + trend()", static="season(4)")
    idata = fit(model, 200, tune=200)
    table = tz.summary(model, idata)
    assert (
        table.loc[("a", "season(4)"), "fixed"] > 0.9 and table.loc[("b", "season(4)"), "zero"] > 0.5
    )
    parts = tz.components(model, idata)
    assert parts["term"].values.tolist()[-2:] == ["season(4)", "trend()"]
    np.testing.assert_allclose(
        parts.sel(term="trend()").transpose(..., "time"), idata.posterior["trend_t"]
    )
    ahead = tz.forecast(model, idata, 8)["y"].median(("chain", "draw"))
    np.testing.assert_allclose(
        ahead.sel(series="a"), 0.2 * np.arange(40, 48) + [2, 0, -1, -1] * 2, atol=0.8
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.long(pymc5=True)
def test_a_given_prior_is_the_posterior_where_the_data_say_nothing(form):
    given = {"oil": (3.0, 0.5), "b": {"oil": (-1.0, 2.0)}}
    data = seasonal()[["a", "b"]].assign(oil=1e-9 * np.arange(40))
    model = tz.models.var(data, 1, exog="oil", static="oil", beta_prior=given, **FORMS[form])
    z = (fit(model, 400).posterior["beta"].sel(coef="oil").values - [3.0, -1.0]) / [0.5, 2.0]
    assert (
        distance(mean_and_error(z), (0.0, 0.0)) < Z
        and distance(mean_and_error(z**2), (1.0, 0.0)) < Z
    )
    assert "('b', 'oil') has beta ~ N(-1, 2^2)" in str(model.prior)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exog": "oill"}, "no column 'oill'"),
        ({"exog": "a ~ oil"}, "right side"),
        ({"exog": "0 + oil"}, "intercept="),
        ({"exog": "oil + season(4)", "zero": "season(4)[cos2]"}, "some waves"),
        ({"beta_prior": {"lag(a, 1)": (1, 1)}, "own_lag_mean": 1.0}, "own_lag_mean both set"),
        ({"beta_prior": {"oil": (1, 1)}, "exog": "oil", "zero": "oil"}, "zero both set"),
        ({"beta_prior": {"c": {"Intercept": (1, 1)}}}, "key of beta_prior"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        tz.models.var(seasonal().drop(columns="regime"), 1, **options)


def test_a_formulas_columns_are_asked_for_only_when_they_are_needed():
    data = seasonal().drop(columns="regime")
    model = tz.models.var(data, 1, exog="lag(oil, 2)")
    idata = fit(model, 5)
    assert tz.forecast(model, idata, 2).sizes["time"] == 2
    with pytest.raises(ValueError, match=r"step 3 of 3.*'oil'"):
        tz.forecast(model, idata, 3)
    with pytest.raises(ValueError, match="'oil' that were not known"):
        tz.lpds(model, horizon=3, **EFFORT)
    with pytest.raises(ValueError, match="leak"):
        tz.lpds(tz.models.var(data, 1, exog="scale(oil)"), **EFFORT)
    again = tz.models.var(tz.simulate(model, beta=0.0, theta=0.0).data, 1, exog="lag(oil, 2)")
    assert structure_of(again).design.time.equals(structure_of(model).design.time)


@pytest.mark.long
@pytest.mark.parametrize("form", FORMS)
def test_one_step_errors_are_calibrated_under_the_true_model(form):
    blank = np.random.default_rng(0).normal(size=(400, 3))
    options = {"family": StudentT(5.0), "sv": False, "prior": Ridge(1e-3, beta=Ridge(1.0))} | FORMS[
        form
    ]
    truth = {"factor": {"factor_loading": [[1.0], [2.0], [-1.0]]}}.get(form, {})
    data, _ = tz.simulate(tz.models.var(blank, 0, **options), sigma2=0.5, random_seed=1, **truth)
    model = tz.models.var(data, 0, **options)
    draws = read_fit(model, fit(model, 100, tune=300), "plot.residuals")
    pits = np.array([one_step_errors(draws, np.random.default_rng(i), i)["pit"] for i in range(3)])
    assert min(stats.kstest(each, "uniform").pvalue for each in pits) > 1e-4
    if form != "factor":  # each is given the earlier series, so they are independent
        assert abs(np.corrcoef(pits) - np.eye(3)).max() < Z / 20


@pytest.mark.filterwarnings("ignore:The series were cut")
def test_a_lead_in_exog_has_its_true_values_and_is_not_scored():
    data = seasonal().drop(columns="regime")
    model = tz.models.var(data, 1, exog="oil.shift(-1)")
    np.testing.assert_array_equal(structure_of(model).design.X[:, -1], data["oil"][2:])
    with pytest.raises(ValueError, match="leak"):
        tz.backtest({"lead": model}, given=True, add_baselines=False, **EFFORT)
