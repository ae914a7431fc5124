"""IBM's fake backends: local models of real chips, with their couplings and calibrations."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from qpm.common.aliases import Pairs
from qpm.common.errors import InputError
from qpm.common.text import printable, suggestion

__all__ = ["Chip", "fake_backend", "fake_chip"]  # as its released path gave them

PREFIX = "fake:"

# How many partial paths the search for a good line of qubits keeps.
_BEAM = 300
# No simulation reaches past this many wires, so the line need be no longer.
_LONGEST = 32
# Every circuit uses the first wires, and few use the later ones.
_DECAY = 0.9
# A calibration marks a coupler that is out of order with an error of 1.
_BROKEN = 0.5


@dataclass(frozen=True, eq=False)
class Chip:
    """A Qiskit backend, with one fixed choice of physical qubits for wires 0, 1, 2...

    The wires follow a line of good couplers as far as one goes, so any run of them is connected.
    Training and running share this layout, whatever their number of wires.
    """

    backend: Any
    layout: tuple[int, ...]
    errors: dict[tuple[int, int], float]

    def pairs(self, qubits: int) -> Pairs:
        """Return the coupled pairs among the first `qubits` wires."""
        wire = {physical: place for place, physical in enumerate(self.layout[:qubits])}
        inside = ((wire[a], wire[b]) for a, b in self.errors if a in wire and b in wire)
        return tuple(sorted((min(pair), max(pair)) for pair in inside))


def is_fake(name: object) -> bool:
    """Whether `name` has the form `fake:NAME`."""
    return isinstance(name, str) and name.lower().startswith(PREFIX)


@cache
def fake_chip(name: str) -> Chip:
    """Return the chip that a name such as `fake:guadalupe` stands for."""
    backend = fake_backend(name)
    errors = coupler_errors(backend)
    return Chip(backend, _lay_out(errors), errors)


def fake_backend(name: str) -> Any:
    """Return a new Qiskit backend for `fake:guadalupe`, or for its class name."""
    try:
        from qiskit_ibm_runtime import fake_provider
    except ImportError as error:
        raise InputError(
            f'{printable(name)} needs the Qiskit plugin: pip install ".[qiskit]"'
        ) from error
    classes = {
        _short(title): value
        for title, value in vars(fake_provider).items()
        if isinstance(value, type) and hasattr(value, "conf_filename")
    }
    if (wanted := _short(name)) not in classes:
        raise InputError(
            f"there is no fake backend {printable(name)}.{suggestion(wanted, classes, PREFIX)} "
            f"The names after {PREFIX} are {', '.join(sorted(classes))}."
        )
    return classes[wanted]()


def coupler_errors(backend: Any) -> dict[tuple[int, int], float]:
    """Return the least two-qubit gate error of each working coupler of a Qiskit backend."""
    errors: dict[tuple[int, int], float] = {}
    for gate in backend.target.operation_names:
        for qubits, facts in backend.target[gate].items():
            if qubits is not None and len(qubits) == 2:
                pair, error = (min(qubits), max(qubits)), getattr(facts, "error", None) or 0.0
                if error < _BROKEN:
                    errors[pair] = min(error, errors.get(pair, error))
    return errors


def readout_errors(backend: Any) -> list[float]:
    """Return the calibrated readout error of each qubit of a Qiskit backend."""
    facts = backend.target["measure"].values() if "measure" in backend.target else ()
    return [each.error for each in facts if getattr(each, "error", None)]


def _short(name: str) -> str:
    return name.lower().removeprefix("fake").lstrip(":_").removesuffix("v2")


def _lay_out(errors: dict[tuple[int, int], float]) -> tuple[int, ...]:
    near: dict[int, dict[int, float]] = {}
    for (a, b), error in errors.items():
        near.setdefault(a, {})[b] = near.setdefault(b, {})[a] = error
    paths: list[tuple[float, tuple[int, ...]]] = [(0.0, (qubit,)) for qubit in near or [0]]
    for step in range(_LONGEST - 1):
        longer = sorted(
            (loss + error * _DECAY**step, (*path, qubit))
            for loss, path in paths
            for qubit, error in near.get(path[-1], {}).items()
            if qubit not in path
        )
        if not longer:
            break
        paths = longer[:_BEAM]
    layout = dict.fromkeys(paths[0][1])
    while beside := [
        (error, qubit)
        for taken in layout
        for qubit, error in near.get(taken, {}).items()
        if qubit not in layout
    ]:
        layout[min(beside)[1]] = None
    return tuple(layout)
