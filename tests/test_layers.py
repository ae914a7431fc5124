"""The shape of the code: imports point one way, and names are not branched on."""

import ast
import re
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import qpm
from qpm.common.moved import MOVED
from qpm.encodings import ENCODINGS
from qpm.encodings.builtin import BUILT_IN
from qpm.search.registry import METHODS
from qpm.trainer import BUILDERS

ROOT = Path(qpm.__file__).parent
# A package may import only from the layers after its own.
LAYERS = [
    {"cli"},
    {"report"},
    {"matching"},
    {"search"},
    {"index"},
    {"trainer", "grover", "encodings"},
    {"devices"},
    {"circuits", "images"},
    {"simulator"},
    {"encoders"},
    {"common"},
]
TREES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text(encoding="utf-8"))
    )
    for path in ROOT.rglob("*.py")
}


def imports_of(tree):
    """Every file that the tree imports: at the top, in a function, for types, or by name."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "use absolute imports"
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                yield submodule if submodule in TREES else node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            yield getattr(node.args[0], "value", None)


NAMED = {name: set(imports_of(tree)) for name, tree in TREES.items()}
IMPORTS = {name: named & TREES.keys() for name, named in NAMED.items()}
LATE_RE_EXPORTS = {("qpm.circuits", "qpm.devices")}
EDGES = {(a, b) for a, names in IMPORTS.items() for b in names} - LATE_RE_EXPORTS


def test_no_file_imports_itself_by_any_route():
    order = list(TopologicalSorter(IMPORTS).static_order())  # raises CycleError
    assert order.index("qpm.search.task") < order.index("qpm.matching.database")


def test_packages_import_downwards():
    depth = {package: level for level, packages in enumerate(LAYERS) for package in packages}
    assert depth.keys() == {path.parent.name for path in ROOT.glob("*/__init__.py")}
    for importer, imported in EDGES:
        if importer not in ("qpm", "qpm.__main__", "qpm.methods"):
            upper, lower = (f"{name}.".split(".")[1] for name in (importer, imported))
            assert upper == lower or depth[lower] > depth[upper], (importer, imported)


@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_a_released_import_path_gives_the_moved_module(old, new):
    assert import_module(old) is import_module(new)
    assert not any(old in names for names in NAMED.values())


def test_no_code_elsewhere_branches_on_a_name():
    kinds = [*METHODS.values(), *BUILDERS.values(), *map(BUILT_IN.get, ENCODINGS)]
    names = {kind.name for kind in kinds}
    for module, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Compare | ast.MatchValue):
                words = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
                assert not names & words, f"{module}:{node.lineno}"


@pytest.mark.parametrize("name", qpm.__all__)
def test_every_public_name_loads(name):
    assert getattr(qpm, name).__doc__


def test_the_library_names_no_flag():
    for module, tree in TREES.items():
        if module.startswith("qpm.cli"):
            continue
        docstrings = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and id(node) not in docstrings:
                # An exported file says which command reads its counts.
                flags = set(re.findall(r"--[a-z][a-z-]+", str(node.value)))
                assert flags <= {"--bit-order", "--iterations", "--shard"}, module
                assert not flags or module == "qpm.matching.exchange", module


def test_the_experiments_import_only_what_there_is():
    """CI runs none of them, and some need libraries that it lacks."""
    for path in (ROOT.parent / "experiments").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "qpm":
                module = import_module(node.module)
                for name in (alias.name for alias in node.names):
                    assert f"{node.module}.{name}" in TREES or hasattr(module, name), path.name
