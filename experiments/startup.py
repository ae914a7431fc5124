"""Times whole commands on a database of two tiny items, where all but start-up is negligible.

    python -m experiments.startup

Each command runs in a new process. A figure is the median of its repeats, after a first run that
fills the caches of the kernels and of Python's bytecode.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from experiments.common import print_rows, save_rows

REPEATS = 5
QPM = ("-m", "qpm")
COMMANDS = {
    "search, exact loader": [*QPM, "search", "exact.qpm", "patterns:1"],
    "search, exact loader, analytic": [
        *QPM,
        "search",
        "exact.qpm",
        "patterns:1",
        "--device",
        "analytic",
    ],
    "search, trained loader": [*QPM, "search", "indexed.qpm", "patterns:1"],
    "info": [*QPM, "info", "indexed.qpm"],
    "import pennylane alone": ["-c", "import pennylane"],
}


def measure(folder: Path) -> list[dict[str, Any]]:
    """Return each command's seconds on the clock and on the CPU."""
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}

    def run(*arguments: str) -> tuple[float, float]:
        start, before = time.perf_counter(), sum(os.times()[2:4])
        command = [sys.executable, *arguments]
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start, sum(os.times()[2:4]) - before

    for ansatz in ("exact", "indexed"):
        run(*QPM, "train", "patterns:1,2", "-o", f"{ansatz}.qpm", "--ansatz", ansatz)
    rows = []
    for name, arguments in COMMANDS.items():
        wall, cpu = zip(*[run(*arguments) for _ in range(1 + REPEATS)][1:], strict=True)
        rows.append({"command": name, "seconds": median(wall), "cpu_seconds": median(cpu)})
    return rows


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = measure(Path(folder))
    print_rows(rows, "Start-up")
    save_rows("startup/times", rows)


if __name__ == "__main__":
    main()
