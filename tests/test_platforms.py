"""Start methods, single precision, and releases of numba and PyMC that lack a private name."""

import ast
import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import psutil
import pymc as pm
import pytensor
import pytest
from numba.core import cpu
from scipy import stats

import tvpzoo as tz
from tests.helpers import WrittenHorseshoe, Z, distance, fit, mean_and_error, small_data, wait_for
from tvpzoo import _pymc_internals
from tvpzoo.kernels import direct, numba_internals
from tvpzoo.kernels.law import Law, log_density
from tvpzoo.kernels.random import new_stream, normals

PACKAGE = Path(tz.__file__).parent
Y = 2.0 + np.random.default_rng(0).normal(size=30)
QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
METHODS = [
    each for each in ("forkserver", "fork") if each in multiprocessing.get_all_start_methods()
]


def with_a_term():
    with pm.Model() as model:
        level = tz.term("f", pm.Data("X", np.ones((30, 1))), prior="ridge")
        pm.Normal("y", level, pm.HalfNormal("sd", 2.0), observed=Y)
    return model


@pytest.mark.long
def test_a_term_under_pm_sample_is_the_same_on_any_cores_and_tunes_to_the_end():
    model = with_a_term()
    one, two = (
        pm.sample(
            10,
            tune=560,
            chains=2,
            cores=cores,
            step=tz.gibbs_step(model),
            model=model,
            discard_tuned_samples=False,
            **QUIET,
        )
        for cores in (1, 2)
    )
    np.testing.assert_array_equal(one.posterior["sd"], two.posterior["sd"])
    assert np.ptp(one.warmup_sample_stats["step_size"].values[0, 520:]) > 0.0


@pytest.fixture(scope="module")
def usual():
    return fit(with_a_term(), 300, tune=100)


def assert_like(idata, usual):
    assert distance(*(mean_and_error(each.posterior["sd"]) for each in (idata, usual))) < Z


@pytest.mark.long
def test_a_term_works_in_single_precision(usual):
    with pytensor.config.change_flags(floatX="float32"):
        assert_like(fit(with_a_term(), 300, tune=100), usual)


def test_private_parts_are_imported_in_their_own_modules_alone():
    public = {"numba", "numba.extending", "pymc", "pymc.step_methods"}
    for path in PACKAGE.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        modules = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        private = {each for each in modules if each.startswith(("numba", "pymc"))} - public
        assert not private or path.stem == "numba_internals", path


def test_the_installed_releases_have_every_private_part():
    """If this fails after an upgrade, the package still works, but has lost a shortcut."""
    calls = ast.walk(ast.parse(Path(_pymc_internals.__file__).read_text(encoding="utf-8")))
    wanted = [
        node.args
        for node in calls
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "_private"
    ]
    assert len(wanted) == 9 and all(_pymc_internals._private(a.value, b.value) for a, b in wanted)
    assert _pymc_internals._nuts_options([pytensor.tensor.scalar("a")], {"a": np.zeros(())})
    assert (
        len(
            numba_internals.known_options(
                forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True
            )
        )
        == 3
    )
    code = direct.machine_code(normals, (new_stream(np.random.default_rng(0)), 1))
    assert type(code).__name__ == "builtin_function_or_method" and numba_internals.is_on_disk(
        normals
    )


@pytest.mark.long
def test_without_pymcs_private_parts_the_answers_are_the_same(usual, monkeypatch):
    own = tz.models.regression("y ~ x", small_data(), prior=WrittenHorseshoe())
    expected = fit(own, 20)
    monkeypatch.setattr(_pymc_internals, "_private", lambda *name: None)
    monkeypatch.setattr(_pymc_internals, "ConditionalMetric", object)
    idata = fit(with_a_term(), 300, tune=100, initvals={"sd": 3.0})
    assert_like(idata, usual)
    for name in ("observed_data", "constant_data"):
        assert idata[name].equals(usual[name])
    np.testing.assert_allclose(fit(own, 20).posterior["beta"], expected.posterior["beta"])
    model = with_a_term()
    assert _pymc_internals.initial_point_with(model, {"sd": 3.0})["sd_log__"] == pytest.approx(
        np.log(3)
    )
    assert model.initial_point()["sd_log__"] == pytest.approx(np.log(2))
    x = np.array([-40.0, 0.3, 9.0])
    np.testing.assert_allclose(
        _pymc_internals.normal_log_cdf(x).eval(), stats.norm.logcdf(x), atol=1e-12
    )


def test_without_numbas_private_parts_a_kernel_is_called_as_usual(monkeypatch):
    monkeypatch.delattr(cpu, "CPUTargetOptions")
    assert numba_internals.known_options(forceinline=True) == {}
    assert numba_internals.is_on_disk(object()) is numba_internals.entry_point(object(), []) is None
    monkeypatch.undo()
    monkeypatch.setattr(direct, "entry_point", lambda *_: None)
    assert direct.direct(log_density)(1, Law(1, 1, 0)) == log_density(1.0, Law(1.0, 1.0, 0.0))


def test_a_disabled_compiler_is_named():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", "import tvpzoo"], env=environment, capture_output=True, text=True
    )
    assert "Unset NUMBA_DISABLE_JIT" in done.stderr


WAITING = """
import multiprocessing, os, sys, time
from tvpzoo.sampling.workers import local_pool
if __name__ == "__main__":
    with local_pool(1, multiprocessing.get_context(sys.argv[1])) as pool:
        print(pool.submit(os.getpid).result(), flush=True)
        pool.submit(time.sleep, 600).result()
"""


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_a_worker_ends_with_a_killed_parent(method, tmp_path):
    (tmp_path / "script.py").write_text(WAITING)
    with subprocess.Popen(
        [sys.executable, tmp_path / "script.py", method], stdout=subprocess.PIPE
    ) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(has_ended)
    if not has_ended():
        worker.kill()
        pytest.fail("The worker outlived its parent.")


UNGUARDED = """
import multiprocessing, tvpzoo as tz
multiprocessing.set_start_method("forkserver", force=True)
tz.sample(tz.models.ridge("y ~ 1", {"y": [1.0, 3.0, 2.0]}), 5, cores=2, progressbar=False)
"""


@pytest.mark.long
@pytest.mark.skipif("forkserver" not in METHODS, reason="needs a fork server")
def test_a_script_without_a_guard_is_told_so_under_a_fork_server(tmp_path):
    (tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=300
    )
    assert done.returncode and "if __name__ == '__main__'" in done.stderr.splitlines()[-1]
