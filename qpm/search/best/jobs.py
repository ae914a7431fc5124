"""The shots of `best`, as gates and in closed form."""

from functools import cached_property, partial
from math import asin, cos, sin, sqrt

import numpy as np
from pennylane.queuing import QueuingManager

from qpm.circuits import Block, Circuit
from qpm.circuits.qsvt_filter import StepFilter
from qpm.search.best.circuit import filtered_state, shot_circuit, shot_size
from qpm.search.best.encoding import BlockEncoding
from qpm.search.job import CountedJob, Job


class FilterJobs:
    """Makes one shard's jobs. `checked` holds the slots that are not to be amplified."""

    def __init__(self, shard: BlockEncoding, work_wires: int) -> None:
        self._shard = shard
        self._work_wires = work_wires
        # Simulators remember what they worked out for a block or a circuit, by identity.
        self._prepared: dict[StepFilter, Block] = {}
        self._circuits: dict[object, Circuit] = {}
        self._shares: dict[StepFilter, np.ndarray] = {}

    def job(self, step: StepFilter, iterations: int, checked: frozenset[int]) -> Job:
        """Return the job that filters by `step`, and amplifies the unchecked slots that pass."""
        cnots, wires = shot_size(
            self._shard, step.degree, iterations, len(checked), self._work_wires
        )
        return CountedJob(
            circuit=partial(self._circuit, step, iterations, checked),
            closed_form=partial(self._closed_form, step, iterations, checked),
            slots=len(self._shard.items),
            calls=step.degree * (2 * iterations + 1),
            cnots=cnots,
            wires=wires,
            addresses=self._shard.addresses,
            index_qubits=len(self._shard.index_wires),
        )

    @cached_property
    def _signal(self) -> Block:
        with QueuingManager.stop_recording():
            return self._shard.signal()

    def _circuit(self, step: StepFilter, iterations: int, checked: frozenset[int]) -> Circuit:
        if step not in self._prepared:
            self._prepared = {step: filtered_state(self._shard, step, self._signal)}
        if (key := (step, iterations, checked)) not in self._circuits:
            circuit = shot_circuit(self._shard, self._prepared[step], iterations, checked)
            self._circuits = {key: circuit}
        return self._circuits[key]

    def _closed_form(
        self, step: StepFilter, iterations: int, checked: frozenset[int]
    ) -> np.ndarray:
        """The chance of a pass in each slot, and last of no pass, from what the signal shows."""
        if step not in self._shares:
            self._shares = {step: step(self._shard.shown) ** 2 / len(self._shard.items)}
        shares = self._shares[step]
        marked = np.ones(len(shares), dtype=bool)
        marked[list(checked)] = False
        # Amplification turns the state in the plane of its marked part and the rest.
        share = float(shares[marked].sum())
        turned = (2 * iterations + 1) * asin(sqrt(share))
        gain = sin(turned) ** 2 / share if share else 0.0
        passes = shares * np.where(marked, gain, cos(turned) ** 2 / (1 - share))
        return np.append(passes, max(0.0, 1 - passes.sum()))[:, None]
