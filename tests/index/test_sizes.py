"""The sizes at which a database or its file changes form, each from both sides."""

import zipfile

import numpy as np
import pytest

from qpm import Database, InputError
from qpm.index.building import check_size
from qpm.index.checkpoints import checkpoint_folder
from qpm.index.storage import read_summary
from qpm.trainer import EXACT
from tests.search.hard_cases import read_file, write_file


def saved(tmp_path, count, length, **options):
    rows = np.random.default_rng(0).random((count, length))
    Database.train(rows, ansatz="exact", **options).save(tmp_path / "a.qpm")
    return read_file(tmp_path / "a.qpm")[0]


def form(header):
    return header["shards"] if isinstance(header["shards"], str) else "listed", header["version"]


@pytest.mark.parametrize(("count", "expected"), [(256, ("listed", 1)), (257, ("packed", 3))])
def test_over_256_shards_are_packed(count, expected, tmp_path):
    assert form(saved(tmp_path, count, 2, shard_size=1)) == expected


@pytest.mark.parametrize(("count", "large"), [(256, False), (257, True)])
def test_past_2_to_the_18_amplitudes_a_file_has_no_gates_and_deflates_no_vectors(
    count, large, tmp_path
):
    assert form(saved(tmp_path, count, 1024)) == (("exact", 3) if large else ("listed", 1))
    member = zipfile.ZipFile(tmp_path / "a.qpm").getinfo("vectors.npy")
    assert (member.compress_type == zipfile.ZIP_STORED) == large
    assert Database.load(tmp_path / "a.qpm").summary()["qubits"] == 18 + large


@pytest.mark.parametrize("limit", [{"coupling": "line"}, {"max_cnots": 10**4}], ids=str)
def test_an_exact_loader_under_a_limit_is_always_built(limit, tmp_path, monkeypatch):
    monkeypatch.setattr("qpm.index.training._MOST_BUILT_AMPLITUDES", 1)
    assert form(saved(tmp_path, 2, 4, **limit)) == ("listed", 1)


@pytest.mark.parametrize("count", [1000, 1001])
def test_over_1000_items_the_header_holds_the_summary(count, tmp_path):
    assert ("summary" in saved(tmp_path, count, 2)) == (count > 1000)


@pytest.mark.parametrize("items", [1000, 1002])
def test_a_summary_of_other_items_is_damage(items, tmp_path):
    header = saved(tmp_path, 1001, 2)
    write_file(tmp_path / "a.qpm", header | {"summary": header["summary"] | {"items": items}}, {})
    with pytest.raises(InputError, match="damaged: its summary"):
        read_summary(tmp_path / "a.qpm")


def test_a_trained_shard_holds_64_items():
    database = Database.train(np.tile([1.0, 0.0], (65, 1)))
    assert [len(shard) for shard in database.shards] == [64, 1]


def test_the_vectors_may_take_one_gibibyte():
    assert check_size(2**17, 10, 1, EXACT) == 10
    with pytest.raises(InputError, match=r"need 1\.0 GiB .* limit is 1 GiB"):
        check_size(2**17 + 1, 10, 1, EXACT)
    with pytest.raises(InputError, match=r"need 10\.0 GiB"):
        check_size(10 * 2**17, 10, 1, EXACT)


def test_an_item_as_wide_as_the_limit_is_told_to_stand_alone():
    with pytest.raises(InputError, match="`shard_size=1` or less"):
        check_size(2, EXACT.most_qubits, None, EXACT)


@pytest.mark.parametrize("letters", [120, 121])
def test_a_checkpoint_folder_has_its_files_name_where_that_fits(letters):
    name = "é" * letters
    assert (checkpoint_folder(name).name == f"{name}.checkpoint") == (letters == 120)


@pytest.mark.parametrize(("count", "sampled"), [(1, 1), (64, 64), (65, 33), (128, 64), (129, 43)])
def test_a_plan_takes_at_most_64_items_as_its_typical_queries(count, sampled):
    database = Database.train(np.random.default_rng(0).random((count, 2)), ansatz="exact")
    assert database.mutual_overlaps.shape == (sampled, count)


@pytest.mark.parametrize("spare", [0, 1, 3])
def test_a_coupling_file_is_kept_as_wide_as_a_full_shard_needs(spare, tmp_path):
    (tmp_path / "pairs.txt").write_text("".join(f"{k} {k + 1}\n" for k in range(1 + spare)))
    options = {"coupling": tmp_path / "pairs.txt", "shard_size": 8, "ansatz": "exact"}
    assert len(Database.train(np.eye(2), **options).training.coupling) == 1 + min(spare, 2)
