"""Whatever is saved comes back the same: seeded draws over every option, complex data included."""

import inspect
from dataclasses import fields, is_dataclass
from itertools import combinations

import numpy as np
import pennylane as qml
import pytest
from PIL import Image

import qpm
from qpm import CircuitSet, Database, TrainingOptions
from tests.search.hard_cases import read_file

# The values of each option. A draw takes one of each, and `suited` mends those that clash.
READING = {
    "data": ["positive", "signed", "complex", "complex", "files", "table", "pairs"],
    "encoding": ["amplitude", "correlation", "centred", "frqi", "neqr"],
    "size": [None, (2, 2)],
    "colour": [False, True, True],
    "skip_bad": [False, True],
    "label_column": [None, "kind", "kind"],
}
DATABASE = READING | {
    "components": [None, None, 2],
    "shard_size": [None, 1, 2],
    "ansatz": ["indexed", "free", "layered", "exact"],
    "fidelity": [0.8, 0.9],
    "max_cnots": [None, 6],
    "coupling": [None, "line", "grid", tuple(combinations(range(8), 2))],
    "rotate": [None, False, True, True],
    "restarts": [None, 1],
    "names": [None, ("ä", "b, c", "d")],
    "labels": [None, ("x", "<y>", "x")],
    "seed": [0, 7],
}
FROM_SHOTS = {
    "loss": "mmd",
    "fine_tune": True,
    "train_shots": 50,
    "train_device": "qpm.qubit",
    "train_noise": 0.001,
    "train_steps": 1,
}
LEARNT = {"prototypes": 2, "held_out": 0.3}
CIRCUITS = READING | {
    "fidelity": [None, 0.9],
    "max_cnots": [None, 0, 3],
    "coupling": [None, "line"],
    "effort": [0.1, 0.3],
    "ansatz": ["free", "layered"],
    "seed": [0, 7],
}
# These say where and how work is done, or are code or secrets, so no file holds them.
NOT_STORED = {"jobs", "scheduler", "progress", "checkpoint", "output", "qasm", "qasm_version"}
NOT_STORED |= {"optimiser", "train_device_options"}
DRAWS = 24


def drawn(choices, number):
    """Each option goes through its values in an order of its own, so that all of them come up."""
    options = {}
    for place, (name, values) in enumerate(choices.items()):
        turn, step = divmod(number, len(values))
        options[name] = values[np.random.default_rng([place, turn]).permutation(len(values))[step]]
    return suited(options)


def suited(options):
    if options["data"] in ("signed", "complex") and options["encoding"] in ("frqi", "neqr"):
        options["encoding"] = "amplitude"
    if options["data"] != "files":
        options["colour"] = False
    if options["data"] != "table":
        options["label_column"] = None
    if options["colour"] or options["encoding"] == "neqr":
        options["size"] = (2, 2)
    if options["data"] in ("table", "pairs"):
        options["size"] = None
    if options["data"] == "pairs":
        options["encoding"] = "amplitude"
    if options.get("ansatz") == "exact":
        options |= {"max_cnots": None, "coupling": None}
    return options


def source(data, folder, seed=0):
    """Three small items."""
    rng = np.random.default_rng(seed)
    if data == "files":
        pictures = 80 * rng.integers(1, 4, size=(3, 2, 4, 3), dtype="u1")
        for name, pixels in zip(["café/a", "tea/b", "tea/c"], pictures, strict=True):
            path = folder / f"pictures {seed}" / f"{name}.png"
            path.parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(pixels).save(path)
        return folder / f"pictures {seed}"
    if data == "table":
        path = folder / f"table {seed}.csv"
        path.write_text(f"a,b,c,kind\n1,2,{3 + seed},x\n3,1,2,y\n2,4,1,x\n")
        return path
    if data == "pairs":
        return rng.random((3, 2))
    real, imaginary = rng.normal(size=(2, 3, 2, 3))
    return {"positive": np.abs(real) / 4, "signed": real, "complex": real + 1j * imaginary}[data]


def contents(value):
    """Every field, all the way down, as values that `==` compares exactly. Notes are not saved."""
    if is_dataclass(value):
        kept = (each.name for each in fields(value) if each.name not in ("notes", "describer"))
        return {name: contents(getattr(value, name)) for name in kept}
    if isinstance(value, tuple | list):
        return [contents(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def assert_round_trip(database, folder):
    database.save(folder / "a.qpm")
    loaded = Database.load(folder / "a.qpm")
    assert contents(loaded) == contents(database)
    assert loaded.summary() == database.summary() | {"notes": []}
    loaded.save(folder / "b.qpm")
    assert (folder / "a.qpm").read_bytes() == (folder / "b.qpm").read_bytes()
    return loaded


def test_every_option_is_drawn():
    named = {*inspect.signature(Database.train).parameters} - {"images", "training"}
    named |= {option.name for option in fields(TrainingOptions)}
    assert named - NOT_STORED == {*DATABASE, *FROM_SHOTS, *LEARNT, "features"} - {"data"}
    named = {*inspect.signature(qpm.encode).parameters} - {"sources"}
    assert named - NOT_STORED == {*CIRCUITS} - {"data"}
    for choices in (DATABASE, CIRCUITS):
        draws = [drawn(choices, number) for number in range(DRAWS)]
        for name, values in choices.items():
            assert {draw[name] for draw in draws} == {*values}, name


@pytest.mark.parametrize("number", range(DRAWS))
def test_a_database_comes_back_from_its_file_and_from_its_checkpoints(number, tmp_path):
    options = drawn(DATABASE, number)
    items, saves = source(data := options.pop("data"), tmp_path), tmp_path / "checkpoints"
    database = Database.train(items, checkpoint=saves, **options)
    loaded = assert_round_trip(database, tmp_path)
    query = database.read_queries(source(data, tmp_path, seed=1)).select([0])
    search = {"method": "steered", "shots": 0, "iterations": 0, "device": "analytic"}
    after, before = loaded.search(query, **search), database.search(query, **search)
    assert after.probabilities == pytest.approx(before.probabilities, abs=1e-9)

    written = {path: path.stat().st_ino for path in saves.glob("*")}
    resumed = Database.train(items, checkpoint=saves, **options)
    assert contents(resumed) == contents(database)
    assert any("Resumed" in note for note in resumed.notes) == bool(written)
    assert not any("Resumed" in note for note in database.notes)
    assert {path: path.stat().st_ino for path in saves.glob("*")} == written, "it trained again"
    assert written or options["ansatz"] == "exact"


@pytest.mark.parametrize("shard_size", [None, 2])
def test_a_complex_basis_is_stored_as_the_format_says(shard_size, tmp_path):
    items = source("complex", tmp_path)
    database = Database.train(items, rotate=True, fidelity=0.9, shard_size=shard_size)
    assert_round_trip(database, tmp_path)
    arrays, rotated = read_file(tmp_path / "a.qpm")[1], database.vectors
    for mirror in arrays["bases/0/mirrors"]:
        rotated = rotated - 2 * np.outer(rotated @ mirror.conj(), mirror)
    rotated, order = rotated * arrays["bases/0/phases"], arrays["shards/0/order"]
    assert np.abs(arrays["bases/0/phases"].imag).max() > 0.1
    assert np.allclose(
        rotated[order], database.shards[0].loader.to_circuit_basis(database.vectors[order])
    )


@pytest.mark.parametrize("data", ["signed", "complex"])
def test_a_loaded_database_grows_as_the_original_does(data, tmp_path):
    options = {"shard_size": 2, "rotate": True, "fidelity": 0.8, "encoding": "centred"}
    database, more = Database.train(source(data, tmp_path), **options), source(data, tmp_path, 1)
    assert contents(assert_round_trip(database, tmp_path).add(more)) == contents(database.add(more))


@pytest.mark.parametrize("fine_tune", [False, True])
def test_a_database_trained_from_shots_keeps_its_ancilla_and_its_options(fine_tune, tmp_path):
    options = FROM_SHOTS | {"fine_tune": fine_tune}
    database = Database.train(np.array([[3.0, -1], [1, 2]]), restarts=1, **options)
    assert assert_round_trip(database, tmp_path).encoder.ancillas == 1 or fine_tune


@pytest.mark.parametrize("encoding", ["amplitude", "centred", "correlation"])
def test_prototypes_come_back_with_what_was_held_out(encoding, tmp_path):
    database = Database.train("digits:0:60", size=2, encoding=encoding, max_cnots=40, **LEARNT)
    assert len(assert_round_trip(database, tmp_path)) == 20


def test_a_database_of_features_comes_back_with_its_network(tmp_path):
    def network(batch):
        return batch[:, :, ::112, ::112] - 0.5

    database = Database.train(source("files", tmp_path), features=network, ansatz="exact")
    database.save(tmp_path / "a.qpm")
    loaded = Database.load(tmp_path / "a.qpm", features=network)
    assert contents(loaded.images.thumbnails) == contents(database.images.thumbnails)
    query = next((tmp_path / "pictures 0").rglob("*.png"))
    after, before = (each.search(query, shots=0, device="analytic") for each in (loaded, database))
    assert after.probabilities == pytest.approx(before.probabilities, abs=1e-9)


@pytest.mark.parametrize(
    "change",
    [{"seed": 1}, {"fidelity": 0.9}, {"coupling": "line"}, {"rotate": True}, {"phase": 1j}],
    ids=str,
)
def test_a_checkpoint_serves_no_other_training(change, tmp_path):
    def train(phase=1, **options):
        items = source("complex", tmp_path)[:2] * [1, phase, 1]
        return contents(Database.train(items, **{"fidelity": 0.7} | options))

    first = train(checkpoint=tmp_path)
    assert train(checkpoint=tmp_path, **change) == train(**change) != first


def test_a_damaged_checkpoint_is_trained_again(tmp_path):
    options = {"fidelity": 0.7, "checkpoint": tmp_path}
    first = Database.train(source("signed", tmp_path), **options)
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert contents(Database.train(source("signed", tmp_path), **options)) == contents(first)


@pytest.mark.parametrize("number", range(DRAWS))
def test_circuits_come_back_from_their_file_and_from_their_checkpoints(number, tmp_path):
    options = drawn(CIRCUITS, number)
    items, saves = source(options.pop("data"), tmp_path), tmp_path / "checkpoints"
    circuits = qpm.encode(items, checkpoint=saves, output=tmp_path / "a.npz", **options)
    loaded = CircuitSet.load(tmp_path / "a.npz")
    assert (contents(loaded), loaded.summary()) == (contents(circuits), circuits.summary())
    loaded.save(tmp_path / "b.npz")
    assert (tmp_path / "a.npz").read_bytes() == (tmp_path / "b.npz").read_bytes()

    written = {path: path.stat().st_ino for path in saves.iterdir()}
    assert contents(qpm.encode(items, checkpoint=saves, **options)) == contents(circuits)
    assert {path: path.stat().st_ino for path in saves.iterdir()} == written != {}


def test_the_summary_describes_the_file(tmp_path):
    database = Database.train(source("files", tmp_path), ansatz="exact", shard_size=2, components=2)
    summary = assert_round_trip(database, tmp_path).summary()
    arrays = read_file(tmp_path / "a.qpm")[1]
    cnots = [int((arrays[f"shards/{number}/gates"][:, 2] >= 0).sum()) for number in range(2)]
    assert summary["shards"] == [
        {"first": 0, "items": 2, "qubits": 2, "cnots": cnots[0], "fidelity": 1},
        {"first": 2, "items": 1, "qubits": 1, "cnots": cnots[1], "fidelity": 1},
    ]
    facts = {"items": 3, "qubits": 2, "cnots": sum(cnots), "shape": [2, 4], "components": 2}
    facts |= {"reached": True, "indexed": True, "rotated": False, "worst_fidelity": 1}
    assert {key: summary[key] for key in facts} == facts
    assert summary["labels"] == ["café", "tea", "tea"]


@pytest.mark.parametrize(
    ("options", "version"),
    [
        ({}, 1),
        ({"size": 2}, 2),
        ({"encoding": np.sqrt}, 3),
        ({"ansatz": qpm.Template(qml.BasicEntanglerLayers, (1, 4)), "shard_size": 1}, 3),
    ],
    ids=["plain", "thumbnails", "own encoding", "own ansatz"],
)
def test_a_file_states_the_lowest_version_that_holds_it(options, version, tmp_path):
    items = np.random.default_rng(0).random((2, 4, 4))
    Database.train(items, **{"ansatz": "exact"} | options).save(tmp_path / "a.qpm")
    assert read_file(tmp_path / "a.qpm")[0]["version"] == version


def test_a_transparent_thumbnail_comes_back(tmp_path):
    pictures = np.random.default_rng(0).integers(1, 256, (2, 8, 8, 4), dtype="u1")
    for number, pixels in enumerate(pictures):
        Image.fromarray(pixels).save(tmp_path / f"{number}.png")
    database = Database.train(sorted(tmp_path.glob("*.png")), size=2, ansatz="exact")
    assert assert_round_trip(database, tmp_path).images.thumbnails[0].shape[2] == 4
