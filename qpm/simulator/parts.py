"""A device's circuit as a tree of parts on wire labels, before any bit is chosen for a wire."""

from collections import Counter
from collections.abc import Hashable, Iterable
from itertools import groupby
from math import remainder, tau
from typing import Any, NamedTuple

import numpy as np

from qpm.encoders import GateList

# A part acts only where each of these wires holds its value.
Guard = tuple[tuple[Hashable, int], ...]

IMAGINARY = object()  # the label of the bit that tells real from imaginary parts


class Term(NamedTuple):
    """A term of `qpm.simulator.terms`, whose weight is its angle in half turns."""

    kind: int
    target: Hashable
    parity: tuple[Hashable, ...]
    guard: Guard
    weight: float


class Terms(NamedTuple):
    """A run of terms, which are merged together."""

    terms: tuple[Term, ...]


class Gates(NamedTuple):
    """A gate list without its phase, with its wire i on `wires[i]`."""

    circuit: GateList
    wires: tuple[Hashable, ...]
    guard: Guard


class Matrix(NamedTuple):
    """A user's matrix, which NumPy applies."""

    matrix: np.ndarray
    wires: tuple[Hashable, ...]
    guard: Guard


class Phase(NamedTuple):
    """A global phase."""

    angle: float


class Group:
    """Parts in time order, repeated `times` times.

    Attributes:
        parts: `Terms`, `Gates`, `Matrix` and `Group` values.
        phase: The global phase of all repeats.
        is_real: Whether the parts keep a real state real.
        uses: How often each `Gates` runs in all.
        assembled: The executor's last tapes for this group, and what they depend on.
    """

    def __init__(self, pieces: Iterable[Any], times: int = 1) -> None:
        self.times = times
        self.parts: list[Any] = []
        self.assembled: tuple[Any, Any] = (None, None)
        self.is_real = True
        self.uses: Counter[Gates] = Counter()
        phase, acting = 0.0, []
        for piece in pieces if times else ():
            if isinstance(piece, Phase):
                phase += piece.angle
            else:
                acting.append(piece)
        for are_terms, run in groupby(acting, lambda piece: isinstance(piece, Term)):
            members = tuple(run)
            self.parts += [Terms(members)] if are_terms else members
        groups: Counter[Group] = Counter()
        for part in self.parts:
            if isinstance(part, Terms):
                self.is_real &= all(term.target is not IMAGINARY for term in part.terms)
            elif isinstance(part, Gates):
                self.is_real &= part.circuit.is_real
                self.uses[part] += times
            elif isinstance(part, Matrix):
                self.is_real &= not np.iscomplexobj(part.matrix)
            else:
                groups[part] += 1
        for group, count in groups.items():
            self.is_real &= group.is_real
            phase += count * group.phase
            self.uses.update({gates: count * times * uses for gates, uses in group.uses.items()})
        self.phase: float = remainder(remainder(phase, tau) * times, tau)


def guard_masks(guard: Guard, places: dict[Hashable, int]) -> tuple[int, int]:
    """Return the guard's bits, and those of them that must be set."""
    mask = values = 0
    for wire, value in guard:
        mask |= 1 << places[wire]
        values |= value << places[wire]
    return mask, values
