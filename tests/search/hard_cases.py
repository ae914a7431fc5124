"""Seeded databases and queries on which a search is most likely to be `decided` and wrong."""

from dataclasses import replace

import numpy as np

from qpm import Database
from qpm.encoders import Encoder, Loader, exact_encoder, exact_loader

KINDS = ("outlier", "near twins", "rough", "adversarial", "uneven", "faint")
SIGNED_KINDS = ("opposite leads", "all opposite", "negatives", "near negatives", "orthogonal")
GOALS = ("one", "top", "above")


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def hard_case(kind, rng):
    """Return a database whose loader errs on purpose, and a query."""
    count, shard_size = rng.choice([12, 24, 48]), rng.choice([8, 64, 64])
    centre, query = unit(rng.normal(size=(2, 8)))
    items = unit(centre + rng.choice([0.15, 0.5]) * rng.normal(size=(count, 8)))
    query = unit(items[0] + 0.3 * query)
    error = np.zeros(count)
    if kind == "outlier":
        items[0] = unit(rng.normal(size=8))
        query, error = unit(items[0] + 0.1 * query), np.append(0.9, np.full(count - 1, 0.02))
    elif kind == "near twins":
        items[:4] = unit(items[0] + 10 ** rng.uniform(-4, -1.5) * rng.normal(size=(4, 8)))
        error += rng.choice([0, 0.03])
    elif kind == "faint":
        items[:, 0] = 10 ** rng.uniform(-3, -1) * rng.random(count) * (rng.random(count) < 0.3)
        items, query = unit(items), np.eye(8)[0]
        error += rng.choice([0, 0.03])
    else:
        error = rng.uniform(0.3, 1, count) * {"rough": 0.35}.get(kind, 0.1)
    away = rng.normal(size=items.shape)
    if kind in ("adversarial", "outlier"):
        # The true leaders turn straight away from the query, and the rest straight towards it.
        overlaps = items @ query
        leading = np.abs(overlaps) >= np.sort(np.abs(overlaps))[-3 if kind != "outlier" else -1]
        away = np.outer(np.sign(overlaps) * np.where(leading, -1, 1), query)
    away = unit(away - items * (away * items).sum(axis=1, keepdims=True))
    held = items * np.cos(error)[:, None] + away * np.sin(error)[:, None]
    if kind == "uneven":
        held *= rng.uniform(0.5, 1.5, (count, 1))
    return loaded_as(items, held, int(shard_size), indexed=kind != "uneven"), query


def signed_case(kind, rng):
    """Return a database in which signs count and the largest magnitude misleads, and a query."""
    count, shard_size = rng.choice([12, 24, 48]), rng.choice([8, 64])
    # Under `correlation` these rows of mean zero are their own vectors.
    plane = np.linalg.qr(np.column_stack([np.ones(8), rng.normal(size=(8, 7))]))[0].T[1:]
    items, query = unit(rng.normal(size=(count, 7))), np.eye(7)[0]
    if kind == "opposite leads":
        items[:5] = unit(-query + 0.1 * rng.normal(size=(5, 7)))
    elif "negatives" in kind:
        blur = 0.01 * (kind != "negatives") * rng.normal(size=(count // 2, 7))
        items[::2] = unit(blur - items[1::2])
    else:
        items[:, 0] = -np.abs(items[:, 0])
        items[rng.integers(count), 0] *= kind != "orthogonal"
    items, query = unit(items) @ plane, query @ plane
    held = unit(items + rng.choice([0, 0.02]) * rng.normal(size=items.shape))
    return loaded_as(items, held, int(shard_size), indexed=True, encoding="correlation"), query


def loaded_as(items, held, shard_size, *, indexed, encoding="amplitude"):
    """Return a database of `items` whose circuits really load `held`."""
    database = Database.train(items, ansatz="exact", shard_size=shard_size, encoding=encoding)
    shards = []
    for shard in database.shards:
        rows = held[shard.first :][: len(shard)]
        if indexed:
            encoder = replace(exact_loader(rows).encoder, fidelity=0.99)
        else:
            padded = np.pad(rows, ((0, 2**shard.loader.index_qubits - len(rows)), (0, 0)))
            made = exact_encoder(padded.ravel())
            encoder = Encoder(made.qubits, made.gates, made.angles, fidelity=0.99, ansatz="free")
        shards.append(replace(shard, loader=Loader(encoder, np.arange(len(rows)))))
    return replace(database, shards=tuple(shards))


def trial(database, query, method, goal, rng, **options):
    """Search once. Return the result, and whether brute force finds it wrong."""
    overlaps = database.vectors @ query.conj()
    overlaps = overlaps if database.signed else np.abs(overlaps)
    ranked = np.sort(overlaps)[::-1]
    wanted = ranked[: 3 if goal == "top" else 1]
    if goal == "top":
        options["top"] = 3
    elif goal == "above":
        # Just under an item's overlap, where a filter passes it least.
        options["above"] = max(0.0, float(ranked[rng.integers(4)]) - 1e-6)
        wanted = ranked[ranked >= options["above"]]
    seed = int(rng.integers(2**31))
    result = database.search(query, method=method, device="analytic", seed=seed, **options)
    found = overlaps[[match.item for match in result.matches]]
    if goal == "above" or not database.signed:
        found, wanted = found[found > 1e-9], wanted[wanted > 1e-9]
    return result, len(found) != len(wanted) or not np.allclose(found, wanted, rtol=0, atol=2e-9)
