"""Searches on a stand-in for a paid service, which does not say how noisy it is.

It depolarises after each CNOT, and runs every gate. Each rate is also searched with
`error_rate=0`, which takes the device to be perfect. Jobs hold 100 to 5,000 shots, except in the
last rows, which count the round trips of `best` with and without such limits.
"""

import numpy as np

from experiments import datasets
from experiments.common import print_rows, save_rows
from qpm import Database
from tests.devices.service import Service

RATES = (0.0, 0.0005, 0.002, 0.005, 0.02, 0.05)
CALLS, QUERIES = 6, 10
LIMITS = {"min_shots": 100, "max_shots": 5000}


def measure(database: Database, queries: np.ndarray, rate: float, **options: float) -> dict:
    """Search in several calls, each of which measures the device afresh."""
    truth = database.encode_queries(database.read_queries(queries)) @ database.vectors.T
    device, results = Service(error=rate), []
    size = 1 if len(queries) < CALLS * QUERIES else QUERIES
    for first in range(0, len(queries), size):
        results += database.search_many(
            queries[first:][:size], device=device, seed=first, **options
        )
    right = truth.argmax(axis=1) == [result.item for result in results]
    decided = np.array([result.decided for result in results])
    return {
        "items": len(database),
        "error": rate,
        "told": options.get("error_rate"),
        "min_shots": options.get("min_shots", 1),
        "searches": len(results),
        "by_best": float(np.mean([result.method == "best" for result in results])),
        "right": float(right.mean()),
        "decided": float(decided.mean()),
        "decided_and_wrong": float((decided & ~right).mean()),
        "round_trips": device.batches / len(results),
        "jobs": len(device.jobs) / len(results),
        "checks": float(np.mean([result.checks for result in results])),
    }


def main() -> None:
    digits = datasets.digits()[0]
    queries = digits[-CALLS * QUERIES :]
    small = Database.train(digits[:4], size=2, encoding="centred", ansatz="exact")
    rows = [measure(small, queries, rate, **LIMITS) for rate in RATES]
    rows += [measure(small, queries, rate, error_rate=0, **LIMITS) for rate in RATES[3::2]]
    larger = Database.train(digits[:16], size=2, encoding="centred", ansatz="exact")
    rows += [measure(larger, queries[:20], 0.0, **limits) for limits in ({}, LIMITS)]
    print_rows(rows)
    save_rows("hidden_noise", rows)


if __name__ == "__main__":
    main()
