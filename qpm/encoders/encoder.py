"""The one value that every ansatz and the exact loader produce."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from qpm.common.errors import InputError
from qpm.encoders.gates import GateList


class CurvePoint(NamedTuple):
    """The state of a training after `step` optimiser steps."""

    step: int
    cnots: int
    loss: float
    fidelity: float


@dataclass(frozen=True, eq=False, repr=False)
class Encoder(GateList):
    """An immutable circuit that takes |0...0> to a target state, exactly or nearly.

    Call it in a QNode like a template; `qml.adjoint` and `qml.ctrl` work on it.

    Attributes:
        fidelity: The squared overlap of its state with the target.
        ansatz: The name of its ansatz, such as `indexed`, `free`, `layered` or `exact`.
        prefix: For an indexed circuit `A = V (uniform x 1)`, how many leading gates prepare the
            index register. The rest are V, with `V|k>|0> = |k>|a_k>`. None for other circuits.
        ancillas: How many last wires must read 0 for the others to hold the target.
        curve: How the training went.

    >>> import pennylane as qml
    >>> from qpm.encoders import exact_encoder
    >>> encoder = exact_encoder([3, 0, 0, -4])
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit():
    ...     encoder(wires=range(2))
    ...     return qml.probs()
    >>> circuit().round(2).tolist(), encoder.cnots
    ([0.36, 0.0, 0.0, 0.64], 1)
    """

    fidelity: float = 1.0
    ansatz: str = "exact"
    prefix: int | None = None
    ancillas: int = 0
    curve: tuple[CurvePoint, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prefix is not None and not 0 <= self.prefix <= len(self.gates):
            raise InputError(f"prefix must be from 0 to {len(self.gates)}, got {self.prefix}")
        if not 0 <= self.ancillas <= self.qubits:
            raise InputError(f"ancillas must be from 0 to {self.qubits}, got {self.ancillas}")

    @classmethod
    def of(cls, circuit: GateList, **facts: object) -> "Encoder":
        """Return `circuit` as an encoder with these `facts` as its attributes."""
        return cls(circuit.qubits, circuit.gates, circuit.angles, circuit.phase, **facts)  # type: ignore[arg-type]

    @property
    def indexed(self) -> bool:
        """Whether the circuit splits into `uniform` and `select`."""
        return self.prefix is not None

    @cached_property
    def uniform(self) -> GateList:
        """The gates that spread the index register evenly over the filled slots."""
        return GateList(self.qubits, self.gates[: self._split], self.angles[: self._split])

    @cached_property
    def select(self) -> GateList:
        """V, which loads item k where the index register holds k."""
        rest = slice(self._split, None)
        return GateList(self.qubits, self.gates[rest], self.angles[rest], self.phase)

    @property
    def _split(self) -> int:
        if self.prefix is None:
            raise InputError(f"an encoder of the {self.ansatz} ansatz is not indexed")
        return self.prefix

    def __repr__(self) -> str:
        return (
            f"Encoder(ansatz={self.ansatz!r}, qubits={self.qubits}, cnots={self.cnots}, "
            f"fidelity={self.fidelity:.6g})"
        )
