"""One circuit for each item of a data set."""

from qpm.matching.encode.circuit_set import CircuitSet
from qpm.matching.encode.running import encode

__all__ = ["CircuitSet", "encode"]
