"""The `qpm.qubit` PennyLane device."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import ExecutionConfig, preprocess
from pennylane.devices.default_qubit import (
    accepted_analytic_measurement,
    accepted_sample_measurement,
)
from pennylane.devices.modifiers import simulator_tracking, single_tape_support
from pennylane.devices.qubit import measure_final_state
from pennylane.exceptions import DeviceError
from pennylane.measurements import ProbabilityMP
from pennylane.operation import StatePrepBase
from pennylane.resource import Resources, ResourcesOperation
from pennylane.tape import QuantumScript

from qpm.encoders.composite import resources_of, wraps_composite
from qpm.simulator.adjoint import compile_circuit, compiled_of
from qpm.simulator.branches import measures_midway, run_shots
from qpm.simulator.executor import final_state
from qpm.simulator.first_order import first_order_only
from qpm.simulator.lowering import LAYERS, UnsupportedError, is_trainable
from qpm.simulator.program import marginal
from qpm.simulator.translate import is_native, translate

_AUTOMATIC = "best"  # the `diff_method` that leaves the choice to the device
_ADJOINT_INTERFACES = ("auto", "numpy", "autograd", "torch")
_MOST_BROADCAST = 1 << 24  # amplitudes; a larger batch that does not train runs item by item


@simulator_tracking
@single_tape_support
class QpmQubit(qml.devices.Device):
    """A state-vector simulator on compiled kernels, which answers as `default.qubit` does.

    Encoders and repeated blocks are compiled once, however often a circuit uses them. Gradients
    come from the adjoint method where it applies, and otherwise from parameter shifts. With
    `max_diff=2`, a circuit that trains is handed to the backpropagation of `default.qubit`.

    Args:
        wires: A count or labels. By default, each circuit's own.
        shots: Deprecated by PennyLane; use `qml.set_shots`.
        seed: Anything that `numpy.random.default_rng` takes, or "global" to draw one from NumPy's
            global generator.

    >>> @qml.qnode(qml.device("qpm.qubit", seed=0))
    ... def bell():
    ...     qml.Hadamard("a")
    ...     qml.CNOT(["a", "b"])
    ...     return qml.probs()
    >>> bell().round(3).tolist()
    [0.5, 0.0, 0.0, 0.5]
    """

    def __init__(self, wires: Any = None, shots: Any = None, seed: Any = "global") -> None:
        super().__init__(wires=wires, shots=shots)
        if isinstance(seed, str) and seed == "global":
            seed = np.random.randint(2**31)  # noqa: NPY002 (PennyLane's convention)
        self._rng = np.random.default_rng(seed)

    @property
    def name(self) -> str:
        return "qpm.qubit"

    def setup_execution_config(
        self, config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> ExecutionConfig:
        config = config or ExecutionConfig()
        sampled = circuit is not None and circuit.shots
        method = config.mcm_config.mcm_method or ("one-shot" if sampled else "deferred")
        if method not in ("deferred", "one-shot"):
            raise DeviceError(
                f"{self.name} defers mid-circuit measurements, or takes 'one-shot'; got {method!r}"
            )
        if config.mcm_config.postselect_mode == "fill-shots":
            raise DeviceError(
                f"{self.name} drops the shots that postselection rejects; got 'fill-shots'"
            )
        if config.gradient_method == _AUTOMATIC and not self.supports_derivatives(config, circuit):
            config = replace(config, gradient_method=qml.gradients.param_shift)
        if config.gradient_method in (_AUTOMATIC, "adjoint"):
            config = replace(
                config,
                gradient_method="adjoint",
                use_device_gradient=True,
                use_device_jacobian_product=True,
                grad_on_execution=False,
            )
        return replace(config, mcm_config=replace(config.mcm_config, mcm_method=method))

    def supports_derivatives(
        self, execution_config: ExecutionConfig | None = None, circuit: QuantumScript | None = None
    ) -> bool:
        config = execution_config or ExecutionConfig(gradient_method="adjoint")
        return (
            config.gradient_method in (_AUTOMATIC, "adjoint")
            and qml.math.Interface(config.interface).value in _ADJOINT_INTERFACES
            and not (circuit is not None and circuit.shots)
        )

    supports_vjp = supports_derivatives

    def preprocess_transforms(self, execution_config: ExecutionConfig | None = None) -> Any:
        config, pipeline = execution_config or ExecutionConfig(), qml.CompilePipeline()
        by_shot = config.mcm_config.mcm_method == "one-shot"
        if not by_shot:
            pipeline.add_transform(qml.defer_measurements, allow_postselect=False)
        pipeline.add_transform(preprocess.decompose, stopping_condition=_is_ready, name=self.name)
        pipeline.add_transform(
            preprocess.device_resolve_dynamic_wires, wires=self.wires, allow_resets=by_shot
        )
        pipeline.add_transform(preprocess.validate_device_wires, self.wires, name=self.name)
        pipeline.add_transform(
            preprocess.validate_measurements,
            analytic_measurements=accepted_analytic_measurement,
            sample_measurements=accepted_sample_measurement,
            name=self.name,
        )
        shifting = self if config.gradient_method == "adjoint" else None
        pipeline.add_transform(_route, shifting=shifting, order=config.derivative_order)
        pipeline.add_transform(_countable)
        if by_shot:
            pipeline.add_transform(qml.dynamic_one_shot)
        return pipeline

    def execute(self, circuits: Any, execution_config: ExecutionConfig | None = None) -> Any:
        return tuple(self._simulate(circuit) for circuit in circuits)

    def compute_vjp(
        self, circuits: Any, cotangents: Any, execution_config: ExecutionConfig | None = None
    ) -> Any:
        products: list[Any] = []
        for circuit, cotangent in zip(circuits, cotangents, strict=True):
            whole = compiled_of(circuit)
            if not circuit.trainable_params:
                products.append(())
            elif whole is None:
                raise DeviceError(f"{self.name} differentiates only circuits that it preprocessed")
            else:
                products.append((whole.gradient(cotangent),))
        return tuple(products)

    def _simulate(self, circuit: QuantumScript) -> Any:
        if (whole := compiled_of(circuit)) is not None:
            return whole.states()
        wires, operations, start = _wire_order(circuit), circuit.operations, None
        if operations and isinstance(operations[0], StatePrepBase):
            start, operations = _start_state(operations[0], wires), operations[1:]
        if measures_midway(operations):
            return run_shots(circuit, operations, wires, start, self._rng)
        state = final_state(translate(operations), wires, start)

        numbers = {wire: number for number, wire in enumerate(wires)}
        readings = circuit.measurements
        if not circuit.shots and len(readings) == 1 and _is_plain_probabilities(readings[0]):
            return marginal(state, [numbers[wire] for wire in readings[0].wires or wires])
        if wires != list(range(len(wires))):
            with qml.QueuingManager.stop_recording():
                readings = [reading.map_wires(numbers) for reading in readings]
        tensor = state.astype(np.complex128, copy=False).reshape((2,) * len(wires))
        ending = QuantumScript([], readings, shots=circuit.shots)
        return measure_final_state(ending, tensor, False, rng=self._rng)


@qml.transform
def _route(tape: QuantumScript, shifting: QpmQubit | None, order: int) -> Any:
    """Compile a circuit that is broadcast or, given a device for `shifting`, differentiated."""
    trains = shifting is not None and any(map(is_trainable, _operators(tape)))
    if trains and order > 1:
        # The kernels have first derivatives only, and PennyLane's repeated parameter shifts lose
        # some second ones under autograd.
        tracing = qml.device("default.qubit", wires=_wire_order(tape))
        device = shifting if tape.shots else tracing
        return [], lambda _: qml.execute([tape], device, diff_method=_AUTOMATIC, max_diff=order)[0]
    with suppress(UnsupportedError):
        if trains:
            return compile_circuit(tape, _wire_order(tape))
        if tape.batch_size and tape.batch_size << tape.num_wires <= _MOST_BROADCAST:
            (plain,), _ = qml.transforms.convert_to_numpy_parameters(tape)
            return compile_circuit(plain, _wire_order(tape))
    tapes, join = qml.transforms.broadcast_expand(tape)
    if not trains:
        return tapes, join
    # PennyLane chose one method for all its circuits, so this one runs by itself.
    inputs = [value for part in _operators(tape) for value in part.data]
    shifted = partial(qml.execute, tapes, shifting, diff_method="parameter-shift")
    return [], lambda _: first_order_only(join(shifted()), inputs)


class _Counted(ResourcesOperation):
    """An adjoint, a control or a power of an encoder or a block, whose gates `qml.specs` counts."""

    def __init__(self, operation: Any) -> None:
        self._hyperparameters = {"operation": operation}
        super().__init__(wires=operation.wires)

    @property
    def hash(self) -> int:
        return self.hyperparameters["operation"].hash

    def decomposition(self) -> list[Any]:
        return [self.hyperparameters["operation"]]

    def resources(self) -> Resources:
        return resources_of(self.decomposition())

    def label(self, decimals: Any = None, base_label: Any = None, cache: Any = None) -> str:
        return self.hyperparameters["operation"].label(decimals, base_label, cache)


@qml.transform
def _countable(tape: QuantumScript) -> Any:
    hidden = {id(part): part for part in tape.operations if not part.data and wraps_composite(part)}
    with qml.QueuingManager.stop_recording():
        counted = {key: _Counted(part) for key, part in hidden.items()}
    if counted:
        tape = tape.copy(operations=[counted.get(id(part), part) for part in tape.operations])
    return [tape], lambda results: results[0]


def _operators(circuit: QuantumScript) -> list[Any]:
    observables = [reading.obs for reading in circuit.measurements if reading.obs is not None]
    return [*circuit.operations, *observables]


def _is_ready(operation: Any) -> bool:
    whole = operation.name in ("Allocate", "Deallocate", *LAYERS)
    return whole or measures_midway([operation]) or is_native(operation)


def _is_plain_probabilities(reading: Any) -> bool:
    return type(reading) is ProbabilityMP and reading.obs is None and reading.mv is None


def _wire_order(circuit: QuantumScript) -> list[Hashable]:
    """Order wires as `default.qubit` does: by number if they count from 0, else by first use."""
    acted = dict.fromkeys(wire for part in circuit.operations for wire in part.wires.labels)
    wires = acted | dict.fromkeys(wire for part in circuit.measurements for wire in part.wires)
    counts_up = all(set(labels) == set(range(len(labels))) for labels in (acted, wires))
    return list(range(len(wires))) if counts_up else list(wires)


def _start_state(preparation: StatePrepBase, wires: list[Hashable]) -> np.ndarray:
    vector = preparation.state_vector(wire_order=wires)
    dense = vector.toarray() if hasattr(vector, "toarray") else qml.math.unwrap([vector])[0]
    return np.asarray(dense).reshape(-1)
