"""A database over weeks: items come and go, writers meet, and nothing is lost."""

import json
import multiprocessing
import time
import warnings
import zipfile

import numpy as np
import pytest
from sklearn.datasets import load_digits
from sklearn.neighbors import NearestNeighbors

import qpm
from qpm import Database, InputError, QuantumPatternMatcher
from qpm.common.files import locked, write_text
from qpm.encoders.exact import exact_cnots, exact_loader
from qpm.index import storage, training
from qpm.matching.keywords import SearchKeywords
from qpm.trainer import TrainingKeywords

DIGITS = load_digits()


@pytest.mark.parametrize(
    ("seed", "options"),
    list(
        enumerate(
            [
                {"ansatz": "exact"},
                {"ansatz": "exact", "shard_size": 3},
                {"shard_size": 1},
                {"shard_size": 2, "rotate": True},
                {"ansatz": "exact", "shard_size": 4, "encoding": "correlation"},
            ]
        )
    ),
)
@pytest.mark.parametrize("large", [False, True], ids=["listed", "packed"])
def test_any_history_agrees_with_brute_force(seed, options, large, tmp_path, monkeypatch):
    if large:  # the forms that a large database takes
        monkeypatch.setattr(storage, "_MOST_LISTED_SHARDS", 1)
        monkeypatch.setattr(storage, "_MOST_UNSUMMARISED", 1)
        monkeypatch.setattr(training, "_MOST_BUILT_AMPLITUDES", 20)
    rng, path = np.random.default_rng(seed), tmp_path / "a.qpm"
    rows = rng.normal(size=(5, 4))
    database = Database.train(rows, **options)
    model = dict(zip(database.images.names, rows, strict=True))
    for _ in range(10):
        action = rng.choice(["add", "remove", "save"])
        if action == "add":
            database = database.add(rows := rng.normal(size=(rng.integers(1, 4), 4)))
            model |= zip(database.images.names[len(model) :], rows, strict=True)
        elif action == "remove" and len(model) > 2:
            gone = rng.choice(len(model), 2, replace=False)
            names = [list(model)[number] for number in gone]
            database = database.remove([int(gone[0]), names[1]])
            model = {name: row for name, row in model.items() if name not in names}
        else:
            database.save(path)
            summary, database = database.summary() | {"notes": []}, Database.load(path)
            assert database.summary() == storage.read_summary(path) == summary
        assert [item.name for item in database] == list(model)
        assert np.array_equal([item.pixels for item in database], list(model.values()))
        query, rows = rng.normal(size=4), np.array(list(model.values()))
        if database.signed:
            overlaps = np.corrcoef(query, rows)[0, 1:]
        else:
            overlaps = np.abs(rows @ query) / np.linalg.norm(rows, axis=1)
        found = database.search(query, device="analytic", effort=2, method="best")
        assert found.item == overlaps.argmax()
        assert database.search(query, method="pairwise", effort=2).item == found.item


def test_only_the_shards_that_change_are_trained_again():
    before = Database.train("digits:0:9", size=2, shard_size=3)
    after = before.remove("digits:4").add("digits:20")
    assert [len(shard) for shard in after.shards] == [3, 2, 3, 1]
    assert after.shards[0].loader is before.shards[0].loader
    assert after.shards[2].loader is before.shards[2].loader
    assert after.shards[2].items.min() == 5


def test_nothing_of_a_removed_item_stays_in_the_file(tmp_path):
    rows = np.random.default_rng(0).random((4, 8))
    names, labels = ["a", "b", "secret", "c"], ["x", "x", "private", "y"]
    whole = Database.train(rows, names=names, labels=labels, ansatz="exact")
    whole.remove("secret").save(tmp_path / "left.qpm")
    keep = [0, 1, 3]
    never = Database.train(rows[keep], names=list("abc"), labels=list("xxy"), ansatz="exact")
    never.save(tmp_path / "never.qpm")
    left, never = (zipfile.ZipFile(tmp_path / name) for name in ("left.qpm", "never.qpm"))
    assert left.namelist() == never.namelist()
    assert all(left.read(name) == never.read(name) for name in left.namelist()[1:])
    headers = [json.loads(each.read("header.json")) for each in (left, never)]
    assert headers[0] == headers[1]


@pytest.mark.parametrize(
    ("items", "fault"),
    [
        (4, "from 0 to 3"),
        (-1, "from 0 to 3"),
        (1.0, "no item 1.0"),
        ("cta", "Did you mean cat"),
        ("twin", "#1, #2"),
        ("0", "#0, #3"),
        (range(4), "every item"),
    ],
)
def test_an_item_that_is_not_clear_is_not_removed(items, fault):
    database = Database.train(np.eye(4), names=["cat", "twin", "twin", "0"], ansatz="exact")
    with pytest.raises(InputError, match=fault):
        database.remove(items)
    assert [item.name for item in database.remove("#0")] == ["twin", "twin", "0"]


def test_items_by_number_name_and_slice():
    database = Database.train(DIGITS.images[:4], labels=DIGITS.target[:4], ansatz="exact")
    assert (database[-1].name, database["array:2"].label, len(database[1:3])) == ("array:3", "2", 2)
    database[0].pixels[:] = 0
    assert np.array_equal(database[0].pixels, DIGITS.images[0])
    assert database.search(database[2], device="analytic").item == 2
    with pytest.raises(IndexError):
        database[4]
    with pytest.raises(InputError, match="names: expected one for each of 2 items, got 1"):
        database.add(DIGITS.images[4:6], names="both")


@pytest.mark.parametrize("count", [1, 3, 8, 13])
@pytest.mark.parametrize("kind", ["real", "complex", "sparse"])
def test_an_unbuilt_exact_loader_counts_its_gates(count, kind):
    rng = np.random.default_rng(count)
    rows = rng.normal(size=(count, 8)) + (
        1j * rng.normal(size=(count, 8)) if kind == "complex" else 0
    )
    rows = np.eye(8)[rng.integers(2, size=count)] if kind == "sparse" else rows
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    assert exact_cnots(rows) == exact_loader(rows).encoder.cnots


def test_a_long_search_says_so_and_one_that_cannot_fit_is_refused(monkeypatch):
    database = Database.train(np.random.default_rng(0).random((8192, 64)), ansatz="exact")
    with (
        pytest.raises(UserWarning, match=r"may take.*pairwise"),
        warnings.catch_warnings(action="error"),
    ):
        database.search(DIGITS.data[0])
    monkeypatch.setattr("qpm.search.foresight.machine_memory", lambda: 10**8)
    with pytest.raises(InputError, match=r"GiB.*shard_size"):
        database.search(DIGITS.data[0])
    assert "loader" not in vars(database.shards[0])


def count_up(path):
    for _ in range(15):
        with locked(path):
            count = int(path.read_text())
            time.sleep(0.002)
            write_text(path, str(count + 1))


def test_writers_take_turns_and_leave_nothing_behind(tmp_path):
    (path := tmp_path / "count").write_text("0")
    (tmp_path / ".qpm-0123456789ab.part").write_text("left by a killed write")
    fork = multiprocessing.get_context("fork")
    writers = [fork.Process(target=count_up, args=(path,)) for _ in range(4)]
    for step in ("start", "join"):
        for writer in writers:
            getattr(writer, step)()
    assert path.read_text() == "60"
    assert list(tmp_path.iterdir()) == [path]


def test_no_other_output_replaces_trained_circuits(tmp_path):
    database = Database.train(np.eye(2), ansatz="exact")
    database.save(tmp_path / "a.qpm")
    qpm.encode(np.eye(2), output=tmp_path / "c.npz")
    comparison = qpm.compare(database, [1, 0], device="analytic")
    for name in ("a.qpm", "c.npz"):
        with pytest.raises(InputError, match="trained circuits"):
            qpm.save_report(comparison, tmp_path / name)
    with pytest.raises(InputError, match="no file of circuits"):
        qpm.encode(np.eye(2), output=tmp_path / "a.qpm")
    with pytest.raises(InputError, match="no database"):
        storage.check_output(tmp_path / "c.npz")


def test_paths_that_the_disk_refuses(tmp_path):
    database = Database.train(np.eye(2), ansatz="exact")
    (tmp_path / "loop").symlink_to("loop")
    for name in ("x" * 300, "loop", "loop/a.qpm", "a\0b"):
        with pytest.raises(InputError, match="cannot write"):
            database.save(tmp_path / name)
    qpm.encode(np.eye(2), output=tmp_path / ("x" * 250))


def test_a_shorter_set_replaces_a_longer_one_and_no_other_file(tmp_path):
    (tmp_path / "7.qasm").write_text("OPENQASM 2.0; // the user's own")
    for count in (4, 2):
        qpm.encode(np.eye(4)[:count], qasm=tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0.qasm", "1.qasm", "7.qasm"]


def test_the_estimator_has_every_option():
    of_train = {"encoding", "size", "colour", "components", "features", "shard_size", "checkpoint"}
    options = {*of_train, *TrainingKeywords.__annotations__, *SearchKeywords.__annotations__}
    renamed = {"seed", "jobs", "top", "optimizer"}
    assert options - renamed <= QuantumPatternMatcher().get_params().keys()


def test_the_estimator_without_labels_and_with_a_size():
    pictures = DIGITS.images[:12]
    matcher = QuantumPatternMatcher(2, ansatz="exact", device="analytic", size=4, effort=2)
    assert matcher.fit(pictures).database_.images.layout.shape == (4, 4)
    small = matcher.database_.images.rows
    distances, rows = NearestNeighbors(n_neighbors=2, metric="cosine").fit(small).kneighbors()
    assert np.array_equal(matcher.kneighbors()[1], rows)
    assert np.allclose(matcher.kneighbors()[0], distances)
    assert matcher.kneighbors(pictures[[5, 5, 5]], 1)[1].tolist() == [[5]] * 3
    with pytest.raises(InputError, match="without labels"):
        matcher.predict(pictures)
