"""IBM's fake backends: local models of real chips, with their couplings and calibrations."""

from functools import cache
from typing import Any

from qpm.common.errors import InputError
from qpm.common.text import printable, suggestion
from qpm.devices.chip import Chip

__all__ = ["Chip", "fake_backend", "fake_chip"]  # as its released path gave them

PREFIX = "fake:"


def is_fake(name: object) -> bool:
    """Whether `name` has the form `fake:NAME`."""
    return isinstance(name, str) and name.lower().startswith(PREFIX)


@cache
def fake_chip(name: str) -> Chip:
    """Return the chip that a name such as `fake:guadalupe` stands for."""
    return Chip.of(fake_backend(name))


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


def chip_of(value: Any) -> Chip | None:
    """Return the chip of a fake's name, a Qiskit backend or a device that holds one; else None."""
    if is_fake(value):
        return fake_chip(value)
    backend = getattr(value, "backend", value)
    return Chip.of(backend) if hasattr(getattr(backend, "target", None), "qargs") else None


def _short(name: str) -> str:
    return name.lower().removeprefix("fake").lstrip(":_").removesuffix("v2")
