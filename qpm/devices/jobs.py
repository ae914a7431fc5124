"""What goes to a device, what one shot of it costs, and what comes back."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qpm.encoders import GateList


class Program(NamedTuple):
    """Plain gates, and the wires to read.

    Attributes:
        fenced: Whether a barrier is to follow the first half of the two-qubit gates.
    """

    gates: GateList
    measured: tuple[int, ...]
    fenced: bool = False

    @property
    def middle(self) -> int:
        """How many gates there are up to the end of the first half of the two-qubit gates."""
        pairs = np.flatnonzero(self.gates.gates[:, 2] >= 0)
        return int(pairs[len(pairs) // 2 - 1]) + 1 if len(pairs) > 1 else 0


class Price(NamedTuple):
    """One shot of a circuit, as a device would run it.

    Attributes:
        cnots, wires: Its two-qubit gates and its wires, after any routing that qpm does.
        survival: The least chance that it meets no error. The guarantee rests on this.
        expected: The likely share of its all-zero readings that noise leaves, for estimates.
        qubits: The physical qubits that it takes on a chip.
    """

    cnots: int
    wires: int
    survival: float
    expected: float
    qubits: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class Reply:
    """One job that has ended.

    Attributes:
        gates: Returns the gates that it was given.
        measured: The wires that it read.
        counts: The shots of each bit string, whose first character is the first measured wire.
        price: That of each of its shots.
        compiled: Returns the Qiskit circuit that ran, on a chip.
        job_id: The service's name for the submission that held it.
        resumed: Whether a journal supplied it.
        stale: Whether it ran on other qubits, or under a worse calibration, than a job now would.
    """

    gates: Callable[[], GateList]
    measured: tuple[int, ...]
    counts: Counter[str]
    price: Price
    compiled: Callable[[], Any] | None = None
    job_id: str | None = None
    resumed: bool = False
    stale: bool = False

    @property
    def shots(self) -> int:
        """The shots that came back, which may be more or fewer than were asked for."""
        return self.counts.total()


def pooled(replies: Iterable[Reply]) -> Counter[str]:
    """Return the counts of several jobs of one circuit together."""
    return sum((reply.counts for reply in replies), Counter())


def as_table(counts: Counter[str], width: int) -> np.ndarray:
    """Return counts by the outcome's number, shape (2^width,)."""
    table = np.zeros(2**width, dtype=np.int64)
    for bits, count in counts.items():
        table[int(bits or "0", 2)] = count
    return table


def as_counts(table: np.ndarray) -> Counter[str]:
    """Return the counts in such a table by their bit strings."""
    width = len(table).bit_length() - 1
    seen = np.flatnonzero(table).tolist()
    return Counter({f"{outcome:0{width}b}"[:width]: int(table[outcome]) for outcome in seen})
