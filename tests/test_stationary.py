"""ar(p), reverting= and trend(damped=True), against the dense joint Gaussian and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal, stats
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import levinson_durbin_pacf

import tvpzoo as tz
from tests.helpers import (
    Z,
    check_score,
    dense_log_density,
    distance,
    fit,
    mean_and_error,
    small_data,
    stream,
)
from tvpzoo.families import Gaussian
from tvpzoo.kernels import kalman, paths, stationary
from tvpzoo.kernels.records import Problem, Stored, Walks
from tvpzoo.kernels.workspace import new_filter
from tvpzoo.priors import Known, Ridge


def correlations(partial, T):
    weights = levinson_durbin_pacf(np.r_[1.0, partial]).arcoefs
    return linalg.toeplitz(arma_acf(np.r_[1.0, -weights], [1.0], T + len(partial))[:T])


def every_process(seed, T, order, per_date):
    """A random walk, a reverting path, a damped trend and ar(order), and each one's covariance by row."""
    rng, dates = np.random.default_rng(seed), np.repeat(np.arange(T), per_date)
    X = np.column_stack([rng.normal(size=(len(dates), 2)), dates + 1.0, np.ones(len(dates))])
    y, w = rng.normal(size=len(dates)), rng.uniform(0.5, 3, len(dates))
    w[len(w) // 2] = 0.0
    partial = rng.uniform(-0.95, 0.95, 2 + order)
    walks = Walks(np.arange(4), np.arange(4), 2, np.array([[1, 1], [2, 1], [3, order]]), partial)
    sd = stationary.gains(walks, T)
    sd[0] *= np.sqrt(2.0)
    mean = np.tri(T) / np.arange(1, T + 1)[:, None]
    of_paths = [
        np.minimum.outer(np.arange(T), np.arange(T)) + 2.0,
        correlations(partial[:1], T),
        mean @ correlations(partial[1:2], T) @ mean.T,
        correlations(partial[2:], T),
    ]
    outer = np.einsum("tj,sj->jts", X, X)
    v, theta = np.r_[rng.uniform(0.1, 2, 3), 0.0], rng.uniform(0.1, 2, 4)
    parts = v[:, None, None] + theta[:, None, None] * np.array(of_paths)[:, dates][:, :, dates]
    return Problem(X, y, w, walks, sd), v, theta, (outer * parts).sum(axis=0)


def check_the_filter(seed=0, T=7, order=2, per_date=1):
    problem, v, theta, signal_covariance = every_process(seed, T, order, per_date)
    seen = problem.w > 0
    covariance = signal_covariance[np.ix_(seen, seen)] + np.diag(1 / problem.w[seen])
    constant = 0.5 * np.log(problem.w[seen] / (2 * np.pi)).sum()
    found = kalman.run_filter(new_filter(problem), problem.y, v, theta) + constant
    gap = abs(found - dense_log_density(problem.y[seen], covariance))
    assert gap < 1e-8, f"the log likelihood is {gap:.1e} off"


@given(st.integers(0, 999), st.integers(2, 12), st.integers(1, 5), st.integers(1, 3))
def test_the_likelihood_is_that_of_the_dense_joint_gaussian(seed, T, order, per_date):
    check_the_filter(seed, T, order, per_date)


@pytest.mark.parametrize("per_date", [1, 2])
def test_the_drawn_paths_are_those_of_the_dense_joint_gaussian(per_date):
    problem, v, theta, prior = every_process(1, 8, 3, per_date)
    X, y, w, walks, sd = problem
    covariance = np.linalg.solve(np.eye(len(y)) + prior * w, prior)
    with np.errstate(divide="ignore"):
        stored = Stored(np.log(np.r_[v, theta]), np.ones(8))
    source, draws = stream(), []
    for _ in range(4000):
        u = paths.draw_paths(source, new_filter(problem), problem, stored, np.False_)
        draws.append(paths.predictor(X, walks, sd, u, stored))
    white = (np.array(draws) - covariance @ (w * y)) / np.sqrt(np.diag(covariance))
    assert np.abs(white.mean(axis=0)).max() < Z / np.sqrt(4000)
    assert np.abs(white.var(axis=0) - 1).max() < Z * np.sqrt(2 / 4000)


NOISE, THETA, WIDTH, DATA = 0.3, 0.8, 2.0, small_data(25)


def state_space(kind, r):
    """statsmodels' filter on the states (beta, deviation, trend), at the persistence r."""
    model = sm.tsa.statespace.MLEModel(np.r_[DATA["y"], np.full(3, np.nan)], 3, k_posdef=1)
    x = np.r_[DATA["x"], np.ones(3)]
    first = np.diag([WIDTH * (kind != "ar"), THETA, 0.0])
    reading = {
        "ar": [0 * x, 1 + 0 * x, 0 * x],
        "reverting": [x, x, 0 * x],
        "damped": [1 + 0 * x] * 3,
    }
    model["design"] = np.array([reading[kind]])
    model["transition"] = [[1, 0, 0], [0, r, 0], [1, 1, 1]]
    model["selection"], model["state_cov"] = [[0], [1], [0]], [[THETA * (1 - r**2)]]
    model["obs_cov"] = [[NOISE]]
    model.initialize_known(np.zeros(3), first)
    return model.ssm.filter()


@pytest.mark.parametrize(
    ("kind", "right", "options", "prior"),
    [
        ("ar", "ar(1)", {}, stats.beta(5, 2, -1, 2)),
        ("reverting", "x", {"reverting": "x"}, stats.beta(6, 1.5)),
        ("damped", "trend(damped=True)", {}, stats.beta(6, 1.5)),
    ],
)
def test_persistence_score_and_forecast_agree_with_statsmodels_on_a_grid(
    kind, right, options, prior
):
    options = options | {"prior": Known(THETA, beta=Ridge(WIDTH)), "family": Gaussian(sigma2=NOISE)}
    model = tz.models.regression(f"y ~ 0 + {right}", DATA, **options)
    grid = prior.support()[0] + np.ptp(prior.support()) * (np.arange(300) + 0.5) / 300
    filters = [state_space(kind, r) for r in grid]
    joint = np.exp([each.llf_obs.cumsum()[23:25] for each in filters]).T * prior.pdf(grid)
    weight = joint[1] / joint[1].sum()
    mean = np.array([each.forecasts[0, -3:] for each in filters])
    square = mean**2 + [each.forecasts_error_cov[0, 0, -3:] for each in filters]
    idata = fit(model, 1500, paths="last")
    new_data = {"x": 1.0} if kind == "reverting" else None
    y = tz.forecast(model, idata, 3, new_data=new_data, random_seed=1)["y"].values
    found = mean_and_error(np.concatenate([idata.posterior["persistence"], y, y**2], axis=-1))
    assert distance(found, (weight @ np.column_stack([grid, mean, square]), 0.0)) < Z
    check_score(model, np.log(joint[1].sum() / joint[0].sum()), exact_error=1e-4)


def persistent(phi, seed, T=200):
    shocks = np.random.default_rng(seed).normal(size=T + 50)
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks)[50:]


@pytest.mark.parametrize("phi", [0.0, 0.7])
def test_ar_is_present_only_where_the_errors_persist_and_nothing_drifts(phi):
    x = persistent(0.9, 0)
    model = tz.models.regression("y ~ x + ar(1)", {"y": 1 + x + persistent(phi, 1), "x": x})
    idata = fit(model, 300, tune=100)
    dynamic = tz.summary(model, idata)["dynamic"]
    assert (dynamic[["Intercept", "x"]] < 0.9).all()
    assert dynamic["ar(1)"] > 0.9 if phi else dynamic["ar(1)"] < 0.5
    assert tz.classify(model, idata).loc["ar(1)", "fixed"] == 0.0


def test_a_trend_with_ar_2_gives_an_output_gap():
    gdp = 100 * np.log(sm.datasets.macrodata.load_pandas().data["realgdp"].to_numpy())
    data = pd.DataFrame({"gdp": gdp}, pd.period_range("1959Q1", periods=len(gdp), freq="Q"))
    model = tz.models.regression("gdp ~ trend() + ar(2)", data)
    gap = tz.components(model, fit(model, 300, tune=150)).sel(term="ar(2)").mean(("chain", "draw"))
    assert gap.sel(time="1982-10-01") < -3 and gap.sel(time="1973-04-01") > 2


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("ar(0)", {}, r"order of ar\(\)"),
        ("ar(1.5)", {}, r"order of ar\(\)"),
        ("ar()", {}, "takes its order"),
        ("ar(9)", {}, "too long for the data"),
        ("ar(1) + ar(2)", {}, "twice"),
        ("x", {"static": "x", "reverting": "x"}, "'x' is both static and reverting"),
        ("x", {"reverting": "z"}, "reverting.*'z'"),
        ("ar(1)", {"static": "ar(1)"}, "a part of the errors"),
        ("ar(1)", {"beta_prior": {"ar(1)": (0, 1)}}, "mean is zero"),
        ("trend(damped='yes')", {}, "damped"),
    ],
)
def test_bad_input_names_its_cause(right, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tz.models.regression(f"y ~ {right}", DATA, **options)
