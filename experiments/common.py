"""Where experiments keep their results, and how they print them."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

Rows = Sequence[Mapping[str, Any]]


def results_path(name: str) -> Path:
    """Return the path of a result file, such as `papers/roy_2b.png`, and make its folder."""
    path = Path(__file__).parent / "results" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def save_rows(name: str, rows: Rows) -> None:
    """Write `NAME.csv`."""
    with results_path(f"{name}.csv").open("w", newline="") as stream:
        writer = csv.DictWriter(stream, _columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: _text(value, 8) for key, value in row.items()} for row in rows)


def print_rows(rows: Rows, title: str | None = None) -> None:
    """Print the rows as a table."""
    columns = _columns(rows)
    table = Table(*columns, title=title, box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*(_text(row.get(column), 4) for column in columns))
    Console(markup=False, width=160).print(table)


def save_figure(name: str, figure: Any) -> None:
    """Write `NAME.png`."""
    path = results_path(f"{name}.png")
    figure.savefig(path, dpi=110, bbox_inches="tight")
    print(f"wrote experiments/results/{name}.png")


def _columns(rows: Rows) -> list[str]:
    return list(dict.fromkeys(key for row in rows for key in row))


def _text(value: Any, digits: int) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 10**digits <= abs(value) < 1e12 else f"{value:.{digits}g}"
    return "" if value is None else str(value)
