"""Which pairs of wires may share a two-qubit gate."""

import json
import os
import re
from math import ceil, sqrt
from operator import index
from pathlib import Path
from typing import Any

from qpm.aliases import Pairs
from qpm.devices.fakes import fake_chip, is_fake
from qpm.errors import InputError
from qpm.text import counted, printable

_LARGEST_FILE = 10_000_000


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
        pairs = _checked(spec, "coupling")
    elif spec == "line":
        pairs = [(wire, wire + 1) for wire in range(qubits)]
    elif spec == "grid":
        width = ceil(sqrt(qubits))
        pairs = [(wire, wire + 1) for wire in range(qubits)]
        pairs += [(wire, 2 * width * (wire // width + 1) - 1 - wire) for wire in range(qubits)]
    elif is_fake(spec):
        chip = fake_chip(str(spec))
        if len(chip.layout) < qubits:
            raise InputError(
                f"{printable(spec)} has {counted(len(chip.layout), 'connected qubit')}, and the "
                f"circuit needs {qubits}. Choose a larger backend, or fewer or smaller items."
            )
        pairs = list(chip.pairs(qubits))
    else:
        pairs = _read_file(Path(spec))
    inside = tuple(sorted({(min(pair), max(pair)) for pair in pairs if max(pair) < qubits}))
    _check_connected(inside, qubits)
    return inside


def _read_file(path: Path) -> list[tuple[int, int]]:
    source = f"coupling {printable(path)}"
    try:
        if not path.is_file() or path.stat().st_size > _LARGEST_FILE:
            raise InputError(f"{source}: expected line, grid, fake:NAME or a file of wire pairs.")
        text = path.read_text("utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}.") from error
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = None
    if isinstance(value, dict):
        return _checked(value.get("coupling_map"), source)
    if isinstance(value, list):
        return _checked(value, source)
    pairs = []
    for number, line in enumerate(text.splitlines(), start=1):
        if line := line.partition("#")[0].strip():
            if not (found := re.fullmatch(r"(\d{1,9})(?:\s*[,;-]\s*|\s+)(\d{1,9})", line)):
                raise InputError(
                    f"{source}, line {number}: expected two wire numbers, as in `0 1`."
                )
            pairs.append((int(found[1]), int(found[2])))
    return _checked(pairs, source)


def _checked(edges: Any, source: str) -> list[tuple[int, int]]:
    try:
        pairs = [(index(a), index(b)) for a, b in edges]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{source}: expected pairs of wire numbers, as in [[0, 1], [1, 2]]."
        ) from error
    for a, b in pairs:
        if a == b or min(a, b) < 0:
            raise InputError(f"{source}: ({a}, {b}) is not a pair of two different wires from 0.")
    return pairs


def _check_connected(pairs: Pairs, qubits: int) -> None:
    reached = {0}
    while new := {wire for pair in pairs if reached & set(pair) for wire in pair} - reached:
        reached |= new
    if missing := sorted(set(range(qubits)) - reached):
        raise InputError(
            f"coupling: the circuit needs wires 0 to {qubits - 1} to be connected among "
            f"themselves, but no pairs lead from wire 0 to wire {missing[0]}. Add pairs, or "
            "renumber the qubits."
        )
