"""Run every notebook at full size, and store it with its output: python notebooks/refresh.py."""

import re
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in (
    map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(Path(__file__).parent.glob("*.ipynb"))
):
    notebook, start = nbformat.read(path, 4), time.perf_counter()
    NotebookClient(notebook, timeout=180, record_timing=False).execute()
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":  # a warning begins with a path on this machine
                output["text"] = re.sub(
                    r"(?m)^\S+\.py:\d+: (.*)\n(  .*\n)?", r"\1\n", output["text"]
                )
    nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - start:.0f} s")
