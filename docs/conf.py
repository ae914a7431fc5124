"""Sphinx settings. `make docs` builds from the repository's root, so links work as on GitHub."""

import inspect
import re
import shutil
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import FunctionType, ModuleType

from sphinx.application import Sphinx

import qpm

project = "qpm"
release = qpm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

root_doc = "README"
include_patterns = ["*.md", "data/README.md", "docs/**"]
exclude_patterns = [".*", "build", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_execution_timeout = 300  # for a cell; the first on a machine compiles the kernels

default_role = "literal"  # backticks in a docstring mean code
napoleon_use_ivar = True
python_use_unqualified_type_names = True
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qpm {release}"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

MEMBER_KINDS: dict[type, str] = {
    **dict.fromkeys([FunctionType, classmethod, staticmethod], "method"),
    **dict.fromkeys([property, cached_property], "property"),
}


def navigation(readme: str) -> str:
    """The sidebar: a part for each row of the README's last table, with the pages that it links."""
    lines = []
    for part, row in re.findall(r"^\| ([^|]+) \|(.*)", readme.rpartition("\n## ")[2], re.MULTILINE):
        if pages := re.findall(r"\]\(([^):#]+\.(?:md|ipynb))\)", row):
            lines += ["```{toctree}", ":hidden:", f":caption: {part}", *pages, "```"]
    return "\n".join(lines)


def members(cls: type) -> dict[str, str]:
    """The kind of each public member that qpm gives a class; not torch's or scikit-learn's."""
    return {
        name: MEMBER_KINDS[type(value)]
        for base in cls.__mro__
        if base.__module__.startswith("qpm.")
        for name, value in vars(base).items()
        if type(value) in MEMBER_KINDS and (name == "__call__" or not name.startswith("_"))
    }


def reference(module: ModuleType) -> Iterator[str]:
    """Lines of MyST that document each name in `module.__all__`, under its public path."""
    yield f"## `{module.__name__}`"
    values = {name: getattr(module, name) for name in module.__all__}
    for name, value in values.items():
        path = f"{module.__name__}.{name}"
        if module is not qpm and name in qpm.__all__ and value is getattr(qpm, name):
            continue  # it is documented above
        if inspect.isclass(value):
            yield from ("```{eval-rst}", f".. autoclass:: {path}")
            yield from (f"\n   .. auto{kind}:: {member}" for member, kind in members(value).items())
            yield "```"
        elif not inspect.ismodule(value):
            kind = "function" if callable(value) else "data"
            yield from ("```{eval-rst}", f".. auto{kind}:: {path}", "```")
    for package in filter(inspect.ismodule, values.values()):
        yield from reference(package)


def extend_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Append what only the site can show, so that the files stay plain Markdown."""
    if page == root_doc:
        source[0] += "\n" + navigation(source[0])
    elif page == "docs/reference/python":
        source[0] += "\n" + "\n".join(reference(qpm))


def escape_kets(
    app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """A bare `|` starts a substitution in reStructuredText; in a docstring it starts a ket."""
    code_or_bar = re.compile(r"(`[^`]*`|^\s*>>>.*?(?:\n\n|\Z))|\|", re.MULTILINE | re.DOTALL)
    lines[:] = code_or_bar.sub(lambda found: found[1] or r"\|", "\n".join(lines)).split("\n")


def shorten_types(
    app: Sphinx, what: str, name: str, obj: object, options: object, lines: list[str]
) -> None:
    """Drop the module paths from the attributes' types, as the signatures do."""
    lines[:] = [
        re.sub(r"(\w+\.)+(?=\w)", "", line) if line.startswith(":vartype") else line
        for line in lines
    ]


def write_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", extend_page)
    app.connect("autodoc-process-docstring", escape_kets, priority=400)  # before napoleon
    app.connect("autodoc-process-docstring", shorten_types, priority=600)  # after it
    app.connect("build-finished", write_index)
