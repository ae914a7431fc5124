import ast
from pathlib import Path

import pytest

import qpm

ROOT = Path(qpm.__file__).parent
# A package may import only from the layers after its own.
LAYERS = [
    {"cli"},
    {"report"},
    {"matching"},
    {"trainer", "grover", "encodings"},
    {"circuits", "images"},
    {"simulator"},
    {"encoders"},
]


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("qpm."))


@pytest.mark.parametrize("depth", range(len(LAYERS)))
def test_imports_point_one_way(depth):
    for package in LAYERS[depth]:
        barred = set().union(*LAYERS[: depth + 1]) - {package}
        paths = list((ROOT / package).rglob("*.py"))
        assert paths
        for path in paths:
            assert not barred & set(imported_packages(path)), path


@pytest.mark.parametrize("name", qpm.__all__)
def test_every_public_name_loads(name):
    assert getattr(qpm, name).__doc__
