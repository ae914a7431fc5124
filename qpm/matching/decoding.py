"""Turns counts that were measured elsewhere, of exported circuits, into a search's result."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import fraction, one_of, whole
from qpm.encoders import Loader
from qpm.index.index import Index
from qpm.matching.counts import bit_counts, count_sets, read_counts
from qpm.search.pairwise import Pairwise
from qpm.search.pairwise.decoding import answer_from_zeros
from qpm.search.results import Bill, SearchResult, result_of
from qpm.search.steered import MAX_ITERATIONS, MAX_SHOTS, Steered, Tally, answer_from_tally

BIT_ORDERS = ("qiskit", "pennylane")
# A comment in each circuit of a `pairwise` export. The iterations follow it.
DECODE_FOLDER = "With the counts of item k as FOLDER/k.json: qpm decode FILE.qpm FOLDER"
_ORDER_HELP = "qiskit (q[0] is the last character) or pennylane (q[0] is the first)"
_KINDS = {kind.name: kind for kind in (Steered, Pairwise)}
_NOT_THE_DEVICE = "allows for shot noise and the encoders, but not for the device's errors."


def decode_counts(
    database: Index,
    counts: object,
    *,
    bit_order: str | None = None,
    iterations: int = 0,
    shard: int | None = None,
    sign_blind: bool = False,
    method: str | None = None,
    shots: int | None = None,
    survival: float | None = None,
) -> SearchResult:
    """Rank the items from the counts of an exported search.

    Args:
        database: The database that was exported.
        counts: The shots of each bit string, or of each number; a list of shots; a result of
            Qiskit or Braket that holds one of these; or a file's path. `pairwise` needs a set for
            each item, in order: as a list, one result, or a folder of `0.json`, `1.json` and so on.
        bit_order: `qiskit`, where q[0] is the last character, or `pennylane`, where it is first.
            `pairwise` needs none, since it counts only all-zero readings.
        iterations: Those of the export. Under `steered` they only set `calls`.
        shard: That of a `steered` export.
        sign_blind: Counts show no sign, so where signs count only this lets them decide.
        method: That of the export. By default `pairwise` if there is a set for each item, and
            else `steered`.
        shots: Those of each circuit, where `counts` holds probabilities and not their shots.
        survival: For `pairwise`, the least chance that a shot met no error, as a plan gives it.
            The intervals then allow for the device's errors.

    >>> import qpm
    >>> database = qpm.Database.train("patterns:3,5", encoding="neqr", ansatz="exact")
    >>> result = decode_counts(database, {"0001": 80, "0000": 20, "0110": 60}, bit_order="qiskit")
    >>> result.item, result.kept, result.probabilities
    (1, 0.625, (0.2, 0.8))
    >>> decode_counts(database, [{"000": 25, "010": 75}, {"000": 98, "100": 2}]).item
    1
    """
    database = database.with_signs(sign_blind=sign_blind)
    steps = whole("iterations", iterations, 0, MAX_ITERATIONS)
    shots = None if shots is None else whole("shots", shots, 1, MAX_SHOTS)
    sets = count_sets(read_counts(counts) if isinstance(counts, str | PathLike) else counts, shots)
    each = len(sets) == len(database) > 1
    if method is not None:
        each = _KINDS[one_of("method", method, _KINDS)].per_item
    if len(sets) != (len(database) if each else 1):
        raise InputError(
            f"counts: they hold {counted(len(sets), 'set')} of results. Give the one of a "
            f"{Steered.name} export, from its register c, or for {Pairwise.name} one for each of "
            f"the {counted(len(database), 'item')}."
        )
    if bit_order not in BIT_ORDERS and not (each and bit_order is None):
        raise InputError(f"bit_order: expected {_ORDER_HELP}, got {bit_order!r}.")
    if (shard if each else survival) is not None:
        name, owner = ("shard", Steered) if each else ("survival", Pairwise)
        raise InputError(f"`{name}` is for the counts of a {owner.name} export. Drop it.")
    if each:
        if isinstance(counts, str | PathLike):
            _check_iterations(Path(counts), steps)
        return _of_each_item(database.item_by_item, sets, steps, survival)
    return _of_one_shard(database, sets[0], str(bit_order), steps, shard_number(database, shard))


def shard_number(database: Index, shard: int | None, otherwise: str = "") -> int:
    """Return the shard that was asked for, which may be left out where there is only one."""
    last = len(database.shards) - 1
    if shard is None and last:
        raise InputError(
            f"each of the database's {last + 1} shards has its own circuit. "
            f"Choose one with `shard`, from 0 to {last}{otherwise}."
        )
    return whole("shard", shard or 0, 0, last)


def _check_iterations(folder: Path, steps: int) -> None:
    """Iterations change what a count means, so they must be those of the circuits beside it."""
    try:
        circuit = (folder / "0.qasm").read_text(encoding="utf-8", errors="replace")
    except OSError:
        return
    stated = re.search(rf"{re.escape(DECODE_FOLDER)} \S+ (\d+)", circuit)
    if stated and int(stated[1]) != steps:
        raise InputError(
            f"the circuits in {folder} have {counted(int(stated[1]), 'iteration')}. Decode their "
            f"counts with `iterations={stated[1]}`."
        )


def _of_each_item(
    index: Index, sets: Sequence[object], steps: int, survival: float | None
) -> SearchResult:
    zeros, shots = np.zeros((2, len(sets)), dtype=np.int64)
    unsure = index.training.from_shots
    for item, (shard, table) in enumerate(zip(index.shards, sets, strict=True)):
        try:
            readings = bit_counts(table, shard.qubits + unsure)
            if set(readings) != {"0"}:  # which may be a number
                _check_width(len(next(iter(readings))), shard.loader, unsure)
        except InputError as error:
            raise InputError(f"{error} That is the set of item {item}.") from None
        zeros[item] = sum(count for bits, count in readings.items() if "1" not in bits)
        shots[item] = readings.total()
    least = 1.0 if survival is None else fraction("survival", survival)
    answer = answer_from_zeros(index, zeros, shots, steps, least)
    if survival is None:
        note = f"Each interval, and any decision, {_NOT_THE_DEVICE} `survival` adds those."
        answer = replace(answer, notes=(*answer.notes, note))
    total = int(shots.sum())
    bill = Bill(calls=total * (2 * steps + 1), shots=total)
    return result_of(answer, index, bill, method=Pairwise.name, checks=0)


def _of_one_shard(
    database: Index, counts: object, bit_order: str, steps: int, number: int
) -> SearchResult:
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
        notes.append(f"Only shard {number} is ranked, with its {counted(len(part), 'item')}.")
    if answer.decided:
        notes.append(f"The decision {_NOT_THE_DEVICE}")
    answer = replace(answer, notes=(*answer.notes, *notes))
    bill = Bill(calls=shots * (2 * steps + 1), shots=shots)
    return result_of(answer, database, bill, method=Steered.name, checks=0)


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
