"""Files that the releases wrote open whole, and search to the same answers.

They are held to their own bytes, read here as docs/reference/file-format.md describes
them, and to what stored.py recorded before they were saved.
"""

import json
import zipfile

import numpy as np
import pennylane as qml
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qpm import CircuitSet, Database
from tests.released.figures import differences
from tests.released.stored import DATABASES, STORED, digest, plain

CONTENTS = {
    f"{path.parent.name}/{name}": held
    for path in sorted(STORED.glob("*/contents.json"))
    for name, held in json.loads(path.read_text()).items()
}
RECORDED = [name for name in CONTENTS if name.endswith(".qpm")]


def files(suffix):
    return [path.relative_to(STORED).as_posix() for path in sorted(STORED.rglob(f"*{suffix}"))]


def read(name):
    with zipfile.ZipFile(STORED / name) as archive:
        header = json.loads(archive.read("header.json"))
    with np.load(STORED / name) as arrays:
        return header, {key: arrays[key] for key in arrays if key != "header.json"}


def opened(name):
    """Return the database, with any network that it needs, and its query."""
    recipe = DATABASES[(STORED / name).stem]
    database = Database.load(STORED / name, features=recipe.options.get("features"))
    return database, recipe.read("query")


def and_saved_again(loaded, path):
    yield loaded
    loaded.save(path)
    yield type(loaded).load(path)


def test_the_files_are_as_they_were_written():
    found = {name: digest(STORED / name) for name in files(".qpm") + files(".npz") if "/" in name}
    assert found == {name: held["sha256"] for name, held in CONTENTS.items()}


def assert_holds_items(database, header, arrays):
    images = database.images
    assert_array_equal(images.pixels, arrays["pixels"], strict=True)
    assert_array_equal(database.vectors, arrays["vectors"], strict=True)
    for key in ("names", "labels", "whites", "peaks"):
        assert list(getattr(images, key)) == header[key], key
    assert not list(differences(header["layout"], images.layout.to_record()))
    shown = [each for each in images.thumbnails if each is not None]
    shapes = [[0, 0, 0] if each is None else list(each.shape) for each in images.thumbnails]
    assert_array_equal(shapes, arrays.get("thumbnails/shapes", 0))
    assert [x for each in shown for x in each.flat] == list(arrays.get("thumbnails/samples", []))


def assert_holds_encoding(database, header, arrays):
    record, held = database.encoding.to_record()
    assert not list(differences(header["encoding"], plain(record) | {"notes": record["notes"]}))
    for key in (key for key in arrays if key.startswith("encoding/")):
        assert_array_equal(held[key.removeprefix("encoding/")], arrays[key], key)


def assert_holds_circuits(database, header, arrays):
    options = header["training"] | ({"rotate": None} if header.get("rotate_if_needed") else {})
    assert {key: plain(getattr(database.training, key)) for key in options} == options
    assert database.shard_size == header["shard_size"]
    if header["shards"] == "exact":
        assert_array_equal([(len(s), s.cnots) for s in database.shards], arrays["shards/sizes"])
    elif header["shards"] == "packed":
        angles = np.concatenate([shard.loader.encoder.angles for shard in database.shards])
        assert_array_equal(angles, arrays["shards/angles"])
    else:
        assert_holds_listed_shards(database, header, arrays)


def assert_holds_listed_shards(database, header, arrays):
    for number, (shard, record) in enumerate(zip(database.shards, header["shards"], strict=True)):
        encoder, basis = shard.loader.encoder, shard.loader.basis
        facts = {key: value for key, value in record.items() if key != "basis"}
        assert {key: getattr(encoder, key) for key in facts} == facts
        assert_array_equal(encoder.gates, arrays[f"shards/{number}/gates"])
        assert_array_equal(encoder.angles, arrays[f"shards/{number}/angles"])
        assert_array_equal(np.reshape(encoder.curve, (-1, 4)), arrays[f"shards/{number}/curve"])
        assert_array_equal(shard.loader.order, arrays[f"shards/{number}/order"])
        assert (basis is None) == (record["basis"] is None)
        for part in ("mirrors", "phases") if basis else ():
            assert_array_equal(getattr(basis, part), arrays[f"bases/{record['basis']}/{part}"])


@pytest.mark.parametrize("name", files(".qpm"))
def test_a_database_opens_whole_and_stays_so_when_saved_again(name, tmp_path):
    stored = read(name)
    for database in and_saved_again(Database.load(STORED / name), tmp_path / "again.qpm"):
        assert_holds_items(database, *stored)
        assert_holds_encoding(database, *stored)
        assert_holds_circuits(database, *stored)


@pytest.mark.parametrize("name", RECORDED)
def test_a_database_is_what_was_saved_and_gives_the_same_answer(name):
    (database, query), held = opened(name), CONTENTS[name]
    assert not list(differences(held["summary"], plain(database.summary())))
    assert_allclose(database.encoded_pixels(2), held["encoded_pixels"], atol=1e-8)

    overlaps = np.array(held["overlaps"])
    # A network works in single precision.
    rounding = 1e-5 if held["summary"]["encoding"] == "features" else 1e-9
    results = [database.search(query, method="steered", shots=0, checks=len(database))]
    if held["summary"]["indexed"]:
        results.append(database.search(query, method="best", effort=3, device="analytic"))
    for found in results:
        assert (found.item, found.decided) == (overlaps.argmax(), True)
        assert found.name == held["summary"]["names"][found.item]
        for match in (match for match in found.ranking if match.overlap is not None):
            assert match.overlap == pytest.approx(overlaps[match.item], abs=rounding)

    # Checks would hide a circuit or a basis that came out wrong, and the histogram does not.
    if held["summary"]["fidelity"] > 0.99:
        error = rounding if held["summary"]["ansatz"] == "exact" else 0.1
        assert_allclose(results[0].probabilities, overlaps**2 / sum(overlaps**2), atol=error)


@pytest.mark.parametrize(
    "name",
    ["0506aa1/frqi", "607d63e/basis-shards", "607d63e/components", "607d63e/features"],
)
def test_a_database_takes_more_items(name):
    database, query = opened(f"{name}.qpm")
    grown = database.add([query])
    assert_array_equal(grown.vectors[:-1], database.vectors)
    assert [each.loader.encoder for each in grown.shards[:-1]] == [
        each.loader.encoder for each in database.shards[:-1]
    ]
    found = grown.search(query, effort=3, device="analytic")
    assert (found.item, found.overlap) == (len(database), pytest.approx(1))


@pytest.mark.parametrize("name", files(".npz"))
def test_circuits_open_whole_and_stay_so_when_saved_again(name, tmp_path):
    header, arrays = read(name)
    layouts = np.split(arrays["gates"], arrays["gate_counts"].cumsum()[:-1])
    for circuits in and_saved_again(CircuitSet.load(STORED / name), tmp_path / "again.npz"):
        for key in ("qubits", "encoding", "shape", "notes", "names", "labels"):
            assert plain(getattr(circuits, key)) == header[key], key
        assert [each.ansatz for each in circuits] == header["ansatzes"]
        assert [each.gates.tolist() for each in circuits] == [
            layouts[number].tolist() for number in arrays["layouts"]
        ]
        angles = [each.angles[each.gates[:, 0] < 2] for each in circuits]  # those of RY and RZ
        assert_array_equal(np.concatenate(angles), arrays["angles"])
        assert_array_equal([each.phase for each in circuits], arrays["phases"])
        assert_array_equal(circuits.fidelities, arrays["fidelities"])


@pytest.mark.parametrize("name", [name for name in CONTENTS if name.endswith(".npz")])
def test_circuits_are_what_was_saved_and_make_their_items(name):
    circuits, held = CircuitSet.load(STORED / name), CONTENTS[name]
    assert not list(differences(held["summary"], plain(circuits.summary())))

    @qml.qnode(qml.device("default.qubit", wires=circuits.qubits))
    def state(encoder):
        encoder(wires=range(circuits.qubits))
        return qml.state()

    targets = np.array(held["targets"]) @ [1, 1j]
    overlaps = [np.vdot(*pair) for pair in zip(targets, map(state, circuits), strict=True)]
    assert_allclose(overlaps, np.sqrt(held["summary"]["fidelities"]), atol=1e-9)
