"""A circuit for each item: its batches, its fidelity, and how it is fitted to a chip."""

from dataclasses import replace
from decimal import ROUND_CEILING, Context, Decimal
from types import SimpleNamespace

import numpy as np
import pennylane as qml
import pytest

import qpm
from qpm import Database, TrainingOptions
from qpm.common.graphs import line
from qpm.common.workers import Workers
from qpm.index import training
from qpm.index.fitting import Fit
from qpm.index.refitting import fitted_to
from qpm.simulator import run
from qpm.trainer.sets import SetPlan
from tests.search.hard_cases import unit

ROWS = unit(np.random.default_rng(0).normal(size=(6, 8)))
# Any circuit on a line needs no CNOT for the first, and several for the others.
MIXED = np.vstack([np.full(8, 8**-0.5), ROWS[:2]])
TEMPLATE = qpm.Template(qml.StronglyEntanglingLayers, lambda wires: (2, wires, 3))


@pytest.fixture
def batches_only(monkeypatch):
    monkeypatch.setattr(training, "train_loader", None)


def fidelities(shards, vectors):
    states = np.array([run(shard.loader.encoder) for shard in shards])
    return np.abs(np.sum(states.conj() * vectors, axis=1)) ** 2


def layouts(shards):
    return {shard.loader.encoder.layout for shard in shards}


@pytest.mark.parametrize("options", [{}, {"ansatz": "free"}, {"max_cnots": 9}], ids=str)
def test_stored_and_added_items_train_in_batches(options, batches_only):
    database = Database.train(ROWS[:4], shard_size=1, **options).add(ROWS[4:])
    assert database.training.fidelity == 0.9997 <= fidelities(database.shards, ROWS).min()
    assert [shard.items.tolist() for shard in database.shards] == [[k] for k in range(6)]
    assert database.indexed == ("ansatz" not in options) and not database.notes


@pytest.mark.parametrize(("stored", "lone"), [(0.9, 0.9997), (0.99999, 0.99999)])
def test_circuits_for_one_search_train_in_batches_too(stored, lone, request):
    database = Database.train(ROWS[:2], fidelity=stored, seed=5, coupling="line")
    request.getfixturevalue("batches_only")
    made = database.item_by_item
    assert made.training == TrainingOptions(fidelity=lone, seed=5, coupling="line", rotate=False)
    assert (made.shard_size, made.lone, made.item_by_item is made) == (1, True, True)
    assert fidelities(made.shards, ROWS[:2]).min() >= lone


@pytest.mark.parametrize(
    ("options", "batches"),
    [
        ({}, [3]),
        ({"method": "best"}, [3]),
        ({"mirror": True}, [6]),
        ({"method": "best", "mirror": True}, []),
        ({"method": "exact-grover"}, []),
    ],
    ids=str,
)
def test_the_queries_that_need_a_trained_circuit_share_one_batch(options, batches, monkeypatch):
    pictures, sizes, train = ROWS.reshape(-1, 2, 4), [], SetPlan.train
    database = Database.train(pictures[:3], shard_size=1, coupling="line")
    monkeypatch.setattr(
        SetPlan, "train", lambda plan, rows: sizes.append(len(rows)) or train(plan, rows)
    )
    database.search_many(pictures[3:], device="analytic", **options)
    assert sizes == batches


@pytest.mark.parametrize(("count", "parts"), [(256, "1 of 1 part"), (257, "2 of 2 parts")])
def test_a_checkpoint_holds_256_items(count, parts, tmp_path):
    rows = unit(np.random.default_rng(1).normal(size=(count, 4)))
    first, again = (Database.train(rows, shard_size=1, checkpoint=tmp_path) for _ in range(2))
    assert (first.notes, f"Resumed {parts} from" in again.notes[-1]) == (again.notes[:-1], True)
    assert fidelities(again.shards, rows).min() >= 0.9997


def test_lone_items_get_a_basis_only_on_request():
    options = {"shard_size": 1, "max_cnots": 0}
    plain, rotated = (Database.train(MIXED[:2], **options, rotate=own) for own in (None, True))
    assert (plain.summary()["rotated"], rotated.summary()["rotated"]) == (False, True)
    assert rotated.reached and rotated.lone and not plain.reached
    assert f"number 1, is loaded with fidelity {plain.fidelity:.4f}, where 0.9994" in plain.notes[0]
    assert plain.notes[0].endswith("Raise `max_cnots`.")


def fit(vectors=MIXED, error=0.01, **options):
    pairs = line(vectors.shape[1].bit_length() - 1)
    return Fit(pairs, error).train(vectors, TrainingOptions(coupling=pairs, **options), Workers())


@pytest.mark.parametrize("error", [0.001, 0.05, 0.3, 1, 30])
def test_a_depth_that_the_noise_chose_records_one_digit_of_the_worst_infidelity(error):
    rows = unit(np.random.default_rng(2).random((3, 16)) + 1)
    options, shards, notes = fit(rows, error)
    loss = Decimal(max(1 - fidelities(shards, rows).min(), 0.99e-4))
    expected = 1 - Context(prec=1, rounding=ROUND_CEILING).plus(loss)
    assert (options.fidelity, len(layouts(shards))) == (float(expected), 1)
    assert f"the same {shards[0].cnots} CNOT" in notes[0] and len(notes) == 1


@pytest.mark.parametrize(
    ("options", "shared"),
    [
        ({"fidelity": 0.9999}, True),
        ({"fidelity": 0.99991}, False),
        ({"fidelity": 0.99991, "max_cnots": 8}, True),
        ({"ansatz": "exact"}, False),
        ({"ansatz": "layered"}, False),
        ({"loss": lambda state, target: (state - target).square().sum()}, False),
    ],
    ids=["fine", "too fine", "too fine, with a budget", "exact", "layered", "a loss"],
)
def test_items_share_a_layout_wherever_a_batch_can_train_them(options, shared):
    recorded, shards, _ = fit(MIXED[:2], None, **options)
    assert (len(layouts(shards)) == 1) == shared
    assert recorded.fidelity == options.get("fidelity", 0.99)
    assert fidelities(shards, MIXED[:2]).min() >= recorded.fidelity


@pytest.mark.parametrize(
    ("vectors", "options", "fidelity"),
    [
        (unit(ROWS[:2, :2]), {}, 0.985),
        (unit(ROWS[:2, :4]), {"rotate": True}, 0.985),
        (unit(ROWS[:2, :4] + 1j), {}, 0.985),
        (unit(ROWS[:2, :4]), {"ansatz": TEMPLATE}, 0.985),
        (unit(ROWS[:2, :4]), {"ansatz": "exact"}, 0.99),
    ],
    ids=["one qubit", "a basis", "complex", "a template", "exact"],
)
def test_without_one_layout_a_circuit_may_lose_half_a_gates_error(vectors, options, fidelity):
    recorded, shards, notes = fit(vectors, 0.03, **options)
    assert (recorded.fidelity, len(shards), notes) == (pytest.approx(fidelity), 2, [])


def test_two_qubits_and_real_values_of_a_complex_type_share_a_layout():
    assert "the same" in fit(unit(ROWS[:2, :4]) + 0j)[2][0]


def chip(qubits=3, error=0.01234, name="ibm_x"):
    """A line that places only circuits between neighbours."""
    return SimpleNamespace(
        layout=range(qubits),
        backend=SimpleNamespace(name=name),
        pairs=line,
        block_error=lambda _: error,
        placed=lambda pairs, width: range(width) if {*pairs} <= {*line(width)} else None,
    )


def test_a_small_change_of_calibration_trains_nothing_again():
    assert Fit.to(chip(), 3, by_noise=True) == Fit(line(3), 0.012)
    assert Fit.to(chip(), 3, by_noise=False) == Fit(line(3), None)
    database = Database.train(ROWS[:2], fidelity=0.9)
    first, same, other = (fitted_to(database, chip(error=e)) for e in (0.0123, 0.0118, 0.0126))
    assert same is first is not other
    assert (first.fitted, first.shard_size, first.training.coupling) == (True, 1, line(3))
    assert first.search_notes[0].endswith("the backend as `coupling`.")
    assert "`coupling='fake:a_b'`" in fitted_to(database, chip(name="fake_a_b")).search_notes[0]


@pytest.mark.parametrize(
    ("options", "qubits", "kept"),
    [
        ({"coupling": "line"}, 3, False),
        ({"coupling": "line", "fidelity": 0.999}, 3, True),
        ({"coupling": "line", "max_cnots": 6}, 3, True),
        ({"coupling": "line", "ansatz": "layered"}, 3, True),
        ({"coupling": "line", "rotate": True}, 3, True),
        ({"coupling": [(0, 2), (1, 2)], "fidelity": 0.999}, 3, False),
        ({"fidelity": 0.999}, 3, False),
        ({}, 3, False),
        ({}, 2, True),
    ],
    ids=str,
)
def test_a_chip_keeps_circuits_of_a_chosen_depth_that_need_no_routing(options, qubits, kept):
    database = Database.train(ROWS[:2], shard_size=1, **options)
    made = fitted_to(database, chip(qubits))
    assert (made is database) == kept
    if "fidelity" in options:
        assert made.training.fidelity == 0.999 <= fidelities(made.shards, ROWS[:2]).min()
    if not kept:
        assert fitted_to(stored := replace(made), chip(error=0.5)) is stored
