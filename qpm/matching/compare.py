"""The methods side by side on the same queries, between brute force and ideal Grover."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from qpm import progress as bars
from qpm.devices import Backend, open_backend
from qpm.images import ImageSet
from qpm.matching.database import Database
from qpm.matching.ideal import IDEAL_METHODS, ideal_search
from qpm.matching.options import DEFAULT_DEVICE, SearchOptions
from qpm.matching.results import TIE, SearchResult
from qpm.matching.search import (
    choose_method,
    pair_up,
    projection_note,
    query_seeds,
    search_one,
    with_query,
)
from qpm.matching.workers import Workers
from qpm.notebook import ShownInNotebooks

# A method and its loader: `trained`, `exact`, `oracle` or `none`.
Key = tuple[str, str]
_ORDER = ("best", "steered", "steered+checks", "steered+d2p", "steered+fixed-point", *IDEAL_METHODS)


@dataclass(frozen=True, kw_only=True)
class Row:
    """One method's figures over all the queries.

    Attributes:
        loader: `trained` or `exact` circuits; `oracle`, which is told the answer; or `none`.
        agreement: The share of queries answered with an item that brute force ranks first.
        distance: The mean total variation between its histogram and `|c_k|^2 / sum |c|^2`.
        kept: The mean share of shots that matched.
        calls: Mean calls of A, or of the oracle.
        checks: Mean classical overlaps.
        cnots: Two-qubit gates of the deepest circuit.
    """

    method: str
    loader: str
    agreement: float
    distance: float | None
    kept: float | None
    calls: float
    checks: float
    cnots: int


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
        """Return the results of `best`, where it ran, and `steered`, on the database's circuits."""
        keys = [(method, _loader_name(self.database)) for method in ("best", "steered")]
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
    device: Any = DEFAULT_DEVICE,
    device_options: dict[str, Any] | None = None,
    noise: float = 0.0,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Comparison:
    """Answer the queries by every method, with the database's circuits and with exact ones.

    The options are those of `Database.search_many`.

    >>> import qpm
    >>> database = qpm.Database.train("patterns:1,6,8,15", ansatz="exact")
    >>> rows = qpm.compare(database, "patterns:6", device="analytic").rows
    >>> [(row.method, row.agreement) for row in rows[:3]]
    [('brute-force', 1.0), ('best', 1.0), ('steered', 1.0)]
    """
    steered = SearchOptions(method="steered", shots=shots)
    best = SearchOptions(method="best", effort=effort)
    items = database.read_queries(queries)
    vectors = database.encode_queries(items)
    backend = open_backend(device, options=device_options, seed=seed, noise=noise)
    backend.require(database.qubits)
    overlaps = np.abs(vectors.conj() @ database.vectors.T)
    truth = tuple(int(row.argmax()) if row.max() > TIE else None for row in overlaps)
    databases = [database] if database.training.ansatz == "exact" else [database, database.exact()]
    with_best = [_can_run_best(each, vectors, backend) for each in databases]
    tasks = [
        partial(_answer, databases, with_best, vector, answer, steered, best, backend, own_seed)
        for vector, answer, own_seed in zip(vectors, truth, query_seeds(vectors, seed), strict=True)
    ]
    answers: dict[int, dict[Key, SearchResult]] = {}
    with bars.shown(progress), bars.task("Comparing") as report:
        for row, answered in Workers(jobs, scheduler).run(tasks):
            answers[row] = {key: with_query(r, database, items, row) for key, r in answered.items()}
            report(len(answers) / len(tasks), f"{len(answers)} of {len(tasks)} queries")
    keys = sorted(answers[0], key=lambda key: _ORDER.index(key[0]))
    results = {key: [answers[row][key] for row in range(len(tasks))] for key in keys}
    weights = np.where(overlaps > TIE, overlaps, 0) ** 2
    shares = weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    brute_force = Row(
        method="brute-force",
        loader="none",
        agreement=1.0,
        distance=0.0,
        kept=None,
        calls=0,
        checks=len(database),
        cnots=0,
    )
    notes = [
        f"best has no {_loader_name(each)} row: "
        + ("it is too deep for this noise." if each.indexed else "the database is not indexed.")
        for each, runs in zip(databases, with_best, strict=True)
        if not runs
    ]
    if database.encoding.components:
        notes.append(f"{projection_note(database)} Brute force uses them too.")
    if backend.analytic:
        notes.append("The analytic device sampled closed forms; it ran no search circuit.")
    return Comparison(
        rows=(brute_force, *(_row(key, results[key], overlaps, shares) for key in keys)),
        truth=truth,
        device=backend.name,
        notes=tuple(notes),
        results=results,
        exact_shares=shares,
        database=database,
        queries=items,
    )


def _answer(
    databases: Sequence[Database],
    with_best: Sequence[bool],
    vector: np.ndarray,
    truth: int | None,
    steered: SearchOptions,
    best: SearchOptions,
    backend: Backend,
    seed: int,
) -> dict[Key, SearchResult]:
    """Answer one query by every method."""
    answers = {}
    for database, runs_best in zip(databases, with_best, strict=True):
        loader = _loader_name(database)
        plans = {"steered": steered}
        if runs_best:
            answers["best", loader] = found = search_one(database, vector, best, backend, seed)
            plans["steered+checks"] = replace(steered, checks=found.checks)
        if database is databases[0]:
            plans |= {f"steered+{n}": replace(steered, amplify=n) for n in ("d2p", "fixed-point")}
        for method, options in plans.items():
            answers[method, loader] = search_one(database, vector, options, backend, seed)
    for method in IDEAL_METHODS:
        answers[method, "oracle"] = ideal_search(method, len(databases[0]), truth, backend, seed)
    return answers


def _row(key: Key, results: list[SearchResult], overlaps: np.ndarray, shares: np.ndarray) -> Row:
    right = [
        row.max() <= TIE if result.item is None else TIE < row[result.item] >= row.max() - TIE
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
    )


def _can_run_best(database: Database, vectors: np.ndarray, backend: Backend) -> bool:
    if not backend.error_rate or not database.indexed:
        return database.indexed
    pairings = pair_up(database, max(vectors, key=np.linalg.norm))
    return choose_method(database, pairings, SearchOptions(), backend).name == "best"


def _loader_name(database: Database) -> str:
    return "exact" if database.training.ansatz == "exact" else "trained"
