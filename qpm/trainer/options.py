"""How to train, as one checked value that a `.qpm` file can record."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

from qpm.encoders import ANSATZE
from qpm.errors import InputError

LOSSES = ("fidelity", "mmd")
Pairs = tuple[tuple[int, int], ...]

_SHAPES = ("line", "grid")
# Each whole-number option, its least value, and whether None is allowed.
_COUNTS = {
    "max_cnots": (0, True),
    "restarts": (1, True),
    "train_shots": (1, False),
    "train_steps": (1, True),
    "seed": (0, False),
}


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    """The choices of a training. The same options and data give the same circuit.

    Attributes:
        ansatz: `indexed`, `free`, `layered` or `exact`.
        fidelity: Training stops at this squared overlap with the target.
        max_cnots: The most two-qubit gates that the whole circuit may have.
        coupling: `line`, `grid`, a file, a fake backend's name, or pairs of wires. Every
            two-qubit gate is then on a coupled pair.
        rotate: Whether the items, and later each query, may go through a common `Basis`.
        restarts: How many independent trainings to take the best of. None lets the loss choose.
        loss: `fidelity`, on the compiled kernels, or `mmd`, from measured shots.
        fine_tune: With `mmd`, train on the kernels first and start from that circuit.
        train_shots: With `mmd`, the shots for each circuit that is measured.
        train_device: With `mmd`, the name of the device that measures.
        train_noise: With `mmd`, the simulated depolarising noise after each two-qubit gate.
        train_steps: With `mmd`, the number of optimiser steps. None is the default number.
        train_device_options: Keywords for that device. They may hold secrets, so they are never
            recorded or shown.
        seed: Seeds every random choice.

    >>> options = TrainingOptions(ansatz="free", max_cnots=40)
    >>> TrainingOptions.from_record(options.to_record()) == options
    True
    """

    ansatz: str = "indexed"
    fidelity: float = 0.99
    max_cnots: int | None = None
    coupling: str | Pairs | None = None
    rotate: bool = True
    restarts: int | None = None
    loss: str = "fidelity"
    fine_tune: bool = False
    train_shots: int = 400
    train_device: str = "qpm.qubit"
    train_noise: float = 0.0
    train_steps: int | None = None
    train_device_options: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    seed: int = 0

    def __post_init__(self) -> None:
        for name, choices in (("ansatz", ANSATZE), ("loss", LOSSES)):
            if getattr(self, name) not in choices:
                raise self._refusal(name, f"one of {', '.join(choices)}")
        for name in ("rotate", "fine_tune"):
            if not isinstance(getattr(self, name), bool):
                raise self._refusal(name, "true or false")
        for name, (least, optional) in _COUNTS.items():
            value = getattr(self, name)
            if value is None and optional:
                continue
            if not _is_a(value, Integral) or value < least:
                raise self._refusal(name, f"a whole number, {least} or more")
            object.__setattr__(self, name, int(value))
        if not (_is_a(self.fidelity, Real) and 0 < self.fidelity <= 1):
            raise self._refusal("fidelity", "a number above 0 and at most 1, such as 0.99")
        if not (_is_a(self.train_noise, Real) and 0 <= self.train_noise <= 1):
            raise self._refusal("train_noise", "a probability from 0 to 1")
        if not isinstance(self.train_device, str):
            raise self._refusal("train_device", "the name of a PennyLane device")
        if self.fine_tune and self.loss != "mmd":
            raise InputError("fine_tune continues a training from shots, so it needs loss mmd.")
        if self.loss == "mmd" and self.ansatz == "exact":
            raise InputError("the exact ansatz is not trained, so loss mmd needs another ansatz.")
        object.__setattr__(self, "fidelity", float(self.fidelity))
        object.__setattr__(self, "train_noise", float(self.train_noise))
        object.__setattr__(self, "coupling", _checked_coupling(self.coupling))

    def pairs(self, qubits: int) -> Pairs | None:
        """Return the coupled pairs among wires 0 to `qubits - 1`; None if any pair will do."""
        if self.coupling is None:
            return None
        from qpm.devices.coupling import read_coupling

        return read_coupling(self.coupling, qubits)

    def resolved(self, qubits: int) -> "TrainingOptions":
        """Return options that no longer need the coupling's file, for a circuit this wide."""
        return replace(self, coupling=self.pairs(qubits))

    def to_record(self) -> dict[str, Any]:
        """Return the options as JSON values, without `train_device_options`.

        Call `resolved` first, so that the record holds a coupling's pairs and not its path.
        """
        record = {name: getattr(self, name) for name in _recorded_names()}
        if isinstance(self.coupling, tuple):
            record["coupling"] = [list(pair) for pair in self.coupling]
        return record

    @classmethod
    def from_record(cls, record: Any) -> "TrainingOptions":
        """Return the options that `to_record` wrote."""
        if not isinstance(record, Mapping):
            raise InputError(f"training options: expected a table, got {type(record).__name__}")
        if unknown := [key for key in record if key not in _recorded_names()]:
            raise InputError(f"training options: {unknown[0]!r} is not an option")
        return cls(**record)

    def _refusal(self, name: str, expected: str) -> InputError:
        return InputError(f"{name}: expected {expected}, got {getattr(self, name)!r}")


def _recorded_names() -> list[str]:
    return [option.name for option in fields(TrainingOptions) if option.repr]


def _is_a(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _checked_coupling(coupling: Any) -> str | Pairs | None:
    if coupling is None or isinstance(coupling, str):
        return coupling
    if isinstance(coupling, os.PathLike):
        return str(coupling)
    try:
        pairs = [(first, second) for first, second in coupling]
    except (TypeError, ValueError):
        pairs = [(None, None)]
    if not all(_is_a(wire, Integral) and wire >= 0 for pair in pairs for wire in pair):
        raise InputError(
            f"coupling: expected {', '.join(_SHAPES)}, a file or pairs of wires, got {coupling!r}"
        )
    return tuple((int(first), int(second)) for first, second in pairs)
