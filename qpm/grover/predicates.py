"""Plain Python functions of a label, as oracles."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pennylane as qml

from qpm.common.errors import InputError

MOST_LABELS = 2**22


def is_predicate(function: Any, count: int) -> bool:
    """Whether `function` answers for one of `count` labels, and applies no gate."""
    if isinstance(function, qml.QNode):
        return False
    for label in sorted({0, 1, count // 2, count - 1}):
        # A quantum function may fail in any way when it gets a number for its wires.
        with qml.queuing.AnnotatedQueue() as queue, suppress(Exception):
            function(label)
            return not len(queue)
        if len(queue):
            break
    return False


def accepted_labels(predicate: Callable[[int], Any], count: int) -> tuple[list[int], str]:
    """Return the labels below `count` that the predicate accepts, and a note of what that cost."""
    if count > MOST_LABELS:
        raise InputError(
            f"oracle: a predicate is tried on every label, which stops at {MOST_LABELS:,}; this "
            f"has {count:,}. Give the marked labels, or a quantum function."
        )
    labels = []
    for label in range(count):
        try:
            if predicate(label):
                labels.append(label)
        except Exception as error:
            raise InputError(
                f"oracle: the predicate failed on label {label}: {error!r}. It must answer True "
                f"or False for each of 0 to {count - 1}."
            ) from error
    return labels, (
        f"The predicate was called classically on all {count:,} labels to build the oracle, "
        "so this search saves no work. A quantum function needs no such table."
    )
