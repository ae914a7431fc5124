"""`qpm export`."""

from pathlib import Path
from typing import Annotated, Any

from qpm.cli import common
from qpm.cli.common import option, print_json, show, tell
from qpm.common.errors import InputError
from qpm.common.files import write_series, write_text

_OUTPUT = "Where to write it. A folder takes every item's circuit, under pairwise."


def export(
    file: common.DatabaseFile,
    output: Annotated[Path, option("FILE.qasm|FOLDER", _OUTPUT, "--output", "-o")],
    query: common.OptionalQuery = None,
    iterations: Annotated[
        int | None, option("N", "Grover steps in the search; 0 by default.")
    ] = None,
    shard: Annotated[int | None, option("N", "The shard, or under pairwise the item.")] = None,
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
    two_qubit_gate: Annotated[
        str | None, option("cx|cz", "Use only this one. IonQ needs cx, as version 3 has it.")
    ] = None,
    json: common.Json = False,
) -> None:
    """Write a database's encoder, or a search circuit, as OpenQASM.

    Example: qpm export digits.qpm digits:1500 -o search.qasm
    """
    options = common.keywords(locals(), "file", "output", "query")

    from qpm.matching.database import Database
    from qpm.matching.exchange import export_qasm
    from qpm.search.registry import methods_for

    per_item = methods_for({"method": method})[0].per_item
    to_folder = per_item and shard is None and (output.is_dir() or not output.suffix)
    if not to_folder:
        common.check_outputs([output], [file, query])
    database = Database.load(file)
    item = None if query is None else database.read_query(query)
    tell(() if item is None else item.notes)
    if to_folder:
        _write_all(database, item, output, options, json=json)
        return
    made = export_qasm(database, item, **options)
    write_text(output, made.qasm)
    if per_item and len(database) > 1:
        tell(
            [
                f"This is the circuit of item {made.shard} alone, of {len(database):,}. --shard N "
                "chooses the item, and -o FOLDER writes them all."
            ]
        )
    if json:
        print_json({"path": str(output), **made.to_json()})
        return
    show(f"Wrote {output}: {made.qubits} qubits, {made.cnots:,} CNOTs, depth {made.depth:,}")
    if made.iterations is not None and not (made.moves or per_item):
        show("Run it, save its counts as JSON, and rank the items with `qpm decode`.")


def _write_all(
    database: Any, query: Any, folder: Path, options: dict[str, Any], *, json: bool
) -> None:
    from qpm.matching.exchange import export_items

    del options["shard"]
    for name in ("shifts", "mirror", "turns", "bits"):
        if options.pop(name):
            raise InputError(f"a folder holds one plain circuit for each item. Drop `{name}`.")
    made = export_items(database, query, **options)
    write_series(folder, [each.qasm for each in made])
    paths = [folder / f"{number}.qasm" for number in range(len(made))]
    if json:
        print_json([{"path": str(p), **m.to_json()} for p, m in zip(paths, made, strict=True)])
        return
    qubits, cnots = max(each.qubits for each in made), max(each.cnots for each in made)
    show(f"Wrote {paths[0]} to {paths[-1]}: at most {qubits} qubits and {cnots:,} CNOTs each")
    if query is not None:
        steps = f" with --iterations {made[0].iterations}" if made[0].iterations else ""
        saved = f"save item k's counts as {folder / 'k.json'}"
        show(f"Run each, {saved}, and `qpm decode` the folder{steps}.")
