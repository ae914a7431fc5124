"""`qpm demo`."""

from pathlib import Path
from typing import Annotated

from qpm.cli.common import Device, Json, Seed, option, print_json, show, tell
from qpm.cli.compare import show_comparison
from qpm.cli.wording import worded
from qpm.common.defaults import DEFAULT_DEVICE

_ITEMS = "digits:0:40"
_QUERIES = "digits:1501:1505"


def demo(
    plot: Annotated[Path, option("FILE", "The picture to write.")] = Path("qpm-demo.png"),
    device: Device = DEFAULT_DEVICE,
    seed: Seed = 0,
    json: Json = False,
) -> None:
    """Train on 40 digits, search, and compare with exact Grover.

    Example: qpm demo --plot demo.png
    """
    from qpm.devices import open_backend
    from qpm.matching.compare import compare
    from qpm.matching.database import Database
    from qpm.report import figures, tables

    figures.check_picture_path(plot)
    backend = open_backend(device, seed=seed)
    say = (lambda *parts: None) if json else show

    say(f"1. Train a circuit that loads {_ITEMS}", "")
    database = Database.train(_ITEMS, seed=seed)
    say(tables.summary_grid(database.summary()), "")

    queries = database.read_queries(_QUERIES)
    say(f"2. Search for {queries.names[0]}, a {queries.labels[0]} that it does not hold", "")
    results = []
    for method in ("best", "steered"):
        results.append(
            worded(database.search(queries.select([0]), method=method, device=backend, seed=seed))
        )
        say(*tables.result_parts(results[-1]), "")

    say(f"3. Compare on {len(queries)} held-out digits, {_QUERIES}", "")
    comparison = compare(database, queries, device=backend, seed=seed)
    figures.save_figure(figures.results_figure(results), plot)
    if json:
        searches = [result.to_json() for result in results]
        parts = {"train": database.summary(), "search": searches, "compare": comparison.to_json()}
        print_json(parts | {"plot": str(plot)})
    else:
        show_comparison(comparison)
    tell([f"Wrote {plot}"])
