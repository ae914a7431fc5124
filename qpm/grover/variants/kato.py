"""Search whose diffusion is one gate on each wire (Kato, 2005)."""

from dataclasses import dataclass
from math import atan2, pi, tan

import numpy as np
import pennylane as qml
from scipy.optimize import brentq

from qpm.circuits import Block
from qpm.common.errors import InputError
from qpm.common.validation import finite
from qpm.grover.diffusions import Unitary
from qpm.grover.framework import search_of, selective_phase, small_marking
from qpm.grover.gates import hadamards, within
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, variant
from qpm.grover.spectrum import binomial_weights
from qpm.grover.targets import Marked


@variant
def kato(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    phi: float = pi / 2,
    gamma: float | None = None,
    iterations: int | None = None,
) -> GroverResult:
    """Run `general` with `H diag(1, exp(-2i gamma)) H` on each wire, and no CNOT, as the diffusion.

    Success tends to 1 as `1 - O(1/n)`.

    `general` explains `marked` and `iterations`. `standard` explains `qubits`, `device`, `shots`,
    `seed`, `predict` and `progress`.

    Args:
        phi: The oracle's phase. It must stay somewhat below pi.
        gamma: By default, the root that makes A zero. The approximation `phi / n` is too coarse.

    >>> result = kato(6, [37], phi=1.5)
    >>> result.iterations, round(result.success, 4)
    (10, 0.7695)
    """
    marking = small_marking(qubits, marked)
    phi, count = selective_phase("phi", phi), marking.qubits
    gamma = _matched_gamma(count, phi) if gamma is None else finite("gamma", gamma)
    if not 1e-9 < gamma <= pi / (count + 1):
        raise InputError(
            f"gamma: expected an angle from 1e-9 to pi/(n + 1) = {pi / (count + 1):.6g}, got "
            f"{gamma:.6g}. Leave it out to have it solved from phi."
        )
    search = search_of(marking, None, _EachWire(count, gamma), phi).reporting(gamma=gamma)
    return search.run(runner, iterations, "Leave gamma out to have it solved from phi.")


@dataclass
class _EachWire(Unitary):
    qubits: int
    gamma: float

    def operation(self) -> Block:
        wires = range(self.qubits)
        shifts = [qml.PhaseShift(-2 * self.gamma, wire) for wire in wires]
        return within(hadamards(wires), *shifts, name="Diffuse")

    def label_levels(self) -> tuple[np.ndarray, np.ndarray]:
        return -2 * self.gamma * np.arange(self.qubits + 1), binomial_weights(self.qubits)


def _matched_gamma(qubits: int, phi: float) -> float:
    """Solve `sum_h C(n, h) 2^-n cot(gamma h) = cot(phi / 2)`."""
    weights = binomial_weights(qubits)[1:]

    def cotangent(gamma: float) -> float:
        return float(weights @ (1 / np.tan(gamma * np.arange(1, qubits + 1))))

    # Past this, the all-ones eigenphase wraps round and comes nearer to 0 than the first.
    largest = pi / (qubits + 1)
    if cotangent(largest) > 1 / tan(phi / 2):
        raise InputError(
            f"phi: on {qubits} qubits Kato's search needs a phase between 0 and "
            f"{2 * atan2(1, cotangent(largest)):.6g}, got {phi:.6g}; past that the diffusion "
            "resonates with the start. Use pi/2."
        )
    return float(brentq(lambda g: cotangent(g) - 1 / tan(phi / 2), 1e-15, largest, xtol=1e-18))
