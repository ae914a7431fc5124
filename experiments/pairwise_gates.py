"""The gates of a whole search: `pairwise` beside exact Grover, the scan and `best`.

None of the queries was used to tune `pairwise`. Shots are drawn from
closed forms, and gates are counted from the circuits.
"""

import numpy as np

import qpm
from experiments import datasets
from experiments.common import print_rows, save_figure, save_rows
from qpm.devices import Backend
from qpm.matching.metering import metered_search
from qpm.methods import Best, ExactGrover, Execution, Pairwise
from qpm.report.figures import new_figure
from qpm.search.running import prepare_queries
from qpm.search.task import tasks_for

FEWER = 100
# Small tables of many items are slow to simulate, and their cost hardly depends on the query.
SLOW = 20
TABLE_SIZES = (2, 4, 8, 16, 32, 64)


def data_sets():
    """Yield each set's name, items, queries and training options."""
    digits = datasets.digits()[0]
    for count in (64, 1024):
        yield f"{count:,} digits", digits[:count], digits[np.r_[1400:1500, 1700:1797]], {}
    mnist = datasets.mnist(64 + FEWER, seed=24)[0]
    yield "64 MNIST digits at 16x16", mnist[:64], mnist[64:], {"size": 16}
    crops = datasets.photo_patches(64 + FEWER, 8, seed=24)
    yield "64 crops of photographs", crops[:64], crops[64:], {"encoding": "correlation"}


def measure(name, database, queries, method):
    """Return a method's means over the queries."""
    tasks = tasks_for(database, database.read_queries(queries))
    prepare_queries(tasks, method)
    results, t_gates = zip(
        *(metered_search(t, method, Execution(Backend())) for t in tasks), strict=True
    )
    overlaps = np.array([task.vector for task in tasks]) @ database.vectors.T
    overlaps = overlaps if database.signed else np.abs(overlaps)
    right = [row[r.item] >= row.max() - 1e-9 for r, row in zip(results, overlaps, strict=True)]
    means = {
        key: float(np.mean([getattr(result, key) for result in results]))
        for key in ("decided", "total_cnots", "calls", "checks", "shots", "jobs")
    }
    return {
        "method": name,
        "queries": len(tasks),
        "agreement": float(np.mean(right)),
        **means,
        "t_gates": float(np.mean(t_gates)),
        "wires": max(result.wires for result in results),
    }


def rows_for(items, queries, options):
    lone = qpm.Database.train(items, shard_size=1, **options)
    yield measure("pairwise", lone, queries, Pairwise())
    yield measure("pairwise, no iterations", lone, queries, Pairwise(iterations=0))
    yield measure("pairwise, exact circuits", lone.exact().item_by_item, queries, Pairwise())
    for size in (*TABLE_SIZES, 1):
        name = "scan" if size == 1 else f"exact Grover, tables of {size}"
        some = queries[:SLOW] if size < 16 and len(items) > 64 else queries
        yield measure(name, lone, some, ExactGrover(table_size=size))
    if not options:
        yield measure("best", qpm.Database.train(items), queries[:FEWER], Best())


def plot(rows):
    figure = new_figure(10, 3.4)
    names = list(dict.fromkeys(row["data"] for row in rows))
    for axis, name in zip(figure.subplots(1, len(names), sharey=True), names, strict=True):
        own = [row for row in rows if row["data"] == name and row["method"] != "best"]
        colours = ["#dd7722" if row["method"] == "pairwise" else "#b8c2cc" for row in own]
        axis.barh(
            [row["method"] for row in own], [row["total_cnots"] / 1e6 for row in own], color=colours
        )
        axis.set_title(name, fontsize=10)
        axis.set_xlabel("million CNOTs a query")
    axis.invert_yaxis()
    return figure


def main():
    rows = []
    for name, items, queries, options in data_sets():
        own = [{"data": name, **row} for row in rows_for(items, queries, options)]
        print_rows(own)
        rows += own
    save_rows("pairwise_gates", rows)
    save_figure("pairwise_gates", plot(rows))


if __name__ == "__main__":
    main()
