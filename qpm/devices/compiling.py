"""Transpiles a layout of gates for a chip once, and then only fills in each circuit's angles."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from qpm.devices.chip import Chip
from qpm.devices.jobs import Program
from qpm.devices.ratings import Survival
from qpm.encoders import Gate
from qpm.encoders.gates import ROTATIONS

# In the order of `Gate`.
_NAMES = ("ry", "rz", "cz", "cx", "h", "x")
_MOST_LAYOUTS = 512


@dataclass(frozen=True, eq=False)
class Compiled:
    """A transpiled circuit whose angles are still open.

    Attributes:
        sources: For each of its parameters, the gate whose angle that takes.
        qubits: The physical qubits that it touches.
        cnots, gates: Its two-qubit gates, and all its gates.
    """

    template: Any
    sources: np.ndarray
    qubits: tuple[int, ...]
    cnots: int
    gates: int
    survival: Survival

    def bound(self, angles: np.ndarray) -> Any:
        """Return the Qiskit circuit with these angles."""
        return self.template.assign_parameters(angles[self.sources])


def compiled(program: Program, chip: Chip, settings: Mapping[str, Any]) -> Compiled:
    """Return a program's layout on a chip. `settings` are the user's keywords for `transpile`."""
    return _compiled(_Request(program, chip, settings))


class _Request:
    """Equal for all programs that differ only in their angles."""

    def __init__(self, program: Program, chip: Chip, settings: Mapping[str, Any]) -> None:
        self.program, self.chip, self.settings = program, chip, settings
        gates = program.gates
        self._key = gates.qubits, gates.layout, *program[1:], chip, repr(settings)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Request) and self._key == other._key


@lru_cache(maxsize=_MOST_LAYOUTS)
def _compiled(request: _Request) -> Compiled:
    from qiskit import transpile
    from qiskit.transpiler import CouplingMap

    program, chip, width = request.program, request.chip, request.program.gates.qubits
    settings = {"seed_transpiler": 0, **request.settings}
    if (own := settings.get("initial_layout")) is not None:
        if isinstance(own, Sequence | np.ndarray):
            settings["initial_layout"] = list(own[:width])
        circuit = _template(program, len(settings["initial_layout"]))
    else:
        circuit = _template(program, width)
    if own is None and chip.errors:
        qubits = chip.placed(program.gates.pairs, width)
        if qubits is None:
            # Routing by itself first keeps the swaps off the chip's other, worse qubits.
            qubits = chip.region(width)
            links = CouplingMap(chip.pairs_among(qubits))
            links.make_symmetric()
            circuit = transpile(circuit, coupling_map=links, seed_transpiler=0)
        settings = {"routing_method": "none", **settings, "initial_layout": list(qubits)}
    made = transpile(circuit, chip.backend, **settings)
    steps = [step for step in made.data if step.name not in ("barrier", "delay")]
    read = {made.find_bit(s.clbits[0]).index: s.qubits[0] for s in steps if s.name == "measure"}
    touched = [*map(read.get, sorted(read)), *(qubit for step in steps for qubit in step.qubits)]
    return Compiled(
        template=made,
        sources=np.array([parameter.index for parameter in made.parameters], dtype=int),
        qubits=tuple(made.find_bit(qubit).index for qubit in dict.fromkeys(touched)),
        cnots=sum(len(step.qubits) == 2 for step in steps),
        gates=len(steps) - len(read),
        survival=chip.ratings.survival(made),
    )


def _template(program: Program, width: int) -> Any:
    """Open angles also keep a compiler from cancelling a query's gates against an item's."""
    from qiskit import QuantumCircuit
    from qiskit.circuit import ParameterVector

    rows, fence = program.gates.gates.tolist(), program.middle if program.fenced else None
    circuit, angles = QuantumCircuit(width, len(program.measured)), ParameterVector("a", len(rows))
    for place, (kind, target, control) in enumerate(rows):
        if place == fence:
            circuit.barrier(range(program.gates.qubits))
        first = [angles[place]] if Gate(kind) in ROTATIONS else [control] if control >= 0 else []
        getattr(circuit, _NAMES[kind])(*first, target)
    circuit.measure(program.measured, range(len(program.measured)))
    return circuit
