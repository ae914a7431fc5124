"""Small databases whose right answers are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from qpm.devices import open_backend
from qpm.encoders import Encoder, Gate, GateBuilder, Loader, exact_encoder, exact_loader
from qpm.index.shards import Loading
from qpm.search.best import find_maximum
from qpm.search.candidates import Candidates, Checker
from qpm.search.execution import Execution
from qpm.search.margin import Margin
from qpm.search.policy import Policy
from qpm.search.registers import ShardCircuits


def unit(rows):
    rows = np.asarray(rows)
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def random_case(count, length, seed, kind=float):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(count + 1, length))
    rows = unit(rows + 1j * rng.normal(size=rows.shape) if kind is complex else rows)
    return rows[1:], rows[0]


def with_overlaps(overlaps):
    overlaps = np.asarray(overlaps, dtype=float)
    return np.column_stack([overlaps, np.sqrt(1 - overlaps**2)]), np.array([1.0, 0.0])


def shard_of(loader, items, query, numbers, encoder=None):
    loading = Loading.of(loader, items)
    return ShardCircuits.of(loader, loading, encoder or exact_encoder(query), query, numbers)


def shards_of(items, query, shard_size=None, *, loaded=None):
    """`loaded` are the vectors that A really holds."""
    size, shards = shard_size or len(items), []
    for first in range(0, len(items), size):
        loader = exact_loader((items if loaded is None else loaded)[first : first + size])
        if loaded is not None:
            loader = Loader(replace(loader.encoder, fidelity=0.9), loader.order)
        shards.append(shard_of(loader, items[first : first + size], query, first + loader.order))
    return shards


def with_ancilla(encoder):
    builder = GateBuilder(encoder.qubits + 1)
    builder.extend(encoder)
    builder.add(Gate.H, encoder.qubits)
    return Encoder.of(builder.build(), prefix=encoder.prefix, ancillas=1)


def widened(shard):
    loader = Loader(with_ancilla(shard.loader.encoder), shard.loader.order)
    margin = Margin(shard.margin.angles, shard.margin.weights / 2)
    return replace(shard, loader=loader, query=with_ancilla(shard.query), margin=margin)


def search_best(shards, checker, backend, *, top=None, above=None, effort=1.0, degree=None):
    execution, candidates = Execution(backend), Candidates(checker, top, above)
    answer = find_maximum(shards, candidates, execution, Policy(effort, degree))
    facts = {"item": answer.item, "overlap": answer.overlap, "checks": checker.count}
    return SimpleNamespace(**vars(answer), **vars(execution.bill), **facts)


def search(items, query, *, shard_size=None, device="analytic", seed=0, noise=0.0, **options):
    backend = open_backend(device, seed=seed, noise=noise)
    shards = shards_of(items, query, shard_size)
    return search_best(shards, Checker.of(items, query), backend, **options)
