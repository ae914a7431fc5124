"""An operation that holds other operations, whose parameters are its own."""

from collections.abc import Iterable
from copy import copy
from itertools import islice
from typing import Any, Self

import pennylane as qml
from pennylane.operation import Operator
from pennylane.resource import ResourcesOperation

from qpm.common.errors import InputError

_ANY_VALUES = {"check_interface": False, "check_trainability": False, "atol": 1e30}


class Forms(tuple[Operator, ...]):
    """Operations that are equal whatever their parameters, which `qml.equal` compares itself."""

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Forms) or len(self) != len(other):
            return False
        return all(qml.equal(*pair, **_ANY_VALUES) for pair in zip(self, other, strict=True))

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(part.name for part in self))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @property
    def data(self) -> tuple[Any, ...]:
        """The parameters of all the operations, in order."""
        return tuple(value for part in self for value in part.data)


class Holder(ResourcesOperation):
    """Holds the hyperparameter `operations`. If those are `Forms`, it has their `data`.

    PennyLane changes parameters by setting a copy's `data`, so that alone says what they are.
    """

    grad_method = None

    @property
    def operations(self) -> tuple[Operator, ...]:
        """The operations that it holds, at its present parameters."""
        held, values = self.hyperparameters["operations"], iter(self.data)
        if not self.data:
            return held
        with qml.QueuingManager.stop_recording():
            return tuple(_bound(part, list(islice(values, len(part.data)))) for part in held)

    @property
    def ndim_params(self) -> tuple[int, ...]:
        """The dimensions of each parameter, when it is not broadcast."""
        return _dimensions(self.operations) if self.data else ()

    @property
    def batch_size(self) -> int | None:
        """The number of items that its parameters are broadcast over, if they are."""
        sizes = {part.batch_size for part in self.operations} - {None} if self.data else set()
        if len(sizes) > 1:
            raise InputError(f"{self.name}: its parts are broadcast over {sorted(sizes)} items.")
        return sizes.pop() if sizes else None

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return copy(self)  # what it holds never changes


def _bound(part: Operator, values: list[Any]) -> Operator:
    if all(new is old for new, old in zip(values, part.data, strict=True)):
        return part
    return qml.ops.functions.bind_new_parameters(part, values)


def _dimensions(parts: Iterable[Operator]) -> tuple[int, ...]:
    each = (
        _dimensions(part.operands) if isinstance(part, qml.ops.CompositeOp) else part.ndim_params
        for part in parts
    )
    return tuple(count for counts in each for count in counts)
