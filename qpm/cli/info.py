"""`qpm info`."""

from collections.abc import Mapping
from typing import Any

from qpm.cli.common import DatabaseFile, Json, report
from qpm.cli.wording import with_flags


def info(file: DatabaseFile, json: Json = False) -> None:
    """Show what a database holds, and what its circuit costs.

    Example: qpm info digits.qpm
    """
    from qpm.index.storage import read_summary

    print_summary(read_summary(file), json=json)


def print_summary(summary: Mapping[str, Any], *, json: bool) -> None:
    """Print a database's summary."""
    from qpm.report.tables import summary_grid

    notes = list(map(with_flags, summary["notes"]))
    report({**summary, "notes": notes}, [summary_grid(summary)], json=json)
