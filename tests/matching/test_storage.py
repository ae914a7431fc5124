import io
import json
import pickle
import zipfile
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest

from qpm import Database, InputError
from qpm.index import storage
from tests.search.hard_cases import read_file, write_file

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def saved(tmp_path):
    Database.train("digits:0:4", ansatz="exact").save(tmp_path / "a.qpm")
    return tmp_path / "a.qpm"


def replace_member(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    members[name] = change(members[name])
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in members.items():
            if content is not None:
                archive.writestr(member, content)


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def test_every_format_version_has_a_stored_file():
    assert all(any(STORED.glob(f"*-v{n + 1}.qpm")) for n in range(storage.FORMAT_VERSION))


@pytest.mark.parametrize(("form", "shards"), [("packed", 6), ("exact", 2)])
def test_the_compact_forms_of_version_3_open_whole(form, shards):
    header = read_file(STORED / f"{form}-v3.qpm")[0]
    assert (header["version"], header["shards"]) == (3, form)
    stored = Database.load(STORED / f"{form}-v3.qpm")
    assert (len(stored.shards), stored.fitted) == (shards, form == "packed")
    assert [result.item for result in stored.search_many("digits:0:6")] == list(range(6))


def test_packed_shards_are_written_as_the_stored_file_has_them(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_MOST_LISTED_SHARDS", 2)
    Database.load(STORED / "packed-v3.qpm").save(tmp_path / "a.qpm")
    old, new = (read_file(path)[1] for path in (STORED / "packed-v3.qpm", tmp_path / "a.qpm"))
    assert {key: new[key].tolist() for key in new} == {key: old[key].tolist() for key in old}


def test_a_file_of_version_3_takes_its_own_encoding_back():
    stored = Database.load(STORED / "own-v3.qpm", encoding=lambda pixels: pixels**2)
    assert [result.item for result in stored.search_many("digits:0:3")] == [0, 1, 2]


def test_files_of_version_1_open_whole():
    """The stored files are never rewritten: they stand for what users have on disk."""
    digits = Database.load(STORED / "digits-v1.qpm")
    assert digits.images.names == tuple(f"digits:{item}" for item in range(6))
    assert digits.images.labels == tuple("012345")
    assert (len(digits.shards), digits.encoding.name, digits.encoding.components) == (
        2,
        "centred",
        4,
    )
    assert digits.shards[0].loader.encoder.curve
    found = digits.search_many("digits:0:6", method="best")
    assert [result.item for result in found] == list(range(6))
    assert len(digits.add("digits:6")) == 7
    patterns = Database.load(STORED / "patterns-v1.qpm")
    shares = patterns.search("patterns:3", shots=0).probabilities
    assert np.allclose(shares, np.array([4, 16, 9]) / 29)


def test_every_truncation_is_called_damaged(saved):
    content = saved.read_bytes()
    for length in (0, 10, 100, len(content) // 2, len(content) - 5):
        saved.write_bytes(content[:length])
        with pytest.raises(InputError, match=r"damaged: it is (empty|truncated)"):
            Database.load(saved)


def test_a_spoilt_array_is_named(saved):
    content = bytearray(saved.read_bytes())
    content[content.rindex(b"vectors.npy") - 30] ^= 1  # its checksum, in the zip's directory
    saved.write_bytes(content)
    with pytest.raises(InputError, match=r"damaged.*vectors\.npy"):
        Database.load(saved)


def test_a_flipped_byte_is_refused_or_harmless(saved):
    content, original = saved.read_bytes(), Database.load(saved)
    refused = 0
    for place in np.random.default_rng(0).integers(len(content), size=150):
        saved.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            loaded = Database.load(saved)
        except InputError:
            refused += 1
        else:
            assert loaded.encoder == original.encoder
            assert np.array_equal(loaded.vectors, original.vectors)
    assert refused > 100


def test_foreign_missing_and_newer_files(saved, tmp_path):
    np.savez(tmp_path / "other.npz", x=np.ones(3))
    (tmp_path / "pickle.qpm").write_bytes(pickle.dumps({"x": 1}))
    for name in ("other.npz", "pickle.qpm"):
        with pytest.raises(InputError, match="not a qpm database"):
            Database.load(tmp_path / name)
    with pytest.raises(InputError, match="no such file"):
        Database.load(tmp_path / "absent.qpm")
    replace_member(
        saved, "header.json", lambda text: json.dumps(json.loads(text) | {"version": 99})
    )
    with pytest.raises(InputError, match="version 99, from a newer qpm"):
        Database.load(saved)


@pytest.mark.parametrize(
    ("member", "change", "cause"),
    [
        ("vectors.npy", lambda _: npy(np.array([{}], dtype=object)), "never unpickled"),
        (
            "vectors.npy",
            lambda old: old.replace(b"(4, 64), }       ", b"(4000000000, 64)}"),
            "declares",
        ),
        ("vectors.npy", lambda _: None, "lacks"),
        ("vectors.npy", lambda _: npy(np.ones((4, 64))), "length 1"),
        ("shards/0/order.npy", lambda _: npy([0, 0, 1, 2]), "permutation"),
        ("header.json", lambda old: old.replace(b'"qubits": 8', b'"qubits": 60'), "does not fit"),
        ("header.json", lambda old: old.replace(b'"qubits": 8', b'"qubits": 2'), "wires"),
    ],
)
def test_false_contents_are_refused(saved, member, change, cause):
    replace_member(saved, member, change)
    with pytest.raises(InputError, match=f"damaged.*{cause}"):
        Database.load(saved)


def test_a_failed_write_leaves_the_old_file_and_no_litter(saved, monkeypatch):
    def full_disk(*arguments, **options):
        raise OSError(28, "No space left on device")

    before, database = saved.read_bytes(), Database.load(saved)
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(InputError, match="No space left"):
        database.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def spoiled(header, arrays, place, value):
    """Return a file's parts, with one key of the header or one array changed."""
    *parents, last = place
    holder = reduce(getitem, parents, arrays if last in arrays and not parents else header)
    holder[last] = value(holder[last]) if callable(value) else value
    return header, arrays


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    """A file with shards, a basis and thumbnails, of which the last item has none."""
    path, pictures = (
        tmp_path_factory.mktemp("rich") / "a.qpm",
        STORED.parents[2] / "data" / "pictures",
    )
    sources = [*sorted(pictures.rglob("*.png"))[:2], np.eye(2)]
    database = Database.train(sources, size=(2, 2), rotate=True, shard_size=2, fidelity=0.8)
    database.save(path)
    shapes = [None if each is None else each.shape for each in database.images.thumbnails]
    loaded = Database.load(path).images.thumbnails
    assert [None if each is None else each.shape for each in loaded] == shapes
    assert shapes[0] and not shapes[2]
    return path


@pytest.mark.parametrize(
    ("place", "values"),
    [
        (["version"], [0, "1", 1.0, None]),
        (["shard_size"], [0, 1.5]),
        (["names"], [["a", "b", 3], ["a"]]),
        (["labels"], [[None, "b", 3]]),
        (["shards"], [lambda shards: shards[:1], []]),
        (["shards", 0, "fidelity"], [-0.01, 1.01]),
        (["shards", 0, "phase"], [float("inf")]),
        (["shards", 0, "ansatz"], [7]),
        (["shards", 0, "prefix"], [-1, 10**6]),
        (["shards", 0, "ancillas"], [1]),
        (["shards", 0, "basis"], [1]),
        (["pixels"], [lambda pixels: pixels[:, :1], lambda pixels: pixels[:0]]),
        (["vectors"], [lambda rows: rows[:2], lambda rows: np.pad(rows, ((0, 0), (0, 4)))]),
        (["shards/0/order"], [np.array([0.0, 1.0]), np.array([1, 2]), np.zeros(0, int)]),
        (["bases/0/phases"], [lambda phases: 2 * phases, lambda phases: phases[:2]]),
        (["bases/0/mirrors"], [lambda rows: 2 * rows, lambda rows: rows[0]]),
        (["thumbnails/samples"], [lambda samples: samples[1:], lambda samples: samples / 2]),
        (["thumbnails/shapes"], [lambda rows: rows[:2], lambda rows: rows[:, ::-1]]),
    ],
    ids=lambda value: "-".join(map(str, value)) if isinstance(value[0], str) else "",
)
def test_each_part_of_a_file_is_checked(rich, place, values, tmp_path):
    for value in values:
        write_file(tmp_path / "a.qpm", *spoiled(*read_file(rich), place, value))
        with pytest.raises(InputError, match="is damaged"):
            Database.load(tmp_path / "a.qpm")


def with_entry(place, value):
    def change(array):
        array[place] = value
        return array

    return change


@pytest.mark.parametrize(
    ("form", "name", "change", "cause"),
    [
        ("packed", "shards/sizes", with_entry((0, 0), -1), "size is out of range"),
        ("packed", "shards/sizes", with_entry((0, 1), 0), "size is out of range"),
        ("packed", "shards/sizes", with_entry((0, 2), -1), "differ in length"),
        ("packed", "shards/angles", with_entry(0, np.nan), "no finite number"),
        ("packed", "shards/angles", lambda angles: angles.astype("f4"), "no finite number"),
        ("packed", "shards/angles", lambda angles: angles[1:], "differ in length"),
        ("packed", "shards/angles", lambda angles: np.append(angles, 0), "differ in length"),
        ("packed", "shards/scores", with_entry((0, 0), np.inf), "fidelity or phase"),
        ("packed", "shards/scores", with_entry((0, 1), -0.01), "fidelity or phase"),
        ("packed", "shards/scores", with_entry((0, 1), 1.01), "fidelity or phase"),
        ("packed", "shards/order", with_entry(0, -1), "no permutation"),
        ("packed", "shards/order", with_entry(-1, 1), "no permutation"),
        ("packed", "shards/order", lambda order: 0 * order, "no permutation"),
        ("packed", "shards/order", lambda order: 1.0 * order, "no permutation"),
        ("packed", "vectors", lambda rows: rows[1:], "vectors are misshapen"),
        ("packed", "vectors", lambda rows: rows[[0, *range(5)]], "vectors are misshapen"),
        ("packed", "vectors", lambda rows: 1.001 * rows, "not of length 1"),
        ("exact", "shards/sizes", with_entry((0, 0), 0), "size is out of range"),
        ("exact", "shards/sizes", with_entry((0, 1), -1), "size is out of range"),
        ("exact", "shards/sizes", with_entry((0, 0), 1), "do not cover"),
        ("exact", "shards/sizes", with_entry((0, 0), 3), "do not cover"),
    ],
)
def test_each_part_of_a_compact_form_is_checked(form, name, change, cause, tmp_path, monkeypatch):
    limit = "storage._MOST_LISTED_SHARDS" if form == "packed" else "training._MOST_BUILT_AMPLITUDES"
    monkeypatch.setattr(f"qpm.index.{limit}", 1)
    Database.train(np.eye(5, 4) + 1, ansatz="exact", shard_size=2).save(path := tmp_path / "a.qpm")
    assert len(Database.load(path).shards) == 3
    write_file(path, *spoiled(*read_file(path), [name], change))
    with pytest.raises(InputError, match=f"is damaged: .*{cause}"):
        Database.load(path)


def test_only_a_file_that_needs_version_2_has_it(rich, saved):
    assert [read_file(path)[0]["version"] for path in (saved, rich)] == [1, 2]
