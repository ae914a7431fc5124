"""Trains many real vectors on one layout, eight at a time."""

from dataclasses import dataclass
from math import ceil, log, pi
from typing import Any, Self

import numpy as np

from qpm.common.aliases import Pairs
from qpm.encoders import Encoder, qubits_for
from qpm.simulator import run
from qpm.simulator.batched import LaneProgram
from qpm.simulator.batched_descent import descend
from qpm.trainer.layers import LayerPattern, product_state, unfold
from qpm.trainer.target import Target
from qpm.trainer.variational import FREE, libraries

Seeds = list[tuple[int, int]]

_SPREAD = 0.15  # radians, of each fresh angle
_KICK = 4.5  # radians over all angles: enough to leave a minimum, too little to lose the state
_DESCENT = (200, 8)  # gradients in one descent: for any circuit, and for each CNOT
_DESCENTS = 3  # at effort 1
_FAINT = 1e-3  # Schmidt weights under this hardly count towards the load of a link
_LEAST_LOAD = 0.2  # a link that the sample leaves idle may serve other items
_GROWTH = 1.08  # from one size of ladder to the next
_ROUNDING = 1e-5  # of an infidelity in single precision
_FINEST = 1e-4  # a finer goal is reached in double precision, from a batch that came near
_NEAR, _POLISHES, _SPARE = 5e-4, 10, 0.99
_RACED_CNOTS = 8  # for each wire, at most
_MOST_CNOTS = 2048
_PATHS = 3  # items that propose an order of the wires


@dataclass(frozen=True, eq=False)
class Ladders:
    """CZ ladders along a tree of links. A link with more entanglement across it is in more of them.

    The short ladders come first, while the state is small and so cheap to simulate.

    Attributes:
        links: Shape (L, 2). One ladder's pairs, each parent before its children.
        loads: Shape (L,). Each link's share of the CZs.
    """

    qubits: int
    links: np.ndarray
    loads: np.ndarray

    @classmethod
    def fit(cls, sample: np.ndarray, links: list[tuple[int, int]]) -> Self:
        """Weigh the links by the mean entanglement of some unit vectors."""
        qubits, loads = qubits_for(sample.shape[1]), []
        for place, (_, child) in enumerate(links):
            side = [child]
            for parent, other in links[place + 1 :]:
                if parent in side:
                    side.append(other)
            cuts = np.array([unfold(row.reshape((2,) * qubits), side) for row in sample])
            weights = np.linalg.svd(cuts, compute_uv=False)[:, 1:] ** 2
            loads.append(np.log1p(weights / _FAINT).sum(axis=1).mean())
        # Rounding keeps the layout the same where BLAS differs in its last bits.
        return cls(
            qubits,
            np.array(links, dtype=int).reshape(-1, 2),
            np.sqrt(loads).round(4).clip(_LEAST_LOAD),
        )

    def most_useful(self, budget: int | None) -> int:
        """Return the budget, or less if the exact loader is smaller or the training too long."""
        most = min(2**self.qubits - self.qubits - 1, _MOST_CNOTS)
        return most if budget is None else min(budget, most)

    def pairs(self, cnots: int) -> np.ndarray:
        """Return the wires of `cnots` CZs, shared out by Sainte-Laguë's method."""
        claims = (np.arange(cnots)[:, None] + 0.5) / self.loads
        ladder, link = np.unravel_index(
            claims.argsort(axis=None, kind="stable")[:cnots], claims.shape
        )
        return self.links[link[np.lexsort((link, -ladder))]]

    def program(self, cnots: int) -> LaneProgram:
        """Return that layout, scheduled for the lanes."""
        return LaneProgram(self.qubits, self.pairs(cnots))


def best_ladders(sample: np.ndarray, pairs: Pairs | None, budget: int | None, seed: int) -> Ladders:
    """Return the ladders on which a short training of the sample does best."""
    with libraries().limit(limits=1, user_api="blas"):
        targets = [Target(row[None], np.zeros(1, int)) for row in sample[:_PATHS]]
        # A goal below zero leaves no wire idle.
        patterns = [LayerPattern.fit(each, pairs, goal=-1, plain=False) for each in targets]
        patterns.append(LayerPattern.fit(targets[0], pairs, goal=-1, plain=True))
        trees = dict.fromkeys(tuple(pattern.layer) for pattern in patterns)
        rivals = [Ladders.fit(sample, list(tree)) for tree in trees]
    cnots = min(rivals[0].most_useful(budget), _RACED_CNOTS * rivals[0].qubits)
    seeds = [(seed, row) for row in range(len(sample))]

    def loss(ladders: Ladders) -> float:
        return hop(ladders.program(cnots), sample, seeds, 1 / _DESCENTS)[1].mean()

    return rivals[0] if len(rivals) == 1 else min(rivals, key=loss)


def train_shared(
    program: LaneProgram, vectors: np.ndarray, seeds: Seeds, effort: float
) -> list[Encoder]:
    """Return a circuit of the program's layout for each real unit vector."""
    return _encoders(program, hop(program, vectors, seeds, effort)[0], vectors)


def train_sized(
    ladders: Ladders, vectors: np.ndarray, seeds: Seeds, effort: float, fidelity: float, most: int
) -> list[Encoder]:
    """Bisect, for each vector, to the fewest CNOTs that reach `fidelity`, or else take `most`."""
    sizes = sorted({0, most, *(int(_GROWTH**k) for k in range(ceil(log(most + 1, _GROWTH))))})
    low, high = np.zeros(len(vectors), int), np.full(len(vectors), len(sizes))
    found: dict[int, Encoder] = {}
    while (waiting := low < high).any():
        middle = (low + high) // 2
        for place in np.unique(middle[waiting]):
            rows, program = (
                np.flatnonzero(waiting & (middle == place)),
                ladders.program(sizes[place]),
            )
            angles, losses = hop(program, vectors[rows], [seeds[row] for row in rows], effort)
            if 1 - fidelity < _FINEST:
                losses = _polished(program, angles, losses, vectors[rows], 1 - fidelity)
            met = losses <= 1 - fidelity - (_ROUNDING if 1 - fidelity >= _FINEST else 0)
            high[rows[met]], low[rows[~met]] = place, place + 1
            kept = met | (sizes[place] == most)
            found.update(
                zip(rows[kept], _encoders(program, angles[kept], vectors[rows[kept]]), strict=True)
            )
    return [found[row] for row in range(len(vectors))]


def _encoders(program: LaneProgram, angles: np.ndarray, vectors: np.ndarray) -> list[Encoder]:
    """Return the circuits, with the fidelities that their gates give in double precision."""
    layout, encoders = _layout(program), []
    for turns, vector in zip(angles, vectors, strict=True):
        every = np.zeros(len(layout.gates))
        every[layout.gates[:, 2] < 0] = turns
        overlap = float((run(layout.with_angles(every.copy())) * vector).sum())
        if overlap < 0:
            every[0] += 2 * pi  # a full turn negates the state
        encoders.append(layout.with_angles(every, fidelity=min(overlap**2, 1.0)))
    return encoders


def _layout(program: LaneProgram) -> Encoder:
    return Encoder(program.qubits, program.gates, np.zeros(len(program.gates)), ansatz=FREE.name)


def _polished(
    program: LaneProgram, angles: np.ndarray, losses: np.ndarray, vectors: np.ndarray, goal: float
) -> np.ndarray:
    """Take those rows of `angles` that are near their vectors further. Return all infidelities."""
    from qpm.trainer.descent import optimise
    from qpm.trainer.optimiser import Bfgs

    layout, losses = _layout(program), losses.copy()
    settings: dict[str, Any] = {
        "evaluations": _POLISHES * program.angle_count,
        "goal": _SPARE**2 * goal,
    }
    for row in np.flatnonzero(losses < _NEAR):
        every = np.zeros(len(layout.gates))
        every[layout.gates[:, 2] < 0] = angles[row]
        target = Target(vectors[row][None], np.zeros(1, int))
        end = optimise(layout.with_angles(every), target, Bfgs, **settings)
        angles[row], losses[row] = end.angles, end.infidelity / _SPARE
    return losses


def hop(
    program: LaneProgram, vectors: np.ndarray, seeds: Seeds, effort: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return angles and infidelities, by basin hopping: descend, kick, descend, keep the better.

    A vector's result depends on its own seed, and not on the other vectors.
    """
    rngs, count = [np.random.default_rng(seed) for seed in seeds], program.angle_count
    length = _DESCENT[0] + _DESCENT[1] * len(program.pairs)
    descents = ceil(_DESCENTS * effort)

    def noise() -> np.ndarray:
        return np.array([rng.normal(size=count) for rng in rngs])

    angles, shape = _SPREAD * noise(), (2,) * program.qubits
    with libraries().limit(limits=1, user_api="blas"):
        angles[:, : program.qubits] += [
            product_state(row.reshape(shape))[0][:, 0] for row in vectors
        ]
    angles, losses = descend(program, angles, vectors, ceil(length * min(1, _DESCENTS * effort)))
    for number in range(1, descents):
        # The last descent takes no kick: it settles the best minimum.
        kick = min(_KICK / count**0.5, pi / 4) if number < descents - 1 else 0.0
        tried, theirs = descend(program, angles + kick * noise(), vectors, length)
        better = theirs < losses
        angles[better], losses[better] = tried[better], theirs[better]
    return angles, losses
