"""The doc examples of each release still run. The pages in examples/ are never edited.

A release's page holds the examples that no earlier release had, and any that set up their names.
"""

import json
import shutil
from pathlib import Path

import pytest

from tests.test_docs import PAGES, ROOT, examples, run_examples

EXAMPLES = Path(__file__).with_name("examples")


def shown_today(page):
    """Yield the examples of today's page of that name. test_docs.py or `make docs` runs them."""
    if page.parent.name != "notebooks":
        yield from (each for today in PAGES if today.name == page.name for each in examples(today))
        return
    for notebook in (ROOT / "docs" / "notebooks").glob(f"{page.stem}.ipynb"):
        cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
        yield from ("".join(cell["source"]) + "\n" for cell in cells if cell["cell_type"] == "code")


def still_shown(page):
    """Whether today's page has them all, in order, so that they need not run twice."""
    current = shown_today(page)
    return all(example in current for example in examples(page))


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
