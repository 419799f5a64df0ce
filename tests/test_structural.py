"""trend(), season() and beta_prior."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import tvpzoo as tz
from tests.helpers import Z, distance, fit, mean_and_error, score, small_data
from tvpzoo.families import Gaussian
from tvpzoo.models.structure import structure_of
from tvpzoo.priors import Known, Ridge, SpikeSlab
from tvpzoo.priors.base import Prior

LEVEL, SLOPE, SEASON, NOISE, WIDTH = 0.05, 0.004, 0.01, 0.3, 4.0


def seasonal(T=60, seed=0):
    rng, t = np.random.default_rng(seed), np.arange(T)
    y = 1 + 0.1 * t + np.sin(2 * np.pi * t / 12) + rng.normal(0, 0.5, T)
    return pd.DataFrame(
        {"y": y, "x": rng.normal(size=T)}, pd.date_range("2000", periods=T, freq="MS")
    )


def regressors(formula, data, **options):
    model = tz.models.regression(formula, data, **options)
    return pd.DataFrame(structure_of(model).X, columns=model.coords["coef"])


def both_at_known_variances(period, harmonics):
    data = seasonal()
    data.iloc[[7, 30, 31], 0] = np.nan
    ours = tz.models.regression(
        f"y ~ trend() + season({period}, {harmonics})", data.drop(data.index[30]),
        prior=Known([LEVEL, SLOPE, SEASON], beta=Ridge(WIDTH)), family=Gaussian(sigma2=NOISE),
    )  # fmt: skip
    waves = [{"period": period, "harmonics": harmonics}]
    theirs = sm.tsa.UnobservedComponents(data["y"].to_numpy(), "lltrend", freq_seasonal=waves)
    # Its first state is the level with our first slope in it, and our second slope.
    slope = WIDTH + 2 * SLOPE
    first = [[WIDTH + 2 * LEVEL + slope, slope], [slope, slope + SLOPE]]
    covariance = linalg.block_diag(first, (WIDTH + 2 * SEASON) * np.eye(2 * harmonics))
    theirs.initialize_known(np.zeros(len(covariance)), covariance)
    theirs.loglikelihood_burn = 0
    return ours, theirs.smooth([NOISE, LEVEL, SLOPE, SEASON])


def assert_normal(draws, mean, variance):
    z = (draws.values.reshape(-1, len(mean)) - mean) / np.sqrt(variance)
    assert np.abs(z.mean(axis=0)).max() < Z / np.sqrt(len(z))
    assert np.abs(z.var(axis=0) - 1).max() < Z * np.sqrt(2 / len(z))


@pytest.mark.parametrize(("period", "harmonics"), [(12, 6), (10.4, 2)])
def test_filter_smoother_and_forecast_agree_with_statsmodels(period, harmonics):
    ours, theirs = both_at_known_variances(period, harmonics)
    np.testing.assert_allclose(score(ours, 20, draws=10).elpd_i, theirs.llf_obs[-20:], rtol=1e-8)
    idata = fit(ours, 3000, thin=1)
    parts = tz.components(ours, idata)
    level = parts.sel(term=["Intercept", "trend()"]).sum("term")
    assert_normal(level, theirs.level.smoothed, theirs.level.smoothed_cov)
    slope = idata.posterior["beta_t"].sel(coef="trend()")[..., 1:]
    assert_normal(slope, theirs.trend.smoothed[:-1], theirs.trend.smoothed_cov[:-1])
    ahead = theirs.get_forecast(15)
    for kept in (idata, fit(ours, 3000, thin=1, paths="last")):
        y = tz.forecast(ours, kept, 15, random_seed=0)["y"]
        assert_normal(y, ahead.predicted_mean, ahead.var_pred_mean)


@pytest.mark.long
def test_a_count_with_a_trend_is_scored_as_by_importance_sampling():
    y, rng = np.array([2.0, 1, 4, 3, 7]), np.random.default_rng(0)
    prior = Known(0.03, beta=Ridge(0.2))
    options = {"static": "Intercept", "beta_prior": {"Intercept": (0.7, 0.3)}}
    model = tz.models.regression("y ~ trend()", {"y": y}, prior=prior, family="poisson", **options)
    n = 1_000_000
    slope = rng.normal(0, np.sqrt(0.23), (n, 1)) + rng.normal(0, np.sqrt(0.03), (n, 5)).cumsum(
        axis=1
    )
    f = stats.poisson.pmf(y, np.exp(rng.normal(0.7, 0.3, (n, 1)) + slope.cumsum(axis=1)))
    result = score(model, 1, draws=3000, tune=200)
    expected = np.log(f.prod(axis=1).sum() / f[:, :4].prod(axis=1).sum())
    assert distance((result.elpd, result.mcse), (expected, 0.005)) < Z


@given(st.floats(2, 60), st.integers(1, 30))
@pytest.mark.long
def test_the_waves_of_any_period_repeat_and_are_independent(period, harmonics):
    period = round(period * 4) / 4
    harmonics = min(harmonics, int(period // 2))
    data = {"y": np.random.default_rng(0).normal(size=int(8 * period))}
    X = regressors(f"y ~ season({period}, harmonics={harmonics})", data).to_numpy()
    assert np.linalg.matrix_rank(X) == X.shape[1] == 1 + 2 * harmonics - (2 * harmonics == period)
    np.testing.assert_allclose(X[: int(4 * period)], X[int(4 * period) :], atol=1e-12)


def test_default_harmonics_and_those_that_two_seasons_share():
    data = {"y": np.random.default_rng(0).normal(size=800)}
    widths = {"season(12)": 11, "season(7)": 6, "season(2)": 1, "season(52.18)": 20}
    widths |= {"season(7) + season(365.25)": 26, "season(168) + season(24)": 23 + 18}
    for right, width in widths.items():
        X = regressors(f"y ~ 0 + {right}", data)
        assert np.linalg.matrix_rank(X) == X.shape[1] == width


def test_a_holiday_does_not_shift_the_season_in_the_data_or_the_forecast():
    for days, period in (
        (pd.bdate_range("2021-01-04", periods=90), 5),
        (pd.date_range("2021", periods=90), 7),
    ):
        days = days.delete([12, 13, 41, 85])
        y = 10.0 * (days.day_of_week == 2) + np.random.default_rng(0).normal(0, 0.01, len(days))
        model = tz.models.regression(f"y ~ season({period})", pd.DataFrame({"y": y}, days)[:-8])
        new_data = pd.DataFrame({"date": days[-8:]})
        ahead = tz.forecast(model, fit(model), 8, new_data=new_data)["y"].median(("chain", "draw"))
        np.testing.assert_allclose(ahead, y[-8:], atol=0.1)


def test_the_trend_starts_at_the_models_first_date_and_feeds_lags():
    data = seasonal()
    data.iloc[-1, 0] = np.nan
    formula = "y ~ lag(y, 2) + trend()"
    assert regressors(formula, data)["trend()"].tolist() == list(range(1, 59))
    model = tz.models.ridge(formula, data, family=Gaussian(sigma2=1e-20))
    idata = fit(model, 2, tune=0)
    idata.posterior["beta_t"].values[:] = [1.0, 0.5, 0.1]
    idata.posterior["trend_t"].values[:] = 0.1 * np.arange(1, 59)
    idata.posterior["theta"].values[:] = 0.0
    y = list(data["y"][:-1])
    for t in range(58, 62):
        y.append(1.0 + 0.5 * y[-2] + 0.1 * t)
    with pytest.warns(UserWarning, match="last observed"):
        np.testing.assert_allclose(tz.forecast(model, idata, 3)["y"][0, 0], y[-3:], rtol=1e-8)


def test_a_users_own_function_or_column_comes_first():
    def season(x):
        return x**2

    data = seasonal().assign(trend=lambda d: d["x"] + 1)
    model = tz.models.regression("y ~ season(x) + trend + trend()", data)
    assert model.coords["coef"] == ("Intercept", "season(x)", "trend", "trend()")
    np.testing.assert_allclose(structure_of(model).X[:, 1], season(data["x"]))


def test_a_season_has_one_theta_and_one_class_and_can_be_static():
    model = tz.models.spike_slab(
        "y ~ trend() + season(4) + season(12)", seasonal(), static="season(4)"
    )
    idata = fit(model, 100)
    yearly = [name for name in model.coords["coef"] if name.startswith("season(12)")]
    for name in ("theta", "delta", "gamma"):
        assert not np.ptp(idata.posterior[name].sel(coef=yearly).values, axis=-1).any()
    table = tz.classify(model, idata)
    assert table.index.tolist() == ["Intercept", "trend()", "season(4)", "season(12)"]
    assert table.loc["season(4)", "dynamic"] == table.loc["season(12)", "zero"] == 0
    assert tz.model_space(model, idata).median.index.equals(table.index)


@pytest.mark.parametrize("prior", [None, "spike_slab"])
@pytest.mark.parametrize("kind", ["zero", "fixed", "dynamic"])
@pytest.mark.long
def test_simulated_classes_are_found(prior, kind):
    formula, present, moves = "y ~ trend() + season(12)", kind != "zero", kind == "dynamic"
    beta = {"Intercept": 50, "trend()": 0.3 * present, "season(12)": 0.5 * present}
    theta = {"trend()": 0.003 * moves, "season(12)": 0.01 * moves}
    source = tz.models.regression(formula, seasonal(240))
    data, truth = tz.simulate(source, beta=beta, theta=theta, sigma2=1.0, random_seed=0)
    np.testing.assert_allclose(truth["trend_t"], truth["beta_t"].sel(coef="trend()").cumsum())
    model = tz.models.regression(formula, data, prior=prior, autoscale=True)
    table = tz.classify(model, fit(model, 150, tune=150))
    assert table.idxmax(axis=1).tolist()[1:] == [kind, kind]


def test_results_follow_the_units_of_y():
    tables = []
    for factor in (1.0, 1e6):
        model = tz.models.regression("y ~ trend() + season(12)", seasonal() * factor)
        tables.append(model.prior.scales / factor)
    pd.testing.assert_frame_equal(*tables)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("season(1.5)", "at least 2"),
        ("season(12, 7)", "at most 6 harmonics"),
        ("season(12, 0)", "harmonics"),
        ("season(12, 2.5)", "whole number"),
        ("season(61)", "longer than the data"),
        ("season()", "takes a period"),
        ("season(x)", "takes a period"),
        ("season('month')", "must be a number"),
        ("trend() + x + trend( )", "twice"),
        ("season(12) + season(12)", "twice"),
        ("season(12) + season(12.0, 2)", "twice"),
        ("trend(x)", "no arguments"),
        ("trend():x", "terms of their own"),
        ("log(trend())", "terms of their own"),
        ("seasons(12)", "Did you mean 'season'"),
    ],
)
def test_a_bad_term_is_named(right, message):
    with pytest.raises(ValueError, match=message):
        tz.models.regression(f"y ~ {right}", seasonal())


@pytest.mark.parametrize(
    ("right", "repeat"),
    [("season(12) + C(month)", "C.month."), ("season(12) + C(quarter)", "C.quarter."),
     ("season(12) + december", "december"), ("trend() + t", "'t'")],
)  # fmt: skip
def test_a_regressor_that_repeats_a_term_is_named(right, repeat):
    data = seasonal()
    dates = data.index
    data = data.assign(
        month=dates.month, quarter=dates.quarter, december=dates.month == 12, t=range(60)
    )
    with pytest.warns(UserWarning, match=f"{repeat}.* repeats"):
        tz.models.regression(f"y ~ {right}", data)


def test_irregular_dates_get_a_warning():
    days = pd.Timestamp("2020") + pd.to_timedelta(
        np.random.default_rng(0).integers(1, 30, 60).cumsum(), "D"
    )
    with pytest.warns(UserWarning, match="count rows, not time"):
        tz.models.regression("y ~ trend()", seasonal().set_axis(days))


PRIORS = [None, *sorted(set(tz.models.__all__) & set(Prior._named))]


@pytest.mark.parametrize("prior", [*PRIORS, SpikeSlab("fractional")], ids=str)
@pytest.mark.parametrize("autoscale", [False, True])
@pytest.mark.long
def test_a_given_prior_is_the_posterior_where_the_data_say_nothing(prior, autoscale):
    data = small_data(30).assign(w=1e-9 * np.arange(30))
    options = {"beta_prior": {"w": (-2.0, 0.5)}, "static": "w", "autoscale": autoscale}
    model = tz.models.regression("y ~ w + x", data, prior=prior, **options)
    idata = fit(model, 400, thin=1)
    z = (idata.posterior["beta"].sel(coef="w").values + 2.0) / 0.5
    assert distance(mean_and_error(np.stack([z, z**2], -1)), (np.array([0, 1]), 0)) < Z
    assert "'w' has beta ~ N(-2, 0.5^2)" in repr(model.prior)
    if "delta" in idata.posterior:
        assert tz.classify(model, idata).loc["w", "fixed"] == 1


def test_a_given_prior_enters_the_score_and_the_forecast_once():
    data = small_data(30)
    options = {"prior": Known([0.1, 0.02]), "family": Gaussian(sigma2=0.4)}
    model = tz.models.regression("y ~ x", data, beta_prior={"x": (3.0, 0.2)}, **options)
    X = np.column_stack([np.ones(31), [*data["x"], 2.0]])
    exact = tz.kalman.filter(
        [*data["y"], np.nan],
        X,
        theta=[0.1, 0.02],
        sigma2=0.4,
        beta=[0, 3],
        beta_variance=[10, 0.04],
    )
    np.testing.assert_allclose(score(model, 25, draws=10).elpd_i, exact["log_likelihood"][5:30])
    idata = fit(model, 2000, thin=1)
    ahead = tz.forecast(model, idata, 1, new_data={"x": 2.0}, random_seed=0)["y"]
    assert_normal(ahead, exact["forecast"].values[-1:], exact["forecast_variance"].values[-1:])
    with pytest.raises(ValueError, match="beta_prior differs"):
        tz.classify(model, fit(tz.models.regression("y ~ x", data, **options)))


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"z": (0, 1)}, ValueError, "beta_prior names 'z'"),
        ({"x": (0, 0)}, ValueError, r"sd in beta_prior\['x'\] must be above 0"),
        ({"x": (np.nan, 1)}, ValueError, "mean in beta_prior"),
        ({"x": 2}, TypeError, "mean, sd"),
        ((0, 1), TypeError, "must be a dict"),
    ],
)
def test_a_bad_beta_prior_is_named(given, error, message):
    with pytest.raises(error, match=message):
        tz.models.horseshoe("y ~ x", small_data(), beta_prior=given)
