"""`qpm export`."""

from pathlib import Path
from typing import Annotated

from qpm.cli import common
from qpm.cli.common import option, print_json, show, tell
from qpm.common.files import write_text


def export(
    file: common.DatabaseFile,
    output: Annotated[Path, option("FILE.qasm", "Where to write it.", "--output", "-o")],
    query: common.OptionalQuery = None,
    iterations: Annotated[
        int | None, option("N", "Grover steps in the search; 0 by default.")
    ] = None,
    shard: Annotated[int | None, option("N", "The shard, where there are several.")] = None,
    work_wires: Annotated[int, option("0|1", "1 adds a wire where that saves CNOTs.")] = 1,
    seed: Annotated[
        int | None, option("N", "Seeds the query's circuit; as `search` by default.")
    ] = None,
    method: Annotated[str, option("NAME", "Whose circuit.")] = "steered",
    qasm_version: Annotated[int, option("2|3", "3 suits Braket as well as Qiskit.")] = 2,
    shifts: common.Shifts = 0,
    mirror: common.Mirror = False,
    turns: common.Turns = False,
    bits: common.Bits = None,
    json: common.Json = False,
) -> None:
    """Write a database's encoder, or a search circuit, as OpenQASM.

    Example: qpm export digits.qpm digits:1500 -o search.qasm
    """
    options = common.keywords(locals(), "file", "output", "query")

    common.check_outputs([output], [file] if query is None else [file, query])

    from qpm.matching.database import Database
    from qpm.matching.exchange import export_qasm

    database = Database.load(file)
    item = None if query is None else database.read_query(query)
    tell(() if item is None else item.notes)
    made = export_qasm(database, item, **options)
    write_text(output, made.qasm)
    if json:
        print_json({"path": str(output), **made.to_json()})
        return
    show(f"Wrote {output}: {made.qubits} qubits, {made.cnots:,} CNOTs, depth {made.depth:,}")
    if made.iterations is not None and not made.moves:
        show("Run it, save its counts as JSON, and rank the items with `qpm decode`.")
