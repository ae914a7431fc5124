"""Reflections, amplification, QSVT, and their cost as plain gates."""

from importlib import import_module
from typing import Any

from qpm.circuits.amplification import amplify, reflection
from qpm.circuits.circuit import Circuit
from qpm.circuits.costs import Cost, cost, survival
from qpm.circuits.lowering import lower
from qpm.circuits.operations import BitPhase, Block, inverse

__all__ = [
    "BitPhase",
    "Block",
    "Circuit",
    "Cost",
    "amplify",
    "cost",
    "inverse",
    "lower",
    "reflection",
    "survival",
]


def __getattr__(name: str) -> Any:
    # Released import paths. `qpm.devices` is built on this package, so they load on first use.
    if name in ("Backend", "open_backend", "read_coupling"):
        return getattr(import_module("qpm.devices"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
