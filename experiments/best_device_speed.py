"""The time of a whole `best` search on 16 trained digits, on qpm.qubit and on lightning.qubit.

Both devices get the same queries and seeds, so they run the same circuits. Each first runs a
search on a tiny database, which pays for imports and compilation. The time of a search includes
training B and solving for the filters' phases.
"""

import time
from dataclasses import replace

from experiments import datasets
from experiments.common import print_rows, save_rows
from qpm import Database
from qpm.circuits import qsvt_filter

QUERIES = 3


def main() -> None:
    digits = datasets.digits()[0]
    database, tiny = Database.train(digits[:16]), Database.train(digits[:2], size="2x2")
    database.search(digits[100])
    rows = []
    for device in ("qpm.qubit", "lightning.qubit"):
        tiny.search(digits[100], device=device)
        # Neither device may gain from the other's work.
        qsvt_filter._shared.cache_clear()
        database = replace(database)  # which forgets the queries that it has trained
        wall, cpu = time.perf_counter(), time.process_time()
        results = database.search_many(digits[-QUERIES:], method="best", device=device)
        rows.append(
            {
                "device": device,
                "seconds": (time.perf_counter() - wall) / QUERIES,
                "cpu_seconds": (time.process_time() - cpu) / QUERIES,
                "calls": sum(result.calls for result in results) / QUERIES,
                "items": " ".join(str(result.item) for result in results),
            }
        )
    for row in rows:
        row["speed_up"] = rows[-1]["seconds"] / row["seconds"]
        row["cpu_speed_up"] = rows[-1]["cpu_seconds"] / row["cpu_seconds"]
    print_rows(rows, f"one search; A has {database.cnots} CNOTs")
    save_rows("best_device_speed", rows)


if __name__ == "__main__":
    main()
