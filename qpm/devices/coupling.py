"""Which pairs of wires may share a two-qubit gate."""

import json
import os
import re
from math import ceil, sqrt
from pathlib import Path
from typing import Any

from qpm.common.aliases import Pairs
from qpm.common.errors import InputError
from qpm.common.files import read_text
from qpm.common.graphs import line, parents, wire_pairs
from qpm.common.text import counted, printable
from qpm.devices.fakes import fake_chip, is_fake


def read_coupling(spec: Any, qubits: int) -> Pairs:
    """Return the coupled pairs among wires 0 to `qubits - 1`, which they must connect.

    `spec` is `line`; `grid`; a fake IBM backend, such as `fake:guadalupe`; a list of pairs; or a
    file of pairs, as JSON or one pair a line. Pairs that reach a wire from `qubits` on are left
    out. A grid has rows of ceil(sqrt(qubits)) wires, and every second row runs backwards, so that
    any run of wires is connected.

    >>> read_coupling("grid", 4)
    ((0, 1), (0, 3), (1, 2), (2, 3))
    """
    if not isinstance(spec, str | os.PathLike):
        pairs = wire_pairs(spec, "coupling")
    elif spec == "line":
        pairs = line(qubits)
    elif spec == "grid":
        width = ceil(sqrt(qubits))
        below = [(wire, 2 * width * (wire // width + 1) - 1 - wire) for wire in range(qubits)]
        pairs = (*line(qubits), *below)
    elif is_fake(spec):
        chip = fake_chip(str(spec))
        if len(chip.layout) < qubits:
            raise InputError(
                f"{printable(spec)} has {counted(len(chip.layout), 'connected qubit')}, and the "
                f"circuit needs {qubits}. Choose a larger backend, or fewer or smaller items."
            )
        pairs = chip.pairs(qubits)
    else:
        pairs = _read_file(Path(spec))
    inside = tuple(sorted({(min(pair), max(pair)) for pair in pairs if max(pair) < qubits}))
    if missing := set(range(1, qubits)).difference(parents(inside, [0], range(qubits))):
        raise InputError(
            f"coupling: the circuit needs wires 0 to {qubits - 1} to be connected among "
            f"themselves, but no pairs lead from wire 0 to wire {min(missing)}. Add pairs, or "
            "renumber the qubits."
        )
    return inside


def _read_file(path: Path) -> Pairs:
    source = f"coupling {printable(path)}"
    text = read_text(path, source, "line, grid, fake:NAME or a file of wire pairs", "replace")
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    if isinstance(value, dict):
        return wire_pairs(value.get("coupling_map"), source)
    if isinstance(value, list):
        return wire_pairs(value, source)
    pairs = []
    for number, row in enumerate(text.splitlines(), start=1):
        if row := row.partition("#")[0].strip():
            if not (found := re.fullmatch(r"(\d{1,9})(?:\s*[,;-]\s*|\s+)(\d{1,9})", row)):
                raise InputError(
                    f"{source}, line {number}: expected two wire numbers, as in `0 1`."
                )
            pairs.append((int(found[1]), int(found[2])))
    return wire_pairs(pairs, source)
