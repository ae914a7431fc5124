import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pytest

from qpm import Database, InputError
from qpm.index import storage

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
