"""The doc examples of each release still run. The pages in examples/ are never edited.

A release's page holds the examples that no earlier release had, and any that set up their names.
"""

import json
import shutil
from pathlib import Path

import pytest

from tests.test_docs import NOTEBOOKS, PAGES, ROOT, examples, run_examples

EXAMPLES = Path(__file__).with_name("examples")


def shown_today():
    """Yield the examples of each of today's pages. test_docs.py or `make docs` runs them."""
    yield from map(examples, PAGES)
    for notebook in NOTEBOOKS:
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        yield ("".join(cell["source"]) + "\n" for cell in cells if cell["cell_type"] == "code")


def still_shown(page):
    """Whether one of today's pages has them all, in order, so that they need not run twice."""
    return any(all(example in today for example in examples(page)) for today in shown_today())


def run_notebook(page, tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    shutil.copytree(ROOT / "data", tmp_path / "data")
    (folder := tmp_path / "docs" / "notebooks").mkdir(parents=True)
    monkeypatch.chdir(folder)
    monkeypatch.setattr(plt, "show", plt.close)
    names = {"__name__": "example"}
    for cell in examples(page):
        exec(compile(cell, page.name, "exec"), names)
    plt.close("all")


@pytest.mark.parametrize(
    "page",
    [page for page in sorted(EXAMPLES.rglob("*.md")) if not still_shown(page)],
    ids=lambda page: page.relative_to(EXAMPLES).as_posix(),
)
def test_released_examples_run(page, tmp_path, monkeypatch):
    run = run_notebook if page.parent.name == "notebooks" else run_examples
    run(page, tmp_path, monkeypatch)
