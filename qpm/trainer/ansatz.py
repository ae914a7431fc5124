"""A circuit in training, as two-qubit blocks: one CZ, then a rotation of each of its wires."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qpm.encoders import Gate, GateList

NO_WIRE = -1

_MOST_ALIKE = 0.9
_FADING = 0.8


@dataclass(frozen=True, eq=False)
class Ansatz:
    """A circuit in the form that growing and pruning edit.

    Attributes:
        qubits: The number of wires.
        controls: How many first wires start in |+> and never turn. A block that joins two of them
            is a CNOT, from its first wire to its second.
        blocks: Shape (U, 2). The wires of each CZ; a control comes first. Each turning wire opens
            with a block (NO_WIRE, wire), which has no CZ.
        turns: Shape (U, 2, 1) for RY alone, or (U, 2, 2) for RY then RZ. The angles that follow
            each block, on each of its wires.
    """

    qubits: int
    controls: int
    blocks: np.ndarray
    turns: np.ndarray

    @property
    def opening(self) -> int:
        """The number of blocks before the first CZ."""
        return self.qubits - self.controls

    @property
    def cnots(self) -> int:
        """The number of two-qubit gates."""
        return len(self.blocks) - self.opening

    @cached_property
    def circuit(self) -> GateList:
        """The gates: H on each control, then the blocks."""
        count, _, axes = self.turns.shape
        first, second = self.blocks.T
        gates = np.full((count, 1 + 2 * axes, 3), NO_WIRE)
        gates[:, 0, 0] = np.where(second < self.controls, Gate.CNOT.value, Gate.CZ.value)
        gates[:, 0, 1:] = self.blocks[:, ::-1]
        gates[:, 1:, 0] = 2 * [Gate.RY, Gate.RZ][:axes]
        gates[:, 1:, 1] = self.blocks.repeat(axes, axis=1)
        angles = np.column_stack([np.zeros(count), self.turns.reshape(count, -1)])
        kept = np.column_stack([first != NO_WIRE, gates[:, 1:, 1] >= self.controls])
        spread = np.array([(Gate.H, wire, NO_WIRE) for wire in range(self.controls)], dtype=int)
        return GateList(
            self.qubits,
            np.concatenate([spread.reshape(-1, 3), gates[kept]]),
            np.concatenate([np.zeros(self.controls), angles[kept]]),
        )

    def correlations(self) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each rotation, an earlier one that moves the state alike, and how alike.

        Two layers of CZs cancel, so a turn nearly repeats the one two layers before it, unless the
        wires turn far in between. A likeness of 0 stands for no such rotation.
        """
        turning, rows = self.blocks >= self.controls, np.arange(len(self.blocks))
        kinds = np.where(turning, self.blocks, NO_WIRE) @ (self.qubits + 1, 1)
        kinds[: self.opening] = -self.qubits - 3 - rows[: self.opening]
        ranked, earlier = kinds.argsort(kind="stable"), rows.copy()
        repeats = kinds[ranked[2:]] == kinds[ranked[:-2]]
        earlier[ranked[2:][repeats]] = ranked[:-2][repeats]
        turned = np.zeros((len(rows), self.qubits))
        sizes = np.square(np.sin(self.turns / 2)).sum(axis=2)
        turned[turning.nonzero()[0], self.blocks[turning]] = sizes[turning]
        turned = turned.cumsum(axis=0)
        between = np.take_along_axis(turned - turned[earlier], self.blocks, axis=1) * turning
        likeness = _MOST_ALIKE * np.exp(-_FADING * between.sum(axis=1)) * (earlier < rows)
        trained = np.broadcast_to(turning[..., None], self.turns.shape)
        numbers = trained.cumsum().reshape(trained.shape) - 1
        return numbers[earlier][trained], likeness.repeat(trained.sum(axis=(1, 2)))

    def with_angles(self, angles: np.ndarray) -> "Ansatz":
        """Return the ansatz at `angles`, one for each rotation of `circuit`."""
        turns = np.zeros_like(self.turns)
        turns[self.blocks >= self.controls] = angles.reshape(-1, turns.shape[2])
        return replace(self, turns=turns)

    def preceded(self, blocks: np.ndarray) -> "Ansatz":
        """Return the same state with more blocks at the start, where a CZ meets only |0>."""
        opening = self.opening
        joined = np.concatenate([self.blocks[:opening], blocks, self.blocks[opening:]])
        turns = np.zeros((len(joined), *self.turns.shape[1:]))
        turns[opening + len(blocks) :] = self.turns[opening:]
        for wire, turn in zip(self.blocks[:opening, 1], self.turns[:opening, 1], strict=True):
            turns[_last_turn(joined, opening + len(blocks), wire)] = turn
        return replace(self, blocks=joined, turns=turns)

    def doubled(self, place: int, pair: np.ndarray, frame: np.ndarray) -> "Ansatz":
        """Return the same real state with two CZs that cancel, put before block `place`.

        The wires turn by the angles `frame` before the two, and back after them.
        """
        turns = np.insert(self.turns, [place, place], 0.0, axis=0)
        for side, wire in enumerate(pair):
            if wire >= self.controls:
                turns[_last_turn(self.blocks, place, wire)] += frame[side]
                turns[place + 1, side] = -frame[side]
        blocks = np.insert(self.blocks, [place, place], pair, axis=0)
        return replace(self, blocks=blocks, turns=turns)

    def without(self, place: int, turn: np.ndarray | None = None) -> "Ansatz":
        """Return a real ansatz less one CZ. Its turns, or `turn`, join the wires' earlier ones."""
        turn = self.turns[place, :, 0] if turn is None else turn
        turns = np.delete(self.turns, place, axis=0)
        for side, wire in enumerate(self.blocks[place]):
            if wire >= self.controls:
                turns[_last_turn(self.blocks, place, wire)] += turn[side]
        return replace(self, blocks=np.delete(self.blocks, place, axis=0), turns=turns)

    def trimmed(self, index_qubits: int) -> "Ansatz":
        """Return the ansatz less the last blocks on data wires, which a basis can stand in for."""
        kept = reaches_index(self.blocks, index_qubits)
        return (
            self if kept.all() else replace(self, blocks=self.blocks[kept], turns=self.turns[kept])
        )


def reaches_index(blocks: np.ndarray, index_qubits: int) -> np.ndarray:
    """Return which blocks act before, or on, one that touches the index register."""
    kept = np.ones(len(blocks), dtype=bool)
    reached = {NO_WIRE, *range(index_qubits)}
    for place, pair in reversed(list(enumerate(blocks.tolist()))):
        if reached.isdisjoint(pair):
            kept[place] = False
        elif pair[0] != NO_WIRE:
            reached.update(pair)
    return kept


def _last_turn(blocks: np.ndarray, before: int, wire: int) -> tuple[int, int]:
    place, side = divmod(int(np.flatnonzero(blocks[:before] == wire)[-1]), 2)
    return place, side
