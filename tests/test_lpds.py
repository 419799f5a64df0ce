"""Predictive scores: their values, their errors, and how they are run."""

import concurrent.futures
import json
import subprocess
import sys
import threading

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats

import tvpzoo as tz
from tests import references
from tests.helpers import (
    GammaFamily,
    StudentPrior,
    Z,
    distance,
    score,
    small_data,
    wait_for,
    weighted_mean_and_error,
)
from tvpzoo.families import Gaussian, NegativeBinomial, StudentT
from tvpzoo.priors import Known, Ridge
from tvpzoo.sequential import segment

DATA = small_data(40)


def test_at_known_variances_it_is_the_kalman_filter():
    model = tz.models.regression(
        "y ~ x", DATA, prior=Known([0.1, 0.02]), family=Gaussian(sigma2=0.4)
    )
    exact = tz.kalman.filter(
        DATA["y"],
        np.column_stack([np.ones(40), DATA["x"]]),
        theta=[0.1, 0.02],
        sigma2=0.4,
        beta_variance=10,
    )
    result = score(model, 12, draws=10)
    np.testing.assert_allclose(result.elpd_i, exact["log_likelihood"][-12:], rtol=1e-9)
    assert result.mcse < 1e-8


@pytest.mark.parametrize("name", ["triple_gamma", "student_slab"])
@pytest.mark.long
def test_it_is_a_ratio_of_marginal_likelihoods(name):
    data = small_data(10)
    X, y = np.column_stack([np.ones(10), data["x"]]), data["y"].to_numpy()
    variances = references.prior_draws(name, X)[:3]
    whole, training = (references.log_weights(y[:n], X[:n], *variances)[0] for n in (10, 7))
    ratio, error = weighted_mean_and_error(np.exp(whole - training), training)
    result = score(
        tz.models.regression(y, X, prior=references.CASES[name][0]), 3, draws=3000, tune=200
    )
    assert distance((result.elpd, result.mcse), (np.log(ratio), error / ratio)) < Z


@pytest.mark.parametrize(
    ("family", "y", "log_density"),
    [
        ("probit", [1, 0, 1, 1, 0], lambda y, eta: stats.norm.logcdf((2 * y - 1) * eta)),
        ("logit", [1, 0, 1, 1, 0], lambda y, eta: special.log_expit((2 * y - 1) * eta)),
        ("poisson", [1, 0, 3, 2, 5], lambda y, eta: stats.poisson.logpmf(y, np.exp(eta))),
        (
            "poisson",
            [900, 1500, 2000, 1800, 2500],
            lambda y, eta: stats.poisson.logpmf(y, np.exp(eta)),
        ),
        (
            NegativeBinomial(alpha=2),
            [1, 0, 3, 2, 5],
            lambda y, eta: stats.nbinom.logpmf(y, 2, 2 / (2 + np.exp(eta))),
        ),
        (
            StudentT(3, sigma2=0.25),
            [0.1, 0.4, 3, 0, -2.5],
            lambda y, eta: stats.t.logpdf(y, 3, eta, 0.5),
        ),
    ],
)
@pytest.mark.long
def test_each_family_agrees_with_a_filter_on_a_grid(family, y, log_density):
    grid = np.arange(-12, 12, 0.004)
    density, kernel = (
        stats.norm.pdf(grid, 0, np.sqrt(4 + 0.2)),
        stats.norm.pdf(np.arange(-750, 751) * 0.004, 0, np.sqrt(0.2)),
    )
    for value in y:
        density = np.convolve(density, kernel, "same") * 0.004 * np.exp(log_density(value, grid))
        exact, density = np.log(density.sum() * 0.004), density / (density.sum() * 0.004)
    model = tz.models.regression(
        "y ~ 1", {"y": y}, prior=Known(0.2, beta=Ridge(4.0)), family=family
    )
    result = score(model, 1, draws=3000, tune=200)
    assert distance((result.elpd, result.mcse), (exact, 1e-4)) < Z


@pytest.mark.long(pymc5=True)
def test_a_users_family_is_scored_on_its_outcome():
    y, rng = np.array([1.0, 2.5, 0.7, 1.9]), np.random.default_rng(0)
    shape, beta = rng.gamma(8, 0.5, (200_000, 1)), rng.normal(size=(200_000, 1))
    log_f = stats.gamma.logpdf(y, shape, scale=np.exp(beta) / shape)
    ratio, error = weighted_mean_and_error(np.exp(log_f[:, -1]), log_f[:, :-1].sum(axis=1))
    result = score(
        tz.models.ridge("y ~ 1", {"y": y}, tau=1, static=True, family=GammaFamily()),
        1,
        draws=1500,
        tune=200,
    )
    assert distance((result.elpd, result.mcse), (np.log(ratio), error / ratio)) < Z


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + lag(y)", {"prior": "triple_gamma", "sv": True}),
        ("y ~ scale(x) + center(lag(y)) + I(x / x.max())", {"prior": "spike_slab"}),
        ("y ~ x", {"prior": StudentPrior()}),
    ],
)
def test_a_later_row_cannot_change_an_earlier_score(formula, options):
    changed = DATA.copy()
    changed.iloc[-1] = 50.0
    first, second = (
        score(tz.models.regression(formula, d, **options), 3, draws=20).elpd_i.values
        for d in (DATA, changed)
    )
    np.testing.assert_array_equal(first[:-1], second[:-1])
    assert first[-1] != second[-1]


def test_a_leak_through_the_response_is_reported():
    with pytest.warns(UserWarning, match="leak"):
        score(tz.models.ridge("scale(y) ~ x", DATA), 2)


@pytest.mark.long
def test_warm_starts_agree_with_cold_ones_just_after_a_break():
    data = DATA.assign(y=DATA["y"] + 4 * (np.arange(40) >= 36))
    warm = score(tz.models.triple_gamma("y ~ x", data, sv=True), 6, draws=1500, tune=200)
    for n in (38, 39, 40):
        cold = score(
            tz.models.triple_gamma("y ~ x", data[:n], sv=True),
            1,
            draws=1500,
            tune=500,
            random_seed=2,
        )
        assert (
            distance(
                (warm.elpd_i.values[n - 41], warm.mcse_i.values[n - 41]), (cold.elpd, cold.mcse)
            )
            < Z
        )


@pytest.mark.long
def test_the_reported_error_matches_the_spread_over_seeds():
    model = tz.models.horseshoe("y ~ x", DATA)
    results = [score(model, 3, draws=300, tune=100, random_seed=seed) for seed in range(40)]
    ratio = np.var([r.elpd for r in results], ddof=1) / np.mean([r.mcse**2 for r in results])
    assert 1e-5 < stats.chi2.cdf(39 * ratio, 39) < 1 - 1e-5


def test_a_fifty_fold_rise_in_volatility_is_scored_near_its_true_density():
    sd = np.geomspace(1, 50, 200)
    y = sd * np.random.default_rng(1).normal(size=200)
    result = score(tz.models.triple_gamma("y ~ 1", {"y": y}, sv=True), 20, draws=200, tune=200)
    assert abs(result.elpd - stats.norm.logpdf(y, 0, sd)[-20:].sum()) / 20 < 0.25


def test_arviz_compares_and_plots_the_result():
    zoo = {
        "with x": tz.models.horseshoe("y ~ x + lag(y, 2)", DATA),
        "without": tz.models.ridge("y ~ 1", DATA),
    }
    scores = score(zoo, 12)
    table = az.compare(scores)
    assert list(table.index) == sorted(scores, key=lambda name: -scores[name].elpd)
    assert az.plot_compare(table) is not None
    assert list(scores["without"].mcse_i["time"].values) == list(DATA.index[-12:].values)
    assert "Estimate" in str(scores["without"])


def test_a_missing_y_is_left_out_and_reported():
    data = DATA.assign(y=DATA["y"].mask(np.arange(40) == 38))
    with pytest.warns(UserWarning, match="2009Q3"):
        result = score(tz.models.ridge("y ~ x", data), 3)
    assert result.elpd_i.size == 2 and list(result.missing) == [pd.Timestamp("2009-07-01")]


def test_a_score_that_rests_on_few_draws_gets_more_and_a_warning():
    data = DATA.assign(y=DATA["y"] + 30 * (np.arange(40) == 39))
    with pytest.warns(UserWarning, match="2009Q4.*few draws"):
        result = score(tz.models.ridge("y ~ x", data), 2, draws=10)
    assert result.scores["draws"].iloc[-1] >= 8 * 10


@pytest.mark.parametrize(
    ("other", "last", "message"),
    [
        (DATA, 40, "last=40"),
        (DATA[:-1], 3, "dates differ"),
        (DATA * 2, 3, "y differs at 2000Q1"),
        (DATA, 0, "last must be"),
    ],
)
def test_bad_studies_are_refused(other, last, message):
    with pytest.raises(ValueError, match=message):
        score({"a": tz.models.ridge("y ~ x", DATA), "b": tz.models.ridge("y ~ x", other)}, last)


def test_one_failure_does_not_discard_the_rest(monkeypatch):
    with tz.models.ridge("y ~ x", DATA) as broken:
        pm.Potential("pull", -broken["theta"].sum())
    right = segment.Walk.visit
    monkeypatch.setattr(
        segment.Walk, "visit", lambda walk, row: 1 / (row - 38) and right(walk, row)
    )
    with (
        pytest.warns(UserWarning, match="failed at 2009Q3"),
        pytest.warns(UserWarning, match="'b' failed"),
    ):
        scores = score({"a": tz.models.ridge("y ~ x", DATA), "b": broken}, 3)
    assert list(scores) == ["a"] and scores["a"].elpd_i.size == 2


def test_every_executor_gives_the_serial_result():
    model = tz.models.triple_gamma("y ~ x", DATA, sv=True)
    serial = score(model, 22, draws=20).elpd_i
    assert serial.equals(score(model, 22, draws=20, cores=2).elpd_i)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert serial.equals(score(model, 22, draws=20, executor=pool).elpd_i)


@pytest.mark.long
def test_a_dask_cluster_gives_the_serial_result_though_a_worker_stops(tmp_path):
    distributed = pytest.importorskip("distributed")
    zoo = {
        name: getattr(tz.models, name)("y ~ x", DATA) for name in ("ridge", "lasso", "horseshoe")
    }
    serial, finished = score(zoo, 30, draws=150), []
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:

        def stop_a_worker():
            wait_for(lambda: list(tmp_path.glob("*.json")))
            finished.append(len(list(tmp_path.glob("*.json"))))
            client.cluster.sync(next(iter(client.cluster.workers.values())).close)

        thread = threading.Thread(target=stop_a_worker)
        thread.start()
        parallel = score(zoo, 30, draws=150, executor=client, cache=tmp_path)
        thread.join()
    assert 0 < finished[0] < 6
    assert all(serial[name].elpd_i.equals(parallel[name].elpd_i) for name in zoo)


@pytest.mark.long
def test_a_killed_study_resumes(tmp_path, monkeypatch):
    call = "tz.lpds(tz.models.lasso('inf ~ 1', tz.datasets.us_macro()), last=80, "
    call += "draws=200, tune=20, random_seed=1, cores=1, progressbar=False, cache=%r)"
    with subprocess.Popen(
        [sys.executable, "-c", "import tvpzoo as tz; " + call % str(tmp_path)]
    ) as child:
        wait_for(lambda: list(tmp_path.glob("*.json")))
        child.kill()
    assert 0 < len(list(tmp_path.glob("*.json"))) < 5
    assert eval(call % str(tmp_path)).elpd_i.equals(eval(call % None).elpd_i)


def test_the_cache_is_reused_but_never_stale(tmp_path, monkeypatch):
    def run(model=None, **options):
        return score(model or tz.models.lasso("y ~ x", DATA), 2, cache=tmp_path, **options).elpd

    def scaled(factor):
        class Scaled(tz.priors.ScaleMixture):
            def variance(self, name, dims):
                return factor

        return tz.models.regression("y ~ x", DATA, prior=Scaled())

    first = run()
    (file,) = tmp_path.glob("*.json")
    assert json.loads(file.read_text())["format_version"] == 3
    with monkeypatch.context() as patch:
        patch.setattr(segment.Walk, "visit", None)
        assert run() == first
    file.write_text(file.read_text()[:50])
    assert run() == first
    others = [run(random_seed=2), run(draws=61), run(scaled(0.1)), run(scaled(0.2))]
    others += [
        run(tz.models.lasso("y ~ x", DATA, tau=1)),
        run(tz.models.lasso("y ~ x", DATA.assign(x=2 * DATA["x"]))),
    ]
    assert len({first, *others}) == 7
