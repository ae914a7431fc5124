"""Circuits that load vectors, as immutable values. Importing this needs only NumPy."""

from qpm.encoders.basis import Basis
from qpm.encoders.encoder import CurvePoint, Encoder
from qpm.encoders.exact import exact_encoder, exact_loader, uniform_gates
from qpm.encoders.gates import Gate, GateBuilder, GateList, qubits_for
from qpm.encoders.loader import Loader

__all__ = [
    "Basis",
    "CurvePoint",
    "Encoder",
    "Gate",
    "GateBuilder",
    "GateList",
    "Loader",
    "exact_encoder",
    "exact_loader",
    "qubits_for",
    "uniform_gates",
]
