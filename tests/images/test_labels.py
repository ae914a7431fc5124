"""Several labels for each item."""

import numpy as np
import pytest
import torch
from scipy import sparse
from torch.utils.data import TensorDataset

from qpm.images import read_items, read_like

IMAGES = np.random.default_rng(0).integers(0, 256, (4, 6, 6))
ROWS = IMAGES.reshape(4, 36)
FLAGS = np.array([[1, 0, 1], [0, 1, 0], [0, 0, 0], [1, 1, 1]])
LISTS, LABELS = [[0, 2], [1], [], [0, 1, 2]], ("0,2", "1", None, "0,1,2")
TENSORS = torch.tensor(IMAGES), torch.tensor(FLAGS).float()
SOURCES = {
    "pair": (IMAGES, FLAGS),
    "rows": (ROWS, FLAGS > 0),
    "signs": (IMAGES, 2 * FLAGS - 1),
    "sparse": (ROWS, sparse.csr_matrix(FLAGS)),
    "nested lists": (ROWS.tolist(), FLAGS.tolist()),
    "list of images": (list(IMAGES), FLAGS),
    "batch": list(TENSORS),
    "lists of classes": (IMAGES, LISTS),
    "dict": {"images": IMAGES, "labels": LISTS},
    "dataset": TensorDataset(*TENSORS),
    "samples": list(zip(*TENSORS, strict=True)),
    "samples with lists of classes": list(zip(IMAGES, LISTS, strict=True)),
}


@pytest.mark.parametrize("name", SOURCES)
def test_an_items_labels_are_joined(name):
    items = read_items(SOURCES[name])
    assert (items.rows.tolist(), items.labels) == (ROWS.tolist(), LABELS)
    assert "several labels" in items.notes[0]


def test_files_and_their_slices(tmp_path):
    np.savez(tmp_path / "a.npz", train_images=IMAGES, train_labels=FLAGS)
    torch.save(TENSORS, tmp_path / "a.pt")
    for name in ("a.npz", "a.pt"):
        assert read_items(tmp_path / name).labels == LABELS
        assert read_items(f"{tmp_path / name}:1,0").labels == ("1", "0,2")


def test_other_tables_of_labels():
    assert read_items((IMAGES, 2 * np.eye(5)[[3, 0, 1, 1]] - 1)).labels == tuple("3011")
    assert read_items((ROWS, np.array([[3, 7]] * 4))).labels == ("3,7",) * 4
    assert read_items((IMAGES, [["a", "b"]] * 4)).labels == ("a,b",) * 4


def test_masks_and_boxes_are_left_out_with_a_note():
    for source in ({"x": IMAGES, "y": IMAGES > 9}, (IMAGES, ROWS[:, :4]), (IMAGES, FLAGS / 3)):
        items = read_items(source)
        assert items.labels == (None,) * 4
        assert "left out" in items.notes[0]


def test_one_sample_is_one_query_and_two_images_are_two():
    layout = read_items(IMAGES).layout
    assert read_like(TensorDataset(*TENSORS)[0], layout).labels == ("0,2",)
    for two in ((IMAGES[0], IMAGES[1, :, :5]), [IMAGES[0], IMAGES[1, :, :5] > 99]):
        assert read_items(two).labels == (None, None)
    assert len(read_items((IMAGES, IMAGES > 99))) == 8
    assert len(read_items((IMAGES, ROWS[0] > 99))) == 5
