"""Chooses a task's method, and runs it or says what it would cost."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import inf

import numpy as np

from qpm.circuits import Circuit
from qpm.common import progress
from qpm.common.errors import DeviceError, InputError
from qpm.common.files import PathLike
from qpm.common.text import counted
from qpm.devices import Backend
from qpm.devices.backend import TooManyGates
from qpm.index.index import Index
from qpm.index.refitting import fitted_to
from qpm.search.budget import OutOfJobs
from qpm.search.calibration import Mirrors
from qpm.search.candidates import Candidates, OutOfChecks, leans_on_checks
from qpm.search.execution import Execution, Job
from qpm.search.foresight import look_ahead
from qpm.search.method import SearchMethod
from qpm.search.query import train_together, training_note
from qpm.search.raw import RawJob, save_raw
from qpm.search.results import TIE, Answer, Bill, SearchPlan, SearchResult, result_of
from qpm.search.task import SearchTask
from qpm.search.weak import is_weak

Methods = Sequence[SearchMethod]


def able_methods(methods: Methods, index: Index) -> Methods:
    """Return those that can search the index, or say why the first cannot."""
    if able := [method for method in methods if not method.refusal(index)]:
        return able
    raise InputError(methods[0].refusal(index))


def index_for(method: SearchMethod, index: Index, backend: Backend) -> Index:
    """Return the index with the circuits that a method runs on this device."""
    if method.per_item and backend.chip:
        return fitted_to(index, backend.chip)
    if backend.journal and backend.journal.is_old and not method.per_item:
        index = replace(index, batched_queries=False)
    return method.searched(index)


def prepare_queries(tasks: Sequence[SearchTask], method: SearchMethod) -> None:
    """Train the B of all these tasks together, if the method will need them."""
    if not method.own_loader and (method.per_item or not method.moves):
        vectors = np.concatenate([task.vectors for task in tasks])
        train_together(tasks[0].index, vectors, tasks[0].training)


def search_all(
    tasks: Sequence[SearchTask],
    methods: Methods,
    execution: Execution,
    raw: bool | PathLike | None = None,
) -> list[SearchResult]:
    """Answer each task by the first of the methods that suits the index and the device.

    If `raw` is a path, the jobs go there: after a failure, those of the queries that finished.
    """
    methods = able_methods(methods, tasks[0].index)
    look_ahead(tasks, methods[0], execution)
    prepare_queries(tasks, methods[0])
    execution, note = calibrated(tasks, methods, execution)
    # The first query bears the cost of the mirror circuits, which serve them all.
    mirrors = execution.bill, note, execution.log.raw
    work = [partial(search_one, tasks[0], methods, execution, *mirrors)]
    work += [partial(search_one, task, methods, execution) for task in tasks[1:]]
    try:
        results = execution.each_query("Searching", work)
    except (DeviceError, KeyboardInterrupt) as error:
        if finished := getattr(error, "finished", ()):
            save_raw(raw, ((result.query, result.raw or ()) for result in finished))
        raise
    save_raw(raw, ((result.query, result.raw or ()) for result in results))
    return results


def calibrated(
    tasks: Sequence[SearchTask], methods: Methods, execution: Execution
) -> tuple[Execution, str | None]:
    """Return an execution that knows its device's errors, if its limits allow, and a note."""
    task = next((task for task in tasks if task.vector.any()), None)
    if task is None:
        return execution, None
    _require_gates(task, methods, execution.backend)
    own = execution.restarted(task.seed + 1)
    if not (mirrors := _mirrors(task, methods, own, len(tasks))):
        return execution, None
    try:
        return own, mirrors.run(own, min(method.risk for method in methods))
    except OutOfJobs:  # the device lost shots, and making up for them passed the cap
        return own, None


def search_one(
    task: SearchTask,
    methods: Methods,
    execution: Execution,
    spent: Bill = Bill(),  # noqa: B008 (it is frozen)
    remark: str | None = None,
    earlier: Sequence[RawJob] = (),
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
    if execution.log.routed:
        notes.append(_routing_note(execution.log.routed))
    if resumed := execution.log.resumed:
        progress.remark([f"The journal supplied {counted(resumed, 'job')}, at no new cost."])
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
        raw=(*earlier, *execution.log.raw) if execution.backend.raw else None,
    )


def plan_all(
    tasks: Sequence[SearchTask], methods: Methods, execution: Execution, *, journal: bool = False
) -> list[SearchPlan]:
    """Return what `search_all` would cost, with or without a `journal`, and run no circuit."""
    plan = partial(_plan_one, methods=methods, execution=execution, journal=journal)
    work = [partial(plan, task, serves=0 if row else len(tasks)) for row, task in enumerate(tasks)]
    return execution.each_query("Planning", work)


def _plan_one(
    task: SearchTask, methods: Methods, execution: Execution, serves: int, *, journal: bool
) -> SearchPlan:
    """A plan includes the mirror circuits if it `serves` any queries with them."""
    backend, methods = execution.backend, able_methods(methods, task.index)
    note, task = training_note(task.training), _without_shots(task)
    method, notes = _choose(task, methods, execution)
    if note:
        notes.append(f"{note} Those jobs are not counted here, and B's gates are estimated.")
    estimate = method.plan(task, execution)
    cost, price = backend.cost(estimate.circuit), Job(circuit=estimate.circuit).price(backend)
    jobs = estimate.jobs or len(backend.job_sizes(estimate.shots))
    trips = partial(backend.round_trips, journal=journal)
    if price.cnots > cost.cnots:
        notes.append(_routing_note(price.cnots - cost.cnots))
    if not backend.takes(estimate.circuit):
        notes.append(f"The search itself would be refused: {TooManyGates(backend)}")
    elif reason := method.too_noisy(task, execution):
        notes.append(f"It is unlikely to decide, because {reason}. Try `method='pairwise'`.")
    own = execution.restarted(task.seed + 1)
    mirrors = _mirrors(task, methods, own, serves) if serves else None
    batches = mirrors.batches(backend) if mirrors else []
    extra = sum(batches, Bill())
    if mirrors:
        notes.append(
            f"{backend.name} states no error rate. Up to {extra.jobs} of these jobs will measure "
            "it, and the method may change with what they show; `error_rate=P` skips them."
        )
    elif serves and (doubt := own.doubt()):
        notes.append(f"It cannot be decided. {doubt}")
    return SearchPlan(
        query=task.name,
        method=method.name,
        device=backend.name,
        qubits=price.wires,
        cnots=price.cnots,
        depth=cost.depth,
        shots=estimate.shots + extra.shots,
        jobs=jobs + extra.jobs,
        mirror_shots=extra.shots,
        mirror_jobs=extra.jobs,
        round_trips=trips(jobs, estimate.shots, estimate.rounds or estimate.jobs or 1)
        + sum(trips(batch.jobs, batch.shots, 1) for batch in batches),
        calls=estimate.calls,
        error_rate=backend.error_rate,
        survival=price.survival,
        chip_qubits=price.qubits,
        iterations=estimate.iterations,
        notes=(*notes, *estimate.notes),
    )


def _mirrors(
    task: SearchTask, methods: Methods, execution: Execution, queries: int
) -> Mirrors | None:
    """Return the mirrors for so many such queries, if the device's errors are not known."""
    if execution.backend.noise_known:
        return None
    # The last method is the one that runs where the noise is high.
    each = methods[-1].plan(_without_shots(task), execution)
    search = Bill(shots=queries * each.shots, jobs=queries * (each.jobs or 1))
    return Mirrors.planned(_typical_circuits(task, methods), search, execution)


def _require_gates(task: SearchTask, methods: Methods, backend: Backend) -> None:
    """Refuse, before any job is paid for, a search whose typical circuit is too long."""
    if backend.max_gates < inf and not any(map(backend.takes, _typical_circuits(task, methods))):
        raise TooManyGates(backend)


def _routing_note(added: int) -> str:
    return (
        f"Routing for the chip adds up to {counted(added, 'CNOT')} to a circuit. Circuits that are "
        "trained with the chip as their `coupling`, and run with `iterations=0`, need none."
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
