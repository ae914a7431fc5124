import subprocess
import sys

import pytest

UNUSED = {"sklearn", "joblib", "qiskit"}
COMPILER = {"numba.np.arraymath", "numba.np.linalg"}  # cached kernels need none of it


def python(code):
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize(
    ("ansatz", "line", "more"),
    [
        ("exact", "search a.qpm patterns:1", {"torch"}),
        ("exact", "search a.qpm patterns:1 --device analytic", {"torch"}),
        ("indexed", "search a.qpm patterns:1", set()),
        ("indexed", "info a.qpm", {"torch", "pennylane", "scipy.linalg"}),
    ],
)
def test_a_command_loads_only_what_it_uses(qpm, ansatz, line, more):
    qpm(f"train patterns:1,2 -o a.qpm --ansatz {ansatz}")
    qpm(line)  # fills the kernels' cache
    loaded = python(
        f"import atexit, sys; sys.argv[1:] = {line.split()}\n"
        "atexit.register(lambda: print(*sys.modules))\n"
        "from qpm.cli.app import main; main()"
    ).split()
    assert "qpm.index.storage" in loaded
    assert sorted((UNUSED | COMPILER | more) & set(loaded)) == []
