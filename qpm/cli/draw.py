"""`qpm draw`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from qpm.cli import common
from qpm.cli.common import option, print_json, show, tell
from qpm.common.errors import InputError


def draw(
    file: common.DatabaseFile,
    query: common.OptionalQuery = None,
    level: Annotated[
        str | None, option("blocks|gates", "By default gates for A, blocks for a search.")
    ] = None,
    method: Annotated[str, option("NAME", "steered, best or exact-grover.")] = "steered",
    iterations: Annotated[int | None, option("N", "steered: Grover steps; 1 by default.")] = None,
    form: common.Form = None,
    shifts: common.Shifts = 0,
    mirror: common.Mirror = False,
    turns: common.Turns = False,
    bits: common.Bits = None,
    shard: Annotated[int, option("N", "The shard to draw.")] = 0,
    max_gates: Annotated[int, typer.Option(metavar="N", min=1, help="Stop after N gates.")] = 120,
    output: Annotated[Path | None, option("FILE", "Save a picture.", "--output", "-o")] = None,
    json: common.Json = False,
) -> None:
    """Draw a database's encoder, or the circuit that searches it.

    Example: qpm draw digits.qpm digits:1500 --iterations 1
    """
    if level not in (None, "blocks", "gates"):
        raise InputError(f"--level: expected blocks or gates, got {level!r}.")

    from qpm.circuits import cost
    from qpm.matching.database import Database
    from qpm.matching.exchange import search_circuit, searched_moves
    from qpm.report import drawing, figures
    from qpm.search.moves import Moves
    from qpm.search.registry import methods_for

    common.check_outputs([output], [file, query])
    figures.check_picture_path(output)
    database = Database.load(file)
    loader = database.shard(shard).loader
    moves = len(searched_moves(database, query, asked := Moves(shifts, mirror, turns)))
    if query is None:
        circuit = drawing.loader_circuit(loader)
    else:
        options = {"method": method, "iterations": iterations, "form": form, "bits": bits}
        options |= vars(asked)
        (chosen,) = methods_for(options, iterations=1)
        circuit = search_circuit(database, query, chosen, shard)
    if level == "gates" or (level is None and query is None):
        diagram = drawing.draw_gates(circuit, loader, max_gates, moves)
    else:
        diagram = drawing.draw_blocks(circuit, loader, moves)
    size = cost(circuit)
    text = diagram.text(max(60, shutil.get_terminal_size().columns))
    if json:
        print_json({"drawing": text, "left_out": diagram.left_out, **vars(size)})
    else:
        if output is None:
            show(*text.splitlines())
        show(f"{size.qubits} qubits, {size.cnots:,} CNOTs, depth {size.depth:,}")
    if diagram.left_out:
        tell([f"{diagram.left_out:,} more gates follow; --max-gates draws more."])
    if output is not None:
        figures.save_figure(diagram.figure(), output)
        tell([f"Wrote {output}"])
