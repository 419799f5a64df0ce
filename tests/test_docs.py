"""The code in the README, the docs, the catalogue and the notebooks runs, at a smaller size."""

import re
import runpy
import sys

import nbformat
import pytest
from nbclient import NotebookClient

import tvpzoo as tz
from tests.helpers import ROOT

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if "```python" in page.read_text()
]
SHRINK = """
import functools as _f, tvpzoo as _tz
def _small(function, *args, **options):
    return function(*args, **options | {"draws": 20, "tune": 10, "thin": 1, "cores": 1})
_sample, _lpds = _f.partial(_small, _tz.sample), _f.partial(_small, _tz.lpds)
"""


@pytest.fixture
def small(monkeypatch, tmp_path):
    scope = {}
    exec(SHRINK, scope)
    monkeypatch.setattr(tz, "sample", scope["_sample"])
    monkeypatch.setattr(tz, "lpds", scope["_lpds"])
    monkeypatch.chdir(tmp_path)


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


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path):
    def has_picture():
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        return any("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(path, 4)
    assert has_picture()
    notebook.cells.insert(
        0, nbformat.v4.new_code_cell(SHRINK + "_tz.sample, _tz.lpds = _sample, _lpds")
    )
    NotebookClient(notebook, timeout=300).execute()
    assert has_picture()


def test_demo(small, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(sys, "argv", ["demo"])
    runpy.run_module("tvpzoo.demo", run_name="__main__")
    assert "r_hat" in capsys.readouterr().out
    assert (tmp_path / "tvpzoo_demo.png").stat().st_size > 10_000
