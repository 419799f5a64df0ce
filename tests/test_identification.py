"""Scenarios, identified shocks, history and connectedness, against direct computations."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tvpzoo as tz
from tests.helpers import Z, distance, fit, mean_and_error
from tvpzoo.priors import Ridge

pytestmark = pytest.mark.filterwarnings("ignore:At .* explosive")
PHI = np.array([[[0.5, 0.1, -0.2], [0.1, 0.4, 0.1], [0.2, 0.0, 0.6]], np.diag([0.2, -0.2, 0.1])])
IMPACT = np.array([[1.0, 0.5, -0.6], [0.4, -1.0, 0.0], [0.5, 0.3, 0.8]])
SIGMA = IMPACT @ IMPACT.T
SIGNS = {"policy": {"c": "+", "a": "-", "b": 0}}


def simulated(T):
    shocks = np.random.default_rng(0).normal(size=(T, 3))
    y = np.zeros((T, 3))
    for t in range(2, T):
        y[t] = 1.0 + PHI[0] @ y[t - 1] + PHI[1] @ y[t - 2] + IMPACT @ shocks[t]
    dates = pd.date_range("1900", periods=T, freq="MS")
    return pd.DataFrame(y, dates, list("abc")), pd.DataFrame(shocks, dates)


SHORT = simulated(42)[0].diff()[2:].shift(-2, freq="MS")


def moving_average(steps):
    psi = [np.zeros((3, 3)), np.eye(3)]
    for _ in range(steps - 1):
        psi.append(PHI[0] @ psi[-1] + PHI[1] @ psi[-2])
    return np.array(psi[1:])


@pytest.fixture(scope="module")
def exact():
    """A fit whose every draw is the truth."""
    data, shocks = simulated(500)
    model = tz.models.var(data, 2, prior=Ridge(10.0), static=True, sv=False)
    idata = fit(model, 300, tune=1, thin=1)
    root = np.linalg.cholesky(SIGMA)
    idata.posterior["beta_t"].values[:] = np.hstack([np.ones((3, 1)), *PHI])[:, None]
    idata.posterior["loading_t"].values[:] = (root / np.diag(root) - np.eye(3))[:, None]
    for name, variance in zip("abc", np.diag(root) ** 2, strict=True):
        idata.posterior[f"{name}::sigma2"].values[:] = variance
    return model, idata, data, shocks


@pytest.fixture(scope="module", params=["reduced", "structural", "factor"])
def drifting(request):
    options = {"factors": 1} if request.param == "factor" else {"form": request.param}
    prior = Ridge(2e-4, beta=Ridge(0.3))
    model = tz.models.var(SHORT, 2, prior=prior, **options)
    return model, fit(model, 100, tune=50, thin=1)


def test_a_scenario_matches_the_closed_form(exact):
    model, idata, data, _ = exact
    H = 4
    psi = moving_average(H)
    M = np.block([[psi[t - s] @ IMPACT * (s <= t) for s in range(H)] for t in range(H)])
    path = list(data.to_numpy()[-2:])
    for _ in range(H):
        path.append(1.0 + PHI[0] @ path[-1] + PHI[1] @ path[-2])
    mean, S = np.ravel(path[2:]), M @ M.T
    held, values = [5, 9], mean[[5, 9]] + [1.5, -2.0]
    gain = S[:, held] @ np.linalg.inv(S[np.ix_(held, held)])
    conditions = {"c": [np.nan, values[0]], "a": [np.nan] * 3 + [values[1]]}
    result = tz.forecast(model, idata, H, conditions=conditions, random_seed=1)
    expected = (mean + gain @ (values - mean[held])).reshape(H, 3)
    np.testing.assert_allclose(result["mean"][0, 0], expected, atol=1e-9)
    variance = np.diag(S - gain @ S[held]).reshape(H, 3)
    free = ~result["conditioned"].values
    squares = ((result["y"] - expected) ** 2).values[..., free]
    assert distance(mean_and_error(squares), (variance[free], 0.0)) < Z
    law = stats.multivariate_normal(mean[held], S[np.ix_(held, held)])
    assert result.attrs["log_density"] == pytest.approx(law.logpdf(values))
    squared = 2.0 * (law.logpdf(mean[held]) - law.logpdf(values))
    assert result.attrs["p_value"] == pytest.approx(stats.chi2.sf(squared, 2))


@pytest.mark.long
def test_a_scenario_with_drift_and_volatility_agrees_with_rejection_sampling(drifting):
    model, idata = drifting
    many = idata.isel(draw=np.tile(np.arange(100), 400), missing_dims="ignore")
    free = tz.forecast(model, many, 3, random_seed=1)["y"].values.reshape(-1, 3, 3)
    value = np.quantile(free[:, 2, 2], 0.93)
    near = free[np.abs(free[:, 2, 2] - value) < 0.1]
    some = idata.isel(draw=np.tile(np.arange(100), 15), missing_dims="ignore")
    given = tz.forecast(model, some, 3, conditions={"c": [np.nan, np.nan, value]}, random_seed=2)
    ours = given["y"].values.reshape(-1, 3, 3)
    assert (ours[:, 2, 2] == value).all()

    def moments(y):
        both = np.stack([y[:, :2], np.abs(y[:, :2] - near[:, :2].mean(axis=0))], axis=1)
        return both.mean(axis=0), both.std(axis=0) / np.sqrt(len(y) / 1.5)

    assert distance(moments(ours), moments(near)) < Z < distance(moments(ours), moments(free))


def test_conditions_with_dates_are_matched_by_them(exact):
    model, idata, data, _ = exact
    future = pd.period_range(data.index[-1], periods=4, freq="M")[1:]
    plain = tz.forecast(model, idata, 3, conditions={"c": [np.nan, 2.0, 3.0]}, random_seed=1)
    series = pd.Series([3.0, 2.0], future[:0:-1])
    table = pd.DataFrame({"date": future[1:].astype(str), "c": [2.0, 3.0]})
    for conditions in ({"c": series}, series.rename("c"), table):
        dated = tz.forecast(model, idata, 3, conditions=conditions, random_seed=1)
        np.testing.assert_array_equal(dated["y"], plain["y"])
    with pytest.raises(ValueError, match="the horizon runs from"):
        tz.forecast(model, idata, 2, conditions=table)


def test_a_far_scenario_is_said_to_rest_on_few_draws(drifting):
    with pytest.warns(UserWarning, match="rests on a few draws"):
        assert tz.forecast(*drifting, 2, conditions={"a": 300.0}).attrs["p_value"] < 0.01


def test_long_run_responses_match_a_direct_computation(exact):
    summed = tz.irf(*exact[:2], 200, method="long_run", cumulative=True)[0, 0, 0]
    C = np.linalg.inv(np.eye(3) - PHI.sum(axis=0))
    np.testing.assert_allclose(summed[-1], np.linalg.cholesky(C @ SIGMA @ C.T), atol=1e-8)
    np.testing.assert_allclose(summed[0].values @ summed[0].values.T, SIGMA)


def test_signs_are_uniform_over_the_rotations_that_meet_them(exact):
    signs = {"one": {"a": "+", "c": ("-", [2])}, "two": {"b": "+", "a": "-"}}
    ours = tz.irf(*exact[:2], 2, signs=signs, sign_horizons=1, random_seed=1)
    rotations = stats.ortho_group.rvs(3, size=60_000, random_state=1)[..., :2]
    every = moving_average(3) @ (np.linalg.cholesky(SIGMA) @ rotations)[:, None]
    good = (every[:, :2, 0, 0] > 0).all(axis=1) & (every[:, 2, 2, 0] < 0)
    good &= (every[:, :2, 1, 1] > 0).all(axis=1) & (every[:, :2, 0, 1] < 0).all(axis=1)
    assert distance(mean_and_error(ours[:, :, 0]), mean_and_error(every[good][None])) < Z
    assert ours["accepted"].item() == pytest.approx(4 * good.mean(), rel=0.25)


def test_signs_and_zeros_that_pin_a_shock_recover_it(exact):
    model, idata, _, shocks = exact
    loose = tz.irf(model, idata, 0, signs=SIGNS, random_seed=1).values.reshape(-1, 3)
    assert (loose[:, 1] == 0).all() and (loose[:, 0] < 0).all() and (loose[:, 2] > 0).all()
    np.testing.assert_allclose(np.einsum("ni,ij,nj->n", loose, np.linalg.inv(SIGMA), loose), 1.0)
    assert np.abs(loose - IMPACT[:, 2]).max(axis=1).min() < 0.02  # the truth is in the set
    few = idata.isel(draw=slice(20), missing_dims="ignore")
    history = tz.historical_decomposition(model, few, signs=SIGNS, random_seed=1)
    found = history["structural_shock"].mean(("chain", "draw"))[:, 0]
    assert np.corrcoef(found, shocks[2][2:])[0, 1] > 0.95


def test_a_date_gets_the_same_rotations_whatever_others_are_asked_for(drifting):
    options = {"signs": {"c": "+", "a": "+"}, "random_seed": 1, "size": "unit"}
    both = tz.irf(*drifting, 2, dates=["1901-01", "1902-06"], **options)
    np.testing.assert_array_equal(both[:, :, 1:], tz.irf(*drifting, 2, dates="1902-06", **options))
    np.testing.assert_allclose(both.sel(horizon=0, series="c"), 1.0)


def test_an_instrument_over_part_of_the_sample_recovers_its_shock(exact):
    model, idata, _, shocks = exact
    z = 5.0 - 3.0 * (shocks[2] + np.random.default_rng(1).normal(size=500))[150:].iloc[::-1]
    options = {"method": "instrument", "instrument": z, "shock": "c", "random_seed": 1}
    ours = tz.irf(model, idata, 3, **options)
    truth = moving_average(4) @ IMPACT[:, 2]
    draws = ours.values.reshape(-1, 4, 3)
    assert (np.abs(draws.mean(axis=0) - truth) < Z * draws.std(axis=0)).all()
    assert draws.std(axis=0).max() < 0.12 and ours["instrument_dates"] == 350
    errors = (shocks.to_numpy() @ IMPACT[2])[150:]
    regression = stats.linregress(z.iloc[::-1], errors)
    assert ours["first_stage_f"] == pytest.approx(
        (regression.slope / regression.stderr) ** 2, rel=0.3
    )
    share = tz.fevd(model, idata, 1, **options).mean(("chain", "draw")).squeeze()
    np.testing.assert_allclose(share, IMPACT[:, 2] ** 2 / np.diag(SIGMA), atol=0.12)
    with pytest.warns(UserWarning, match="weak"):
        tz.irf(model, idata, **options | {"instrument": np.random.default_rng(2).normal(size=500)})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "cholesky"},
        {"method": "long_run"},
        {"signs": SIGNS},
        {"instrument": simulated(40)[1][2], "shock": "c"},
    ],
)
def test_history_is_the_path_of_each_shock_and_sums_to_the_data(drifting, options):
    model, idata = drifting
    data = SHORT.to_numpy()
    history = tz.historical_decomposition(model, idata, random_seed=1, **options)
    whole = history["baseline"] + history["contribution"].sum("shock")
    np.testing.assert_allclose(whole, np.broadcast_to(data[2:], whole.shape), atol=1e-9)
    own = int(history["replaced"][0].argmin("draw")) if "replaced" in history.coords else 0
    B = idata.posterior["beta_t"].values[0, own]
    path = list(data[:2])  # with no shock, in the model's own form
    for t in range(38):
        x = np.r_[1.0, path[-1], path[-2]]
        within = np.pad(B[:, t, 7:], ((0, 0), (0, 10 - B.shape[2])))
        path.append(np.linalg.solve(np.eye(3) - within, B[:, t, :7] @ x))
    np.testing.assert_allclose(history["baseline"][0, own], path[2:], atol=1e-9)
    if "signs" in options:  # tests/test_signs.py compares the impacts of the two in distribution
        return
    first = tz.irf(model, idata, 0, dates="1900-03", random_seed=1, **options)[:, :, 0, 0]
    ours = history["contribution"][:, :, 0, :, : first.sizes["shock"]].values
    expected = first.values * history["structural_shock"].values[:, :, 0, None]
    np.testing.assert_allclose(ours, expected, atol=1e-9)


def test_connectedness_by_band_agrees_with_the_spectrum(exact):
    measures = tz.connectedness(*exact[:2], dates=None, periods=[4, 12]).isel(time=0)
    w = (np.arange(6000) + 0.5) * np.pi / 6000
    z = np.exp(-1j * w)[:, None, None]
    power = np.abs(np.linalg.solve(np.eye(3) - PHI[0] * z - PHI[1] * z**2, SIGMA[None])) ** 2
    power /= np.diag(SIGMA)
    shares = 100 * np.array([part.sum(axis=0) for part in np.split(power, [1000, 3000])[::-1]])
    shares /= power.sum(axis=(0, 2))[:, None]
    assert measures["band"].values.tolist() == ["2 to 4", "4 to 12", "over 12"]
    np.testing.assert_allclose(measures["table"][..., :3], shares, atol=1e-4)
    whole = tz.connectedness(*exact[:2], 100, dates=None).isel(time=0)
    np.testing.assert_allclose(measures["total"].sum("band"), whole["total"])
    table = whole["table"].to_pandas()
    np.testing.assert_allclose(table["from"], 100 - np.diag(table[list("abc")]))
    np.testing.assert_allclose(whole["pairwise"].sum("other"), table["net"])
    assert whole["pairwise"].sel(series="a", other="b") == pytest.approx(
        table["a"]["b"] - table["b"]["a"]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signs": {"s": {"d": "+"}}}, "has 'd', which is not there"),
        ({"signs": {"a": "up"}}, "must be '\\+', '-' or 0"),
        ({"signs": {"a": 0}}, "has no direction"),
        (
            {"signs": {"s": {"a": 0, "b": 0, "c": 1}, "t": {"a": 0, "c": 0, "b": 1}}},
            "too many zeros",
        ),
        (
            {
                "signs": {
                    "s": {"a": 0, "b": 0, "c": 1},
                    "t": {"a": 0, "b": 1},
                    "u": {"a": 0, "c": 1},
                }
            },
            "zeros",
        ),
        (
            {
                "signs": {
                    "s": {"a": 0, "b": 0, "c": ("+", 0)},
                    "t": {"b": 1},
                    "u": {"b": 1, "c": -1, "a": 1},
                },
                "sign_horizons": 30,
            },
            "no rotation",
        ),
        ({"method": "sign"}, "needs signs"),
        ({"method": "long_run", "signs": SIGNS}, "signs is for method='sign'"),
        ({"method": "instrument", "shock": "a"}, "needs instrument="),
        (
            {
                "instrument": pd.Series(1.0, pd.date_range("2001", periods=20, freq="MS")),
                "shock": "a",
            },
            "no dates in common",
        ),
        (
            {"instrument": pd.Series(1.0, pd.date_range("1910", periods=90)), "shock": "a"},
            "several values",
        ),
        ({"instrument": np.ones(500), "shock": "a"}, "constant"),
        ({"instrument": np.ones(30), "shock": "a"}, "30 values and no dates"),
    ],
)
def test_bad_identification(exact, options, message):
    with pytest.raises(ValueError, match=message):
        tz.irf(*exact[:2], **options)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"d": [1.0]}, "has 'd', which is not there"),
        ({"a": [1.0] * 4}, "4 values, and the horizon is 3"),
        ({"a": [np.nan]}, "no value but NaN"),
        ({"a": [np.inf]}, "finite"),
        ({}, "empty"),
    ],
)
def test_bad_conditions(exact, conditions, message):
    with pytest.raises(ValueError, match=message):
        tz.forecast(*exact[:2], 3, conditions=conditions)


def test_levels_have_no_long_run_and_generalized_shocks_no_history():
    model = tz.models.var(simulated(200)[0].cumsum(), 1, sv=False, static=True, own_lag_mean=1)
    idata = fit(model)
    with pytest.raises(ValueError, match="have no long run"):
        tz.irf(model, idata, method="long_run")
    with pytest.raises(ValueError, match="do not add up"):
        tz.historical_decomposition(model, idata, method="generalized")
    with pytest.raises(MemoryError, match=r"would take [\d,.]+ GB"):
        tz.irf(model, idata, 10**6, dates="all")
