"""Upgrades, and what the package declares."""

import ast
import importlib.metadata
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

import tvpzoo as tz
from tests.helpers import small_data
from tvpzoo.kernels.compiler import awaits_compiling, kernel
from tvpzoo.kernels.random import new_stream, normals
from tvpzoo.sampling import warm_up

PACKAGE = Path(tz.__file__).parent


@pytest.mark.parametrize("cache_elsewhere", [False, True])
@pytest.mark.long
def test_an_upgrade_that_changes_only_a_callee_takes_effect(tmp_path, cache_elsewhere):
    kernels = tmp_path / "tvpzoo" / "kernels"
    shutil.copytree(PACKAGE / "kernels", kernels, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "tvpzoo" / "__init__.py").touch()
    header = "from tvpzoo.kernels.compiler import kernel\n"
    (kernels / "caller.py").write_text(
        header + "from tvpzoo.kernels.callee import inner\n@kernel\ndef outer(): return inner()"
    )
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    if cache_elsewhere:
        environment["NUMBA_CACHE_DIR"] = str(tmp_path / "cache")

    def install_and_run(value):
        (kernels / "callee.py").write_text(header + f"@kernel\ndef inner(): return {value}")
        script = "from tvpzoo.kernels.caller import outer\n"
        script += "print(outer(), len(outer.stats.cache_hits))"
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert install_and_run(1) == ["1", "0"]
    assert install_and_run(1) == ["1", "1"]
    assert install_and_run(22) == ["22", "0"]
    assert len(list(kernels.rglob("caller*.nbi"))) == (0 if cache_elsewhere else 1)


def test_every_import_is_declared_and_both_generations_are_allowed_everywhere():
    declared = [Requirement(line) for line in importlib.metadata.requires("tvpzoo")]
    needed = {each.name: each for each in declared if each.marker is None}
    imported = {
        (node.module if isinstance(node, ast.ImportFrom) else node.names[0].name).split(".")[0]
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
    }
    assert imported - sys.stdlib_module_names - {"tvpzoo"} <= set(needed)
    assert all(version in needed["pymc"].specifier for version in ("5.28.5", "6.5.0"))


def test_only_a_kernel_that_is_not_on_disk_awaits_compiling():
    assert awaits_compiling(kernel(lambda: 1))
    normals(new_stream(np.random.default_rng(0)), 1)
    assert not awaits_compiling(normals)


def test_compiling_side_by_side_changes_no_draw(monkeypatch):
    model = tz.models.regression("y ~ x", small_data(), sv=True)
    options = {"chains": 2, "cores": 2, "tune": 5, "thin": 1, "random_seed": 1}
    options |= {"progressbar": False, "compute_convergence_checks": False}
    draws = []
    for is_fresh in (False, True):
        monkeypatch.setattr(warm_up, "awaits_compiling", lambda _, answer=is_fresh: answer)
        draws.append(tz.sample(model, 5, **options).posterior["beta_t"])
    assert draws[0].equals(draws[1])
