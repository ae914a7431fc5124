"""How to train, as one checked value that a `.qpm` file can record."""

import os
from collections.abc import Mapping
from dataclasses import InitVar, dataclass, field, fields, replace
from functools import partial
from typing import Any, TypedDict

from qpm.common.aliases import Coupling, Pairs
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError
from qpm.common.graphs import wire_pairs
from qpm.common.validation import fraction, one_of, whole
from qpm.trainer.builders import (
    DEFAULT_ANSATZ,
    AnsatzLike,
    LoaderBuilder,
    builder_for,
    stored_builder,
)
from qpm.trainer.problem import Descent, Loss, OptimiserFactory

LOSSES = ("fidelity", "mmd")


@dataclass(frozen=True, kw_only=True)
class TrainingOptions:
    """The choices of a training. The same options and data give the same circuit.

    Attributes:
        ansatz: `indexed`, `free`, `layered`, `exact`, or a `Template` of your own.
        fidelity: Training stops at this squared overlap with the target.
        max_cnots: The most two-qubit gates that the whole circuit may have.
        coupling: `line`, `grid`, a file, a fake backend's name, a Qiskit backend, or pairs of
            wires. Every two-qubit gate is then on a coupled pair.
        rotate: Whether the items, and later each query, may go through a common `Basis`. With
            None they do not, unless a database can reach its fidelity in no other way.
        restarts: How many independent trainings to take the best of. None lets the loss choose.
        loss: `fidelity`, on the compiled kernels; `mmd`, from measured shots; or a function
            `loss(state, target)` of two flat unit tensors, which returns a scalar tensor.
        optimiser: A `torch.optim` class, or a function from the parameters to an optimiser. It
            may be spelt `optimizer`. Neither it nor a loss function is ever recorded.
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

    ansatz: AnsatzLike = DEFAULT_ANSATZ
    fidelity: float = 0.99
    max_cnots: int | None = None
    coupling: Coupling | None = None
    rotate: bool | None = None
    restarts: int | None = None
    loss: str | Loss = "fidelity"
    optimiser: OptimiserFactory | None = field(default=None, repr=False)
    optimizer: InitVar[OptimiserFactory | None] = None
    fine_tune: bool = False
    train_shots: int = 400
    train_device: str = DEFAULT_DEVICE
    train_noise: float = 0.0
    train_steps: int | None = None
    train_device_options: Mapping[str, Any] | None = field(default=None, repr=False, compare=False)
    seed: int = 0

    def __post_init__(self, optimizer: OptimiserFactory | None) -> None:
        keep = partial(object.__setattr__, self)
        builder_for(self.ansatz)
        if not callable(self.loss):
            one_of("loss", self.loss, LOSSES)
        if optimizer is not None:
            if self.optimiser is not None:
                raise InputError("optimiser and optimizer are one option. Give only one of them.")
            keep("optimiser", optimizer)
        self._check_descent()
        for name in ("fine_tune",) if self.rotate is None else ("rotate", "fine_tune"):
            if not isinstance(value := getattr(self, name), bool):
                raise InputError(f"{name}: expected true or false, got {value!r}.")
        for name, least in (("max_cnots", 0), ("restarts", 1), ("train_steps", 1)):
            if getattr(self, name) is not None:
                keep(name, whole(name, getattr(self, name), least))
        keep("train_shots", whole("train_shots", self.train_shots, 1))
        keep("seed", whole("seed", self.seed))
        keep("fidelity", fraction("fidelity", self.fidelity))
        keep("train_noise", fraction("train_noise", self.train_noise, zero=True))
        if isinstance(self.coupling, str | os.PathLike):
            keep("coupling", str(self.coupling))
        elif self.coupling is not None:
            keep("coupling", wire_pairs(_without_chip(self.coupling), "coupling"))
        if not isinstance(self.train_device, str):
            raise InputError(f"train_device: expected a device's name, got {self.train_device!r}.")
        if self.fine_tune and not self.from_shots:
            raise InputError("fine_tune continues a training from shots, so it needs loss mmd.")
        if self.from_shots and (self.builder.own or not self.builder.trained):
            raise InputError(
                f"the {self.builder.name} ansatz is not trained from shots, so loss mmd needs "
                "another ansatz."
            )

    def _check_descent(self) -> None:
        if isinstance(self.loss, type):
            raise InputError(f"loss: expected a function, got a class. Try {self.loss.__name__}().")
        if not (self.optimiser is None or callable(self.optimiser)):
            raise InputError(
                "optimiser: expected a torch.optim class, or a function from the parameters to an "
                f"optimiser, got {type(self.optimiser).__name__}. Try torch.optim.Adam."
            )
        if self.custom and not self.builder.trained:
            raise InputError(
                f"the {self.builder.name} ansatz is not trained, so a loss function or an "
                "optimiser needs another ansatz."
            )
        if self.custom and self.from_shots:
            raise InputError("optimiser: loss mmd has its own. Leave out one of the two.")

    @property
    def builder(self) -> LoaderBuilder:
        """The ansatz as a value."""
        return builder_for(self.ansatz)

    @property
    def from_shots(self) -> bool:
        """Whether training measures shots on a device."""
        return self.loss == "mmd"

    @property
    def descent(self) -> Descent:
        """The user's own loss and optimiser."""
        return Descent(self.loss if callable(self.loss) else None, self.optimiser)

    @property
    def custom(self) -> bool:
        """Whether the options hold a loss or an optimiser of the user's."""
        return callable(self.loss) or self.optimiser is not None

    @property
    def takes_basis(self) -> bool:
        """Whether this kind of training has a use for a basis."""
        return self.builder.trained and not self.builder.own and not self.from_shots

    def without_code(self) -> "TrainingOptions":
        """Return the options with the default loss and optimiser in place of the user's own."""
        return replace(self, loss="fidelity", optimiser=None) if self.custom else self

    def pairs(self, qubits: int) -> Pairs | None:
        """Return the coupled pairs among wires 0 to `qubits - 1`; None if any pair will do."""
        if self.coupling is None:
            return None
        from qpm.devices.coupling import read_coupling

        return read_coupling(self.coupling, qubits)

    def resolved(self, qubits: int) -> "TrainingOptions":
        """Return options that no longer need the coupling's file, for so many `qubits`."""
        return replace(self, coupling=self.pairs(qubits))

    def to_record(self) -> dict[str, Any]:
        """Return the options as JSON values, without `train_device_options` or any code.

        Call `resolved` first, so that the record holds a coupling's pairs and not its path.
        """
        record = {name: getattr(self.without_code(), name) for name in _recorded_names()}
        record["ansatz"] = self.builder.name
        if isinstance(self.coupling, tuple):
            record["coupling"] = [list(pair) for pair in self.coupling]
        return record

    @classmethod
    def from_record(cls, record: object, *, indexed: bool = False) -> "TrainingOptions":
        """Return the options in a `record`, for circuits that are `indexed` or not."""
        if not isinstance(record, Mapping):
            raise InputError(f"training options: expected a table, got {type(record).__name__}")
        if unknown := [key for key in record if key not in _recorded_names()]:
            raise InputError(f"training options: {unknown[0]!r} is not an option")
        name = record.get("ansatz")
        if isinstance(name, str) and (builder := stored_builder(name, indexed=indexed)).own:
            record = {**record, "ansatz": builder}
        return cls(**record)


class TrainingKeywords(TypedDict, total=False):
    """The fields of `TrainingOptions` as keywords, for editors and type checkers."""

    ansatz: AnsatzLike
    fidelity: float | None
    max_cnots: int | None
    coupling: Coupling | None
    rotate: bool | None
    restarts: int | None
    loss: str | Loss
    optimiser: OptimiserFactory | None
    optimizer: OptimiserFactory | None
    fine_tune: bool
    train_shots: int
    train_device: str
    train_noise: float
    train_steps: int | None
    train_device_options: Mapping[str, object] | None
    seed: int


def _without_chip(coupling: object) -> object:
    """Return the pairs of a Qiskit backend, or of a device that holds one; else `coupling`."""
    if not (hasattr(coupling, "target") or hasattr(coupling, "backend")):
        return coupling
    from qpm.devices.fakes import chip_of

    chip = chip_of(coupling)
    return chip.pairs(len(chip.layout)) if chip else coupling


def _recorded_names() -> list[str]:
    return [option.name for option in fields(TrainingOptions) if option.repr]
