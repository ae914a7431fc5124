"""The two PennyLane operations that every search circuit is made of."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from math import pi, remainder
from numbers import Real
from typing import Any

import pennylane as qml
from pennylane.operation import Operation, Operator
from pennylane.queuing import QueuingManager
from pennylane.resource import Resources
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from qpm.circuits.holder import Forms, Holder
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.encoders.composite import opened_by_noise, resources_of

_SAME_ANGLE = 1e-14


def is_angle(angle: Any, wanted: float) -> bool:
    """Whether `angle` is a plain number equal to `wanted`, up to whole turns."""
    return isinstance(angle, Real) and abs(remainder(float(angle) - wanted, 2 * pi)) < _SAME_ANGLE


@opened_by_noise
class BitPhase(Operation):
    """Multiplies the states whose `wires` hold `bits` (all 0 by default) by `exp(i angle)`.

    The global phase is exact, so it may be controlled. An `angle` of pi is the sign flip.

    >>> from math import pi
    >>> flip = BitPhase(pi, wires=[0, 1], bits=[1, 0])
    >>> qml.matrix(flip).diagonal().real.round().tolist()
    [1.0, 1.0, -1.0, 1.0]
    """

    num_params = 1
    ndim_params = (0,)
    grad_method = "A"
    parameter_frequencies = [(1,)]  # noqa: RUF012 (PennyLane expects a list)

    def __init__(
        self, angle: TensorLike, wires: WiresLike, bits: Iterable[int | str] | None = None
    ) -> None:
        wires = qml.wires.Wires(wires)
        values = (0,) * len(wires) if bits is None else tuple(bits)
        if not len(wires):
            raise InputError("wires: expected at least one wire, got none")
        if len(values) != len(wires) or any(bit not in (0, 1, "0", "1") for bit in values):
            raise InputError(f"bits: expected a 0 or 1 for each of {len(wires)} wires, got {bits}")
        self._hyperparameters = {"bits": tuple(int(bit) for bit in values)}
        super().__init__(angle, wires=wires)

    @property
    def bits(self) -> tuple[int, ...]:
        """The value of each wire in the states that get the phase."""
        return self.hyperparameters["bits"]

    @staticmethod
    def compute_decomposition(
        angle: TensorLike, wires: WiresLike, bits: tuple[int, ...]
    ) -> list[Operator]:
        """Return the phase `angle`, where `wires` hold `bits`, as PennyLane's own gates."""
        # PennyLane's own controlled phases become dense matrices; MultiControlledX never does.
        wires = list(wires)

        def toggle(place: int) -> Operator:
            if place == 1 and bits[0]:
                return qml.CNOT(wires[:2])
            return qml.MultiControlledX(wires[: place + 1], control_values=list(bits[:place]))

        last = len(wires) - 1
        if last and is_angle(angle, pi):
            turn = pi / 2 if bits[last] else -pi / 2
            return [qml.RY(turn, wires=[wires[last]]), toggle(last), qml.RY(-turn, [wires[last]])]
        parts = []
        for place in range(last, 0, -1):
            angle = angle / 2
            turn, target = angle if bits[place] else -angle, [wires[place]]
            parts += [qml.RZ(turn, target), toggle(place), qml.RZ(-turn, target), toggle(place)]
        if bits[0]:
            return [*parts, qml.PhaseShift(angle, wires[:1])]
        return [*parts, qml.X(wires[:1]), qml.PhaseShift(angle, wires[:1]), qml.X(wires[:1])]

    def adjoint(self) -> "BitPhase":
        return BitPhase(-self.data[0], self.wires, self.bits)

    def _controlled(self, wire: Hashable) -> "BitPhase":
        return BitPhase(self.data[0], [wire, *self.wires], (1, *self.bits))

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: dict | None = None
    ) -> str:
        """Return what drawings show. `decimals`, `base_label` and `cache` are PennyLane's."""
        pattern = "".join(map(str, self.bits))
        if is_angle(self.data[0], pi):
            return base_label or f"Flip {pattern}"
        return super().label(decimals, base_label or f"Phase {pattern}", cache)


@opened_by_noise
class Block(Holder, Operation):
    """A run of operations, in time order, repeated `times` times, as one immutable operation.

    Simulators and gate counts work on each distinct block once, however often it is used. If a
    parameter in it is a framework's tensor or is broadcast, all its parameters are the block's own.

    Args:
        operations: One repeat, in time order.
        name: What drawings call it.
        times: The number of repeats.

    >>> step = Block([qml.RY(0.25, 0), qml.RY(0.5, 0)], name="Step", times=4)
    >>> bool(qml.math.allclose(qml.matrix(step), qml.RY(3.0, 0).matrix()))
    True
    """

    num_params = 0

    def __init__(
        self, operations: Iterable[Operator], *, name: str = "Block", times: int = 1
    ) -> None:
        parts, times = tuple(operations), whole("times", times)
        wires: dict[Hashable, None] = {}
        recording, varies = QueuingManager.recording(), False
        for part in {id(part): part for part in parts}.values():
            if not isinstance(part, Operator):
                raise InputError(f"operations: expected PennyLane operations, got {part!r}")
            wires.update(dict.fromkeys(part.wires.labels))
            varies = varies or _varies(part)
            if recording:
                QueuingManager.remove(part)
        held, data = (Forms(parts), Forms(parts).data) if varies else (parts, ())
        self.hyperparameters.update(operations=held, times=times, title=name)
        self.num_params = len(data)
        self._shared: dict[str, Any] = {}
        super().__init__(*data, wires=list(wires))

    @classmethod
    def of(
        cls, function: Callable[..., object], *args: object, name: str = "Block", **kwargs: object
    ) -> "Block":
        """Return a block called `name`, of what the quantum `function(*args, **kwargs)` applies."""
        with qml.queuing.AnnotatedQueue() as queue:
            function(*args, **kwargs)
        return cls(queue.queue, name=name)

    @property
    def _known(self) -> dict[str, Any]:
        # PennyLane copies operations freely. Unless they can differ, they share what is worked out.
        return {} if self.data else self._shared

    @property
    def times(self) -> int:
        """The number of repeats."""
        return self.hyperparameters["times"]

    @property
    def title(self) -> str:
        """What drawings call it."""
        return self.hyperparameters["title"]

    @property
    def hash(self) -> int:
        if "hash" not in (known := self._known):
            hashes = _each(self.operations, lambda part: part.hash)
            known["hash"] = hash((self.name, self.times, tuple(hashes)))
        return known["hash"]

    def resources(self) -> Resources:
        if "resources" not in (known := self._known):
            known["resources"] = resources_of(self.operations, self.times)
        return known["resources"]

    def decomposition(self) -> list[Operator]:
        parts = list(self.operations) * self.times
        return [qml.apply(part) for part in parts] if QueuingManager.recording() else parts

    def adjoint(self) -> "Block":
        if "adjoint" not in (known := self._known):
            title = self.title[:-1] if self.title.endswith("†") else self.title + "†"
            with QueuingManager.stop_recording():
                parts = _each(self.operations[::-1], inverse)
                known["adjoint"] = Block(parts, name=title, times=self.times)
            known["adjoint"]._known["adjoint"] = self
        block = known["adjoint"]
        return qml.apply(block) if QueuingManager.recording() else block

    def map_wires(self, wire_map: Mapping[Hashable, Hashable]) -> "Block":
        """Return the block with each wire that is a key of `wire_map` moved to its value."""
        places = tuple(wire_map.get(wire, wire) for wire in self.wires)
        if places == self.wires.labels:
            return self
        if (known := self._known).get("places") != places:
            with QueuingManager.stop_recording():
                parts = _each(self.operations, lambda part: part.map_wires(wire_map))
                moved = Block(parts, name=self.title, times=self.times)
            known.update(places=places, moved=moved)
        return known["moved"]

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: dict | None = None
    ) -> str:
        """Return what drawings show. `decimals`, `base_label` and `cache` are PennyLane's."""
        return base_label or (self.title if self.times == 1 else f"{self.title} x{self.times}")

    def __repr__(self) -> str:
        return f"Block({self.title!r}, times={self.times}, wires={self.wires.tolist()})"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._unflatten, self._flatten()

    def _flatten(self) -> tuple[tuple[Operator, ...], tuple[Any, ...]]:
        varying, fixed = (self.operations, ()) if self.data else ((), self.operations)
        return varying, (fixed, self.title, self.times)

    @classmethod
    def _unflatten(cls, data: Any, metadata: tuple[Any, ...]) -> "Block":
        return cls((*data, *metadata[0]), name=metadata[1], times=metadata[2])


def inverse(operation: Operator) -> Operator:
    """Return the adjoint of `operation`, without queueing it or taking `operation` off a queue."""
    with QueuingManager.stop_recording():
        return operation.adjoint() if operation.has_adjoint else qml.adjoint(operation)


def _varies(part: Operator) -> bool:
    """Whether a gradient or a batch may go through the operation."""
    if all(isinstance(value, float) for value in part.data):
        return False
    return qml.math.get_interface(*part.data) != "numpy" or part.batch_size is not None


def _each(operations: tuple[Operator, ...], change: Callable[[Operator], Any]) -> list[Any]:
    """Apply `change` once to each distinct object, so that shared parts stay shared."""
    changed = {key: change(part) for key, part in {id(op): op for op in operations}.items()}
    return [changed[id(part)] for part in operations]
