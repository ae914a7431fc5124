"""A circuit as a torch module, whose state and gradient come from the compiled kernels."""

from contextlib import suppress
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from qpm.common.errors import InputError
from qpm.common.graphs import line
from qpm.common.validation import whole
from qpm.encoders import Encoder, GateList
from qpm.encoders.gates import ROTATIONS
from qpm.encoders.vectors import unit_vector
from qpm.simulator import Program
from qpm.simulator.program import NO_DIRECTION, phase_factor
from qpm.trainer.ansatz import NO_WIRE, Ansatz
from qpm.trainer.builders import stored_builder

_START_SPREAD = 0.1  # radians; small angles train far better than uniform ones
_FIRST_ORDER = "EncoderModule has first derivatives only; leave out create_graph=True"


class EncoderModule(torch.nn.Module):
    """A circuit whose rotation angles train like any other torch parameter.

    Calling it returns the state, shape (2^qubits,), with wire 0 as the most significant bit. The
    state is real unless the circuit has phases. It is computed in double precision on the CPU, and
    returned in the precision and on the device of the angles, which start as float64.

    Args:
        circuit: An `Encoder`, or any other list of gates, to start from.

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

        Args:
            qubits: The number of wires. Each starts with an RY.
            layers: How many chains of CZs on neighbouring wires follow, each CZ with an RY on both
                of its wires after it.
            phases: Whether an RZ follows each RY, which makes the state complex.
            seed: Seeds the angles.
        """
        qubits, layers = whole("qubits", qubits, 1), whole("layers", layers)
        blocks = np.array([(NO_WIRE, wire) for wire in range(qubits)] + [*line(qubits)] * layers)
        blank = Ansatz(qubits, 0, blocks, np.zeros((len(blocks), 2, 2 if phases else 1)))
        count = blank.turns[blocks != NO_WIRE].size
        angles = np.random.default_rng(seed).normal(scale=_START_SPREAD, size=count)
        return cls(Encoder.of(blank.with_angles(angles).circuit, ansatz="layered"))

    def forward(self, angles: torch.Tensor | None = None) -> torch.Tensor:
        """Return the state at the module's own angles, or at `angles` that a model computed.

        Angles of shape (..., P) give states of shape (..., 2^qubits).
        """
        angles = self._checked(angles)
        if angles.ndim == 1:
            with suppress(RuntimeError):  # which is how `torch.func` refuses the quicker function
                return _State.apply(angles, self.program)
        return _States.apply(angles, self.program)

    def fidelity(self, target: ArrayLike, angles: torch.Tensor | None = None) -> torch.Tensor:
        """Return `|<target|state>|^2`, with `target` normalised; faster than from the state.

        `angles` stand in for the module's own, and of shape (..., P) give fidelities of shape
        (...). Their target is one vector, or has shape (..., 2^qubits).
        """
        angles = self._checked(angles)
        tensor = target if isinstance(target, torch.Tensor) else None
        if angles.ndim == 1 and (tensor is None or not tensor.requires_grad):
            # Inside `torch.func` a tensor has no memory of its own to read.
            with suppress(RuntimeError):
                given = _array(angles), target if tensor is None else _array(tensor)
                if angles.requires_grad and torch.is_grad_enabled():
                    return KnownGradient.apply(angles, self.program.fidelity_gradient(*given))
                return angles.new_tensor(self.program.fidelity(*given))
        return _fidelities(self(angles), target)

    def to_encoder(self, target: ArrayLike | None = None) -> Encoder:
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
            elif stored_builder(start.ansatz).fixed_layers:
                facts["ansatz"] = start.ansatz
        if target is not None:
            with torch.no_grad():  # the target only scores the circuit
                vector = unit_vector(target)
            vector = np.pad(vector, (0, max(0, 2**start.qubits - len(vector))))
            facts["fidelity"] = min(1.0, self.program.overlap(angles[self._rotations], vector) ** 2)
        return Encoder(start.qubits, start.gates, angles, start.phase, **facts)

    def extra_repr(self) -> str:
        circuit = self.circuit
        return f"qubits={circuit.qubits}, cnots={circuit.cnots}, angles={len(self._rotations)}"

    def _checked(self, angles: torch.Tensor | None) -> torch.Tensor:
        if angles is None:
            return self.angles
        if angles.shape[-1:] != self._rotations.shape or not angles.is_floating_point():
            raise InputError(
                f"angles: expected floats of shape (..., {len(self._rotations)}), "
                f"got {angles.dtype} of shape {tuple(angles.shape)}"
            )
        return angles


class _State(torch.autograd.Function):
    """One state. torch calls this older form of function faster, but `torch.func` refuses it."""

    @staticmethod
    def forward(ctx: Any, angles: torch.Tensor, program: Program) -> torch.Tensor:
        state, ctx.pull_back = program.trace(_array(angles))
        return _like(state, angles)

    @staticmethod
    def backward(ctx: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor, None]:
        _refuse_second_order()
        gradient = torch.from_numpy(ctx.pull_back(_array(cotangent)))
        return gradient if cotangent.is_cpu else gradient.to(cotangent.device), None


class _States(torch.autograd.Function):
    """The states at angles of shape (..., P), in the form that `torch.func` takes."""

    @staticmethod
    def forward(angles: torch.Tensor, program: Program) -> torch.Tensor:
        rows = _array(angles)
        circuit = program.circuit
        kind = type(phase_factor(circuit.phase)) if circuit.is_real else complex
        states = np.empty((*rows.shape[:-1], 2**circuit.qubits), kind)
        for item in np.ndindex(rows.shape[:-1]):
            states[item] = program.state(rows[item])
        return _like(states, angles)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        ctx.save_for_backward(inputs[0])
        ctx.program = inputs[1]

    @staticmethod
    def backward(ctx: Any, cotangents: torch.Tensor) -> tuple[torch.Tensor, None]:
        return _Gradients.apply(*ctx.saved_tensors, cotangents, ctx.program), None

    @staticmethod
    def vmap(info: Any, axes: Any, angles: torch.Tensor, program: Program) -> tuple[Any, int]:
        return _States.apply(angles.movedim(axes[0], 0), program), 0


class _Gradients(torch.autograd.Function):
    """The backward pass of `_States`. Only a function's `forward` is given plain tensors."""

    @staticmethod
    def forward(angles: torch.Tensor, cotangents: torch.Tensor, program: Program) -> torch.Tensor:
        rows, duals, gradients = _array(angles), _array(cotangents), np.empty(angles.shape)
        for item in np.ndindex(rows.shape[:-1]):
            gradients[item] = program.trace(rows[item])[1](duals[item])
        return _like(gradients, angles)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: torch.Tensor) -> None:
        pass

    @staticmethod
    def backward(ctx: Any, _: torch.Tensor) -> None:
        raise RuntimeError(_FIRST_ORDER)

    @staticmethod
    def vmap(info: Any, axes: Any, *arguments: Any) -> tuple[Any, int]:
        tensors = (
            tensor.expand(info.batch_size, *tensor.shape)
            if axis is None
            else tensor.movedim(axis, 0)
            for tensor, axis in zip(arguments[:2], axes[:2], strict=True)
        )
        return _Gradients.apply(*tensors, arguments[2]), 0


class KnownGradient(torch.autograd.Function):
    """A value whose gradient by the angles is already known."""

    @staticmethod
    def forward(ctx: Any, angles: torch.Tensor, known: tuple[float, np.ndarray]) -> torch.Tensor:
        value, ctx.gradient = known
        return _like(np.array(value), angles)

    @staticmethod
    def backward(ctx: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor, None]:
        _refuse_second_order()
        factor = cotangent.tolist()
        gradient = ctx.gradient.copy() if factor == 1 else factor * ctx.gradient
        return _like(gradient, cotangent), None


def _fidelities(states: torch.Tensor, target: Any) -> torch.Tensor:
    """Return the fidelities by torch's own operations, which any transform can follow."""
    size = states.shape[-1]
    target = target if isinstance(target, torch.Tensor) else torch.tensor(np.asarray(target))
    target = target.reshape(-1) if target.numel() == size else target
    if target.shape not in ((size,), states.shape):
        raise InputError(
            f"target: expected {size} numbers, or as many for each row of angles, "
            f"got shape {tuple(target.shape)}"
        )
    target = target.to(states.device, torch.promote_types(target.dtype, torch.float64))
    peaks = target.detach().abs().amax(-1, keepdim=True)
    with suppress(RuntimeError):  # vmap cannot branch
        if not (peaks.isfinite() & (peaks > 0)).all():
            raise InputError(NO_DIRECTION)
    target = target / peaks
    overlaps = (target.conj() * states).sum(-1).abs() / torch.linalg.vector_norm(target, dim=-1)
    return overlaps.square().to(states.real.dtype)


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
        raise RuntimeError(_FIRST_ORDER)
