"""Folders such as train and test, which are no classes."""

import shutil

import pytest
from PIL import Image

from qpm.images import read_items


def write(root, folders):
    for folder in folders:
        (root / folder).mkdir(parents=True, exist_ok=True)
        Image.new("L", (4, 4), 9).save(root / folder / "a.png")
    return [root, *(shutil.make_archive(root, kind, root.parent, "set") for kind in ("zip", "tar"))]


def labels(source):
    items = read_items(source)
    found = zip(items.names, items.labels, strict=True)
    return {name.removesuffix("/a.png"): label for name, label in found}, " ".join(items.notes)


@pytest.mark.parametrize(
    "expected",
    [
        {"train/cat": "cat", "val/cat": "cat", "test/dog": "dog", "dev/dog": "dog"},
        {"Training/cat": "cat", "Valid/cat": "cat", "test_set/cat": "cat"},
        {"seg_train/seg_train/sea": "sea", "seg_test/seg_test/sea": "sea"},
        {"train/train": "train", "train/car": "car", "test/train": "train"},
        {"train/cat": "cat", "train/dog": "dog", "test": None},
        {"cat/train": "cat", "cat/test": "cat", "dog/train": "dog"},
        {"nut/train/good": "nut/good", "nut/test/good": "nut/good", "pin/test/bad": "pin/bad"},
    ],
)
def test_a_split_is_no_part_of_a_label(tmp_path, expected):
    for source in write(tmp_path / "set", expected):
        found, notes = labels(source)
        assert found == expected
        assert "split" in notes
        assert read_items(f"{source}:0").labels == read_items(source).labels[:1]


@pytest.mark.parametrize(
    "folders",
    [
        ["train", "car", "test"],
        ["train", "test"],
        ["train/steam", "car/estate"],
        ["rail/freight_train", "rail/night_train", "road/car"],
    ],
)
def test_a_class_may_be_called_train(tmp_path, folders):
    for source in write(tmp_path / "set", folders):
        assert labels(source) == ({folder: folder for folder in folders}, "")


def test_one_split_alone(tmp_path):
    assert labels(write(tmp_path / "one" / "set", ["train/cat"])[0]) == ({"train/cat": "cat"}, "")
    archive = write(tmp_path / "set", ["train/cat", "test/cat"])[1]
    assert labels(f"{archive}:set/test") == ({"test/cat": "cat"}, "")
