"""`qpm add`."""

from pathlib import Path
from typing import Annotated

import typer

from qpm.cli import common
from qpm.cli.common import option
from qpm.cli.info import print_summary
from qpm.cli.train import train_into


def add(
    file: common.DatabaseFile,
    sources: common.Sources,
    output: Annotated[
        Path | None, option("FILE.qpm", "Write here, not over FILE.qpm.", "--output", "-o")
    ] = None,
    skip_bad: common.SkipBad = False,
    label_column: common.LabelColumn = None,
    jobs: common.Jobs = 1,
    scheduler: common.Scheduler = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seed of the training; the database's by default.")
    ] = None,
    json: common.Json = False,
) -> None:
    """Append items to a database. Its full shards are not retrained.

    Example: qpm add digits.qpm digits:16:20
    """
    options = common.keywords(locals(), "file", "sources", "output")

    from qpm.matching.database import Database

    common.check_outputs([], sources, trained=output or file)
    grown = train_into(
        output or file,
        lambda folder: Database.load(file).add(sources, checkpoint=folder, **options),
    )
    print_summary(grown.summary(), json=json)
