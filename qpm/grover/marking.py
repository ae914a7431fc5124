"""What a search looks for: labels, a subspace, or whatever the user's oracle marks."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from math import pi
from typing import Any, Literal

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qpm.circuits import BitPhase, Block, reflection
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.grover.gates import bits_of, final_state, flag_flipped, phase_on, toggle, within
from qpm.grover.states import State, Uniform, record_freely, refuse_stray, require_vector, selection

OracleKind = Literal["phase", "bit-flip", "adjustable"]
Cube = tuple[tuple[int, ...], tuple[int, ...]]

# A simulated amplitude below this is rounding.
_NOTHING = 1e-12
# An adjustable oracle may skip gates at 0 or pi, but not here.
_SOME_ANGLE = 1.0


class Marking(ABC):
    """A projector P on the search register, wires 0 to `qubits - 1`, with its oracle.

    An oracle may need work wires, which follow the register, and start and end in |0>.
    """

    qubits: int
    rank: int | None = None
    notes: tuple[str, ...] = ()

    @abstractmethod
    def oracle(self, angle: float) -> Operator:
        """Return `1 - (1 - exp(i angle)) P`."""

    @abstractmethod
    def project(self, state: State) -> np.ndarray:
        """Return P times the state."""

    def width(self, angles: Iterable[float] = (pi,)) -> int:
        """Return the wires that the oracle needs at those angles."""
        return self.qubits

    def calls(self, angle: float = pi) -> int:
        """Return how often one oracle of that angle calls the user's."""
        return 1

    def share(self, state: State) -> float:
        """Return the probability that the state is found marked."""
        size = float(np.linalg.norm(self.project(state)))
        return 0.0 if size < _NOTHING else 1.0 if size > 1 - 1e-14 else size**2

    def is_of_labels(self) -> bool:
        """Whether each label is either marked or not, as far as the uniform state shows."""
        uniform = Uniform(self.qubits)
        kept = self.project(uniform) / uniform.vector
        return bool(np.allclose(kept * (1 - kept), 0, rtol=0, atol=1e-8))

    def lone_label(self) -> int | None:
        """Return the marked label, if that one label is all that is marked."""
        part = np.abs(self.project(Uniform(self.qubits)))
        found = np.flatnonzero(part > _NOTHING)
        return int(found[0]) if len(found) == 1 and self.rank in (1, None) else None


class LabelMarking(Marking):
    """Marks labels of `wires`. They are kept as runs, so a range of any length costs nothing."""

    def __init__(
        self, qubits: int, labels: Any, wires: Sequence[int], bit_flip: bool = False
    ) -> None:
        self.qubits, self.wires, self.bit_flip = qubits, tuple(wires), bit_flip
        self.runs, repeats = label_runs("marked", labels, 2 ** len(wires))
        self.rank = sum(stop - start for start, stop in self.runs) << (qubits - len(wires))
        if repeats:
            self.notes = (f"Label {repeats[0]} is given more than once, and is marked once.",)

    @cached_property
    def cubes(self) -> list[Cube]:
        """The marked labels as disjoint (wires, bits) patterns."""
        return [cube for run in self.runs for cube in _cubes(*run, self.wires)]

    @cached_property
    def mask(self) -> np.ndarray:
        """Whether each label of the whole register is marked."""
        require_vector(self.qubits)
        mask = np.zeros((2,) * self.qubits, dtype=bool)
        for cube in self.cubes:
            mask[selection(self.qubits, *cube)] = True
        return mask.ravel()

    def oracle(self, angle: float) -> Operator:
        if self.bit_flip:
            flips = Block([toggle(self.qubits, *cube) for cube in self.cubes], name="Oracle")
            return _phase_by_flag(flips, self.qubits, angle)
        return Block([phase_on(angle, *cube) for cube in self.cubes], name="Oracle")

    def project(self, state: State) -> np.ndarray:
        return state.vector * self.mask

    def width(self, angles: Iterable[float] = (pi,)) -> int:
        return self.qubits + self.bit_flip

    def calls(self, angle: float = pi) -> int:
        return 2 if self.bit_flip and not is_flip(angle) else 1

    def share(self, state: State) -> float:
        if self.rank == 2**self.qubits:
            return 1.0
        share = min(1.0, sum(state.weight(*cube) for cube in self.cubes))
        simulated = type(state) is State
        return float(share) if share > _NOTHING**2 or not simulated else 0.0

    def is_of_labels(self) -> bool:
        return True

    def lone_label(self) -> int | None:
        if self.rank != 1:
            return None
        wires, bits = self.cubes[0]
        return sum(bit << (self.qubits - 1 - wire) for wire, bit in zip(wires, bits, strict=True))


class StateMarking(Marking):
    """Marks the span of orthonormal states of `wires`, whatever the other wires hold."""

    def __init__(self, qubits: int, states: Sequence[State], wires: Sequence[int]) -> None:
        self.qubits, self.states, self.wires = qubits, tuple(states), tuple(wires)
        self.rank = len(states) << (qubits - len(wires))

    def oracle(self, angle: float) -> Operator:
        places: dict[Any, Any] = dict(enumerate(self.wires))
        prepares = [state.operation.map_wires(places) for state in self.states]
        return Block([reflection(part, self.wires, angle) for part in prepares], name="Oracle")

    def project(self, state: State) -> np.ndarray:
        front = range(len(self.wires))
        moved = np.moveaxis(state.vector.reshape((2,) * self.qubits), self.wires, front)
        rows = np.array([target.vector for target in self.states]).reshape(-1, 2 ** len(front))
        kept = rows.T @ (rows.conj() @ moved.reshape(2 ** len(front), -1))
        return np.moveaxis(kept.reshape(moved.shape), front, self.wires).ravel()

    def lone_vector(self) -> np.ndarray:
        """Return the one marked state, with the register's wires in their own order."""
        spread = self.states[0].vector.reshape((2,) * self.qubits)
        return np.moveaxis(spread, range(self.qubits), self.wires).ravel()


class FunctionMarking(Marking):
    """Marks whatever the user's quantum function does.

    Any wire that it uses beyond the register is scratch, which starts in |0> and must end there.
    """

    def __init__(self, qubits: int, function: Any, kind: OracleKind, wires: Sequence[int]) -> None:
        self.qubits, self.function, self.kind = qubits, function, kind
        self._given = [*wires, qubits] if kind == "bit-flip" else list(wires)
        first = self._recorded(_SOME_ANGLE)
        extra = [wire for wire in first.wires if wire not in self._given]
        # An extra wire that meets no other can do no work, so it is a slip.
        linked = {wire for part in first.operations if len(part.wires) > 1 for wire in part.wires}
        slips = {wire for wire in extra if wire in range(qubits) or wire not in linked}
        refuse_stray("oracle", slips, self._given)
        after = qubits + (kind == "bit-flip")
        self._scratch = {wire: after + place for place, wire in enumerate(extra)}
        self._flag = qubits if kind == "bit-flip" else qubits + len(extra)
        self._fixed = self._placed(first)
        if extra:
            self.notes = (f"The oracle's scratch wires are {extra}. They start in |0>.",)

    def oracle(self, angle: float) -> Operator:
        if self.kind == "adjustable":
            return self._placed(self._recorded(angle))
        if self.kind == "bit-flip":
            return _phase_by_flag(self._fixed, self._flag, angle)
        if is_flip(angle):
            return self._fixed
        return _phase_by_flag(flag_flipped(self._fixed, self._flag), self._flag, angle)

    def project(self, state: State) -> np.ndarray:
        before, flip = state.vector, self.oracle(pi)
        if self._scratch:
            self._require_clean(state, flip)
            if self.kind == "adjustable":
                self._require_clean(state, self._fixed)
        once, twice = (self._after([state.operation, *[flip] * times]) for times in (1, 2))
        if np.linalg.norm(twice - before) > 1e-8 or abs(np.linalg.norm(once) - 1) > 1e-8:
            does = "flip its last wire for" if self.kind == "bit-flip" else "flip the sign of"
            raise InputError(
                f"oracle: it must {does} the marked states and change nothing else, so that "
                "applying it twice does nothing, and this one does not. Check its global phase too."
            )
        return (before - once) / 2

    def width(self, angles: Iterable[float] = (pi,)) -> int:
        flagged = self.kind == "bit-flip" or any(self.calls(angle) > 1 for angle in angles)
        return self.qubits + len(self._scratch) + flagged

    def calls(self, angle: float = pi) -> int:
        return 1 if self.kind == "adjustable" or is_flip(angle) else 2

    def _recorded(self, angle: float) -> Block:
        leading = [angle] if self.kind == "adjustable" else []
        return record_freely("oracle", self.function, self._given, *leading)

    def _placed(self, block: Block) -> Block:
        refuse_stray("oracle", set(block.wires) - {*self._given, *self._scratch}, self._given)
        return block.map_wires(self._scratch) if self._scratch else block

    def _require_clean(self, state: State, oracle: Operator) -> None:
        require_vector(width := self.width())
        after = final_state([state.operation, oracle], width).reshape((2,) * width)
        dirty = [
            wire
            for wire, place in self._scratch.items()
            if np.linalg.norm(after[selection(width, [place], [1])]) > 1e-8
        ]
        if dirty:
            raise InputError(
                f"oracle: it leaves its scratch wires {dirty} dirty, not in |0>, which spoils the "
                "interference. Uncompute them: after the marking, undo the gates that set them."
            )

    def _after(self, operations: list[Operator]) -> np.ndarray:
        return final_state(operations, self.width()).reshape(2**self.qubits, -1)[:, 0]


def is_flip(angle: float) -> bool:
    """Whether a phase of `angle` is a change of sign."""
    return abs(angle % (2 * pi) - pi) < 1e-14


def label_runs(name: str, labels: Any, size: int) -> tuple[list[tuple[int, int]], list[int]]:
    """Return labels and ranges of labels as sorted, disjoint (start, stop), and the repeats."""
    if hasattr(labels, "tolist"):
        labels = labels.tolist()
    if isinstance(labels, range | str | bytes) or not isinstance(labels, Iterable):
        labels = [labels]
    spans = []
    for entry in labels:
        if isinstance(entry, range) and entry.step == 1:
            spans += [(entry.start, entry.stop)] if entry else []
        else:
            members = entry if isinstance(entry, range) else [entry]
            spans += [(n := _label(name, member, size), n + 1) for member in members]
    runs: list[tuple[int, int]] = []
    repeats = []
    for start, stop in sorted(spans):
        for end in (start, stop - 1):
            _label(name, end, size)
        if runs and start < runs[-1][1]:
            repeats.append(start)
        if runs and start <= runs[-1][1]:
            runs[-1] = runs[-1][0], max(stop, runs[-1][1])
        else:
            runs.append((start, stop))
    return runs, repeats


def _label(name: str, value: Any, size: int) -> int:
    if isinstance(value, int | np.integer) and not 0 <= value < size:
        raise InputError(
            f"{name}: label {value} is out of range; the labels are 0 to {size - 1}. "
            "Choose one of those, or search a larger space."
        )
    return whole(name, value, 0, size - 1)


def _cubes(start: int, stop: int, wires: tuple[int, ...]) -> Iterator[Cube]:
    """Cover a run with aligned blocks of labels, each named by its leading bits."""
    while start < stop:
        aligned = (start & -start).bit_length() - 1 if start else len(wires)
        free = min(aligned, (stop - start).bit_length() - 1)
        fixed = len(wires) - free
        yield wires[:fixed], bits_of(start >> free, fixed)
        start += 1 << free


def _phase_by_flag(flips: Block, flag: int, angle: float) -> Block:
    """Turn an operation that flips `flag` for the marked states into a phase on them."""
    if is_flip(angle):
        return within(Block([qml.X(flag), qml.Hadamard(flag)], name="Minus"), flips, name="Oracle")
    return within(flips, BitPhase(angle, [flag], [1]), name="Oracle")
