"""`qpm remove`."""

from pathlib import Path
from typing import Annotated

from qpm.cli import common
from qpm.cli.common import argument, option
from qpm.cli.info import print_summary
from qpm.cli.train import train_into


def remove(
    file: common.DatabaseFile,
    items: Annotated[list[str], argument("ITEM...", "An item's number or its name.")],
    output: Annotated[
        Path | None, option("FILE.qpm", "Write here, not over FILE.qpm.", "--output", "-o")
    ] = None,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    json: common.Json = False,
) -> None:
    """Take items out of a database. Only the shards that held them are trained again.

    The other items keep their names, and are numbered from 0 again.

    Example: qpm remove digits.qpm 3 digits:7
    """
    options = common.keywords(locals(), "file", "items", "output")
    from qpm.matching.database import Database

    left = train_into(
        output or file,
        lambda folder: Database.load(file).remove(items, checkpoint=folder, **options),
    )
    print_summary(left.summary(), json=json)
