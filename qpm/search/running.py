"""Chooses a task's method, and runs it or says what it would cost."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qpm.circuits import Circuit
from qpm.common.errors import InputError
from qpm.index.index import Index
from qpm.search.budget import OutOfJobs
from qpm.search.calibration import calibrate, calibration_bill, can_calibrate
from qpm.search.candidates import Candidates, OutOfChecks, leans_on_checks
from qpm.search.execution import Execution
from qpm.search.foresight import look_ahead
from qpm.search.method import SearchMethod
from qpm.search.query import train_together, training_note
from qpm.search.results import TIE, Answer, Bill, SearchPlan, SearchResult, result_of
from qpm.search.task import SearchTask
from qpm.search.weak import is_weak

Methods = Sequence[SearchMethod]


def able_methods(methods: Methods, index: Index) -> Methods:
    """Return those that can search the index, or say why the first cannot."""
    if able := [method for method in methods if not method.refusal(index)]:
        return able
    raise InputError(methods[0].refusal(index))


def prepare_queries(tasks: Sequence[SearchTask], method: SearchMethod) -> None:
    """Train the B of all these tasks together, if the method will need them."""
    if not method.own_loader and (method.per_item or not method.moves):
        vectors = np.concatenate([task.vectors for task in tasks])
        train_together(tasks[0].index, vectors, tasks[0].training)


def search_all(
    tasks: Sequence[SearchTask], methods: Methods, execution: Execution
) -> list[SearchResult]:
    """Answer each task by the first of the methods that suits the index and the device."""
    methods = able_methods(methods, tasks[0].index)
    look_ahead(tasks, methods[0], execution)
    prepare_queries(tasks, methods[0])
    execution, note = calibrated(tasks, methods, execution)
    # The first query bears the cost of the mirror circuits, which serve them all.
    work = [partial(search_one, tasks[0], methods, execution, execution.bill, note)]
    work += [partial(search_one, task, methods, execution) for task in tasks[1:]]
    return execution.each_query("Searching", work)


def calibrated(
    tasks: Sequence[SearchTask], methods: Methods, execution: Execution
) -> tuple[Execution, str | None]:
    """Return an execution that knows its device's errors, if the cap allows, and a note."""
    task = next((task for task in tasks if task.vector.any()), None)
    if execution.backend.noise_known or task is None:
        return execution, None
    circuits = _typical_circuits(task, methods)
    if not can_calibrate(circuits, execution):
        return execution, None
    execution = execution.restarted(task.seed + 1)
    return execution, calibrate(circuits, execution, min(method.risk for method in methods))


def search_one(
    task: SearchTask,
    methods: Methods,
    execution: Execution,
    spent: Bill = Bill(),  # noqa: B008 (it is frozen)
    remark: str | None = None,
) -> SearchResult:
    """Answer one task, with a count of checks of its own, and a bill that starts from `spent`."""
    task = replace(task.against(methods[0].searched(task.index)))
    execution = execution.restarted(task.seed)
    index, method, notes = task.index, methods[0], list(filter(None, [remark]))
    if task.vector.any():
        method, answer = _run_within_limits(task, methods, execution)
        answer = task.by_item(_open_if_unchecked(task, answer))
    else:
        answer = method.no_match(index)
        notes.append("Nothing of the query is left after encoding, so no circuit ran.")
    notes += [*answer.notes, *_remarks_on_checks(task, method, answer)]
    if shots := task.loaded.bill.shots:
        notes.append(f"{training_note(task.training)} That took {shots:,} of the shots.")
    query_fidelity = min((each.encoder.fidelity for each in task.loaded.made.values()), default=1.0)
    if index.encoding.features:
        notes.append(index.encoding.features.note)
    if index.encoding.components:
        kept = task.kept_weight
        notes.append(f"{index.projection_note} It keeps {kept:.1%} of this query's weight.")
    return result_of(
        replace(answer, notes=tuple(notes)),
        index,
        spent + execution.bill + task.loaded.bill,
        method=method.name,
        weak=is_weak(task, answer),
        checks=task.checker.count,
        multiplications=task.multiplications,
        query=task.name,
        device=execution.backend.name,
        query_fidelity=query_fidelity,
        pictures=task.pictures,
    )


def plan_one(task: SearchTask, methods: Methods, execution: Execution, first: bool) -> SearchPlan:
    """Return what `search_one` would cost, and run no circuit. The `first` also calibrates."""
    backend, methods = execution.backend, able_methods(methods, task.index)
    note, task = training_note(task.training), _without_shots(task)
    method, notes = _choose(task, methods, execution)
    if note:
        notes.append(f"{note} Those jobs are not counted here, and B's gates are estimated.")
    estimate = method.plan(task, execution)
    cost = backend.cost(estimate.circuit)
    bill = Bill(shots=estimate.shots, jobs=estimate.jobs or len(backend.job_sizes(estimate.shots)))
    if first and not backend.noise_known:
        bill += (mirrors := calibration_bill(_typical_circuits(task, methods), execution))
        notes.append(
            f"{backend.name} states no error rate. Up to {mirrors.jobs} of these jobs will measure "
            "it, and the method may change with what they show; `error_rate=P` skips them."
        )
    return SearchPlan(
        query=task.name,
        method=method.name,
        device=backend.name,
        **vars(cost),
        shots=bill.shots,
        jobs=bill.jobs,
        calls=estimate.calls,
        error_rate=backend.error_rate,
        survival=backend.survival(cost.cnots, cost.qubits),
        iterations=estimate.iterations,
        notes=(*notes, *estimate.notes),
    )


def _run_within_limits(
    task: SearchTask, methods: Methods, execution: Execution
) -> tuple[SearchMethod, Answer]:
    """Run a method. What the cap on jobs cut short, or unknown noise may have made, is open."""
    method, refusals = methods[0], execution.budget.refusals
    task.loaded.execution = execution
    notes: list[str] = []
    try:
        method, notes = _choose(task, methods, execution)
        task.checker.cap = method.max_checks
        answer = method.run(task, execution)
    except (OutOfJobs, OutOfChecks):
        met = Candidates(task.checker, method.top, getattr(method, "above", None))
        for item in list(task.checker.seen):
            met.check(item)
        answer = met.answer(decided=False)
    open_because = execution.doubt(refusals)
    notes += [*answer.notes, *filter(None, [open_because])]
    return method, replace(answer, decided=answer.decided and not open_because, notes=tuple(notes))


def _remarks_on_checks(task: SearchTask, method: SearchMethod, answer: Answer) -> list[str]:
    """Say so if the cap on checks left the answer open, or checks did much of the work."""
    notes, checks = [], task.checker.count
    if not answer.decided and checks == method.max_checks:
        notes.append(f"It stopped at the cap, `max_checks={checks}`. More checks may settle it.")
    items = len({pair // task.checker.moves for pair in task.checker.seen})
    if leans_on_checks(items, len(task.index)):
        notes.append(
            f"{items:,} of the {len(task.index):,} items were checked classically, which is more "
            "than a quarter. `max_checks` shows what the shots achieve without that."
        )
    return notes


def _open_if_unchecked(task: SearchTask, answer: Answer) -> Answer:
    """A match that is no better than orthogonal may lose to any item that was not checked."""
    last = answer.matches[-1].overlap if answer.matches else None
    unchecked = task.checker.count < len(task.index) * task.checker.moves
    if not (task.index.signed and unchecked and last is not None and last <= TIE):
        return answer
    note = (
        "Too few items with a positive overlap were found, and circuits cannot rank the rest. "
        "Raise `effort` or `checks` to check them all, or let opposites match with `sign_blind`."
    )
    return replace(answer, decided=False, shots_to_decide=None, notes=(note,))


def _without_shots(task: SearchTask) -> SearchTask:
    """The task with a B that is trained on the kernels, where training it would send jobs."""
    if not training_note(task.training):
        return task
    return task.against(task.index, replace(task.training, loss="fidelity", fine_tune=False))


def _typical_circuits(task: SearchTask, methods: Methods) -> list[Circuit]:
    task = _without_shots(task)
    return [method.circuit(task, task.costliest_shard) for method in methods]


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
    return method, [*notes, *task.index.search_notes, *task.notes]
