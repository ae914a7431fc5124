"""`make docs` runs the notebooks; this only holds them to their stored form."""

import json
from pathlib import Path


def test_notebooks_are_stored_without_outputs():
    notebooks = list((Path(__file__).parent.parent / "docs").rglob("*.ipynb"))
    assert notebooks
    for notebook in notebooks:
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        assert not any(cell.get("outputs") for cell in cells), notebook.name
