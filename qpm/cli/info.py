"""`qpm info`."""

from typing import TYPE_CHECKING

from qpm.cli.common import DatabaseFile, Json, report
from qpm.cli.wording import worded

if TYPE_CHECKING:
    from qpm.matching.database import Database


def info(file: DatabaseFile, json: Json = False) -> None:
    """Show what a database holds, and what its circuit costs.

    Example: qpm info digits.qpm
    """
    from qpm.matching.database import Database

    print_database(Database.load(file), json=json)


def print_database(database: "Database", *, json: bool) -> None:
    """Print a database's summary."""
    from qpm.report.tables import summary_grid

    summary = worded(database).summary()
    report(summary, [summary_grid(summary)], json=json)
