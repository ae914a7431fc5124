"""Measures the errors of a device that states none, before a search trusts its shots."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from qpm.circuits import Circuit, lower
from qpm.devices import Backend
from qpm.devices.jobs import Program
from qpm.devices.mirror import guarded, least_survival, mirror
from qpm.encoders import GateList
from qpm.search.execution import Execution
from qpm.search.method import CALIBRATION_SHARE
from qpm.search.results import Bill

# The shallow mirrors take a quarter of the search's shots, within these limits.
_SHARE, _FEWEST_SHOTS, _MOST_SHOTS = 0.25, 240, 2400
_FEWEST_EACH = 10
_DEEP_SHOTS = 120
# A service charges for a job as for about so many shots, however few it has.
_SHOTS_A_JOB = 50
_MOST_SHALLOW_CNOTS = 400
# Deep mirrors run only if the shallow ones suggest that this share would come back right.
_WORTH_DEEP = 0.6


@dataclass(frozen=True)
class Mirrors:
    """The mirror circuits that measure a device for some typical `circuits` of a search.

    Attributes:
        pairs: At each depth. A pair has opposite answers, so each wire is read as 0 and as 1.
        shots: Those of each shallow mirror.
        nudged: False only to repeat the mirrors of a journal of version 1.
    """

    circuits: Sequence[Circuit]
    pairs: int = 2
    shots: int = _MOST_SHOTS // 8
    nudged: bool = True

    @classmethod
    def planned(
        cls, circuits: Sequence[Circuit], search: Bill, execution: Execution
    ) -> "Mirrors | None":
        """Return mirrors in scale with what the `search` will cost; None if none are, or fit."""
        backend, size = execution.backend, max(search.shots, _SHOTS_A_JOB * search.jobs)
        if backend.journal and backend.journal.is_old:
            old = cls(circuits, nudged=False)
            depths, shots = old._stages(backend)[0]
            first = old._programs(old._gates(backend), depths, deepcopy(execution.rng), backend)[0]
            if backend.holds_old(first[0], shots):
                return old
        total = min(max(int(_SHARE * size), min(size, _FEWEST_SHOTS)), _MOST_SHOTS)
        pairs = 2 if total >= max(_MOST_SHOTS // 2, 8 * backend.min_shots) else 1
        made = cls(circuits, pairs, max(total // (4 * pairs), backend.min_shots))
        if made.shots < _FEWEST_EACH or 4 * pairs * made.shots > size:
            return None
        # Most of the cap on jobs is left to the search.
        for each in (made, replace(made, pairs=1)):
            if 2 * sum(bill.jobs for bill in each.batches(backend)) <= execution.budget.left:
                return each
        return None

    def batches(self, backend: Backend) -> list[Bill]:
        """Return the jobs and shots of each batch. Noise may make the last needless."""
        bills = []
        for depths, shots in self._stages(backend):
            count, sizes = 2 * self.pairs * len(depths), backend.job_sizes(shots)
            bills.append(Bill(jobs=count * len(sizes), shots=count * sum(sizes)))
        return bills

    def run(self, execution: Execution, risk: float) -> str:
        """Give the execution's backend upper bounds on its errors, and return a note for the user.

        The mirrors go on the execution's bill.
        """
        backend = execution.backend
        gates, risk = self._gates(backend), CALIBRATION_SHARE * risk / 3
        seen: dict[int, np.ndarray] = {}  # by depth: the right answers, and the shots
        for depths, shots in self._stages(backend):
            if seen and np.divide(*seen[max(seen)]) ** (depths[0] / max(*seen, 1)) < _WORTH_DEEP:
                break
            sent = self._programs(gates, depths, execution.rng, backend)
            counts = execution.read([program for program, _, _ in sent], shots)
            for (_, depth, answer), own in zip(sent, counts, strict=True):
                seen[depth] = seen.get(depth, 0) + np.array([own[answer], own.total()])
        least = {depth: least_survival(own[0], own[1], risk) for depth, own in seen.items()}
        # A mirror's losses include its readout's, so all of them bound the gates' from above.
        rate = min((1 - s ** (1 / depth) for depth, s in least.items() if depth), default=0.0)
        plain, deepest = ((seen[d][0] + 1) / (seen[d][1] + 1) for d in (0, max(seen)))
        likely = 1 - min(1.0, deepest / plain) ** (1 / max(*seen, 1)), 1 - plain
        execution.backend = backend.with_noise(rate, 1 - least[0], likely)
        return (
            f"{backend.name} states no error rate, so mirror circuits measured it: at most "
            f"{rate:.2g} a CNOT, and {1 - least[0]:.1%} for the readout. `error_rate=P` skips this."
        )

    def _taken(self, backend: Backend) -> list[Circuit]:
        return [circuit for circuit in self.circuits if backend.takes(circuit)] or [*self.circuits]

    def _gates(self, backend: Backend) -> GateList:
        deepest = max(self._taken(backend), key=lambda circuit: backend.cost(circuit).cnots)
        return lower(deepest, work_wires=backend.work_wires(deepest.qubits))

    def _stages(self, backend: Backend) -> list[tuple[list[int], int]]:
        """The CNOTs of each batch's mirrors, and their shots. Depth 0 measures the readout."""
        costs = [backend.cost(circuit).cnots for circuit in self._taken(backend)]
        # Two CNOTs are mirrored even for a circuit of one.
        deep = max(max(costs) // 2 * 2, 2 * min(max(costs), 1))
        shallow = min(max(min(costs) // 2 * 2, 2), _MOST_SHALLOW_CNOTS, deep)
        stages = [(sorted({0, shallow}), self.shots)]
        if deep > 10 * shallow:
            stages.append(([deep], _DEEP_SHOTS // (2 * self.pairs)))
        return stages

    def _programs(
        self, gates: GateList, depths: list[int], rng: np.random.Generator, backend: Backend
    ) -> list[tuple[Program, int, str]]:
        """Return one batch: each mirror with its CNOTs and its answer."""
        bits, made = rng.integers(2, size=(len(depths), self.pairs, gates.qubits)), []
        for depth, answers in zip(depths, np.concatenate([bits, 1 - bits], axis=1), strict=True):
            while True:
                own = [guarded(mirror(gates, depth, a, rng), nudged=self.nudged) for a in answers]
                # Its Pauli frames make a mirror longer than the circuit that it stands for.
                if depth <= 2 or all(map(backend.takes_program, own)):
                    break
                depth = depth * 3 // 8 * 2
            made += [(p, depth, "".join(map(str, a))) for p, a in zip(own, answers, strict=True)]
        return made
