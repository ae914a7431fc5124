"""The entangling layers that a training starts from: CZs along a path of wires.

Neighbours on a path, at small angles, train to far higher fidelity than scattered pairs do.
"""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import compress, count, islice, pairwise, product
from math import ceil
from typing import Self

import numpy as np

from qpm.common.aliases import Pairs
from qpm.common.graphs import depth_first_tree, neighbours, parents
from qpm.trainer.ansatz import NO_WIRE, Ansatz, reaches_index
from qpm.trainer.target import Target

# The radians that a wire's random angles add up to, against the number of layers. Much more
# scrambles the state. Less finds deeper minima, but slowly, and a shallow ansatz then stays inert.
_LAYERS, _DRIFTS = (18, 24, 60, 160), (1.8, 1.1, 1.1, 1.8)
_WIDEST_ANGLE = 0.6
_SHALLOW = 100  # blocks, below which the index register acts on every data wire
_FAINT = 1e-3  # Schmidt weights under this hardly count towards the cost of a cut
_IDLE_SHARE = 0.3  # of the infidelity, given to wires that get no CZ at all
_BEAM_AMPLITUDES, _WIDEST_BEAM = 2**15, 12

Pair = tuple[int, int]


@dataclass(frozen=True, eq=False)
class LayerPattern:
    """The pattern of a fresh circuit, for any number of CNOTs.

    Attributes:
        controls: How many first wires never turn.
        layer: The blocks of one layer.
        feeds: For each index wire, the wires from it to the data register. One feed acts before
            each layer: CNOTs carry a parity along it, and its last link is a CZ.
        near: Shape (P, 2). The layers' own pairs.
        allowed: Shape (Q, 2). Every pair that a CZ may join.
        opening: Shape (wires, axes). The first turns, which make the nearest product state.
        trim: The width of the index register, if last blocks on data wires are free.
        coupled: Whether the feeds must end where they do.
    """

    controls: int
    layer: list[Pair]
    feeds: list[list[int]]
    near: np.ndarray
    allowed: np.ndarray
    opening: np.ndarray
    trim: int | None
    coupled: bool

    @classmethod
    def fit(cls, target: Target, pairs: Pairs | None, *, goal: float, plain: bool) -> Self:
        """Return the pattern for a target. A `plain` one takes the wires in their own order."""
        qubits, index = target.qubits, target.index_qubits
        controls = index if target.spread else 0
        tensor = target.aim().reshape((2,) * qubits)
        tensor = tensor / np.linalg.norm(tensor)
        opening, mixed = product_state(tensor)
        fed = index if target.spread or (target.rotates and not plain and pairs is None) else 0
        wires = list(range(fed, qubits))
        if pairs is None:
            if not plain and not target.rotates:
                busy = list(compress(wires, mixed[fed:] > _IDLE_SHARE * goal / qubits))
                wires = _easiest_path(tensor, fed, busy if len(busy) + fed > 1 and busy else wires)
            layer = list(pairwise(wires))
            feeds = [[wire, wires[1 if len(wires) > 3 else 0]] for wire in reversed(range(fed))]
            own = layer + list(product(reversed(range(fed)), wires))
            anywhere = [(a, b) for b in range(controls, qubits) for a in range(b)]
        else:
            feeds = _feeds(pairs, fed, wires)
            end = min(wires, key=lambda wire: len(neighbours(pairs, wire, wires)))
            layer = depth_first_tree(pairs, feeds[0][-1] if feeds else end, wires)
            own = anywhere = [pair for pair in pairs if pair[1] >= controls]
        trim = index if target.rotates else None
        near, far = (np.array(each, dtype=int).reshape(-1, 2) for each in (own, anywhere))
        return cls(controls, layer, feeds, near, far, opening[controls:], trim, pairs is not None)

    def ansatz(self, cnots: int, rng: np.random.Generator) -> Ansatz:
        """Return a fresh circuit of at most `cnots` CNOTs, at small random angles."""
        blocks, wires = self.blocks(cnots), len(self.opening)
        layers = (wires + len(blocks)) / wires
        spread = min(_WIDEST_ANGLE, np.interp(layers, _LAYERS, _DRIFTS) / np.sqrt(layers))
        return self.opened(blocks, spread, rng)

    def opened(self, blocks: np.ndarray, spread: float, rng: np.random.Generator) -> Ansatz:
        """Return the opening turns and then `blocks`, with noise of `spread` on each angle."""
        wires, axes = self.opening.shape
        opening = [(NO_WIRE, self.controls + wire) for wire in range(wires)]
        blocks = np.concatenate([opening, blocks])
        turns = rng.normal(scale=spread, size=(len(blocks), 2, axes))
        turns[:wires, 1] += self.opening
        return Ansatz(self.controls + wires, self.controls, blocks, turns)

    @property
    def routed(self) -> bool:
        """Whether some index wire reaches the data only through others."""
        return any(len(feed) > 2 for feed in self.feeds)

    @property
    def shortest(self) -> int:
        """The CNOTs of the least ansatz that reads every far index wire. No edit can add one."""
        layers = 2 * (len(self.feeds) - 1)
        return len(self._with_parities(layers * (len(self.layer) + 1) + 1)) if self.routed else 0

    def choices(self, cnots: int) -> np.ndarray:
        """Return the pairs worth a new CZ. Only a shallow circuit gains from leaving the path."""
        return self.allowed if cnots < _SHALLOW else self.near

    def size_for(self, angles: int) -> int:
        """Return about how many CNOTs give a circuit this many angles."""
        sample = self.blocks(_SHALLOW, last=False)
        each = np.count_nonzero(sample >= self.controls) / len(sample) if len(sample) else 1.0
        return max(1, ceil((angles - self.opening.size) / (each * self.opening.shape[1])))

    def blocks(self, cnots: int, *, last: bool = True) -> np.ndarray:
        """Return at most `cnots` blocks. They are not the `last` if others will follow."""

        def attempt(length: int) -> np.ndarray:
            blocks = np.array(self._with_parities(length), dtype=int).reshape(-1, 2)
            return blocks[reaches_index(blocks, self.trim)] if last and self.trim else blocks

        if len(blocks := attempt(cnots)) == cnots:
            return blocks
        lengths = range(cnots + len(self.layer) ** 2 + len(self.layer) + 1)
        blocks = attempt(bisect_right(lengths, cnots, key=lambda length: len(attempt(length))) - 1)
        return blocks if len(blocks) <= cnots else blocks[:0]

    def _with_parities(self, length: int) -> list[Pair]:
        """Return `length` CZs, and the CNOTs that bring index parities to them."""
        steps = list(islice(self._steps(shallow=length < _SHALLOW), length))
        visits = [place for place, step in enumerate(steps) if step[0] < self.controls]
        before: dict[int, list[Pair]] = {}
        after: dict[int, list[Pair]] = {}
        if self.routed:
            # The second half of the visits undoes the CNOTs of the first, in reverse, so the
            # index register ends as it began and no gate is spent on that alone.
            for early, late in zip(visits[: (len(visits) + 1) // 2], visits[::-1], strict=False):
                before[early] = list(pairwise(steps[early][:-1]))
                steps[late], after[late] = steps[early], before[early][::-1]
        return [
            block
            for place, step in enumerate(steps)
            for block in (*before.get(place, ()), (step[-2], step[-1]), *after.get(place, ()))
        ]

    def _steps(self, *, shallow: bool) -> Iterator[list[int]]:
        if not self.layer and not self.feeds:
            return
        path = [wire for wire, _ in self.layer[:1]] + [wire for _, wire in self.layer]
        # Far wires cost more, and a lone data wire needs every parity: both want a Gray code.
        gray = not self.layer or self.routed
        for number in count():
            if self.feeds:
                late = number - len(self.feeds) + 1
                chosen = (late & -late).bit_length() - 1 if gray and late > 0 else number
                feed = self.feeds[chosen % len(self.feeds)]
                moves = shallow and path and not self.coupled
                yield [feed[0], path[number % len(path)]] if moves else feed
            yield from map(list, self.layer)


def _feeds(pairs: Pairs, index_qubits: int, data: list[int]) -> list[list[int]]:
    towards, feeds = parents(pairs, data, range(index_qubits)), []
    for wire in towards:
        feeds.append([wire])
        while feeds[-1][-1] in towards:
            feeds[-1].append(towards[feeds[-1][-1]])
    return feeds


def unfold(tensor: np.ndarray, wires: list[int]) -> np.ndarray:
    rest = [wire for wire in range(tensor.ndim) if wire not in wires]
    return tensor.transpose(wires + rest).reshape(2 ** len(wires), -1)


def product_state(tensor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the turns that make each wire's likeliest state, and the weight that each misses."""
    halves = [unfold(tensor, [wire]) for wire in range(tensor.ndim)]
    weights, states = np.linalg.eigh([half @ half.conj().T for half in halves])
    zero, one = states[:, :, 1].T
    if np.iscomplexobj(tensor):
        turns = [2 * np.arctan2(np.abs(one), np.abs(zero)), np.angle(one * zero.conj())]
    else:
        turns = [2 * np.arctan2(np.where(zero < 0, -one, one), np.abs(zero))]
    return np.column_stack(turns), weights[:, 0]


def _easiest_path(tensor: np.ndarray, head: int, wires: list[int]) -> list[int]:
    """Order `wires`, after the first `head`, so that little entanglement crosses each link."""

    @cache
    def cut_cost(side: frozenset[int]) -> float:
        matrix = unfold(tensor, [*range(head), *sorted(side)])
        matrix = matrix if len(matrix) <= matrix.shape[1] else matrix.T
        gram = matrix @ matrix.conj().T
        return round(float(np.linalg.slogdet(np.eye(len(gram)) + gram / _FAINT)[1]), 6)

    beam: list[tuple[float, list[int]]] = [(0.0, [])]
    for _ in wires:
        longer = sorted(
            (cost + cut_cost(frozenset([*path, wire])), [*path, wire])
            for cost, path in beam
            for wire in wires
            if wire not in path
        )
        best = {frozenset(path): (cost, path) for cost, path in reversed(longer)}
        beam = sorted(best.values())[: min(_WIDEST_BEAM, max(1, _BEAM_AMPLITUDES // tensor.size))]
    return beam[0][1]
