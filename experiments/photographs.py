"""Which encoding finds the original of a damaged photograph, and which results are `weak`.

    python -m experiments.photographs FOLDER

The results are for the JPEG templates of Debian's `tuxpaint-data` 0.9.28, which no tuning has
seen. Every answer is a `best` search on exact circuits, on `analytic`.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from experiments import datasets
from experiments.common import print_rows, save_rows
from experiments.photograph_tiles import DAMAGE, blanks, tiles
from qpm import Database
from qpm.encodings import ENCODINGS

MODEL = "facebook/dinov2-small"


def measure(options: dict[str, Any], folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the shares that were found, and those that were weak, for one way to train."""
    pictures, owners = tiles(folder)

    def train(items: Any) -> Database:
        return Database.train(items, ansatz="exact", **options)

    def search(database: Database, queries: Any) -> list[Any]:
        return database.search_many(queries, device="analytic")

    def weak(results: list[Any]) -> float:
        return float(np.mean([result.weak for result in results]))

    database, found = train(pictures), {}
    copies = {kind: search(database, list(map(harm, pictures))) for kind, harm in DAMAGE.items()}
    for kind, results in copies.items():
        found[kind] = float(np.mean([result.item == k for k, result in enumerate(results)]))
    every = [result for results in copies.values() for result in results]
    right = [r for results in copies.values() for k, r in enumerate(results) if r.item == k]
    wrong = [r for results in copies.values() for k, r in enumerate(results) if r.item != k]
    for cost in ("decided", "calls", "checks"):
        found[cost] = float(np.mean([getattr(result, cost) for result in every]))
    # Each photograph's tiles are queries to the tiles of all the others.
    unrelated = [
        result
        for name in dict.fromkeys(owners)
        for result in search(
            train(database.images.select(owners != name)), database.images.select(owners == name)
        )
    ]
    # `correlation` has no vector for a blank, so these vary by one grey level.
    blank, noisy = (search(database, blanks(10, spread, 28)) for spread in (1, 60))
    digits = datasets.mnist(64 + 100, seed=28)[0]
    return {"items": len(pictures), **found}, {
        "blank": weak(blank),
        "noisy": weak(noisy),
        "unrelated": weak(unrelated),
        "copies missed": weak(wrong),
        "copies found": weak(right),
        "digits": weak(search(train(digits[:64]), digits[64:])),
        "all copies": weak(every),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a folder of JPEG photographs")
    folder = parser.parse_args().folder
    ways = {name: {"encoding": name} for name in ENCODINGS} | {"features": {"features": MODEL}}
    work = [delayed(measure)(options, folder) for options in reversed(ways.values())]
    measured = dict(zip(ways, reversed(Parallel(2)(work)), strict=True))
    for place, title in enumerate(("found", "weak")):
        rows = [{"encoding": name, **tables[place]} for name, tables in measured.items()]
        print_rows(rows, title)
        save_rows(f"photographs_{title}", rows)


if __name__ == "__main__":
    main()
