"""Chooses the qubits of a chip on which a circuit loses least."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Self

import numpy as np

from qpm.common.aliases import Pairs
from qpm.common.graphs import line, neighbours, parents
from qpm.devices.ratings import Ratings

# A typical circuit has so many two-qubit gates on a link, and two pulses on a wire after each.
_GATES_A_LINK = 12
_PULSES_A_WIRE = 4 * _GATES_A_LINK
# How many partial choices a search keeps.
_BEAM = 1000
# No simulation reaches past this many wires, so a chip's own line need be no longer.
_LONGEST = 32
# Every circuit uses the first wires of that line, and few use the later ones.
_DECAY = 0.9

Choices = list[tuple[float, tuple[int, ...]]]


@dataclass(frozen=True, eq=False)
class Losses:
    """The share of a typical circuit's shots that each part of a chip spoils.

    Attributes:
        qubits: By its readout, its one-qubit gates and its relaxation.
        links: For each qubit, by the coupler to each of its neighbours.
    """

    qubits: list[float]
    links: dict[int, dict[int, float]]

    @classmethod
    def of(cls, ratings: Ratings, couplers: Mapping[tuple[int, int], float]) -> Self:
        """Weigh a calibration."""
        pulses, lengths = np.zeros((2, len(ratings.misread)))
        for _, (qubit,), error, duration in ratings.gates(1):
            pulses[qubit] = max(pulses[qubit], error)
            lengths[qubit] = max(lengths[qubit], duration)
        gate = median([duration for *_, duration in ratings.gates(2)] or [0.0])
        seconds = 2 * _GATES_A_LINK * gate + _PULSES_A_WIRE * np.median(lengths)
        # A misread bit both loses a match and makes a false one.
        qubits = ratings.misread.sum(axis=1) + _PULSES_A_WIRE * pulses
        links: dict[int, dict[int, float]] = {}
        for (a, b), error in couplers.items():
            links.setdefault(a, {})[b] = links.setdefault(b, {})[a] = _GATES_A_LINK * error
        return cls((qubits + seconds * ratings.relaxation).tolist(), links)

    def placed(self, pairs: Pairs, width: int) -> tuple[int, ...] | None:
        """Return the best qubit for each wire, such that all `pairs` are coupled; None if none."""
        order: list[int] = []
        for wire in range(width):
            if wire not in order:
                order += [wire, *parents(pairs, [wire], range(width))]
        choices: Choices = [(0.0, ())]
        for step, wire in enumerate(order):
            joined = map(order.index, neighbours(pairs, wire, order[:step]))
            choices = self._extended(choices, list(joined))
        return tuple(choices[0][1][order.index(wire)] for wire in range(width)) if choices else None

    def layout(self) -> tuple[int, ...]:
        """Return all connected qubits: a line of good ones as far as one goes, then the rest."""
        choices = self._extended([(0.0, ())], [])
        for _, step in line(_LONGEST):
            if not (longer := self._extended(choices, [step - 1], _DECAY**step)):
                break
            choices = longer
        layout = dict.fromkeys(choices[0][1])
        while beside := [
            (loss + self.qubits[qubit], qubit)
            for taken in layout
            for qubit, loss in self.links.get(taken, {}).items()
            if qubit not in layout
        ]:
            layout[min(beside)[1]] = None
        return tuple(layout)

    def _extended(self, choices: Choices, joined: list[int], weight: float = 1.0) -> Choices:
        """Add to each choice a qubit that is coupled to those at the places `joined`."""
        longer = []
        for loss, taken in choices:
            near = [self.links.get(taken[place], {}) for place in joined]
            free: Iterable[int] = near[0] if near else self.links or range(len(self.qubits))
            for qubit in free:
                if qubit not in taken and all(qubit in each for each in near):
                    added = self.qubits[qubit] + sum(each[qubit] for each in near)
                    longer.append((loss + weight * added, (*taken, qubit)))
        return sorted(longer)[:_BEAM]
