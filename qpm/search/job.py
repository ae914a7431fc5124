"""A circuit to sample, and how its outcomes are read."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qpm.circuits import Circuit
from qpm.circuits.lowering import outline
from qpm.devices import Backend
from qpm.devices.jobs import Price
from qpm.encoders import qubits_for


@dataclass(frozen=True, kw_only=True)
class Job:
    """A circuit to sample. A shot *hits* slot k if its index reads k, and all other wires 0.

    Attributes:
        circuit: The circuit, or a function that builds it. It measures any index register first.
        slots: The filled slots of the index register; 1 where there is none.
        calls: The calls of A in one shot.
        closed_form: The chance of each outcome, as a table whose entry [k, 0] is a hit of slot k.
            The `analytic` device draws from it. Without one, that device simulates the gates.
        addresses: What the index register reads for each slot, if not the slot's own number.
        index_qubits: That register's width, if it is more than the slots need.
        item, move: What the raw data says that it tests, where it tests one item.
        t_gates, wires, cnots: Not used. A job's cost is read from its circuit.
    """

    circuit: Circuit | Callable[[], Circuit]
    slots: int = 1
    calls: int = 1
    closed_form: Callable[[], np.ndarray] | None = None
    addresses: np.ndarray | None = None
    index_qubits: int | None = None
    item: int | None = None
    move: int = 0
    cnots: int = 0
    wires: int = 0
    t_gates: int | None = None

    @cached_property
    def built(self) -> Circuit:
        """The circuit."""
        return self.circuit() if callable(self.circuit) else self.circuit

    def size(self, backend: Backend) -> tuple[int, int]:
        """Return the two-qubit gates and wires of one shot on a `backend`, before routing."""
        if (gates := self.built.plain) is not None:
            return gates.cnots, gates.qubits
        room = backend.work_wires(self.built.qubits)
        run, wires = outline(self.built, work_wires=room, any_angles=True)
        return run.cnots, wires

    def price(self, backend: Backend) -> Price:
        """Return what one shot costs on this `backend` once it is routed, and what noise leaves."""
        return backend.price(*self.size(backend), lambda: self.built)

    def hits(self, outcomes: np.ndarray) -> np.ndarray:
        """Return each slot's hits, from the counts or chances of the circuit's `outcomes`."""
        rows = np.arange(self.slots) if self.addresses is None else self.addresses
        return outcomes.reshape(1 << (self.index_qubits or qubits_for(self.slots)), -1)[rows, 0]


class CountedJob(Job):
    """A job of qpm's own whose circuit may be too large to build, such as a whole scene's.

    Its `cnots` and `wires` are added up from the circuit's parts, and so are any `t_gates`. The
    tests hold each against the gates that a device receives.
    """

    def size(self, backend: Backend) -> tuple[int, int]:
        return self.cnots, self.wires
