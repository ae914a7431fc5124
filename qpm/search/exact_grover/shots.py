"""The shots of `exact-grover`, and how a device that cannot hold their wires simulates them."""

from collections.abc import Sequence
from enum import Enum
from functools import cached_property, lru_cache, partial
from math import pi

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qpm.circuits import Block, Circuit, amplify, reflection
from qpm.circuits.lowering import outline
from qpm.circuits.t_count import TCount, TCounter
from qpm.common.errors import InputError
from qpm.devices import Backend
from qpm.devices.simulators import SimulatorBackend
from qpm.encoders import qubits_for, uniform_gates
from qpm.grover.gates import hadamards, within
from qpm.grover.marking import LabelMarking
from qpm.grover.plane import final_weights
from qpm.search.exact_grover.oracle import ThresholdOracle, phase_oracle
from qpm.search.job import CountedJob, Job

# Wider circuits than these take minutes a search: as a state vector, and with noise.
_MOST_PURE_WIRES, _MOST_NOISY_WIRES = 16, 20


class Simulation(Enum):
    """How the shots came about, as a note for the user."""

    WHOLE = "The whole circuit ran on the device, gate by gate."
    INDEX = (
        "The circuit is too wide for a state vector. The oracle's gates ran on bit vectors, for "
        "all items at once, and the device simulated the index register with the signs they gave."
    )
    CLOSED_FORM = (
        "The oracle's gates ran on bit vectors, for all items at once, and the shots were drawn "
        "from the closed form of the Grover steps."
    )

    @classmethod
    def on(cls, backend: Backend, qubits: int) -> "Simulation":
        """Return how this device runs a circuit of so many wires, or say why it cannot."""
        if backend.analytic:
            return cls.CLOSED_FORM
        simulator = isinstance(backend, SimulatorBackend)
        if simulator and backend.noise and qubits > _MOST_NOISY_WIRES:
            raise InputError(
                f"exact-grover needs {qubits:,} wires here, and noise can be simulated on at most "
                f"{_MOST_NOISY_WIRES}. Drop `noise`, or use fewer `bits`, items or pixels."
            )
        reducible = simulator and not backend.noise
        if reducible and (qubits > _MOST_PURE_WIRES or backend.name == "default.mixed"):
            return cls.INDEX
        try:
            backend.require(qubits)
        except InputError as error:
            if reducible:
                return cls.INDEX
            raise InputError(
                f"exact-grover cannot run here: {error} The devices qpm.qubit and analytic "
                "simulate its oracle at any width."
            ) from error
        return cls.WHOLE


@qml.QueuingManager.stop_recording()
def shot_circuit(count: int, mark: Block, iterations: int) -> Circuit:
    """Return Grover steps from the even state of `count` slots, and then `flagged`."""
    index = range(qubits_for(count))
    oracle = partial(phase_oracle, mark, len(index))
    return flagged([amplify(_spread(count), oracle, iterations, wires=index)], mark, len(index))


@qml.QueuingManager.stop_recording()
def flagged(search: Sequence[Operator], mark: Block, flag: int) -> Circuit:
    """Return a search, and half a call after which the flag reads 0 if its outcome is marked.

    That spares a classical check of each outcome.
    """
    operations = (*search, mark, qml.X(flag))
    qubits = 1 + max(max(part.wires, default=0) for part in operations)
    return Circuit(qubits, operations, tuple(range(flag + 1)))


def hit_table(oracle: ThresholdOracle, success: float) -> np.ndarray:
    """Return a job's closed form, for a search that treats all marked slots alike."""
    marked = oracle.marked[: oracle.count]
    hits = marked * (success / max(1, marked.sum()))
    return np.append(hits, max(0.0, 1 - hits.sum()))[:, None]


class GroverJobs:
    """Makes the jobs of one oracle. Whatever simulates them, they bill the whole circuit."""

    def __init__(self, oracle: ThresholdOracle, backend: Backend) -> None:
        self.simulation = Simulation.on(backend, oracle.qubits)
        self._oracle = oracle
        self._work_wires = backend.work_wires(oracle.qubits)

    def job(self, iterations: int) -> Job:
        """Return the job of so many Grover steps. Its closing half call counts as a call."""
        oracle, halves = self._oracle, 2 * iterations + 1
        spread = uniform_gates(oracle.count)
        cnots, t_count, wires = 0, TCount(), oracle.qubits
        if iterations:
            cnots, t_count, wires = _diffusion_cost(oracle.count, wires, self._work_wires)
        marking = TCount(sum(part.t_gates for part in oracle.parts))
        return CountedJob(
            circuit=lambda: shot_circuit(oracle.count, self._mark, iterations),
            closed_form=partial(self._closed_form, iterations),
            slots=oracle.count,
            calls=iterations + 1,
            cnots=spread.cnots + iterations * cnots + halves * sum(p.cnots for p in oracle.parts),
            wires=wires,
            t_gates=(TCount.of(spread) + iterations * t_count + halves * marking).total,
        )

    def _closed_form(self, iterations: int) -> np.ndarray:
        share = self._oracle.marked.sum() / self._oracle.count
        return hit_table(self._oracle, final_weights(iterations, share)[1])

    @cached_property
    def _mark(self) -> Block:
        """The oracle's own gates, or gates on the index and the flag that do what they did."""
        if self.simulation is Simulation.WHOLE:
            return self._oracle.mark
        flag = self._oracle.flag
        labels = 2**flag + np.flatnonzero(self._oracle.marked)
        with qml.QueuingManager.stop_recording():
            signs = LabelMarking(flag + 1, labels, (flag, *range(flag))).oracle(pi)
            return within(hadamards([flag]), signs, name="Mark")


def _spread(count: int) -> Block:
    return Block([uniform_gates(count)()] if count > 1 else [], name="Uniform")


@lru_cache(maxsize=1024)
def _diffusion_cost(count: int, qubits: int, work_wires: int) -> tuple[int, TCount, int]:
    """Return the CNOTs, T gates and wires of the reflection about the even state."""
    with qml.QueuingManager.stop_recording():
        circuit = Circuit(qubits, (reflection(_spread(count), range(qubits_for(count))),))
    run, wires = outline(circuit, work_wires=work_wires)
    return run.cnots, TCounter().count(circuit, work_wires), wires
