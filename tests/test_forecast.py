"""Forecasts and simulation."""

import numpy as np
import pandas as pd
import pytest

import tvpzoo as tz
from tests.helpers import Z, fit, small_data
from tvpzoo.families import Gaussian, Logit, Poisson, StochasticVolatility
from tvpzoo.priors import Ridge

DATA = small_data(30).assign(kind=list("abc") * 10)


def exact_fit(formula, data, beta):
    """A fit whose every draw has these constant coefficients and almost no noise."""
    model = tz.models.ridge(formula, data, static=True, family=Gaussian(sigma2=1e-20))
    idata = fit(model, 2, tune=0)
    idata.posterior["beta_t"].values[:] = beta
    return model, idata


@pytest.mark.parametrize(
    ("formula", "beta", "rule"),
    [
        (
            "y ~ lag(y, 1) + lag(y, 2) + lag(y, 3)",
            [0.1, 0.5, -0.3, 0.2],
            lambda y, x: 0.1 + 0.5 * y[-1] - 0.3 * y[-2] + 0.2 * y[-3],
        ),
        (
            "y ~ 0 + np.tanh(lag(y, 2)) + lag(y):lag(x)",
            [0.9, 0.4],
            lambda y, x: 0.9 * np.tanh(y[-2]) + 0.4 * y[-1] * x,
        ),
        ("y ~ 0 + lag(x)", [2.0], lambda y, x: 2 * x),
    ],
)
def test_lags_roll_forward(formula, beta, rule):
    new, y = [0.3, -1.0, 2.0, 0.5], list(DATA["y"])
    for x in [DATA["x"].iloc[-1], *new]:
        y.append(rule(y, x))
    ahead = tz.forecast(*exact_fit(formula, DATA, beta), 5, new_data={"x": new})
    np.testing.assert_allclose(ahead["y"][0, 0], y[-5:], atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*was last observed")
def test_a_transformed_response_and_a_missing_last_value_are_fed_back():
    data = DATA.assign(level=np.exp(DATA["y"]).mask(np.arange(30) == 29))
    ahead = tz.forecast(*exact_fit("log(level) ~ 0 + lag(log(level))", data, [0.5]), 2)
    np.testing.assert_allclose(
        ahead["y"][0, 0], DATA["y"].iloc[-2] * np.array([0.25, 0.125]), atol=1e-8
    )
    with pytest.raises(ValueError, match="fed back"):
        tz.forecast(*exact_fit("log(level) ~ 0 + lag(level)", data[:-1], [0.5]), 2)


def test_stateful_transforms_and_categories_keep_their_meaning():
    ahead = tz.forecast(
        *exact_fit("y ~ scale(x) + kind", DATA, [0, 1, 10, 20]),
        2,
        new_data={"x": [1, 2], "kind": ["c", "a"]},
    )
    np.testing.assert_allclose(
        ahead["y"][0, 0], (np.array([1, 2]) - DATA["x"].mean()) / DATA["x"].std() + [20, 0]
    )


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2001-01-31", periods=32, freq="ME"),
        pd.date_range("2001", periods=32, freq="QS"),
        pd.date_range("2001", periods=32, freq="W-FRI"),
        pd.bdate_range("2001-01-01", periods=32),
        pd.date_range("2001", periods=32, freq="h"),
        pd.Index(np.arange(1900, 2060, 5)),
        pd.RangeIndex(32),
    ],
)
def test_the_dates_continue_the_calendar(index):
    ahead = tz.forecast(*exact_fit("y ~ 1", DATA.set_axis(index[:30]), [0]), 2)
    assert pd.Index(ahead["time"].values).tolist() == index[30:].tolist()


@pytest.mark.parametrize(
    ("new_data", "message"),
    [
        (None, "2007Q3.*needs 'x', 'kind'"),
        ({"x": [1.0], "kind": ["a"]}, "2007Q4.*step 2 of 2"),
        ({"kind": ["a", "b"]}, "needs 'x'"),
        ({"x": [1, 2], "kind": ["a", "z"]}, "unseen category 'z'"),
        ({"x": [1, 2], "kind": ["a", "b"], "date": ["2007Q3", "2008Q1"]}, "lacks 2007Q4"),
    ],
)
def test_bad_new_data_is_named(new_data, message):
    with pytest.raises(ValueError, match=message):
        tz.forecast(*exact_fit("y ~ x + kind", DATA, 0), 2, new_data=new_data)


def test_forecasts_are_on_the_scale_of_the_outcome():
    data = DATA.assign(n=20, count=np.arange(30) % 7)
    for family, name in ((Poisson(exposure="n"), "rate"), (Logit("n"), "probability")):
        model = tz.models.ridge("count ~ 1", data, family=family, static=True, tau=10)
        ahead = tz.forecast(
            model, fit(model, 200, tune=100), 2, new_data={"n": [20, 2000]}, random_seed=1
        )
        np.testing.assert_allclose(
            ahead["y"].mean(("chain", "draw")), data["count"].mean() * np.array([1, 100]), rtol=0.2
        )
        assert name in ahead and (ahead["y"] % 1 == 0).all()


@pytest.mark.long
def test_intervals_have_their_nominal_coverage():
    options = {
        "prior": Ridge(0.003, beta=Ridge(0.1)),
        "sv": StochasticVolatility(mu_prior=(0, 1), sigma2_prior=(0.5, 3)),
    }
    formula, ranks, n = "y ~ x + lag(y)", [], 250
    source = tz.models.regression(formula, small_data(38), **options)
    for seed in range(n):
        data = tz.simulate(source, random_seed=seed).data
        model = tz.models.regression(formula, data[:30], **options)
        ahead = tz.forecast(
            model,
            fit(model, 150, chains=1, random_seed=seed),
            8,
            new_data=data[30:],
            random_seed=seed,
        )
        ranks.append((ahead["y"][0] < data["y"].values[30:]).mean("draw").values[[0, 7]])
    for level in (0.5, 0.9):
        covered = (abs(np.array(ranks) - 0.5) < level / 2).mean(axis=0)
        assert abs(covered - level).max() < Z * np.sqrt(level * (1 - level) / n)


def test_simulate_uses_the_values_that_it_is_given():
    data, truth = tz.simulate(T=4000, beta=[1, -2], theta=[0.04, 0], sigma2=9, random_seed=1)
    paths = truth["beta_t"].values
    assert (paths[:, 1] == -2).all()
    assert np.diff(paths[:, 0]).var() == pytest.approx(0.04, rel=Z * np.sqrt(2 / 4000))
    assert (data["y"] - paths[:, 0] + 2 * data["x1"]).var() == pytest.approx(
        9, rel=Z * np.sqrt(2 / 4000)
    )
    h = tz.simulate(T=4000, sv=True, sv_phi=0.5, sv_sigma2=3, random_seed=1).truth["h"].values
    assert (h[1:] - 0.5 * h[:-1]).var() == pytest.approx(3, rel=Z * np.sqrt(2 / 4000))
    with pytest.raises(ValueError, match="theta"):
        tz.simulate(theta=-1)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("x.rolling(3).mean()", DATA["x"].rolling(3).mean()),
        ("lag(y).cummax()", DATA["y"].shift().cummax()),
        ("lag(y, 2).rolling(window=2).max()", DATA["y"].shift(2).rolling(2).max()),
        ("(x * 2).abs().diff()", (DATA["x"] * 2).abs().diff()),
        ("x.ewm(alpha=0.5).mean():x", DATA["x"].ewm(alpha=0.5).mean() * DATA["x"]),
        ("(x.diff().abs())", DATA["x"].diff().abs()),
        ("y.shift(1).rolling(3).mean()", DATA["y"].shift().rolling(3).mean()),
        ("log1p(abs(x))", np.log1p(DATA["x"].abs())),
        ("sqrt(square(x))", DATA["x"].abs()),
    ],
)
def test_chained_calls_and_elementary_functions_are_read_and_forecast(term, values):
    model, idata = exact_fit(f"y ~ 0 + {term}", DATA[:-1], [1.0])
    np.testing.assert_allclose(idata.constant_data["X"][:, 0], values.dropna()[:-1])
    assert "{" not in model.coords["coef"][0]
    ahead = tz.forecast(
        model, idata, 1, new_data=DATA[-1:][["x"]] if "x" in term.replace("max", "") else None
    )
    assert ahead["y"][0, 0].item() == pytest.approx(values.iloc[-1], abs=1e-6)


@pytest.mark.filterwarnings("ignore:The model starts")
def test_a_chain_on_the_left_is_the_response_and_its_own_window_is_refused():
    data = DATA.assign(y=np.exp(DATA["y"]))
    _, idata = exact_fit("log(y).diff() ~ lag(log(y).diff(), 1)", data, 0.0)
    np.testing.assert_allclose(idata.observed_data["y"], DATA["y"].diff()[2:])
    with pytest.raises(ValueError, match="both sides"):
        tz.models.ridge("y ~ y.rolling(3).mean()", data)


@pytest.mark.parametrize("term", ["lag(y, 3)", "I(1 * lag(lag(y, 2)))"])
def test_only_the_missing_values_that_the_lags_need_are_drawn(term):
    data = DATA.assign(y=DATA["y"].where(np.arange(30) % 3 == 2))
    with pytest.warns(UserWarning, match="starts at"):
        model, idata = exact_fit(f"y ~ {term}", data, [1.0, 0.5])
    with pytest.warns(UserWarning, match="left out of the forecast"):
        ahead = tz.forecast(model, idata, 6)
    third = 1.0 + 0.5 * data["y"].iloc[-1]
    np.testing.assert_allclose(ahead["y"][0, 0], [third, 1.0 + 0.5 * third], atol=1e-6)
    with pytest.raises(ValueError, match="No date can be forecast"):
        tz.forecast(model, idata, 2)


def test_a_simulation_that_explodes_gets_advice_that_applies():
    model = tz.models.ridge("y ~ 0 + lag(y)", small_data(300))
    with pytest.raises(OverflowError, match="Fix beta and theta"):
        tz.simulate(model, beta=[5.0], theta=[0.0], random_seed=1)
