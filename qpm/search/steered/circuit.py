"""The pattern-matching circuit of Singleton, Rogers and Ostby (2021), Figs 12 and 13."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import acos, sqrt

import pennylane as qml

from qpm.circuits import Block, Circuit, amplify, reflection
from qpm.circuits.amplification import match
from qpm.search.registers import ShardCircuits


@dataclass(frozen=True)
class Amplification:
    """How a shot amplifies its matches.

    Attributes:
        schedule: A number of plain Grover steps, or the (oracle, diffusion) phases of each step.
        dilution: Below 1, a last wire is added that reads 0 this often, and a match needs that 0.
    """

    schedule: int | Sequence[tuple[float, float]] = 0
    dilution: float = 1.0

    @property
    def steps(self) -> int:
        """The number of steps."""
        return self.schedule if isinstance(self.schedule, int) else len(self.schedule)

    @property
    def plain(self) -> bool:
        """Whether these are plain Grover steps on the wires of A and B alone."""
        return self.dilution == 1 and (isinstance(self.schedule, int) or not self.schedule)


@qml.QueuingManager.stop_recording()
def steered_circuit(
    shard: ShardCircuits, how: Amplification | int = 0, *, form: int = 12
) -> Circuit:
    """Return the search circuit. It measures every wire, and a match reads 0 past the index.

    Form 12 amplifies `(1 x B^-1) A` towards data = 0. Form 13 amplifies A towards the query, and
    undoes B only before the measurement. Both call A `2 steps + 1` times and read the same.
    """
    how = how if isinstance(how, Amplification) else Amplification(how)
    diluter = [qml.RY(2 * acos(sqrt(how.dilution)), shard.qubits)] if how.dilution < 1 else []
    wires = shard.index_wires + shard.match_wires + (shard.qubits,) * len(diluter)
    marked = wires[len(shard.index_wires) :]
    load = Block([shard.loader.encoder(shard.loader_wires), *diluter], name="A")
    query = Block([shard.query(shard.query_wires)], name="B")
    if form == 12:
        search = match(load, query, how.schedule, wires=wires, marked=marked)
        return Circuit(len(wires), (search,), wires)
    search = amplify(
        load, lambda phase: reflection(query, marked, phase), how.schedule, wires=wires
    )
    return Circuit(len(wires), (search, query.adjoint()), wires)
