"""Graphs of coupled wires, given as pairs. Trained circuits depend on the order of each walk."""

from collections.abc import Collection, Iterable
from operator import index
from typing import Any

from qpm.common.aliases import Pairs
from qpm.common.errors import InputError


def wire_pairs(edges: Any, source: str) -> Pairs:
    """Return a user's pairs of wires, checked. `source` names them in an error."""
    try:
        pairs = tuple((index(a), index(b)) for a, b in edges)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{source}: expected pairs of wire numbers, as in [[0, 1], [1, 2]]."
        ) from error
    for a, b in pairs:
        if a == b or min(a, b) < 0:
            raise InputError(f"{source}: ({a}, {b}) is not a pair of two different wires from 0.")
    return pairs


def line(qubits: int) -> Pairs:
    """Return the pairs of a line of wires."""
    return tuple((wire, wire + 1) for wire in range(qubits - 1))


def neighbours(pairs: Pairs, wire: int, among: Collection[int]) -> list[int]:
    """Return the wires of `among` that are coupled to `wire`, lowest first."""
    return sorted({sum(pair) - wire for pair in pairs if wire in pair}.intersection(among))


def parents(pairs: Pairs, roots: Iterable[int], among: Collection[int]) -> dict[int, int]:
    """Map each wire of `among` that the roots reach, nearest first, to its next step to them."""
    queue, found = list(roots), {}
    for wire in queue:
        for other in neighbours(pairs, wire, among):
            if other not in queue:
                found[other] = wire
                queue.append(other)
    return found


def depth_first_tree(pairs: Pairs, start: int, among: Collection[int]) -> list[tuple[int, int]]:
    """Return the edges of a tree over `among`, from `start`, with few branches."""
    left, trail, edges = set(among) - {start}, [start], []
    while trail:
        if onward := neighbours(pairs, trail[-1], left):
            # Taking the wire with the fewest ways on leaves the fewest dead ends (Warnsdorff).
            wire = min(onward, key=lambda each: len(neighbours(pairs, each, left)))
            edges.append((trail[-1], wire))
            trail.append(wire)
            left.remove(wire)
        else:
            trail.pop()
    return edges
