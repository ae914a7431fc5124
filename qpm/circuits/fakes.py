"""A released import path; the code is in `qpm.devices.fakes`."""

from qpm.devices.fakes import Chip, fake_backend, fake_chip

__all__ = ["Chip", "fake_backend", "fake_chip"]
