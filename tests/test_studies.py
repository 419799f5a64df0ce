"""A study's results depend on its models, data and seed, and on nothing else."""

import concurrent.futures
import copy
import dataclasses
import multiprocessing
import os
import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tvpzoo as tz
from tests.helpers import Z, score, small_data
from tvpzoo._compat import ARVIZ_1
from tvpzoo.analysis.scoring import engine, study
from tvpzoo.families import (
    Gaussian,
    Logit,
    NegativeBinomial,
    Poisson,
    StochasticVolatility,
    StudentT,
)
from tvpzoo.models.structure import structure_of
from tvpzoo.priors import Ridge
from tvpzoo.priors.base import Prior
from tvpzoo.sequential import segment
from tvpzoo.storage.cache import Cache

pytestmark = pytest.mark.filterwarnings("ignore:.*rest on a few", "ignore:With . dates")

T = 26
ANGLE = 2.0 * np.pi * (np.arange(T) % 3.0) / 3.0
DATA = small_data(T).assign(
    t=np.arange(1.0, T + 1), sin=np.sin(ANGLE), cos=np.cos(ANGLE), one=1.0, two=2.0
)
DATA = DATA.assign(n=np.arange(T) % 2, z=np.sin(DATA["t"] ** 2))
PANEL = pd.concat([DATA.assign(g=g, x=DATA["x"] ** (g + 1)) for g in range(3)])
QUICK = {"draws": 20, "tune": 10, "thin": 1, "random_seed": 1, "cores": 1, "progressbar": False}


def backtest(models, last=3, **options):
    return tz.backtest(models, last=last, **QUICK | {"add_baselines": False} | options)


def changes_of(thing):
    """The prior or family with each of its options changed in turn."""
    for field in dataclasses.fields(thing):
        value = getattr(thing, field.name)
        others = [0.3, "lasso", "gaussian", "single_move", True, (2.5, 2.5), "two"]
        for other in (each for each in others if each != value and field.name != "event"):
            try:
                yield dataclasses.replace(thing, **{field.name: other})
                break
            except (TypeError, ValueError):
                continue


def variants():
    def one(formula="y ~ x", data=DATA, **options):
        return tz.models.regression(formula, data, **{"prior": "ridge"} | options)

    def several(columns="yxz", lags=1, **options):
        return tz.models.var(DATA[list(columns)], lags, **{"prior": "ridge"} | options)

    for formula in ("y ~ x", "y ~ t", "y ~ trend()", "y ~ sin + cos", "y ~ season(3)", "y ~ 0 + x"):
        yield from (one(formula), one(formula, autoscale=True), one(formula, prior=None))
    yield from (
        one(static="x"),
        one(static=True),
        one(beta_prior={"x": (0, 1)}),
        one(beta_prior={"x": (1, 1)}),
    )
    for kind in Prior._named.values():
        yield from (one(prior=prior) for prior in (kind(), *changes_of(kind())) if prior != Ridge())
    for volatility in (StochasticVolatility(), *changes_of(StochasticVolatility())):
        yield one(sv=volatility)
    for family in (*changes_of(Gaussian()), StudentT(), *changes_of(StudentT())):
        yield one(family=family)
    for family in (
        Poisson(),
        NegativeBinomial(),
        NegativeBinomial(alpha=2.0),
        NegativeBinomial(alpha_prior=(1, 1)),
    ):
        yield one("n ~ x", family=family)
    for family in (Poisson(offset="two"), Poisson(exposure="two"), Logit(), Logit("two"), "probit"):
        yield one("n ~ x", family=family)
    yield from (
        one(data=PANEL, group="g", group_effects=each) for each in (False, True, "correlated")
    )
    yield from (several(), several("xyz"), several(lags=2), several(exog="z"), several(sv=False))
    yield from (
        several(form="structural"),
        several(factors=1),
        several(factors=2),
        several(intercept=False),
    )
    yield from (several(own_lag_mean=1.0), several(static="Intercept"), several(zero="Intercept"))
    yield from (
        several(autoscale=True),
        tz.models.var(DATA[list("yxz")].set_axis(list("xyz"), axis=1), 1, prior="ridge"),
    )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_option_that_changes_a_model_or_a_study_changes_the_key(tmp_path, monkeypatch):
    monkeypatch.setattr(study, "warm_up", lambda part: None)

    def key(model, effort=(20, 10, 1), seed=1, refit=False):
        dates = structure_of(model).design.time[-1:]
        plan = engine.new_study(1, [1], effort, seed, refit)
        (place,) = study.plan_tasks("a", model, dates, plan, Cache(tmp_path))[0].keys.values()
        return place[1]

    models = list(variants())
    options = [{"effort": e} for e in ((21, 10, 1), (20, 11, 1), (20, 10, 2))] + [
        {"seed": 2},
        {"seed": None},
        {"refit": True},
    ]
    keys = [*map(key, models), *(key(models[0], **each) for each in options)]
    assert len(models) > 90 and len(set(keys)) == len(keys)
    assert key(models[0]) == key(tz.models.ridge("y ~ w", DATA.rename(columns={"x": "w"})))


@pytest.mark.parametrize("before", [(T, 3), (T, 8), (T - 1, 4), (T - 1, 5), (T - 2, 3)], ids=str)
@pytest.mark.long
def test_a_seeded_result_does_not_depend_on_what_the_cache_holds(before, tmp_path):
    def run(rows, last, **options):
        return backtest(
            tz.models.regression("y ~ lag(y)", DATA[:rows]), last, horizons=(1, 3), **options
        )

    run(*before, cache=tmp_path)
    fresh = run(T, 5)
    assert run(T, 5, cache=tmp_path).equals(fresh)
    for file in sorted((tmp_path / "draws").iterdir())[::3]:
        file.unlink()
    assert run(T, 5, cache=tmp_path).equals(fresh)


@pytest.mark.parametrize(
    "names", [(0.1, 0.5), (1, 2), (("ridge", 0.1), ("ridge", 0.5)), ("a", 2)], ids=str
)
@pytest.mark.parametrize("added", [False, True])
def test_any_name_serves_as_a_baseline(names, added, tmp_path):
    zoo = {
        name: tz.models.ridge("y ~ 1", DATA, tau=tau)
        for name, tau in zip(names, (0.1, 0.5), strict=True)
    }
    result = backtest(zoo, 2, baseline=names[1], add_baselines=added)
    result.to_netcdf(tmp_path / "result.nc")
    assert (tz.backtest_table(result)["gain"] == 0).tolist()[:2] == [False, True]
    assert (tz.backtest_table(result, names[0])["gain"] == 0).tolist()[:2] == [True, False]
    tz.plot.gain(result, names[0])
    with pytest.warns(UserWarning, match="takes its place"):
        tz.backtest_table(result.isel(model=[0]))


def test_lpds_says_beforehand_which_names_arviz_cannot_take():
    with pytest.warns(UserWarning, match="az.compare cannot take"):
        assert list(score({("a", 1): tz.models.ridge("y ~ 1", DATA)}, 1)) == [("a", 1)]


def test_names_that_would_merge_are_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr(segment.Walk, "visit", None)
    with pytest.raises(ValueError, match="names are the same"):
        backtest(dict.fromkeys([1, "1"], tz.models.ridge("y ~ 1", DATA)))


@pytest.mark.filterwarnings("ignore:These dates")
@pytest.mark.parametrize("back", [2, 3, 5, 6])
def test_a_missing_y_costs_only_its_own_date_and_is_integrated_out(back):
    """The prior pins the slope at 0.8 and the variance at 1, so each forecast's law is known."""
    data = DATA.assign(y=DATA["y"].mask(np.arange(T) == T - back))
    options = {
        "static": True,
        "family": Gaussian(sigma2=1.0),
        "beta_prior": {"lag(y)": (0.8, 1e-8)},
    }
    model = tz.models.ridge("y ~ 0 + lag(y)", data, **options)
    result = backtest(model, 4, horizons=(1, 3), draws=400)
    assert result.indexes["time"].tolist() == data[-4:].dropna().index.tolist()
    for horizon in (1, 3):
        for date in result.indexes["time"]:
            row = data.index.get_loc(date)
            steps = horizon + (row - horizon == T - back)
            law = stats.norm(
                0.8**steps * data["y"].iloc[row - steps], np.sqrt((0.64 ** np.arange(steps)).sum())
            )
            found = result.sel(horizon=horizon, time=date).squeeze()
            assert abs(found["log_score"] - law.logpdf(data["y"][date])) < Z * found["mcse"] + 1e-6
    np.testing.assert_array_equal(
        score(model, 4, **QUICK | {"draws": 400}).elpd_i, result["log_score"][0, 0]
    )


def test_a_value_beyond_a_splines_range_costs_no_date():
    data = DATA.assign(x=np.r_[np.linspace(-1, 1, T - 4), 0.1, 1.2, 0.2, 0.3])
    model = tz.models.ridge("y ~ lag(y) + bs(x, df=4)", data)
    result = backtest(model, 4, horizons=(1, 2), given=True)
    assert result.sizes["time"] == 4 and np.isfinite(result["log_score"]).all()


def test_the_sampling_error_counts_the_overlap():
    model = tz.models.regression("y ~ lag(y)", DATA.assign(y=DATA["y"].cumsum()), static=True)
    for horizon in (1, 3):
        found = score(model, 12, horizon=horizon)
        c = found.elpd_i.values - found.elpd_i.values.mean()
        near = np.abs(np.subtract.outer(np.arange(12), np.arange(12))) < horizon
        assert found.se == pytest.approx(np.sqrt(c @ near @ c))


def test_scores_from_two_calls_are_compared_if_their_dates_are_the_same():
    scores = {k: score(tz.models.ridge(f"y ~ lag(y, {k})", DATA[k:]), 3) for k in (1, 2)}
    assert len(az.compare({str(k): copy.deepcopy(each) for k, each in scores.items()})) == 2
    if ARVIZ_1:
        assert [each.min_observations for each in scores.values()] == [21, 19]
        earlier = score(tz.models.ridge("y ~ lag(y)", DATA[:-1]), 3)
        with pytest.raises(ValueError, match="rows before the scores of 2005-07"):
            az.compare({"a": pickle.loads(pickle.dumps(scores[1])), "b": earlier})


def test_scores_beyond_the_range_of_stacking_are_named():
    rng = np.random.default_rng(0)
    data = {
        "g": np.tile(np.arange(100), 3),
        "year": np.repeat([2000, 2001, 2002], 100),
        "y": 1e4 * rng.normal(size=300),
    }
    with pytest.warns(UserWarning, match="az.compare.*pseudo-BMA"):
        score(tz.models.regression("y ~ 1", data, group="g"), 1)


class Killing:
    """Scores a task, but first ends its process while a file is there, or for one origin always."""

    def __init__(self, flag, always=None):
        self.flag = flag
        self.always = always

    def __call__(self, task):
        if self.always in task.rows:
            os._exit(9)
        try:
            self.flag.unlink()
        except FileNotFoundError:
            return segment.score_segment(task)
        os._exit(9)


@pytest.mark.skipif(multiprocessing.get_start_method() != "fork", reason="workers import the tests")
@pytest.mark.parametrize("own_executor", [False, True])
def test_a_killed_worker_does_not_end_a_study(own_executor, tmp_path, monkeypatch):
    model = tz.models.ridge("y ~ x", DATA)
    expected = score(model, 8)
    (tmp_path / "flag").touch()
    monkeypatch.setattr(engine, "score_segment", Killing(tmp_path / "flag"))
    with concurrent.futures.ProcessPoolExecutor(2) as pool, pytest.warns(UserWarning, match="died"):
        found = score(model, 8, **({"executor": pool} if own_executor else {"cores": 2}))
    assert found.elpd_i.equals(expected.elpd_i)
    monkeypatch.setattr(engine, "score_segment", Killing(tmp_path / "flag", always=18))
    with pytest.warns(UserWarning, match="died"):
        assert score(model, 8, cores=2).elpd_i.equals(expected.elpd_i[2:])
