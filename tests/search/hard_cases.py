"""Seeded databases and queries on which a search is most likely to be `decided` and wrong."""

import io
import json
import tempfile
import zipfile
from pathlib import Path

import numpy as np

from qpm import Database, exact_encoder

# Every method. The hard cases, the signs and the bills all run over this list.
METHODS = ("best", "steered", "exact-grover", "pairwise")
# Those that end when their shots find nothing, and what keeps their circuits small.
FINDERS = {"best": {}, "exact-grover": {"bits": 1}}
QUERY = [1.0, 0]
KINDS = ("outlier", "near twins", "rough", "adversarial", "uneven", "faint")
SIGNED_KINDS = ("opposite leads", "all opposite", "negatives", "near negatives", "orthogonal")
GOALS = ("one", "top", "above")


def unit(rows):
    return rows / np.linalg.norm(rows, axis=-1, keepdims=True)


def rows_with(overlaps):
    """Return unit vectors that have these overlaps with `QUERY`."""
    return np.column_stack([overlaps, np.sqrt(1 - np.square(overlaps))])


def with_overlaps(overlaps, **options):
    """Return an exact database of them."""
    return Database.train(rows_with(overlaps), ansatz="exact", **options)


def hard_case(kind, rng, lone=False):
    """Return a database whose loader errs on purpose, and a query.

    `pairwise` meets those errors only if the items are `lone`. Otherwise it trains new circuits.
    """
    count, shard_size = rng.choice([12, 24, 48]), 1 if lone else rng.choice([8, 64, 64])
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
    if uneven := kind == "uneven" and not lone:
        held *= rng.uniform(0.5, 1.5, (count, 1))
    return loaded_as(items, held, int(shard_size), indexed=not uneven), query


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


def loaded_as(items, held, shard_size=None, *, indexed=True, encoding="amplitude", training=None):
    """Return a database of the unit `items` whose circuits really load `held`.

    No training errs to order, so this edits a file as the docs describe it. Unless it is `indexed`,
    the length of a row of `held` is its slot's weight. `training` changes how B is trained.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "held.qpm"
        Database.train(held, ansatz="exact", shard_size=shard_size).save(path)
        header, arrays = read_file(path)
        if encoding != "amplitude":
            Database.train(items, ansatz="exact", encoding=encoding).save(path)
            header["encoding"] = read_file(path)[0]["encoding"]
        arrays |= {"pixels": items, "vectors": items.reshape(len(items), -1)}
        header["training"] |= training or {}
        for number, shard in enumerate(header["shards"]):
            shard |= {"fidelity": 0.99, "ansatz": "indexed"}
            if not indexed:
                own = held[number * (shard_size or 0) :][:shard_size]
                made = exact_encoder(own.ravel())
                shard |= {"ansatz": "free", "prefix": None}
                arrays |= {f"shards/{number}/{k}": getattr(made, k) for k in ("gates", "angles")}
        write_file(path, header, arrays)
        return Database.load(path)


def read_file(path):
    """Return the header and the arrays of a file of qpm's."""
    with np.load(path) as members:
        arrays = {name: members[name] for name in members}
    return json.loads(arrays.pop("header.json")), arrays


def write_file(path, header, arrays):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps(header))
        for name, array in arrays.items():
            np.save(content := io.BytesIO(), array)
            archive.writestr(f"{name}.npy", content.getvalue())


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
