"""The loss of approximate amplitude encoding (Nakaji et al., 2021), from measurements alone."""

from math import ceil, pi

import numpy as np
from scipy.ndimage import convolve1d

from qpm.devices import Backend
from qpm.encoders import Gate, GateBuilder, GateList
from qpm.simulator import run
from qpm.trainer.problem import OnShots

# exp(-(x - y)^2 / 0.25) on integer outcomes. Past a distance of 3 it is below 1e-27.
_KERNEL = np.exp(-(np.arange(-3, 4) ** 2) / 0.25)
# A measured fidelity is low by about outcomes / (4 shots), so it takes this many for each.
_SHOTS_PER_OUTCOME = 400
_LEAST_SHOTS = 20_000
_MOST_REPEATS = 500
# The most counts in one batch, which bounds its memory.
_BATCH_COUNTS = 2**22


class MmdLoss:
    """Compares a circuit with a target in two bases: as it is, and after H on every wire.

    All that it learns about the circuit comes from `shots` shots at a time on `backend`.

    Attributes:
        free: The gates whose angles are trained.
    """

    def __init__(
        self,
        layout: GateList,
        free: np.ndarray,
        target: np.ndarray,
        backend: Backend,
        shots: int,
        on_shots: OnShots | None = None,
    ) -> None:
        self.free = free
        self._backend, self._on_shots = backend, on_shots
        self._job_sizes = backend.job_sizes(shots)
        self._shots = sum(self._job_sizes)
        turn, turned = GateBuilder(layout.qubits), GateBuilder(layout.qubits)
        for wire in range(layout.qubits):
            turn.add(Gate.H, wire)
        turned.extend(layout)
        turned.extend(turn.build())
        self._layouts = layout, turned.build()
        self._wanted = np.abs([target, run(turn.build(), target)]) ** 2

    def loss(self, angles: np.ndarray) -> float:
        """Return the mean of the two squared maximum mean discrepancies."""
        return self._measure(angles, shifted=0)[0]

    def gradient(self, angles: np.ndarray, *, both: bool = True) -> tuple[float, np.ndarray]:
        """Return the loss, and its gradient in the free angles.

        Each derivative takes two shifted circuits in each basis. Without `both`, the gradient
        leaves out the Hadamard basis, and those circuits do not run.
        """
        return self._measure(angles, shifted=2 if both else 1)

    def fidelity(self, angles: np.ndarray) -> float:
        """Return the lesser of the two classical fidelities, from many more shots.

        Apart from shot noise it is an upper bound on the fidelity, and a close one for a real
        state near the target.
        """
        shots = max(_LEAST_SHOTS, _SHOTS_PER_OUTCOME * self._wanted.shape[1])
        rows = np.tile(angles, (min(ceil(shots / self._shots), _MOST_REPEATS), 1))
        seen = np.array([self._shares(basis, rows).mean(axis=0) for basis in (0, 1)])
        return float(np.sqrt(seen * self._wanted).sum(axis=1).min() ** 2)

    def _measure(self, angles: np.ndarray, shifted: int) -> tuple[float, np.ndarray]:
        """The loss, and the part of its gradient that comes from the first `shifted` bases."""
        rows = np.tile(angles, (1 + 2 * len(self.free), 1))
        places = np.arange(len(self.free))
        rows[1 + 2 * places, self.free] += pi / 2
        rows[2 + 2 * places, self.free] -= pi / 2
        loss, gradient = 0.0, np.zeros(len(self.free))
        for basis, wanted in enumerate(self._wanted):
            seen = self._shares(basis, rows if basis < shifted else rows[:1])
            pull = convolve1d(seen[0] - wanted, _KERNEL, mode="constant")
            loss += float(pull @ (seen[0] - wanted)) / 2
            if basis < shifted:
                gradient += (seen[1::2] - seen[2::2]) @ pull / 2
        return loss, gradient

    def _shares(self, basis: int, rows: np.ndarray) -> np.ndarray:
        layout = self._layouts[basis]
        rows = np.pad(rows, ((0, 0), (0, len(layout.gates) - rows.shape[1])))
        size = max(1, _BATCH_COUNTS >> layout.qubits)
        counts = []
        for batch in (rows[first : first + size] for first in range(0, len(rows), size)):
            if self._on_shots is not None:
                self._on_shots(len(batch), self._job_sizes, layout.cnots, layout.qubits)
            counts.append(self._backend.sample_angles(layout, batch, self._shots))
        table = np.concatenate(counts)
        return table / table.sum(axis=1, keepdims=True)
