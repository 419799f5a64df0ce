"""Backtests of panels, and of models that share only some series, against the dense joint Gaussian."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import tvpzoo as tz
from tests.helpers import Z, fit
from tests.operations import EFFORT, MACRO, long_table
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.analysis.reports.one_step import one_step_errors
from tvpzoo.families import Gaussian
from tvpzoo.priors import Known, Ridge

pytestmark = pytest.mark.filterwarnings("ignore:.*rest on a few", "ignore:With . dates")
KNOWN = {"prior": Known(0.1, beta=Ridge(1.0)), "family": Gaussian(sigma2=0.5)}
MORE = EFFORT | {"draws": 1500, "last": 1, "add_baselines": False}


def conditional(covariance, y, past, target):
    gain = np.linalg.solve(covariance[np.ix_(past, past)], covariance[np.ix_(past, target)]).T
    return gain @ y[past], covariance[np.ix_(target, target)] - gain @ covariance[
        np.ix_(past, target)
    ]


def assert_normal(result, y, mean, sd):
    assert (
        abs(result["log_score"] - stats.norm.logpdf(y, mean, sd).sum()) < Z * result["mcse"] + 1e-8
    )
    assert (abs(result["mean"] - mean) < Z * sd / np.sqrt(1500)).all()


@pytest.mark.long
def test_a_panel_at_any_horizon_agrees_with_the_dense_gaussian():
    data = long_table(3, 8).drop([2, 12, 13, 22])
    model = tz.models.regression("y ~ x", data, group="firm", **KNOWN)
    result = tz.backtest(model, horizons=(1, 3), given="x", **MORE).isel(model=0, time=0)
    t, y = data["year"].to_numpy() - 2000, data["y"].to_numpy()
    covariance = (1 + np.outer(data["x"], data["x"])) * (1 + 0.1 * (np.minimum.outer(t, t) + 2))
    for horizon in (1, 3):
        mean, variance = conditional(covariance + 0.5 * np.eye(len(t)), y, t <= 7 - horizon, t == 7)
        assert_normal(result.sel(horizon=horizon), y[t == 7], mean, np.sqrt(np.diag(variance)))
    assert result["series"].values.tolist() == ["a", "b", "c"]


def test_each_groups_own_forecasts_feed_its_lags():
    """The coefficients are all but known, so the forecast is that of an autoregression."""
    data = long_table(3, 8)
    given = {"Intercept": (0.2, 1e-6), "lag(y, 1)": (0.7, 1e-6)}
    model = tz.models.regression(
        "y ~ lag(y, 1)", data, group="firm", static=True, beta_prior=given, **KNOWN
    )
    result = tz.backtest(model, horizons=3, **MORE).isel(model=0, time=0, horizon=0)
    y = data["y"].to_numpy().reshape(3, 8)
    sd = np.sqrt(0.5 * (1 + 0.7**2 + 0.7**4))
    assert_normal(result, y[:, -1], 0.2 * (1 + 0.7 + 0.7**2) + 0.7**3 * y[:, -4], sd)


@pytest.mark.filterwarnings("ignore:.*rows are left out")
def test_an_unbalanced_panel_is_scored_on_the_same_rows_for_every_model():
    data = long_table(4, 10)
    data = data[
        ~((data["firm"] == "d") & (data["year"] < 2007))
        & ~((data["firm"] == "b") & (data["year"] == 2009))
    ]
    zoo = {
        f: tz.models.regression(f, data, group="firm", group_effects=True)
        for f in ("y ~ 1", "y ~ lag(y, 1)")
    }
    with pytest.warns(UserWarning, match=r"left out for every model.*new"):
        result = tz.backtest(zoo, horizons=(1, 2, 4), **EFFORT | {"last": 2})
    scored = result["crps"].notnull()
    assert (scored == scored.isel(model=0)).all() and not scored.sel(series="d").any()
    assert scored.sel(series="b", horizon=1, model="y ~ 1").values.tolist() == [True, False]
    np.testing.assert_allclose(result["log_score"], result["log_score_by_series"].sum("series"))
    pooled, by_group = (tz.backtest_table(result, by_series=each) for each in (False, True))
    assert np.isfinite(pooled["crps_ratio"]).all() and np.isfinite(by_group.to_numpy()).all()
    assert len(tz.plot.calibration(result)) == len(tz.plot.gain(result, score="crps")) == 3


@pytest.mark.long
def test_a_panels_origin_may_be_a_date_without_rows():
    data = long_table(3, 8).query("year != 2005")
    model = tz.models.regression("y ~ 1", data, group="firm", **KNOWN)
    result = tz.backtest(model, horizons=3, **MORE).isel(model=0, time=0, horizon=0)
    t, y = data["year"].to_numpy() - 2000, data["y"].to_numpy()
    covariance = 1 + 0.1 * (np.minimum.outer(t, t) + 2) + 0.5 * np.eye(len(t))
    mean, variance = conditional(covariance, y, t <= 4, t == 7)
    assert_normal(result, y[t == 7], mean, np.sqrt(np.diag(variance)))


def test_no_later_row_reaches_a_panels_forecast():
    data = long_table(3, 10)
    changed = data.assign(
        y=data["y"].where(data["year"] < 2008, 5.0), x=data["x"].where(data["year"] < 2008, 9.0)
    )
    first, second = (
        tz.backtest(
            tz.models.regression("y ~ lag(y, 1) + scale(lag(x, 2))", each, group="firm"),
            horizons=2,
            **EFFORT | {"last": 1},
        )["quantiles"]
        for each in (data, changed)
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_a_simulated_panel_follows_its_truth_and_can_be_fitted():
    data = (
        long_table(4, 10)
        .drop([0, 1, 39])
        .assign(land=lambda d: np.where(d["firm"] < "c", "n", "s"))
    )
    options = {"group": ["land", "firm"], "group_effects": True}
    model = tz.models.regression("y ~ lag(y, 1) + x", data, **options)
    table, truth = tz.simulate(
        model, beta=[1, 0.5, 2], theta=[0.1, 0, 0], sigma2=1e-20, group_sd=1.0, random_seed=0
    )
    assert (
        table[["land", "firm", "year"]].values.tolist()
        == data[["land", "firm", "year"]].values.tolist()
    )
    rows = table.assign(lag=table.groupby("firm")["y"].shift()).dropna()
    level = truth["beta_t"].sel(time=rows["year"].to_numpy(), coef="Intercept").values
    effect = truth["group_effect"].values[pd.factorize(rows["firm"], sort=True)[0]]
    np.testing.assert_allclose(
        rows["y"], level + effect + 0.5 * rows["lag"] + 2 * rows["x"], atol=1e-7
    )
    assert tz.models.regression("y ~ lag(y, 1) + x", table, **options).coords == model.coords


def test_a_panels_one_step_errors_are_those_of_the_dense_gaussian():
    data = long_table(3, 8).drop([2, 12, 13, 22]).sort_values(["year", "firm"])
    prior = Known(0.1, beta=Ridge(1e-20))
    model = tz.models.regression(
        "y ~ x", data, group="firm", prior=prior, family=Gaussian(sigma2=0.5)
    )
    table = one_step_errors(
        read_fit(model, fit(model, 12), "plot.residuals"), np.random.default_rng(0)
    )
    t, y = data["year"].to_numpy() - 2000, data["y"].to_numpy()
    covariance = (1 + np.outer(data["x"], data["x"])) * 0.1 * (
        np.minimum.outer(t, t) + 2
    ) + 0.5 * np.eye(len(t))
    for date in range(1, 8):
        mean, variance = conditional(covariance, y, t < date, t == date)
        exact = stats.norm.cdf(y[t == date], mean, np.sqrt(np.diag(variance)))
        assert (
            abs(table["pit"][t == date] - exact) < Z * np.sqrt(exact * (1 - exact) / 2400) + 1e-3
        ).all()
    assert len(tz.plot.residuals(model, fit(model, 12), series="b")) == 3


@pytest.mark.long
def test_shared_series_have_their_marginal_density():
    """Without links the series are independent, so every model has the same exact score for 'inf'."""
    data = MACRO[:10] - MACRO[:10].mean()
    options = KNOWN | {"sv": False, "zero": ["inf", "unemp"]}
    zoo = {
        "three": tz.models.var(data[["unemp", "inf", "treas"]], 0, **options),
        "two": tz.models.var(
            data[["inf", "treas"]], 0, **options | {"zero": ["inf"], "form": "structural"}
        ),
        "one": tz.models.regression("inf ~ 1", data, **KNOWN),
    }
    result = tz.backtest(zoo, horizons=(1, 2), **MORE).isel(time=0)
    assert "series" not in result.dims and result.attrs["outcome"] == "inf"
    t, y = np.arange(10), data["inf"].to_numpy()
    covariance = 1 + 0.1 * (np.minimum.outer(t, t) + 2) + 0.5 * np.eye(10)
    for horizon in (1, 2):
        mean, variance = conditional(covariance, y, t <= 9 - horizon, t == 9)
        for name in zoo:
            assert_normal(
                result.sel(model=name, horizon=horizon), y[-1], mean[0], variance[0, 0] ** 0.5
            )


def test_two_vars_are_scored_jointly_on_what_they_share_with_both_baselines():
    zoo = {"three": tz.models.var(MACRO, 1), "two": tz.models.var(MACRO[["treas", "inf"]], 1)}
    result = tz.backtest(zoo, **EFFORT)
    assert result["series"].values.tolist() == ["inf", "treas"] and result.sizes["model"] == 4
    np.testing.assert_allclose(result["observed"], MACRO[["inf", "treas"]][-2:])
    assert (abs(result["median_error"].sel(series="treas")) < 1.5).all()
    with pytest.raises(ValueError, match=r"tz.backtest scores models on those that they share"):
        tz.lpds(zoo, **EFFORT)
    with pytest.raises(ValueError, match="None is in all the models"):
        tz.backtest(zoo | {"other": tz.models.regression("log(unemp) ~ 1", MACRO)}, **EFFORT)


@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.parametrize("bug", [KeyError, IndexError, ValueError])
def test_a_bug_is_raised_and_is_no_dropped_date(bug, cores):
    class Faulty(tz.priors.ScaleMixture):
        def variance(self, name, dims):
            return pm.InverseGamma(f"{name}_v", 3.0, 0.5, dims=dims)

        def steps(self, name, coefficients, variables):
            calls = []

            def draw(rng, value):
                calls.append(0)
                if len(calls) > 15:
                    raise bug("the bug")
                return np.ones(value.shape)

            return [tz.steps.Conditional(variables[f"{name}_v"], draw, [coefficients])]

    zoo = {
        name: tz.models.regression("inf ~ 1", MACRO, prior=p)
        for name, p in (("a", Faulty()), ("b", "ridge"))
    }
    with pytest.raises(bug, match="the bug"):
        tz.lpds(zoo, **EFFORT | {"cores": cores})


def test_a_bug_in_the_simulation_is_raised_too(monkeypatch):
    monkeypatch.setattr("tvpzoo.analysis.scoring.ahead.roll", lambda *_: {}["the bug"])
    model = tz.models.regression("inf ~ 1", MACRO)
    with pytest.raises(KeyError, match="the bug"):
        tz.lpds(model, horizon=2, **EFFORT)
    with pytest.raises(KeyError, match="the bug"):
        tz.backtest(model, **EFFORT)


@pytest.mark.parametrize(
    "term", ["I(x > 0)", "np.where(x > 0, x, 0)", "I(lag(x, 1) > 0):I(lag(x, 4) > 0)"]
)
@pytest.mark.parametrize("kind", ["regression", "panel", "var"])
def test_a_comparison_does_not_hide_that_a_regressor_was_unknown(term, kind):
    data = long_table(3 if kind == "panel" else 1, 20)
    data["x"] = data["x"].where(data["year"] < 2015, -1.0)
    if kind == "var":
        model = tz.models.var(data[["year", "x", "y"]].assign(z=data["y"] ** 2), 1, exog=term)
    else:
        model = tz.models.regression(f"y ~ {term}", data, group="firm" if kind == "panel" else None)
    with pytest.raises(ValueError, match=r"pass given=\['x'\]"):
        tz.backtest(model, horizons=2, **EFFORT)


def test_a_group_that_has_never_changed_leaves_the_baseline_sensible():
    data = long_table(3, 12)
    data["y"] = data["y"].where(data["firm"] != "c", 1.0 * (data["year"] == 2011))
    result = tz.backtest(tz.models.regression("y ~ 1", data, group="firm"), **EFFORT)
    assert result["log_score_by_series"].sel(model="random_walk", series="c").min() > -3


def test_a_simulated_panel_keeps_a_regressor_that_is_named_like_the_dates():
    data = (
        long_table()
        .rename(columns={"x": "time"})
        .assign(year=lambda d: pd.to_datetime(d["year"].astype(str), format="%Y"))
    )
    table, _ = tz.simulate(tz.models.regression("y ~ time", data, group="firm"), random_seed=0)
    assert (
        table["time"].tolist() == data["time"].tolist()
        and table["year"].tolist() == data["year"].tolist()
    )
