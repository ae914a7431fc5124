"""The trained ansätze: a search for the cheapest circuit that meets a problem's terms."""

from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from qpm.common import progress
from qpm.common.aliases import Arrays
from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.encoders import Encoder, GateList, Loader
from qpm.trainer.builders import LoaderBuilder
from qpm.trainer.effort import Effort
from qpm.trainer.layers import LayerPattern
from qpm.trainer.problem import DEFAULT_DESCENT, FINEST_GOAL, Problem, TrainingRun
from qpm.trainer.ranking import Ranking

# Amplitudes times CNOTs in the largest ansatz: its gradient takes about a tenth of a second.
_MOST_WORK = 2**28
# Where a database's thinned tree is this large, layers take minutes to save few of its gates. Only
# small ones are then tried, for a structure that the tree cannot use.
_DENSE_WORK, _GLANCE_WORK = 10**8, 2**24
# A goal is met with this much to spare, so that rounding in the final circuit cannot lose it.
_SPARE = 1e-13


class FreeBuilder(LoaderBuilder):
    """Layers of CZs on every wire, grown and pruned gate by gate."""

    name = "free"
    any_layout = True

    def loader(self, problem: Problem, run: TrainingRun) -> Loader:
        """Return the cheapest loader found that reaches the goal, or the best within budget."""
        if self.indexed and (prefix := problem.uniform.cnots) > problem.budget:
            raise InputError(
                f"an index register for {counted(len(problem.vectors), 'item')} needs "
                f"{counted(prefix, 'CNOT')} by itself, and max_cnots is {problem.budget}. Raise "
                "it, use a power of two of items, or choose the free ansatz."
            )
        with libraries().limit(limits=1, user_api="blas"):
            exact, rank = problem.exact(), Ranking(problem, run.descent.loss)
            if problem.rotate:
                exact = min(exact, problem.rotated_exact(), key=lambda each: each.encoder.cnots)
            if not problem.even or exact.encoder.cnots <= problem.budget:
                return self._best(problem, run, exact, rank)
            # A budget goes to the whole state's fidelity first, and what is left to even items.
            first = self._best(replace(problem, even=False), run, exact, rank)
            if not rank.reaches(first) or not rank.unevenness(first):
                return first
            return min(first, self._best(problem, run, exact, rank), key=rank)

    def outgrown(self, encoder: Encoder) -> bool:
        return (encoder.select if encoder.indexed else encoder).cnots > _MOST_WORK >> encoder.qubits

    def _best(self, problem: Problem, run: TrainingRun, exact: Loader, rank: Ranking) -> Loader:
        """Return the best of the restarts, the thinned tree and the exact loader."""
        budget, exact_cnots = problem.budget, exact.encoder.cnots
        prefix = problem.uniform.cnots if self.indexed else 0
        if exact_cnots <= budget and (exact_cnots <= prefix or problem.goal < FINEST_GOAL):
            return exact
        most = int(min(budget, exact_cnots - 1)) - prefix
        feasible = min(most, _MOST_WORK >> len(problem.wires))
        binding = budget < exact_cnots and feasible == most
        usual, width = run.descent == DEFAULT_DESCENT, len(problem.wires)
        pixels = usual and len(problem.vectors) > 1 and not problem.rotate
        costly = feasible < most or (pixels and feasible << width > _DENSE_WORK)
        thinned = self._thinned(problem, run) if costly else []
        if pixels and any(
            rank.reaches(t) and t.encoder.cnots << width > _DENSE_WORK for t in thinned
        ):
            feasible, binding = min(feasible, _GLANCE_WORK >> width), False
        trained = min(self._restarts(problem, feasible, binding, run), key=rank)
        poor = 3 * trained.encoder.cnots > 2 * exact_cnots or rank(exact) <= rank(trained)
        # A thinned tree owes most to the exact loader, and little to a user's loss or optimiser.
        if poor and usual and not costly:
            thinned = self._thinned(problem, run)
        return min([*rank.admitted([exact, *thinned], trained), trained], key=rank)

    def _restarts(
        self, problem: Problem, most: int, binding: bool, run: TrainingRun
    ) -> list[Loader]:
        restart = partial(self._search, problem, most, binding)
        if run.parallel is not None and run.restarts > 1:
            apart = replace(run, checkpoint=None, parallel=None)
            return run.parallel(restart, [(apart, n, {}) for n in range(run.restarts)])
        saved = (run.checkpoint and run.checkpoint.load()) or {}
        return [restart(run, number, saved) for number in range(run.restarts)]

    def _search(
        self, problem: Problem, most: int, binding: bool, run: TrainingRun, n: int, saved: Arrays
    ) -> Loader:
        """Run restart `n`. `saved` holds the state of every restart, under its number."""
        from qpm.trainer.search import AnsatzSearch

        fixed, goal, effort = self.fixed_layers, search_goal(problem), Effort(run.effort)
        with libraries().limit(limits=1, user_api="blas"), progress.task(run.title) as report:
            target = problem.target(indexed=self.indexed)
            pattern = LayerPattern.fit(target, problem.training_pairs, goal=goal, plain=fixed)
            editable = not fixed and not np.iscomplexobj(target.rows)
            search = AnsatzSearch(
                target, pattern, goal, most, (run.seed, n), editable, effort, binding, run.descent
            )
            mark = f"even{n}_" if problem.even else f"{n}_"
            if own := {name[len(mark) :]: saved[name] for name in saved if name.startswith(mark)}:
                search.restore(own)
            while not search.done:
                search.advance()
                if run.checkpoint is not None:
                    saved |= {mark + name: array for name, array in search.to_arrays().items()}
                    run.checkpoint.save(dict(saved))
                if fit := search.best:
                    report(search.share, f"fidelity {fit.fidelity:.4f}, {fit.cnots:,} CNOTs")
            assert search.best is not None
            found = search.best.ansatz.circuit, search.best.target, search.curve
            return problem.loader(*found, self.name, indexed=self.indexed, as_cnots=fixed)

    def _thinned(self, problem: Problem, run: TrainingRun) -> list[Loader]:
        from qpm.trainer.thinning import thin_tree

        budget = problem.budget
        if problem.uniform.cnots > budget:
            return []

        def fits(tree: GateList) -> bool:
            return budget == np.inf or problem.whole_circuit(tree, spread=True).cnots <= budget

        target = replace(problem.target(indexed=True), rotates=False)
        tree, curve = thin_tree(target, search_goal(problem), fits, run.descent)
        name = FREE.name if self.fixed_layers else self.name  # a tree has no layers
        return [problem.loader(tree, target, curve, name, indexed=self.indexed)]


class IndexedBuilder(FreeBuilder):
    """The same, but the index register is spread evenly and then only controls."""

    name = "indexed"
    indexed, any_layout = True, False

    @property
    def query_builder(self) -> LoaderBuilder:
        return FREE


class LayeredBuilder(FreeBuilder):
    """CNOT ladders over the wires in order, as in approximate amplitude encoding."""

    name = "layered"
    fixed_layers, any_layout = True, False


FREE, INDEXED, LAYERED = FreeBuilder(), IndexedBuilder(), LayeredBuilder()


def search_goal(problem: Problem) -> float:
    return max(problem.goal, FINEST_GOAL) - _SPARE


@cache
def libraries() -> Any:
    """Threaded BLAS rounds differently for each number of threads, so training uses one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
