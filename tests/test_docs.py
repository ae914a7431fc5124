"""Runs the examples of the README and docs/: `python` blocks, and `qpm` lines in `bash` blocks."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from experiments.pages import rendered
from qpm.cli.app import app

ROOT = Path(__file__).parent.parent
MANUAL = sorted((ROOT / "docs").glob("*/*.md"))
NOTEBOOKS = sorted((ROOT / "docs").glob("*/*.ipynb"))
PAGES = [*sorted(ROOT.glob("*.md")), *MANUAL]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples(page):
    """Yields a page's examples in order: Python as text, and each command as its words."""
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            yield code
        elif language == "bash":
            for line in code.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] == ["qpm"]:
                    yield words


def run_examples(page, tmp_path, monkeypatch):
    for folder in ("data", "training"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for example in examples(page):
        if isinstance(example, str):
            exec(compile(example, page.name, "exec"), names)
        else:
            result = CliRunner().invoke(app, example[1:], catch_exceptions=False)
            assert result.exit_code == 0, f"{shlex.join(example)}\n{result.output}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    run_examples(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text())
    for link in re.findall(r"\]\((?!https?:)([^)#\s]+)", prose):
        assert (page.parent / link).exists(), link


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    pages = [page.relative_to(ROOT).as_posix() for page in MANUAL + NOTEBOOKS]
    assert [page for page in pages if f"({page})" not in readme] == []


def test_the_figures_are_those_of_the_results():
    stale = [path.name for path, text in rendered().items() if path.read_text("utf-8") != text]
    assert not stale, "Run python -m experiments.pages"


def test_the_reference_names_every_command_and_flag():
    reference = "".join(page.read_text() for page in MANUAL if page.stem in ("commands", "grover"))
    for name, command in get_command(app).commands.items():
        assert f"qpm {name}" in reference
        flags = [param.opts[0] for param in command.params if param.opts[0].startswith("--")]
        assert [flag for flag in flags if flag not in reference] == [], name
