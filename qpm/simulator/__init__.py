"""Compiled state-vector kernels and their gradient. Importing this loads Numba only."""

from qpm.simulator.noise import noisy_probabilities
from qpm.simulator.program import Program, run

__all__ = ["Program", "noisy_probabilities", "run"]
