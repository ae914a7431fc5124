"""Reflections, amplification, their cost as plain gates, and the devices that run them."""

from qpm.circuits.amplification import amplify, reflection
from qpm.circuits.backend import Backend
from qpm.circuits.circuit import Circuit
from qpm.circuits.costs import Cost, cost, survival
from qpm.circuits.coupling import read_coupling
from qpm.circuits.lowering import lower
from qpm.circuits.opening import open_backend
from qpm.circuits.operations import BitPhase, Block, inverse

__all__ = [
    "Backend",
    "BitPhase",
    "Block",
    "Circuit",
    "Cost",
    "amplify",
    "cost",
    "inverse",
    "lower",
    "open_backend",
    "read_coupling",
    "reflection",
    "survival",
]
