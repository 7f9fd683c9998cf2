from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
TYPESET = {"text/latex", "text/markdown", "image/svg+xml"}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_typesets_its_results(path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [x for x in outputs if x.get("name") == "stderr"]
    shown = [x.data for x in outputs if x.output_type == "execute_result"]
    plain = [x["text/plain"] for x in shown if not x.keys() & TYPESET]
    assert len(plain) < len(shown) / 4, plain
