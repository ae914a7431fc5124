"""`qpm demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from qpm.cli.common import Device, Json, Seed, option, print_json, show, tell
from qpm.cli.wording import worded
from qpm.common.defaults import DEFAULT_DEVICE

if TYPE_CHECKING:
    from qpm.matching.compare import Comparison
    from qpm.matching.database import Database
    from qpm.report.tables import Grid
    from qpm.search.results import SearchResult

_ITEMS, _EXAMPLES, _QUERIES = "digits:0:64", "digits:0:600", "digits:1501:1505"
_SHOTS = 1000
_RIVALS = {
    ("pairwise", "trained"): "pairwise, trained circuits",
    ("pairwise", "exact"): "pairwise, exact circuits",
    ("exact-grover", "table"): "exact Grover",
    ("scan", "table"): "a classical scan in reversible gates",
}


def demo(
    plot: Annotated[Path, option("FILE", "The picture to write.")] = Path("qpm-demo.png"),
    device: Device = DEFAULT_DEVICE,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Train on 64 digits, search, and compare with exact Grover.

    Example: qpm demo --plot demo.png
    """
    from qpm.devices import open_backend
    from qpm.matching.compare import compare
    from qpm.matching.database import Database
    from qpm.report import figures

    figures.check_picture_path(plot)
    backend = open_backend(device, seed=seed)
    say = (lambda *parts: None) if json else show

    say("1. Train a short circuit for each of 64 handwritten digits.")
    database = Database.train(_ITEMS, shard_size=1, seed=seed)
    say(_trained(database), "")

    queries = database.read_queries(_QUERIES)
    query = queries.select([0])
    say(f"2. Search them for a {query.labels[0]} that they do not hold, on {backend.name}.")
    found = worded(database.search(query, device=backend, seed=seed))
    say(*_found(found), "")

    say("3. Train the paper's circuit on 600 digits, so that its histogram peaks at the label.")
    learnt = Database.train(_EXAMPLES, prototypes=1, seed=seed)
    named = worded(learnt.search(query, shots=_SHOTS, device=backend, seed=seed))
    say(_named(named), "")

    say(f"4. Compare with exact Grover, on {len(queries)} new digits, with closed-form shots.")
    comparison = compare(database, queries, device="analytic", seed=seed)
    figures.save_figure(figures.results_figure([found, named]), plot)
    if json:
        searches = [found.to_json(), named.to_json()]
        parts = {"train": database.summary(), "search": searches, "compare": comparison.to_json()}
        print_json(parts | {"plot": str(plot)})
    say(_rivals(comparison), "Costs are means for one query. Brute force is quicker than all.")
    tell([f"Wrote {plot}"])


def _trained(database: "Database") -> str:
    both = database, database.exact().item_by_item
    trained, exact = (each.cnots / len(database) for each in both)
    return (
        f"   Each has about {trained:.0f} CNOTs, at a fidelity of {database.fidelity:.4f}. "
        f"Exact loading takes {exact:.0f}."
    )


def _found(result: "SearchResult") -> tuple[str, str]:
    proof = "decided" if result.decided else "not decided"
    return (
        f"   The nearest is {result.name}, a {result.label}. The answer is {proof}.",
        f"   It took {result.shots:,} shots on {result.wires} wires, and checked {result.checks} "
        "overlaps classically.",
    )


def _named(result: "SearchResult") -> str:
    first, second = result.ranking[:2]
    return (
        f"   Label {first.label} has {first.probability:.0%} of the kept shots, and the next has "
        f"{second.probability:.0%}."
    )


def _rivals(comparison: "Comparison") -> "Grid":
    from qpm.report.tables import Grid

    count = len(comparison.queries)
    rows = [
        (
            _RIVALS[row.method, row.loader],
            f"{round(row.agreement * count)} of {count}",
            *(f"{cost:,.0f}" for cost in (row.total_cnots, row.t_gates, row.wires, row.checks)),
        )
        for row in comparison.rows
        if (row.method, row.loader) in _RIVALS
    ]
    return Grid(("method", "right", "CNOTs", "T gates", "wires", "checks"), rows, labels=1)
