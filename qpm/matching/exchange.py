"""Circuits out as OpenQASM, and counts measured elsewhere back in."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qpm.circuits import Circuit, lower
from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import whole
from qpm.encoders import GateList, Loader, qubits_for
from qpm.index.index import Index
from qpm.matching.counts import bit_counts
from qpm.matching.counts import read_counts as read_counts
from qpm.search.method import SearchMethod
from qpm.search.moves import Move, Moves
from qpm.search.registry import methods_for
from qpm.search.results import Bill, SearchResult, result_of
from qpm.search.running import able_methods
from qpm.search.steered import MAX_ITERATIONS, Steered, Tally, answer_from_tally
from qpm.search.task import tasks_for

BIT_ORDERS = ("qiskit", "pennylane")
_ORDER_HELP = "qiskit (q[0] is the last character) or pennylane (q[0] is the first)"
# Qiskit's parser recurses once for each comment, and crashes on many thousands.
_MOST_LISTED = 64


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


def search_circuit(database: Index, query: Any, method: SearchMethod, shard: int) -> Circuit:
    """Return a method's circuit for one query and one shard."""
    database.shard(shard)
    able_methods([method], database)
    (task,) = tasks_for(database, database.read_query(query), moves=method.moves)
    return method.circuit(task, shard)


def searched_moves(database: Index, query: Any, moves: Moves) -> tuple[Move, ...]:
    """Return the move at each value of a search circuit's move register."""
    if moves and query is None:
        raise InputError("`shifts`, `mirror` and `turns` move a QUERY. Name one, or drop them.")
    return moves.of_query(database, database.read_query(query)).moves if moves else ()


def export_qasm(
    database: Index,
    query: Any = None,
    *,
    iterations: int | None = None,
    shard: int | None = None,
    work_wires: int = 1,
    seed: int | None = None,
    method: str = Steered.name,
    qasm_version: int = 2,
    shifts: int = 0,
    mirror: bool = False,
    turns: bool = False,
    bits: int | None = None,
) -> Export:
    """Return the circuit A, or with a `query` a search circuit, as OpenQASM.

    Args:
        iterations: Grover steps in the search; 0 by default, which suits noisy hardware.
        shard: Which shard, where there are several.
        work_wires: 1 adds a wire where that saves CNOTs, and 0 never does.
        seed: Seeds the training of B. By default it is the B that a search uses.
        method: Whose circuit. One that adapts as it runs gives its typical deepest.
        qasm_version: 2, or 3, which Braket takes too.
        shifts, mirror, turns: The moves of the query to search over.
        bits: For `exact-grover`, the bits of each value.

    >>> import qpm
    >>> database = qpm.Database.train("patterns:3,5", encoding="neqr", ansatz="exact")
    >>> export = export_qasm(database, "patterns:5")
    >>> export.measured, export.items, export.qasm.splitlines()[0]
    (4, (0, 1), 'OPENQASM 2.0;')
    """
    number = _shard_number(database, shard)
    part = database.shard(number)
    work_wires = whole("work_wires", work_wires)
    moves = searched_moves(database, query, asked := Moves(shifts, mirror, turns))
    if query is None:
        if iterations is not None:
            raise InputError("`iterations` needs a QUERY. Without one, only A is written.")
        gates: GateList = part.loader.encoder
        measured, heading = 0, _loader_comments(part.loader)
    else:
        if seed is not None:
            database = replace(database, training=replace(database.training, seed=seed))
        item = database.read_query(query)
        options = {"method": method, "iterations": iterations, "bits": bits, **vars(asked)}
        (chosen,) = methods_for(options, iterations=0)
        circuit = search_circuit(database, item, chosen, number)
        gates, measured = lower(circuit, work_wires=work_wires), len(circuit.measured)
        heading = [
            chosen.caption(item.names[0]),
            *_match_comments(part.loader, measured, moves),
            *[f"Work wires: {_span(measured, gates.qubits)}."] * (gates.qubits > measured),
        ]
        if (iterations := getattr(chosen, "iterations", None)) is not None and not moves:
            flags = f"--iterations {iterations}" + f" --shard {number}" * (len(database.shards) > 1)
            heading.append(f"qpm decode FILE.qpm COUNTS.json --bit-order qiskit|pennylane {flags}")
    comments = heading + _index_comments(database, part.items, part.loader.index_qubits)
    return Export(
        qasm=gates.to_qasm(comments=comments, measure=range(measured), version=qasm_version),
        qubits=gates.qubits,
        cnots=gates.cnots,
        depth=gates.depth,
        measured=measured,
        index_qubits=part.loader.index_qubits,
        items=tuple(part.items.tolist()),
        shard=number,
        iterations=iterations,
        moves=moves,
    )


def decode_counts(
    database: Index,
    counts: Any,
    *,
    bit_order: str,
    iterations: int = 0,
    shard: int | None = None,
    sign_blind: bool = False,
) -> SearchResult:
    """Rank the items from the counts of an exported search.

    Args:
        counts: The shots of each bit string, or of each number; a list of shots; or a result of
            Qiskit or Braket that holds one of these.
        bit_order: `qiskit`, where q[0] is the last character, or `pennylane`, where it is first.
        iterations: Those of the export. They set `calls`, and do not change the ranking.
        shard: That of the export.
        sign_blind: Counts show no sign, so where signs count only this lets them decide.

    >>> import qpm
    >>> database = qpm.Database.train("patterns:3,5", encoding="neqr", ansatz="exact")
    >>> result = decode_counts(database, {"0001": 80, "0000": 20, "0110": 60}, bit_order="qiskit")
    >>> result.item, result.kept, result.probabilities
    (1, 0.625, (0.2, 0.8))
    """
    if bit_order not in BIT_ORDERS:
        raise InputError(f"bit_order: expected {_ORDER_HELP}, got {bit_order!r}.")
    database = database.with_signs(sign_blind=sign_blind)
    steps = whole("iterations", iterations, 0, MAX_ITERATIONS)
    number = _shard_number(database, shard)
    part = database.shard(number)
    # A query trained from shots may have added an ancilla, which moves every bit of a number.
    unsure = database.training.loss == "mmd"
    width = None if unsure and bit_order != "qiskit" else part.loader.encoder.qubits + unsure
    readings = bit_counts(counts, width)
    notes = _check_width(len(next(iter(readings))), part.loader, unsure)
    hits = {order: _hits(readings, part.loader, order) for order in BIT_ORDERS}
    shots = readings.total()
    tally = Tally(hits.pop(bit_order), shots)
    answer = answer_from_tally(tally, steps, database, number)
    ((other, rival),) = hits.items()
    if rival.sum() > 2 * tally.kept + 10:
        notes.append(
            f"Read in {other} order, {rival.sum() / shots:.1%} of the shots would be kept, and not "
            f"{tally.share:.1%}. Check `bit_order`, unless the circuit had iterations: those can "
            "overshoot, and keep few shots in the right order too."
        )
    if len(database.shards) > 1:
        notes.append(f"Only the {counted(len(part), 'item')} of shard {number} are ranked.")
    if answer.decided:
        notes.append(
            "The decision allows for shot noise and the encoders, but not for the device's errors."
        )
    answer = replace(answer, notes=(*answer.notes, *notes))
    bill = Bill(calls=shots * (2 * steps + 1), shots=shots)
    return result_of(answer, database, bill, method=Steered.name, checks=0)


def _shard_number(database: Index, shard: int | None) -> int:
    last = len(database.shards) - 1
    if shard is None and last:
        raise InputError(
            f"each of the database's {last + 1} shards has its own circuit. "
            f"Choose one with `shard`, from 0 to {last}."
        )
    return whole("shard", shard or 0, 0, last)


def _loader_comments(loader: Loader) -> list[str]:
    first, end = loader.index_qubits, loader.index_qubits + loader.data_qubits
    basis = ", in the database's learnt basis" * (loader.basis is not None)
    return [
        f"The circuit A, at fidelity {loader.encoder.fidelity:.6f}.",
        f"Data: {_span(first, end)}, most significant first. Each item is up to a phase{basis}.",
        *[f"It holds the items where the ancilla q[{end}] reads 0."] * loader.encoder.ancillas,
    ]


def _match_comments(loader: Loader, measured: int, moves: tuple[Move, ...]) -> list[str]:
    if len(moves) < 2:
        return [f"Keep the shots in which {_span(loader.index_qubits, measured)} read 0."]
    first, width = loader.encoder.qubits, qubits_for(len(moves))
    ancilla = f" and {_span(first + width, measured)}" * (measured > first + width)
    return [
        f"Keep the shots in which {_span(loader.index_qubits, first)}{ancilla} read 0.",
        f"Move of the query: {_span(first, first + width)}, most significant first.",
        *(f"move {k} = {k:0{width}b} -> {move}" for k, move in enumerate(moves[:_MOST_LISTED])),
        *["The key `moves` of `qpm export --json` lists them all."] * (len(moves) > _MOST_LISTED),
    ]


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
    return [*lines, "The key `items` of `qpm export --json` gives the item at each index."]


def _span(first: int, end: int) -> str:
    return f"q[{first}]" + f" to q[{end - 1}]" * (end - first > 1)


def _check_width(width: int, loader: Loader, query_may_have_ancilla: bool) -> list[str]:
    """Refuse readings of another circuit. Wires past A's are fine: they too must read 0."""
    least = loader.encoder.qubits
    usual = least + query_may_have_ancilla
    if not least <= width <= usual + 1:
        raise InputError(
            f"counts: the keys have {counted(width, 'bit')}, and this database's search measures "
            f"{least}. Use the counts of its own export, from the register c alone."
        )
    note = f"The keys have one bit more than the export measures: q[{usual}], its work wire."
    return [note] * (width > usual)


def _hits(readings: Counter[str], loader: Loader, order: str) -> np.ndarray:
    hits = np.zeros(2**loader.index_qubits)
    for key, count in readings.items():
        bits = key[::-1] if order == "qiskit" else key
        if "1" not in bits[loader.index_qubits :]:
            hits[int("0" + bits[: loader.index_qubits], 2)] += count
    return hits[: len(loader.order)]
