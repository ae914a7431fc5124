"""Sharded training against the item count, and the answers and memory of large searches.

Each figure comes from a `qpm` command in a process of its own. Times are CPU seconds, without
those of a two-item training, which are start-up. `--training-only` leaves out the searches.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits
from sklearn.neighbors import NearestNeighbors

from experiments.common import print_rows, save_rows

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def run(*arguments):
    """Return a command's JSON, CPU seconds and peak memory in MB."""
    command = [sys.executable, "-m", "qpm", *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | ONE_THREAD) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return json.loads(output), usage.ru_utime + usage.ru_stime, round(usage.ru_maxrss / 1024)


def training(folder):
    file = folder / "digits.qpm"
    run("train", "digits:0:2", "-o", file)  # compiles the kernels, if need be
    start_up = run("train", "digits:0:2", "-o", file)[1]
    rows = []
    for items in (150, 1500):
        summary, seconds, memory = run("train", f"digits:0:{items}", "-o", file)
        rows.append(
            {
                "items": items,
                "shards": len(summary["shards"]),
                "cnots": summary["cnots"],
                "fidelity": summary["fidelity"],
                "seconds": seconds - start_up,
                "peak MB": memory,
            }
        )
        rows[-1]["time ratio"] = rows[-1]["seconds"] / rows[0]["seconds"]
    return file, rows


def searching(file, items, queries, *options):
    digits = load_digits().data
    nearest = NearestNeighbors(n_neighbors=1, metric="cosine").fit(digits[:items])
    truth = nearest.kneighbors(digits[-queries:], return_distance=False)[:, 0]
    results, seconds, memory = run("search", file, f"digits:-{queries}:", *options)
    return {
        "items": items,
        "qubits of A": run("info", file)[0]["qubits"],
        "method": results[0]["method"],
        "device": results[0]["device"],
        "queries": queries,
        "agreement": float(np.mean([result["item"] for result in results] == truth)),
        "calls": float(np.mean([result["calls"] for result in results])),
        "checks": float(np.mean([result["checks"] for result in results])),
        "seconds": seconds,
        "peak MB": memory,
    }


def main():
    with tempfile.TemporaryDirectory() as name:
        sharded, trainings = training(Path(name))
        print_rows(trainings, "Sharded training")
        save_rows("large_database/training", trainings)
        if "--training-only" in sys.argv:
            return
        whole = Path(name) / "whole.qpm"
        run("train", "digits:0:1500", "-o", whole, "--ansatz", "exact")
        searches = [
            searching(sharded, 1500, 297, "--device", "analytic"),
            searching(sharded, 1500, 5),
            searching(whole, 1500, 297, "--device", "analytic"),
            searching(whole, 1500, 1),
            searching(whole, 1500, 1, "--iterations", 1),
        ]
    print_rows(searches, "Searches")
    save_rows("large_database/searching", searches)


if __name__ == "__main__":
    main()
