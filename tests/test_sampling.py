"""tz.sample and tz.gibbs_step."""

import concurrent.futures
import os
import signal
import subprocess
import sys
import tracemalloc
import warnings

import arviz as az
import numpy as np
import pymc as pm
import pytest
import xarray as xr

import tvpzoo as tz
from tests.helpers import (
    PHILLIPS,
    Neighbours,
    StudentPrior,
    StudentPriorWithStep,
    fit,
    small_data,
)
from tvpzoo._compat import group
from tvpzoo.sampling.diagnose import _check_mixing
from tvpzoo.steps.paths import FFBS

DATA = small_data()


def assert_same(a, b):
    xr.testing.assert_equal(group(a, "posterior"), group(b, "posterior"))


@pytest.mark.parametrize(
    "build",
    [
        lambda: tz.models.triple_gamma("y ~ x", DATA, sv=True),
        lambda: tz.models.spike_slab("I(y > 0) ~ x", DATA, family="poisson"),
        lambda: tz.models.var(DATA, 1),
        lambda: tz.models.var(DATA, 1, form="structural", prior=StudentPriorWithStep()),
        lambda: tz.models.regression("y ~ x", DATA, prior=Neighbours()),
    ],
)
@pytest.mark.long(pymc5=True)
def test_the_same_seed_gives_the_same_draws_however_it_is_run(build):
    model = build()
    serial = fit(model, 8, chains=3)
    assert_same(serial, fit(model, 8, chains=3, cores=2))
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        assert_same(serial, fit(model, 8, chains=3, executor=pool))
    assert not np.array_equal(serial.posterior["beta_t"][0], serial.posterior["beta_t"][2])


@pytest.mark.long(pymc5=True)
def test_spawn_carries_a_prior_that_only_this_process_knows():
    class Local(StudentPriorWithStep):
        pass

    model = tz.models.regression("y ~ x", DATA, prior=Local(beta="triple_gamma"))
    assert_same(fit(model, 8), fit(model, 8, cores=2, mp_ctx="spawn"))


@pytest.mark.parametrize(
    ("prior", "cores"), [("triple_gamma", 2), ("spike_slab", 1), (Neighbours(), 1)]
)
@pytest.mark.long(pymc5=True)
def test_gibbs_step_runs_in_pm_sample(prior, cores):
    model = tz.models.regression("y ~ x", DATA, prior=prior, sv=True)
    with model:
        step = tz.gibbs_step(model)
        idata = pm.sample(
            30,
            tune=30,
            step=step,
            chains=2,
            cores=cores,
            random_seed=1,
            compute_convergence_checks=False,
        )
    assert isinstance(step, pm.step_methods.CompoundStep)
    assert ("tree_depth" in idata.sample_stats) == isinstance(prior, Neighbours)
    assert (idata.posterior["beta_t"].std("draw").sum("coef") > 0).all()
    assert list(tz.classify(model, idata).index) == ["Intercept", "x"]


@pytest.mark.long(pymc5=True)
def test_a_users_steps_replace_nuts_and_may_be_pymcs_own():
    class Sliced(StudentPrior):
        def steps(self, name, coefficients, variables):
            return [
                pm.Slice([variables[f"{name}_variance"]], compile_kwargs={"mode": "FAST_COMPILE"})
            ]

    for prior, nuts in ((Neighbours(), True), (StudentPriorWithStep(), False), (Sliced(), False)):
        idata = fit(tz.models.regression("y ~ x", DATA, prior=prior), 5, tune=5)
        assert ("tree_depth" in idata.sample_stats) == nuts
        own = "theta_gain" if nuts else "theta_variance"
        assert idata.posterior[own].std("draw").min() > 0


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: pm.Normal("more", m["beta"], observed=[0.0, 1.0]),
        lambda m: pm.Potential("pull", -m["theta"].sum()),
        lambda m: pm.Normal("child", m["sigma2"]),
    ],
)
def test_an_edit_that_breaks_a_conditional_is_refused(edit):
    with tz.models.horseshoe("y ~ x", DATA) as model:
        edit(model)
    with pytest.raises(ValueError, match="no longer hold"):
        tz.gibbs_step(model)


@pytest.mark.parametrize(
    "build", [lambda: tz.models.horseshoe("y ~ x", DATA), lambda: tz.models.cholesky_sv(DATA)]
)
def test_an_added_deterministic_is_recorded(build):
    with build() as model:
        pm.Deterministic("total", model["beta"].sum())
    p = fit(model, 5).posterior
    np.testing.assert_allclose(p["total"], p["beta"].values.reshape(2, 5, -1).sum(axis=-1))


def test_the_result_round_trips_through_netcdf(tmp_path):
    data = tz.datasets.us_macro().to_period("Q").rename(columns={"unemp": "chômage/$_"})
    model = tz.models.triple_gamma("inf ~ lag(inf, 1) + lag(`chômage/$_`, 1)", data, sv=True)
    idata = fit(model)
    idata.to_netcdf(tmp_path / "fit.nc")
    again = az.from_netcdf(tmp_path / "fit.nc")
    # pandas 2 calls the same dates unequal if their resolutions differ, as they may after reading.
    before, after = (group(each, "posterior") for each in (idata, again))
    np.testing.assert_array_equal(before["time"].values, after["time"].values)
    xr.testing.assert_equal(before.drop_vars("time"), after.drop_vars("time"))
    assert again.posterior.attrs["tvpzoo_format_version"] == 1
    assert again.posterior["time"].values[0] == np.datetime64("1959-07-01")
    np.testing.assert_array_equal(again.observed_data["y"], data["inf"][1:])
    xr.testing.assert_equal(
        *(tz.forecast(model, each, 1, random_seed=1) for each in (idata, again))
    )
    tz.log_likelihood(model, again)
    assert az.loo(again).n_data_points == 201


@pytest.mark.parametrize(
    "other",
    [
        lambda: tz.models.lasso("y ~ x", DATA),
        lambda: tz.models.horseshoe("y ~ x", DATA, tau=1),
        lambda: tz.models.horseshoe("y ~ x", DATA, sv=True),
        lambda: tz.models.horseshoe("y ~ x", DATA, static="x"),
        lambda: tz.models.horseshoe("y ~ 1", DATA),
        lambda: tz.models.horseshoe("y ~ x", DATA[1:]),
        lambda: tz.models.horseshoe("y ~ x", DATA.assign(x=2 * DATA["x"])),
        lambda: tz.models.horseshoe("y ~ x", DATA.assign(y=2 * DATA["y"])),
    ],
)
def test_a_fit_of_another_model_is_refused(other):
    with pytest.raises(ValueError, match="belongs to another model"):
        tz.classify(other(), fit(tz.models.horseshoe("y ~ x", DATA), 3))


def test_keeping_the_last_state_changes_no_forecast():
    model = tz.models.dynamic_horseshoe(PHILLIPS, tz.datasets.us_macro(), sv=True)
    everything, last, none = (fit(model, paths=paths) for paths in ("all", "last", "none"))
    assert last.posterior.sizes["time"] == 1
    xr.testing.assert_equal(
        *(tz.forecast(model, each, 1, random_seed=1) for each in (everything, last))
    )
    with pytest.raises(ValueError, match="paths="):
        tz.forecast(model, none, 1)


def test_peak_memory_is_under_twice_the_result():
    model = tz.models.horseshoe(PHILLIPS, tz.datasets.us_macro())
    fit(model, 2)
    tracemalloc.start()
    idata = fit(model, 1500, thin=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * group(idata, "posterior").nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 10**11}, "GB.*paths='last'"),
        ({"draws": 0}, "draws must be at least 1"),
        ({"thin": 1.5}, "thin must be a whole number"),
        ({"paths": "first"}, "paths must be one of"),
        ({"initvals": {"sigma": 1.0}}, "Did you mean 'sigma2'"),
        ({"executor": 3}, "executor must be"),
    ],
)
def test_bad_arguments_are_refused_at_once(options, message):
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        tz.sample(tz.models.ridge("y ~ x", DATA), **options)


def test_a_failure_keeps_the_draws_so_far(monkeypatch):
    calls, right = iter(range(15)), FFBS.move
    monkeypatch.setattr(FFBS, "move", lambda *args: (1 / (14 - next(calls)), right(*args)))
    with pytest.raises(ZeroDivisionError) as caught:
        fit(tz.models.ridge("y ~ x", DATA), 100, tune=4, thin=1)
    assert caught.value.partial_fit.posterior.sizes["draw"] == 10


INTERRUPTED = """
import sys, tvpzoo as tz
from tvpzoo.sampling.result import Collector
receive = Collector.receive
def announce(self, batch):
    receive(self, batch)
    kept = self.kept[:int(sys.argv[1])]  # a chain that is far behind would be left out
    if kept.min() > max(5000, 0.7 * kept.max()) and not hasattr(self, "announced"):
        self.announced = print("running", flush=True)
Collector.receive = announce
model = tz.models.horseshoe("inf ~ 1", tz.datasets.us_macro())
idata = tz.sample(model, 10**6, tune=1, chains=2, cores=int(sys.argv[1]), paths="none", progressbar=False)
print(idata.posterior.sizes["chain"], idata.posterior.sizes["draw"], float(idata.posterior["sigma2"].min()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="signals a process group, and needs fork")
@pytest.mark.parametrize("cores", [1, 2])
@pytest.mark.long(pymc5=True)
def test_ctrl_c_returns_the_draws_so_far(cores):
    command = [
        sys.executable,
        "-c",
        "import signal; signal.signal(2, signal.default_int_handler)" + INTERRUPTED,
        str(cores),
    ]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, start_new_session=True
    ) as child:
        assert child.stdout.readline() == "running\n"
        os.killpg(child.pid, signal.SIGINT)
        chains, draws, least = map(float, child.communicate(timeout=60)[0].split())
    assert chains == cores and 5 < draws < 10**6 and least > 0


def test_few_independent_draws_of_many_variables_are_no_failure_but_one_stuck_chain_is():
    draws = np.random.default_rng(0).normal(size=(4, 71, 500))
    posterior = xr.Dataset({"beta": (("chain", "draw", "coef"), draws)})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        _check_mixing(posterior, (), None)
    draws[0, :, 7] += 1.2
    with pytest.warns(UserWarning, match=r"have not converged for beta\[7\]"):
        _check_mixing(posterior, (), None)


def test_poor_mixing_is_reported():
    with pytest.warns(UserWarning, match=r"have not converged for \w+"):
        fit(
            tz.models.triple_gamma(PHILLIPS, tz.datasets.us_macro(), sv=True),
            25,
            thin=1,
            compute_convergence_checks=True,
        )


def test_kernels_compile_where_no_cache_can_be_written():
    from tvpzoo.kernels.compiler import kernel

    scope = {}
    exec("def double(x): return 2 * x", scope)  # it has no file, so numba finds no folder either
    assert kernel(scope["double"])(2.0) == 4.0
