"""Finds and makes PennyLane devices, and says how large a circuit each can take."""

import copy
import os
from collections.abc import Callable, Hashable, Mapping, Sized
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar

import pennylane as qml

from qpm.common.errors import DeviceError, InputError
from qpm.common.text import counted, printable, suggestion
from qpm.devices.fakes import PREFIX, Chip, fake_backend, fake_chip, is_fake
from qpm.devices.redaction import Secrets

Value = TypeVar("Value")

_EXTRAS = ("qiskit", "cirq", "qulacs", "braket", "ionq")
# Installed with PennyLane, but unable to run these circuits.
_UNFIT = {
    "default.clifford": "runs Clifford gates only",
    "default.gaussian": "has no qubits",
    "default.qutrit": "has no qubits",
    "default.qutrit.mixed": "has no qubits",
    "null.qubit": "returns no real results",
}
# Some plugins' objects carry only a long title.
_CLASS_NAMES = {"RemoteDevice": "qiskit.remote", "QiskitDevice": "qiskit.remote"}


class Source:
    """A device by name, made for each number of wires, or the user's own device object.

    Attributes:
        name: What the user called it.
        kind: PennyLane's name for it.
        capacity: The most wires that it has, or None.
    """

    capacity: int | None

    def __init__(self, device: Any, options: Mapping[str, Any]) -> None:
        self._options = dict(options)
        self._made: dict[int, Any] = {}
        self.ready = None if isinstance(device, str) else device
        if self.ready is None:
            self._open_name(device)
        else:
            self._open_object(device)
        if self.kind in _UNFIT:
            raise InputError(f"the device {self.kind} {_UNFIT[self.kind]}. Use qpm.qubit.")
        # Making one now shows a bad option before any work is done.
        device = self.device(1)
        if self.is_qiskit and self.capacity is None:
            self.capacity = len(self.chip.layout) if self.chip else device.backend.num_qubits

    def _open_name(self, name: str) -> None:
        self.name = self.kind = name
        self._secrets = Secrets(self._options)
        if is_fake(name):
            self.kind, self._options["backend"] = "qiskit.remote", name
        check_installed(self.kind)
        if "shots" in self._options:
            raise InputError("shots is no device option here. Give the search `shots`.")
        if self.is_qiskit:
            _check_qiskit_backend(self._options.get("backend"))
        self._labels = _read_wires(self._options.pop("wires", None))
        self.capacity = None if self._labels is None else len(self._labels)
        if isinstance(layout := self._options.get("initial_layout"), Sized) and self.is_qiskit:
            self.capacity = min(self.capacity or len(layout), len(layout))
        if self.chip and (self.capacity or 0) > len(self.chip.layout):
            self.capacity = len(self.chip.layout)

    def _open_object(self, device: Any) -> None:
        if not isinstance(device, qml.devices.Device):
            if not isinstance(device, qml.devices.LegacyDevice):
                given = type(device).__name__
                raise InputError(f"device: expected a name or a PennyLane device, got {given}")
            self.ready = device = qml.devices.LegacyDeviceFacade(device)
        if self._options:
            raise InputError("a ready device takes no device options. Give them to qml.device.")
        inner = unwrapped(device)
        self._secrets = Secrets(vars(inner), by_key_only=True)
        title = getattr(inner, "short_name", None) or device.name
        self.kind = _CLASS_NAMES.get(type(inner).__name__, title)
        self.name = self._secrets.scrub(self.kind)
        self._labels = None if device.wires is None else tuple(device.wires)
        self.capacity = None if self._labels is None else len(self._labels)

    @property
    def is_qiskit(self) -> bool:
        """Whether it is `qiskit.remote`, which holds a Qiskit backend."""
        return self.kind == "qiskit.remote"

    @property
    def chip(self) -> Chip | None:
        """The fake IBM chip, if one was named."""
        name = self._options.get("backend")
        return fake_chip(name) if self.is_qiskit and isinstance(name, str) else None

    @property
    def is_stock(self) -> bool:
        """Whether it is as its makers ship it. A subclass or a wrapper may add errors unseen."""
        inner = unwrapped(self.device(1))
        shipped = type(inner).__module__.startswith(("pennylane.devices", "pennylane_light", "qpm"))
        return shipped and not getattr(inner, "readout_err", None)

    def labels(self, qubits: int) -> tuple[Hashable, ...]:
        """Return the device's names for wires 0 to `qubits - 1`."""
        return tuple(range(qubits)) if self._labels is None else self._labels[:qubits]

    def width(self, qubits: int) -> int:
        """Return how many wires the device holds while it runs a circuit of `qubits`."""
        return qubits if self.ready is None else self.capacity or qubits

    def device(self, qubits: int) -> Any:
        """Return a device that has the wires `labels(qubits)`."""
        if self.ready is not None:
            return self.ready
        if qubits not in self._made:
            self._made[qubits] = self._secrets.guard(
                lambda: qml.device(self.kind, wires=self.labels(qubits), **self._keywords()),
                lambda reason: InputError(
                    f"cannot open the device {printable(self.name)}. Check its options. {reason}"
                ),
            )
        return self._made[qubits]

    def guard(self, action: Callable[[], Value]) -> Value:
        """Return `action()`, which uses the device. A failure becomes a scrubbed `DeviceError`."""
        return self._secrets.guard(
            action, lambda reason: DeviceError(f"the device {self.name} failed. {reason}")
        )

    def _keywords(self) -> dict[str, Any]:
        keywords = {
            key: copy.copy(value) if isinstance(value, dict) else value
            for key, value in self._options.items()
        }
        if chip := self.chip:
            # The plugin writes a noise model into the backend, so that one must not be shared.
            own = "noise_model" in keywords
            keywords["backend"] = fake_backend(self._options["backend"]) if own else chip.backend
        return keywords

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_made": {}}


def unwrapped(device: Any) -> Any:
    """Return the plugin's own object, where PennyLane has wrapped it."""
    return device.target_device if isinstance(device, qml.devices.LegacyDeviceFacade) else device


@cache
def machine_memory() -> float:
    """Return the bytes of memory that this process may use; infinity if the system will not say."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        limits += [most for most in resource.getrlimit(resource.RLIMIT_AS)[:1] if most > 0]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def check_room(source: Source, qubits: int, memory: float) -> None:
    """Refuse a circuit that needs more wires than the device has, or more bytes than we have."""
    fix = "a smaller circuit; for a database, that is fewer items, `size` or `components`"
    if source.capacity is not None and qubits > source.capacity:
        raise InputError(
            f"the circuit needs {qubits} wires, and the device {source.name} has only "
            f"{counted(source.capacity, 'wire')}. Use a larger device or {fix}."
        )
    if memory > machine_memory():
        raise InputError(
            f"simulating {source.width(qubits)} wires on {source.name} takes about "
            f"{memory / 2**30:,.0f} GiB of memory, and this machine has "
            f"{machine_memory() / 2**30:,.1f} GiB. Use {fix}."
        )


def check_installed(name: str) -> None:
    """Refuse a name that no installed plugin has."""
    installed = {*qml.plugin_devices} | {p.name for p in entry_points(group="pennylane.plugins")}
    if name in installed:
        return
    family = name.partition(".")[0]
    if family in _EXTRAS and not any(known.startswith(f"{family}.") for known in installed):
        raise InputError(f'the device {printable(name)} needs a plugin: pip install ".[{family}]"')
    choices = sorted(installed.difference(_UNFIT) | {"analytic"})
    raise InputError(
        f"unknown device '{printable(name)}'.{suggestion(name, choices)} Choose from "
        f"{', '.join(choices)}, or a fake IBM backend such as {PREFIX}guadalupe."
    )


def _check_qiskit_backend(backend: Any) -> None:
    if backend is None or (isinstance(backend, str) and not backend.lower().startswith("fake")):
        raise InputError(
            "qiskit.remote needs a Qiskit backend object, which only Python can pass. Otherwise "
            f"use a fake one, as in `device='{PREFIX}guadalupe'`, or export the circuit."
        )


def _read_wires(wires: Any) -> tuple[Hashable, ...] | None:
    if wires is None:
        return None
    if isinstance(wires, int) and 0 < wires < 2**16:
        return tuple(range(wires))
    with suppress(TypeError):
        if not isinstance(wires, str) and 0 < len(set(wires)) == len(wires):
            return tuple(wires)
    raise InputError("device option wires: expected a number of wires, or a list of their labels")
