"""One circuit of an ansatz search, with its scores."""

from dataclasses import dataclass

from qpm.simulator import run
from qpm.trainer.ansatz import Ansatz
from qpm.trainer.descent import Polished
from qpm.trainer.target import Target

_SLOW_GAIN = 0.02


@dataclass(frozen=True, eq=False)
class Fit:
    """A circuit, the target as it was arranged for that circuit, and how near the two are.

    Attributes:
        infidelity, gain, fidelity, loss: As in `Polished`.
    """

    ansatz: Ansatz
    target: Target
    infidelity: float
    gain: float
    fidelity: float
    loss: float

    @classmethod
    def of(cls, ansatz: Ansatz, target: Target, end: Polished) -> "Fit":
        """Return the fit at the end of a descent."""
        scores = end.infidelity, end.late_gain, end.fidelity, end.loss
        return cls(ansatz.with_angles(end.angles), target, *scores)

    @property
    def cnots(self) -> int:
        """The number of two-qubit gates."""
        return self.ansatz.cnots

    @property
    def slow(self) -> bool:
        """Whether more polish alone would do little."""
        return self.gain < _SLOW_GAIN

    def refitted(self) -> Target:
        """Return the target with the item order and signs that suit this circuit best."""
        return self.target.refitted(run(self.ansatz.circuit))
