"""`qpm decode`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from qpm.cli import common
from qpm.cli.common import option
from qpm.cli.wording import worded
from qpm.common.errors import InputError

_ORDERS = "qiskit if q[0] is a key's last character, or pennylane if it is the first"


def decode(
    file: common.DatabaseFile,
    counts: Annotated[
        Path, typer.Argument(metavar="COUNTS.json", help='Shots by bit string: {"0101": 12, ...}.')
    ],
    bit_order: Annotated[str | None, option("ORDER", f"Required: {_ORDERS}.")] = None,
    iterations: Annotated[int, option("N", "Those of the export, to count the calls.")] = 0,
    shard: Annotated[
        int | None, option("N", "That of the export, where there are several.")
    ] = None,
    sign_blind: common.SignBlind = False,
    json: common.Json = False,
) -> None:
    """Rank the items from the counts of a search that `qpm export` wrote.

    Example: qpm decode digits.qpm counts.json --bit-order qiskit
    """
    options = common.keywords(locals(), "file", "counts")

    if bit_order is None:
        raise InputError(f"the counts do not show their bit order. Add --bit-order {_ORDERS}.")

    from qpm.matching.database import Database
    from qpm.matching.exchange import decode_counts, read_counts
    from qpm.report import tables

    result = decode_counts(Database.load(file), read_counts(counts), **options)
    result = replace(worded(result), query=counts.name)
    common.report(result.to_json(), tables.result_parts(result), json=json)
