"""Shifts, mirrors and turns of a query, and the vectors that they give."""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import whole
from qpm.encoders import qubits_for
from qpm.images import ImageSet
from qpm.images.imageset import shape_text
from qpm.index.index import Index
from qpm.trainer import EXACT

MAX_PAIRS = 2**22


class Move(NamedTuple):
    """What is done to a query, in this order.

    Attributes:
        mirrored: Left to right.
        turns: Quarters, anticlockwise.
        shift: Rows down, and columns right.

    >>> move = Move(mirrored=True, shift=(0, 1))
    >>> str(move), move.apply(np.array([[1, 2, 3], [7, 8, 9]])).tolist()
    ('mirrored, 1 right', [[5.0, 3.0, 2.0], [5.0, 9.0, 8.0]])
    """

    mirrored: bool = False
    turns: int = 0
    shift: tuple[int, int] = (0, 0)

    def apply(self, picture: np.ndarray) -> np.ndarray:
        """Return the picture moved. Pixels shifted in take the median of its border."""
        turned = np.rot90(picture[:, ::-1] if self.mirrored else picture, self.turns)
        moved = np.full(turned.shape, _border_median(picture))
        sides = list(zip(self.shift, turned.shape, strict=False))
        target = tuple(slice(max(step, 0), side + min(step, 0)) for step, side in sides)
        source = tuple(slice(max(-step, 0), side + min(-step, 0)) for step, side in sides)
        moved[target] = turned[source]
        return moved

    def __str__(self) -> str:
        down, right = self.shift
        parts = ["mirrored"] if self.mirrored else []
        if self.turns:
            parts.append(f"turned {90 * self.turns} degrees anticlockwise")
        if down:
            parts.append(f"{abs(down)} {'down' if down > 0 else 'up'}")
        if right:
            parts.append(f"{abs(right)} {'right' if right > 0 else 'left'}")
        return ", ".join(parts) or "unmoved"


class MovedQuery(NamedTuple):
    """One query under each move that is worth a search.

    Attributes:
        vectors: A unit row for each move.
        multiplications: Those that projected the rows on the components.
    """

    moves: tuple[Move, ...]
    vectors: np.ndarray
    multiplications: int


@dataclass(frozen=True)
class Moves:
    """The moves that a search tries; false if it tries none. `SearchOptions` has the fields."""

    shifts: int = 0
    mirror: bool = False
    turns: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "shifts", whole("shifts", self.shifts))
        for name in ("mirror", "turns"):
            if not isinstance(value := getattr(self, name), bool | np.bool_):
                raise InputError(f"{name}: expected true or false, got {value!r}.")

    def __bool__(self) -> bool:
        return bool(self.shifts or self.mirror or self.turns)

    def listed(self, index: Index) -> list[Move]:
        """Return every move of the index's pictures, simplest first, or say why it cannot."""
        shape = index.images.layout.shape
        if index.encoding.features:
            raise InputError(
                "`shifts`, `mirror` and `turns` move pixels, and this database holds features, "
                "which change little under small moves or a mirror. Drop the option."
            )
        if len(shape) == 1:
            raise InputError(
                f"`shifts`, `mirror` and `turns` move pictures, and the items are flat vectors of "
                f"{counted(shape[0], 'value')}. Train on pictures, or on an array of shape "
                "(items, height, width)."
            )
        if self.shifts >= max(shape[:2]):
            raise InputError(
                f"`shifts={self.shifts}` would move a query right out of the database's "
                f"{shape_text(shape[:2])} pixels. Use at most {max(shape[:2]) - 1}."
            )
        rows, columns = (
            range(-min(self.shifts, side - 1), min(self.shifts, side - 1) + 1) for side in shape[:2]
        )
        mirrors = (False, True) if self.mirror else (False,)
        quarters = range(0, 4, 1 if shape[0] == shape[1] else 2) if self.turns else (0,)
        _check_size(len(mirrors) * len(quarters) * len(rows) * len(columns), index)
        shifts = sorted(product(rows, columns), key=lambda shift: shift[0] ** 2 + shift[1] ** 2)
        return [Move(*parts) for parts in product(mirrors, quarters, shifts)]

    def of_query(self, index: Index, query: ImageSet) -> MovedQuery:
        """Encode one query under each move, but for those that empty it or repeat a simpler one."""
        moves, picture, encoding = self.listed(index), query.pixels[0], index.encoding
        pixels = np.array([move.apply(picture) for move in moves])
        # Only a query that is blank itself may match as a blank.
        shown = (pixels != _border_median(picture)).reshape(len(moves), -1).any(axis=1)
        shown[0] = True
        pictures = replace(query.select([0] * len(moves)), pixels=pixels)
        full = replace(encoding, directions=None).encode(pictures, allow_zero=True)
        first = _distinct(full * shown[:, None])
        vectors = encoding.project(full[first])[0]
        kept = _distinct(vectors)
        projection = 0 if encoding.directions is None else encoding.directions.size
        return MovedQuery(
            tuple(moves[first[row]] for row in kept), vectors[kept], len(first) * projection
        )

    def note(self, index: Index, kept: int) -> str:
        """Say how many moves a search tries, and why no more."""
        note, shape = f"The query is tried under {counted(kept, 'move')}.", index.encoding.shape
        if dropped := len(self.listed(index)) - kept:
            note += f" {dropped:,} more would leave nothing of it, or repeat another."
        if self.turns and shape[0] != shape[1]:
            note += (
                f" Only half turns fit {shape_text(shape[:2])} pixels; a database with a square "
                "`size` takes quarter turns too."
            )
        return note


UNMOVED = Moves()


def _border_median(picture: np.ndarray) -> np.ndarray:
    """The median of the outermost pixels, for each colour."""
    if np.iscomplexobj(picture):
        return _border_median(picture.real) + 1j * _border_median(picture.imag)
    border = np.ones(picture.shape[:2], dtype=bool)
    border[1:-1, 1:-1] = False
    return np.median(picture[border], axis=0)


def _distinct(vectors: np.ndarray) -> list[int]:
    """The rows that are not zero, and equal no earlier row but for rounding."""
    firsts: dict[bytes, int] = {}
    for row in np.flatnonzero(vectors.any(axis=1)).tolist():
        firsts.setdefault((vectors[row].round(13) + 0.0).tobytes(), row)
    return list(firsts.values())


def _check_size(moves: int, index: Index) -> None:
    fix = "Lower `shifts`, or drop `mirror` or `turns`"
    length = index.encoding.full_length
    if (qubits := qubits_for(moves) + qubits_for(length)) > EXACT.most_qubits:
        raise InputError(
            f"{moves:,} moves of a query of {length:,} values take {qubits} qubits, and the limit "
            f"is {EXACT.most_qubits}. {fix}, or train with a smaller `size`."
        )
    if moves * len(index) > MAX_PAIRS:
        raise InputError(
            f"{len(index):,} items under {moves:,} moves make {moves * len(index):,} pairs, and "
            f"the limit is {MAX_PAIRS:,}. {fix}, or split the items over several databases."
        )
