"""A database's search circuit for a user's own QNode, and that QNode's outcomes read as items."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.operation import Operator

from qpm.circuits.pattern_match import PatternMatch
from qpm.common.aliases import Images
from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import untraced, whole
from qpm.encoders import GateList, Loader
from qpm.images import ImageSet
from qpm.images.arrays import as_numbers
from qpm.index.index import Index
from qpm.matching.counts import bit_counts
from qpm.matching.decoding import kept_hits, shard_number
from qpm.search.results import Bill, SearchResult, result_of
from qpm.search.steered import MAX_ITERATIONS, Steered, Tally
from qpm.search.steered.decision import answer_from_tallies
from qpm.search.task import tasks_for

Outcomes = ArrayLike | Mapping[str, int]

_ALL_WIRES = "Measure all the operation's wires, in its own order: `wires=operation.wires`."
_ROUNDING = 1e-22
_NO_SHOTS = "Probabilities do not say how many shots stand behind them. Give counts to decide."
_NO_NOISE = "The decision allows for shot noise and the encoders, but not for the device's errors."


def match_operation(
    database: Index,
    query: Images | ImageSet,
    *,
    iterations: int = 0,
    shard: int | None = None,
    wires: Iterable[Hashable] | None = None,
    work_wire: Hashable | None = None,
) -> PatternMatch:
    """Return the circuit that `steered` runs for a query, as an operation for a QNode.

    The query is encoded, taken into the database's basis if it has one, and given its circuit B.
    Measure all the operation's wires, and hand the result to `decode_outcomes`.

    Args:
        database: The items and their circuits.
        query: Anything that `Database.train` reads.
        iterations: The number of Grover steps.
        shard: Whose circuit, where there are several. With `shard_size=1`, that is an item's.
        wires: Labels for the index register, the data register and any ancillas, in that order.
            By default they count from 0.
        work_wire: The label of one more wire, which makes each step cheaper.

    >>> import qpm
    >>> database = qpm.Database.train("digits:0:4", ansatz="exact")
    >>> match = match_operation(database, "digits:12")
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit():
    ...     qml.apply(match)
    ...     return qml.probs(match.wires)
    >>> decode_outcomes(database, circuit()).name == database.search("digits:12").name
    True
    """
    number, query = shard_number(database, shard), untraced("query", query)
    with qml.QueuingManager.stop_recording():
        task = tasks_for(database, database.read_query(query))[0]
        both = task.shards[number]
        labels = list(range(both.qubits) if wires is None else wires)
        if not len(labels) == len(set(labels)) == both.qubits:
            raise InputError(f"wires: expected {both.qubits} different labels, got {labels}.")
        # A's ancillas must read 0 as well, so B covers them; and A covers B's.
        A = _widened(both.loader.encoder, both.loader_wires, range(both.qubits), labels)
        B = _widened(both.query, both.query_wires, both.match_wires, labels)
    return PatternMatch(A, B, iterations, work_wire)


def decode_outcomes(
    database: Index,
    outcomes: Outcomes | Sequence[Outcomes],
    *,
    iterations: int = 0,
    shard: int | None = None,
    sign_blind: bool = False,
) -> SearchResult:
    """Rank the items from a QNode that measured all the wires of a `match_operation`.

    Args:
        database: The one that the operation came from.
        outcomes: The result of `qml.probs`, `qml.counts` or `qml.sample`. For a database of several
            shards, a list with one for each shard ranks all its items.
        iterations: Those of the operation. Shards can be joined only without any.
        shard: That of the operation, to rank its items alone.
        sign_blind: Outcomes show no sign, so where signs count only this lets them decide.
    """
    database = database.with_signs(sign_blind=sign_blind)
    steps, count = whole("iterations", iterations, 0, MAX_ITERATIONS), len(database.shards)
    listed = isinstance(outcomes, list | tuple) and len(outcomes) == count
    given: Mapping[int, object]
    if shard is None and listed and isinstance(outcomes, Sequence):
        given = dict(enumerate(outcomes))
    elif shard is None and count > 1:
        raise InputError(
            f"outcomes: expected a list with one for each of the {count} shards. Or name the one "
            "`shard` that they came from."
        )
    else:
        given = {shard_number(database, shard): outcomes}
    if steps and len(given) > 1:
        raise InputError(
            "`iterations` amplify each shard by a factor of its own, so their outcomes cannot be "
            "joined. Run the shards without iterations, or decode one `shard` at a time."
        )
    read = {n: _tally(each, database.shards[n].loader) for n, each in given.items()}
    if len(kinds := {exact for _, exact in read.values()}) > 1:
        raise InputError(
            "outcomes: expected probabilities for every shard, or shots for every one."
        )
    tallies, exact = {n: tally for n, (tally, _) in read.items()}, kinds.pop()
    answer = answer_from_tallies(tallies, steps, database, exact=exact)
    notes = [_NO_SHOTS if exact else _NO_NOISE] if answer.decided else []
    if len(given) < count:
        notes.append(
            f"Only shard {shard} is ranked, with its {counted(len(answer.ranking), 'item')}."
        )
    answer = replace(answer, decided=answer.decided and not exact, notes=(*answer.notes, *notes))
    shots = 0 if exact else sum(tally.runs for tally in tallies.values())
    bill = Bill(calls=shots * (2 * steps + 1), shots=shots)
    return result_of(answer, database, bill, method=Steered.name, checks=0)


def _widened(
    gates: GateList, own: Sequence[int], every: Iterable[int], labels: Sequence[Hashable]
) -> Operator:
    """Return the gates on their `own` wires, as an operation on `every` one."""
    places = list(every)
    moved = np.array([*map(places.index, own), -1])[gates.gates[:, 1:]]
    rows = np.column_stack([gates.gates[:, 0], moved])
    return GateList(len(places), rows, gates.angles, gates.phase)([labels[k] for k in places])


def _tally(outcomes: object, loader: Loader) -> tuple[Tally, bool]:
    """Return the kept outcomes of each slot, and whether they are probabilities."""
    values = None if isinstance(outcomes, Mapping) else as_numbers(outcomes, "outcomes")
    if values is not None and values.ndim == 1 and values.dtype.kind == "f":
        if (
            len(values) & (len(values) - 1)
            or values.min() < -1e-9
            or not abs(values.sum() - 1) < 1e-4
        ):
            raise InputError(f"outcomes: expected probabilities that add up to 1. {_ALL_WIRES}")
        _check_width(len(values).bit_length() - 1, loader)
        hits = values.reshape(2**loader.index_qubits, -1)[: len(loader.order), 0]
        return Tally(np.where(hits > _ROUNDING, hits, 0.0), 1), True
    if values is not None and (values.ndim != 2 or not np.isin(values, (0, 1)).all()):
        raise InputError(
            "outcomes: expected the probabilities, the counts or the samples of one query, got "
            f"{values.dtype} of shape {values.shape}."
        )
    readings = bit_counts(outcomes if values is None else values, None)
    _check_width(len(next(iter(readings))), loader)
    return Tally(kept_hits(readings, loader, "pennylane"), readings.total()), False


def _check_width(width: int, loader: Loader) -> None:
    # B's ancilla and a work wire may follow A's wires. Both must read 0 too.
    if not (least := loader.encoder.qubits) <= width <= least + 2:
        raise InputError(
            f"outcomes: they are of {counted(width, 'wire')}, and this database's circuit has "
            f"{least}. {_ALL_WIRES}"
        )
