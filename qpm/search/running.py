"""Chooses a task's method, and runs it or says what it would cost."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from qpm.circuits import survival
from qpm.errors import InputError
from qpm.index.index import Index
from qpm.search.execution import Execution
from qpm.search.method import SearchMethod
from qpm.search.results import SearchPlan, SearchResult, result_of
from qpm.search.task import SearchTask

Methods = Sequence[SearchMethod]


def able_methods(methods: Methods, index: Index) -> Methods:
    """Return those that can search the index, or say why the first cannot."""
    if able := [method for method in methods if not method.refusal(index)]:
        return able
    raise InputError(methods[0].refusal(index))


def search_all(
    tasks: Sequence[SearchTask], methods: Methods, execution: Execution
) -> list[SearchResult]:
    """Answer each task by the first of the methods that suits the index and the device."""
    methods = able_methods(methods, tasks[0].index)
    execution.backend.require(tasks[0].index.qubits)
    work = [partial(search_one, task, methods, execution) for task in tasks]
    return execution.each_query("Searching", work)


def search_one(task: SearchTask, methods: Methods, execution: Execution) -> SearchResult:
    """Answer one task, with a bill and a count of checks of its own."""
    task, execution = replace(task), execution.restarted(task.seed)
    index, query_fidelity = task.index, 1.0
    if task.vector.any():
        method, notes = _choose(task, methods, execution)
        answer = task.by_item(method.run(task, execution))
        query_fidelity = min((shard.query.fidelity for shard in task.loaded.shards), default=1.0)
    else:
        method, answer = methods[0], methods[0].no_match(index)
        notes = ["Nothing of the query is left after encoding, so no circuit ran."]
    notes += answer.notes
    if index.encoding.components:
        kept = task.kept_weight
        notes.append(f"{index.projection_note} It keeps {kept:.1%} of this query's weight.")
    return result_of(
        replace(answer, notes=tuple(notes)),
        index,
        execution.bill + task.loaded.bill,
        method=method.name,
        checks=task.checker.count,
        multiplications=task.multiplications,
        query=task.name,
        device=execution.backend.name,
        query_fidelity=query_fidelity,
        pictures=task.pictures,
    )


def plan_one(task: SearchTask, methods: Methods, execution: Execution) -> SearchPlan:
    """Return what `search_one` would cost, and run no circuit."""
    backend, estimated = execution.backend, task.training.loss == "mmd"
    if estimated:
        task = task.against(task.index, replace(task.training, loss="fidelity", fine_tune=False))
    method, notes = _choose(task, able_methods(methods, task.index), execution)
    if estimated:
        notes.append("B's gates are estimated. A real search first trains B from shots.")
    estimate = method.plan(task, execution)
    cost = backend.cost(estimate.circuit)
    return SearchPlan(
        query=task.name,
        method=method.name,
        device=backend.name,
        **vars(cost),
        shots=estimate.shots,
        calls=estimate.calls,
        error_rate=backend.error_rate,
        survival=survival(cost.cnots, backend.error_rate),
        iterations=estimate.iterations,
        notes=(*notes, *estimate.notes),
    )


def _choose(
    task: SearchTask, methods: Methods, execution: Execution
) -> tuple[SearchMethod, list[str]]:
    """Return the first method that the noise allows, or else the last, and say what it replaced."""
    reasons = []
    for method in methods:
        if method is methods[-1] or not (reason := method.too_noisy(task, execution)):
            break
        reasons.append(reason)
    notes = [f"The {method.name} method ran, because {reason}." for reason in reasons]
    return method, [*notes, *task.notes]
