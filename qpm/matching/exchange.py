"""Circuits out as OpenQASM, and counts measured elsewhere back in."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise, starmap
from typing import Any

import numpy as np

from qpm.circuits import Circuit, lower
from qpm.common.aliases import Images
from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import whole
from qpm.encoders import GateList, Loader
from qpm.images import ImageSet
from qpm.index.index import Index
from qpm.matching.counts import bit_counts
from qpm.matching.counts import read_counts as read_counts
from qpm.search.method import SearchMethod
from qpm.search.moves import Move, Moves
from qpm.search.registry import methods_for
from qpm.search.results import Bill, SearchResult, result_of
from qpm.search.running import able_methods
from qpm.search.steered import MAX_ITERATIONS, Steered, Tally, answer_from_tally
from qpm.search.task import MovedTask, SearchTask, tasks_for

BIT_ORDERS = ("qiskit", "pennylane")
_ORDER_HELP = "qiskit (q[0] is the last character) or pennylane (q[0] is the first)"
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

    >>> import qpm
    >>> database = qpm.Database.train("patterns:3,5", encoding="neqr", ansatz="exact")
    >>> export = export_qasm(database, "patterns:5")
    >>> export.measured, export.items, export.qasm.splitlines()[0]
    (4, (0, 1), 'OPENQASM 2.0;')
    """
    if query is None and iterations is not None:
        raise InputError("`iterations` needs a query. Without one, only A is written.")
    if seed is not None:
        database = replace(database, training=replace(database.training, seed=seed))
    options = {"method": method, "iterations": iterations, "bits": bits}
    chosen = methods_for(options | vars(Moves(shifts, mirror, turns)), iterations=0)[0]
    number = (shard or 0) if chosen.per_item else shard_number(database, shard)
    work_wires, task = (
        whole("work_wires", work_wires),
        task_to_show(database, query, chosen, number),
    )
    part = (database if task is None else task.index).shard(number)
    moves = task.moved.moves if isinstance(task, MovedTask) else ()
    gates: GateList
    if task is None:
        gates, index = part.loader.encoder, part.loader.index_qubits
        measured: tuple[int, ...] = ()
        comments = _loader_comments(part.loader)
    else:
        circuit, registers = chosen.circuit(task, number), chosen.registers(task, number)
        gates, measured = lower(circuit, work_wires=work_wires), tuple(sorted(circuit.measured))
        index, iterations = registers.get("index", 0), getattr(chosen, "iterations", None)
        comments = [chosen.caption(task.name), *_search_comments(registers, circuit, gates, moves)]
        if isinstance(chosen, Steered) and not moves:
            iterations = 0 if iterations == "auto" else iterations
            which = f" --shard {number}" if len(database.shards) > 1 else ""
            comments.append(f"{_DECODE} --iterations {iterations}{which}")
    comments += _index_comments(database, part.items, index)
    return Export(
        qasm=gates.to_qasm(comments=comments, measure=measured, version=qasm_version),
        qubits=gates.qubits,
        cnots=gates.cnots,
        depth=gates.depth,
        measured=len(measured),
        index_qubits=index,
        items=tuple(part.items.tolist()),
        shard=number,
        iterations=iterations,
        moves=moves,
    )


def decode_counts(
    database: Index,
    counts: object,
    *,
    bit_order: str,
    iterations: int = 0,
    shard: int | None = None,
    sign_blind: bool = False,
) -> SearchResult:
    """Rank the items from the counts of an exported search.

    Args:
        database: The database that was exported.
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
    number = shard_number(database, shard)
    part = database.shard(number)
    # A query trained from shots may have added an ancilla, which moves every bit of a number.
    unsure = database.training.from_shots
    width = None if unsure and bit_order != "qiskit" else part.loader.encoder.qubits + unsure
    readings = bit_counts(counts, width)
    notes = _check_width(len(next(iter(readings))), part.loader, unsure)
    hits = {order: kept_hits(readings, part.loader, order) for order in BIT_ORDERS}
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


def shard_number(database: Index, shard: int | None) -> int:
    """Return the shard that was asked for, which a database of one need not name."""
    last = len(database.shards) - 1
    if shard is None and last:
        raise InputError(
            f"each of the database's {last + 1} shards has its own circuit. "
            f"Choose one with `shard`, from 0 to {last}."
        )
    return whole("shard", shard or 0, 0, last)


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
    return [note] if width > usual else []


def kept_hits(readings: Counter[str], loader: Loader, order: str) -> np.ndarray:
    """Return each slot's shots in which every wire past the index register read 0."""
    hits = np.zeros(2**loader.index_qubits)
    for key, count in readings.items():
        bits = key[::-1] if order == "qiskit" else key
        if "1" not in bits[loader.index_qubits :]:
            hits[int("0" + bits[: loader.index_qubits], 2)] += count
    return hits[: len(loader.order)]
