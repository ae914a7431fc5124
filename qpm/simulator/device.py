"""The `qpm.qubit` PennyLane device."""

from pennylane.devices import DefaultQubit


class QpmQubit(DefaultQubit):
    """The `qpm.qubit` device."""

    @property
    def name(self) -> str:
        return "qpm.qubit"
