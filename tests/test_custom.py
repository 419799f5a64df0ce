"""tz.models.custom: a user's own model, forecast and scored."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import tvpzoo as tz
from tests.helpers import Z, distance, fit, mean_and_error, small_data

DATA = small_data(30)
LIGHT = tz.priors.Ridge(0.01, beta=tz.priors.Ridge(0.5))
EFFORT = {"draws": 400, "tune": 60, "thin": 2, "cores": 1, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore:.*(Monte Carlo error|p-values)")


def normal(mean, rows=slice(None), name="y"):
    """A function that builds a model with this mean."""

    def build(table):
        with pm.Model() as model:
            pm.Normal(name, mean(table), 0.6, observed=table["y"].to_numpy()[rows])
        return model

    return build


def level(table):
    return tz.term("a", "1", table, prior=LIGHT)


def custom(build, data=DATA):
    return tz.models.custom(build, data, outcome="y")


def assert_same_scores(scores, errors):
    assert (np.abs(scores[0] - scores[1]) < Z * np.hypot(*errors)).all()
    assert np.max(errors) < 0.15


@pytest.mark.long(pymc5=True)
def test_a_hand_written_twin_has_the_factorys_forecasts_and_scores(tmp_path):
    formula = "lag(y, 1) + x + trend()"
    prior = tz.priors.Ridge(0.001, beta=tz.priors.Ridge(0.5))

    def build(table):
        with pm.Model() as model:
            sd = pt.sqrt(pm.InverseGamma("sigma2", 2.5, 1.0))
            pm.Normal("y", tz.term("a", formula, table, prior=prior), sd, observed=table["y"][1:])
        return model

    family = tz.families.Gaussian(scale=1.0)
    zoo = {
        "mine": custom(build),
        "ours": tz.models.regression(f"y ~ {formula}", DATA, prior=prior, family=family),
    }
    new = {"x": [1.0, -2.0, 0.5]}
    mine, ours = (
        tz.forecast(m, fit(m, 800, tune=100), 3, new_data=new, random_seed=1) for m in zoo.values()
    )
    assert mine.indexes["time"].equals(ours.indexes["time"])
    for name in ("y", "mean"):
        for power in (1, 2):
            assert distance(*(mean_and_error(f[name] ** power) for f in (mine, ours))) < Z
    assert tz.plot.forecast(mine).get_title() == "y"
    options = {"last": 3, "given": True, "cache": tmp_path, **EFFORT}
    result = tz.backtest(zoo, horizons=(1, 3), **options)
    assert result["model"].values.tolist() == ["mine", "ours", "constant", "random_walk"]
    assert_same_scores(result["log_score"].values[:2], result["mcse"].values[:2])
    stored = tz.lpds(zoo["mine"], **options)
    np.testing.assert_array_equal(stored.elpd_i, result["log_score"].sel(model="mine", horizon=1))


def exact_law(table, theta, mixing):
    """y = mixing @ level + 0.5 x b + noise, with b ~ N(0, 1) and an effect of variance 0.09 at each date."""
    T = len(table)
    walk = 1.0 + theta * (1.0 + np.minimum.outer(np.arange(1, T + 1), np.arange(1, T + 1)))
    x = 0.5 * table["x"].to_numpy()
    return mixing(T) @ walk @ mixing(T).T + np.outer(x, x) + (0.09 + 0.36) * np.eye(T)


def carried_over(T):
    return np.eye(T) + 0.5 * np.eye(T, k=-1)


def with_memory(table):
    known = tz.priors.Known([0.1], beta=tz.priors.Ridge(1.0))
    with pm.Model() as model:
        walk = tz.term("a", np.ones(len(table)), prior=known)
        slope = tz.term("b", 0.5 * table[["x"]], prior=tz.priors.Ridge(1.0), static=True)
        each = pm.Normal("each", 0.0, 0.3, shape=len(table))
        pm.Normal("y", carried_over(len(table)) @ walk + slope + each, 0.6, observed=table["y"])
    return model


def conditional(covariance, y, seen, row):
    known = np.flatnonzero(np.isfinite(y[:seen]))
    weights = np.linalg.solve(covariance[np.ix_(known, known)], covariance[known, row])
    return weights @ y[known], np.sqrt(covariance[row, row] - weights @ covariance[known, row])


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:Data in y contains missing", "ignore:These dates are left out")
def test_two_terms_with_memory_a_gap_and_a_surprise_match_the_dense_gaussian():
    table = DATA[:14].assign(
        y=lambda t: t["y"].mask(np.arange(14) == 4) + 5.0 * (np.arange(14) == 13)
    )
    y, model = (
        table["y"].to_numpy(),
        custom(with_memory, table.iloc[::-1].reset_index(names="date")),
    )
    covariance = exact_law(pd.DataFrame({"x": [*table["x"], 2.0, -1.0]}), 0.1, carried_over)
    ahead = tz.forecast(
        model, fit(model, 800, tune=100), 2, new_data={"x": [2.0, -1.0]}, random_seed=1
    )
    mean, sd = np.transpose([conditional(covariance, y, 14, row) for row in (14, 15)])
    assert distance(mean_and_error(ahead["y"]), (mean, 0.0)) < Z
    assert distance(mean_and_error((ahead["y"] - mean) ** 2), (sd**2, 0.0)) < Z
    result = tz.backtest(model, last=3, horizons=(1, 2), given=True, add_baselines=False, **EFFORT)
    exact = [
        [stats.norm.logpdf(y[t], *conditional(covariance, y, t - h + 1, t)) for t in (11, 12, 13)]
        for h in (1, 2)
    ]
    gaps = np.abs(result["log_score"].values[0] - exact) / result["mcse"].values[0]
    assert exact[0][-1] < -8.0  # which takes a bridge
    assert gaps[0].max() < Z and gaps[1, :2].max() < Z


@pytest.mark.long
def test_counts_with_a_lag_taken_by_hand_are_fed_back():
    counts = pd.DataFrame({"y": np.random.default_rng(0).poisson(3.0, 25)})
    prior = tz.priors.Ridge(1e-4, beta=tz.priors.Ridge(0.01))

    def build(table):
        X = pd.DataFrame({"Intercept": 1.0, "before": table["y"].shift()})[1:]
        with pm.Model() as model:
            pm.Poisson("y", pt.exp(tz.term("a", X, prior=prior)), observed=table["y"][1:])
        return model

    model = custom(build, counts)
    idata = fit(model, 300)
    ahead = tz.forecast(model, idata, 2, random_seed=1)
    beta = idata.posterior["a::beta_t"].values[:, :, -1]
    expected = beta[..., 0] + beta[..., 1] * ahead["y"].values[..., 0]
    assert (ahead["y"] % 1 == 0).all() and ahead["y"][..., 0].std() > 1.0
    assert np.corrcoef(np.log(ahead["mean"][..., 1]).values.ravel(), expected.ravel())[0, 1] > 0.9


def lagged(table):
    return level(table)[2:] + pm.Normal("slope") * table["x"].to_numpy()[:-2]


def test_a_forecast_asks_only_for_the_columns_and_dates_that_build_reads():
    model = custom(normal(lagged, slice(2, None)), DATA.assign(spare=np.arange(30.0), note="a"))
    idata = fit(model, 5, tune=5)
    assert tz.forecast(model, idata, 2)["y"].sizes["time"] == 2
    with pytest.raises(ValueError, match=r"step 3 of 3\) needs 'x'"):
        tz.forecast(model, idata, 3)
    with pytest.raises(ValueError, match="needs values of 'x'"):
        tz.lpds(model, last=3, horizon=3)


def with_a_prior_from_the_data(table):
    return level(table) + pm.Normal("base", table["y"][:-1].size / 30)


def with_a_second_outcome(table):
    pm.Normal("x", mean := level(table), observed=table["x"])
    return mean


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda table: None, "must return a pm.Model"),
        (pm.Model(), "must be a function"),
        (normal(lambda t: 0.0), "has no tz.term"),
        (lambda t: tz.models.regression("y ~ 1", t), "needs no wrapping"),
        (normal(level, name="z"), "'y' is not an observed variable.*'z'"),
        (lambda t: normal(level)(DATA), "ignores its table"),
        (lambda t: normal(level)(t.assign(y=np.exp(t["y"]))), "values of the column 'y'"),
        (normal(lambda t: level(DATA)[: len(t)]), "term 'a' ignores"),
        (normal(lambda t: level(t) + t["x"].shift(-1).fillna(0.0).to_numpy()), "reads later rows"),
        (normal(lambda t: tz.term("a", "center(x)", t)), "reads later rows"),
        (normal(lambda t: level(t) * np.linspace(0, 1, len(t))), "reads later rows"),
        (
            normal(lambda t: level(t) + t["y"].rolling(2, min_periods=1).mean().to_numpy()),
            "same date",
        ),
    ],
)
def test_a_bad_build_is_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        custom(build)


def test_an_outcome_that_is_no_column_is_named():
    with pytest.raises(ValueError, match="outcome='why' is not a column"):
        tz.models.custom(normal(level), DATA, outcome="why")


@pytest.mark.parametrize(
    ("mean", "options", "message"),
    [
        (with_a_prior_from_the_data, {}, "reads later rows for 'base'"),
        (with_a_second_outcome, {"given": True}, "reads later rows for 'x'"),
        (lambda t: tz.term("a", "1", t, scale=t["y"].std()), {}, "reads later rows for 'a'"),
        (
            lambda t: level(t) + np.tanh(t["y"].shift(2, fill_value=0.0).to_numpy()),
            {"horizon": 3},
            "horizon can be at most 2",
        ),
    ],
)
def test_what_would_leak_into_the_scores_is_refused(mean, options, message):
    model = custom(normal(mean))
    with pytest.raises(ValueError, match=message):
        tz.lpds(model, last=3, **options)
