"""PennyLane devices that count what they receive, or that read the worst that they may."""

from collections import Counter
from math import sin
from typing import NamedTuple

import numpy as np

from tests.devices.service import Service
from tests.search.sparse import sparse_probabilities

_MOST_DENSE_WIRES = 14


class Received(NamedTuple):
    """One job. It is `certain` if it has practically one outcome, as a mirror circuit has."""

    operations: list
    shots: int
    cnots: int
    wires: int
    certain: bool

    @property
    def repeats(self):
        """How often the commonest RY comes, of those whose angles come from data.

        Such an angle belongs to one gate of a loader, so this is the calls in a shot.
        """
        turns = Counter(
            (gate.wires[0], abs(gate.data[0])) for gate in self.operations if gate.name == "RY"
        )
        own = [count for (_, angle), count in turns.items() if abs(sin(64 * angle)) > 1e-9]
        return max(own, default=0)


class Recorder(Service):
    """Keeps each job in `received`. Override `counts` to choose what it reads.

    Args:
        local: Go by the name of a noiseless simulator, which gets no mirrors and no batches.
    """

    def __init__(self, *, local=False, **options):
        super().__init__(**options)
        self.received = []
        if local:
            self.short_name = "reference.qubit"

    def counts(self, chances, job):
        """Return how often each outcome is read, given its true chance."""
        return self._rng.multinomial(job.shots, chances)

    def _run(self, tape, shots):
        operations, measured = tape.operations, list(tape.measurements[0].wires)
        gates = self._gates(tape)
        if gates.qubits > _MOST_DENSE_WIRES:
            chances = sparse_probabilities(operations, measured)
        else:
            chances = self._chances(gates, measured)
        cnots = sum(len(operation.wires) == 2 for operation in operations)
        job = Received(operations, shots, cnots, gates.qubits, chances.max() > 1 - 3e-4)
        self.received.append(job)
        outcomes = np.repeat(np.arange(len(chances)), self.counts(chances, job))
        return (outcomes[:, None] >> np.arange(len(measured))[::-1]) & 1


class Unlucky(Recorder):
    """Reads ones on every wire, which is no match, and works out how likely its luck was.

    Args:
        index_wires: The width of the index register. A match reads zeros on the other wires.
        error_rate: Each two-qubit gate fails so often, and that shot then reads no match.

    Attributes:
        chance: That a fair device would have read no match in all the shots so far.
    """

    def __init__(self, index_wires, error_rate=0.0, **options):
        super().__init__(**options)
        self.chance, self._slots, self._error_rate = 1.0, 2**index_wires, error_rate

    def counts(self, chances, job):
        match = chances.reshape(self._slots, -1)[:, 0].sum()
        self.chance *= (1 - match * (1 - self._error_rate) ** job.cnots) ** job.shots
        return job.shots * (np.arange(len(chances)) == len(chances) - 1)


class Scripted(Recorder):
    """Reads so many matches of each slot, in one job after another, and no match otherwise."""

    def __init__(self, *matches):
        super().__init__(local=True)
        self._matches = iter(matches)

    def counts(self, chances, job):
        matches = next(self._matches)
        table = np.zeros(len(chances), dtype=int).reshape(len(matches), -1)
        table[:, 0] = matches
        table[-1, -1] = job.shots - sum(matches)
        return table.ravel()


class Biased(Recorder):
    """Reads each outcome as often as expected, but every shot that meets an error reads `outcome`.

    The guarantee's model of noise allows that.
    """

    def __init__(self, error_rate, outcome, *, local=True):
        super().__init__(local=local)
        self._error_rate, self._outcome = error_rate, outcome

    def counts(self, chances, job):
        flawless = job.shots * (1 - self._error_rate) ** job.cnots
        counts = np.floor(flawless * chances).astype(int)
        counts[self._outcome] += job.shots - counts.sum()
        return counts
