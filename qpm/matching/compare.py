"""The methods side by side on the same queries, with their costs on one scale."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from itertools import product
from statistics import mean
from typing import Any

import numpy as np

from qpm.common import progress as bars
from qpm.common.defaults import DEFAULT_DEVICE
from qpm.common.notebook import ShownInNotebooks
from qpm.devices import Backend
from qpm.devices.simulators import SimulatorBackend
from qpm.images import ImageSet
from qpm.index.index import Index
from qpm.matching.database import Database
from qpm.matching.ideal import IDEAL_METHODS, ideal_search
from qpm.matching.metering import Metered, metered_search
from qpm.search.candidates import scores
from qpm.search.exact_grover.shots import Simulation
from qpm.search.exact_grover.variants import INAPPLICABLE, SEARCHES, VariantGrover, variant_names
from qpm.search.execution import Execution
from qpm.search.method import SearchMethod
from qpm.search.moves import Moves
from qpm.search.registry import METHODS, with_options
from qpm.search.results import TIE, SearchResult
from qpm.search.running import able_methods, calibrated
from qpm.search.task import MovedTask, SearchTask, tasks_for
from qpm.trainer import BUILDERS

# A method and its loader: `trained`, `exact`, `table`, `oracle` or `none`.
Key = tuple[str, str]
TOLD, CLASSICAL = "oracle", "none"
# With longer vectors the table rows would take longer to simulate than all the others.
_MOST_TABLE_VALUES = 2**12


@dataclass(frozen=True, kw_only=True)
class Row:
    """One method's figures over all the queries.

    Attributes:
        loader: `trained` or `exact` circuits; a `table` of rounded values; `oracle`, which is told
            the answer; or `none`.
        agreement: The share of queries answered with an item that brute force ranks first.
        distance: The mean total variation between its histogram and `|c_k|^2 / sum |c|^2`.
        kept: The mean share of shots that matched.
        calls: Mean calls of A, or of the oracle.
        checks: Mean classical overlaps.
        cnots: Two-qubit gates of the deepest circuit.
        total_cnots: Mean two-qubit gates of a query, over all its shots.
        wires: Those of the widest circuit.
        t_gates: Mean T gates of a query, with rotations to a precision of 1e-9.
        accuracy: The share of labelled queries answered with an item of their label, or None.
    """

    method: str
    loader: str
    agreement: float
    distance: float | None
    kept: float | None
    calls: float
    checks: float
    cnots: int
    total_cnots: float = 0
    wires: int = 0
    t_gates: float = 0
    accuracy: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Comparison(ShownInNotebooks):
    """What `compare` returns.

    Attributes:
        rows: The table.
        truth: Brute force's item for each query; None where every overlap is zero.
        results: For each (method, loader), the result of each query.
        exact_shares: Shape (queries, R). `|c_k|^2 / sum |c|^2`, computed classically.
    """

    rows: tuple[Row, ...]
    truth: tuple[int | None, ...]
    device: str
    notes: tuple[str, ...]
    results: Mapping[Key, Sequence[SearchResult]] = field(repr=False)
    exact_shares: np.ndarray = field(repr=False)
    database: Database = field(repr=False)
    queries: ImageSet = field(repr=False)

    def own_results(self) -> list[Sequence[SearchResult]]:
        """Return the results of each search method that ran on the database's own circuits."""
        keys = [(method, _loader_name(self.database)) for method in METHODS]
        return [self.results[key] for key in keys if key in self.results]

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
    queries: Any,
    *,
    shots: int | None = None,
    effort: float | None = None,
    bits: int | None = None,
    variants: str | Iterable[str] | None = None,
    device: Any = DEFAULT_DEVICE,
    device_options: dict[str, Any] | None = None,
    noise: float = 0.0,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    sign_blind: bool = False,
    shifts: int = 0,
    mirror: bool = False,
    turns: bool = False,
) -> Comparison:
    """Answer the queries by every method, with the database's circuits and with exact ones.

    `variants` names Grover variants, or `all`, that also get a row with the oracle of
    `exact-grover`. The other options are those of `Database.search_many`.

    >>> import qpm
    >>> database = qpm.Database.train("patterns:1,6,8,15", ansatz="exact")
    >>> rows = qpm.compare(database, "patterns:6", device="analytic").rows
    >>> [(row.method, row.agreement) for row in rows[:3]]
    [('brute-force', 1.0), ('best', 1.0), ('steered', 1.0)]
    """
    moves = Moves(shifts, mirror, turns)
    database = database.with_signs(sign_blind=sign_blind)
    options = {"shots": shots, "effort": effort, "bits": bits, **vars(moves)}
    methods, names = [with_options(k, options) for k in METHODS.values()], variant_names(variants)
    items = database.read_queries(queries)
    tasks = tasks_for(database, items, seed, moves)
    execution = Execution.open(device, device_options, noise, seed, jobs, scheduler)
    execution.backend.require(database.qubits)
    overlaps, weights = map(np.array, zip(*map(_brute_force, tasks), strict=True))
    truth = tuple(int(row.argmax()) if np.abs(row).max() > TIE else None for row in overlaps)
    indexes = [database, database.exact()] if _loader_name(database) == "trained" else [database]
    probe = max(tasks, key=lambda task: np.linalg.norm(task.vector))
    usual = able_methods([method for method in methods if method.automatic], database)
    execution, remark = calibrated(tasks, usual, execution)
    entrants, notes = [], list(filter(None, [remark]))
    for method, index in product((each for each in methods if not each.own_loader), indexes):
        if reason := _left_out(method, probe.against(index), execution):
            notes.append(f"{method.name} has no {_loader_name(index)} row: {reason}")
        else:
            entrants.append((method, index))
    rivals = {method.name: method for method in methods if method.own_loader}
    rivals |= {
        n: VariantGrover(variant=n, bits=bits, effort=effort) for n in names if n in SEARCHES
    }
    if reason := _no_table(database, moves, execution.backend):
        notes += [f"{name} has no table row: {reason}." for name in rivals]
        rivals = {}
    notes += [f"{n} has no table row: {INAPPLICABLE[n]}." for n in names if n in INAPPLICABLE]
    work = [
        partial(_answer, task, entrants, rivals, answer, execution)
        for task, answer in zip(tasks, truth, strict=True)
    ]
    with bars.shown(progress):
        answers = execution.each_query("Comparing", work)
    runs = {key: [answered[key] for answered in answers] for key in answers[0]}
    results = {key: [run.result for run in runs[key]] for key in runs}
    accuracy = partial(_accuracy, database.images.labels, items.labels)
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    brute_force = Row(
        method="brute-force",
        loader=CLASSICAL,
        agreement=1.0,
        distance=0.0,
        kept=None,
        calls=0,
        checks=mean(len(database) * len(task.vectors) for task in tasks),
        cnots=0,
        accuracy=accuracy(truth),
    )
    if database.encoding.features:
        notes.append(f"{database.encoding.features.note} Brute force uses them too.")
    rows = [
        replace(_row(key, runs[key], overlaps, shares), accuracy=accuracy([r.item for r in found]))
        for key, found in results.items()
    ]
    said = (note for found in results.values() for result in found for note in result.notes)
    how = {each.value for each in Simulation}.intersection(said)
    notes += [f"Rows with a table: {note[0].lower()}{note[1:]}" for note in sorted(how)]
    if database.encoding.components:
        notes.append(f"{database.projection_note} Brute force uses them too.")
    if moves:
        notes.append("Brute force tries the same moves. An oracle searches the items alone.")
    if execution.backend.analytic:
        notes.append("The analytic device sampled closed forms; it ran no search circuit.")
    return Comparison(
        rows=(brute_force, *rows),
        truth=truth,
        device=execution.backend.name,
        notes=tuple(notes),
        results=results,
        exact_shares=shares,
        database=database,
        queries=items,
    )


def _brute_force(task: SearchTask) -> tuple[np.ndarray, np.ndarray]:
    """Return each item's overlap under its best move, and its squares summed over the moves."""
    overlaps = scores(task.vectors.conj() @ task.index.vectors.T, signed=task.index.signed)
    return overlaps.max(axis=0), (np.where(np.abs(overlaps) > TIE, overlaps, 0) ** 2).sum(axis=0)


def _answer(
    task: SearchTask,
    entrants: Sequence[tuple[SearchMethod, Index]],
    rivals: Mapping[str, SearchMethod],
    truth: int | None,
    execution: Execution,
) -> dict[Key, Metered]:
    """Answer one query by every method. The rows of one name stand together."""
    rows: dict[str, dict[str, Metered]] = {}
    tasks: dict[Index, SearchTask] = {}
    for method, index in entrants:
        loader, own = _loader_name(index), tasks.setdefault(index, task.against(index))
        earlier = [row[loader].result for row in rows.values() if loader in row]
        for name, variant in method.compared(earlier, baseline=index is not task.index).items():
            row = rows.setdefault(name, {})
            if variant is not None:
                row[loader] = metered_search(own, variant, execution)
    for name in IDEAL_METHODS:
        rows[name] = {TOLD: ideal_search(name, task, truth, execution.backend)}
    runs = {(name, loader): row[loader] for name, row in rows.items() for loader in row}
    simulator = isinstance(execution.backend, SimulatorBackend)
    for name, rival in rivals.items():
        # No real device is sent hundreds of wires unasked, and a variant has only a closed form.
        local = simulator and not isinstance(rival, VariantGrover)
        where = execution if local else Execution(Backend())
        unloaded = task.against(task.index, task.training)
        runs[name, str(rival.own_loader)] = metered_search(unloaded, rival, where)
    return runs


def _row(key: Key, runs: list[Metered], overlaps: np.ndarray, shares: np.ndarray) -> Row:
    results = [run.result for run in runs]
    right = [
        (result.item is None) == (np.abs(row).max() <= TIE)
        and (result.item is None or row[result.item] >= row.max() - TIE)
        for result, row in zip(results, overlaps, strict=True)
    ]
    distances = [
        np.abs(np.array(result.probabilities) - exact).sum() / 2
        for result, exact in zip(results, shares, strict=True)
        if result.probabilities is not None
    ]
    kept = [result.kept for result in results if result.kept is not None]
    return Row(
        method=key[0],
        loader=key[1],
        agreement=float(np.mean(right)),
        distance=float(np.mean(distances)) if distances else None,
        kept=float(np.mean(kept)) if kept else None,
        calls=float(np.mean([result.calls for result in results])),
        checks=float(np.mean([result.checks for result in results])),
        cnots=max(result.cnots for result in results),
        total_cnots=float(np.mean([float(result.total_cnots) for result in results])),
        wires=max(result.wires for result in results),
        t_gates=float(np.mean([float(run.t_gates) for run in runs])),
    )


def _accuracy(
    labels: Sequence[str | None], wanted: Sequence[str | None], found: Sequence[int | None]
) -> float | None:
    pairs = zip(found, wanted, strict=True)
    right = [k is not None and labels[k] == label for k, label in pairs if label is not None]
    return float(np.mean(right)) if right and set(labels) != {None} else None


def _no_table(index: Index, moves: Moves, backend: Backend) -> str | None:
    if moves:
        return "it does not search over moves"
    if backend.noisy and isinstance(backend, SimulatorBackend):
        return "its oracle has too many wires to run with noise. Compare without noise to see it"
    if (length := index.vectors.shape[1]) > _MOST_TABLE_VALUES:
        return (
            f"an oracle over {length:,} values is slow to simulate. A search with "
            "`method='exact-grover'` runs it all the same"
        )
    return None


def _left_out(method: SearchMethod, task: SearchTask, execution: Execution) -> str | None:
    if refusal := method.refusal(task.index):
        return refusal
    if isinstance(task, MovedTask) and not method.moves:
        return "it does not search over moves."
    reason = task.vector.any() and method.too_noisy(task, execution)
    return f"{reason}." if reason else None


def _loader_name(index: Index) -> str:
    return "trained" if BUILDERS[index.training.ansatz].trained else "exact"
