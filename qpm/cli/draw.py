"""`qpm draw`."""

import shutil
from pathlib import Path
from typing import Annotated

import typer

from qpm.cli import common
from qpm.cli.common import option, print_json, show, tell


def draw(
    file: common.DatabaseFile,
    query: common.OptionalQuery = None,
    level: Annotated[
        str | None, option("blocks|gates", "By default gates for A, blocks for a search.")
    ] = None,
    method: Annotated[str, option("NAME", "steered, pairwise, best or exact-grover.")] = "steered",
    iterations: Annotated[int | None, option("N", "Grover steps; 1 by default.")] = None,
    form: common.Form = None,
    shifts: common.Shifts = 0,
    mirror: common.Mirror = False,
    turns: common.Turns = False,
    bits: common.Bits = None,
    shard: Annotated[int, option("N", "The shard to draw; for pairwise, the item.")] = 0,
    max_gates: Annotated[int, typer.Option(metavar="N", min=1, help="Stop after N gates.")] = 120,
    output: Annotated[Path | None, option("FILE", "Save a picture.", "--output", "-o")] = None,
    json: common.Json = False,
) -> None:
    """Draw a database's encoder, or the circuit that searches it.

    Example: qpm draw digits.qpm digits:1500 --iterations 1
    """
    options = common.keywords(locals(), "file", "output")
    from qpm.matching.database import Database
    from qpm.report import drawing, figures

    common.check_outputs([output], [file, query])
    figures.check_picture_path(output)
    diagram = drawing.draw_circuit(Database.load(file), **options)
    size = diagram.cost
    assert size is not None
    if output is not None:
        figures.save_figure(diagram.figure(), output)
        tell([f"Wrote {output}"])
    text = diagram.text(max(60, shutil.get_terminal_size().columns))
    if json:
        print_json({"drawing": text, "left_out": diagram.left_out, **vars(size)})
    else:
        if output is None:
            show(*text.splitlines())
        show(f"{size.qubits} qubits, {size.cnots:,} CNOTs, depth {size.depth:,}")
    if size.qubits == len(diagram.wire_names) + 1:
        tell(["One of the qubits is a work wire, which only --level gates draws."])
    if diagram.left_out:
        tell([f"{diagram.left_out:,} more gates follow; --max-gates draws more."])
