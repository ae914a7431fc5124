"""How often `best` agrees with scikit-learn's cosine nearest neighbour, and at what cost.

Every row is 300 queries that are not in the database, at the default effort unless it says
otherwise. Shots come from the `analytic` device, which reads the states that A and B really make.
"""

import numpy as np
from sklearn.neighbors import NearestNeighbors

from experiments import datasets
from experiments.common import print_rows, save_rows
from qpm import Database
from qpm.trainer import BUILDERS

QUERIES = 300


def measure(name: str, database: Database, queries: np.ndarray, effort: float = 1.0) -> dict:
    results = database.search_many(queries, device="analytic", effort=effort)
    vectors = database.encode_queries(database.read_queries(queries))
    peer = NearestNeighbors(n_neighbors=1, metric="cosine")
    distances, _ = peer.fit(database.vectors).kneighbors(vectors)
    overlaps = np.array([result.overlap or 0.0 for result in results])
    return {
        "data": name,
        "items": len(database),
        "encoding": database.encoding.name,
        "loader": "trained" if BUILDERS[database.training.ansatz].trained else "exact",
        "fidelity": database.fidelity,
        "effort": effort,
        "agreement": float(np.mean(overlaps > 1 - distances[:, 0] - 1e-9)),
        **{
            field: float(np.mean([getattr(result, field) for result in results]))
            for field in ("calls", "checks", "shots", "decided")
        },
    }


def main() -> None:
    digits = datasets.digits()[0]
    mnist = datasets.mnist(1024 + QUERIES, seed=1)[0]
    photographs = datasets.photo_patches(1024 + QUERIES, 32, seed=1)
    cases = [
        ("digits", digits, 64, {}, (1.0, 0.5, 2.0)),
        ("digits", digits, 1024, {"ansatz": "exact"}, (1.0, 0.5, 2.0)),
        ("digits", digits, 64, {"ansatz": "exact", "encoding": "centred"}, (1.0,)),
        ("digits", digits, 64, {"ansatz": "exact", "encoding": "neqr"}, (1.0,)),
        ("MNIST 8x8", mnist, 64, {"size": "8x8"}, (1.0,)),
        ("MNIST 16x16", mnist, 1024, {"size": "16x16", "ansatz": "exact"}, (1.0,)),
        ("photographs 8x8", photographs, 64, {"size": "8x8"}, (1.0,)),
        ("photographs 8x8", photographs, 1024, {"size": "8x8", "ansatz": "exact"}, (1.0,)),
        (
            "photographs 8x8",
            photographs,
            1024,
            {"size": "8x8", "ansatz": "exact", "encoding": "correlation"},
            (1.0,),
        ),
    ]
    rows = []
    for name, images, count, options, efforts in cases:
        database = Database.train(images[:count], **options)
        rows += [measure(name, database, images[-QUERIES:], effort) for effort in efforts]
    print_rows(rows, "best against scikit-learn, on the analytic device")
    save_rows("best_accuracy", rows)


if __name__ == "__main__":
    main()
