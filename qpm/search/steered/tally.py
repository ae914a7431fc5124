"""Counts of kept shots, and the runner that collects them."""

from dataclasses import dataclass
from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from qpm.circuits import Circuit
from qpm.grover.schedules import schedule_success
from qpm.search.execution import Execution, Job
from qpm.search.registers import ShardCircuits
from qpm.search.steered.circuit import Amplification, steered_circuit

# Rounding leaves about 1e-32 where the true probability is zero.
_ROUNDING = 1e-22


@dataclass(frozen=True, eq=False)
class Tally:
    """What some runs of one shard's circuit gave. Tallies add up.

    Attributes:
        hits: Shape (R,). Kept shots for each filled slot; probabilities, for an exact run.
        runs: The shots taken; 1 for an exact run.
    """

    hits: np.ndarray
    runs: int

    @property
    def kept(self) -> float:
        """The number of kept shots."""
        return float(self.hits.sum())

    @property
    def share(self) -> float:
        """The share of the shots that were kept."""
        return self.kept / self.runs if self.runs else 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.hits + other.hits, self.runs + other.runs)


class Batch(NamedTuple):
    """The shots of one job, its amplification steps, and the chance that a shot met no error."""

    tally: Tally
    steps: int
    survival: float = 1.0


class ShardRunner:
    """Runs one shard's circuit on a backend. All that a search learns comes through `run`."""

    def __init__(self, shard: ShardCircuits, execution: Execution, form: int) -> None:
        self.shard = shard
        self.execution = execution
        self.form = form
        self.batches: list[Batch] = []
        self.nothing = Tally(np.zeros(len(shard.items)), 0)

    def circuit(self, how: Amplification) -> Circuit:
        """Return the circuit for one way to amplify."""
        return steered_circuit(self.shard, how, form=self.form)

    def survival(self, how: Amplification) -> float:
        """Return the least chance that a shot of that circuit meets no error, once it is routed."""
        return Job(circuit=self.circuit(how)).price(self.execution.backend).survival

    def takes(self, how: Amplification) -> bool:
        """Return whether that circuit is within the device's limit on gates."""
        backend = self.execution.backend
        return backend.max_gates == inf or backend.takes(self.circuit(how))

    def run(self, how: Amplification, shots: int | None, reserve: int = 0) -> Tally:
        """Take about `shots` shots, or give exact probabilities where `shots` is None.

        They are rounded up to whole jobs, and cut to leave `reserve` jobs under the cap.
        """
        sizes = [1] if shots is None else self.execution.backend.job_sizes(max(shots, 0))
        if not (sizes := sizes[: self.execution.budget.allow(len(sizes), reserve)]):
            return self.nothing
        job = Job(
            circuit=self.circuit(how),
            closed_form=partial(self._closed_form, how),
            slots=len(self.shard.items),
            calls=2 * how.steps + 1,
            addresses=self.shard.addresses,
            index_qubits=len(self.shard.index_wires),
        )
        if shots is None:
            hits = self.execution.probabilities(job)
            tally = Tally(np.where(hits > _ROUNDING, hits, 0.0), 1)
        else:
            (reading,) = self.execution.take([job], sum(sizes))
            tally = Tally(reading.hits.astype(float), reading.shots)
        self.batches.append(Batch(tally, how.steps, job.price(self.execution.backend).survival))
        return tally

    def _closed_form(self, how: Amplification) -> np.ndarray:
        """The chance of (slot, match) and of (slot, no match), with all misses put on slot 0."""
        weights = np.abs(self.shard.amplitudes) ** 2
        share = min(float(weights.sum()), 1.0)
        outcomes = np.zeros((len(weights), 2))
        if share > _ROUNDING:
            outcomes[:, 0] = weights * schedule_success(how.schedule, share * how.dilution) / share
        outcomes[0, 1] = max(0.0, 1 - outcomes.sum())
        return outcomes
