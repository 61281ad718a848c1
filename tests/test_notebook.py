"""The notebook runs from top to bottom, and is stored without what it printed."""

import json
from pathlib import Path

import pytest

NOTEBOOK = Path(__file__).parents[1] / "examples/research.ipynb"


def test_it_is_stored_without_outputs():
    cells = json.loads(NOTEBOOK.read_text())["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.slow
def test_it_runs_and_shows_what_it_says(tmp_path):
    nbclient = pytest.importorskip("nbclient", reason="install the `notebook` extra")
    import nbformat

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    check = "assert len(fills) > 20 and profits[0.25] > profits[10]"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    shown = [each.get("data", {}) for cell in notebook.cells for each in cell.get("outputs", ())]
    assert sum("image/png" in each for each in shown) == 2
    assert sum("<table" in each.get("text/html", "") for each in shown) == 3
