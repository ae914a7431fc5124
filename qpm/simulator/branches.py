"""Shots of a circuit that measures in mid-circuit. Shots with the same outcomes share one run."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices.qubit import measure_with_samples
from pennylane.measurements import Shots
from pennylane.operation import Operator
from pennylane.ops import Conditional, MidMeasure
from pennylane.tape import QuantumScript

from qpm.simulator.executor import final_state
from qpm.simulator.translate import translate

Outcomes = dict[MidMeasure, int]


def measures_midway(operations: Sequence[Operator]) -> bool:
    """Whether any of the operations is a measurement."""
    return any(isinstance(part, MidMeasure) for part in operations)


def run_shots(
    circuit: QuantumScript,
    operations: Sequence[Operator],
    wires: Sequence[Hashable],
    start: np.ndarray | None,
    rng: np.random.Generator,
) -> tuple[Any, ...]:
    """Return each shot's results, for a `circuit` that `qml.dynamic_one_shot` made.

    Its last measurements sample the outcomes in mid-circuit. That transform then postselects.
    """
    numbers = {wire: number for number, wire in enumerate(wires)}
    with qml.QueuingManager.stop_recording():
        readings = [each.map_wires(numbers) for each in circuit.measurements if each.mv is None]
    rows = []
    for state, outcomes, shots in _ends(operations, wires, start, circuit.shots.total_shots, rng):
        tensor = state.astype(np.complex128).reshape((2,) * len(wires))
        found: Any = [()] * shots
        if readings:
            found = measure_with_samples(readings, tensor, Shots([1] * shots), rng=rng)
            found = found if shots > 1 else [found]
        rows += [(*row, *outcomes.values()) for row in found]
    single = len(circuit.measurements) == 1
    return tuple(rows[row][0] if single else rows[row] for row in rng.permutation(len(rows)))


def _ends(
    operations: Sequence[Operator],
    wires: Sequence[Hashable],
    start: np.ndarray | None,
    shots: int,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, Outcomes, int]]:
    """Yield the final state, the outcomes and the shots of each branch that some shot takes."""
    stops = [place for place, part in enumerate(operations) if isinstance(part, MidMeasure)]
    runs = list(zip([-1, *stops], [*stops, len(operations)], strict=True))
    waiting: list[tuple[int, np.ndarray | None, Outcomes, int]] = [(0, start, {}, shots)]
    while waiting:
        run, before, outcomes, shots = waiting.pop()
        last, stop = runs[run]
        taken = [
            part.base if isinstance(part, Conditional) else part
            for part in operations[last + 1 : stop]
            if not isinstance(part, Conditional) or part.meas_val.concretize(outcomes)
        ]
        state = final_state(translate(taken), wires, before)
        if stop == len(operations):
            yield state, outcomes, shots
            continue
        reading = operations[stop]
        halves = state.reshape(2 ** wires.index(reading.wires[0]), 2, -1)
        weights = np.square(np.abs(halves)).sum(axis=(0, 2))
        for bit, count in enumerate(rng.multinomial(shots, weights / weights.sum()).tolist()):
            if count:
                after = np.zeros_like(halves)
                after[:, 0 if reading.reset else bit] = halves[:, bit] / np.sqrt(weights[bit])
                waiting.append((run + 1, after.ravel(), outcomes | {reading: bit}, count))
