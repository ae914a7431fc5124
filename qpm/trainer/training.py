"""Runs the searches for one problem, and picks the cheapest circuit that meets its terms."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from qpm import progress
from qpm.encoders import GateList, Loader
from qpm.errors import InputError
from qpm.text import counted
from qpm.trainer.options import TrainingOptions
from qpm.trainer.problem import Problem

Arrays = dict[str, np.ndarray]
Parallel = Callable[[Callable[..., Any], list[tuple[Any, ...]]], list[Any]]

# Amplitudes times CNOTs in the largest ladder: its gradient takes about a tenth of a second.
_MOST_WORK = 2**28
# No training ends nearer than this to a fidelity of 1, so only an exact loader can.
_FINEST_GOAL = 1e-12
# A goal is met with this much to spare, so that rounding in the final circuit cannot lose it.
_SPARE = 1e-13


class Checkpoint(Protocol):
    """Where a training keeps its state."""

    def load(self) -> Arrays | None:
        """Return what was last saved."""

    def save(self, state: Arrays) -> None:
        """Keep the state. This is called after every round."""


def train(
    problem: Problem,
    options: TrainingOptions,
    *,
    title: str,
    effort: float = 1.0,
    checkpoint: Checkpoint | None = None,
    parallel: Parallel | None = None,
) -> Loader:
    """Return the cheapest loader found that reaches the goal, or else the best within budget."""
    budget = np.inf if options.max_cnots is None else options.max_cnots

    def rank(loader: Loader) -> tuple[bool, float, int]:
        encoder = loader.encoder
        return encoder.cnots > budget, -min(encoder.fidelity, 1 - problem.goal), encoder.cnots

    exact = problem.exact()
    if problem.ansatz == "exact":
        if exact.encoder.cnots > budget:
            raise InputError(
                f"the exact loader needs {counted(exact.encoder.cnots, 'CNOT')}, and max_cnots is "
                f"{budget}. Raise it, or choose an ansatz that trains."
            )
        return exact
    prefix = problem.uniform.cnots if problem.ansatz == "indexed" else 0
    if prefix > budget:
        raise InputError(
            f"an index register for {counted(len(problem.vectors), 'item')} needs "
            f"{counted(prefix, 'CNOT')} by itself, and max_cnots is {budget}. Raise it, use a "
            "power of two of items, or choose the free ansatz."
        )
    with _libraries().limit(limits=1, user_api="blas"):
        if problem.rotate:
            exact = min(exact, problem.rotated_exact(), key=lambda each: each.encoder.cnots)
        dearest = exact.encoder.cnots
        if dearest <= budget and (dearest <= prefix or problem.goal < _FINEST_GOAL):
            return exact
        most = int(min(budget, dearest - 1)) - prefix
        feasible = min(most, _MOST_WORK >> len(problem.wires))
        terms = (
            problem,
            feasible,
            budget < dearest and feasible == most,
            effort,
            options.seed,
            title,
        )
        found = [exact, *_searches(terms, options.restarts or 1, checkpoint, parallel)]
        best = min(found, key=rank)
        if best is exact or feasible < most or 3 * best.encoder.cnots > 2 * dearest:
            best = min([best, *_thinned(problem, budget)], key=rank)
    return best


def _searches(
    terms: tuple[Problem, int, bool, float, int, str],
    restarts: int,
    checkpoint: Checkpoint | None,
    parallel: Parallel | None,
) -> list[Loader]:
    if parallel is not None and restarts > 1:
        return parallel(_search, [(*terms, number) for number in range(restarts)])
    saved = (checkpoint and checkpoint.load()) or {}
    return [_search(*terms, number, checkpoint, saved) for number in range(restarts)]


def _search(
    problem: Problem,
    most_cnots: int,
    binding: bool,
    effort: float,
    seed: int,
    title: str,
    number: int,
    checkpoint: Checkpoint | None = None,
    saved: Arrays | None = None,
) -> Loader:
    """Run restart `number`. `saved` holds the state of every restart, under its number."""
    from qpm.trainer.effort import Effort
    from qpm.trainer.ladder import Ladder
    from qpm.trainer.search import Search

    plain, goal = problem.ansatz == "layered", max(problem.goal, _FINEST_GOAL) - _SPARE
    with _libraries().limit(limits=1, user_api="blas"), progress.task(title) as report:
        target = problem.target(indexed=problem.ansatz == "indexed")
        ladder = Ladder.plan(target, problem.training_pairs, goal=goal, plain=plain)
        editable = not plain and not np.iscomplexobj(target.rows)
        search = Search(
            target, ladder, goal, most_cnots, (seed, number), editable, Effort(effort), binding
        )
        mark, saved = f"{number}_", {} if saved is None else saved
        if own := {name[len(mark) :]: saved[name] for name in saved if name.startswith(mark)}:
            search.restore(own)
        while not search.done:
            search.advance()
            if checkpoint is not None:
                saved |= {mark + name: array for name, array in search.to_arrays().items()}
                checkpoint.save(dict(saved))
            if best := search.best:
                report(search.share, f"fidelity {1 - best.infidelity:.4f}, {best.cnots:,} CNOTs")
        assert search.best is not None
        best = search.best
        return problem.loader(best.sketch.circuit, best.target, search.curve, problem.ansatz)


def _thinned(problem: Problem, budget: float) -> list[Loader]:
    from qpm.trainer.thinning import thin_tree

    if problem.uniform.cnots > budget:
        return []

    def fits(tree: GateList) -> bool:
        return budget == np.inf or problem.whole_circuit(tree, spread=True).cnots <= budget

    goal = max(problem.goal, _FINEST_GOAL) - _SPARE
    target = replace(problem.target(indexed=True), rotates=False)
    tree, curve = thin_tree(target, goal, fits)
    ansatz = "indexed" if problem.ansatz == "indexed" else "free"
    return [problem.loader(tree, target, curve, ansatz)]


@cache
def _libraries() -> Any:
    """Threaded BLAS rounds differently for each number of threads, so training uses one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
