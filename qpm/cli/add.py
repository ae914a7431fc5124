"""`qpm add`."""

from pathlib import Path
from typing import Annotated

import typer

from qpm.cli.common import DatabaseFile, Jobs, Json, Scheduler, SkipBad, Sources, check_outputs
from qpm.cli.info import print_database
from qpm.cli.train import train_into


def add(
    file: DatabaseFile,
    sources: Sources,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.qpm", help="Write here, not over FILE.qpm."),
    ] = None,
    skip_bad: SkipBad = False,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Seed of the training; the database's by default.")
    ] = None,
    json: Json = False,
) -> None:
    """Append items to a database. Its full shards are not retrained.

    Example: qpm add digits.qpm digits:16:20
    """
    from qpm.matching.database import Database

    database = Database.load(file)
    check_outputs([output or file], sources)
    grown = train_into(
        output or file,
        lambda folder: database.add(
            sources, skip_bad=skip_bad, seed=seed, checkpoint=folder, jobs=jobs, scheduler=scheduler
        ),
    )
    print_database(grown, json=json)
