"""Tapes whose angles are fixed: the pieces from which the device assembles a deep circuit."""

import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qpm.encoders import Gate, GateList
from qpm.simulator import records
from qpm.simulator.intrinsics import LANE_BITS, LANE_MASK, LANES
from qpm.simulator.memory import allocate
from qpm.simulator.passes import Passes
from qpm.simulator.sweep import DENSE_BITS
from qpm.simulator.terms import GUARD, NO_BIT, VALUE, expand

CACHE_BYTES = 256 << 20
_MATRIX_BYTES = 64 << 20
_ENTRY_BYTES = 4096  # the Python objects around a segment's arrays
_PRODUCTS_A_PASS = 3  # a pass costs as much as this many multiplications by matrix entries


class Segment(NamedTuple):
    """A tape, the objects whose memory it points into, and their size."""

    tape: np.ndarray
    owners: tuple[Any, ...]
    size: int
    shape: "_MatrixShape | None" = None  # that of the same gates as matrices


class Placement(NamedTuple):
    """Where a gate list runs: its wires' bits, the state's bits, and a condition on others."""

    places: tuple[int, ...]
    imaginary: int
    bits: int
    guard: int = 0
    value: int = 0


class _Cache:
    """Keeps the most recently used segments, up to `CACHE_BYTES` in all."""

    def __init__(self) -> None:
        self._segments: OrderedDict[Any, Segment] = OrderedDict()
        self._lock = threading.Lock()
        self.size = 0

    def fetch(self, key: Any, make: Callable[[], Segment]) -> Segment:
        with self._lock:
            if key in self._segments:
                self._segments.move_to_end(key)
                return self._segments[key]
        segment = make()
        with self._lock:
            if key not in self._segments:
                self._segments[key] = segment
                self.size += segment.size
            while self.size > CACHE_BYTES:
                self.size -= self._segments.popitem(last=False)[1].size
        return segment


cache = _Cache()


def of_terms(
    terms: np.ndarray, weights: np.ndarray, angles: np.ndarray, *, bits: int, imaginary: int
) -> Segment:
    """Return the segment that applies terms at `angles`."""
    passes = Passes(terms, weights, bits=bits, imaginary=imaginary)
    (table,) = allocate(passes.table_size)
    passes.fill(table, angles)
    tape = passes.tape.copy()
    tape[:, records.TABLE] = table[1]
    size = _ENTRY_BYTES + passes.records.nbytes + table[0].nbytes
    return Segment(tape, (passes.records, table), size)


def of_gates(circuit: GateList, placement: Placement, *, uses: int) -> Segment:
    """Return a gate list without its phase, as passes or, if `uses` repay that, as matrices.

    The choice never depends on what is cached, so a circuit always rounds the same way.
    """
    key = circuit.digest, placement
    passes = cache.fetch(key, lambda: _as_passes(circuit, placement))
    shape, counts = passes.shape, passes.tape[:, records.COUNT]
    if shape is None or uses == 1 or not shape.repays(int(counts.sum()), uses):
        return passes
    return cache.fetch((*key, shape), lambda: _as_matrices(circuit, placement, shape))


def _as_passes(circuit: GateList, placement: Placement) -> Segment:
    places, imaginary, bits, guard, value = placement
    terms, weights = expand(circuit.gates, np.array(places, dtype=np.int64), imaginary)
    terms[:, GUARD], terms[:, VALUE] = guard, value
    segment = of_terms(terms, weights, circuit.angles.copy(), bits=bits, imaginary=imaginary)
    return segment if guard else segment._replace(shape=_MatrixShape.of(circuit, placement))


class _MatrixShape(NamedTuple):
    """Masks of the bits that a gate list changes, only reads, and ignores. The last two leave out
    the lanes, as every entry of a matrix is a vector."""

    targets: int
    controls: int
    spare: int

    @classmethod
    def of(cls, circuit: GateList, placement: Placement) -> "_MatrixShape":
        kinds, wires = circuit.gates[:, 0], circuit.gates[:, 1]
        changes = (kinds != int(Gate.CZ)) & (kinds != int(Gate.RZ))
        changed = np.flatnonzero(np.bincount(wires[changes])).tolist()
        targets = sum(1 << placement.places[wire] for wire in changed)
        if not circuit.is_real:
            targets |= 1 << placement.imaginary
        used = np.flatnonzero(np.bincount(circuit.gates[:, 1:].ravel() + 1)[1:]).tolist()
        controls = sum(1 << placement.places[wire] for wire in used) & ~(targets | LANE_MASK)
        return cls(targets, controls, (1 << placement.bits) - 1 & ~(targets | controls | LANE_MASK))

    @property
    def bits(self) -> int:
        """The matrices hold 2^bits doubles."""
        return LANE_BITS + 2 * self.targets.bit_count() + self.controls.bit_count()

    @property
    def cost(self) -> int:
        """The cost of one use, in passes. The kernel works on four columns, used or not."""
        idle = max(0, 2 - self.spare.bit_count())
        return 1 + (1 << self.targets.bit_count() + idle) // _PRODUCTS_A_PASS

    def repays(self, passes: int, uses: int) -> bool:
        width = self.targets.bit_count()
        if self.targets & LANE_MASK or not 0 < width <= DENSE_BITS:
            return False
        # Building costs this many uses. A search runs many circuits, so each need pay only a part.
        building = 2 ** (width - self.spare.bit_count())
        return 8 << self.bits <= _MATRIX_BYTES and self.cost < passes and 4 * uses >= building


def _as_matrices(circuit: GateList, placement: Placement, shape: _MatrixShape) -> Segment:
    """Run the gates on identity matrices, laid out as [controls, row, column, lanes]."""
    width = shape.targets.bit_count()
    moved = {bit: bit for bit in range(LANE_BITS)}
    ranked = _bits_of(shape.targets) + _bits_of(shape.controls)
    moved.update({bit: LANE_BITS + width + rank for rank, bit in enumerate(ranked)})
    places = tuple(moved.get(bit, 0) for bit in placement.places)  # 0 for wires without a gate
    imaginary = NO_BIT if circuit.is_real else moved[placement.imaginary]
    terms, weights = expand(circuit.gates, np.array(places, dtype=np.int64), imaginary)
    passes = Passes(terms, weights, bits=shape.bits, imaginary=imaginary)
    (table,), ((matrices, address),) = allocate(passes.table_size), allocate(1 << shape.bits)
    passes.fill(table, circuit.angles.copy())
    matrices.reshape(-1, 1 << width, 1 << width, LANES)[:] = np.eye(1 << width)[:, :, None]
    passes.apply((matrices, address), table)

    columns = sum(1 << bit for bit in _bits_of(shape.spare)[:2])
    tape = np.zeros((1, records.STAGE_FIELDS), dtype=np.int64)
    stage = tape[0]
    stage[records.MODE], stage[records.COUNT] = records.DENSE, shape.cost
    stage[records.TILE], stage[records.TABLE] = 8 * shape.targets, address
    stage[records.CONTROLS], stage[records.COLUMNS] = 8 * shape.controls, 8 * columns
    stage[records.OUTSIDE] = 8 * (shape.controls | shape.spare & ~columns)
    return Segment(tape, (matrices,), _ENTRY_BYTES + matrices.nbytes)


def _bits_of(mask: int) -> list[int]:
    return [bit for bit in range(mask.bit_length()) if mask >> bit & 1]
