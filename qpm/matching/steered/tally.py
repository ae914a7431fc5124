"""Counts of kept shots, and the runner that collects them."""

from dataclasses import dataclass

import numpy as np

from qpm.circuits import Circuit
from qpm.devices import Backend
from qpm.grover.schedules import schedule_success
from qpm.matching.pairing import Pairing
from qpm.matching.steered.circuit import Amplification, steered_circuit

# Rounding leaves about 1e-32 where the true probability is zero.
_ROUNDING = 1e-22


@dataclass(frozen=True, eq=False)
class Tally:
    """What some runs of one shard's circuit gave. Tallies add up.

    Attributes:
        hits: Shape (R,). Kept shots for each filled slot; probabilities, for an exact run.
        runs: The shots taken; 1 for an exact run.
        calls: The calls of A that they made; 0 for an exact run.
    """

    hits: np.ndarray
    runs: int
    calls: int

    @classmethod
    def of(cls, counts: np.ndarray, items: int, index_qubits: int, steps: int) -> "Tally":
        """Tally the counts of a circuit of `steps` steps, indexed by the value of all its wires."""
        shots = int(counts.sum())
        hits = counts.reshape(2**index_qubits, -1)[:items, 0]
        return cls(hits.astype(float), shots, shots * (2 * steps + 1))

    @property
    def kept(self) -> float:
        """The number of kept shots."""
        return float(self.hits.sum())

    @property
    def share(self) -> float:
        """The share of the shots that were kept."""
        return self.kept / self.runs if self.runs else 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.hits + other.hits, self.runs + other.runs, self.calls + other.calls)


class ShardRunner:
    """Runs one shard's circuit on a backend. All that a search learns comes through `run`."""

    def __init__(self, pairing: Pairing, backend: Backend, form: int) -> None:
        self.pairing = pairing
        self.backend = backend
        self.form = form

    def circuit(self, how: Amplification) -> Circuit:
        """Return the circuit for one way to amplify."""
        return steered_circuit(self.pairing, how, form=self.form)

    def cnots(self, how: Amplification) -> int:
        """Return the two-qubit gates of that circuit on this backend."""
        return self.backend.cost(self.circuit(how)).cnots

    def nothing(self) -> Tally:
        """Return the tally of no shots."""
        return Tally(np.zeros(len(self.pairing.items)), 0, 0)

    def run(self, how: Amplification, shots: int | None) -> Tally:
        """Take `shots` shots, or give exact probabilities where `shots` is None."""
        items, index_qubits = len(self.pairing.items), self.pairing.loader.index_qubits
        if shots == 0:
            return self.nothing()
        if shots is None:
            outcomes = (
                self._closed_form(how)
                if self.backend.analytic
                else self.backend.probabilities(self.circuit(how))
            )
            hits = outcomes.reshape(2**index_qubits, -1)[:items, 0]
            return Tally(np.where(hits > _ROUNDING, hits, 0.0), 1, 0)
        if self.backend.analytic:
            counts = self.backend.draw(self._closed_form(how), shots)
        else:
            counts = self.backend.sample(self.circuit(how), shots)
        return Tally.of(counts, items, index_qubits, how.steps)

    def _closed_form(self, how: Amplification) -> np.ndarray:
        """The chance of (slot, match) and of (slot, no match), with all misses put on slot 0."""
        weights = np.abs(self.pairing.amplitudes) ** 2
        share = min(float(weights.sum()), 1.0)
        outcomes = np.zeros((len(weights), 2))
        if share > _ROUNDING:
            outcomes[:, 0] = weights * schedule_success(how.schedule, share * how.dilution) / share
        outcomes[0, 1] = max(0.0, 1 - outcomes.sum())
        return outcomes.ravel()
