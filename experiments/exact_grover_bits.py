"""The cost of `exact-grover` at each number of bits, and its accuracy at the default.

The default was chosen on the first table, which leaves the last 300 digits out. The second is on
those. Shots come from the `analytic` device, except where the device is named.
"""

from time import process_time

import numpy as np

from experiments import datasets
from experiments.common import print_rows, save_rows
from qpm import Database

BITS = (2, 3, 4, 5, 6, 8)
COSTS = ("decided", "calls", "checks", "total_cnots", "wires")


def measure(database: Database, queries: np.ndarray, **options) -> dict:
    overlaps = np.abs(database.encode_queries(database.read_queries(queries)) @ database.vectors.T)
    start = process_time()
    results = database.search_many(queries, method="exact-grover", **options)
    seconds = (process_time() - start) / len(queries)
    agreement = float(np.mean(overlaps.argmax(axis=1) == [result.item for result in results]))
    costs = {key: float(np.mean([getattr(result, key) for result in results])) for key in COSTS}
    return {"items": len(database), **options, "agreement": agreement, **costs, "seconds": seconds}


def main() -> None:
    digits, mnist = datasets.digits()[0], datasets.mnist(356)[0]
    sets = [
        ("digits", Database.train(digits[200:264], ansatz="exact"), digits[1200:1300]),
        ("digits", Database.train(digits[:1024], ansatz="exact"), digits[1200:1300]),
        ("MNIST 16x16", Database.train(mnist[:256], ansatz="exact", size=16), mnist[256:]),
    ]
    sweep = [
        {"data": name, **measure(database, queries, bits=bits, device="analytic")}
        for name, database, queries in sets
        for bits in BITS
    ]
    held_out = [
        measure(Database.train(digits[:size], ansatz="exact"), digits[-300:], device="qpm.qubit")
        for size in (64, 1024)
    ]
    for name, rows in (("bits", sweep), ("held_out", held_out)):
        print_rows(rows)
        save_rows(f"exact_grover_{name}", rows)


if __name__ == "__main__":
    main()
