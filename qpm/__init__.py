"""Quantum image pattern matching on PennyLane."""
