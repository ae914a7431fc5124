"""Results as CSV files that are safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qpm.common.files import PathLike, write_text
from qpm.common.text import printable
from qpm.search.results import SearchResult

if TYPE_CHECKING:
    from qpm.matching.compare import Comparison

_ANSWER = ("query", "method", "item", "name", "label", "overlap", "decided")
_WORK: tuple[str, ...] = ("calls", "checks", "shots", "cnots", "iterations", "kept")
_WORK += ("total_cnots", "wires", "jobs", "multiplications", "mirrored", "turns", "shift", "weak")


def save_results_csv(results: Sequence[SearchResult], path: PathLike) -> None:
    """Write a row for each match of each query, or one empty row where nothing matched."""
    rows = []
    for result in results:
        first = _answer(result) | dict.fromkeys(("rank", "probability", "low", "high", "estimate"))
        ranked = enumerate(result.matches, start=1)
        rows += [first | asdict(match) | {"rank": rank} for rank, match in ranked] or [first]
    _write(path, rows)


def save_comparison_csv(comparison: "Comparison", path: PathLike) -> None:
    """Write the table of methods, and beside it, at `answers_path`, each query's answers."""
    _write(path, [asdict(row) for row in comparison.rows])
    answers = [
        _answer(result) | {"method": method, "loader": loader, "brute_force": truth}
        for (method, loader), results in comparison.results.items()
        for result, truth in zip(results, comparison.truth, strict=True)
    ]
    _write(answers_path(path), answers)


def answers_path(path: PathLike) -> Path:
    """Return where the answers go when the table of methods goes to `path`."""
    return Path(path).with_name(f"{Path(path).stem}-queries.csv")


def _answer(result: SearchResult) -> dict[str, Any]:
    return {name: getattr(result, name) for name in (*_ANSWER, *_WORK)}


def _write(path: PathLike, rows: Sequence[Mapping[str, Any]]) -> None:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]) if rows else _ANSWER)
    writer.writeheader()
    writer.writerows({name: _inert(value) for name, value in row.items()} for row in rows)
    write_text(path, text.getvalue())


def _inert(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = printable(value)
    # A spreadsheet would run a cell that starts like a formula.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
