import json
import pickle
from pathlib import Path

import numpy as np
import pennylane as qml
import pytest
import torch
from sklearn.datasets import load_digits

import qpm
from qpm import Database, InputError, PrototypeModule
from qpm.report import figures
from qpm.report.prototypes import prototypes_figure
from qpm.simulator import run
from tests.matching.test_storage import STORED, replace_member

IMAGES, LABELS = (load_digits(n_class=3)[key] for key in ("images", "target"))
TRAINED, LATER = slice(0, 150), slice(150, 190)


def learnt(images=IMAGES[TRAINED], **options):
    usual = {"labels": LABELS[TRAINED], "prototypes": 1, "restarts": 1}
    return Database.train(images, **usual | options)


@pytest.fixture(scope="module")
def database():
    return learnt(max_cnots=30)


def loaded_slots(database):
    """What A loads, by PennyLane's own simulator."""
    tape = qml.tape.QuantumScript([database.encoder()], [qml.state()])
    state = qml.execute([tape], qml.device("default.qubit", wires=database.qubits))[0]
    return state.reshape(-1, database.vectors.shape[1])[: len(database)] * len(database) ** 0.5


def test_the_shots_alone_name_new_digits(database):
    results = database.search_many(IMAGES[LATER], shots=1000)
    assert np.mean([int(result.label) for result in results] == LABELS[LATER]) > 0.9
    assert {(result.method, result.checks) for result in results} == {("steered", 0)}
    assert database.plan(IMAGES[0])[0].method == "steered"
    assert (database.cnots, database.images.labels) == (30, ("0", "1", "2"))


def test_the_held_out_items_are_scored_and_never_learnt_from():
    noise, labels = np.random.default_rng(0).normal(size=(40, 32)), np.arange(40) % 2
    database = Database.train(noise, labels=labels, prototypes=1, held_out=0.5, max_cnots=40)
    right = (np.abs(noise @ database.vectors.T).argmax(axis=1) == labels).sum()
    assert (database.held_out_items, right) == (20, 20 + 20 * database.held_out_accuracy)
    assert database.held_out_accuracy < 0.8
    assert learnt(held_out=0, max_cnots=9).held_out_accuracy is None


def test_classes_that_differ_in_sign_get_a_note():
    two = {"labels": LABELS[TRAINED] == 0, "max_cnots": 9}
    assert "nearly opposite" in learnt(encoding="centred", **two).notes[-1]
    assert learnt(**two).notes == ()


def test_a_seed_fixes_the_prototypes(database):
    assert learnt(max_cnots=30).encoder == database.encoder != learnt(max_cnots=30, seed=1).encoder


@pytest.mark.parametrize("search", [{}, {"shots": 0}, {"iterations": 1}, {"method": "best"}])
def test_weak_follows_the_stored_level(database, search):
    inside, outside = database.vectors[1], np.linalg.svd(database.vectors)[2][-1]
    for overlap in (0.6 * database.weak_level, 1.3 * database.weak_level):
        query = overlap * inside + np.sqrt(1 - overlap**2) * outside
        assert database.search(query, **search).weak == (overlap < database.weak_level)


def rolled(pixels):
    return np.roll(pixels, 1, axis=1).reshape(len(pixels), -1)[:, 8:40]


def pooled(batch):
    return torch.nn.functional.adaptive_avg_pool2d(batch, 4).flatten(1)


@pytest.mark.parametrize(
    "options",
    [
        *({"encoding": name} for name in ("correlation", "centred", "frqi", "neqr")),
        {"components": 6, "prototypes": 2},
        {"coupling": "line", "prototypes": 2, "max_cnots": 20},
        {"encoding": rolled, "size": None},
        {"features": pooled},
        {"images": np.fft.fft2(IMAGES[TRAINED])[:, :2, :4], "size": None},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_items_are_what_the_circuit_loads(options, tmp_path):
    learnt(**{"size": (4, 4)} | options).save(tmp_path / "a.qpm")
    code = {k: v for k, v in options.items() if callable(v)}
    database = Database.load(tmp_path / "a.qpm", **code)
    assert np.allclose(loaded_slots(database), database.vectors, atol=1e-12)
    assert database.held_out_accuracy > 0.7 and not database.signed and database.indexed
    if "coupling" in options:
        pairs = database.encoder.gates[database.encoder.gates[:, 2] >= 0, 1:]
        assert set(np.abs(np.diff(pairs)).ravel()) == {1} and database.cnots <= 20
    lone = database.item_by_item
    for shard, vector in zip(lone.shards, database.vectors, strict=True):
        assert np.allclose(run(shard.loader.encoder), vector) and shard.cnots < database.cnots
    query = options.get("images", IMAGES)[7:8]
    overlaps = np.abs(database.vectors @ database.encode_queries(query)[0].conj())
    result = database.search(query, shots=0)
    assert np.allclose(result.probabilities, overlaps**2 / (overlaps**2).sum(), atol=0.03)
    for figure in (prototypes_figure(database), figures.results_figure([result])):
        assert figure.axes


def test_every_method_and_export_take_it(database, tmp_path):
    comparison = qpm.compare(database, IMAGES[151:152], device="analytic")
    assert {"best", "steered", "pairwise", "exact-grover"} <= {r.method for r in comparison.rows}
    assert {row.agreement for row in comparison.rows} == {1.0}
    assert qpm.export_qasm(database).cnots == 30
    assert database.search(database[2]).item == database.search(-database[2].pixels).item == 2
    assert database.search(IMAGES[0], shots=100).notes == ()
    assert np.allclose(database.encoded_pixels(), database.images.pixels)


def test_the_file_records_what_was_learnt(database, tmp_path):
    database.save(path := tmp_path / "a.qpm")
    assert Database.load(path).summary() == database.summary() | {"notes": []}

    def damaged(text):
        header = json.loads(text)
        assert header["version"] == 3
        return json.dumps(header | {"learnt": header["learnt"] | {"weak_level": -1}})

    replace_member(Path(path), "header.json", damaged)
    with pytest.raises(InputError, match=r"damaged.*weak_level"):
        Database.load(path)


def test_a_stored_file_of_prototypes_opens_whole():
    stored = Database.load(STORED / "prototypes-v3.qpm")
    assert (stored.prototypes, stored.encoding.signed, stored.signed) == (1, True, False)
    assert stored.held_out_items == 30 and 0 < stored.weak_level < 1
    assert [result.label for result in stored.search_many(IMAGES[:3])] == ["0", "1", "2"]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda d: d.add(IMAGES[:1]), "no item can be added. Train again"),
        (lambda d: d.remove(0), "no item can be removed. Train again"),
        (lambda _: learnt(labels=None), "learnt from labels, and no item has one"),
        (lambda _: learnt(labels=[0, 1, None] * 50), "item 2 .* has none"),
        (lambda _: learnt(labels=[4] * 150), "one class"),
        (lambda _: learnt(prototypes=0), "prototypes: expected"),
        (lambda _: learnt(prototypes=10**6), "fewer `prototypes`"),
        (lambda _: learnt(max_cnots=2), "need at least 3"),
        (lambda _: learnt(held_out=1), "held_out: expected"),
        (lambda _: learnt(prototypes=None, held_out=0.1), "Add `prototypes`"),
        (lambda _: learnt(ansatz="free"), "`ansatz` does not go"),
        (lambda _: learnt(shard_size=2), "`shard_size` does not go"),
        (lambda _: learnt(loss="mmd"), "`loss` does not go"),
        (lambda _: PrototypeModule(4, 2)(torch.ones(3, 5)), r"shape \(..., 4\)"),
        (lambda _: PrototypeModule(4, 2).loss(torch.ones(1, 4), [2]), "from 0 to 1"),
        (lambda _: PrototypeModule(4, 2).to_database(np.eye(4), [0, 1]), "targets"),
    ],
)
def test_what_does_not_fit_is_refused(database, call, cause):
    with pytest.raises(InputError, match=cause):
        call(database)


def test_the_estimator_predicts_from_prototypes():
    names, flat = np.array(["zero", "one", "two"])[LABELS], IMAGES.reshape(-1, 64).copy()
    flat[0] = 0
    matcher = qpm.QuantumPatternMatcher(prototypes=2, restarts=1, shots=1000, device="analytic")
    matcher.fit(flat[TRAINED], names[TRAINED])
    assert len(matcher.database_) == 6 and matcher.score(flat[LATER], names[LATER]) > 0.9


def test_the_module_gives_the_histogram_of_the_gates():
    module = PrototypeModule(6, classes=3, prototypes=2, coupling="line", seed=1)
    vectors = torch.randn(2, 6, dtype=torch.float64, generator=torch.Generator().manual_seed(0))

    @qml.qnode(qml.device("default.qubit"))
    def circuit(vector):
        B = qml.AmplitudeEmbedding(vector, [3, 4, 5], pad_with=0.0)
        qpm.PatternMatch(module.to_encoder()(range(6)), B, iterations=1)
        return qml.probs(range(6))

    kept = circuit(vectors).reshape(2, 8, 8)[:, :6, 0].reshape(2, 3, 2).sum(-1)
    assert torch.allclose(module(vectors), kept / kept.sum(-1, keepdim=True), atol=1e-10)
    database = module.to_database(vectors, [0, 2], labels="abc")
    assert database.images.labels == tuple("aabbcc")
    assert np.allclose(loaded_slots(database), module.slots().detach(), atol=1e-12)
    assert torch.equal(pickle.loads(pickle.dumps(module))(vectors), module(vectors))
    assert module.float()(torch.zeros(6)).tolist() == pytest.approx([1 / 3] * 3)


def test_the_module_has_gradients_by_its_angles_and_its_input():
    module = PrototypeModule(3, classes=2)
    vectors = torch.tensor([[1.0, 0, 2], [-1, 3, 1]], dtype=torch.float64, requires_grad=True)

    def shares(angles, inputs):
        return torch.func.functional_call(module, {"select.angles": angles}, (inputs,))

    assert torch.autograd.gradcheck(shares, (module.angles.detach().requires_grad_(), vectors))
