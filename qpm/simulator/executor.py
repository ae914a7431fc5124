"""Joins a tree of parts into long tapes and runs them, with no Python work for each repeat."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from qpm.simulator import records, segments, sweep
from qpm.simulator.intrinsics import LANE_BITS
from qpm.simulator.layout import BitLayout, quiet_wires
from qpm.simulator.memory import allocate
from qpm.simulator.parts import IMAGINARY, Gates, Group, Matrix, Terms, guard_masks
from qpm.simulator.program import phase_factor
from qpm.simulator.terms import CONSTANT

_LONGEST_TAPE = 1 << 14  # stages; 1 MB
_WORK_A_CALL = 1 << 31  # amplitudes times passes; Ctrl-C is heard between calls
_NO_ANGLES = np.empty(0)


class _Loop(NamedTuple):
    steps: list[Any]
    times: int


class _Assembled(NamedTuple):
    """Tapes, matrices and loops in time order, and what keeps the tapes' memory alive."""

    steps: list[Any]
    owners: list[Any]


def final_state(group: Group, wires: Sequence[Hashable], start: np.ndarray | None) -> np.ndarray:
    """Return the flat state on `wires` that `group` makes of `start`, or of |0...0>."""
    is_real = group.is_real and (start is None or not start.imag.any())
    executor = _Executor(group, wires, is_real)
    assembled = executor.assemble(group)
    ((state, address),) = allocate(1 << executor.layout.bits)
    if start is None:
        state.fill(0)
        state[0] = 1
    else:
        executor.layout.write(start, state)
    executor.run(assembled.steps, state, address)
    vector, factor = executor.layout.read(state), phase_factor(group.phase)
    return vector if factor == 1 else vector * factor


class _Executor:
    def __init__(self, root: Group, wires: Sequence[Hashable], is_real: bool) -> None:
        self._numbers = {wire: number for number, wire in enumerate(wires)}
        quiet = []
        if root.uses:
            longest = max(root.uses, key=lambda gates: len(gates.circuit.gates))
            quiet = [self._numbers[longest.wires[wire]] for wire in quiet_wires(longest.circuit)]
        # Quiet wires fill the lanes and then the top, so that all others lie within a tile.
        busy = [number for number in reversed(range(len(wires))) if number not in quiet]
        order = quiet[:LANE_BITS] + busy + quiet[LANE_BITS:][::-1]
        self.layout = BitLayout(order, is_real=is_real)
        self._places = dict(zip(wires, self.layout.places.tolist(), strict=True))
        self._places[IMAGINARY] = self.layout.imaginary
        self._listed = {gates: self._of_gates(gates, uses) for gates, uses in root.uses.items()}
        self._merged: dict[Terms, segments.Segment] = {}
        self._assembled: dict[Group, _Assembled] = {}

    def assemble(self, group: Group) -> _Assembled:
        """Return the group's steps. An earlier circuit's serve if they would come out the same."""
        if group not in self._assembled:
            # The tapes are alive as long as the stored result is, so their identities are safe.
            basis = self._places, [id(self._listed[gates].tape) for gates in group.uses]
            earlier, assembled = group.assembled
            if earlier != basis:
                assembled = self._assemble_anew(group)
                group.assembled = basis, assembled
            self._assembled[group] = assembled
        return self._assembled[group]

    def run(self, steps: list[Any], state: np.ndarray, address: int) -> None:
        for step in steps:
            if isinstance(step, _Loop):
                for _ in range(step.times):
                    self.run(step.steps, state, address)
            elif isinstance(step, Matrix):
                self._multiply(step, state)
            else:
                self._sweep(step, address)

    def _assemble_anew(self, group: Group) -> _Assembled:
        steps: list[Any] = []
        owners: dict[int, Any] = {}
        for part in group.parts:
            if isinstance(part, Matrix):
                steps.append(part)
            elif isinstance(part, Group):
                owner = owners[id(part)] = self.assemble(part)
                steps += owner.steps if len(owner.steps) < 2 else [_Loop(owner.steps, 1)]
            else:
                segment = self._listed[part] if isinstance(part, Gates) else self._of_terms(part)
                owners[id(segment)] = segment
                steps.append(segment.tape)
        return _Assembled(_repeated(_joined(steps), group.times), list(owners.values()))

    def _of_gates(self, gates: Gates, uses: int) -> segments.Segment:
        places = tuple(self._places[wire] for wire in gates.wires)
        layout, guard = self.layout, guard_masks(gates.guard, self._places)
        where = segments.Placement(places, layout.imaginary, layout.bits, *guard)
        return segments.of_gates(gates.circuit, where, uses=uses)

    def _of_terms(self, run: Terms) -> segments.Segment:
        segment = self._merged.get(run)
        if segment is None:
            places = self._places
            rows = [
                (kind, places[target], self._mask(parity), CONSTANT, *guard_masks(guard, places))
                for kind, target, parity, guard, _ in run.terms
            ]
            segment = self._merged[run] = segments.of_terms(
                np.array(rows, dtype=np.int64),
                np.array([term.weight for term in run.terms]),
                _NO_ANGLES,
                bits=self.layout.bits,
                imaginary=self.layout.imaginary,
            )
        return segment

    def _mask(self, wires: Iterable[Hashable]) -> int:
        mask = 0
        for wire in wires:
            mask |= 1 << self._places[wire]
        return mask

    def _sweep(self, tape: np.ndarray, address: int) -> None:
        bits = self.layout.bits
        work = int(tape[:, records.COUNT].sum()) << bits
        calls = 1 + work // _WORK_A_CALL
        for piece in np.array_split(tape, calls) if calls > 1 else [tape]:
            sweep.on_threads(sweep.forward, sweep.share_count(bits), work, piece, address, 0)

    def _multiply(self, step: Matrix, state: np.ndarray) -> None:
        vector = self.layout.read(state)
        axes = [self._numbers[wire] for wire in (*(wire for wire, _ in step.guard), *step.wires)]
        tensor = np.moveaxis(vector.reshape((2,) * self.layout.qubits), axes, range(len(axes)))
        selection: Any = (*(value for _, value in step.guard), ...)
        chosen = tensor[selection]
        chosen[...] = (step.matrix @ chosen.reshape(len(step.matrix), -1)).reshape(chosen.shape)
        self.layout.write(vector, state)


def _joined(steps: list[Any]) -> list[Any]:
    """Join neighbouring tapes, up to `_LONGEST_TAPE` stages each."""
    joined: list[Any] = []
    for are_tapes, run in groupby(steps, lambda step: isinstance(step, np.ndarray)):
        if not are_tapes:
            joined += run
            continue
        batches: list[list[np.ndarray]] = []
        length = _LONGEST_TAPE + 1
        for tape in run:
            length += len(tape)
            if length > _LONGEST_TAPE:
                batches.append([])
                length = len(tape)
            batches[-1].append(tape)
        joined += [batch[0] if len(batch) == 1 else np.concatenate(batch) for batch in batches]
    return joined


def _repeated(steps: list[Any], times: int) -> list[Any]:
    if times == 1 or not steps:
        return steps
    if len(steps) > 1 or not isinstance(steps[0], np.ndarray):
        return [_Loop(steps, times)]
    (tape,) = steps
    if not len(tape):
        return []
    copies = min(times, max(1, _LONGEST_TAPE // len(tape)))
    long = np.tile(tape, (copies, 1))
    if copies == times:
        return [long]
    return [_Loop([long], times // copies), long[: times % copies * len(tape)]]
