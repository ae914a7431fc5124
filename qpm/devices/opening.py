"""Chooses the backend for a device."""

from collections.abc import Mapping
from typing import Any

from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError
from qpm.common.validation import fraction
from qpm.devices.backend import Backend, Seed
from qpm.devices.ibm import IbmBackend
from qpm.devices.plugins import PluginBackend
from qpm.devices.simulators import STATE_COPIES, SimulatorBackend
from qpm.devices.source import Source

_NOISY = ("qpm.qubit", "default.mixed")


def open_backend(
    device: Any = DEFAULT_DEVICE,
    *,
    options: Mapping[str, Any] | None = None,
    seed: Seed = 0,
    noise: float = 0.0,
) -> Backend:
    """Return a backend that runs circuits on `device`.

    Args:
        device: A PennyLane device or its name, `analytic`, or a fake IBM backend such as
            `fake:guadalupe`. A `Backend` comes back as it is, with its own seed.
        options: Keywords for `qml.device`. `wires` limits the wires, or names them.
        seed: Seeds every shot, on each device that can be seeded.
        noise: P in `rho -> (1 - P) rho + P I/4` after each two-qubit gate.

    >>> import pennylane as qml
    >>> from qpm.circuits import Circuit
    >>> open_backend("default.qubit").sample(Circuit(2, (qml.X(0),), (0, 1)), 100).tolist()
    [0, 0, 100, 0]
    """
    noise = fraction("noise", noise, zero=True)
    if isinstance(device, Backend):
        if options or (noise and noise != device.noise):
            raise InputError("an open backend keeps its options and noise. Open another.")
        return device
    if isinstance(device, str) and device == "analytic":
        if options:
            raise InputError("the analytic device takes no device options.")
        _check_noise(device, noise)
        return Backend(seed)
    source = Source(device, options or {})
    _check_noise(source.name, noise)
    if source.kind in STATE_COPIES and source.is_stock:
        return SimulatorBackend(source, seed, noise)
    return (IbmBackend if source.is_qiskit else PluginBackend)(source, seed)


def _check_noise(name: str, noise: float) -> None:
    if noise and name not in _NOISY:
        able = " or ".join(_NOISY)
        raise InputError(f"the device {name} cannot add noise. Leave the noise out, or use {able}.")
