"""What a search over moves wins on moved MNIST digits, and what it costs.

Each query is a digit that is not in the database, moved at random. Brute force is scikit-learn's
cosine similarity over copies that SciPy moves. Shots come from the `analytic` device.
"""

from itertools import product

import numpy as np
from scipy import ndimage
from sklearn.metrics.pairwise import cosine_similarity

from experiments import datasets
from experiments.common import print_rows, save_rows
from qpm import Database

ITEMS, QUERIES, REACH = 256, 500, 2
# Searches over 200 moves take longer.
FEWER = 200


def copies(picture: np.ndarray, shifts: int = 0, mirror: bool = False, turns: bool = False) -> list:
    border = np.concatenate([picture[0], picture[-1], picture[1:-1, 0], picture[1:-1, -1]])
    steps, sides = range(-shifts, shifts + 1), [picture, np.fliplr(picture)][: 1 + mirror]
    return [
        ndimage.shift(np.rot90(side, quarters), shift, order=0, cval=np.median(border))
        for side, quarters, *shift in product(sides, range(4 if turns else 1), steps, steps)
    ]


def measure(
    database: Database, queries: np.ndarray, labels: np.ndarray, wanted: np.ndarray, **moves
) -> dict:
    results = database.search_many(queries, device="analytic", **moves)
    rows = database.images.rows
    tables = [
        cosine_similarity(np.reshape(copies(query, **moves), (-1, rows.shape[1])), rows)
        for query in queries
    ]
    right = np.array(
        [(r.overlap or 0) > table.max() - 1e-9 for r, table in zip(results, tables, strict=True)]
    )
    return {
        "moves": len(tables[0]),
        "queries": len(queries),
        "agreement": float(right.mean()),
        "accuracy": float(np.mean(labels[[result.item for result in results]] == wanted)),
        "brute_accuracy": float(
            np.mean(labels[[t.max(axis=0).argmax() for t in tables]] == wanted)
        ),
        "decided_wrong": int(np.sum(~right & [result.decided for result in results])),
        **{
            field: float(np.mean([getattr(result, field) for result in results]))
            for field in ("decided", "calls", "checks", "total_cnots", "wires", "multiplications")
        },
        "brute_multiplications": tables[0].size * rows.shape[1],
    }


def main() -> None:
    images, labels = datasets.mnist(ITEMS + QUERIES, seed=13)
    exact = Database.train(images[:ITEMS], size="16x16", ansatz="exact")
    still, rng = exact.read_queries(images[ITEMS:]).pixels, np.random.default_rng(13)

    def moved(**moves) -> np.ndarray:
        return np.array([rng.permutation(copies(query, **moves))[0] for query in still])

    shifts, every = {"shifts": REACH}, {"shifts": REACH, "mirror": True, "turns": True}
    shifted, turned = moved(**shifts), moved(**every)[:FEWER]
    cases = [
        ("unmoved", still, {}),
        ("shifted", shifted, {}),
        ("shifted", shifted, shifts),
        ("shifted, mirrored, turned", turned, {}),
        ("shifted, mirrored, turned", turned, every),
    ]
    rows = [
        {"loader": exact.training.ansatz, "query": name}
        | measure(exact, queries, labels, labels[ITEMS:][: len(queries)], **moves)
        for name, queries, moves in cases
    ]
    print_rows(rows, f"best on {ITEMS} MNIST digits at 16x16, on the analytic device")
    save_rows("moved_queries", rows)


if __name__ == "__main__":
    main()
