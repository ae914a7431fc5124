"""Runs shots. A search learns about the overlaps only through these, and through its checks."""

from abc import ABC, abstractmethod
from math import asin, cos, sin, sqrt

import numpy as np

from qpm.circuits import Block, Circuit
from qpm.circuits.qsvt_filter import StepFilter
from qpm.devices import Backend
from qpm.matching.best.circuit import filtered_state, overlap_block, shot_circuit
from qpm.matching.pairing import Pairing


class Sampler(ABC):
    """Shots of one shard's circuits. `checked` holds the slots that are not to be amplified."""

    def __init__(self, pairing: Pairing, backend: Backend) -> None:
        self._pairing = pairing
        self._backend = backend

    @abstractmethod
    def shot(self, step: StepFilter, iterations: int, checked: frozenset[int]) -> int | None:
        """Run one shot. Return the slot that it read if it passed the filter, else None."""


class GateSampler(Sampler):
    """Runs the gates on a device."""

    def __init__(self, pairing: Pairing, backend: Backend) -> None:
        super().__init__(pairing, backend)
        backend.require(pairing.qubits + 1)
        self._signal = overlap_block(pairing)
        # Simulators remember what they worked out for a block or a circuit, by identity.
        self._prepared: dict[StepFilter, Block] = {}
        self._last: tuple[object, Circuit] | None = None

    def circuit(self, step: StepFilter, iterations: int, checked: frozenset[int]) -> Circuit:
        """Return the circuit of a shot; the same object as last time, if it is the same shot."""
        key = step, iterations, checked
        if self._last is None or self._last[0] != key:
            if step not in self._prepared:
                self._prepared = {step: filtered_state(self._pairing, step, self._signal)}
            self._last = key, shot_circuit(self._pairing, self._prepared[step], iterations, checked)
        return self._last[1]

    def shot(self, step: StepFilter, iterations: int, checked: frozenset[int]) -> int | None:
        counts = self._backend.sample(self.circuit(step, iterations, checked), 1)
        slot, rest = divmod(int(counts.argmax()), 2 << len(self._pairing.match_wires))
        return None if rest else slot


class AnalyticSampler(Sampler):
    """Draws from the closed form of the same circuits, given the states that A and B make."""

    _last: tuple[StepFilter, np.ndarray] | None = None

    def probabilities(
        self, step: StepFilter, iterations: int, checked: frozenset[int]
    ) -> np.ndarray:
        """Return the chance of a pass in each slot, and last the chance of no pass."""
        shares = self._shares(step)
        marked = np.ones(len(shares), dtype=bool)
        marked[list(checked)] = False
        # Amplification turns the state in the plane of its marked part and the rest.
        share = float(shares[marked].sum())
        turned = (2 * iterations + 1) * asin(sqrt(share))
        gain = sin(turned) ** 2 / share if share else 0.0
        passes = shares * np.where(marked, gain, cos(turned) ** 2 / (1 - share))
        return np.append(passes, max(0.0, 1 - passes.sum()))

    def shot(self, step: StepFilter, iterations: int, checked: frozenset[int]) -> int | None:
        counts = self._backend.draw(self.probabilities(step, iterations, checked), 1)
        return None if counts[-1] else int(counts.argmax())

    def _shares(self, step: StepFilter) -> np.ndarray:
        if self._last is None or self._last[0] != step:
            count = len(self._pairing.items)
            overlaps = np.abs(self._pairing.amplitudes) * sqrt(count)
            self._last = step, step(overlaps) ** 2 / count
        return self._last[1]


def sampler_for(pairing: Pairing, backend: Backend) -> Sampler:
    """Return the sampler that suits the backend."""
    return (AnalyticSampler if backend.analytic else GateSampler)(pairing, backend)
