"""Total CNOTs, T gates and wires of one search, from 16 to 1,024 digits, on `analytic`.

Every method searches shards of 64, and the two that need no training also search one circuit.
`steered` has the trained loader and as many checks as `best` used. Its shots double until it agrees
with brute force on 95% of these very queries, which favours it.

    python -m experiments.exact_grover_scaling [--cache FOLDER] [--most-trained ITEMS]

Each shard is trained once, and kept in the cache for the larger sizes and for later runs.
"""

from argparse import ArgumentParser
from math import ceil
from pathlib import Path
from tempfile import gettempdir

import numpy as np

from experiments import datasets
from experiments.common import print_rows, save_figure, save_rows
from qpm import Database
from qpm.matching.metering import metered_search
from qpm.report.figures import BLUE, GREY, INK, ORANGE, new_figure
from qpm.search.best import Best
from qpm.search.exact_grover import ExactGrover
from qpm.search.execution import Execution
from qpm.search.method import SearchMethod
from qpm.search.steered import Steered
from qpm.search.task import SearchTask, tasks_for

SIZES = (16, 32, 64, 128, 256, 512, 1024)
QUERIES, SHARD = 60, 64
TRAINING = {"rotate": False, "fidelity": 0.997}
STEERED_AGREEMENT, MOST_SHOTS = 0.95, 10**10
STYLES = {
    "best, trained": (ORANGE, "o-"),
    "best, exact": (BLUE, "s-"),
    "best, exact, one circuit": (BLUE, "s:"),
    "steered with checks, trained": (GREY, "D-"),
    "exact-grover": (INK, "^-"),
    "exact-grover, one table": (INK, "^:"),
}
PANELS = {
    "total_cnots": "CNOTs for one query",
    "t_gates": "T gates for one query",
    "wires": "wires",
}


def measure(tasks: list[SearchTask], method: SearchMethod) -> dict:
    execution = Execution.open("analytic")
    results, t_gates = zip(
        *(metered_search(task, method, execution) for task in tasks), strict=True
    )
    truth = [np.abs(task.index.vectors @ task.vector).argmax() for task in tasks]
    keys = ("decided", "calls", "checks", "total_cnots")
    return {
        "agreement": float(np.mean(np.equal(truth, [result.item for result in results]))),
        **{key: float(np.mean([getattr(result, key) for result in results])) for key in keys},
        "t_gates": float(np.mean(t_gates)),
        "wires": max(result.wires for result in results),
    }


def fewest_shots(tasks: list[SearchTask], checks: int) -> dict:
    shots = min(len(tasks[0].index) ** 2 // 4, 2**17)
    while True:
        row = measure(tasks, Steered(shots=shots, checks=checks))
        if row["agreement"] >= STEERED_AGREEMENT or shots > MOST_SHOTS:
            return row | {"shots": shots}
        shots *= 2


def rows_for(images: np.ndarray, queries: np.ndarray, cache: Path | None) -> list[dict]:
    def tasks(**options) -> list[SearchTask]:
        database = Database.train(images, **options)
        return tasks_for(database, database.read_queries(queries))

    found = {}
    if cache:
        trained = tasks(shard_size=SHARD, checkpoint=cache, **TRAINING)
        found["best, trained"] = best = measure(trained, Best())
        found["steered with checks, trained"] = fewest_shots(trained, ceil(best["checks"]))
    exact = tasks(ansatz="exact", shard_size=SHARD)
    found["best, exact"] = measure(exact, Best())
    found["exact-grover"] = measure(exact, ExactGrover())
    whole = tasks(ansatz="exact") if len(images) > SHARD else None
    for name, method in (
        ("best, exact, one circuit", Best),
        ("exact-grover, one table", ExactGrover),
    ):
        found[name] = measure(whole, method()) if whole else found[name.rpartition(",")[0]]
    return [{"method": method, "items": len(images), **row} for method, row in found.items()]


def plot(rows: list[dict]) -> None:
    figure = new_figure(11, 4.2)
    for axis, (key, label) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        for method, (colour, style) in STYLES.items():
            points = [(row["items"], row[key]) for row in rows if row["method"] == method]
            axis.loglog(*zip(*points, strict=True), style, c=colour, ms=5, label=method)
        axis.set_xticks(SIZES, [f"{size:,}" for size in SIZES])
        axis.set_xticks([], minor=True)
        axis.set(xlabel="items", ylabel=label)
        axis.grid(alpha=0.25)
        axis.spines[["top", "right"]].set_visible(False)
    legend = axis.get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    save_figure("exact_grover_scaling", figure)


def main() -> None:
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cache", type=Path, default=Path(gettempdir()) / "qpm-shards")
    parser.add_argument("--most-trained", type=int, default=max(SIZES))
    options, digits, rows = parser.parse_args(), datasets.digits()[0], []
    for size in SIZES:
        cache = options.cache if size <= max(options.most_trained, SIZES[0]) else None
        rows += (new := rows_for(digits[:size], digits[-QUERIES:], cache))
        print_rows(new)
    save_rows("exact_grover_scaling", rows)
    plot(rows)


if __name__ == "__main__":
    main()
