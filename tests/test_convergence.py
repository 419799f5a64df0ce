"""Chains go on until they have converged, and what they then give is what a chain of that length gives."""

import concurrent.futures
import contextlib
import itertools
import signal
import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.signal import lfilter

import tvpzoo as tz
from tests.helpers import PHILLIPS, Neighbours, Z, score, small_data
from tests.test_workspace import LONG, SHORT
from tvpzoo._compat import group
from tvpzoo.sampling import part as part_module
from tvpzoo.sampling import rounds
from tvpzoo.sampling.assemble import build_parts
from tvpzoo.sampling.chain import Batch, Job, Plan, run_chain
from tvpzoo.sampling.checkpoint import take_inventory
from tvpzoo.sampling.convergence import CONVERGED, Limits, judge
from tvpzoo.sampling.part import Part
from tvpzoo.sampling.result import Collector
from tvpzoo.sequential import effort
from tvpzoo.steps.paths import FFBS

DATA = small_data()
QUIET = {"progressbar": False, "random_seed": 1, "cores": 1}
MODELS = SHORT | LONG | {"NUTS": lambda: tz.models.regression("y ~ x", DATA, prior=Neighbours())}


@pytest.fixture
def never(monkeypatch):
    """No chain converges, so that each spends its budget."""
    monkeypatch.setattr(rounds, "judge", lambda *a: judge(*a)._replace(limits=Limits(1.01, 1e9)))


def judged(draws):
    return judge([str(j) for j in range(draws.shape[-1])], draws, CONVERGED)


@pytest.mark.long(pymc5=True)
def test_a_default_fit_meets_the_limits_as_arviz_reports_them():
    model = tz.models.regression(PHILLIPS, tz.datasets.us_macro(), sv=True)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*converged")
        idata = tz.sample(model, **QUIET)
    posterior = group(idata, "posterior")
    shown = posterior[["beta", "theta", "beta_t", "sv_mu", "sv_phi", "sv_sigma2"]].isel(time=-1)
    table = az.summary(shown, kind="diagnostics", round_to=6).astype(float)
    assert table["r_hat"].max() < 1.01 and table[["ess_bulk", "ess_tail"]].min(axis=None) > 400
    assert (posterior.sizes["chain"], posterior.sizes["draw"]) == (4, 1000)
    assert posterior.attrs["converged"] == 1 and posterior.attrs["max_sweeps"] == 83_200
    thin = posterior.attrs["thin"]
    assert 1 < thin < 20  # one sweep per draw gives an ESS of about 280
    assert idata.sample_stats["sweep"][0].values.tolist() == list(
        range(301 * thin, 1301 * thin, thin)
    )


def test_an_easy_model_stops_after_one_sweep_per_draw():
    idata = tz.sample(tz.models.ridge("y ~ x", DATA, static=True), **QUIET)
    assert (idata.posterior.attrs["thin"], idata.posterior.attrs["converged"]) == (1, 1)


def test_a_given_thin_is_kept_however_poor_the_chains(never):
    attrs = tz.sample(tz.models.ridge("y ~ x", DATA), 25, thin=3, **QUIET).posterior.attrs
    assert (attrs["thin"], attrs["tuning_steps"]) == (3, 333)
    assert not {"converged", "max_sweeps"} & set(attrs)


def test_chains_stop_at_their_budget_with_a_warning_that_says_how_to_go_on(never):
    model = tz.models.ridge("y ~ x", DATA)
    with pytest.warns(UserWarning, match=r"not converged for .* 2,700 sweeps.*max_sweeps=10_800"):
        idata = tz.sample(model, 25, tune=5, chains=2, max_sweeps=3000, **QUIET)
    attrs = idata.posterior.attrs
    assert (attrs["thin"], attrs["tuning_steps"], attrs["converged"]) == (90, 5, 0)
    assert idata.posterior["beta"].shape == (2, 25, 2)


@pytest.mark.parametrize(
    ("value", "error", "message"),
    [(100, ValueError, "max_sweeps is 100, but"), (1e4, TypeError, "max_sweeps must be a whole")],
)
def test_a_budget_that_cannot_serve_is_refused(value, error, message):
    with pytest.raises(error, match=message):
        tz.sample(tz.models.ridge("y ~ x", DATA), max_sweeps=value, **QUIET)


def test_a_budget_beside_a_thin_is_named():
    with pytest.warns(UserWarning, match="max_sweeps is not used"):
        tz.sample(tz.models.ridge("y ~ x", DATA), 2, tune=2, thin=1, max_sweeps=50, **QUIET)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", ["reduced", "structural"])
@pytest.mark.long(pymc5=True)
def test_further_rounds_give_the_same_draws_however_they_are_run(form, never):
    model = tz.models.var(DATA, 1, form=form)
    options = QUIET | {"draws": 21, "tune": 4, "chains": 3, "max_sweeps": 1600}
    serial = tz.sample(model, **options)
    assert serial.posterior.attrs["thin"] >= 60
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        ways = [{"cores": 2}, {"executor": pool}] + [{"cores": 2, "mp_ctx": "spawn"}] * (
            form == "reduced"
        )
        for way in ways:
            other = tz.sample(model, **options | way)
            for name in ("posterior", "sample_stats"):
                xr.testing.assert_equal(group(serial, name), group(other, name))


def last_draws(part, job, plan):
    batches = list(run_chain(part, job, plan))
    return batches[-1].checkpoint, {k: v[-1] for each in batches for k, v in each.values.items()}


@pytest.mark.parametrize(
    "name",
    [
        *SHORT,
        pytest.param("NUTS", marks=pytest.mark.long(pymc5=True)),
        *(pytest.param(name, marks=pytest.mark.long) for name in LONG),
    ],
)
def test_a_chain_goes_on_from_a_checkpoint_as_if_it_had_never_stopped(name):
    """In between, another chain has used the same steps."""
    part = build_parts(MODELS[name]())[-1]
    take_inventory(part)
    plan = Plan(5, 110, 1, 7, "all", frozenset(), ({}, {}), max_sweeps=1000)
    straight, statistics = last_draws(part, Job(0, 0, 1), replace(plan, draws=15))
    stopped, _ = last_draws(part, Job(0, 0, 1), plan)
    last_draws(part, Job(1, 0, 1), plan)
    resumed, its_statistics = last_draws(part, Job(0, 0, 1, stopped), replace(plan, draws=15))
    for key, value in straight.point.items():
        np.testing.assert_array_equal(resumed.point[key], value, err_msg=key)
    for place, value in statistics.items():
        np.testing.assert_array_equal(its_statistics[place], value, err_msg=place[1])


RIDGE = tz.models.ridge("y ~ x", DATA)
(RIDGE_PART,) = build_parts(RIDGE)


@given(st.integers(1, 9), st.integers(0, 9), st.lists(st.sampled_from([2, 3]), max_size=3))
def test_after_any_rounds_each_draw_is_from_the_sweep_that_the_fit_names(draws, tune, factors):
    def count_sweeps(part, point, times):
        return point | {"n": point.get("n", 0) + times}, []

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Part, "sweep", count_sweeps)
        patch.setattr(Part, "values", lambda _, point: {("posterior", "n", None, None): point["n"]})
        patch.setattr(RIDGE_PART, "stats", {})
        take_inventory(RIDGE_PART)
        plan = Plan(draws, tune, 2, 0, "all", frozenset(), ({},), max_sweeps=1000)
        collector, batch = Collector(RIDGE, plan, 1, 1), Batch(0, 0, 0, {})
        for factor in [None, *factors]:
            if factor:
                collector.thin_out(factor)
            job = Job(0, 0, collector.plan.thin, batch.checkpoint)
            for batch in run_chain(RIDGE_PART, job, plan):
                collector.receive(batch)
            collector.settle()
    groups = collector.groups({})
    assert groups["posterior"]["n"].shape == (1, draws)
    np.testing.assert_array_equal(groups["posterior"]["n"], groups["sample_stats"]["sweep"])


@pytest.mark.parametrize("sweeps", [0, 700, 2000])
@pytest.mark.parametrize("tune", [2, 60])
def test_ctrl_c_in_a_later_round_returns_whole_chains_of_whole_draws(
    tune, sweeps, never, monkeypatch
):
    model = tz.models.var(DATA, 1, form="structural", static=True, sv=False)
    options = QUIET | {"draws": 40, "tune": tune, "chains": 2, "compute_convergence_checks": False}
    first, second = (
        tz.sample(model, max_sweeps=thin * (40 + tune), **options) for thin in (20, 60)
    )
    advance, calls = part_module.advance, itertools.count()

    def press_ctrl_c_once(*arguments):
        if next(calls) == 4 * 20 * (40 + tune) + sweeps:
            signal.raise_signal(signal.SIGINT)
        advance(*arguments)

    monkeypatch.setattr(part_module, "advance", press_ctrl_c_once)
    with (
        ctrl_c_enabled(),
        pytest.warns(UserWarning, match="interrupted. The result has 2 chains of 40"),
    ):
        stopped = tz.sample(model, **options)
    assert (stopped.posterior.attrs["converged"], stopped.posterior.attrs["thin"]) == (0, 20)
    known = {}
    for each in (first, second):
        drawn = each.posterior["beta"][0, :, 0].values
        known |= zip(each.sample_stats["sweep"][0].values, drawn, strict=True)
    found = stopped.sample_stats["sweep"][0].values
    assert (np.diff(found) > 0).all()
    assert found[-1] == max(sweep for sweep in known if sweep <= 20 * (40 + tune) + sweeps)
    np.testing.assert_array_equal(stopped.posterior["beta"][0, :, 0], [known[n] for n in found])


@contextlib.contextmanager
def ctrl_c_enabled():
    """A test run in the background ignores the signal."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@pytest.mark.parametrize("operation", ["sample", "lpds", "gibbs_step"])
def test_ctrl_c_waits_for_the_end_of_a_sweep(operation, monkeypatch):
    """Raised while numba builds a kernel's result, it would crash the process."""
    right, reached = FFBS.move, []

    def move(step, *arguments):
        signal.raise_signal(signal.SIGINT)
        reached.append(right(step, *arguments))

    monkeypatch.setattr("tvpzoo.analysis.scoring.study.warm_up", lambda part: None)
    monkeypatch.setattr(FFBS, "move", move)
    with ctrl_c_enabled(), pytest.raises(KeyboardInterrupt):
        {
            "sample": lambda: tz.sample(RIDGE, **QUIET),
            "lpds": lambda: score(RIDGE, 1),
            "gibbs_step": lambda: tz.gibbs_step(RIDGE).step(
                RIDGE_PART.start(np.random.default_rng(0), 0)
            ),
        }[operation]()
    assert len(reached) == 1


def test_the_bar_shows_how_far_the_chains_are_from_the_limits(capsys):
    tz.sample(tz.models.ridge("y ~ x", DATA, static=True), **QUIET | {"progressbar": True})
    shown = " ".join(capsys.readouterr().out.split())
    assert "R-hat 1.00" in shown and "of 400" in shown


@pytest.mark.parametrize(("chains", "draws", "columns"), [(4, 71, 600), (2, 30, 10), (4, 250, 40)])
def test_independent_draws_pass_however_few_they_are(chains, draws, columns):
    """They may fail one time in ten, so that nine failures in twenty would have a chance of 6e-5."""
    rng = np.random.default_rng(0)
    runs = 20 if columns < 100 else 5
    failed = sum(bool(judged(rng.normal(size=(chains, draws, columns))).poor) for _ in range(runs))
    assert failed <= stats.binom.isf(1e-4, runs, 0.1)


@pytest.mark.parametrize("fault", ["slow", "apart", "wider", "a second mode", "a slow tail"])
def test_each_kind_of_poor_chain_fails(fault):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 1000, 3))
    if fault == "slow":
        draws[..., 1] = lfilter([1.0], [1.0, -0.9], draws[..., 1])
    elif fault == "apart":
        draws[0, :, 1] += 0.5
    elif fault == "wider":
        draws[0, :, 1] *= 2.0
    elif fault == "a second mode":  # which one chain has found for a while
        draws[2, 300:450, 1] -= 8.0
    else:
        draws[:, [*range(100, 125), *range(700, 725)], 1] += 5.0
    assert judged(draws).poor == [1]


def rivals(T=40):
    """The drift is that of x or of w, which are nearly the same, so the posterior has a mode for each."""
    rng = np.random.default_rng(4)
    x = rng.normal(size=T)
    table = pd.DataFrame({"x": x, "w": x + 0.12 * rng.normal(size=T)})
    table["y"] = x * np.cumsum(0.5 * rng.normal(size=T)) + 0.5 * rng.normal(size=T)
    prior = tz.priors.DoubleGamma(0.1, 0.1, beta=tz.priors.Ridge(1.0))
    family = tz.families.Gaussian(sigma2=0.25)
    return table, tz.models.regression("y ~ 0 + x + w", table, prior=prior, family=family)


@pytest.mark.long
def test_stopping_by_the_limits_leaves_two_modes_their_weights():
    """Against quadrature over both log thetas, under the dense Gaussian likelihood."""
    table, model = rivals()
    X, y, T = table[["x", "w"]].to_numpy(), table["y"].to_numpy(), len(table)
    edges = np.concatenate([[-np.inf], np.linspace(-14.0, 2.5, 133)])
    log_theta = np.append(-20.0, (edges[1:-1] + edges[2:]) / 2)
    # theta is a gamma variable times a chi-squared one.
    log_chi2 = np.linspace(-30.0, 4.0, 3000)
    weight = special.softmax(stats.chi2.logpdf(np.exp(log_chi2), 1) + log_chi2)
    mass = np.diff(stats.gamma.cdf(np.exp(edges[:, None] - log_chi2), 0.1, scale=1.0) @ weight)
    walk = 2.0 + np.minimum.outer(np.arange(T), np.arange(T))
    of_x, of_w = (walk * np.outer(column, column) for column in X.T)
    log_density = np.empty((len(mass), len(mass)))
    for i, theta in enumerate(np.exp(log_theta)):
        covariance = (
            0.25 * np.eye(T) + X @ X.T + theta * of_x + np.exp(log_theta)[:, None, None] * of_w
        )
        log_density[i] = -0.5 * (
            np.linalg.slogdet(covariance)[1] + np.linalg.solve(covariance, y) @ y
        )
    posterior = special.softmax(log_density) * np.outer(mass, mass)
    posterior /= posterior.sum()
    exact = np.array([posterior.sum(axis=axis)[log_theta > -4.0].sum() for axis in (1, 0)])
    assert 0.1 < exact.min() < exact.max() < 0.9

    options = {"paths": "none", "compute_convergence_checks": False}
    fits = [tz.sample(model, **QUIET | options | {"random_seed": seed}) for seed in range(40)]
    found = np.array(
        [(each.posterior["theta"].values > np.exp(-4.0)).mean(axis=(0, 1)) for each in fits]
    )
    assert (np.abs(found.mean(axis=0) - exact) < Z * stats.sem(found)).all()
    assert np.abs(found - exact).max() < Z * np.sqrt(0.25 / 400)


@pytest.mark.parametrize(("rho", "thins"), [(0.0, [1]), (0.93, [2, 4, 8]), (0.9999, [16])])
def test_a_studys_chain_doubles_its_thin_until_the_last_date_has_enough_draws(
    rho, thins, monkeypatch
):
    rng = np.random.default_rng(0)

    def autoregression(part, point, times):
        keep = rho**times
        return {
            "n": point["n"] + times,
            "x": keep * point["x"] + np.sqrt(1 - keep**2) * rng.normal(),
        }, []

    monkeypatch.setattr(Part, "sweep", autoregression)
    monkeypatch.setattr(effort, "_at_last_date", lambda part, point: np.array([point["x"]]))
    points = effort.converged_chain(RIDGE_PART, {"n": 0, "x": 0.0}, effort.Effort(1001, 0, 5))
    (spacing,) = set(np.diff([point["n"] for point in points]))
    assert len(points) == 1001 and spacing in thins


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scores_under_a_chosen_thin_agree_with_those_under_a_given_one_and_have_their_own_cache(
    tmp_path,
):
    chosen, fixed = (score(RIDGE, 3, draws=500, thin=thin, cache=tmp_path) for thin in (None, 5))
    assert 0.0 < abs(chosen.elpd - fixed.elpd) < Z * np.hypot(chosen.mcse, fixed.mcse)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_update_keeps_the_spacing_of_reweighted_draws_and_lets_new_chains_choose_theirs():
    model, whole = (tz.models.ridge("y ~ x", table) for table in (DATA[:-1], DATA))
    idata = tz.sample(model, 400, **QUIET)
    _, refit = tz.update(model, idata, DATA, refit=True, **QUIET)
    xr.testing.assert_equal(
        *(group(each, "posterior") for each in (refit, tz.sample(whole, 400, **QUIET)))
    )
    _, updated = tz.update(model, idata, DATA, **QUIET)
    assert updated.sample_stats["reweighted"].all()
    for name in ("thin", "tuning_steps", "max_sweeps"):
        assert updated.posterior.attrs[name] == idata.posterior.attrs[name]
    _, longer = tz.update(model, idata, DATA, max_sweeps=5000, **QUIET)
    assert (
        longer.posterior.attrs["max_sweeps"] == 5000 and not longer.sample_stats["reweighted"].any()
    )
