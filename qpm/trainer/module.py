"""A circuit as a torch module."""

import numpy as np
import torch

from qpm.encoders import Encoder, GateList
from qpm.simulator import Program


class _State(torch.autograd.Function):
    @staticmethod
    def forward(ctx, angles, module):
        ctx.module, ctx.values = module, module._all_angles()
        ctx.state = module.program.state(ctx.values)
        return torch.from_numpy(ctx.state.copy())

    @staticmethod
    def backward(ctx, cotangent):
        other = cotangent.resolve_conj().numpy()
        gradient = ctx.module.program.backward(ctx.values, ctx.state, other)
        return torch.from_numpy(gradient[ctx.module._rotations]), None


class EncoderModule(torch.nn.Module):
    """A circuit whose rotation angles are trainable."""

    def __init__(self, circuit: GateList) -> None:
        super().__init__()
        self.circuit, self.program = circuit, Program(circuit)
        self._rotations = np.flatnonzero(circuit.gates[:, 0] < 2)
        self.angles = torch.nn.Parameter(torch.tensor(circuit.angles[self._rotations]))

    def _all_angles(self):
        values = np.zeros(len(self.circuit.gates))
        values[self._rotations] = self.angles.detach().numpy()
        return values

    def forward(self):
        return _State.apply(self.angles, self)

    def fidelity(self, target):
        return (torch.as_tensor(target).conj() * self()).sum().abs() ** 2

    def to_encoder(self, target=None) -> Encoder:
        circuit = self.circuit
        fidelity = 1.0 if target is None else self.fidelity(target).item()
        angles = self._all_angles()
        return Encoder(circuit.qubits, circuit.gates, angles, circuit.phase, fidelity, "free")
