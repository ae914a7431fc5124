"""The one result type of every variant."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qpm.circuits import Circuit

_LONGEST_JSON_LIST = 4096


@dataclass(frozen=True, kw_only=True, eq=False)
class GroverResult:
    """What a variant did, beside what its theory says.

    Attributes:
        variant: Its name in `qpm grover`.
        qubits: The wires of the search register, which come first in the circuit.
        iterations: The steps of the search.
        calls: The oracle calls in one search.
        success: The probability that the search register holds a marked label or state, from
            running the circuit. None for a prediction.
        predicted: The same probability, from theory.
        method: How `success` was found: `circuit`, `closed form` (the analytic device), or
            `prediction` (it was not).
        device: The device's name.
        shots: The shots behind `success`, or 0 where it is exact.
        interval: A 95% interval for `success`, where it comes from shots.
        cnots: The circuit's two-qubit gates, given one work wire.
        label: The likeliest outcome of the search register. Where the search itself checks its
            outcome, this is one that passed, or None.
        probabilities: The chance of each label.
        readings: The chance of each reading, where the variant estimates a phase.
        details: The variant's own figures, such as its phases.
        notes: Remarks and warnings for the user.
        circuit: The PennyLane operations that ran, to draw, export or reuse.
    """

    variant: str
    qubits: int
    iterations: int
    calls: int
    success: float | None = None
    predicted: float
    method: str = "prediction"
    device: str | None = None
    shots: int = 0
    interval: tuple[float, float] | None = None
    cnots: int | None = None
    label: int | None = None
    probabilities: np.ndarray | None = field(default=None, repr=False)
    readings: np.ndarray | None = field(default=None, repr=False)
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    circuit: Circuit | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for array in (self.probabilities, self.readings):
            if array is not None:
                array.setflags(write=False)

    def likeliest(self, count: int = 5) -> list[tuple[int, float]]:
        """Return up to `count` (label, probability) pairs, the likeliest first."""
        return [] if self.probabilities is None else likeliest(self.probabilities, count)

    def to_json(self) -> dict[str, Any]:
        """Return plain values, with `details` among the other keys. A huge array becomes None."""
        record = {key: value for key, value in vars(self).items() if key != "circuit"}
        for key in ("probabilities", "readings"):
            array = record.pop(key)
            short = array is not None and len(array) <= _LONGEST_JSON_LIST
            record[key] = array.tolist() if short else None
        details = record.pop("details")
        return {**record, "likeliest": self.likeliest(), **details}


def likeliest(probabilities: np.ndarray, count: int) -> list[tuple[int, float]]:
    """Return the likeliest outcomes that can occur. Among equals, the lowest comes first."""
    rounded = probabilities.round(12)
    chosen: list[tuple[int, float]] = []
    while len(chosen) < count and rounded[best := int(rounded.argmax())] > 0:
        chosen.append((best, float(probabilities[best])))
        rounded[best] = 0
    return chosen
