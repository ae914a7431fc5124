"""When a database gets a basis, which fidelity it aims at, and what its notes say."""

import json
import zipfile

import numpy as np
import pytest

from qpm import Database, InputError
from qpm.index.building import check_size, options_for
from qpm.trainer import variational
from qpm.trainer.builders import builder_for

# Two items take one CNOT on their own axes, and many as they are.
ITEMS = np.random.default_rng(0).normal(size=(4, 16))


def bases(database):
    return [shard.loader.basis is not None for shard in database.shards]


def reloaded(database, path):
    database.save(path / "a.qpm")
    header = json.loads(zipfile.ZipFile(path / "a.qpm").read("header.json"))
    assert header["training"]["rotate"] is bases(database)[0]
    return Database.load(path / "a.qpm")


@pytest.mark.parametrize("shard_size", [None, 2])
@pytest.mark.parametrize("rotate", [None, False, True])
def test_a_basis_is_learnt_on_request(rotate, shard_size, tmp_path):
    database = Database.train(ITEMS[:, :4], rotate=rotate, shard_size=shard_size)
    assert set(bases(database)) == {bool(rotate)}
    assert not database.notes
    assert reloaded(database, tmp_path).training.rotate is rotate


@pytest.mark.parametrize(("count", "shard_size", "budget"), [(2, None, 1), (4, 2, 6)])
def test_a_budget_that_needs_a_basis_gets_one_with_a_note(count, shard_size, budget, tmp_path):
    options = {"max_cnots": budget, "shard_size": shard_size}
    database = Database.train(ITEMS[:count], **options)
    assert database.reached
    assert all(bases(reloaded(database, tmp_path)))
    assert "`max_cnots`, so one was learnt" in database.notes[0]
    forbidden = Database.train(ITEMS[:count], rotate=False, **options)
    assert not (forbidden.reached or any(bases(forbidden)))


def test_a_basis_that_would_not_help_is_left_out():
    database = Database.train(ITEMS, max_cnots=0)
    assert not (database.reached or any(bases(database)))


def test_the_size_limit_brings_in_a_basis(monkeypatch):
    monkeypatch.setattr(variational, "_MOST_WORK", 4 * 2**5)
    database = Database.train(ITEMS[:2])
    assert database.reached and database.cnots <= 4
    assert "size that the ansatz can train" in database.notes[0]


@pytest.mark.parametrize("shard_size", [None, 2])
@pytest.mark.parametrize("rotate", [None, False])
def test_added_items_may_need_a_basis(rotate, shard_size, tmp_path):
    easy = np.eye(16)[: 2 if shard_size else 1]
    database = Database.train(easy, max_cnots=1, rotate=rotate, shard_size=shard_size)
    grown = reloaded(database, tmp_path).add(ITEMS[: len(easy)])
    assert bases(grown) == [False] * bool(shard_size) + [rotate is None]
    assert grown.reached == (rotate is None)
    if grown.reached:
        found = reloaded(grown, tmp_path).search_many(np.array([easy[0], ITEMS[0]]))
        assert [result.item for result in found] == [0, len(easy)]


def test_a_note_names_the_item_that_a_budget_leaves_behind():
    items = np.tile([1.0, 0.0], (16, 1))
    items[11] = 0.8, 0.6
    database = Database.train(items, fidelity=0.97, max_cnots=0)
    assert database.reached
    held = database.encoded_pixels()[11].ravel()
    worst = (held @ items[11]) ** 2 / (held @ held)
    assert f"number 11, is loaded with fidelity {worst:.4f}" in database.notes[-1]


@pytest.mark.parametrize(
    ("training", "fidelity"),
    [
        ({}, 0.997),
        ({"fidelity": None, "rotate": True}, 0.997),
        ({"fidelity": 0.99}, 0.99),
        ({"max_cnots": 500}, 0.99),
        ({"ansatz": "free"}, 0.99),
        ({"ansatz": "exact"}, 0.99),
        ({"loss": "mmd"}, 0.99),
    ],
)
def test_the_default_fidelity(training, fidelity):
    assert options_for(training).fidelity == fidelity


def test_a_database_that_is_too_wide_is_told_its_size_and_the_shards_that_fit():
    limit = (ansatz := builder_for("indexed")).most_qubits
    assert check_size(8, limit - 3, None, ansatz) == check_size(99, limit - 3, 8, ansatz) == limit
    with pytest.raises(InputError, match=f"{limit + 1} qubits and up to {2 << limit:,} .*size=8`"):
        check_size(9, limit - 3, None, ansatz)
    with pytest.raises(InputError, match=r"or `components`\.$"):
        check_size(1, limit + 1, None, ansatz)
