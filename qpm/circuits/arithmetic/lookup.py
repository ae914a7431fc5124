"""A table look-up (QROM) by unary iteration (Babbush et al., 2018)."""

from collections.abc import Sequence

import numpy as np

from qpm.circuits.arithmetic.reversible import AND, CNOT, UNAND, ReversibleBuilder, X


def look_up(builder: ReversibleBuilder, index: Sequence[int], table: np.ndarray) -> list[int]:
    """Return new wires that hold row k of a table of bits, where the `index` wires hold k.

    Unary iteration visits each node of the binary tree over the rows, for at most two ANDs an
    inner node. A node writes only the bits in which it differs from its parent, so random bits
    take about 0.3 CNOTs each and not 0.5. Values past the last row get arbitrary bits.
    """
    targets = np.array([builder.fresh() for _ in table.T], dtype=int)
    changes = _fewest_changes(table, len(index))
    busy = [np.count_nonzero(level, axis=1) > 0 for level in changes]
    for depth in reversed(range(len(index))):
        busy[depth] |= busy[depth + 1].reshape(-1, 2).any(axis=1)

    def visit(depth: int, node: int, control: int | None) -> None:
        builder.fan_out(control, targets[changes[depth][node]])
        if depth == len(index):
            return
        wire, children = index[depth], (2 * node, 2 * node + 1)
        sides = [child for child in children if busy[depth + 1][child]]
        if control is None:
            for child in children:
                builder.add(X, wire)
                visit(depth + 1, child, wire)
        elif sides:
            first, last = (wire if child % 2 else ~wire for child in (sides[0], sides[-1]))
            builder.add(AND, inner := builder.fresh(), control, first)
            for child in sides:
                if child != sides[0]:
                    builder.add(CNOT, inner, control)
                visit(depth + 1, child, inner)
            builder.add(UNAND, inner, control, last)
            builder.release(inner)

    visit(0, 0, None)
    return targets.tolist()


def _fewest_changes(table: np.ndarray, depth: int) -> list[np.ndarray]:
    """Return, level by level from the root, where each node's bits differ from its parent's.

    Fitch's (1971) parsimony gives the inner nodes the bits that make these fewest.
    """
    # A node's best bits as a set: 1 for {0}, 2 for {1}, and 3 for either.
    sets = [np.full((2**depth, table.shape[1]), 3, dtype=np.uint8)]
    sets[0][: len(table)] = table + np.uint8(1)
    for _ in range(depth):
        shared = sets[-1][0::2] & sets[-1][1::2]
        sets.append(np.where(shared, shared, np.uint8(3)))
    changes, inherited = [], np.zeros((1, table.shape[1]), dtype=bool)
    for level in reversed(sets):
        bits = np.where(level == 3, inherited, level == 2)
        changes.append(bits ^ inherited)
        inherited = np.repeat(bits, 2, axis=0)
    return changes
