"""A circuit as a torch module, whose state and gradient come from the compiled kernels."""

from typing import Any

import numpy as np
import torch

from qpm.encoders import Encoder, Gate, GateBuilder, GateList
from qpm.encoders.gates import ROTATIONS
from qpm.encoders.vectors import unit_vector
from qpm.errors import InputError
from qpm.simulator import Program
from qpm.trainer.builders import BUILDERS
from qpm.validation import whole

_START_SPREAD = 0.1  # radians; small angles train far better than uniform ones


class EncoderModule(torch.nn.Module):
    """A circuit whose rotation angles train like any other torch parameter.

    Calling it returns the state, shape (2^qubits,), with wire 0 as the most significant bit. The
    state is real unless the circuit has phases. It is computed in double precision on the CPU, and
    returned in the precision and on the device of the angles, which start as float64.

    Attributes:
        angles: The parameter: one angle for each RY and RZ, in time order.
        circuit: The gates, with the angles that they started with.
        program: The compiled kernels that run them.

    >>> module = EncoderModule.layered(2, 1, seed=0)
    >>> target = torch.tensor([0.6, 0.0, 0.0, -0.8])
    >>> optimiser = torch.optim.Adam(module.parameters(), lr=0.1)
    >>> for _ in range(150):
    ...     optimiser.zero_grad()
    ...     loss = (module() - target).square().sum()
    ...     loss.backward()
    ...     optimiser.step()
    >>> encoder = module.to_encoder(target)
    >>> round(encoder.fidelity, 3), encoder.cnots
    (1.0, 1)
    """

    def __init__(self, circuit: GateList) -> None:
        if not isinstance(circuit, GateList):
            raise InputError(
                f"circuit: expected an Encoder, got {type(circuit).__name__}; "
                "EncoderModule.layered(qubits, layers) starts a fresh circuit"
            )
        super().__init__()
        self.circuit = circuit
        self.program = Program(circuit, rotations_only=True)
        self._rotations = np.flatnonzero(np.isin(circuit.gates[:, 0], ROTATIONS))
        self.angles = torch.nn.Parameter(torch.from_numpy(circuit.angles[self._rotations]))

    @classmethod
    def layered(
        cls, qubits: int, layers: int, *, phases: bool = False, seed: int | None = 0
    ) -> "EncoderModule":
        """Return a fresh circuit at small random angles, with `layers * (qubits - 1)` CNOTs.

        Each wire starts with an RY. A layer is then a chain of CZs on neighbouring wires, each
        followed by an RY on both. With `phases` an RZ follows each RY, and the state is complex.
        """
        qubits, layers = whole("qubits", qubits, 1), whole("layers", layers)
        rng, builder = np.random.default_rng(seed), GateBuilder(qubits)

        def rotate(*wires: int) -> None:
            for wire in wires:
                for kind in (Gate.RY, Gate.RZ) if phases else (Gate.RY,):
                    builder.add(kind, wire, angle=rng.normal(scale=_START_SPREAD))

        rotate(*range(qubits))
        for wire in [*range(qubits - 1)] * layers:
            builder.add(Gate.CZ, wire + 1, wire)
            rotate(wire, wire + 1)
        return cls(Encoder.of(builder.build(), ansatz="layered"))

    def forward(self, angles: torch.Tensor | None = None) -> torch.Tensor:
        """Return the state at the module's own angles, or at `angles` that a model computed.

        Angles of shape (..., P) give states of shape (..., 2^qubits).
        """
        if angles is None:
            return _State.apply(self.angles, self.program)
        if angles.shape[-1:] != self.angles.shape or not angles.is_floating_point():
            raise InputError(
                f"angles: expected floats of shape (..., {len(self.angles)}), "
                f"got {angles.dtype} of shape {tuple(angles.shape)}"
            )
        rows = angles.reshape(angles.shape[:-1].numel(), len(self.angles))
        shape = (*angles.shape[:-1], 2**self.circuit.qubits)
        if not len(rows):
            return angles.new_empty(shape)
        return torch.stack([_State.apply(row, self.program) for row in rows]).reshape(shape)

    def fidelity(self, target: Any) -> torch.Tensor:
        """Return `|<target|state>|^2` for a unit vector `target`, faster than from the state."""
        if isinstance(target, torch.Tensor):
            # A target of the wrong size goes on to the program, which says so.
            if target.requires_grad and target.numel() == 2**self.circuit.qubits:
                return (target.reshape(-1).conj() * self()).sum().abs().square()
            target = _array(target)
        angles = self.angles
        if angles.requires_grad and torch.is_grad_enabled():
            overlap, gradient = self.program.overlap_gradient(_array(angles), target)
            return _Square.apply(angles, overlap, gradient)
        return angles.new_tensor(self.program.overlap(_array(angles), target) ** 2)

    def to_encoder(self, target: Any = None) -> Encoder:
        """Return the circuit at the present angles, for a QNode or for OpenQASM.

        Its `fidelity` is with `target`, normalised and padded, or 1 if there is none.
        """
        start, angles = self.circuit, self.circuit.angles.copy()
        angles[self._rotations] = _array(self.angles)
        facts: dict[str, Any] = {"ansatz": "free"}
        if isinstance(start, Encoder):
            facts["ancillas"] = start.ancillas
            # Training may have tilted an index register, or left an exact circuit inexact.
            uniform = np.array_equal(angles[: start.prefix], start.angles[: start.prefix])
            if start.indexed and uniform:
                facts.update(ansatz="indexed", prefix=start.prefix)
            elif start.ansatz in BUILDERS and BUILDERS[start.ansatz].fixed_layers:
                facts["ansatz"] = start.ansatz
        if target is not None:
            vector = unit_vector(target)
            vector = np.pad(vector, (0, max(0, 2**start.qubits - len(vector))))
            facts["fidelity"] = min(1.0, self.program.overlap(angles[self._rotations], vector) ** 2)
        return Encoder(start.qubits, start.gates, angles, start.phase, **facts)

    def extra_repr(self) -> str:
        circuit = self.circuit
        return f"qubits={circuit.qubits}, cnots={circuit.cnots}, angles={len(self._rotations)}"


class _State(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, angles: torch.Tensor, program: Program) -> torch.Tensor:
        state, ctx.pull_back = program.trace(_array(angles))
        return _like(state, angles)

    @staticmethod
    def backward(ctx: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor, None]:
        _refuse_second_order()
        gradient = torch.from_numpy(ctx.pull_back(_array(cotangent)))
        return gradient if cotangent.is_cpu else gradient.to(cotangent.device), None


class _Square(torch.autograd.Function):
    """The square of a value whose gradient by the angles is already known."""

    @staticmethod
    def forward(ctx: Any, angles: torch.Tensor, value: float, gradient: np.ndarray) -> torch.Tensor:
        ctx.known = value, gradient
        return _like(np.array(value * value), angles)

    @staticmethod
    def backward(ctx: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        _refuse_second_order()
        value, gradient = ctx.known
        return _like(2 * value * cotangent.item() * gradient, cotangent), None, None


def _array(tensor: torch.Tensor) -> np.ndarray:
    # NumPy has no bfloat16.
    return (tensor.float() if tensor.dtype == torch.bfloat16 else tensor).numpy(force=True)


def _like(values: np.ndarray, model: torch.Tensor) -> torch.Tensor:
    """Return `values` in the precision and on the device of `model`."""
    tensor = torch.from_numpy(values)
    if model.dtype == torch.float64:
        return tensor if model.is_cpu else tensor.to(model.device)
    return tensor.to(model.device, torch.complex64 if tensor.is_complex() else model.dtype)


def _refuse_second_order() -> None:
    # Otherwise torch would take the second derivative to be zero.
    if torch.is_grad_enabled():
        raise RuntimeError("EncoderModule has first derivatives only; leave out create_graph=True")
