"""Small databases whose right answers are known."""

from dataclasses import replace

import numpy as np

from qpm.devices import open_backend
from qpm.encoders import Encoder, Gate, GateBuilder, Loader, exact_encoder, exact_loader
from qpm.matching.best import search_best
from qpm.matching.checks import Checker
from qpm.matching.pairing import Pairing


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


def pairings_of(items, query, shard_size=None, *, loaded=None, fidelity=1.0):
    """`loaded` are the vectors that A really holds, and `fidelity` is what it says of itself."""
    loaded = items if loaded is None else loaded
    size, encoder = shard_size or len(items), exact_encoder(query)
    pairings = []
    for first in range(0, len(items), size):
        loader = exact_loader(loaded[first : first + size])
        loader = Loader(replace(loader.encoder, fidelity=fidelity), loader.order)
        pairings.append(Pairing(loader, encoder, first + loader.order))
    return pairings


def with_ancilla(encoder):
    builder = GateBuilder(encoder.qubits + 1)
    builder.extend(encoder)
    builder.add(Gate.H, encoder.qubits)
    return Encoder.of(builder.build(), prefix=encoder.prefix, ancillas=1)


def widened(pairing):
    loader = Loader(with_ancilla(pairing.loader.encoder), pairing.loader.order)
    return replace(pairing, loader=loader, query=with_ancilla(pairing.query))


def search(items, query, *, shard_size=None, device="analytic", seed=0, noise=0.0, **options):
    backend = open_backend(device, seed=seed, noise=noise)
    pairings = pairings_of(items, query, shard_size)
    return search_best(pairings, Checker.of(items, query), backend, **options)
