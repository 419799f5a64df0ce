"""The baselines of a backtest, with missing values too, and forecasts that were made elsewhere."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import logsumexp, multigammaln
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.ar_model import ar_select_order

import tvpzoo as tz
from tests.helpers import Z
from tvpzoo.analysis.backtest import conjugate, minnesota
from tvpzoo.analysis.backtest.autoregression import Autoregression
from tvpzoo.analysis.backtest.minnesota import Minnesota
from tvpzoo.analysis.backtest.no_change import NoChange
from tvpzoo.sequential import segment

pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:.*rest on a few"),
    pytest.mark.filterwarnings("ignore:.*Monte Carlo error"),
    pytest.mark.filterwarnings("ignore:.*p-values at the horizon"),
]
EFFORT = {"draws": 20, "tune": 10, "thin": 1, "random_seed": 1, "cores": 1, "progressbar": False}


def rng(seed=0):
    return np.random.default_rng(seed)


def simulated(T, seed=0):
    A = np.array([[0.95, 0.1, 0.0], [0.0, 0.3, 0.3], [0.0, -0.2, 0.4]])
    y = rng(seed).multivariate_normal(np.zeros(3), 0.5 + 0.5 * np.eye(3), T)
    for t in range(1, T):
        y[t] += A @ y[t - 1]
    return y + 10.0


Y = simulated(80)
DATA = pd.DataFrame(Y, pd.date_range("2000-01-01", periods=80, freq="QS"), ["a", "b", "c"])


def regressors(y, rows, p):
    return np.array([np.r_[1.0, np.ravel(y[t - p : t][::-1])] for t in rows])


def least_squares_forecast(y, rows, p):
    fit = OLS(y[list(rows)], regressors(y, rows, p)).fit()
    ahead = fit.get_prediction(regressors(y, [len(y)], p))
    return stats.t(fit.df_resid, ahead.predicted_mean[0], ahead.se_obs[0])


def log_mean(log_density):
    value = logsumexp(log_density) - np.log(len(log_density))
    return value, np.exp(log_density - value).std() / np.sqrt(len(log_density))


# The mathematics, on arrays


@pytest.mark.parametrize("gaps", [[], [0, 1, 30, 50, 51]])
def test_one_step_of_the_autoregression_is_the_forecast_of_least_squares(gaps):
    y = Y[:, 0].copy()
    y[gaps] = np.nan
    rows = [t for t in range(3, 80) if not np.isnan(y[t - 3 : t + 1]).any()]
    law = Autoregression(3).predict(y, 1, rng())
    exact = least_squares_forecast(y, rows, 3)
    assert law.score(9.0) == {"score": pytest.approx(exact.logpdf(9.0)), "mcse": 0.0, "draws": 1}
    assert stats.kstest(law.draws(4000, rng())[:, 0], exact.cdf).pvalue > 1e-4


def test_the_order_is_the_one_that_statsmodels_selects():
    orders = []
    for seed, (per_year, most, lag) in enumerate([(4, 4, 1), (4, 4, 3), (12, 12, 9), (4, 4, 9)]):
        y = rng(seed).normal(size=300)
        for t in range(lag, 300):
            y[t] += 0.4 * y[t - 1] + 0.4 * y[t - lag]
        orders.append(max(ar_select_order(y, most, "bic").ar_lags))
        found = Autoregression(per_year=per_year).predict(y, 1, rng()).score(0.0)["score"]
        exact = least_squares_forecast(y, range(orders[-1], 300), orders[-1])
        assert found == pytest.approx(exact.logpdf(0.0))
    assert orders[:3] == [1, 3, 9]


def test_several_steps_of_the_autoregression_match_quadrature_and_state_their_error():
    y = Y[:30, 0]
    fit = OLS(y[1:], regressors(y, range(1, 30), 1)).fit()
    # Given phi, both the intercept and sigma can be integrated out by hand.
    x, z, n = y[:-1], y[1:], 29

    def integrand(phi, outcome):
        rest = z - phi * x
        variance = rest.var() * n / (n - 1) * (1 + phi**2 + (1 + phi) ** 2 / n)
        centre = rest.mean() * (1 + phi) + phi**2 * y[-1]
        prior = stats.t.pdf(phi, n - 2, fit.params[1], fit.bse[1])
        return prior * stats.t.pdf(outcome, n - 1, centre, np.sqrt(variance))

    for outcome in (y[-1], y[-1] + 6.0):
        exact = np.log(integrate.quad(integrand, -1, 3, (outcome,), epsabs=0, points=[1])[0])
        laws = (Autoregression(1).predict(y, 2, rng(seed), 1000) for seed in range(60))
        scores = pd.DataFrame([law.score(outcome) for law in laws])
        assert abs(scores["score"].mean() - exact) < Z * scores["mcse"].mean() / np.sqrt(60)
        assert 0.6 < scores["score"].std() / scores["mcse"].mean() < 1.6


def test_a_quarterly_series_among_months_is_fitted_by_quarters():
    monthly = np.full(243, np.nan)
    monthly[2:240:3] = Y[:, 0]
    expected = Autoregression().predict(Y[:, 0], 1, rng()).score(9.0)
    for horizon in (1, 2, 3):
        law = Autoregression(per_year=12).predict(monthly[:-horizon], horizon, rng())
        assert law.score(9.0) == expected
    further = Autoregression(per_year=12).predict(monthly[:-4], 4, rng()).score(9.0)
    assert further == Autoregression().predict(Y[:-1, 0], 2, rng()).score(9.0)


def test_the_minnesota_var_matches_the_dense_matrix_t():
    p, n, T = 2, 3, 78
    X, outcomes = regressors(Y, range(p, 81), p), np.vstack([Y[p:], [10.0, 9.0, 11.0]])
    s2 = [OLS(y[p:], regressors(y, range(p, 80), p)).fit().scale for y in Y.T]
    errors = outcomes - X[:, 1:4] * [1.0, 0.0, 0.0]  # only the first series is persistent

    def log_evidence(tightness, rows):
        """Differences between dates are free of the flat intercept, and are matrix-t."""
        variances = tightness**2 / np.outer([1.0, 4.0], s2).ravel()
        D = np.diff(np.eye(rows), axis=0)
        K = D @ (np.eye(rows) + X[:rows, 1:] * variances @ X[:rows, 1:].T) @ D.T
        E = D @ errors[:rows]
        S = np.diag(s2) + E.T @ np.linalg.solve(K, E)
        df = n + 2 + rows - 1
        constant = multigammaln(df / 2, n) - n * rows / 2 * np.log(np.pi)
        return constant - n / 2 * np.linalg.slogdet(K)[1] - df / 2 * np.linalg.slogdet(S)[1]

    best = max(minnesota.TIGHTNESSES, key=lambda each: log_evidence(each, T))
    assert 0.05 < best < 2.0
    law = Minnesota(p).predict(Y, 1, rng())
    found = law.score(outcomes[-1])["score"]
    assert found == pytest.approx(log_evidence(best, T + 1) - log_evidence(best, T))
    joint = stats.multivariate_t(law.location[0], law.scale[0], law.df)
    assert found == pytest.approx(joint.logpdf(outcomes[-1]))


def test_a_ragged_end_is_conditioned_on_as_in_the_dense_gaussian():
    past = Y[:40].copy()
    past[-3, 0] = past[-1, 1:] = np.nan
    posterior = Minnesota(2).fit(past)
    outcome, seen = Y[41], np.flatnonzero(~np.isnan(past[-3:].ravel()))
    random = rng(1)
    rows = np.linalg.inv(posterior.root.T @ posterior.root)
    densities = []
    for Sigma in stats.invwishart.rvs(posterior.df, posterior.S, 1500, random):
        B = stats.matrix_normal.rvs(posterior.mean, rows, Sigma, random_state=random)
        # The five dates after the last complete lags solve H y = c + e.
        H = np.eye(15) - np.kron(np.eye(5, k=-1), B[1:4].T) - np.kron(np.eye(5, k=-2), B[4:].T)
        c = np.tile(B[0], 5)
        c[:6] += np.r_[past[-4] @ B[1:4] + past[-5] @ B[4:], past[-4] @ B[4:]]
        inverse = np.linalg.inv(H)
        m, V = inverse @ c, inverse @ np.kron(np.eye(5), Sigma) @ inverse.T
        gain = np.linalg.solve(V[np.ix_(seen, seen)], V[seen, 12:]).T
        mean = m[12:] + gain @ (past[-3:].ravel() - m[:9])[seen]
        covariance = V[12:, 12:] - gain @ V[seen, 12:]
        densities.append(stats.multivariate_normal.logpdf(outcome, mean, covariance))
    window = np.vstack([past[-5:], np.full((2, 3), np.nan)])
    ours = conjugate._last_row(B[None], Sigma[None], window)
    np.testing.assert_allclose(ours[0][0], mean)
    np.testing.assert_allclose(ours[1][0], covariance)
    exact, error = log_mean(np.array(densities))
    found = posterior.predict(past, 2, rng()).score(outcome)
    assert abs(found["score"] - exact) < Z * np.hypot(error, found["mcse"]) < 0.1


@pytest.mark.parametrize("horizon", [1, 3])
def test_the_units_and_origin_of_a_series_do_not_matter(horizon):
    scale, shift = np.array([1e9, 1.0, 1e-9]), np.array([0.0, 1e4, 0.0])
    plain = Minnesota().predict(Y[:-1], horizon, rng(), 200).score(Y[-1])["score"]
    moved = Y * scale + shift
    other = Minnesota().predict(moved[:-1], horizon, rng(), 200).score(moved[-1])["score"]
    assert other == pytest.approx(plain, abs=1e-5)


def test_the_random_walk_of_complete_series_is_multivariate_t():
    changes = np.diff(Y, axis=0)
    scale = changes.T @ changes / 80
    np.fill_diagonal(scale, (changes**2).mean(axis=0))
    exact = stats.multivariate_t(Y[-1], 2 * scale, 79).logpdf(Y[0])
    assert NoChange.predict(Y, 2).score(Y[0])["score"] == pytest.approx(exact)


def test_the_random_walk_takes_each_series_from_its_own_last_value():
    past = Y[:23, :2].copy()
    past[np.arange(23) % 3 != 2, 0] = np.nan
    law = NoChange.predict(past, 1)
    own = stats.t(6, past[20, 0], np.sqrt(np.mean(np.diff(past[2::3, 0]) ** 2)))
    assert law.of([0]).score(9.0)["score"] == pytest.approx(own.logpdf(9.0))
    assert stats.kstest(law.draws(4000, rng())[:, 0], own.cdf).pvalue > 1e-4
    margin = integrate.quad(lambda b: np.exp(law.score(np.array([9.0, b]))["score"]), -10, 30)[0]
    assert margin == pytest.approx(own.pdf(9.0), rel=1e-4)


@given(st.integers(0, 10**6), st.floats(0.0, 0.6), st.integers(0, 38), st.integers(1, 4))
def test_any_pattern_of_gaps_gives_a_forecast_or_says_that_it_cannot(seed, share, start, horizon):
    past = np.where(rng(seed).random((40, 3)) < share, np.nan, Y[:40])
    past[:start, seed % 3] = np.nan
    laws = [
        Autoregression().predict(y, horizon, rng(), 50)
        for y in past.T
        if Autoregression().can_predict(y, horizon)
    ]
    if (included := Minnesota().can_predict(past)).any():
        laws.append(Minnesota().predict(past[:, included], horizon, rng(), 50))
    laws.append(NoChange.predict(past[:, (~np.isnan(past)).sum(axis=0) >= 3], horizon))
    for law in laws:
        draws = law.draws(5, rng())
        assert np.isfinite(draws).all() and np.isfinite(law.score(draws[0])["score"])


@pytest.mark.parametrize("y", [np.zeros(30), np.full(30, 5.0), np.arange(30.0)])
def test_a_series_without_noise_has_a_finite_score(y):
    for horizon in (1, 3):
        law = Autoregression().predict(y, horizon, rng(), 50)
        assert np.isfinite(law.score(y[-1] + 1.0)["score"])
        law = Minnesota().predict(np.c_[y, Y[:30]], horizon, rng(), 50)
        assert np.isfinite(law.score(np.r_[y[-1] + 1.0, Y[30]])["score"])


# By name


@pytest.fixture(scope="module")
def single():
    model = tz.models.ridge("a ~ lag(a)", DATA)
    return tz.backtest({"mine": model}, last=20, horizons=(1, 2), baseline="ar(2)", **EFFORT)


def var_backtest(data, last):
    zoo = {"pair": tz.models.var(data[["b", "a"]], 1), "all": tz.models.var(data, 1)}
    added = ["random_walk", "autoregression", "minnesota(2)"]
    return tz.backtest(zoo, last=last, horizons=(1, 3), add_baselines=added, **EFFORT)


@pytest.fixture(scope="module")
def several():
    return var_backtest(DATA, 9)


def test_a_named_baseline_is_added_and_compared_with(single, tmp_path):
    assert single["model"].values.tolist() == ["mine", "constant", "random_walk", "ar(2)"]
    assert tz.backtest_table(single).loc[(1, "ar(2)"), "gain"] == 0.0
    exact = least_squares_forecast(Y[1:-1, 0], range(2, 78), 2)
    own = single.sel(model="ar(2)").isel(time=-1)
    assert own["log_score"].sel(horizon=1) == pytest.approx(exact.logpdf(Y[-1, 0]))
    assert own["mcse"].sel(horizon=1) == 0.0 < own["mcse"].sel(horizon=2)
    single.to_netcdf(tmp_path / "result.nc")


def test_the_minnesota_var_has_the_series_of_the_widest_model(several):
    assert all(np.isfinite(values).all() for values in several.data_vars.values())
    law = Minnesota(2).predict(Y[1:-1], 1, rng())
    own = several.sel(horizon=1).isel(time=-1)
    joint = stats.multivariate_t(law.location[0, :2], law.scale[0, :2, :2], law.df)
    assert own["log_score"].sel(model="minnesota(2)") == pytest.approx(joint.logpdf(Y[-1, :2]))
    by_series = own["log_score_by_series"]
    assert by_series.sel(model="minnesota(2)", series="b") == pytest.approx(
        stats.t.logpdf(Y[-1, 1], law.df, law.location[0, 1], np.sqrt(law.scale[0, 1, 1]))
    )
    assert own["log_score"].sel(model="autoregression") == pytest.approx(
        by_series.sel(model="autoregression").sum().item()
    )


def test_no_baseline_reads_a_row_after_its_origin(several):
    changed = var_backtest(DATA + 3.0 * (np.arange(80) >= 77)[:, None], 3)
    for horizon, dates in ((1, DATA.index[77:78]), (3, DATA.index[77:])):
        ours, theirs = (
            each["quantiles"].isel(model=[2, 3, 4]).sel(horizon=horizon, time=dates)
            for each in (several, changed)
        )
        np.testing.assert_array_equal(ours, theirs)


def test_a_model_of_ones_own_keeps_its_name_and_only_what_is_named_is_added():
    model = tz.models.ridge("a ~ 1", DATA)
    result = tz.backtest({"ar": model}, last=2, baseline="ar", add_baselines="ar", **EFFORT)
    assert result["model"].values.tolist() == ["ar"] and result["mcse"].min() > 0.0


def test_excluded_dates_add_no_likelihood_to_the_autoregression():
    model = tz.models.ridge("a ~ 1", DATA, exclude=DATA.index[40])
    result = tz.backtest(model, last=1, add_baselines="ar(1)", **EFFORT)
    exact = least_squares_forecast(Y[:-1, 0], [t for t in range(1, 79) if t != 40], 1)
    assert result["log_score"].sel(model="ar(1)").item() == pytest.approx(exact.logpdf(Y[-1, 0]))


def test_in_original_units_the_autoregression_is_of_the_column():
    model = tz.models.ridge("log(b).diff() ~ 1", DATA)
    result = tz.backtest(model, last=1, add_baselines="ar(1)", original_units=True, **EFFORT)
    exact = least_squares_forecast(Y[:-1, 1], range(1, 79), 1)
    assert result["log_score"].sel(model="ar(1)").item() == pytest.approx(exact.logpdf(Y[-1, 1]))


def test_the_autoregression_of_a_count_is_rounded():
    n = np.r_[rng().poisson(2.0, 39), 0].astype(float)
    model = tz.models.ridge("n ~ 1", pd.DataFrame({"n": n}), family="poisson")
    result = tz.backtest(model, last=1, horizons=(1, 2), add_baselines="ar(1)", **EFFORT)
    own = result.sel(model="ar(1)")
    exact = least_squares_forecast(n[:-1], range(1, 39), 1).logcdf(0.5)
    assert own["log_score"].sel(horizon=1).item() == pytest.approx(exact, abs=0.01)
    assert own["quantiles"].min() == 0.0 and (own["quantiles"] % 1 == 0).all()


@pytest.fixture(scope="module")
def panel():
    long = DATA.rename_axis("date").melt(ignore_index=False, var_name="firm", value_name="y")
    return tz.models.ridge("y ~ 1", long.reset_index().iloc[:-1], group="firm")


def test_a_panel_has_an_autoregression_for_each_group_and_pools_outside_forecasts(panel):
    result = tz.backtest(panel, last=3, add_baselines="ar(1)", **EFFORT)
    own = result["log_score_by_series"].sel(model="ar(1)", horizon=1).isel(time=-1)
    exact = least_squares_forecast(Y[:-1, 1], range(1, 79), 1).logpdf(Y[-1, 1])
    assert own.sel(series="b") == pytest.approx(exact) and own.sel(series="c").isnull()
    with pytest.warns(UserWarning, match="'plan' lacks them"):
        table = tz.backtest_table(result, outside={"plan": DATA[["a", "b"]] + 1.0}).loc[1]
    assert table.loc["plan", "rmse"] == pytest.approx(1.0)
    kept = result["log_score_by_series"].sel(model="ar(1)", series=["a", "b"])
    assert table.loc["ar(1)", "log_score"] == pytest.approx(kept.sum().item() / 3)
    with pytest.raises(ValueError, match=r"a panel's groups are forecast apart. Use 'ar'"):
        tz.backtest(panel, last=3, baseline="minnesota")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "minesota"}, "Did you mean 'minnesota'"),
        ({"add_baselines": ["ar(0)"]}, r"add_baselines has 'ar\(0\)'.*order of 1 or more"),
        ({"add_baselines": 1}, "add_baselines must be True, False, or names"),
        ({"baseline": "minnesota"}, "each model has one. Use 'ar'"),
        ({"baseline": "ar(40)"}, "too few consecutive values to forecast 2019Q3.*lower order"),
    ],
)
def test_bad_baselines_are_refused_before_any_fit(options, message, monkeypatch):
    monkeypatch.setattr(segment.Walk, "visit", None)
    with pytest.raises((TypeError, ValueError), match=message):
        tz.backtest(tz.models.ridge("a ~ 1", DATA), last=2, **options)


def test_a_var_whose_series_have_gaps_is_scored_on_what_was_observed():
    data = DATA.copy()
    data.iloc[:30, 0] = data.iloc[-3, 1] = data.iloc[-2:, 2] = np.nan
    options = {"horizons": (1, 2), "add_baselines": ["random_walk", "ar", "minnesota"], **EFFORT}
    result = tz.backtest(tz.models.var(data, 1), last=4, **options)
    assert np.isfinite(result["log_score"]).all() and result.sizes["time"] == 4
    assert (result["crps"].isnull() == result["observed"].isnull()).all()
    assert tz.backtest_table(result, by_series=True).notna().all(axis=None)


def test_an_aggregated_series_is_scored_as_it_is_published():
    data = DATA.set_axis(pd.date_range("2000", periods=len(DATA), freq="MS"))
    data["b"] = data["b"].rolling(3).sum().where(data.index.month % 3 == 0)
    model = tz.models.var(data, 1, aggregated={"b": "sum"})
    result = tz.backtest(model, last=6, horizons=(1, 3), add_baselines="ar", **EFFORT)
    b = result.sel(series="b").dropna("time", subset=["observed"])
    np.testing.assert_allclose(b["observed"], data["b"].dropna()[-2:])
    assert np.isfinite(b["log_score_by_series"]).all()
    assert (abs(b["median_error"]) < 5.0 * data["b"].diff(3).std()).all()
    with pytest.raises(ValueError, match=r"has 'b' at a lower one. Use 'ar'"):
        tz.backtest(model, last=4, baseline="minnesota")


@pytest.fixture(scope="module")
def mixed(several):
    """A result over nine months, in which b has a value only at the end of each quarter."""
    result = several.assign_coords(time=pd.date_range("2020-01-01", periods=9, freq="MS"))
    result["time"].attrs["months"] = 1
    seen = (result["series"] != "b") | (result["time"].dt.month % 3 == 0)
    return result.assign({name: v.where(seen) for name, v in result.items() if "series" in v.dims})


def test_the_table_and_the_plots_take_a_series_with_few_dates_or_none(mixed):
    table = tz.backtest_table(mixed, by_series=True)
    scores = mixed["log_score_by_series"].sel(series="b", horizon=3).dropna("time")
    gain = (scores.sel(model="all") - scores.sel(model="random_walk")).values
    # Three months ahead, the forecasts of successive quarters do not overlap.
    assert table.loc[(3, "b", "all"), "p_gain"] == pytest.approx(stats.ttest_1samp(gain, 0).pvalue)
    for result in (mixed, mixed.isel(time=[0, 1])):
        assert tz.backtest_table(result, by_series=True).notna().all(axis=None)
        axes = [*tz.plot.calibration(result), *tz.plot.gain(result, score="crps")]
        assert all(np.isfinite(line.get_ydata()).all() for ax in axes for line in ax.lines)


# Outside forecasts

SURVEY = pd.DataFrame({h: DATA["a"].shift(h) * 0.9 + 1.0 for h in (1, 2)}).iloc[-30:]
LONG = SURVEY.rename_axis("date").melt(ignore_index=False, var_name="horizon").reset_index()


def test_a_point_forecast_gets_the_point_measures_alone(single):
    plain = tz.backtest_table(single)
    table = tz.backtest_table(single, outside={"spf": SURVEY})
    pd.testing.assert_frame_equal(table.loc[plain.index, plain.columns], plain)
    errors = (DATA["a"] - SURVEY[1]).iloc[-20:]
    theirs = single["mean_error"].sel(model="ar(2)", horizon=1).values
    row = table.loc[1, "spf"]
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert row["mae"] == pytest.approx(errors.abs().mean()) and row["dates"] == 20
    assert row["p_rmse"] == pytest.approx(stats.ttest_rel(errors**2, theirs**2).pvalue)
    assert row[["log_score", "gain", "p_gain", "crps_ratio", "coverage_90", "weight"]].isna().all()
    against = tz.backtest_table(single, "spf", outside={"spf": SURVEY}).loc[1, "ar(2)"]
    assert against["rmse_ratio"] == pytest.approx(1.0 / row["rmse_ratio"])
    assert np.isnan(against["gain"]) and np.isfinite(against["log_score"])


QUARTERS = SURVEY.index.to_period("Q")
LAYOUTS = {
    "periods": SURVEY.set_axis(QUARTERS),
    "text": SURVEY.set_axis(QUARTERS.astype(str)).add_prefix("h"),
    "last days, newest first": SURVEY.set_axis(QUARTERS.end_time.normalize())[::-1],
    "parts": SURVEY.assign(year=QUARTERS.year, quarter=QUARTERS.quarter).reset_index(drop=True),
    "long": LONG,
    "long, shuffled, with the series": LONG.assign(series="a").sample(frac=1, random_state=0),
    "long, with the origin": LONG.rename(columns={"date": "target"}).assign(origin="earlier"),
    "levels": LONG.set_index(["horizon", "date"])["value"],
    "dict": {1: SURVEY[1], 2: SURVEY[2]},
    "two headings": pd.concat({"a": SURVEY}, axis=1),
    "xarray": xr.DataArray(SURVEY, dims=("time", "horizon")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_table(single, layout):
    tables = [tz.backtest_table(single, outside={"spf": x}) for x in (SURVEY, LAYOUTS[layout])]
    pd.testing.assert_frame_equal(*tables)


def test_a_density_is_scored_from_its_mean_and_sd_or_from_draws(single):
    normal = pd.DataFrame({"mean": SURVEY[1], "sd": 1.2})
    z = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    draws = xr.DataArray(SURVEY[1], dims="time") + 1.2 * xr.DataArray(z, dims="draw")
    outside = {"normal": normal, "draws": draws}
    table = tz.backtest_table(single.sel(horizon=1), "normal", outside=outside).loc[1]
    exact = stats.norm.logpdf(DATA["a"][-20:], SURVEY[1][-20:], 1.2).mean()
    assert table.loc["normal", "log_score"] == pytest.approx(exact)
    assert table.loc["draws", "crps_ratio"] == pytest.approx(1.0, abs=0.003)
    assert table.loc["draws", "coverage_90"] == table.loc["normal", "coverage_90"]
    assert np.isnan(table.loc["draws", "log_score"]) and table["weight"].sum() == pytest.approx(1.0)


def test_all_are_compared_on_the_dates_that_all_have(single):
    with pytest.warns(UserWarning, match="2019Q3, 2019Q4 are left out for every model.*'spf'"):
        table = tz.backtest_table(single, outside={"spf": SURVEY[:-2]})
    fewer = tz.backtest_table(single.isel(time=slice(-2)))
    pd.testing.assert_frame_equal(table.loc[fewer.index, fewer.columns], fewer)


def test_a_selection_of_dates_is_still_matched_by_quarter(single):
    for dates in ([-1], slice(3, None, 4)):
        result = single.isel(time=dates)
        table = tz.backtest_table(result, outside={"spf": LAYOUTS["last days, newest first"]})
        errors = (DATA["a"] - SURVEY[1])[result["time"].values]
        assert table.loc[(1, "spf"), "mae"] == pytest.approx(errors.abs().mean())


def test_a_quarterly_series_among_months_is_matched_by_quarter(mixed):
    survey = pd.Series([9.0, 10.0, 11.0], ["2020Q1", "2020Q2", "2020Q3"], name="b")
    table = tz.backtest_table(mixed.sel(horizon=1), outside={"spf": survey})
    errors = mixed["observed"].sel(series="b").dropna("time") - survey.to_numpy()
    assert table.loc[(1, "b", "spf"), "mae"] == pytest.approx(abs(errors).mean().item())
    assert (1, "a", "spf") not in table.index and table.loc[(1, "a", "all"), "dates"] == 9
    with pytest.warns(UserWarning, match="'spf' has no forecasts at the horizon 1 of 'a'"):
        tz.backtest_table(mixed.sel(horizon=1), "spf", outside={"spf": survey})


@pytest.mark.parametrize(
    ("forecasts", "message"),
    [
        (SURVEY * 100, "other units"),
        (SURVEY / 4, "other units"),
        ({1: DATA["a"] + 0.01}, "as if the outcome was known. If they are dated by their origin"),
        ({1: DATA["a"].shift(-1).ffill()}, "closer to the outcomes that came 1 later"),
        (SURVEY.assign(h0=1.0), "the horizon '0', which the backtest lacks"),
        (SURVEY.assign(note=1.5), "the columns 'note'"),
        (pd.concat([LONG.assign(series=s) for s in "az"]), "the series 'z'"),
    ],
)
def test_doubtful_outside_forecasts_get_a_warning(single, forecasts, message):
    with pytest.warns(UserWarning, match=message):
        tz.backtest_table(single, outside={"spf": forecasts})


@pytest.mark.parametrize(
    ("outside", "message"),
    [
        (SURVEY, "must be a dict"),
        ({"mine": SURVEY}, "already a model's name"),
        ({"spf": SURVEY[1].to_numpy()}, "has no dates"),
        ({"spf": SURVEY[1].rename(None)}, "does not say which horizon"),
        ({"spf": SURVEY.reset_index(drop=True)}, "without a date"),
        ({"spf": SURVEY[:5]}, "none of the backtest's dates, which run from 2015Q1 to 2019Q4"),
        ({"spf": SURVEY.set_axis(["p", "q"], axis=1)}, "Name them by horizon"),
        ({"spf": SURVEY.rename_axis("origin")}, "a column named 'target'"),
        ({"spf": SURVEY.resample("MS").ffill()}, "several values for the period"),
        ({"spf": SURVEY.groupby(QUARTERS.year).mean()}, "spans several"),
        ({"spf": pd.concat([SURVEY, SURVEY[-1:]])}, "several forecasts of 2019Q4"),
        ({"spf": {"mean": SURVEY, "sd": 0.0 * SURVEY}}, "positive sd at 2015Q1"),
        ({"spf": LONG.assign(draw=0)}, "has 1 draws at 2015Q1"),
        ({"spf": SURVEY * np.nan}, "has no forecasts"),
        ({"one": SURVEY[:-10], "two": SURVEY[-10:]}, "No date is forecast by all"),
    ],
)
def test_bad_outside_forecasts_are_refused(single, outside, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tz.backtest_table(single, outside=outside)
