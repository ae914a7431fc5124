"""What is held out, kept and recorded around the learning of prototypes, which is replaced here."""

from types import SimpleNamespace

import numpy as np
import pytest

from qpm import Database, PrototypeModule
from tests.search.hard_cases import unit

ROWS = unit(np.random.default_rng(0).normal(size=(90, 8)) + 1)
LABELS = np.repeat([10, 9, 2], [50, 39, 1])


@pytest.fixture
def starts(monkeypatch):
    """Records each start, and gives it an untrained circuit. The second has the least loss."""
    made = []

    def start(vectors, targets, prototypes, options, seed):
        module = PrototypeModule(8, targets.max() + 1, prototypes=prototypes, seed=seed)
        made.append(SimpleNamespace(rows=vectors, targets=targets, encoder=module.to_encoder()))
        return abs(len(made) - 2), made[-1].encoder

    monkeypatch.setattr("qpm.trainer.prototypes.train_prototypes", start)
    return made


def learnt(rows=ROWS, **options):
    return Database.train(rows, **{"labels": LABELS, "prototypes": 1} | options)


@pytest.mark.parametrize(
    ("held_out", "left"), [(None, [1, 31, 40]), (0.5, [1, 19, 25]), (0.999, [1, 1, 1])]
)
def test_a_share_of_each_label_is_held_out_and_scored(starts, held_out, left):
    database = learnt(held_out=held_out)
    assert database.images.labels == ("2", "9", "10")
    assert np.bincount(starts[0].targets).tolist() == left
    held = (ROWS @ starts[0].rows.T).max(axis=1) < 1 - 1e-9
    overlaps = np.abs(ROWS[held] @ database.vectors.T)
    right = np.array([2, 9, 10])[overlaps.argmax(axis=1)] == LABELS[held]
    assert (database.held_out_items, database.held_out_accuracy) == (held.sum(), right.mean())
    assert database.weak_level == pytest.approx(np.percentile(overlaps.max(axis=1), 5))
    assert not database.notes


def test_with_none_held_out_the_level_comes_from_all_the_items(starts):
    database = learnt(held_out=0)
    best = np.abs(ROWS @ database.vectors.T).max(axis=1)
    assert database.weak_level == pytest.approx(np.percentile(best, 5))
    assert (database.held_out_items, "No item was held out" in database.notes[0]) == (0, True)


@pytest.mark.parametrize(("restarts", "count", "best"), [(None, 3, 1), (1, 1, 0), (4, 4, 1)])
def test_the_start_with_the_least_loss_is_kept(starts, restarts, count, best):
    assert learnt(restarts=restarts).encoder == starts[best].encoder
    assert len({each.encoder.digest for each in starts}) == len(starts) == count


def test_prototypes_are_named_by_label_and_number(starts):
    labels = np.repeat(["cat", "7", "ant"], 30)
    assert learnt(labels=labels).images.names == tuple(f"prototype:{x}" for x in (7, "ant", "cat"))
    names = learnt(labels=labels, prototypes=2).images.names
    assert names[:3] == ("prototype:7:0", "prototype:7:1", "prototype:ant:0")


def test_under_an_own_encoding_the_closest_item_of_its_label_stands_for_a_prototype(starts):
    database = learnt(encoding=lambda rows: rows, prototypes=2)
    for item, vector in zip(database, database.vectors, strict=True):
        own = ROWS[int(item.label) == LABELS]
        assert np.array_equal(item.pixels, own[np.abs(own @ vector).argmax()])


@pytest.mark.parametrize(("overlap", "noted"), [(-0.89, False), (-0.91, True)])
def test_only_labels_that_are_nearly_opposite_get_a_note(starts, overlap, noted):
    rows = np.eye(8)[:3]
    rows[2, 1:3] = overlap, np.sqrt(1 - overlap**2)
    notes = learnt(rows.repeat(5, axis=0), labels=np.repeat(list("abc"), 5)).notes
    assert any("labels b and c are nearly opposite" in note for note in notes) == noted
