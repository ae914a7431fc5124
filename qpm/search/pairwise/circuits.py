"""The steered circuit of each pair of an item and a move, as plain gates."""

from collections.abc import Sequence
from functools import lru_cache, partial
from math import acos, cos

import numpy as np
from pennylane.queuing import QueuingManager

from qpm.circuits import Circuit, lower
from qpm.devices import Backend
from qpm.encoders import Encoder, GateList, Loader
from qpm.index.shards import Loading, slot_states
from qpm.search.job import Job
from qpm.search.margin import Margin
from qpm.search.registers import ShardCircuits
from qpm.search.steered.circuit import steered_circuit
from qpm.search.task import SearchTask

_ONLY = np.zeros(1, dtype=int)
# Noisier shots with iterations rule out less, for their gates, than plain ones do.
_LEAST_SURVIVAL = 0.9


class PairJobs:
    """Makes the jobs of one task. With V moves, pair `k V + v` is item k under move v.

    Attributes:
        moves: V.
        margin: How far the angle that each pair's circuit shows can be from the true one.
        costliest: The pair with the most gates.
        work: For each number of iterations that is worth a try, that pair's CNOTs over those with
            none.
        survivals, expected: For each of those, the least chance that any pair meets no error, and
            the most that noise is likely to leave of a pair's all-zero readings.
        shares: What noise leaves of each pair's, over that most. It is 1 where it is not known.
    """

    def __init__(self, task: SearchTask, backend: Backend, most_iterations: int) -> None:
        self._shards, self._queries, self._backend = task.index.shards, task.lone_queries(), backend
        self.moves = len(self._queries)
        items, queries = _joined(task.index.loading), _joined([q.loading for q in self._queries])
        angles = np.add.outer(items.angles, queries.angles).ravel()
        self.margin = Margin(angles, np.outer(items.weights, queries.weights).ravel())
        move = np.argmax([query.encoder.cnots for query in self._queries])
        self.costliest = task.costliest_shard * self.moves + int(move)
        self.shares = np.ones(len(angles))
        cnots, survivals, expected = [], [], []
        for steps in range(most_iterations + 1):
            price = (job := self.job(self.costliest, steps)).price(backend)
            if steps and (price.survival < _LEAST_SURVIVAL or not backend.takes(job.built)):
                break
            least, likely = np.array([price.survival]), np.array([price.expected])
            # On a chip the pair with the most gates may not be the one that fares worst.
            if backend.noisy and (backend.chip or (backend.calibrated and not steps)):
                least, likely = self._noise_of_all(steps)
            if backend.calibrated:
                known = not steps and likely.min() > 0
                self.shares = likely / likely.max() if known else np.ones(len(angles))
            # A circuit with no two-qubit gate still costs a shot.
            cnots.append(price.cnots + 2 * steps + 1)
            survivals.append(least.min())
            expected.append(likely.max() if backend.calibrated and not steps else price.expected)
            if survivals[-1] < _LEAST_SURVIVAL:
                break
        self.work = np.array(cnots) / cnots[0]
        self.survivals, self.expected = np.array(survivals), np.array(expected)
        self._jobs: dict[int, tuple[int, Job]] = {}

    def jobs(self, pairs: np.ndarray, iterations: np.ndarray) -> list[Job]:
        """Return a round's jobs. Those of the last round are reused, as a simulator knows them."""
        before, self._jobs = self._jobs, {}
        for pair, steps in zip(pairs.tolist(), iterations.tolist(), strict=True):
            known = before.get(pair)
            self._jobs[pair] = (
                known if known and known[0] == steps else (steps, self.job(pair, steps))
            )
        return [job for _, job in self._jobs.values()]

    def job(self, pair: int, iterations: int) -> Job:
        """Return the job that reads all zeros with chance `cos^2((2 iterations + 1) angle)`."""
        item, move = divmod(pair, self.moves)
        loader, query = self._shards[item].loader, self._queries[move].encoder
        qubits = loader.encoder.qubits + query.ancillas
        shapes = _shape(loader.encoder), _shape(query)
        layout, sources, signs = _lowered(*shapes, iterations, self._backend.work_wires(qubits))
        own = np.concatenate([[0.0], loader.encoder.angles, query.angles])
        gates = layout.with_angles(layout.angles + signs * own[sources])
        with QueuingManager.stop_recording():
            circuit = Circuit(gates.qubits, (gates(),), tuple(range(qubits)))
        closed_form = partial(_closed_form, loader, self._queries[move].loader, iterations)
        calls = 2 * iterations + 1
        return Job(circuit=circuit, calls=calls, closed_form=closed_form, item=item, move=move)

    def _noise_of_all(self, iterations: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each pair's least survival and its expected one. Each layout is priced once."""
        items = _firsts([shard.loader.encoder for shard in self._shards])
        pairs = np.add.outer(items * self.moves, _firsts([q.encoder for q in self._queries]))
        firsts, uses = np.unique(pairs.ravel(), return_inverse=True)
        prices = [self.job(pair, iterations).price(self._backend) for pair in firsts.tolist()]
        least, likely = np.array([(each.survival, each.expected) for each in prices])[uses].T
        return least, likely


def _firsts(encoders: Sequence[Encoder]) -> np.ndarray:
    """Return for each encoder the number of the first with its layout."""
    known: dict[object, int] = {}
    return np.array([known.setdefault(_shape(each), n) for n, each in enumerate(encoders)])


def _joined(parts: Sequence[Loading]) -> Loading:
    angles = np.concatenate([part.angles for part in parts])
    return Loading(angles, np.concatenate([part.weights for part in parts]))


def _closed_form(item: Loader, query: Loader, iterations: int) -> np.ndarray:
    shown = abs(np.vdot(slot_states(query), slot_states(item)))
    chance = cos((2 * iterations + 1) * acos(min(shown, 1.0))) ** 2
    return np.array([[chance, 1 - chance]])


def _shape(encoder: Encoder) -> tuple[bytes, int, int]:
    return encoder.layout, encoder.qubits, encoder.ancillas


@lru_cache(maxsize=4096)
def _lowered(
    item: tuple[bytes, int, int], query: tuple[bytes, int, int], iterations: int, work_wires: int
) -> tuple[GateList, np.ndarray, np.ndarray]:
    """Lower the circuit once for all encoders of these two layouts.

    Return it at angles of 0, and for each gate the number and the sign of the encoders' angle that
    it takes. Those are found by lowering it again, with each angle set to its own number.
    """

    def lowered(scale: int) -> GateList:
        encoders, first = [], 1
        for layout, qubits, ancillas in (item, query):
            gates = np.frombuffer(layout, np.int32).reshape(-1, 3)
            numbers = scale * (first + np.arange(len(gates)))
            encoders.append(Encoder(qubits, gates, numbers, ancillas=ancillas))
            first += len(gates)
        pair = ShardCircuits(Loader(encoders[0], _ONLY), encoders[1], _ONLY, Margin(_ONLY, _ONLY))
        return lower(steered_circuit(pair, iterations), work_wires=work_wires)

    blank = lowered(0)
    numbers = np.rint(lowered(1).angles - blank.angles).astype(np.int32)
    return blank, np.abs(numbers), np.sign(numbers).astype(np.int8)
