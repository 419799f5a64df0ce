"""`tz.local_projection`, and the leads that it takes the place of."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter

import tvpzoo as tz
from tests.helpers import Z, score, shared

PLAIN = {"static": True, "sv": False, "outliers": False}
SAMPLES = ("chain", "draw")


def project(data, horizon=4, **options):
    effort = {"draws": 100, "tune": 50, "thin": 2, "chains": 1, "cores": 1, "random_seed": 1}
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return tz.local_projection(data, "y", "x", horizon, **effort | quiet | options)


def simulated(T=120, seed=0, effect=(1.0,), own=0.0, size=1.0, noise=1.0):
    """y_t = 0.9 y_(t-1) + the effects of x + e_t, where x is an AR(1)."""
    shocks, errors = np.random.default_rng(seed).normal(size=(2, T))
    x = lfilter([1.0], [1.0, -own], shocks)
    y = lfilter([1.0], [1.0, -0.9], lfilter(effect, [1.0], size * x) + noise * errors)
    return pd.DataFrame({"y": y, "x": x}, pd.date_range("1960", periods=T, freq="MS"))


def least_squares(data, horizon, lags):
    """The plain local projections, and their standard errors."""
    X = pd.concat([data["x"], *(data.shift(k) for k in range(1, lags + 1))], axis=1).to_numpy()
    fits = [
        sm.OLS(data["y"].shift(-h).to_numpy(), sm.add_constant(X), missing="drop").fit(
            cov_type="HC0"
        )
        for h in range(horizon + 1)
    ]
    return np.array([[each.params[1], each.bse[1]] for each in fits]).T


def with_a_confounder(T=3000):
    """z predicts the shock and moves y two dates later. The shock moves z too."""
    u, v, e = np.random.default_rng(3).normal(size=(3, T))
    x, y, z = np.zeros((3, T))
    for t in range(2, T):
        x[t] = 0.8 * z[t - 1] + u[t]
        z[t] = 0.3 * z[t - 1] - 0.5 * x[t] + v[t]
        y[t] = 0.5 * y[t - 1] + x[t] + 2.0 * z[t - 2] + 0.5 * v[t] + e[t]
    return pd.DataFrame({"y": y, "x": x, "z": z})


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (simulated(3000), {}),
        (simulated(3000, effect=[1, 0, 0, 0, 0, -2.0]), {}),
        (simulated(3000, own=0.6), {}),
        (with_a_confounder(), {"controls": "z"}),
    ],
    ids=["one effect", "a second effect beyond the lags", "a persistent shock", "a control"],
)
def test_where_nothing_drifts_it_is_the_projection_of_least_squares(data, options):
    ours = project(data.reset_index(drop=True), 8, lags=2, **PLAIN, **options).isel(time=0)
    estimate, error = least_squares(data, 8, 2)
    # Both estimate the same from the same sample, so they differ by less than the sampling error.
    assert (np.abs(ours.mean(SAMPLES) - estimate) < 2.5 * error).all()
    assert (ours.std(SAMPLES) < 1.3 * error).all()


def check_the_bands(samples=40):
    """At each horizon, the errors over the posterior sd must be standard normal."""
    scores = []
    for seed in range(samples):
        draws = project(simulated(200, seed), 12, draws=200, random_seed=seed)[..., 90, :]
        scores.append((draws.mean(SAMPLES) - 0.9 ** np.arange(13)) / draws.std(SAMPLES))
    gap = np.abs(np.mean(scores, axis=0) / stats.sem(scores)).max()
    assert gap < Z, f"the response is {gap:.1f} standard errors off"
    covered = np.mean(np.abs(scores) < 1.645, axis=1)
    assert covered.mean() + Z * stats.sem(covered) > 0.9 and covered.mean() > 0.8


@pytest.mark.long
def test_it_is_unbiased_at_each_horizon_and_its_bands_cover():
    check_the_bands()


def test_it_finds_a_response_that_halves_and_dates_it_by_the_shock():
    size = np.where(np.arange(300) < 150, 1.0, 0.5)
    draws = project(simulated(300, size=size, noise=0.2), 6, draws=200, tune=100, thin=4)
    early, late = (
        draws.sel(time=span).mean("time") for span in (slice("1970"), slice("1975", "1983"))
    )
    truth = 0.9 ** np.arange(7)
    for part, expected in ((early, truth), (late, 0.5 * truth)):
        assert (np.abs(part.mean(SAMPLES) - expected) < Z * part.std(SAMPLES)).all()
    assert ((late < early).mean(SAMPLES) > 0.95).all()


def test_a_change_in_a_later_effect_belongs_to_the_date_of_its_shock():
    data = simulated(200, noise=0.02, effect=[0.0])
    data["y"] += data["x"].shift(6).fillna(0.0) * np.where(np.arange(200) - 6 < 100, 0.0, 1.0)
    median = project(data, 6, lags=1, draws=200, tune=200, sv=False, outliers=False).median(SAMPLES)
    crossing = (median.sel(horizon=6) > 0.5).idxmax().values
    assert abs(data.index.get_loc(crossing) - 100) <= 2


@pytest.mark.long
def test_oils_effect_on_prices_agrees_with_least_squares():
    levels = tz.datasets.read_fred(shared("data/fred_md_2026-02.csv"), transformed=False)
    data = np.log(levels[["CPIAUCSL", "OILPRICEx"]]).diff()["1986":].set_axis(["y", "x"], axis=1)
    with pytest.warns(UserWarning, match="'y' is missing at 2025-10-01, 2025-11-01"):
        ours = project(data, 12, draws=500, **PLAIN).isel(time=0)
    estimate, error = least_squares(data, 12, 4)
    assert (np.abs(ours.mean(SAMPLES) - estimate) < 1.5 * error).all()


def test_the_result_goes_into_bands_and_the_plot_of_responses():
    data = simulated()
    draws, sums = project(data), project(data, cumulative=True)
    assert draws.dims == ("chain", "draw", "time", "horizon")
    assert draws.get_index("time").tolist() == data.index[8:].tolist() and list(
        draws["horizon"]
    ) == [
        0,
        1,
        2,
        3,
        4,
    ]
    np.testing.assert_allclose(sums, draws.values.cumsum(axis=3))
    assert list(tz.bands(draws))[:3] == ["time", "horizon", "median"]
    for dates, labels in ((None, ["1960-09", "1969-12"]), ("1965-03", ["1965-03"])):
        (ax,) = tz.plot.irf(sums, dates=dates).flat
        lines = {each.get_label(): each.get_ydata() for each in ax.get_lines()}
        for label in labels:
            np.testing.assert_allclose(lines[label], sums.sel(time=f"{label}-01").median(SAMPLES))
    assert ax.get_title() == "cumulative y after the x shock"
    with pytest.raises(ValueError, match="dates has '1999-01', which is not one of the dates"):
        tz.plot.irf(draws, dates="1999-01")


def test_a_date_that_is_set_aside_serves_only_as_a_lag():
    data, other = simulated(), simulated()
    other.iloc[-1, 0] = 1e3
    a, b = (project(each, exclude="1969-12", static=True) for each in (data, other))
    assert np.abs(a.mean(SAMPLES) - b.mean(SAMPLES)).max() < 0.1


def test_a_shock_that_is_mostly_zero_and_has_a_gap_works():
    data = simulated(200, noise=0.3, size=1.0 * (np.arange(200) % 9 == 0))
    data["x"] *= np.arange(200) % 9 == 0
    data.iloc[50, 1] = np.nan
    with pytest.warns(UserWarning, match="'x' is missing at 1964-03-01.*write 0"):
        draws = project(data).mean("time")
    assert (np.abs(draws.mean(SAMPLES) - 0.9 ** np.arange(5)) < Z * draws.std(SAMPLES)).all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"horizon": 40}, "horizon=40 with lags=4 is too long for the sample: 76 of its 120.*at most 32"),
        ({}, {"lags": 30}, "Use fewer lags or controls"),
        ({}, {"horizon": -1}, "horizon must be at least 0"),
        ({}, {"controls": "w"}, "data has no column 'w'"),
        ({}, {"controls": ["x"]}, "'x' is named twice"),
        ({"z": 1.0}, {"controls": "z", "lags": 0}, "they need lags=1 or more"),
        ({"x": 1.0 * (np.arange(120) == 117)}, {}, "say nothing of horizon 3.*at most 2"),
        ({"x": 0.0}, {}, "'x' never varies"),
        ({"y": np.nan}, {}, "'y'"),
    ],
)  # fmt: skip
def test_bad_input_is_named(change, options, message):
    with pytest.raises(ValueError, match=message):
        project(simulated().assign(**change), **options)


@pytest.mark.parametrize("formula", ["lead(y, 4) ~ x", "y ~ lead(x)", "y ~ lag(x, -2)", "F4.y ~ x"])
def test_a_lead_in_a_formula_points_here_and_to_a_direct_forecast(formula):
    with pytest.raises(ValueError, match=r"tz\.local_projection.*direct forecast"):
        tz.models.regression(formula, simulated())


def test_a_column_of_leads_is_named_in_a_study(recwarn):
    data = simulated(40)
    data = data.assign(next=data["y"].shift(-1), later=data["y"].shift(-4))[:-4]
    for formula in ("later ~ y", "y ~ lag(later, 2)"):
        with pytest.warns(UserWarning, match="'later' is 'y' at 4 dates later.*leak"):
            score(tz.models.regression(formula, data), 1, draws=10)
    for formula in ("next ~ y", "y ~ lag(later, 5)"):
        score(tz.models.regression(formula, data), 1, draws=10)
    assert not [each for each in recwarn if "leak" in str(each.message)]
