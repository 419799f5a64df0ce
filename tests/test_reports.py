"""summary, components, bands and the one-step errors."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import tvpzoo as tz
from tests.helpers import GammaFamily, Z, fit, small_data
from tests.operations import KINDS
from tests.test_structural import seasonal
from tvpzoo.analysis.fits.posterior import read_fit
from tvpzoo.analysis.reports import one_step
from tvpzoo.families import Gaussian, Poisson
from tvpzoo.priors import Known, Ridge
from tvpzoo.state.block import SharedPart


@pytest.fixture(scope="module")
def fitted():
    data = seasonal(96).assign(kind=list("abcde" * 20)[:96])
    model = tz.models.regression("y ~ trend() + season(12) + x + kind", data, static="kind")
    return model, fit(model, 200, tune=100)


def test_summary_has_the_truth_in_the_datas_units(fitted):
    table = tz.summary(*fitted, prob=0.999)
    assert table.index.tolist()[:4] == ["Intercept", "trend()", "season(12)", "x"]
    assert np.isfinite(table.to_numpy()).all()
    for name, truth in (("trend()", 0.1), ("season(12)", 1.0), ("x", 0.0)):
        for end in ("first", "last"):
            assert table.loc[name, f"{end}_lower"] < truth < table.loc[name, f"{end}_upper"]
    assert table.loc["kind[T.b]", "drift"] == table.loc["kind[T.b]", "dynamic"] == 0
    assert table[["zero", "fixed", "dynamic"]].equals(tz.classify(*fitted))
    x = fitted[1].posterior["beta_t"].sel(coef="x")
    assert table.loc["x", "last"] == pytest.approx(float(x[..., -1].median()))


def test_the_drift_is_the_root_of_theta():
    model = tz.models.regression("y ~ 0 + x", seasonal(400) * [1e3, 1e-3], prior=Known(4.0))
    assert tz.summary(model, fit(model, chains=1))["drift"].item() == pytest.approx(2.0, rel=0.05)


def test_summary_notices_chains_that_disagree(fitted):
    model, idata = fitted
    idata = idata.copy(deep=True) if isinstance(idata, xr.DataTree) else idata.copy()
    idata.posterior["beta_t"].values[0, :, :, -1] += 10.0
    table = tz.summary(model, idata)
    assert table["r_hat"].iloc[-1] > 1.5 and table["ess"].iloc[-1] < 10


def test_components_sum_to_the_predictor_with_its_offset():
    data = seasonal().assign(n=np.arange(60) % 7, size=np.arange(1.0, 61))
    model = tz.models.regression(
        "n ~ trend() + season(4) + x", data, family=Poisson(exposure="size")
    )
    idata = fit(model)
    parts = tz.components(model, idata)
    assert parts.dims == ("chain", "draw", "time", "term")
    assert parts["term"].values.tolist() == ["Intercept", "trend()", "season(4)", "x", "offset"]
    np.testing.assert_allclose(parts.sel(term="trend()"), idata.posterior["trend_t"], atol=1e-12)
    density = stats.poisson.logpmf(data["n"].to_numpy(), np.exp(parts.sum("term")))
    np.testing.assert_allclose(density, tz.log_likelihood(model, idata)["y"])
    median = np.exp(parts.sum("term")).median(("chain", "draw"))
    np.testing.assert_allclose(tz.plot.fit(idata).lines[0].get_ydata(), median)


def test_a_var_has_a_summary_components_and_bands():
    model = tz.models.var(small_data(30), 1)
    idata = fit(model)
    assert tz.summary(model, idata).index.equals(tz.classify(model, idata).index)
    parts = tz.components(model, idata)
    assert parts.dims == ("chain", "draw", "time", "series", "term")
    assert len(tz.plot.components(parts, series="x")) == 3
    table = tz.bands(tz.irf(model, idata, 3), probs=0.9)
    assert table.columns.tolist() == [
        "time",
        "horizon",
        "series",
        "shock",
        "median",
        "lower_90",
        "upper_90",
    ]
    with pytest.raises(ValueError, match="var_name"):
        tz.bands(tz.connectedness(model, idata, dates=None))


def test_bands_are_the_quantiles_by_label(fitted, tmp_path):
    model, idata = fitted
    table = tz.bands(idata)
    row = table.iloc[100]
    draws = idata.posterior["beta_t"].sel(time=row["time"], coef=row["coef"])
    expected = np.quantile(draws, [0.5, 0.25, 0.75, 0.025, 0.975])
    np.testing.assert_allclose(
        row[["median", "lower_50", "upper_50", "lower_95", "upper_95"]].astype(float), expected
    )
    table.to_csv(tmp_path / "bands.csv", index=False)
    assert pd.read_csv(tmp_path / "bands.csv").shape == table.shape
    assert tz.bands(idata.posterior).equals(table)
    assert len(tz.bands(idata, var_name="sigma2")) == 1
    assert len(tz.bands(tz.forecast(model, idata, 5, new_data={"x": 0, "kind": "a"}))) == 5


def test_bad_input_is_named(fitted):
    model, idata = fitted
    for call, message in (
        (lambda: tz.bands(idata, probs=95), "probs"),
        (lambda: tz.bands(idata, var_name="sigma"), "Did you mean 'sigma2'"),
        (lambda: tz.bands(idata.posterior["beta"].mean("draw")), "no 'draw'"),
        (lambda: tz.bands(np.zeros(3)), "DataArray"),
        (lambda: tz.components(model, idata, terms="season"), "Did you mean 'season"),
        (lambda: tz.summary(model, fit(model, paths="last")), "paths='all'"),
        (lambda: tz.summary(model, fit(model, 3)), "at least 8 draws"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_the_plots(fitted):
    titles = [ax.get_title() for ax in tz.plot.components(*fitted)]
    assert titles == ["Level", "trend()", "season(12)", "x", "kind"]
    assert not any("season" in ax.get_title() for ax in tz.plot.paths(fitted[1]))
    over_time, memory, calibration = tz.plot.residuals(*fitted, lags=5)
    assert "outside" in over_time.get_title() and len(memory.containers[0]) == 5
    assert np.mean([bar.get_height() for bar in calibration.containers[0]]) == pytest.approx(1)


@pytest.mark.parametrize("noise", [0.4, 1e-6])
def test_the_one_step_filter_is_the_kalman_filter(noise):
    data = small_data(30)
    data.iloc[9, 0] = np.nan
    prior = Known([0.1, 0.02], beta=Ridge(1e-20))
    model = tz.models.regression("y ~ x", data, prior=prior, family=Gaussian(sigma2=noise))
    draws = read_fit(model, fit(model, 12), "plot.residuals")
    eta, _ = one_step._filter(
        draws.structure.equations[0], draws.structure.slots[0], draws, SharedPart()
    )
    exact = tz.kalman.filter(data["y"], draws.structure.X, theta=[0.1, 0.02], sigma2=noise)
    np.testing.assert_allclose(eta.mean[0], exact["forecast"], atol=1e-4)
    np.testing.assert_allclose(eta.sd[0] ** 2 + noise, exact["forecast_variance"], rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"sv": True}, {"sv_mu": -2.0, "sv_phi": 0.9, "sv_sigma2": 0.2}),
        ({"family": "student_t"}, {"sigma2": 0.1, "nu": 3.0}),
        ({"family": "poisson"}, {}),
        ({"family": "probit"}, {}),
        ({"family": GammaFamily()}, {"shape": 5.0}),
    ],
)
@pytest.mark.long
def test_one_step_errors_are_calibrated_and_white_under_the_true_model(options, truth):
    formula, start = "y ~ trend() + season(4) + x", seasonal(500).assign(y=1.0)
    beta, theta = (
        {"Intercept": 0.5, "x": 0.4, "season(4)": 0.3},
        {"Intercept": 0.002, "trend()": 1e-8},
    )
    source = tz.models.ridge(formula, start, **options)
    data = tz.simulate(source, beta=beta, theta=theta, random_seed=1, **truth).data
    model = tz.models.regression(formula, data, **options)
    table = one_step.one_step_errors(
        read_fit(model, fit(model, 50, tune=200), "plot.residuals"), np.random.default_rng(0)
    )
    assert stats.kstest(table["pit"], "uniform").pvalue > 1e-4
    assert abs(table["pit"].autocorr()) < Z / np.sqrt(500)


def test_they_show_a_season_that_the_model_lacks():
    data = seasonal(200).assign(y=lambda d: d["y"] + 3.0 * (d.index.month == 12))
    model = tz.models.regression("y ~ trend()", data)
    bars = tz.plot.residuals(model, fit(model, 50, tune=100))[1].containers[0]
    assert bars[11].get_height() > Z / np.sqrt(200)


def test_a_call_with_the_wrong_number_of_arguments_is_shown_the_right_one(fitted):
    model, idata = fitted
    for call, message in (
        (lambda: tz.summary(idata), r"too few .* Call summary\(model, idata\)"),
        (lambda: tz.forecast(idata, 4), r"too few .* Call forecast\(model, idata, horizon\)"),
        (lambda: tz.irf(idata, horizon=4), r"too few .* Call irf\(model, idata, horizon=\.\.\.\)"),
        (lambda: tz.plot.paths(model, idata), r"too many .* Call paths\(idata\)"),
        (lambda: tz.lpds(model, 10), r"lpds\(Model, int\) has too many .* by its name"),
    ):
        with pytest.raises(TypeError, match=message):
            call()
    assert tz.classify(idata=idata, model=model).equals(tz.classify(model, idata))


def test_the_change_between_two_dates_is_taken_draw_by_draw():
    data = tz.datasets.us_macro()[:60]
    model = tz.models.regression("inf ~ unemp + treas + season(4)", data, static="treas")
    idata = fit(model)
    paths = idata.posterior["beta_t"].sel(coef="unemp")
    first, year = paths.sel(time="1961-04-01"), paths.sel(time="1970").mean("time")
    for between, change in (
        (("1961Q2", "1970"), year - first),
        ([slice("1970Q1", "1970Q4"), data.index[8]], first - year),
    ):
        table = tz.summary(model, idata, between=between, prob=0.8)
        found = table.loc["unemp", ["change", "change_lower", "change_upper", "rise", "fall"]]
        expected = [*np.quantile(change, [0.5, 0.1, 0.9]), (change > 0).mean(), (change < 0).mean()]
        np.testing.assert_allclose(found, expected)
        assert not table.loc["treas", ["change", "change_upper", "rise", "fall"]].any()
    by_draw = tz.summary(
        model, idata, between=(data.index[0], data.index[-1]), by_draw=True
    ).posterior
    ends = (
        by_draw["last"].sel(effect="season(4)").values
        - by_draw["first"].sel(drifting="season(4)").values
    )
    np.testing.assert_allclose(by_draw["change"].sel(drifting="season(4)"), ends)
    for between, error, message in (
        (("1961Q2", "1990Q1"), ValueError, "between has '1990Q1', which is not one of the dates"),
        (("1961Q2", "1961-05"), ValueError, "names the same dates twice"),
        ("1961Q2", TypeError, "between must be a pair of dates"),
    ):
        with pytest.raises(error, match=message):
            tz.summary(model, idata, between=between)


@pytest.mark.parametrize(
    ("kind", "between", "places"),
    [
        ("VAR", ("1960Q1", "1964Q1"), (2, 18)),
        ("panel", (2002, 2010), (1, 9)),
        ("survival", (1.0, 300.0), (0, -1)),
        ("term", ("1960Q1", "1964Q1"), (3, 19)),
        ("custom", ("1960Q1", "1964Q1"), (2, 18)),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_kind_of_model_has_a_change(kind, between, places):
    model = KINDS[kind]()
    idata = fit(model, 10)
    paths = idata.posterior["curve::beta_t" if kind in ("term", "custom") else "beta_t"].values
    change = (paths[..., places[1], 0] - paths[..., places[0], 0]).reshape(20, -1)[:, 0]
    assert tz.summary(model, idata, between=between)["change"].iloc[0] == pytest.approx(
        np.median(change)
    )
