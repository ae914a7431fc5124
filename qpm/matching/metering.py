"""Searches whose T gates are counted too. That takes each job's circuit, even on `analytic`."""

from dataclasses import dataclass, field
from typing import NamedTuple

from qpm.circuits.t_count import TCounter, t_gates
from qpm.devices.jobs import Program
from qpm.search.execution import Execution, Job
from qpm.search.job import CountedJob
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
    query = max((t_gates(each.encoder) for each in task.loaded.made.values()), default=0)
    return Metered(result, sum(meter.spent) + task.loaded.bill.shots * query)


@dataclass
class _Meter(Execution):
    """Its restarted copies share `spent`."""

    spent: list[int] = field(default_factory=list)
    count: TCounter = field(default_factory=TCounter)

    def _charge(self, sent: Job | Program, shots: int, jobs: int, cnots: int, wires: int) -> None:
        each = self._t_gates(sent) if isinstance(sent, Job) else t_gates(sent.gates)
        self.spent.append(shots * each)
        super()._charge(sent, shots, jobs, cnots, wires)

    def _t_gates(self, job: Job) -> int:
        if isinstance(job, CountedJob) and job.t_gates is not None:
            return job.t_gates
        return self.count(job.built, self.backend.work_wires(job.built.qubits))
