"""Folders as they really are."""

import tracemalloc

import numpy as np
import pytest
from PIL import Image

from qpm.common.errors import InputError
from qpm.images import read_items, read_like


def draw(path, shade=100, shape=(8, 8)):
    path.parent.mkdir(parents=True, exist_ok=True)
    noise = np.random.default_rng(shade).integers(0, 2, shape, dtype=np.uint8)
    Image.fromarray(noise + shade).save(path, format=None if path.suffix else "PNG")
    return path


def test_clutter_is_skipped_and_counted(tmp_path):
    names = ["A.JPG", "éclair.png", "img2.png", "img10.png", "no suffix", "zoo/x.png"]
    for shade, name in enumerate(names):
        draw(tmp_path / name, 40 * shade, (8, 8) if shade else (30, 50))
    for name in (".DS_Store", "._img2.png", "Thumbs.db", "notes.txt", "labels.csv", "LICENSE"):
        (tmp_path / name).write_text("1,2,3")
    draw(tmp_path / ".ipynb_checkpoints" / "img2.png")
    items = read_items(tmp_path)
    assert items.names == tuple(names)
    assert items.labels == (None,) * 5 + ("zoo",)
    assert np.allclose(items.pixels.mean(axis=(1, 2)) * 255, np.arange(6) * 40, atol=1.5)
    assert "skipped 7 other files" in items.notes[0]
    assert "1 image from 30x50 to 8x8" in items.notes[1]


def test_several_folders_label_their_pictures(tmp_path):
    draw(tmp_path / "cats" / "1.png"), draw(tmp_path / "dogs" / "1.png")
    items = read_items([tmp_path / "dogs", tmp_path / "cats"])
    assert items.labels == ("dogs", "cats")
    assert items.names == (str(tmp_path / "dogs" / "1.png"), str(tmp_path / "cats" / "1.png"))


def test_links_are_followed_but_never_in_circles(tmp_path):
    draw(tmp_path / "set" / "a" / "1.png"), draw(tmp_path / "elsewhere" / "2.png")
    (tmp_path / "set" / "a" / "back").symlink_to(tmp_path / "set")
    (tmp_path / "set" / "a" / "up").symlink_to(tmp_path)
    (tmp_path / "set" / "b").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "set" / "self").symlink_to(tmp_path / "set" / "self")
    assert read_items(tmp_path / "set").names == ("a/1.png", "b/2.png")
    (tmp_path / "set" / "gone.png").symlink_to(tmp_path / "nothing")
    with pytest.raises(InputError, match=r"gone\.png"):
        read_items(tmp_path / "set")


@pytest.mark.parametrize("kept", [0, 10, 100])
def test_a_bad_picture_stops_the_reading_unless_skipped(tmp_path, kept):
    good = [draw(tmp_path / "a.png", 10, (12, 12)), draw(tmp_path / "c.png", 20, (14, 14))]
    bad = draw(tmp_path / "b.bmp", 30, (4, 4))
    bad.write_bytes(bad.read_bytes()[:kept])
    with pytest.raises(InputError, match=r"b\.bmp.*skip_bad"):
        read_items(tmp_path)
    items = read_items(tmp_path, skip_bad=True)
    assert np.array_equal(items.pixels, read_items(good).pixels)
    assert items.names == ("a.png", "c.png")
    assert any("b.bmp" in note for note in items.notes)
    assert len(read_like(tmp_path, items.layout, skip_bad=True)) == 2
    with pytest.raises(InputError, match="no item could be read"):
        read_items(bad, skip_bad=True)


def test_a_folder_without_pictures(tmp_path):
    with pytest.raises(InputError, match="holds no pictures"):
        read_items(tmp_path)
    np.save(tmp_path / "v10.npy", [3, 4]), np.save(tmp_path / "v9.npy", [1, 2])
    assert read_items(tmp_path).pixels.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("name", ["<script>.png", "[red]x.png", "a\nb.png", "=1+1.png", "a:0.png"])
def test_odd_names_stay_as_they_are(tmp_path, name):
    items = read_items(draw(tmp_path / name))
    assert items.names == (name,)
    assert "\n" not in items.mention(0)


def test_large_pictures_are_shrunk_one_by_one(tmp_path):
    for number in range(8):
        Image.new("RGB", (2000, 1500), (number, 0, 9)).save(tmp_path / f"{number}.jpg")
    tracemalloc.start()
    items = read_items(tmp_path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert items.pixels.shape == (8, 16, 16)
    assert peak < 2000 * 1500 * 3 * 8, "less than a single picture in float64"
    assert "1500x2000 to 16x16" in items.notes[0]
    assert "size" in items.notes[0]
