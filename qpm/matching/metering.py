"""Searches whose T gates are counted too. That takes each job's circuit, even on `analytic`."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from qpm.circuits.t_count import TCounter, t_gates
from qpm.encoders import GateList
from qpm.search.execution import Execution, Job
from qpm.search.method import SearchMethod
from qpm.search.results import SearchResult
from qpm.search.running import search_one
from qpm.search.task import SearchTask


class Metered(NamedTuple):
    """A result, and the T gates of all its shots."""

    result: SearchResult
    t_gates: int


def metered_search(task: SearchTask, method: SearchMethod, execution: Execution) -> Metered:
    """Return what `search_one` does, and its T gates."""
    meter = _Meter(**vars(execution))
    result = search_one(task, [method], meter)
    # The shots that trained B are priced as B itself.
    query = max((t_gates(shard.query) for shard in task.loaded.shards), default=0)
    return Metered(result, sum(meter.spent) + task.loaded.bill.shots * query)


@dataclass
class _Meter(Execution):
    """Its restarted copies share `spent`."""

    spent: list[int] = field(default_factory=list)
    count: TCounter = field(default_factory=TCounter)

    def sample_all(self, jobs: Sequence[Job], shots: int) -> list[np.ndarray]:
        return super().sample_all([self._counted(job, shots) for job in jobs], shots)

    def read(self, circuits: Sequence[GateList], shots: int) -> list[Counter[str]]:
        self.spent.append(self.whole_jobs(shots) * sum(map(t_gates, circuits)))
        return super().read(circuits, shots)

    def _counted(self, job: Job, shots: int) -> Job:
        if (each := job.t_gates) is None:
            circuit = job.circuit()
            each = self.count(circuit, self.backend.work_wires(circuit.qubits))
            job = replace(job, circuit=lambda: circuit)
        self.spent.append(self.whole_jobs(shots) * each)
        return job
