"""Calls of A against the number of items, for `best`, `steered`, and `steered` with checks.

The first R digits are the database, with the exact loader, on the `analytic` device. `steered`
gets the fewest shots at which it agrees with brute force on 90% of the queries. With as many
checks as `best` used, it must reach 95%. `best` runs at its default effort and reaches about 99%.
"""

from math import ceil, log10

import numpy as np

from experiments import datasets
from experiments.common import print_rows, save_figure, save_rows
from qpm import Database, SearchResult
from qpm.report.figures import BLUE, GREY, INK, ORANGE, new_figure
from qpm.search.best import Best
from qpm.search.execution import Execution
from qpm.search.policy import Policy
from qpm.search.running import search_all
from qpm.search.task import tasks_for

SIZES = (16, 32, 64, 128, 256, 512, 1024)
QUERIES = 150
DEGREE = 63
COLOURS = {
    "steered": GREY,
    "steered with checks": BLUE,
    f"best, degree {DEGREE}": INK,
    "best": ORANGE,
}


class FixedDegree(Best):
    def _policy(self) -> Policy:
        return Policy(degree=DEGREE)


def summary(results: list[SearchResult], truth: np.ndarray) -> dict:
    return {
        "agreement": float(np.mean(truth == [result.item for result in results])),
        "calls": float(np.mean([result.calls for result in results])),
        "checks": float(np.mean([result.checks for result in results])),
    }


def fewest_shots(
    database: Database, queries: np.ndarray, truth: np.ndarray, checks: int, wanted: float
) -> dict:
    """Bisect the logarithm of the shots, to within a factor of 1.6."""
    low = 1.5 * log10(len(database)) + (0.3 if checks else 1.3)
    high, enough = low + 3.0, None
    while high - low > 0.2:
        middle = (low + high) / 2
        results = database.search_many(
            queries, method="steered", device="analytic", shots=round(10**middle), checks=checks
        )
        found = summary(results, truth)
        if found["agreement"] >= wanted:
            high, enough = middle, found
        else:
            low = middle
    return enough or found


def measure(images: np.ndarray, queries: np.ndarray) -> list[dict]:
    database = Database.train(images, ansatz="exact")
    vectors = database.encode_queries(database.read_queries(queries))
    truth = (vectors @ database.vectors.T).argmax(axis=1)
    tasks = tasks_for(database, database.read_queries(queries))
    fixed = search_all(tasks, [FixedDegree()], Execution.open("analytic"))
    best = summary(database.search_many(queries, method="best", device="analytic"), truth)
    found = {
        "steered": fewest_shots(database, queries, truth, 0, 0.90),
        "steered with checks": fewest_shots(database, queries, truth, ceil(best["checks"]), 0.95),
        f"best, degree {DEGREE}": summary(fixed, truth),
        "best": best,
    }
    return [{"method": method, "items": len(images), **row} for method, row in found.items()]


def main() -> None:
    digits = datasets.digits()[0]
    rows = [row for size in SIZES for row in measure(digits[:size], digits[-QUERIES:])]
    figure = new_figure(6.4, 4.4)
    axis = figure.subplots()
    fits = []
    for method, colour in COLOURS.items():
        calls = [row["calls"] for row in rows if row["method"] == method]
        exponent = float(np.polyfit(np.log(SIZES), np.log(calls), 1)[0])
        fits.append({"method": method, "exponent": exponent})
        axis.loglog(SIZES, calls, "o-", c=colour, label=f"{method}: $R^{{{exponent:.2f}}}$")
    axis.set_xticks(SIZES, [f"{size:,}" for size in SIZES])
    axis.set_xticks([], minor=True)
    axis.set(xlabel="items, R", ylabel="calls of A for one query")
    axis.legend(frameon=False)
    axis.grid(alpha=0.25)
    axis.spines[["top", "right"]].set_visible(False)
    print_rows(sorted(rows, key=lambda row: row["method"]))
    print_rows(fits, "fitted exponents")
    save_rows("best_scaling", rows)
    save_rows("best_scaling_exponents", fits)
    save_figure("best_scaling", figure)


if __name__ == "__main__":
    main()
