"""Large vectors, coarse first: the wires that are nearly in a state of their own get one turn.

In a picture those are the finest bits of the row and the column. The others hold a coarse copy,
which is trained. The circuit's state is a product, so its fidelity to the whole vector is exactly
the coarse circuit's fidelity times the weight that the copy keeps.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from qpm.common.aliases import Pairs
from qpm.common.errors import InputError
from qpm.common.graphs import parents
from qpm.encoders import Encoder, Gate, GateBuilder, qubits_for
from qpm.trainer.options import TrainingOptions
from qpm.trainer.problem import pairs_among
from qpm.trainer.variational import FREE, libraries

Trainer = Callable[[np.ndarray, TrainingOptions, Pairs | None], Encoder]

SMALL_QUBITS, MOST_QUBITS = 12, 26
_GOAL_SHARE = 0.5  # of the infidelity, which the copy may lose
_SPARE_WIRES = 4  # beyond the bits of the budget; more wires only dilute its gates
_ENTANGLED = 0.05  # a wire that loses this share stays, since a few CNOTs may win it back
# Wires past the cheap ones stay only if a matrix product state wins back this share of their loss.
_CHEAP_WIRES, _WON_BACK, _BOND = 14, 0.35, 12
_RESOLVED = 0.05  # below this ratio of the circuit's loss to the copy's, a finer copy pays
_THOROUGH_QUBITS = 19  # from here the choice of wires is wider, and gets a longer search
_RANKED = 2**18  # amplitudes, up to which the wires are ranked afresh at each step


@dataclass(frozen=True, eq=False)
class CoarseCopy:
    """A vector, projected on a state of each wire that it has shed.

    Attributes:
        vector: The amplitudes of `wires`. Its squared length is the weight kept.
        shed: The state of each other wire.
    """

    vector: np.ndarray
    wires: tuple[int, ...]
    shed: dict[int, np.ndarray]

    @property
    def kept(self) -> float:
        """The share of the whole vector's weight."""
        return float(np.square(np.abs(self.vector)).sum())

    def likeliest(self, wire: int) -> tuple[float, np.ndarray]:
        """Return the weight that a wire's likeliest state misses, and that state."""
        zero, one = self._halves(wire)
        low, mixed = (np.einsum("ij,ij", zero, half.conj()) for half in (zero, one))
        high = np.einsum("ij,ij", one, one.conj())
        weights, states = np.linalg.eigh([[low, mixed], [mixed.conj(), high]])
        return weights[0], states[:, 1] / (np.sign(states[0, 1]) or 1)

    def without(self, wire: int) -> Self:
        """Return the copy with one wire fewer."""
        state, (zero, one) = self.likeliest(wire)[1], self._halves(wire)
        vector = (state[0].conj() * zero + state[1].conj() * one).ravel()
        wires = tuple(other for other in self.wires if other != wire)
        return replace(self, vector=vector, wires=wires, shed=self.shed | {wire: state})

    def _halves(self, wire: int) -> np.ndarray:
        return self.vector.reshape(2 ** self.wires.index(wire), 2, -1).transpose(1, 0, 2)


def train_coarse(target: np.ndarray, options: TrainingOptions, train: Trainer) -> Encoder:
    """Return a circuit for the unit `target`. `train` is the trainer of small vectors."""
    qubits, budget = qubits_for(len(target)), options.max_cnots
    pairs, thorough = options.pairs(qubits), qubits >= _THOROUGH_QUBITS
    copies = list(_copies(target))
    losses = [1 - copy.kept for copy in copies]
    level = sum(loss <= _GOAL_SHARE * (1 - options.fidelity) for loss in losses[1:])
    finest = max(level, qubits - FREE.most_qubits)
    if budget is None and level < finest:
        reachable = np.floor(1e4 * (1 - losses[finest] / _GOAL_SHARE)) / 1e4
        lower = f", or ask for {reachable:g} or less" if reachable > 0 else ""
        raise InputError(
            f"fidelity {options.fidelity:g} needs more than {FREE.most_qubits} of the {qubits} "
            f"wires in training. Set a budget with `max_cnots`{lower}."
        )
    level = finest
    if budget is not None:
        level = _level_for(budget, copies, level, thorough)
        # Sliding wires into place may take half the budget. A lone wire needs no sliding.
        while level and _Placement.of(copies[level], pairs).cnots > budget / 2:
            level += 1
    found: list[Encoder] = []
    while True:
        found.append(_circuit(copies[level], options, pairs, train, thorough))
        shortfall = copies[level].kept - found[-1].fidelity
        if level == finest or found[-1].fidelity >= options.fidelity:
            break
        if shortfall > _RESOLVED * losses[level]:
            break
        level = max(level - 2, finest)
        if _Placement.of(copies[level], pairs).cnots > (budget or 0):
            break
    return max(found, key=lambda each: each.fidelity)


def _level_for(budget: int, copies: list[CoarseCopy], level: int, thorough: bool) -> int:
    """Return how many wires to shed, `level` at least, so that the budget does the most."""
    qubits, width = len(copies), budget.bit_length() + _SPARE_WIRES + thorough
    while qubits - level > width and copies[level + 1].kept > (1 - _ENTANGLED) * copies[level].kept:
        level += 1
    if (narrow := qubits - max(width, _CHEAP_WIRES)) <= level:
        return level
    # A shallow circuit wins back the wires of a GHZ state, but not the fine bits of a field of
    # stars. A matrix product state does the same, and needs no training.
    wide, coarse = copies[level], copies[narrow]
    with libraries().limit(limits=1, user_api="blas"):
        gain = _mps_weight(wide.vector) - _mps_weight(coarse.vector)
    return level if gain > _WON_BACK * (wide.kept - coarse.kept) else narrow


def _mps_weight(vector: np.ndarray) -> float:
    """Return the weight that a matrix product state keeps. The purest cut chooses each wire."""
    rest = vector[None]
    while rest.shape[1] > 1:
        splits = (rest.reshape(len(rest), 2**k, 2, -1) for k in range(qubits_for(rest.shape[1])))
        cuts = (split.swapaxes(1, 2).reshape(2 * len(rest), -1) for split in splits)
        cut = max(cuts, key=lambda each: float(np.linalg.norm(each @ each.conj().T)))
        rest = np.linalg.eigh(cut @ cut.conj().T)[1][:, -_BOND:].conj().T @ cut
    return float(np.square(np.abs(rest)).sum())


def _copies(target: np.ndarray) -> Iterator[CoarseCopy]:
    """Yield the vector, then copies that each shed the wire that loses least, down to one wire."""
    copy = CoarseCopy(target, tuple(range(qubits_for(len(target)))), {})
    losses: dict[int, float] = {}
    yield copy
    while len(copy.wires) > 1:
        if not losses or len(copy.vector) <= _RANKED:
            losses = {wire: copy.likeliest(wire)[0] for wire in copy.wires}
        copy = copy.without(min(copy.wires, key=losses.__getitem__))
        yield copy


@dataclass(frozen=True)
class _Placement:
    """Where a coarse circuit runs on coupled wires, which must be connected among themselves.

    Attributes:
        places: Where each of the copy's wires is while the coarse circuit runs.
        slides: Then, for each shed wire in turn, a path. The states on it move one place along,
            which leaves the first place empty for that wire.
    """

    places: dict[int, int]
    slides: list[tuple[int, list[int]]]

    @classmethod
    def of(cls, copy: CoarseCopy, pairs: Pairs | None) -> Self:
        """Plan backwards from the end, where each wire is in its own place."""
        holds = {wire: wire for wire in (*copy.wires, *copy.shed)}

        def way_out(place: int) -> list[int]:
            """Return a shortest path to a place whose loss leaves the others connected."""
            if pairs is None:
                return [place]
            towards = parents(pairs, [place], holds)
            for end in (place, *towards):
                rest = [other for other in holds if other != end]
                if len(parents(pairs, rest[:1], rest)) == len(rest) - 1:
                    break
            path = [end]
            while path[-1] != place:
                path.append(towards[path[-1]])
            return path[::-1]

        slides: list[tuple[int, list[int]]] = []
        for _ in copy.shed:
            path = min((way_out(at) for at, wire in holds.items() if wire in copy.shed), key=len)
            slides.insert(0, (holds[path[0]], path))
            holds.update({near: holds[far] for near, far in pairwise(path)})
            del holds[path[-1]]
        return cls({holds[place]: place for place in sorted(holds)}, slides)

    @property
    def cnots(self) -> int:
        """A state moves to an empty neighbour in two CNOTs."""
        return sum(2 * (len(path) - 1) for _, path in self.slides)


def _circuit(
    copy: CoarseCopy, options: TrainingOptions, pairs: Pairs | None, train: Trainer, thorough: bool
) -> Encoder:
    """Train the copy, and return the circuit of the whole vector."""
    if not copy.shed:
        return train(copy.vector, options, pairs)
    from qpm.trainer.racing import train_raced

    placement, kept = _Placement.of(copy, pairs), copy.kept
    places, axes = list(placement.places.values()), list(map(copy.wires.index, placement.places))
    vector = copy.vector.reshape((2,) * len(axes)).transpose(axes).ravel() / kept**0.5
    budget = None if options.max_cnots is None else options.max_cnots - placement.cnots
    terms = replace(options, fidelity=min(1.0, options.fidelity / kept + 1e-12), max_cnots=budget)
    among = None if pairs is None else pairs_among(pairs, places)
    coarse = train_raced(vector, list(placement.places), terms, among, thorough=thorough)
    coarse = coarse or train(vector, terms, among)
    builder = GateBuilder(len(copy.wires) + len(copy.shed))
    builder.extend(coarse, places)
    for wire, path in placement.slides:
        for near, far in reversed(list(pairwise(path))):
            builder.add(Gate.CNOT, far, near)
            builder.add(Gate.CNOT, near, far)
        zero, one = state = copy.shed[wire]
        if np.iscomplexobj(state):
            builder.add(Gate.RY, path[0], angle=2 * np.arctan2(abs(one), abs(zero)))
            builder.add(Gate.RZ, path[0], angle=float(np.angle(one)))
            builder.phase += float(np.angle(one)) / 2
        else:
            builder.add(Gate.RY, path[0], angle=2 * np.arctan2(one, zero))
    curve = tuple(
        point._replace(
            cnots=point.cnots + placement.cnots,
            loss=1 - kept * point.fidelity,
            fidelity=kept * point.fidelity,
        )
        for point in coarse.curve
    )
    fidelity = min(1.0, kept * coarse.fidelity)
    return Encoder.of(builder.build(), fidelity=fidelity, ansatz=FREE.name, curve=curve)
