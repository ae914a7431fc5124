"""From PennyLane operations to terms whose angles stay open, to be broadcast and differentiated."""

from collections.abc import Hashable, Sequence
from functools import lru_cache
from math import pi, prod
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator, StatePrepBase
from pennylane.ops import Adjoint, Controlled

from qpm.simulator import terms as term
from qpm.simulator import translate
from qpm.simulator.broadcast import BatchProgram
from qpm.simulator.layout import BitLayout
from qpm.simulator.parts import IMAGINARY, Gates, Group, Guard, Phase, Term, Terms, guard_masks
from qpm.simulator.program import phase_factor
from qpm.simulator.terms import CONSTANT, PER_RADIAN, TURN

# These only hand the entries of one array to rotations. Decomposed on the entries' positions,
# they cost torch one node and not one for each angle.
LAYERS = ("AngleEmbedding", "BasicEntanglerLayers", "StronglyEntanglingLayers")
_LAYER_GATES = (qml.RX, qml.RY, qml.RZ, qml.CNOT, qml.CY, qml.CZ)
_ROTATIONS = ("RX", "RY", "RZ", "Rot", "MultiRZ", "IsingZZ", "PhaseShift", "GlobalPhase")
_MOST_TERMS = 1 << 20  # repeats are written out here, at about 300 bytes a term


class UnsupportedError(Exception):
    """The adjoint kernels cannot take this circuit."""


def is_trainable(operator: Any) -> bool:
    """Whether a gradient may be asked by any of the operator's parameters."""
    return any(qml.math.requires_grad(value) for value in operator.data)


def lower(
    operations: Sequence[Operator], wires: Sequence[Hashable], batch: int
) -> tuple[BatchProgram, Any]:
    """Return a program, and its values as one real vector that torch or autograd still traces."""
    lowering = _Lowering()
    with qml.QueuingManager.stop_recording():
        if operations and isinstance(operations[0], StatePrepBase):
            lowering.prepare(operations[0], wires)
            operations = operations[1:]
        for operation in operations:
            lowering.add(operation, (), False)
    return lowering.program(wires, batch), qml.math.concatenate(lowering.values or [np.zeros(0)])


class _Lowering:
    def __init__(self) -> None:
        self.values: list[Any] = []
        self._strides: list[int] = []  # from each value to the same one of the batch's next item
        self._start: list[np.ndarray] = []
        self._parts: list[tuple[Any, int]] = []  # a `Term` or `Gates`, and its value's position
        self._phase, self._size = 0.0, 0

    def prepare(self, preparation: StatePrepBase, wires: Sequence[Hashable]) -> None:
        vector = preparation.state_vector(wire_order=wires)
        vector = vector.toarray() if hasattr(vector, "toarray") else vector
        shape = (-1,) if preparation.batch_size is None else (-1, 2 ** len(wires))
        vector = qml.math.reshape(vector, shape)
        self._start = [self._place(vector, 1)]
        if _is_complex(vector):
            self._start.append(self._place(qml.math.imag(vector), 1))

    def add(self, operation: Operator, guard: Guard, inverse: bool) -> None:
        name = operation.name
        if not operation.data or (operation.batch_size is None and not is_trainable(operation)):
            self._add_fixed(translate.pieces_of(operation, guard, inverse))
        elif name in _ROTATIONS:
            self._rotate(operation, [self._place(x, 0) for x in operation.data], guard, inverse)
        elif isinstance(operation, Controlled):
            self.add(operation.base, guard + translate.guard_of(operation), inverse)
        elif isinstance(operation, Adjoint):
            self.add(operation.base, guard, not inverse)
        elif name in LAYERS and not inverse and _has_usual_gates(operation):
            self._add_layer(operation, guard)
        else:
            # A matrix's decomposition is not smooth in its entries.
            parts = None if name in translate.GIVEN_AS_MATRIX else translate.decomposed(operation)
            if parts is None:
                raise UnsupportedError
            for part in reversed(parts) if inverse else parts:
                self.add(part, guard, inverse)

    def program(self, wires: Sequence[Hashable], batch: int) -> BatchProgram:
        if (factor := phase_factor(self._phase)) != 1:
            target = wires[0] if factor == -1 else IMAGINARY  # a half turn is -1
            self._add_fixed([Term(TURN, target, (), (), self._phase / pi)])
        is_real = len(self._start) < 2 and all(
            part.circuit.is_real if isinstance(part, Gates) else part.target is not IMAGINARY
            for part, _ in self._parts
        )
        layout = BitLayout(range(len(wires))[::-1], is_real=is_real)
        places = dict(zip(wires, layout.places.tolist(), strict=True))
        places[IMAGINARY] = layout.imaginary
        rows: list[Any] = []
        weights: list[float] = []
        for part, position in self._parts:
            guard = guard_masks(part.guard, places)
            if isinstance(part, Term):
                parity = sum(1 << places[wire] for wire in part.parity)
                rows.append((part.kind, places[part.target], parity, position, *guard))
                weights.append(part.weight)
                continue
            bits = np.array([places[wire] for wire in part.wires], dtype=np.int64)
            terms, factors = term.expand(part.circuit.gates, bits, layout.imaginary)
            factors *= np.append(part.circuit.angles, 1.0)[terms[:, term.SOURCE]]
            terms[:, term.SOURCE :] = CONSTANT, *guard
            rows += terms.tolist()
            weights += factors.tolist()
        return BatchProgram(
            layout,
            np.array(rows, dtype=np.int64).reshape(-1, term.TERM_FIELDS),
            np.array(weights, dtype=np.float64),
            np.array(self._start, dtype=np.int64),
            np.array(self._strides, dtype=np.int64),
            batch,
        )

    def _place(self, value: Any, dimensions: int) -> np.ndarray:
        """Append the real part to the values, and return the positions of its first item."""
        shape = qml.math.shape(value)
        item = shape[len(shape) - dimensions :]
        positions = len(self._strides) + np.arange(prod(item)).reshape(item)
        self._strides += [positions.size if len(shape) > dimensions else 0] * prod(shape)
        value = qml.math.real(value) if _is_complex(value) else value
        self.values.append(qml.math.cast(qml.math.reshape(value, (-1,)), "float64"))
        return positions

    def _add_layer(self, layer: Operator, guard: Guard) -> None:
        (value,), first = layer.data, len(self._strides)
        shape = self._place(value, qml.math.ndim(value) - (layer.batch_size is not None)).shape
        kind: Any = type(layer)
        settings = tuple(layer.hyperparameters.items())
        for gate in _on_positions(kind, first, shape, layer.wires, settings):
            if gate.data:
                self._rotate(gate, gate.data, guard, False)
            else:
                self.add(gate, guard, False)

    def _rotate(self, gate: Operator, positions: Any, guard: Guard, inverse: bool) -> None:
        name, wires, at = gate.name, gate.wires.labels, [int(place) for place in positions]
        turn = Term(TURN, wires[0] if wires else IMAGINARY, (), guard, PER_RADIAN)
        twist = translate.twist(1.0, wires, guard)
        if name == "RY":
            parts = [(turn, at[0])]
        elif name == "RX":
            there, back = translate.twist(pi / 2, wires, ()), translate.twist(-pi / 2, wires, ())
            parts = [(there, CONSTANT), (turn, at[0]), (back, CONSTANT)]
        elif name == "Rot":
            parts = [(twist, at[0]), (turn, at[1]), (twist, at[2])]
        elif name == "PhaseShift":
            parts = [(Term(TURN, IMAGINARY, (), (*guard, (wires[0], 1)), 1 / pi), at[0])]
        elif name == "GlobalPhase":
            parts = [(Term(TURN, IMAGINARY, (), guard, -1 / pi), at[0])]
        else:
            parts = [(twist, at[0])]
        if inverse:
            parts = [(part._replace(weight=-part.weight), place) for part, place in parts[::-1]]
        self._parts += parts

    def _add_fixed(self, pieces: Sequence[Any]) -> None:
        for piece in pieces:
            self._phase += piece.angle if isinstance(piece, Phase) else getattr(piece, "phase", 0)
            if not isinstance(piece, Phase):
                self._write_out(piece)

    def _write_out(self, part: Any) -> None:
        self._size += 3 * len(part.circuit.gates) if isinstance(part, Gates) else 1
        if self._size > _MOST_TERMS:
            raise UnsupportedError
        if isinstance(part, Term | Gates):
            self._parts.append((part, CONSTANT))
        elif isinstance(part, Terms):
            for member in part.terms:
                self._write_out(member)
        elif isinstance(part, Group):
            for _ in range(part.times if part.parts else 0):
                for member in part.parts:
                    self._write_out(member)
        else:
            raise UnsupportedError


def _has_usual_gates(layer: Operator) -> bool:
    """Any other may compute with its angle, or have one of its own."""
    return all(gate in _LAYER_GATES for gate in layer.hyperparameters.values() if callable(gate))


@lru_cache(maxsize=64)
def _on_positions(kind: Any, first: int, shape: Any, wires: Any, settings: Any) -> list[Operator]:
    """Return a layer's gates with positions for angles. Making them takes as long as a run."""
    positions = first + np.arange(prod(shape), dtype=float).reshape(shape)
    return kind.compute_decomposition(positions, wires, **dict(settings))


def _is_complex(value: Any) -> bool:
    return "complex" in qml.math.get_dtype_name(value)
