"""The methods side by side on the same queries, with their costs on one scale."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from typing import Any, Literal

import numpy as np

from qpm.common import progress as bars
from qpm.common.aliases import DeviceLike, Images
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.files import PathLike
from qpm.common.notebook import ShownInNotebooks
from qpm.common.text import counted
from qpm.devices import Backend
from qpm.encoders import qubits_for
from qpm.images import ImageSet
from qpm.index.index import NOT_STORED, Index
from qpm.index.refitting import FITTED_NOW
from qpm.matching.database import Database
from qpm.matching.ideal import IDEAL_METHODS, ideal_search
from qpm.matching.metering import Metered, metered_search
from qpm.matching.rows import TOLD, BruteForce, Key, Row
from qpm.search.candidates import leans_on_checks
from qpm.search.exact_grover import ExactGrover
from qpm.search.exact_grover.shots import Simulation
from qpm.search.exact_grover.variants import INAPPLICABLE, SEARCHES, VariantGrover, variant_names
from qpm.search.execution import Execution
from qpm.search.foresight import look_ahead
from qpm.search.method import SearchMethod
from qpm.search.moves import Moves
from qpm.search.registry import METHODS, methods_for, with_options
from qpm.search.results import SearchResult
from qpm.search.running import able_methods, calibrated, index_for, prepare_queries, search_one
from qpm.search.task import SearchTask, tasks_for

_TRIAL_QUERIES, _USUAL_TABLE_POWER = 4, 4
Entrant = tuple[SearchMethod, Index]


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(ShownInNotebooks):
    """What `compare` returns.

    Attributes:
        rows: The table.
        truth: Brute force's item for each query; None where every overlap is zero.
        device: The name of the device that ran the searches.
        notes: What was left out and why, and other remarks.
        database, queries: What was searched, and for what.
        results: For each (method, loader), the result of each query.
        exact_shares: Shape (queries, R). `|c_k|^2 / sum |c|^2`, computed classically.
        methods: The search methods that took part, by name.
    """

    rows: tuple[Row, ...]
    truth: tuple[int | None, ...]
    device: str
    notes: tuple[str, ...]
    results: Mapping[Key, Sequence[SearchResult]] = field(repr=False)
    exact_shares: np.ndarray = field(repr=False)
    database: Database = field(repr=False)
    queries: ImageSet = field(repr=False)
    methods: Mapping[str, SearchMethod] = field(default_factory=dict, repr=False)

    def own_results(self) -> list[Sequence[SearchResult]]:
        """Return the results of each search method that ran on the database's own circuits."""
        keys = [(method, _loader_name(self.database)) for method in self.methods]
        return [self.results[key] for key in keys if key in self.results]

    def leans_on_checks(self, row: Row) -> bool:
        """Return whether the answers of a `row` came from checks more than from its circuits."""
        moves = self.rows[0].checks / len(self.database)
        return leans_on_checks(row.checks / moves, len(self.database))

    def to_json(self) -> dict[str, Any]:
        """Return what `qpm compare --json` prints."""
        return {
            "rows": [asdict(row) for row in self.rows],
            "queries": list(self.queries.names),
            "truth": list(self.truth),
            "device": self.device,
            "notes": list(self.notes),
        }


def compare(
    database: Database,
    queries: Images | ImageSet,
    *,
    method: str | SearchMethod | Sequence[SearchMethod] = (),
    shots: int | None = None,
    iterations: int | Literal["auto"] | None = None,
    effort: float | None = None,
    max_checks: int | None = None,
    bits: int | None = None,
    variants: str | Iterable[str] | None = None,
    device: DeviceLike = DEFAULT_DEVICE,
    device_options: Mapping[str, object] | None = None,
    noise: float = 0.0,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    sign_blind: bool = False,
    shifts: int = 0,
    mirror: bool = False,
    turns: bool = False,
    error_rate: float | None = None,
    journal: PathLike | None = None,
) -> Comparison:
    """Answer the queries by every method, with the database's circuits and with exact ones.

    Args:
        database: The items and their circuits.
        queries: Anything that `Database.train` reads.
        method: One or more methods of your own, which get rows too. One that has the name of a
            built-in method, such as `qpm.methods.Best(effort=2)`, takes its place.
        variants: Names of Grover variants, or `all`, that get a row with `exact-grover`'s oracle.
        shots, iterations, effort, max_checks, bits, shifts, mirror, turns: As in `SearchOptions`,
            for the methods that have them.
        device, device_options, noise, error_rate, journal: As in `Database.search_many`.
        seed, jobs, scheduler, progress, sign_blind: As in `Database.search_many`.

    >>> import qpm
    >>> database = qpm.Database.train("patterns:1,6,8,15", ansatz="exact")
    >>> rows = qpm.compare(database, "patterns:6", device="analytic").rows
    >>> [(row.method, row.agreement) for row in rows[:3]]
    [('brute-force', 1.0), ('best', 1.0), ('steered', 1.0)]
    """
    moves = Moves(shifts, mirror, turns)
    database = database.with_signs(sign_blind=sign_blind)
    options = {"shots": shots, "iterations": iterations, "effort": effort, "bits": bits}
    options |= {"max_checks": max_checks, **vars(moves)}
    methods, names = _methods(method, options), variant_names(variants)
    items = database.read_queries(queries)
    tasks = tasks_for(database, items, seed, moves)
    execution = Execution.open(
        device, device_options, noise, seed, jobs, scheduler, error_rate=error_rate, journal=journal
    )
    usual = able_methods([each for each in methods.values() if each.automatic], database)
    look_ahead(tasks, usual[0], execution)
    execution, remark = calibrated(tasks, usual, execution)
    rivals = [with_options(VariantGrover, options | {"variant": n}) for n in names if n in SEARCHES]
    with bars.shown(progress):
        entrants, notes = _entrants([*methods.values(), *rivals], database, tasks, execution)
        judge = BruteForce(tasks)
        pairs = zip(tasks, judge.truth, strict=True)
        work = [partial(_answer, task, truth, entrants, execution) for task, truth in pairs]
        answers = execution.each_query("Comparing", work)
    runs = {key: [answered[key] for answered in answers] for key in answers[0]}
    results = {key: [run.result for run in runs[key]] for key in runs}
    notes += [f"{n} has no table row: {INAPPLICABLE[n]}." for n in names if n in INAPPLICABLE]
    notes += _table_sizes(entrants)
    notes += _remarks(database, results, moves, execution)
    return Comparison(
        rows=(judge.own_row(), *(judge.row(key, runs[key]) for key in runs)),
        truth=judge.truth,
        device=execution.backend.name,
        notes=tuple(filter(None, [remark, *notes])),
        results=results,
        exact_shares=judge.shares,
        database=database,
        queries=items,
        methods=methods,
    )


def _methods(asked: object, options: Mapping[str, Any]) -> dict[str, SearchMethod]:
    """Return the built-in methods with these options, and then the user's own, by name."""
    own = asked if isinstance(asked, list | tuple) else [asked]
    # A budget needs shots, where 0 asks `steered` for exact probabilities.
    budgets = {**options, "shots": options["shots"] or None}
    methods = [with_options(k, budgets if k.per_item else options) for k in METHODS.values()]
    methods += [methods_for({"method": each}, **options)[0] for each in own]
    if (cap := options["max_checks"]) is not None:
        methods = [replace(each, max_checks=cap) for each in methods]
    return {each.name: each for each in methods}


def _entrants(
    methods: Sequence[SearchMethod],
    database: Database,
    tasks: Sequence[SearchTask],
    execution: Execution,
) -> tuple[list[Entrant], list[str]]:
    """Return each method with each loader that it can run on, and why the others cannot."""
    indexes = [database, database.exact()] if database.training.builder.trained else [database]
    probe = max(tasks, key=lambda task: np.linalg.norm(task.vector))
    entrants, notes = [], []
    for method in methods:
        for stored in indexes[:1] if method.own_loader else indexes:
            index = index_for(method, stored, execution.backend)
            if reason := method.left_out(probe.against(index), execution):
                name = getattr(method, "variant", method.name)
                notes.append(
                    f"{name} has no {method.own_loader or _loader_name(index)} row: {reason}"
                )
            else:
                prepare_queries([task.against(index) for task in tasks], method)
                entrants.append((_at_its_best(method, tasks), index))
    return entrants, notes


def _at_its_best(method: SearchMethod, tasks: Sequence[SearchTask]) -> SearchMethod:
    """Give exact Grover the table size above one at which the first queries cost it least."""
    if type(method) is not ExactGrover or method.table_size:
        return method

    @cache
    def cnots(power: int) -> int:
        trial = [replace(method, table_size=2**power, max_checks=None)]
        own = (task.against(task.index, task.training) for task in tasks[:_TRIAL_QUERIES])
        return sum(search_one(task, trial, Execution(Backend())).total_cnots for task in own)

    # The cost has one broad valley. Small tables are slow to simulate, so walk down into it.
    most = qubits_for(max(2, len(tasks[0].index)))
    power = min(_USUAL_TABLE_POWER, most)
    while (step := min((power, max(1, power - 1), min(most, power + 1)), key=cnots)) != power:
        power = step
    return replace(method, table_size=2**power)


def _answer(
    task: SearchTask, truth: int | None, entrants: Sequence[Entrant], execution: Execution
) -> dict[Key, Metered]:
    """Answer one query by every method. The rows of one name stand together."""
    rows: dict[str, dict[str, Metered]] = {}
    tasks: dict[Index, SearchTask] = {}

    def enter(method: SearchMethod, own: SearchTask, loader: str, *, baseline: bool) -> None:
        earlier = [row[loader].result for row in rows.values() if loader in row]
        for name, variant in method.compared(earlier, baseline=baseline).items():
            row = rows.setdefault(name, {})
            if variant is not None:
                row[loader] = metered_search(own, variant, method.compared_on(execution))

    for method, index in entrants:
        if not method.own_loader:
            loader, own = _loader_name(index), tasks.setdefault(index, task.against(index))
            enter(method, own, loader, baseline=loader != _loader_name(task.index))
    for name in IDEAL_METHODS:
        rows[name] = {TOLD: ideal_search(name, task, truth, execution.backend)}
    for method, index in entrants:
        if method.own_loader:  # it has a task of its own, so that it pays for no circuit B
            enter(method, task.against(index, task.training), method.own_loader, baseline=False)
    return {(name, loader): row[loader] for name, row in rows.items() for loader in row}


def _table_sizes(entrants: Sequence[Entrant]) -> list[str]:
    return [
        f"{each.name} has tables of {counted(each.table_size, 'item')}, its cheapest size above "
        "one. With tables of one it is the scan: a classical search in reversible gates."
        for each, _ in entrants
        if type(each) is ExactGrover and each.table_size
    ]


def _remarks(
    database: Index,
    results: Mapping[Key, Sequence[SearchResult]],
    moves: Moves,
    execution: Execution,
) -> list[str]:
    """Say how the rows came about."""
    said = {note for found in results.values() for result in found for note in result.notes}
    how = sorted(said.intersection(each.value for each in Simulation))
    notes = [f"Rows with a table: {note[0].lower()}{note[1:]}" for note in how]
    notes += [note for note in said if note.startswith((NOT_STORED, FITTED_NOW))]
    if database.encoding.features:
        notes.append(f"{database.encoding.features.note} Brute force uses them too.")
    if database.encoding.components:
        notes.append(f"{database.projection_note} Brute force uses them too.")
    if moves:
        notes.append("Brute force tries the same moves. An oracle searches the items alone.")
    if execution.backend.analytic:
        notes.append("The analytic device sampled closed forms; it ran no search circuit.")
    return notes


def _loader_name(index: Index) -> str:
    return "trained" if index.training.builder.trained else "exact"
