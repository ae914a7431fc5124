"""Spends a budget on one coarse copy: races paths of wires, hops between minima, then edits.

The order of the wires matters more than any later edit, and entanglement predicts it poorly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import ceil, log1p
from typing import NamedTuple

import numpy as np

from qpm.common import progress
from qpm.common.aliases import Pairs
from qpm.encoders import CurvePoint, Encoder
from qpm.trainer.ansatz import Ansatz
from qpm.trainer.batch import Ladders
from qpm.trainer.descent import optimise
from qpm.trainer.effort import Effort
from qpm.trainer.fit import Fit
from qpm.trainer.layers import LayerPattern
from qpm.trainer.optimiser import Bfgs
from qpm.trainer.options import TrainingOptions
from qpm.trainer.problem import Problem
from qpm.trainer.search import AnsatzSearch
from qpm.trainer.target import Target
from qpm.trainer.variational import FREE, libraries, search_goal

Links = list[tuple[int, int]]


class _Rounds(NamedTuple):
    """How many changed paths and kicks to try, and the effort of the edits."""

    changes: int
    kicks: int
    edit_effort: float


_QUICK, _THOROUGH = _Rounds(0, 3, 0.3), _Rounds(5, 14, 1.0)
_MOST_QUBITS, _MOST_CNOTS = 15, 1024  # the matrix of `Bfgs` then takes 34 MB
_DESCENT = 7.5  # gradients for each CNOT
_WORK = 4e8  # amplitudes times CNOTs squared. Costlier descents get fewer rounds
_SPREAD, _KICK = 0.1, 0.2  # radians, of each angle
_WORSE_ACCEPTED = 1.02
_EDIT_SHARE = 0.2  # of the progress bar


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
    shallow = qubits <= budget <= min(2**qubits // 8, _MOST_CNOTS)
    if not shallow or qubits > _MOST_QUBITS or np.iscomplexobj(vector):
        return None
    problem = Problem(vector[None], 1 - options.fidelity, budget, pairs, False)
    target, goal = problem.target(indexed=False), search_goal(problem)
    rounds = _THOROUGH if thorough else _QUICK
    scale = (options.restarts or 1) * min(1.0, _WORK / (budget**2 << qubits))
    changes, kicks = round(scale * rounds.changes), round(scale * rounds.kicks)
    paths = _folded_paths(wires) if pairs is None else []

    with libraries().limit(limits=1, user_api="blas"), progress.task("Training") as report:
        pattern = LayerPattern.fit(target, pairs, goal=-1, plain=False)
        race = _Race(target, pattern, goal, budget, np.random.default_rng(options.seed))
        best = race.start(pattern.layer)
        if best.infidelity <= goal:
            return None  # the budget does not bind, so the circuit must be sized
        for done, fit in enumerate(race.rivals(best, paths, changes, kicks), 1):
            best = min(best, fit, key=lambda each: each.infidelity)
            share = (1 - _EDIT_SHARE) * done / (len(paths) + changes + kicks)
            report(share, f"{budget:,} CNOTs")
            if best.infidelity <= goal:
                break
        pattern, effort = replace(pattern, near=pattern.allowed), Effort(rounds.edit_effort)
        search = AnsatzSearch(target, pattern, goal, budget, (options.seed,), True, effort, True)
        search.start_from(best.ansatz)
        while not search.done:
            search.advance()
            report(1 - _EDIT_SHARE * (1 - search.share), f"{budget:,} CNOTs")
        assert search.best is not None
        race.curve += [point._replace(step=race.spent + point.step) for point in search.curve]
        best = race.descend(search.best.ansatz, length=2)
        found = best.ansatz.circuit, target, race.curve
        return problem.loader(*found, FREE.name, indexed=False).encoder


@dataclass(eq=False)
class _Race:
    """Long descents of circuits that use the whole budget."""

    target: Target
    pattern: LayerPattern
    goal: float
    budget: int
    rng: np.random.Generator
    curve: list[CurvePoint] = field(default_factory=list)

    @property
    def spent(self) -> int:
        """The gradients so far."""
        return self.curve[-1].step if self.curve else 0

    def rivals(self, fit: Fit, paths: list[list[int]], changes: int, kicks: int) -> Iterator[Fit]:
        """Yield minima to rival `fit`: on other paths, and then by basin hopping on the best."""
        links = self.pattern.layer
        for number in range(len(paths) + changes):
            if number < len(paths):
                tried = list(pairwise(paths[number]))
            else:
                tried = links if self.pattern.coupled else _changed(links, self.rng)
            yield (rival := self.start(tried))
            if rival.infidelity < fit.infidelity:
                fit, links = rival, tried
        for _ in range(kicks):
            turns = self.rng.normal(fit.ansatz.turns, _KICK)
            yield (rival := self.descend(replace(fit.ansatz, turns=turns)))
            if rival.infidelity < _WORSE_ACCEPTED * fit.infidelity:
                fit = rival

    def start(self, links: Links) -> Fit:
        """Descend from fresh ladders along `links`."""
        blocks = Ladders.fit(self.target.rows, links).pairs(self.budget)
        return self.descend(self.pattern.opened(blocks, _SPREAD, self.rng))

    def descend(self, ansatz: Ansatz, length: int = 1) -> Fit:
        """Return the minimum below `ansatz`, or the point where it meets the goal."""
        most, goal = ceil(length * _DESCENT * self.budget), -log1p(-self.goal)
        end = optimise(ansatz.circuit, self.target, Bfgs, evaluations=most, goal=goal)
        spent = self.spent + end.evaluations
        self.curve.append(CurvePoint(spent, ansatz.cnots, end.infidelity, end.fidelity))
        return Fit.of(ansatz, self.target, end)


def _folded_paths(wires: list[int]) -> list[list[int]]:
    """Return paths from a picture's fine row bits to its coarse ones, and out along the column's.

    The column bits begin after a gap in the wires, where fine row bits were shed.
    """
    everything = list(range(len(wires)))
    gaps = [place for place in everything[1:] if wires[place] > wires[place - 1] + 1]
    folds = gaps[:2] or [len(wires) // 2]
    return [everything[:fold][::-1] + everything[fold:] for fold in folds]


def _changed(links: Links, rng: np.random.Generator) -> Links:
    """Return the path with a short stretch of it reversed."""
    path = [links[0][0], *(wire for _, wire in links)]
    first = rng.integers(len(path) - 1)
    stretch = slice(first, first + rng.integers(2, 5))
    path[stretch] = path[stretch][::-1]
    return list(pairwise(path))
