"""Runs a variant: on a device, in closed form, or as a prediction alone."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import wraps
from math import pi
from typing import Any

import numpy as np
from pennylane.operation import Operator

from qpm.circuits import Block, Circuit
from qpm.common.aliases import DeviceLike
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.errors import InputError
from qpm.common.progress import shown, task
from qpm.common.text import counted
from qpm.common.validation import whole
from qpm.devices import open_backend
from qpm.encoders.operation import GateListOperation
from qpm.grover.gates import flag_flipped
from qpm.grover.marking import LabelMarking, Marking
from qpm.grover.result import GroverResult, likeliest
from qpm.grover.states import MOST_VECTOR_QUBITS

DEFAULT_SHOTS = 1024
MOST_STEPS, MOST_BITS = 10**60, 190
PREDICT = "`predict=True`, which needs no circuit"

# The analytic device lists a distribution up to this size.
_MOST_LISTED_QUBITS = 22
# Some minutes of simulation, in amplitudes times gates, and what each gate costs besides.
_MOST_WORK, _WORK_PER_GATE = 5e11, 2**14
_OTHER_DEVICES_SLOWER = 8


@dataclass(frozen=True, kw_only=True)
class VariantSpec:
    """A search that is worked out, and whose circuit is not yet built.

    Attributes:
        wires: The circuit's wires. The search register comes first.
        build: Makes the circuit's operations.
        exact: Whether `predicted` is exact, and no estimate.
        distribution: Gives the closed-form probability of each label, where theory has it.
        reading_wires: The wires of a phase estimate; `readings` gives their closed form.
        flagged: Whether the search itself ends by flagging the marked states on one more wire.
        labels: The register's outcomes that are labels, in label order, where not all are.
    """

    marking: Marking
    iterations: int
    calls: int
    predicted: float
    wires: int
    build: Callable[[], Sequence[Operator]]
    exact: bool = True
    distribution: Callable[[], np.ndarray] | None = None
    reading_wires: Sequence[int] = ()
    readings: Callable[[], np.ndarray] | None = None
    flagged: bool = False
    labels: Callable[[], np.ndarray] | None = None
    details: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()


class Runner:
    """One call of a variant. Its keywords are those that all share, which `standard` explains."""

    def __init__(
        self,
        variant: str,
        *,
        device: DeviceLike = DEFAULT_DEVICE,
        shots: int | None = None,
        seed: int = 0,
        predict: bool = False,
        progress: bool = False,
    ) -> None:
        self.variant, self.predict, self.progress = variant, bool(predict), progress
        self.seed = whole("seed", seed)
        if predict and (shots or device != DEFAULT_DEVICE):
            raise InputError("a prediction runs nothing. Leave out the device and the shots.")
        self.backend = open_backend("analytic" if predict else device, seed=self.seed)
        if shots is None:
            shots = 0 if self.backend.exact else DEFAULT_SHOTS
        self.shots = whole("shots", shots, 0, 10**15)
        if not self.shots and not self.backend.exact:
            raise InputError(
                f"the device {self.backend.name} gives no exact probabilities. Ask for some shots."
            )

    def run(self, spec: VariantSpec) -> GroverResult:
        """Return the search's result."""
        result = self.prediction(spec)
        if self.predict:
            return result
        if self.backend.analytic:
            return self._closed_form(spec, result)
        circuit = self.circuit(spec)
        table = self.read(circuit).reshape(2 ** len(spec.reading_wires), -1, 1 + spec.flagged)
        probabilities = table.sum(axis=(0, 2))
        if spec.flagged:
            success = table[..., 1].sum()
        elif isinstance(spec.marking, LabelMarking):
            success = probabilities[spec.marking.mask].sum()
        else:
            success = self.read(with_flag(replace(circuit, measured=()), spec.marking))[1]
        result = self.measured(
            result,
            success,
            probabilities if spec.labels is None else probabilities[spec.labels()],
            readings=table.sum(axis=(1, 2)) if spec.reading_wires else None,
            circuit=circuit,
        )
        if spec.flagged:
            kept = likeliest(table[..., 1].sum(axis=0), 1)
            return replace(result, label=kept[0][0] if kept else None)
        return result

    def prediction(self, spec: VariantSpec) -> GroverResult:
        """Return what theory says of the search."""
        notes = [*spec.marking.notes, *spec.notes]
        if spec.iterations > 2**53:
            notes.append("Only the first 15 digits of the iteration count are significant.")
        return GroverResult(
            variant=self.variant,
            qubits=spec.marking.qubits,
            iterations=spec.iterations,
            calls=spec.calls,
            predicted=min(1.0, max(0.0, float(spec.predicted))),
            details=dict(spec.details),
            notes=tuple(notes),
        )

    def measured(
        self,
        result: GroverResult,
        success: float,
        probabilities: np.ndarray | None,
        *,
        readings: np.ndarray | None = None,
        circuit: Circuit | None = None,
    ) -> GroverResult:
        """Return `result` with what the device gave."""
        success = (
            round(success * self.shots) / self.shots if self.shots else min(1.0, float(success))
        )
        top = [] if probabilities is None else likeliest(probabilities, 1)
        return replace(
            result,
            success=success,
            method="closed form" if self.backend.analytic else "circuit",
            device=self.backend.name,
            shots=self.shots,
            interval=_interval(success, self.shots) if self.shots else None,
            cnots=None if circuit is None else self.backend.cost(circuit).cnots,
            label=top[0][0] if top else None,
            probabilities=probabilities,
            readings=readings,
            circuit=circuit,
        )

    def circuit(self, spec: VariantSpec) -> Circuit:
        """Build the search's circuit, unless it is too large to run."""
        needs_flag = spec.flagged or not isinstance(spec.marking, LabelMarking)
        self.admit(spec.wires + needs_flag, spec.iterations)
        operations = tuple(spec.build())
        self.admit(spec.wires + needs_flag, spec.iterations, gate_count(operations))
        circuit = Circuit(
            spec.wires, operations, (*spec.reading_wires, *range(spec.marking.qubits))
        )
        return with_flag(circuit, spec.marking) if spec.flagged else circuit

    def admit(self, wires: int, steps: int, gates: int | None = None) -> None:
        """Refuse a circuit that would not fit, or would run for more than some minutes."""
        work = (steps * wires if gates is None else gates) * (2**wires + _WORK_PER_GATE)
        if self.backend.name != DEFAULT_DEVICE:
            work *= _OTHER_DEVICES_SLOWER
        if self.backend.analytic:
            fits = wires <= _MOST_LISTED_QUBITS
        else:
            fits = wires <= MOST_VECTOR_QUBITS and work <= _MOST_WORK
        if not fits:
            raise InputError(
                f"a circuit of {wires} wires and {counted(steps, 'step')} is too large to "
                f"simulate. Use {PREDICT}, or fewer qubits or steps."
            )
        self.backend.require(wires)

    def read(self, circuit: Circuit, shots: int | None = None) -> np.ndarray:
        """Return the exact chance of each outcome, or its share of the shots."""
        shots = self.shots if shots is None else shots
        with task(f"Running {circuit.qubits} qubits on {self.backend.name}"):
            if shots:
                return self.backend.sample(circuit, shots) / shots
            return self.backend.probabilities(circuit)

    def draw(self, probabilities: np.ndarray) -> np.ndarray:
        """Return a closed-form distribution as it is, or as the shots would show it."""
        if not self.shots:
            return probabilities
        return self.backend.draw(probabilities, self.shots) / self.shots

    def _closed_form(self, spec: VariantSpec, result: GroverResult) -> GroverResult:
        if not spec.exact:
            raise InputError(f"at this size theory gives only an estimate. Use {PREDICT}.")
        probabilities = readings = None
        if spec.distribution and spec.marking.qubits <= _MOST_LISTED_QUBITS:
            probabilities = self.draw(spec.distribution())
        if spec.readings and len(spec.reading_wires) <= _MOST_LISTED_QUBITS:
            readings = self.draw(spec.readings())
        if probabilities is not None and self.shots and isinstance(spec.marking, LabelMarking):
            success = probabilities[spec.marking.mask].sum()
        else:
            success = self.draw(np.array([1 - result.predicted, result.predicted]))[1]
        return self.measured(result, success, probabilities, readings=readings)


def variant(function: Callable[..., GroverResult]) -> Callable[..., GroverResult]:
    """Make `function(runner, ...)` public: in place of `runner` it takes the keywords of `Runner`.

    Its `iterations`, if it has them, arrive checked.
    """
    _, *own = inspect.signature(function).parameters.values()
    _, *shared = inspect.signature(Runner).parameters.values()

    @wraps(function)
    def public(*args: Any, **keywords: Any) -> GroverResult:
        running = {each.name: keywords.pop(each.name, each.default) for each in shared}
        runner = Runner(function.__name__.replace("_", "-"), **running)
        if keywords.get("iterations") is not None:
            keywords["iterations"] = whole("iterations", keywords["iterations"], 0, MOST_STEPS)
        with shown(runner.progress):
            return function(runner, *args, **keywords)

    signature = inspect.Signature([*own, *shared], return_annotation=GroverResult)
    public.__signature__ = signature  # type: ignore[attr-defined]
    public.__annotations__ = {each.name: each.annotation for each in (*own, *shared)}
    public.__annotations__["return"] = GroverResult
    return public


def with_flag(circuit: Circuit, marking: Marking) -> Circuit:
    """Return the circuit, then one oracle call that tells on a new, last wire what is marked."""
    flag = circuit.qubits
    test = flag_flipped(marking.oracle(pi), flag)
    return Circuit(flag + 1, (*circuit.operations, test), (*circuit.measured, flag))


def gate_count(operations: Sequence[Operator], known: dict[int, int] | None = None) -> int:
    """Return about how many passes over the state the operations take."""
    known = {} if known is None else known
    for part in operations:
        if id(part) in known:
            continue
        if isinstance(part, Block):
            known[id(part)] = part.times * gate_count(part.operations, known)
        elif isinstance(part, GateListOperation):
            known[id(part)] = len(part.circuit.gates)
        else:
            known[id(part)] = gate_count([part.base]) if hasattr(part, "base") else 1
    return sum(known[id(part)] for part in operations)


def _interval(success: float, shots: int) -> tuple[float, float]:
    from scipy.stats import binomtest

    bounds = binomtest(round(success * shots), shots).proportion_ci(method="wilson")
    return float(bounds.low), float(bounds.high)
