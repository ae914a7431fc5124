"""A circuit as two arrays: the form that kernels, gate counts and OpenQASM all read."""

import hashlib
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qpm.common.errors import InputError
from qpm.encoders.qasm import qasm_text

if TYPE_CHECKING:
    from qpm.encoders.operation import GateListOperation


class Gate(IntEnum):
    """Gate kinds. `.qpm` files store these numbers, so they never change."""

    RY = 0
    RZ = 1
    CZ = 2
    CNOT = 3
    H = 4
    X = 5


ROTATIONS = (Gate.RY, Gate.RZ)
TWO_QUBIT = (Gate.CZ, Gate.CNOT)


def qubits_for(count: int) -> int:
    """Return the fewest qubits that hold `count` basis states."""
    return (int(count) - 1).bit_length()


@dataclass(frozen=True, eq=False, repr=False)
class GateList:
    """An immutable circuit. Wire 0 is the most significant bit.

    Attributes:
        qubits: The number of wires.
        gates: Shape (G, 3). Each row is (kind, target, control); control is -1 for one wire.
        angles: Shape (G,). Zero where the gate is no rotation.
        phase: The circuit is `exp(i phase)` times its gates, which matters under control.
    """

    qubits: int
    gates: np.ndarray
    angles: np.ndarray
    phase: float = 0.0

    def __post_init__(self) -> None:
        gates = np.array(self.gates, dtype=np.int32, order="C").reshape(-1, 3)
        angles = np.array(self.angles, dtype=np.float64)
        _check(self.qubits, gates, angles)
        for name, array in (("gates", gates), ("angles", angles)):
            array.setflags(write=False)
            object.__setattr__(self, name, array)

    @cached_property
    def cnots(self) -> int:
        """The number of two-qubit gates, CZ or CNOT."""
        return int(np.count_nonzero(self.gates[:, 2] >= 0))

    @property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """The pairs of wires that share a gate, in rising order."""
        wires = np.sort(self.gates[self.gates[:, 2] >= 0, 1:], axis=1)
        return tuple((a, b) for a, b in np.unique(wires, axis=0).tolist())

    @cached_property
    def depth(self) -> int:
        """The longest chain of gates that share a wire."""
        levels = [0] * self.qubits
        for _, target, control in self.gates.tolist():
            if control < 0:
                levels[target] += 1
            else:
                levels[target] = levels[control] = 1 + max(levels[target], levels[control])
        return max(levels, default=0)

    @cached_property
    def is_real(self) -> bool:
        """Whether the gates, without `phase`, keep a real state real."""
        return not np.any(self.gates[:, 0] == Gate.RZ)

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the circuit, for caches."""
        head = f"{self.qubits} {float(self.phase)!r}".encode()
        return hashlib.sha256(head + self.gates.tobytes() + self.angles.tobytes()).hexdigest()[:24]

    @cached_property
    def layout(self) -> bytes:
        """Its gates without their angles, as a key. Circuits of one layout share their kernels."""
        return self.gates.tobytes()

    def with_angles(self, angles: np.ndarray, **changes: object) -> Self:
        """Return it at other finite `angles`, with `changes` to its fields. Nothing is checked."""
        twin = object.__new__(type(self))
        kept = {
            name: getattr(self, name) for name in (*self.__dataclass_fields__, "cnots", "layout")
        }
        angles.setflags(write=False)
        vars(twin).update(kept, angles=angles, **changes)
        return twin

    @cached_property
    def inverse(self) -> "GateList":
        """The adjoint circuit."""
        return GateList(self.qubits, self.gates[::-1], 0.0 - self.angles[::-1], 0.0 - self.phase)

    def rows(self) -> Iterator[tuple[Gate, int, int, float]]:
        """Yield (kind, target, control, angle) for each gate."""
        kinds = tuple(Gate)
        for (kind, target, control), angle in zip(
            self.gates.tolist(), self.angles.tolist(), strict=True
        ):
            yield kinds[kind], target, control, angle

    def __call__(self, wires: Iterable[Hashable] | None = None) -> "GateListOperation":
        """Apply the circuit in a QNode, as one PennyLane operation on `wires`."""
        from qpm.encoders.operation import GateListOperation

        return GateListOperation(self, wires=range(self.qubits) if wires is None else wires)

    def without(self, kind: Gate) -> "GateList":
        """Return the circuit with each CZ or CNOT, by `kind`, as the other between Hadamards."""
        swapped = self.gates[:, 0] == kind
        copies = 1 + 2 * swapped
        gates, starts = self.gates.repeat(copies, axis=0), (copies.cumsum() - copies)[swapped]
        gates[starts + 1, 0] = Gate.CZ + Gate.CNOT - kind
        for side in (starts, starts + 2):
            gates[side, 0], gates[side, 2] = Gate.H, -1
        return GateList(self.qubits, gates, self.angles.repeat(copies), self.phase)

    def to_qasm(
        self, *, comments: Sequence[str] = (), measure: Sequence[int] = (), version: int = 2
    ) -> str:
        """Return OpenQASM text in which `q[i]` is wire i, and `c[j]` reads `measure[j]`.

        `version` is 2 or 3, and `comments` head the text. The global `phase` is left out.
        """
        return qasm_text(self.qubits, self.rows(), comments, measure, version)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GateList) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        return f"GateList(qubits={self.qubits}, cnots={self.cnots})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Going through the constructor makes a copy's arrays read-only again.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


class GateBuilder:
    """Collects gates, then freezes them into a `GateList`."""

    def __init__(self, qubits: int) -> None:
        self.qubits = qubits
        self.phase = 0.0
        self._gates: list[np.ndarray] = [np.empty((0, 3), dtype=np.int32)]
        self._angles: list[np.ndarray] = [np.empty(0)]

    def add(self, kind: Gate, target: int, control: int = -1, *, angle: float = 0.0) -> None:
        """Append one gate."""
        self.add_rows(np.array([[kind, target, control]]), np.array([angle]))

    def add_rows(self, gates: np.ndarray, angles: np.ndarray) -> None:
        """Append many gates, given as `GateList` holds them."""
        self._gates.append(gates)
        self._angles.append(angles)

    def extend(self, circuit: GateList, wires: Sequence[int] | None = None) -> None:
        """Append a circuit, with its wire i on `wires[i]`."""
        gates = circuit.gates
        if wires is not None:
            places = np.array([*wires, -1], dtype=np.int32)  # "no control" maps to itself
            gates = np.column_stack([gates[:, 0], places[gates[:, 1:]]])
        self.add_rows(gates, circuit.angles)
        self.phase += circuit.phase

    def build(self) -> GateList:
        """Return the gates collected so far."""
        gates, angles = np.concatenate(self._gates), np.concatenate(self._angles)
        return GateList(self.qubits, gates, angles, self.phase)


def _check(qubits: int, gates: np.ndarray, angles: np.ndarray) -> None:
    # The kernels index memory by these numbers, so a bad row must never reach them.
    if angles.shape != (len(gates),):
        raise InputError(f"expected one angle for each of {len(gates)} gates, got {angles.shape}")
    if not np.isfinite(angles).all():
        raise InputError("a gate's angle is NaN or infinite")
    kinds, targets, controls = gates.T
    if np.any((kinds < 0) | (kinds >= len(Gate))):
        raise InputError("a gate is of an unknown kind")
    paired = (kinds == Gate.CZ) | (kinds == Gate.CNOT)
    good_control = np.where(paired, (controls >= 0) & (controls < qubits), controls == -1)
    if not np.all(good_control & (targets >= 0) & (targets < qubits) & (targets != controls)):
        raise InputError(f"a gate's wires do not fit a circuit of {qubits} qubits")
