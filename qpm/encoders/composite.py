"""Lets PennyLane's tools see the gates inside qpm's operations."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import TypeVar

import pennylane as qml
from pennylane.operation import Operator, StatePrepBase
from pennylane.resource import Resources, ResourcesOperation

Kind = TypeVar("Kind", bound=type)


def opened_by_noise(kind: Kind) -> Kind:
    """Have `qml.add_noise` and `qml.noise.insert` decompose this operation, as they do a template.

    They have no hook for it: they decompose whatever has its name in `qml.templates`.
    """
    for form in ("{}", "C({})", "C(Adjoint({}))"):
        vars(qml.templates).setdefault(form.format(kind.__name__), kind)
    return kind


def wraps_composite(operation: Operator) -> bool:
    """Whether it is an adjoint, a control or a power of an operation that counts its own gates."""
    wraps = isinstance(operation, qml.ops.Adjoint | qml.ops.Controlled | qml.ops.Pow)
    base = operation.base if wraps else None
    return base is not None and (isinstance(base, ResourcesOperation) or wraps_composite(base))


@qml.QueuingManager.stop_recording()
def resources_of(operations: Sequence[Operator], times: int = 1) -> Resources:
    """Return the gates of `times` repeats, as `qml.specs` counts them on `default.qubit`.

    For the depth, each operation waits for all its wires, as it does in PennyLane.
    """
    kinds: Counter[str] = Counter()
    sizes: Counter[int] = Counter()
    levels: dict[Hashable, int] = {}
    known = {key: _own(part) for key, part in {id(part): part for part in operations}.items()}
    for part in operations if times else ():
        own = known[id(part)]
        kinds.update({name: times * count for name, count in own.gate_types.items()})
        sizes.update({size: times * count for size, count in own.gate_sizes.items()})
        reached = own.depth + max((levels.get(wire, 0) for wire in part.wires), default=0)
        levels.update(dict.fromkeys(part.wires, reached))
    depth = times * max(levels.values(), default=0)
    return Resources(len(levels), kinds.total(), dict(kinds), dict(sizes), depth)


def _own(operation: Operator) -> Resources:
    if isinstance(operation, ResourcesOperation):
        return operation.resources()
    whole = operation.has_matrix or isinstance(operation, StatePrepBase)
    if operation.has_decomposition and not whole:
        return resources_of(operation.decomposition())
    width = len(operation.wires)
    return Resources(width, 1, {operation.name: 1}, {width: 1}, 1)
