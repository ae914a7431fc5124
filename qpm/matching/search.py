"""One query, from its vector to its result: train B, choose the method, run it."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING

import numpy as np

from qpm import progress
from qpm.circuits import survival
from qpm.devices import Backend
from qpm.encoders import Encoder
from qpm.errors import DeviceError, InputError
from qpm.images import ImageSet
from qpm.matching.best import deepest_circuit, search_best
from qpm.matching.checks import Checker
from qpm.matching.options import SearchOptions
from qpm.matching.pairing import Pairing, dearest_of
from qpm.matching.results import TIE, Match, Pictures, SearchResult
from qpm.matching.steered import search_steered
from qpm.matching.workers import Workers
from qpm.text import counted
from qpm.trainer import TrainingOptions, train_query

if TYPE_CHECKING:
    from qpm.matching.database import Database

# `best` is the default only while its deepest circuit runs without an error this often.
_LEAST_BEST_SURVIVAL = 0.5


@dataclass(frozen=True)
class Method:
    """The method that will run, and a remark where it is not the usual one."""

    name: str
    notes: tuple[str, ...] = ()


def search_all(
    database: "Database",
    queries: ImageSet,
    vectors: np.ndarray,
    options: SearchOptions,
    backend: Backend,
    seed: int,
    workers: Workers,
) -> list[SearchResult]:
    """Search for each of `vectors`, which are the encoded `queries`.

    Raises:
        DeviceError, KeyboardInterrupt: With the results so far in their `finished`.
    """
    usual_method(database, options)
    backend.require(database.qubits)
    tasks = [
        partial(search_one, database, vector, options, backend, own_seed)
        for vector, own_seed in zip(vectors, query_seeds(vectors, seed), strict=True)
    ]
    results: dict[int, SearchResult] = {}
    with progress.task("Searching") as report:
        try:
            for row, result in workers.run(tasks):
                results[row] = with_query(result, database, queries, row)
                report(len(results) / len(tasks), f"{len(results)} of {len(tasks)} queries")
        except (DeviceError, KeyboardInterrupt) as error:
            vars(error)["finished"] = [results[row] for row in sorted(results)]
            raise
    return [results[row] for row in range(len(tasks))]


def search_one(
    database: "Database", vector: np.ndarray, options: SearchOptions, backend: Backend, seed: int
) -> SearchResult:
    """Search for one unit vector. The zero vector matches nothing."""
    if not vector.any():
        return _nothing_to_load(database, options, backend)
    pairings = pair_up(database, vector)
    method = choose_method(database, pairings, options, backend)
    checker = Checker.of(database.vectors, vector)
    draws, choices = np.random.SeedSequence(seed).generate_state(2).tolist()
    backend = backend.reseeded(draws)
    if method.name == "best":
        result = search_best(
            pairings,
            checker,
            backend,
            effort=options.best_effort,
            top=options.top,
            above=options.above,
            rng=np.random.default_rng(choices),
        )
    else:
        result = search_steered(pairings, checker, backend, options)
    if options.above is not None and result.item is None:
        result = replace(result, notes=(f"No item found reaches {options.above:g}.", *result.notes))
    result = replace(
        result,
        device=backend.name,
        query_fidelity=min(pairing.query.fidelity for pairing in pairings),
        notes=(*method.notes, *result.notes),
    )
    return in_users_terms(result, database)


def pair_up(
    database: "Database", vector: np.ndarray, training: TrainingOptions | None = None
) -> list[Pairing]:
    """Train B for a unit vector, and pair it with each shard's A."""
    pairings, options = [], training or database.training
    for shard in database.shards:
        target = shard.loader.to_circuit_basis(vector)
        first_wire = shard.loader.index_qubits if options.coupling else 0
        query = _query_encoder(target.tobytes(), target.dtype.str, options, first_wire)
        pairings.append(Pairing(shard.loader, query, shard.items))
    return pairings


def usual_method(database: "Database", options: SearchOptions) -> str:
    """Return the method for a device without noise, or say why the one asked for cannot run."""
    if options.implied_method == "best" and not database.indexed:
        raise InputError(
            f"the best method needs an indexed database, and this one has the "
            f"{database.training.ansatz} ansatz. Retrain it with `qpm train ... --ansatz indexed`, "
            "or search it with --method steered."
            if database.training.loss == "fidelity"
            else "the best method needs an indexed database, and training from shots made none. "
            "Retrain it with `--ansatz indexed` and no --loss, or search with --method steered."
        )
    return options.implied_method or ("best" if database.indexed else "steered")


def choose_method(
    database: "Database", pairings: Sequence[Pairing], options: SearchOptions, backend: Backend
) -> Method:
    """Return the method to run, allowing for the backend's noise."""
    name = usual_method(database, options)
    if options.implied_method or name != "best" or not backend.error_rate:
        return Method(name)
    dearest = dearest_of(pairings)
    cnots = backend.cost(deepest_circuit(dearest, effort=options.best_effort)).cnots
    if survival(cnots, backend.error_rate) >= _LEAST_BEST_SURVIVAL:
        return Method(name)
    note = (
        f"The steered method ran, because best needs up to {cnots:,} CNOTs, too many for an "
        f"error rate of {backend.error_rate:.2g}."
    )
    return Method("steered", (note,))


def in_users_terms(result: SearchResult, database: "Database") -> SearchResult:
    """Add the items' names and labels, and report the winner's twins as a tie."""
    names, labels = database.images.names, database.images.labels

    def named(matches: tuple[Match, ...]) -> tuple[Match, ...]:
        return tuple(replace(m, name=names[m.item], label=labels[m.item]) for m in matches)

    result = replace(result, matches=named(result.matches), ranking=named(result.ranking))
    if result.item is None:
        return result
    winner = result.item
    result = replace(result, name=names[winner], label=labels[winner])
    # This compares items with each other, and never with the query.
    likeness = np.abs(database.vectors @ database.vectors[winner].conj())
    twins = [item for item in np.flatnonzero(likeness > 1 - TIE**1.5).tolist() if item != winner]
    if not twins:
        return result
    pair = " and ".join(f"{item} ({names[item]})" for item in (winner, twins[0]))
    note = f"Tie: items {pair} are the same vector to this encoding."
    if not np.array_equal(*database.images.pixels[[winner, twins[0]]]):
        if database.encoding.components:
            note += " More --components may tell them apart."
        elif database.encoding.name != "frqi":
            note += " --encoding frqi keeps brightness, and can tell them apart."
    if result.method == "steered":
        result = replace(result, decided=False, shots_to_decide=None)
    ties = tuple(sorted({*result.ties, *twins}))
    return replace(result, ties=ties, notes=(*result.notes, note))


def with_query(
    result: SearchResult, database: "Database", queries: ImageSet, row: int
) -> SearchResult:
    """Add the query's name, and the pixels that plots need."""
    pictures = Pictures(queries.pixels[row], database.images.pixels)
    notes = result.notes
    if database.encoding.components:
        kept = database.encoding.kept_weight(queries.select([row]))[0]
        notes += (f"{projection_note(database)} It keeps {kept:.1%} of this query's weight.",)
    return replace(result, query=queries.names[row], pictures=pictures, notes=notes)


def projection_note(database: "Database") -> str:
    """Say that a database with components compares projected vectors."""
    components = counted(database.encoding.components or 0, "component")
    return f"Overlaps are those after a classical projection on {components}."


def query_seeds(vectors: np.ndarray, seed: int) -> Iterator[int]:
    """Yield a seed for each query that does not depend on the other queries or their order."""
    repeats: Counter[bytes] = Counter()
    for vector in vectors:
        content = hashlib.sha256((vector.round(6) + 0.0).tobytes()).digest()
        repeats[content] += 1
        label = f"{seed} {repeats[content]}".encode()
        yield int.from_bytes(hashlib.sha256(label + content).digest()[:8])


@lru_cache(maxsize=1024)
def _query_encoder(data: bytes, dtype: str, options: TrainingOptions, first_wire: int) -> Encoder:
    return train_query(np.frombuffer(data, dtype).copy(), options, first_wire=first_wire)


def _nothing_to_load(
    database: "Database", options: SearchOptions, backend: Backend
) -> SearchResult:
    method = usual_method(database, options)
    note = "Nothing of the query is left after encoding, so no circuit ran."
    result = SearchResult(
        method=method, item=None, decided=True, calls=0, checks=0, shots=0, device=backend.name
    )
    if method == "steered":
        result = replace(result, iterations=0, kept=0.0, probabilities=(0.0,) * len(database))
    return replace(result, notes=(note,))
