"""The doc examples of release 0506aa1 still run. The pages in examples/ are never edited."""

from pathlib import Path

import pytest

from tests.test_docs import PAGES, examples, run_examples

RELEASED = sorted(Path(__file__).with_name("examples").glob("*.md"))


def still_shown(page):
    """Whether today's page of that name, which test_docs.py runs, has them all, in order."""
    current = (example for today in PAGES if today.name == page.name for example in examples(today))
    return all(example in current for example in examples(page))


@pytest.mark.parametrize("page", RELEASED, ids=lambda page: page.name)
def test_released_examples_run(page, tmp_path, monkeypatch):
    if still_shown(page):
        pytest.skip("today's page runs the same examples")
    run_examples(page, tmp_path, monkeypatch)
