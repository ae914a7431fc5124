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
_COUNTS = 'Shots by bit string: {"0101": 12, ...}. For pairwise, a list or a folder of them.'


def decode(
    file: common.DatabaseFile,
    counts: Annotated[Path, typer.Argument(metavar="COUNTS.json|FOLDER", help=_COUNTS)],
    bit_order: Annotated[str | None, option("ORDER", f"Required for steered: {_ORDERS}.")] = None,
    iterations: Annotated[int, option("N", "Those of the export.")] = 0,
    shard: Annotated[
        int | None, option("N", "That of the export, where there are several.")
    ] = None,
    sign_blind: common.SignBlind = False,
    method: Annotated[
        str | None, option("NAME", "steered, or pairwise; by default it suits the counts.")
    ] = None,
    shots: Annotated[
        int | None, option("N", "Those of each circuit, for bare probabilities.")
    ] = None,
    survival: Annotated[
        float | None, option("S", "pairwise: the chance of a shot with no error, from --dry-run.")
    ] = None,
    json: common.Json = False,
) -> None:
    """Rank the items from the counts of a search that `qpm export` wrote.

    Example: qpm decode digits.qpm counts.json --bit-order qiskit
    """
    options = common.keywords(locals(), "file", "counts")

    from qpm.matching.counts import count_sets, read_counts
    from qpm.matching.database import Database
    from qpm.matching.decoding import decode_counts
    from qpm.report import tables

    # Only the counts of every item's circuit need no order.
    unordered = bit_order is None and method is None
    if unordered and not (counts.exists() and len(count_sets(read_counts(counts))) > 1):
        raise InputError(f"the counts do not show their bit order. Add --bit-order {_ORDERS}.")
    result = decode_counts(Database.load(file), counts, **options)
    result = replace(worded(result), query=counts.name)
    common.report(result.to_json(), tables.result_parts(result), json=json)
