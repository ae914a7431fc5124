"""The pattern-matching circuit as a PennyLane template."""

from collections.abc import Hashable, Iterator, Mapping
from math import pi
from typing import Any

import pennylane as qml
from pennylane.operation import Channel, Operator
from pennylane.queuing import AnnotatedQueue, QueuingManager
from pennylane.resource import Resources
from pennylane.wires import Wires

from qpm.circuits.amplification import match
from qpm.circuits.holder import Forms, Holder
from qpm.circuits.operations import BitPhase, Block
from qpm.circuits.preparation import preparation_gates
from qpm.circuits.synthesis import phase_gates, spare_for_phase
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.encoders import GateList
from qpm.encoders.composite import opened_by_noise, resources_of

_NAMED = ("A", "B", "A†", "B†")


@opened_by_noise
class PatternMatch(Holder):
    """The circuit of Singleton, Rogers and Ostby (2021), which the `steered` method runs.

    Let `A|0> = sum_k w_k |k>|a_k>` and `B|0> = |b>`. The circuit applies A, undoes B, and then
    amplifies the part in which B's wires read 0. A shot is kept where they do. With
    `sin^2 g = sum_k |w_k <b|a_k>|^2`, a shot is kept and shows index k with probability
    `|w_k <b|a_k>|^2 sin^2((2 iterations + 1) g) / sin^2 g`.

    The parameters of A and B are its own, so it differentiates and broadcasts as they do.

    Args:
        A: Loads the items. Its wires that B does not have are the index register.
        B: Loads the query. Its wires, which must be among A's, are the data register.
        iterations: The number of Grover steps.
        work_wire: One more wire, in state 0, which makes each step cheaper. It ends in 0.

    >>> items = qml.StatePrep([0.5, 0.5, 0.5, -0.5], ["index", "data"])
    >>> @qml.qnode(qml.device("default.qubit"))
    ... def circuit(angle):
    ...     PatternMatch(items, qml.RY(angle, "data"))
    ...     return qml.probs(["index", "data"])
    >>> circuit(1.0)[::2].round(3).tolist()
    [0.46, 0.04]
    """

    def __init__(
        self, A: Operator, B: Operator, iterations: int = 0, work_wire: Hashable | None = None
    ) -> None:
        _check("A", A)
        _check("B", B)
        if stray := [wire for wire in B.wires if wire not in A.wires]:
            raise InputError(f"B: expected wires among A's, {A.wires.tolist()}, got {stray}.")
        if not isinstance(work_wire, Hashable) or isinstance(work_wire, Wires | range):
            raise InputError(f"work_wire: expected the label of one wire, got {work_wire!r}.")
        if work_wire in A.wires:
            raise InputError(f"work_wire: expected a wire that A does not use, got {work_wire!r}.")
        held, steps = Forms((A, B)), whole("iterations", iterations)
        self.hyperparameters.update(operations=held, iterations=steps, work_wire=work_wire)
        spare = [] if work_wire is None else [work_wire]
        super().__init__(*held.data, wires=[*A.wires, *spare])

    @property
    def A(self) -> Operator:
        """The operator that loads the items."""
        return self.operations[0]

    @property
    def B(self) -> Operator:
        """The operator that loads the query."""
        return self.operations[1]

    @property
    def iterations(self) -> int:
        """The number of Grover steps."""
        return self.hyperparameters["iterations"]

    @property
    def work_wire(self) -> Hashable | None:
        """The label of its work wire, if it has one."""
        return self.hyperparameters["work_wire"]

    @property
    def data_wires(self) -> Wires:
        """B's wires, which all read 0 in a kept shot."""
        return self.B.wires

    @property
    def index_wires(self) -> Wires:
        """A's other wires, in A's order."""
        data = self.data_wires
        return Wires([wire for wire in self.A.wires if wire not in data])

    @property
    def hash(self) -> int:
        """What PennyLane's caches know it by."""
        return hash((self.name, self.A.hash, self.B.hash, self.iterations, self.work_wire))

    def decomposition(self) -> list[Operator]:
        """Return blocks named A, B, A† and B†, and the sign flips between them."""
        with QueuingManager.stop_recording():
            A, B = self.operations
            load, query = Block(_as_gates(A), name="A"), Block(_as_gates(B), name="B")
            whole = match(load, query, self.iterations, wires=A.wires, marked=B.wires)
            parts = list(self._opened(whole))
        return [qml.apply(part) for part in parts] if QueuingManager.recording() else parts

    def resources(self) -> Resources:
        """Return its gates, for `qml.specs`."""
        with QueuingManager.stop_recording():
            return resources_of(self.decomposition())

    def map_wires(self, wire_map: Mapping[Hashable, Hashable]) -> "PatternMatch":
        """Return it with each wire that is a key of `wire_map` moved to its value."""
        with QueuingManager.stop_recording():
            A, B = (part.map_wires(wire_map) for part in self.operations)
            return PatternMatch(A, B, self.iterations, wire_map.get(self.work_wire, self.work_wire))

    def queue(
        self, context: type[QueuingManager] | AnnotatedQueue = QueuingManager
    ) -> "PatternMatch":
        """Take the place of A and B in the `context` that records a circuit."""
        for part in self.hyperparameters["operations"]:
            context.remove(part)
        context.append(self)
        return self

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: dict | None = None
    ) -> str:
        """Return what drawings show. `decimals`, `base_label` and `cache` are PennyLane's."""
        return base_label or self.name

    def __repr__(self) -> str:
        spare = "" if self.work_wire is None else f", work_wire={self.work_wire!r}"
        return f"PatternMatch({self.A!r}, {self.B!r}, iterations={self.iterations}{spare})"

    def _flatten(self) -> tuple[tuple[Operator, ...], tuple[Any, ...]]:
        return tuple(self.operations), (self.iterations, self.work_wire)

    @classmethod
    def _unflatten(cls, data: Any, metadata: tuple[Any, ...]) -> "PatternMatch":
        return cls(*data, *metadata)

    def _opened(self, part: Operator) -> Iterator[Operator]:
        if isinstance(part, BitPhase):
            yield self._flip(part.wires.labels)
        elif isinstance(part, Block) and part.title not in _NAMED:
            once = [inner for each in part.operations for inner in self._opened(each)]
            yield from once * part.times
        else:
            yield part

    def _flip(self, wires: tuple[Hashable, ...]) -> Block:
        """The gates that a search counts: PennyLane's own would take up to four times the CNOTs."""
        idle = [wire for wire in self.A.wires if wire not in wires]
        spare = spare_for_phase(len(wires), pi, clean=self.work_wire is not None, idle=bool(idle))
        extra = {"clean": [self.work_wire], "borrowed": idle[:1], None: []}[spare]
        return Block([phase_gates(pi, (0,) * len(wires), spare)([*wires, *extra])], name="Flip")


def _check(name: str, part: object) -> None:
    if isinstance(part, GateList):
        raise InputError(f"{name}: an encoder needs its wires. Give `encoder(wires=...)`.")
    if not isinstance(part, Operator):
        raise InputError(
            f"{name}: expected a PennyLane operator, got {type(part).__name__}. "
            "`qml.prod(function)(...)` makes one of a quantum function."
        )
    if isinstance(part, Channel | qml.Projector | qml.ops.MidMeasure):
        raise InputError(f"{name}: it must be undone, and {part.name} is not unitary.")
    if not part.wires:
        raise InputError(f"{name}: expected an operator on at least one wire, got {part!r}.")


def _as_gates(part: Operator) -> list[Operator]:
    """Devices set a first state directly, which is no unitary, and noise passes a product by."""
    if isinstance(part, qml.StatePrep):
        return preparation_gates(part)
    if isinstance(part, qml.ops.Prod):
        return [gate for operand in part.operands[::-1] for gate in _as_gates(operand)]
    return [part]
