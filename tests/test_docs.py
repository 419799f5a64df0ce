"""The code in the README, the manual, the cards and the notebooks runs, at a smaller size."""

import doctest
import inspect
import re
import runpy
import sys

import arviz as az
import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import tvpzoo as tz
from tests.helpers import ROOT

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::UserWarning")]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text()
]
SHRINK = """
import functools as _f, tvpzoo as _tz
def _small(function, *args, **options):
    options |= {"draws": 20, "tune": 8, "thin": 1, "cores": 1, "progressbar": False}
    options |= {"last": min(options["last"], 3)} if "last" in options else {"chains": 2}
    return function(*args[:1], **options)  # a second argument would be the number of draws
def _with_short_chains(function, *args, **options):
    return function(*args, **options | {"draws": 20, "tune": 8, "thin": 1, "chains": 2, "cores": 1})
_shrunk = {n: _f.partial(_small, getattr(_tz, n)) for n in ("sample", "lpds", "backtest", "filtered")}
_shrunk |= {n: _f.partial(_with_short_chains, getattr(_tz, n)) for n in ("impact", "local_projection")}
"""
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in (tz, tz.models, tz.plot, tz.shrinkage, tz.kalman, tz.datasets)
    for name in module.__all__
    if inspect.isfunction(value := getattr(module, name))
}


@pytest.fixture
def small(monkeypatch, tmp_path):
    scope = {}
    exec(SHRINK, scope)
    for name, function in scope["_shrunk"].items():
        monkeypatch.setattr(tz, name, function)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_function_has_an_example_that_calls_it(name, small):
    code = "".join(
        each.source for each in doctest.DocTestParser().get_examples(PUBLIC[name].__doc__)
    )
    assert name.replace("tvpzoo", "tz") + "(" in code
    exec(code, {"tz": tz, "np": np, "pd": pd, "pm": pm, "az": az})


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_page(page, small):
    scope = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL):
        exec(block, scope)
    assert scope["tz"] is tz


@pytest.mark.parametrize("path", sorted(ROOT.glob("models/*.py")), ids=lambda path: path.stem)
def test_catalogue(path, small, capsys):
    card = runpy.run_path(str(path), run_name="__main__")["__doc__"]
    assert all(heading in card for heading in ("Prior:", "Choose it:", "Options:", "Reference:"))
    assert f"({path.name})" in (path.parent / "README.md").read_text()
    assert capsys.readouterr().out


def test_every_model_has_a_card():
    assert {path.stem for path in ROOT.glob("models/*.py")} == set(tz.models.__all__)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, small):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(output.output_type == "error" for output in outputs)
    assert not re.search(
        r"/(tmp|home|root|work|Users)/\w+/", str([each.get("text") for each in outputs])
    )
    scope = {"__name__": "__main__"}
    for cell in cells:
        exec(cell.source, scope)
    assert plt.get_fignums()


def test_demo(small, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sys, "argv", ["demo"])
    runpy.run_module("tvpzoo.demo", run_name="__main__")
    assert "r_hat" in capsys.readouterr().out
    assert (tmp_path / "tvpzoo_demo.png").stat().st_size > 10_000
