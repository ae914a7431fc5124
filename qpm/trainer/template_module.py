"""A user's template as plain gates whose angles follow its weights, and its training."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import log1p, prod
from typing import Any

import numpy as np
import pennylane as qml
import torch

from qpm.circuits import Circuit, lower
from qpm.common import progress
from qpm.common.errors import InputError
from qpm.encoders import CurvePoint, Gate, GateBuilder, GateList
from qpm.encoders.gates import ROTATIONS
from qpm.simulator import run as simulate
from qpm.trainer.descent import optimise, optimiser_for
from qpm.trainer.module import EncoderModule
from qpm.trainer.problem import Problem, TrainingRun
from qpm.trainer.target import Target
from qpm.trainer.variational import search_goal

# Each rotation as an RY or an RZ, and the gate that stands on either side of it.
_ROTATIONS = {"RY": (Gate.RY, None), "RZ": (Gate.RZ, None), "PhaseShift": (Gate.RZ, None)}
_ROTATIONS |= {"RX": (Gate.RZ, Gate.H)}  # type: ignore[dict-item]
# A start that stalls short of the goal is followed by one at the next spread, in radians.
_SPREADS = (0.3, 1.0, 2.0)
_ROUNDS, _GRADIENTS, _LEAST_GAIN = 8, 400, 0.02


class TemplateModule(torch.nn.Module):
    """The state of `function(weights, wires)`, on the kernels. `angles` holds the flat weights."""

    @torch.inference_mode(False)
    @torch.enable_grad()
    def __init__(
        self, function: Callable[..., object], shape: tuple[int, ...], qubits: int, name: str
    ) -> None:
        super().__init__()
        self._function, self._shape, self._qubits, self._name = function, shape, qubits, name
        first, second = torch.from_numpy(np.random.default_rng(0).normal(size=(2, prod(shape))))
        self.angles = torch.nn.Parameter(first)
        self.circuit, turns = self._trace(self.angles)
        if not any(turn.requires_grad for turn in turns):
            raise InputError(
                f"{name}: no gate depends on the weights, so there is nothing to train."
            )
        self._gates = EncoderModule(self.circuit)
        slopes = torch.stack([_slope(turn, self.angles) for turn in turns])
        # Most templates' angles are linear in the weights, and need not be traced again.
        self._linear: Any = None
        offsets = torch.stack(turns).detach() - slopes @ first
        if torch.allclose(self._turns(second.requires_grad_()), slopes @ second + offsets):
            self._linear = slopes.to_sparse(), offsets

    def forward(self) -> torch.Tensor:
        """Return the state at the present weights."""
        return self._gates(self._turns(self.angles))

    def gates(self) -> GateList:
        """Return the circuit at the present weights."""
        angles = self.circuit.angles.copy()
        angles[np.isin(self.circuit.gates[:, 0], ROTATIONS)] = self._turns(self.angles).detach()
        return replace(self.circuit, angles=angles)

    def _turns(self, weights: torch.Tensor) -> torch.Tensor:
        if self._linear is not None:
            return torch.mv(self._linear[0], weights) + self._linear[1]
        layout, turns = self._trace(weights)
        if not np.array_equal(layout.gates, self.circuit.gates):
            raise InputError(f"{self._name}: its gates change with the weights. Only angles may.")
        return torch.stack(turns)

    def _trace(self, weights: torch.Tensor) -> tuple[GateList, list[torch.Tensor]]:
        """Return the gates, and each rotation's angle as torch computed it."""
        try:
            with qml.queuing.AnnotatedQueue() as queue:
                self._function(weights.reshape(self._shape), list(range(self._qubits)))
        except Exception as error:
            raise InputError(
                f"{self._name} failed on torch weights of shape {self._shape} and {self._qubits} "
                f"wires ({type(error).__name__}: {error})"
            ) from error
        builder, turns = GateBuilder(self._qubits), []
        with qml.QueuingManager.stop_recording():
            for gate in _plain(qml.tape.QuantumScript.from_queue(queue).operations):
                whole = Circuit(self._qubits, (gate,))  # which refuses a wire that is not there
                if _is_trained(gate):
                    (kind, side), wire = _ROTATIONS[gate.name], gate.wires[0]
                    for part in (kind,) if side is None else (side, kind, side):
                        builder.add(part, wire)
                    turns.append(gate.data[0].double())
                else:
                    builder.extend(fixed := lower(whole))
                    turns += torch.tensor(fixed.angles[np.isin(fixed.gates[:, 0], ROTATIONS)])
        return replace(builder.build(), phase=0.0), turns


def train_template(
    module: TemplateModule, problem: Problem, run: TrainingRun
) -> tuple[GateList, Target, list[CurvePoint]]:
    """Return the circuit of the best start, the target as it was arranged for it, and its curve."""
    goal, kind, best = search_goal(problem), optimiser_for(run.descent), None
    start = problem.target(indexed=False)
    if not module.circuit.is_real:
        start = replace(start, rows=start.rows.astype(complex))
    settings = {"evaluations": _GRADIENTS + 2 * len(module.angles), "goal": -log1p(-goal)}
    with progress.task(run.title) as report:
        for number, spread in enumerate(_SPREADS * run.restarts):
            rng, target = np.random.default_rng([run.seed, number]), start
            curve: list[CurvePoint] = []
            module.angles.detach().numpy()[:] = rng.normal(0, spread, len(module.angles))
            for _ in range(_ROUNDS):
                end = optimise(
                    module, target, kind, run.descent.loss or _log_infidelity, **settings
                )
                steps, last = (curve[-1].step, curve[-1].loss) if curve else (0, np.inf)
                curve.append(
                    CurvePoint(
                        steps + end.evaluations, module.circuit.cnots, end.infidelity, end.fidelity
                    )
                )
                if end.infidelity <= goal or end.infidelity > (1 - _LEAST_GAIN) * last:
                    break
                target = target.refitted(simulate(module.gates()))
            if best is None or end.infidelity < best[2][-1].loss:
                best = module.gates(), target, curve
            report((number + 1) / len(_SPREADS) / run.restarts, f"fidelity {end.fidelity:.4f}")
            if end.infidelity <= goal:
                break
    assert best is not None
    return best


def _log_infidelity(state: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    return -(torch.vdot(target, state.to(target.dtype)).abs().square() + 1e-300).log()


def _is_trained(gate: Any) -> bool:
    return any(getattr(value, "requires_grad", False) for value in gate.data)


def _plain(gates: list[Any]) -> Iterator[Any]:
    """Yield fixed gates as they are, and the others as rotations of one wire."""
    for gate in gates:
        angles = all(np.ndim(value) == 0 for value in gate.data)
        if not _is_trained(gate) or (gate.name in _ROTATIONS and angles):
            yield gate
        elif gate.has_decomposition and gate.name not in ("QubitUnitary", *_ROTATIONS):
            yield from _plain(gate.decomposition())
        elif gate.name != "GlobalPhase":
            raise InputError(
                f"{gate.name} cannot be trained as gates. Use unitary gates whose parameters are "
                "single angles."
            )


def _slope(turn: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    if not turn.requires_grad:
        return torch.zeros_like(weights)
    return torch.autograd.grad(turn, weights, retain_graph=True)[0]
