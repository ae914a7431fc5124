"""Measures the errors of a device that states none, before a search trusts its shots."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qpm.circuits import Circuit, lower
from qpm.devices.mirror import least_survival, mirror
from qpm.encoders import GateList
from qpm.search.execution import Execution
from qpm.search.method import CALIBRATION_SHARE
from qpm.search.results import Bill

# Mirrors come in pairs with opposite answers, so that each wire is read as 0 and as 1.
_PAIRS = 2
_SHALLOW_SHOTS, _DEEP_SHOTS = 300, 30
_MOST_SHALLOW_CNOTS = 400
# Deep mirrors run only if the shallow ones suggest that this share would come back right.
_WORTH_DEEP = 0.6


def calibration_bill(circuits: Sequence[Circuit], execution: Execution) -> Bill:
    """Return the most jobs and shots that `calibrate` would take."""
    backend, bill = execution.backend, Bill()
    if not backend.noise_known:
        for depths, shots in _stages([backend.cost(circuit).cnots for circuit in circuits]):
            count, sizes = 2 * _PAIRS * len(depths), backend.job_sizes(shots)
            bill += Bill(jobs=count * len(sizes), shots=count * sum(sizes))
    return bill


def can_calibrate(circuits: Sequence[Circuit], execution: Execution) -> bool:
    """Return whether the mirrors would leave most of the cap on jobs to the search."""
    return 2 * calibration_bill(circuits, execution).jobs <= execution.budget.left


def calibrate(circuits: Sequence[Circuit], execution: Execution, risk: float) -> str:
    """Run mirrors as deep as these circuits, and give the backend upper bounds on its errors.

    Return a note for the user. The mirrors go on the execution's bill.
    """
    backend, rng = execution.backend, execution.rng
    costs = [backend.cost(circuit).cnots for circuit in circuits]
    deepest = circuits[int(np.argmax(costs))]
    gates = lower(deepest, work_wires=backend.work_wires(deepest.qubits))
    risk = CALIBRATION_SHARE * risk / 3
    seen: dict[int, Any] = {}  # by depth: the right answers, and the shots
    for depths, shots in _stages(costs):
        if seen and np.divide(*seen[max(seen)]) ** (depths[0] / max(seen)) < _WORTH_DEEP:
            break
        bits = rng.integers(2, size=(len(depths), _PAIRS, gates.qubits))
        answers = np.concatenate([bits, 1 - bits], axis=1)
        mirrors = [(d, a) for d, some in zip(depths, answers, strict=True) for a in some]
        sent: list[GateList] = [mirror(gates, depth, answer, rng) for depth, answer in mirrors]
        for (depth, answer), counts in zip(mirrors, execution.read(sent, shots), strict=True):
            right = counts["".join(map(str, answer))]
            seen[depth] = seen.get(depth, 0) + np.array([right, counts.total()])
    survivals = {
        depth: least_survival(right, shots, risk) for depth, (right, shots) in seen.items()
    }
    # A mirror's losses include its readout's, so all of them bound the gates' from above.
    rate = min((1 - s ** (1 / depth) for depth, s in survivals.items() if depth), default=0.0)
    execution.backend = backend.with_noise(rate, per_shot=1 - survivals[0])
    return (
        f"{backend.name} states no error rate, so mirror circuits measured it: at most {rate:.2g} "
        f"a CNOT, and {1 - survivals[0]:.1%} for the readout. `error_rate=P` skips this."
    )


def _stages(costs: Sequence[int]) -> list[tuple[list[int], int]]:
    """The CNOTs of each batch's mirrors, and their shots. Depth 0 measures the readout."""
    deep = max(costs) // 2 * 2
    shallow = min(max(min(costs) // 2 * 2, 2), _MOST_SHALLOW_CNOTS, deep)
    stages = [(sorted({0, shallow}), _SHALLOW_SHOTS)]
    if deep > 10 * shallow:
        stages.append(([deep], _DEEP_SHOTS))
    return stages
