"""Opens devices, and runs circuits on them: simulators, plugins and fake chips."""

from qpm.devices.backend import Backend
from qpm.devices.coupling import read_coupling
from qpm.devices.opening import open_backend

__all__ = ["Backend", "open_backend", "read_coupling"]
