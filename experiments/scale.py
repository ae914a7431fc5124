"""Time and memory as a database grows, and the speed of `pairwise`. Run it on an idle machine.

Commands are timed from a new process, so their times include starting Python.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np

import qpm
from experiments import datasets
from experiments.common import print_rows, save_rows
from qpm.images import read_items

# A process starts with its parent's peak memory as its own, so a small one launches each command.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def command(folder, line, repeats=1, before=lambda: None):
    """Return a command's median seconds, and its greatest memory in megabytes."""
    runs = []
    for _ in range(repeats):
        before()
        words = [sys.executable, "-c", LAUNCHER, sys.executable, "-m", "qpm", *line.split()]
        seconds, kilobytes = subprocess.check_output(words, cwd=folder).split()
        runs.append((float(seconds), int(kilobytes) / 1024))
    return median(seconds for seconds, _ in runs), max(memory for _, memory in runs)


def row(measure, small, large, first, second):
    return {
        "measure": measure,
        "first": small,
        "second": large,
        "first_seconds": first[0],
        "second_seconds": second[0],
        "ratio": second[0] / first[0],
        "second_megabytes": second[1],
    }


def varied(pictures, count):
    """Return so many distinct items, as 8-bit pictures with a little noise."""
    rng = np.random.default_rng(0)
    chosen = pictures[rng.integers(len(pictures), size=count)] * (235 / pictures.max())
    return (chosen + rng.uniform(0, 20, chosen.shape)).astype(np.uint8)


def training_and_devices(folder):
    lone = command(folder, "train digits:0:1024 --shard-size 1 -o lone.qpm", 3)
    usual = command(folder, "train digits:0:1024 -o usual.qpm")
    yield row("train 1,024 digits", "--shard-size 1", "the default", lone, usual)
    database, seconds = qpm.Database.load(folder / "lone.qpm"), {}
    for device in ("qpm.qubit", "lightning.qubit"):
        database.search("digits:1499", device=device, shots=2000, method="pairwise")  # to warm up
        start = time.perf_counter()
        database.search_many("digits:1500:1503", device=device)
        seconds[device] = (time.perf_counter() - start) / 3, None
    yield row("one search of 1,024 digits, gate by gate", *seconds, *seconds.values())


def lone_items(folder):
    digits, trained, searched = datasets.digits()[0], [], []
    np.save(folder / "queries.npy", varied(digits[1500:], 3))
    for count in (6000, 60_000):
        np.save(folder / "items.npy", varied(digits[:1400], count))
        trained.append(command(folder, "train items.npy --shard-size 1 -o lone.qpm"))
        searched.append(command(folder, "search lone.qpm queries.npy"))
    yield row("train with --shard-size 1, 8x8", "6,000 items", "60,000 items", *trained)
    yield row("three searches by pairwise, 8x8", "6,000 items", "60,000 items", *searched)


def upkeep(folder, options, counts):
    """`info`, and `add` of one item, for items of 16x16."""
    mnist = read_items(datasets.mnist(2000)[0], size=16).pixels
    np.save(folder / "one.npy", varied(mnist[:9], 1))
    informed, added = [], []
    for count in counts:
        np.save(folder / "items.npy", varied(mnist, count))
        command(folder, f"train items.npy {options} -o whole.qpm")
        informed.append(command(folder, "info whole.qpm", 5))
        restore = lambda: shutil.copy(folder / "whole.qpm", folder / "grown.qpm")  # noqa: E731
        added.append(command(folder, "add grown.qpm one.npy", 3, restore))
    for place, count in enumerate(counts[1:], start=1):
        sizes = f"{counts[0]:,} items", f"{count:,} items"
        yield row(f"info, {options}", *sizes, informed[0], informed[place])
        yield row(f"add one item, {options}", *sizes, added[0], added[place])


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        command(folder, "train digits:0:4 -o warm.qpm")  # compiles the kernels
        rows = [*training_and_devices(folder), *lone_items(folder)]
        rows += upkeep(folder, "--ansatz exact", (2000, 20_000, 60_000))
        rows += upkeep(folder, "--shard-size 1 --max-cnots 40", (2000, 20_000))
    print_rows(rows)
    save_rows("scale", rows)


if __name__ == "__main__":
    main()
