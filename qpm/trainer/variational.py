"""The trained ansätze: a search for the cheapest circuit that meets a problem's terms."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from qpm import progress
from qpm.aliases import Arrays
from qpm.encoders import GateList, Loader
from qpm.errors import InputError
from qpm.text import counted
from qpm.trainer.builders import LoaderBuilder
from qpm.trainer.effort import Effort
from qpm.trainer.layers import LayerPattern
from qpm.trainer.problem import Problem, TrainingRun

# Amplitudes times CNOTs in the largest ansatz: its gradient takes about a tenth of a second.
_MOST_WORK = 2**28
# No training ends nearer than this to a fidelity of 1, so only an exact loader can.
_FINEST_GOAL = 1e-12
# A goal is met with this much to spare, so that rounding in the final circuit cannot lose it.
_SPARE = 1e-13


class FreeBuilder(LoaderBuilder):
    """Layers of CZs on every wire, grown and pruned gate by gate."""

    name = "free"

    def loader(self, problem: Problem, run: TrainingRun) -> Loader:
        """Return the cheapest loader found that reaches the goal, or the best within budget."""
        budget, exact = problem.budget, problem.exact()

        def rank(loader: Loader) -> tuple[bool, float, int]:
            encoder = loader.encoder
            return encoder.cnots > budget, -min(encoder.fidelity, 1 - problem.goal), encoder.cnots

        prefix = problem.uniform.cnots if self.indexed else 0
        if prefix > budget:
            raise InputError(
                f"an index register for {counted(len(problem.vectors), 'item')} needs "
                f"{counted(prefix, 'CNOT')} by itself, and max_cnots is {budget}. Raise it, use a "
                "power of two of items, or choose the free ansatz."
            )
        with _libraries().limit(limits=1, user_api="blas"):
            if problem.rotate:
                exact = min(exact, problem.rotated_exact(), key=lambda each: each.encoder.cnots)
            exact_cnots = exact.encoder.cnots
            if exact_cnots <= budget and (exact_cnots <= prefix or problem.goal < _FINEST_GOAL):
                return exact
            most = int(min(budget, exact_cnots - 1)) - prefix
            feasible = min(most, _MOST_WORK >> len(problem.wires))
            binding = budget < exact_cnots and feasible == most
            restart = partial(self._search, problem, feasible, binding)
            if run.parallel is not None and run.restarts > 1:
                apart = replace(run, checkpoint=None, parallel=None)
                found = run.parallel(restart, [(apart, n, {}) for n in range(run.restarts)])
            else:
                saved = (run.checkpoint and run.checkpoint.load()) or {}
                found = [restart(run, number, saved) for number in range(run.restarts)]
            best = min([exact, *found], key=rank)
            if best is exact or feasible < most or 3 * best.encoder.cnots > 2 * exact_cnots:
                best = min([best, *self._thinned(problem)], key=rank)
        return best

    def _search(
        self, problem: Problem, most: int, binding: bool, run: TrainingRun, n: int, saved: Arrays
    ) -> Loader:
        """Run restart `n`. `saved` holds the state of every restart, under its number."""
        from qpm.trainer.search import AnsatzSearch

        fixed, goal = self.fixed_layers, _goal(problem)
        with _libraries().limit(limits=1, user_api="blas"), progress.task(run.title) as report:
            target = problem.target(indexed=self.indexed)
            pattern = LayerPattern.fit(target, problem.training_pairs, goal=goal, plain=fixed)
            editable = not fixed and not np.iscomplexobj(target.rows)
            search = AnsatzSearch(
                target, pattern, goal, most, (run.seed, n), editable, Effort(run.effort), binding
            )
            mark = f"{n}_"
            if own := {name[len(mark) :]: saved[name] for name in saved if name.startswith(mark)}:
                search.restore(own)
            while not search.done:
                search.advance()
                if run.checkpoint is not None:
                    saved |= {mark + name: array for name, array in search.to_arrays().items()}
                    run.checkpoint.save(dict(saved))
                if fit := search.best:
                    report(search.share, f"fidelity {1 - fit.infidelity:.4f}, {fit.cnots:,} CNOTs")
            assert search.best is not None
            found = search.best.ansatz.circuit, search.best.target, search.curve
            return problem.loader(*found, self.name, indexed=self.indexed, as_cnots=fixed)

    def _thinned(self, problem: Problem) -> list[Loader]:
        from qpm.trainer.thinning import thin_tree

        budget = problem.budget
        if problem.uniform.cnots > budget:
            return []

        def fits(tree: GateList) -> bool:
            return budget == np.inf or problem.whole_circuit(tree, spread=True).cnots <= budget

        target = replace(problem.target(indexed=True), rotates=False)
        tree, curve = thin_tree(target, _goal(problem), fits)
        name = FREE.name if self.fixed_layers else self.name  # a tree has no layers
        return [problem.loader(tree, target, curve, name, indexed=self.indexed)]


class IndexedBuilder(FreeBuilder):
    """The same, but the index register is spread evenly and then only controls."""

    name = "indexed"
    indexed = True

    @property
    def query_builder(self) -> LoaderBuilder:
        return FREE


class LayeredBuilder(FreeBuilder):
    """CNOT ladders over the wires in order, as in approximate amplitude encoding."""

    name = "layered"
    fixed_layers = True


FREE, INDEXED, LAYERED = FreeBuilder(), IndexedBuilder(), LayeredBuilder()


def _goal(problem: Problem) -> float:
    return max(problem.goal, _FINEST_GOAL) - _SPARE


@cache
def _libraries() -> Any:
    """Threaded BLAS rounds differently for each number of threads, so training uses one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
