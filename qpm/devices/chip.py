"""A Qiskit backend, fake or real, as a chip: its couplings, and where a circuit goes on it."""

from dataclasses import dataclass
from functools import cached_property
from statistics import mean
from typing import Any, Self

from qpm.common.aliases import Pairs
from qpm.common.graphs import line
from qpm.devices.placing import Losses
from qpm.devices.ratings import Ratings


@dataclass(frozen=True, eq=False)
class Chip:
    """A Qiskit backend, with one fixed choice of physical qubits for wires 0, 1, 2...

    The wires follow a line of good qubits as far as one goes, so any run of them is connected.
    Training keeps to the `pairs` of this layout. A circuit then runs on the best qubits that are
    coupled as its gates need.

    Attributes:
        errors: The two-qubit gate error of each working coupler.
    """

    backend: Any
    layout: tuple[int, ...]
    errors: dict[tuple[int, int], float]

    @classmethod
    def of(cls, backend: Any) -> Self:
        """Return the chip of a backend, as it is calibrated now."""
        ratings = Ratings.of(backend)
        errors = ratings.couplers()
        return cls(backend, Losses.of(ratings, errors).layout(), errors)

    @cached_property
    def ratings(self) -> Ratings:
        """Its calibration."""
        return Ratings.of(self.backend)

    def pairs(self, qubits: int) -> Pairs:
        """Return the coupled pairs among the first `qubits` wires."""
        return self.pairs_among(self.layout[:qubits])

    def pairs_among(self, qubits: tuple[int, ...]) -> Pairs:
        """Return the coupled pairs of wires, if wire i is on the physical `qubits[i]`."""
        wire = {physical: place for place, physical in enumerate(qubits)}
        inside = ((wire[a], wire[b]) for a, b in self.errors if a in wire and b in wire)
        return tuple(sorted((min(pair), max(pair)) for pair in inside))

    def placed(self, pairs: Pairs, width: int) -> tuple[int, ...] | None:
        """Return the best qubits for `width` wires on which `pairs` need no routing, or None.

        All circuits that keep to a line get the same qubits, and so meet like noise.
        """
        if (key := (pairs, width)) not in self._placed:
            whole = line(width)
            found = self.placed(whole, width) if set(pairs) < set(whole) else None
            found = found or self._losses.placed(pairs, width)
            fits = width <= len(self.layout) and set(pairs) <= set(self.pairs(width))
            self._placed[key] = found or (self.layout[:width] if fits else None)
        return self._placed[key]

    def region(self, width: int) -> tuple[int, ...]:
        """Return the best line of `width` qubits, or where there is none, connected ones."""
        return self.placed(line(width), width) or self.layout[:width]

    def block_error(self, width: int) -> float:
        """Return the mean error of a two-qubit gate and its two rotations, in that `region`."""
        qubits = self.region(width)
        links = [self.errors[a, b] for a, b in self.errors if a in qubits and b in qubits]
        gates = self.ratings.gates(1)
        pulses = [max((e for _, on, e, _ in gates if on == (q,)), default=0.0) for q in qubits]
        return mean(links or [0.0]) + 4 * mean(pulses)

    @cached_property
    def _losses(self) -> Losses:
        return Losses.of(self.ratings, self.errors)

    @cached_property
    def _placed(self) -> dict[tuple[Pairs, int], tuple[int, ...] | None]:
        return {}
