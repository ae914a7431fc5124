"""Compiled state-vector kernels and their gradient. Importing this loads Numba only."""

from qpm.simulator.noise import MOST_NOISY_QUBITS, noisy_counts, noisy_probabilities
from qpm.simulator.program import Program, run

__all__ = ["MOST_NOISY_QUBITS", "Program", "noisy_counts", "noisy_probabilities", "run"]
