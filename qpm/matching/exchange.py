"""Circuits out as OpenQASM. `decoding.py` reads their counts back in."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise, starmap
from typing import Any, Literal, NamedTuple

import numpy as np

from qpm.circuits import Circuit, lower
from qpm.common.aliases import Images
from qpm.common.errors import InputError
from qpm.common.validation import one_of, whole
from qpm.encoders import Gate, GateList, Loader
from qpm.images import ImageSet
from qpm.index.index import Index
from qpm.matching.counts import read_counts as read_counts
from qpm.matching.decoding import DECODE_FOLDER, shard_number
from qpm.matching.decoding import decode_counts as decode_counts
from qpm.search.method import SearchMethod
from qpm.search.moves import Move, Moves
from qpm.search.pairwise import Pairwise
from qpm.search.registry import methods_for
from qpm.search.running import able_methods
from qpm.search.steered import Steered
from qpm.search.task import MovedTask, SearchTask, tasks_for

_OTHER_GATE = {"cx": Gate.CZ, "cz": Gate.CNOT}
# Qiskit's parser recurses once for each comment, and crashes on many thousands.
_MOST_LISTED = 64
_DECODE = "qpm decode FILE.qpm COUNTS.json --bit-order qiskit|pennylane"


@dataclass(frozen=True, kw_only=True)
class Export:
    """A circuit as OpenQASM, in which `q[i]` is wire i.

    Attributes:
        qasm: The text.
        qubits: Its wires, with the work wire if it has one.
        cnots: Its `cx` and `cz` gates.
        depth: Its depth, without the measurements.
        measured: How many wires it measures, `q[i]` into `c[i]`; none for A alone.
        index_qubits: How many first wires hold the index, with `q[0]` most significant.
        items: The user's number for the item at each index value.
        iterations: The Grover steps; None for A alone.
        moves: In a search over moves, the one at each value of the wires that follow A's.
    """

    qasm: str = field(repr=False)
    qubits: int
    cnots: int
    depth: int
    measured: int
    index_qubits: int
    items: tuple[int, ...]
    shard: int
    iterations: int | None
    moves: tuple[Move, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Return every field but the text."""
        values = vars(self) | {"moves": [move._asdict() for move in self.moves]}
        return {name: value for name, value in values.items() if name != "qasm"}


def task_to_show(
    database: Index, query: Images | ImageSet | None, method: SearchMethod, shard: int
) -> SearchTask | None:
    """Return the task whose circuit is to be drawn or exported; None for A alone."""
    if query is None:
        if method.moves:
            raise InputError("`shifts`, `mirror` and `turns` move a query. Name one, or drop them.")
        return None
    able_methods([method], database)
    (index := method.searched(database)).shard(shard)
    return tasks_for(index, index.read_query(query), moves=method.moves)[0]


def export_qasm(
    database: Index,
    query: Images | ImageSet | None = None,
    *,
    iterations: int | None = None,
    shard: int | None = None,
    work_wires: int = 1,
    seed: int | None = None,
    method: str | SearchMethod = Steered.name,
    qasm_version: int = 2,
    shifts: int = 0,
    mirror: bool = False,
    turns: bool = False,
    bits: int | None = None,
    two_qubit_gate: Literal["cx", "cz"] | None = None,
) -> Export:
    """Return the circuit A, or with a `query` a search circuit, as OpenQASM.

    Args:
        database: The items and their circuits.
        query: Anything that `Database.train` reads.
        iterations: Grover steps in the search; 0 by default, which suits noisy hardware.
        shard: Which shard, where there are several; or which item, under a method that has a
            circuit for each.
        work_wires: 1 adds a wire where that saves CNOTs, and 0 never does.
        seed: Seeds the training of B. By default it is the B that a search uses.
        method: Whose circuit. One that adapts as it runs gives its typical deepest.
        qasm_version: 2, or 3, which Braket takes too.
        shifts, mirror, turns: The moves of the query to search over.
        bits: For `exact-grover`, the bits of each value.
        two_qubit_gate: The only one to use: `cx`, as IonQ needs, or `cz`. By default version 2
            holds both, and version 3 only `cx`.

    >>> import qpm
    >>> database = qpm.Database.train("patterns:3,5", encoding="neqr", ansatz="exact")
    >>> export = export_qasm(database, "patterns:5")
    >>> export.measured, export.items, export.qasm.splitlines()[0]
    (4, (0, 1), 'OPENQASM 2.0;')
    """
    options = {"method": method, "iterations": iterations, "bits": bits}
    database, chosen = _chosen(database, query, seed, options | vars(Moves(shifts, mirror, turns)))
    otherwise = f", or take every item's circuit with `method='{Pairwise.name}'`"
    number = (shard or 0) if chosen.per_item else shard_number(database, shard, otherwise)
    task = task_to_show(database, query, chosen, number)
    style = _Style(whole("work_wires", work_wires), qasm_version, two_qubit_gate)
    return _export(chosen.searched(database), task, chosen, number, style)


def export_items(
    database: Index,
    query: Images | ImageSet | None = None,
    *,
    iterations: int | None = None,
    work_wires: int = 1,
    seed: int | None = None,
    method: str | SearchMethod = Pairwise.name,
    qasm_version: int = 2,
    two_qubit_gate: Literal["cx", "cz"] | None = None,
) -> list[Export]:
    """Return the circuit of every item of a `database` against a `query`, in the items' order.

    `decode_counts` ranks the items from the counts of them all. The `method` must have a circuit
    for each item. `iterations`, `work_wires`, `seed`, `qasm_version` and `two_qubit_gate` are as
    in `export_qasm`.

    >>> import qpm
    >>> database = qpm.Database.train("patterns:3,5", encoding="neqr", ansatz="exact")
    >>> [export.items for export in export_items(database, "patterns:5")]
    [(0,), (1,)]
    """
    database, chosen = _chosen(database, query, seed, {"method": method, "iterations": iterations})
    if not chosen.per_item:
        raise InputError(
            f"the {chosen.name} method has no circuit for each item. Write its one circuit to a "
            f"file, or use `method='{Pairwise.name}'`."
        )
    task, index = task_to_show(database, query, chosen, 0), chosen.searched(database)
    style = _Style(whole("work_wires", work_wires), qasm_version, two_qubit_gate)
    return [_export(index, task, chosen, item, style) for item in range(len(index))]


class _Style(NamedTuple):
    work_wires: int
    version: int
    two_qubit_gate: str | None

    def native(self, gates: GateList) -> GateList:
        """Version 3 is for Braket, whose IonQ devices have no CZ."""
        if (name := self.two_qubit_gate) is None and self.version != 3:
            return gates
        return gates.without(_OTHER_GATE[one_of("two_qubit_gate", name or "cx", _OTHER_GATE)])


def _chosen(
    database: Index, query: object, seed: int | None, options: Mapping[str, Any]
) -> tuple[Index, SearchMethod]:
    if query is None and options["iterations"] is not None:
        raise InputError("`iterations` needs a query. Without one, only A is written.")
    chosen = methods_for(options, iterations=0)[0]
    if seed is not None:
        # The items' own circuits come first, so that decoding finds the same ones.
        database = chosen.searched(database)
        database = replace(database, training=replace(database.training, seed=seed))
    return database, chosen


def _export(
    index: Index, task: SearchTask | None, chosen: SearchMethod, number: int, style: _Style
) -> Export:
    part, iterations = index.shard(number), None
    moves = task.moved.moves if isinstance(task, MovedTask) else ()
    gates: GateList
    if task is None:
        gates, width = part.loader.encoder, part.loader.index_qubits
        measured: tuple[int, ...] = ()
        comments = _loader_comments(part.loader)
    else:
        circuit, registers = chosen.circuit(task, number), chosen.registers(task, number)
        gates = lower(circuit, work_wires=style.work_wires)
        measured = tuple(sorted(circuit.measured))
        width, iterations = registers.get("index", 0), getattr(chosen, "iterations", None)
        iterations = 0 if iterations == "auto" else iterations
        comments = [chosen.caption(task.name), *_search_comments(registers, circuit, gates, moves)]
        if isinstance(chosen, Steered) and not moves:
            which = f" --shard {number}" if len(index.shards) > 1 else ""
            comments.append(f"{_DECODE} --iterations {iterations}{which}")
        elif isinstance(chosen, Pairwise) and not moves:
            comments.append(f"{DECODE_FOLDER} --iterations {iterations}")
    comments += _index_comments(index, part.items, width)
    gates = style.native(gates)
    return Export(
        qasm=gates.to_qasm(comments=comments, measure=measured, version=style.version),
        qubits=gates.qubits,
        cnots=gates.cnots,
        depth=gates.depth,
        measured=len(measured),
        index_qubits=width,
        items=tuple(part.items.tolist()),
        shard=number,
        iterations=iterations,
        moves=moves,
    )


def _loader_comments(loader: Loader) -> list[str]:
    first, end = loader.index_qubits, loader.index_qubits + loader.data_qubits
    basis = "" if loader.basis is None else ", in the database's learnt basis"
    lines = [
        f"The circuit A, at fidelity {loader.encoder.fidelity:.6f}.",
        f"Data: {_span(first, end)}, most significant first. Each item is up to a phase{basis}.",
    ]
    if loader.encoder.ancillas:
        lines.append(f"It holds the items where the ancilla q[{end}] reads 0.")
    return lines


def _search_comments(
    registers: Mapping[str, int], circuit: Circuit, gates: GateList, moves: tuple[Move, ...]
) -> list[str]:
    """Say where each register is, which shots to keep, and what the move register means."""
    ends = list(accumulate(registers.values(), initial=0))
    spans = dict(zip(registers, starmap(range, pairwise(ends)), strict=True))
    lines = [
        f"Register {name}: {_span(wires.start, wires.stop)}."
        for name, wires in spans.items()
        if wires
    ]
    kept = sorted({*circuit.measured} - {*spans.get("index", ()), *spans.get("move", ())})
    runs = [run for run in np.split(kept, np.flatnonzero(np.diff(kept) > 1) + 1) if len(run)]
    if runs:
        zeros = " and ".join(_span(run[0], run[-1] + 1) for run in runs)
        lines.append(f"Keep the shots in which {zeros} read 0.")
    if gates.qubits > (first := max(ends[-1], max(circuit.measured, default=0) + 1)):
        lines.append(f"Work wires: {_span(first, gates.qubits)}.")
    if width := registers.get("move", 0):
        lines.append("The move register holds the query's move, most significant first.")
        lines += [
            f"move {k} = {k:0{width}b} -> {move}" for k, move in enumerate(moves[:_MOST_LISTED])
        ]
    if len(moves) > _MOST_LISTED:
        lines.append("The export's key `moves` lists them all.")
    return lines


def _index_comments(database: Index, items: np.ndarray, qubits: int) -> list[str]:
    names = database.images.names
    if not qubits:
        return [f"There is no index register, only item {items[0]} ({names[items[0]]})."]
    lines = [f"Index: {_span(0, qubits)}, most significant first. From {len(items)} on, padding."]
    if len(items) <= _MOST_LISTED:
        listed = enumerate(items.tolist())
        return lines + [f"index {k} = {k:0{qubits}b} -> item {i} ({names[i]})" for k, i in listed]
    if np.array_equal(items, items[0] + np.arange(len(items))):
        return [*lines, f"Index k holds item {items[0]} + k."]
    return [*lines, "The export's key `items` gives the item at each index."]


def _span(first: int, end: int) -> str:
    return f"q[{first}] to q[{end - 1}]" if end - first > 1 else f"q[{first}]"
