"""The accuracy and the cost of `exact-grover` at each number of bits.

The default was chosen on scikit-learn's digits. These are MNIST digits that no tuning has seen.
Shots come from the `analytic` device.
"""

import numpy as np

from experiments import datasets
from experiments.common import print_rows, save_rows
from qpm import Database

BITS, QUERIES = (3, 4, 5, 6, 8), 300
COSTS = ("decided", "calls", "checks", "total_cnots", "wires")


def measure(database: Database, queries: np.ndarray, **options) -> dict:
    overlaps = np.abs(database.encode_queries(database.read_queries(queries)) @ database.vectors.T)
    results = database.search_many(queries, method="exact-grover", **options)
    agreement = float(np.mean(overlaps.argmax(axis=1) == [result.item for result in results]))
    costs = {key: float(np.mean([getattr(result, key) for result in results])) for key in COSTS}
    return {"items": len(database), **options, "agreement": agreement, **costs}


def main() -> None:
    mnist, rows = datasets.mnist(1024 + QUERIES, seed=28)[0], []
    for count in (64, 1024):
        database = Database.train(mnist[:count], ansatz="exact", size=8, shard_size=64)
        rows += [measure(database, mnist[1024:], bits=bits, device="analytic") for bits in BITS]
    print_rows(rows)
    save_rows("exact_grover_bits", rows)


if __name__ == "__main__":
    main()
