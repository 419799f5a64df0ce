"""Scores at any horizon, their measures, and reweighting in place of refits."""

import concurrent.futures
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.regression.linear_model import OLS

import tvpzoo as tz
from tests.helpers import Z, distance, score, small_data, wait_for
from tests.mutation import mutate
from tvpzoo._compat import pareto_k
from tvpzoo.analysis.backtest import compare, metrics
from tvpzoo.families import Gaussian, Poisson
from tvpzoo.models.structure import structure_of
from tvpzoo.priors import Known, Ridge
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.sequential import particles, segment
from tvpzoo.sequential.bridge_path import BridgeChain
from tvpzoo.sequential.effort import Effort
from tvpzoo.sequential.predictive import new_predictive
from tvpzoo.state.equation import Equation

pytestmark = pytest.mark.filterwarnings("ignore:.*rest on a few")
DATA = small_data(40).assign(n=np.random.default_rng(1).poisson(4, 40))
KNOWN = {"prior": Known(0.1, beta=Ridge(1.0)), "family": Gaussian(sigma2=0.4)}


def backtest(models, last, horizons, **options):
    defaults = {"draws": 40, "tune": 20, "thin": 1, "random_seed": 1, "cores": 1}
    defaults |= {"progressbar": False, "add_baselines": False}
    return tz.backtest(models, last=last, horizons=horizons, **defaults | options)


def conditional(S, y, row, horizon):
    seen = slice(row - horizon + 1)
    gain = np.linalg.solve(S[seen, seen], S[seen, row])
    return stats.norm(gain @ y[seen], np.sqrt(S[row, row] - gain @ S[seen, row]))


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ trend()"])
def test_at_known_variances_forecasts_match_the_closed_form(formula):
    model = tz.models.regression(formula, DATA, **KNOWN)
    result = backtest(model, 3, (1, 2, 5), given=True, draws=500).isel(model=0)
    walk = 1.0 + 0.1 * (np.minimum.outer(np.arange(40), np.arange(40)) + 2.0)
    effect = np.diag(DATA["x"]) if "x" in formula else np.tri(40)
    S = walk + effect @ walk @ effect.T + 0.4 * np.eye(40)
    y = DATA["y"].to_numpy()
    for horizon in (1, 2, 5):
        for row in (37, 38, 39):
            law = conditional(S, y, row, horizon)
            ours = result.sel(horizon=horizon, time=DATA.index[row])
            assert abs(ours["log_score"] - law.logpdf(y[row])) < Z * ours["mcse"] + 1e-7
            error = Z * law.std() / np.sqrt(500)
            assert abs(ours["mean_error"] - (y[row] - law.mean())) < error
            assert abs(ours["quantiles"].sel(quantile=0.9) - law.ppf(0.9)) < 1.8 * error
            assert abs(ours["pit"] - law.cdf(y[row])) < Z * 0.5 / np.sqrt(500)
    scores = score(model, 3, horizon=2, given="x" in formula, draws=500, tune=20, thin=1)
    np.testing.assert_allclose(scores.elpd_i, result["log_score"].sel(horizon=2))


def test_lags_are_fed_back():
    held = {"lag(y)": (0.7, 1e-9), "Intercept": (0.2, 1e-9)}
    model = tz.models.regression("y ~ lag(y)", DATA, static=True, beta_prior=held, **KNOWN)
    result = score(model, 4, horizon=3, draws=300, tune=2, thin=1)
    y = DATA["y"].to_numpy()
    sd = np.sqrt(0.4 * (1 + 0.7**2 + 0.7**4))
    exact = stats.norm.logpdf(y[-4:], 0.2 * (1 + 0.7 + 0.49) + 0.7**3 * y[-7:-3], sd)
    assert distance((result.elpd_i.values, result.mcse_i.values), (exact, 0.0)) < Z


@pytest.mark.parametrize("form", ["reduced", "structural"])
def test_several_series_match_the_closed_form_jointly_and_alone(form):
    data = DATA[["y", "x"]]
    model = tz.models.var(data, 0, form=form, sv=False, zero={"x": ["y"]}, **KNOWN)
    result = backtest(model, 2, (1, 3), draws=500).isel(model=0)
    S = 1.0 + 0.1 * (np.minimum.outer(np.arange(40), np.arange(40)) + 2.0) + 0.4 * np.eye(40)
    exact = [
        [[conditional(S, y, row, h).logpdf(y[row]) for y in data.to_numpy().T] for row in (38, 39)]
        for h in (1, 3)
    ]
    assert (abs(result["log_score"] - np.sum(exact, axis=2)) < Z * result["mcse"] + 1e-7).all()
    np.testing.assert_allclose(result["log_score_by_series"], exact, atol=0.25)


def test_crps_matches_its_closed_forms():
    rng = np.random.default_rng(0)
    z = 0.7
    normal = 2.0 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    poisson = np.sum((stats.poisson.cdf(np.arange(60), 3.0) - (np.arange(60) >= 5)) ** 2)
    for draws, y, exact in (
        (rng.normal(1.0, 2.0, (20, 20_000)), 2.4, normal),
        (rng.poisson(3.0, (20, 20_000)), 5.0, poisson),
    ):
        found = metrics.crps(draws, np.full(20_000, y))
        assert abs(found.mean() - exact) < Z * found.std() / np.sqrt(20_000)


@pytest.mark.parametrize("family", [Gaussian(sigma2=0.3), Poisson()])
@pytest.mark.long
def test_pits_are_uniform_on_data_from_the_model(family):
    options = {"prior": Known(0.01, beta=Ridge(1.0)), "family": family}
    blank = tz.models.regression("y ~ 1", {"y": np.ones(130)}, **options)
    data = tz.simulate(blank, beta=1.0, random_seed=3).data
    result = backtest(tz.models.regression("y ~ 1", data, **options), 120, (1, 2))
    for horizon in (1, 2):
        pit = result["pit"].sel(horizon=horizon).values[0, ::horizon]
        assert stats.kstest(pit, "uniform").pvalue > 1e-4
    assert abs(result["coverage"].sel(level=0.5, horizon=1).mean() - 0.5) < Z * 0.5 / np.sqrt(120)


GROWING = DATA.assign(y=DATA["y"] * np.geomspace(1.0, 3.0, 40))[:24]
REWEIGHTED = {
    "sv": lambda: tz.models.regression("y ~ scale(x)", GROWING, sv=True),
    "student": lambda: tz.models.regression("y ~ x", GROWING, family="student_t"),
    "counts": lambda: tz.models.ridge(
        "n ~ x", GROWING, tau=0.002, autoscale=True, family="poisson"
    ),
    "var": lambda: tz.models.var(GROWING[["y", "x"]], 1, sv=False),
}


@pytest.mark.long
@pytest.mark.parametrize("name", REWEIGHTED)
def test_reweighted_scores_agree_with_refits(name):
    model = REWEIGHTED[name]()
    quick, slow = (score(model, 4, draws=500, tune=100, refit=each) for each in (False, True))
    assert len(quick.refits) < len(slow.refits) == 4
    assert distance(*((r.elpd_i.values, r.mcse_i.values) for r in (quick, slow))) < Z
    assert distance(*((r.elpd, r.mcse) for r in (quick, slow))) < Z


def weights_follow_a_change_of_units(family):
    """The scales shrink by a quarter and no row is added, so the weights are those of the prior alone."""
    options = {"tau": 0.002, "static": True, "autoscale": True, "family": family}
    model = tz.models.ridge("n ~ 1", DATA[:5], sv=family == "gaussian", **options)
    (part,) = build_parts(model)
    rng = np.random.default_rng(0)
    part.use([part.rows[0].before(4)])
    (scales,) = structure_of(model).scaling(part.rows)

    def draws():
        point = part.sweep(part.start(rng, 0), 200)[0]
        part.step.stop_tuning()
        chain = BridgeChain(part, point, None, Effort(1500, 0, 2), new_predictive(part, rng))
        return particles.Particles(part, chain.points, chain.predictive, chain.evidence, 4)

    def beta(cloud):
        values = cloud.snapshot({"beta_t", "h"}, rng).values["posterior", "beta", None, None]
        return values.mean(), values.std() * np.sqrt(4 / len(values))

    old, before = draws(), [part.equations[0].units]
    part.rescale([replace(scales, beta=0.75 * scales.beta)])
    old.carry(0, before, rng)
    assert distance(beta(old), beta(draws())) < Z, "the reweighted mean is off"


@pytest.mark.long
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_weights_follow_a_change_of_units(family):
    weights_follow_a_change_of_units(family)


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "function", "old", "new"),
    [
        ("poisson", particles.Particles.carry, "= now - self.then", "= 0.0 * now"),
        ("poisson", Equation.keep_beta, "return 0.5 * float", "return 0.0 * float"),
    ],
)
def test_that_check_notices_a_wrong_weight(family, function, old, new, monkeypatch):
    mutate(monkeypatch, function, old, new)
    with pytest.raises(AssertionError, match="is off"):
        weights_follow_a_change_of_units(family)


@pytest.mark.long
@pytest.mark.parametrize("horizon", [1, 3])
def test_the_error_of_a_total_matches_the_spread_over_seeds(horizon):
    model = tz.models.horseshoe("y ~ lag(x, 3)", DATA)
    results = [score(model, 8, horizon=horizon, draws=150, random_seed=s) for s in range(20)]
    ratio = np.var([r.elpd for r in results], ddof=1) / np.mean([r.mcse**2 for r in results])
    assert 1e-5 < stats.chi2.cdf(19 * ratio, 19) < 1 - 1e-5


def test_pareto_k_tells_heavy_tails():
    exponential = np.random.default_rng(0).exponential(size=4000)
    assert pareto_k(0.2 * exponential) < 0.4 and pareto_k(exponential) > 0.7
    assert pareto_k(-exponential) < 0.0


@pytest.mark.parametrize(
    "build",
    [
        lambda data: tz.models.regression("y ~ center(lag(y)) + scale(lag(x, 3))", data, sv=True),
        lambda data: tz.models.var(data[["y", "x"]], 1, factors=1),
    ],
)
@pytest.mark.long
def test_no_row_after_its_origin_reaches_a_forecast(build):
    changed = DATA.astype(float)
    changed.iloc[-3:] += 1.5
    first, second = (backtest(build(d), 4, (1, 3), add_baselines=True) for d in (DATA, changed))
    for name in ("quantiles", "mean"):
        assert first[name].sel(horizon=3).equals(second[name].sel(horizon=3))
        assert first[name].sel(horizon=1)[:, :2].equals(second[name].sel(horizon=1)[:, :2])
    assert not first["mean"].equals(second["mean"])


@pytest.mark.long
def test_one_engine_and_one_cache_serve_every_horizon_and_new_rows(tmp_path, monkeypatch):
    visited = []
    visit = segment.Walk.visit
    monkeypatch.setattr(segment.Walk, "visit", lambda w, row: visited.append(row) or visit(w, row))

    def model(rows):
        return tz.models.regression("y ~ lag(y)", DATA[:rows], sv=True)

    options = {"draws": 40, "tune": 20, "thin": 1}
    scores = score(model(39), 5, cache=tmp_path, **options)
    visited.clear()
    result = backtest(model(39), 5, (1, 2), cache=tmp_path)
    assert visited == [32]  # the origin of the first date's second horizon
    np.testing.assert_array_equal(result["log_score"][0, 0], scores.elpd_i)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        fresh = backtest(model(39), 5, (1, 2, 4), executor=pool, cores=None)
    assert fresh.sel(horizon=[1, 2]).equals(result)
    visited.clear()
    backtest(model(40), 5, (1, 2), cache=tmp_path)
    assert visited == [34, 35, 36, 37, 38]  # under a seed, a task that starts elsewhere runs anew
    unseeded = {"cache": tmp_path / "unseeded", "random_seed": None}
    backtest(model(39), 5, (1, 2), **unseeded)
    visited.clear()
    backtest(model(40), 5, (1, 2), **unseeded)
    assert visited == [38]
    visited.clear()
    next((tmp_path / "unseeded" / "draws").iterdir()).write_bytes(b"damaged")
    backtest(model(40), 6, (1, 2), **unseeded)
    assert len(visited) == 1


@pytest.mark.long
def test_a_backtest_that_was_killed_resumes_on_dask_with_the_same_numbers(tmp_path):
    distributed = pytest.importorskip("distributed")
    call = "tz.backtest(tz.models.lasso('inf ~ lag(inf)', tz.datasets.us_macro()), last=60, "
    call += "horizons=(1, 3), draws=100, tune=20, thin=2, random_seed=1, progressbar=False, %s)"
    command = "import tvpzoo as tz; " + call % f"cores=1, cache={str(tmp_path)!r}"
    with subprocess.Popen([sys.executable, "-c", command]) as child:
        wait_for(lambda: list(tmp_path.glob("*.json")))
        child.kill()
    at_the_kill = len(list(tmp_path.glob("*.json")))
    with distributed.Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        names = {"tz": tz, "client": client, "folder": tmp_path}
        resumed = eval(call % "executor=client, cache=folder", names)
    assert 0 < at_the_kill < len(list(tmp_path.glob("*.json")))
    assert resumed.equals(eval(call % "cores=1"))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("n ~ lag(n)", {"family": "negative_binomial"}),
        ("I(n > 3) ~ lag(x, 2)", {"family": "probit"}),
        ("y ~ season(4) + lag(y, 2)", {"family": "student_t", "prior": "dynamic_horseshoe"}),
        ("y ~ lag(y)", {"prior": "spike_slab"}),
    ],
)
@pytest.mark.long
def test_every_family_has_its_baselines_table_and_plots(formula, options, tmp_path):
    model = tz.models.regression(formula, DATA, **options)
    result = backtest({"mine": model}, 5, (1, 2), add_baselines=True)
    assert result["model"].values.tolist() == ["mine", "constant", "random_walk"]
    assert all(np.isfinite(values).all() for values in result.data_vars.values())
    np.testing.assert_allclose(result["weight"].sum("model"), 1.0)
    table = tz.backtest_table(result, "constant")
    assert table.shape == (6, 9) and table.loc[(2, "constant"), "crps_ratio"] == 1.0
    assert len(tz.plot.calibration(result)) == len(tz.plot.gain(result, score="crps")) == 2
    result.to_netcdf(tmp_path / "result.nc")


def test_series_in_another_order_are_matched_by_name():
    data = DATA[["y", "x"]] * [1.0, 100.0]
    zoo = {"one": tz.models.var(data, 1), "other": tz.models.var(data[["x", "y"]], 1)}
    result = backtest(zoo, 2, 1)
    assert (result["crps"].sel(series="x") > 5 * result["crps"].sel(series="y").mean()).all()
    assert (
        len(tz.backtest_table(result)) == 2 and len(tz.backtest_table(result, by_series=True)) == 4
    )


def test_the_random_walk_is_students_forecast_of_no_change():
    result = backtest(tz.models.ridge("y ~ 1", DATA), 1, 3, add_baselines=True)
    y = DATA["y"].to_numpy()
    law = stats.t(36, y[36], np.sqrt(3 * np.mean(np.diff(y[:37]) ** 2)))
    assert result["log_score"].sel(model="random_walk").item() == pytest.approx(law.logpdf(y[39]))


def test_diebold_mariano_holds_its_level_where_forecasts_overlap():
    rng = np.random.default_rng(0)
    gains = [np.convolve(rng.normal(size=83), np.ones(4), "valid") for _ in range(1000)]
    assert 0.03 < np.mean([compare.diebold_mariano(each, 4) < 0.05 for each in gains]) < 0.1
    assert np.mean([compare.diebold_mariano(each, 1) < 0.05 for each in gains]) > 0.2
    assert compare.diebold_mariano(gains[0], 1) == pytest.approx(
        OLS(gains[0], np.ones(80)).fit().pvalues[0]
    )


def test_pooling_finds_a_mixtures_weights():
    rng = np.random.default_rng(0)
    y = rng.normal(np.where(rng.random(20_000) < 0.3, 0.0, 3.0))
    found = compare.pool_weights(stats.norm.logpdf(y, [[0.0], [3.0], [-9.0]]))
    np.testing.assert_allclose(found, [0.3, 0.7, 0.0], atol=0.02)


def test_a_date_whose_origin_lacks_a_lag_does_not_cost_the_others():
    data = DATA.assign(y=DATA["y"].mask(np.arange(40) == 34))
    result = backtest(tz.models.ridge("y ~ lag(y)", data), 4, (1, 2))
    assert pd.Index(result["time"].values).equals(DATA.index[-4:])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ 1", {"horizons": (0, 1)}, "horizons must be at least 1"),
        ("y ~ 1", {"horizons": ()}, "horizons is empty"),
        ("y ~ 1", {"last": 36, "horizons": 3}, "too few rows before the first origin"),
        ("y ~ 1", {"baseline": "naive"}, "baseline has 'naive'"),
        ("x ~ 1", {}, "their y differs"),
        ("y ~ lag(x, 1) + lag(n, 2)", {}, "needs values of 'x' that were not known"),
        ("y ~ x + n", {"given": "x"}, "needs values of 'n'"),
        ("y ~ x", {"given": "z"}, "given has 'z'"),
    ],
)
def test_bad_backtests_are_refused_before_any_fit(formula, options, message, monkeypatch):
    monkeypatch.setattr(segment.Walk, "visit", None)
    zoo = {"a": tz.models.ridge("y ~ 1", DATA), "b": tz.models.ridge(formula, DATA)}
    with pytest.raises(ValueError, match=message):
        backtest(zoo, **{"last": 3, "horizons": 2} | options)


def test_a_lag_of_the_untransformed_outcome_cannot_be_given():
    with pytest.raises(ValueError, match="only that can be fed back"):
        score(tz.models.ridge("exp(y) ~ lag(y)", DATA), 2, horizon=2, given=True)


def test_too_few_dates_for_the_test_get_a_warning():
    result = backtest(tz.models.ridge("y ~ 1", DATA), 5, (1, 4))
    with pytest.warns(UserWarning, match="horizon 4 mean little.*last=16"):
        tz.backtest_table(result)


def test_the_origins_after_a_break_are_not_reweighted():
    data = DATA.assign(y=DATA["y"] + 9 * (np.arange(40) >= 34))
    scores = score(tz.models.regression("y ~ x", data), 8, draws=100)
    assert {35, 36, 37} <= set(scores.refits)
