"""The classical time of one query among 64 digits, beside brute force. Run it on an idle machine.

Each query is searched alone, so its B is not trained in a batch with others. The `analytic` device
leaves the work that steers a search, and `qpm.qubit` adds that of simulating its gates.
"""

import time

import numpy as np

import qpm
from experiments import datasets
from experiments.common import print_rows, save_rows
from experiments.timing import median_ms, one_thread
from qpm.methods import Best, ExactGrover, Execution, Pairwise, Steered
from qpm.search.running import search_all
from qpm.search.task import tasks_for

QUERIES = 20


def milliseconds(work, *arguments):
    start = time.process_time()
    work(*arguments)
    return 1000 * (time.process_time() - start)


def train_b(task, method):
    if not method.own_loader:
        return task.lone_queries() if method.per_item else task.shards


def measure(database, method, queries):
    times = []
    for task in tasks_for(database, database.read_queries(queries)):
        searches = [
            (search_all, [task], [method], Execution.open(d)) for d in ("analytic", "qpm.qubit")
        ]
        times.append([milliseconds(*work) for work in ((train_b, task, method), *searches)])
    # The first query pays for imports, and for what all the queries of a database share.
    means = np.mean(times[1:], axis=0).tolist()
    return {
        "method": method.name,
        **dict(zip(("train_b_ms", "steer_ms", "simulate_ms"), means, strict=True)),
        "brute_force_ms": median_ms(lambda: np.abs(database.vectors @ task.vector).argmax()),
    }


def main():
    digits = datasets.digits()[0]
    lone, whole = (qpm.Database.train(digits[:64], shard_size=size) for size in (1, 64))
    cases = [(lone, Pairwise()), (whole, Best()), (whole, Steered()), (whole, ExactGrover())]
    rows = []
    with one_thread():
        # Each method gets queries of its own, so that it finds no B ready.
        for case, queries in zip(cases, digits[1700:1784].reshape(4, -1, 8, 8), strict=True):
            rows.append(measure(*case, queries))
    print_rows(rows, f"Means over {QUERIES} queries")
    save_rows("query_time", rows)


if __name__ == "__main__":
    main()
