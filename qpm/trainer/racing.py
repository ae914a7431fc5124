"""Spends a budget on one coarse copy: races paths of wires in the lanes, then edits the winner.

The order of the wires matters more than any later edit, and entanglement predicts it poorly.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from qpm import progress
from qpm.aliases import Pairs
from qpm.encoders import Encoder
from qpm.simulator.batched import LaneProgram
from qpm.trainer.ansatz import NO_WIRE, Ansatz
from qpm.trainer.batch import MOST_QUBITS, Ladders, hop
from qpm.trainer.effort import Effort
from qpm.trainer.layers import LayerPattern
from qpm.trainer.options import TrainingOptions
from qpm.trainer.problem import Problem
from qpm.trainer.search import AnsatzSearch
from qpm.trainer.variational import FREE, libraries, search_goal

_STARTS = 16  # random starts on each path
_HEAT = 0.06  # the effort of one path's trial
_OUT_OF_REACH = 10  # times the goal. Nearer than that, the usual search sizes the circuit better
# Changed paths to try, the winner's effort in the lanes, and that of the edits.
_QUICK, _THOROUGH = (0, 0.15, 0.7), (8, 0.33, 1.1)


def train_raced(
    vector: np.ndarray,
    wires: list[int],
    options: TrainingOptions,
    pairs: Pairs | None,
    *,
    thorough: bool,
) -> Encoder | None:
    """Return a circuit of `max_cnots` for a real copy, or None where the usual search does better.

    `wires` are the copy's wires in the whole vector.
    """
    qubits, budget = len(wires), options.max_cnots or 0
    if not qubits <= budget <= 2**qubits // 8 or qubits > MOST_QUBITS or np.iscomplexobj(vector):
        return None
    problem = Problem(vector[None], 1 - options.fidelity, budget, pairs, False)
    target, goal = problem.target(indexed=False), search_goal(problem)
    rng, copies = np.random.default_rng(options.seed), np.tile(vector, (_STARTS, 1))
    changes, lane_effort, edit_effort = _THOROUGH if thorough else _QUICK
    more, seeds = options.restarts or 1, [(options.seed, lane) for lane in range(_STARTS)]
    losses: dict[tuple[tuple[int, int], ...], float] = {}

    def trained(links: tuple, effort: float) -> tuple[LaneProgram, np.ndarray, np.ndarray]:
        program = Ladders.fit(vector[None], list(links)).program(budget)
        return program, *hop(program, copies, seeds, effort)

    def race(links: list[tuple[int, int]]) -> None:
        if tuple(links) not in losses:
            losses[tuple(links)] = trained(tuple(links), _HEAT)[2].mean()

    with libraries().limit(limits=1, user_api="blas"), progress.task("Training") as report:
        pattern = LayerPattern.fit(target, pairs, goal=-1, plain=False)
        race(pattern.layer)
        if min(losses.values()) < _OUT_OF_REACH * goal:
            return None
        if pairs is None:
            for path in _folded_paths(wires):
                race(list(pairwise(path)))
            for _ in range(changes * more):
                race(_changed(min(losses, key=losses.__getitem__), rng))
        program, angles, ends = trained(min(losses, key=losses.__getitem__), lane_effort * more)
        pattern, effort = replace(pattern, near=pattern.allowed), Effort(edit_effort)
        search = AnsatzSearch(target, pattern, goal, budget, (options.seed,), True, effort, True)
        search.start_from(_ansatz(program, angles[ends.argmin()]))
        while not search.done:
            search.advance()
            report(search.share, f"{budget:,} CNOTs")
        best = search.best
        assert best is not None
        found = best.ansatz.circuit, best.target, search.curve
        return problem.loader(*found, FREE.name, indexed=False).encoder


def _folded_paths(wires: list[int]) -> list[list[int]]:
    """Return paths from a picture's fine row bits to its coarse ones, and out along the column's.

    The column bits begin after a gap in the wires, where fine row bits were shed.
    """
    everything = list(range(len(wires)))
    gaps = [place for place in everything[1:] if wires[place] > wires[place - 1] + 1]
    folds = gaps[:2] or [len(wires) // 2]
    return [everything[:fold][::-1] + everything[fold:] for fold in folds]


def _changed(links: tuple[tuple[int, int], ...], rng: np.random.Generator) -> list[tuple[int, int]]:
    """Return the path with a short stretch of it reversed."""
    path = [links[0][0], *(wire for _, wire in links)]
    first = rng.integers(len(path) - 1)
    stretch = slice(first, first + rng.integers(2, 5))
    path[stretch] = path[stretch][::-1]
    return list(pairwise(path))


def _ansatz(program: LaneProgram, angles: np.ndarray) -> Ansatz:
    qubits = program.qubits
    opening = np.column_stack([np.zeros(qubits), angles[:qubits]])
    turns = np.concatenate([opening, angles[qubits:].reshape(-1, 2)])[..., None]
    blocks = np.concatenate([[(NO_WIRE, wire) for wire in range(qubits)], program.pairs])
    return Ansatz(qubits, 0, blocks, turns)
