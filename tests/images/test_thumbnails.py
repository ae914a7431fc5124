"""What reading loses of a picture is kept for the eye, and named."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from qpm import Database, InputError, compare
from qpm.images import read_items
from qpm.report import figures, html
from tests.matching.test_storage import npy, replace_member

PICTURES = Path(__file__).parents[2] / "data" / "pictures"
CAT = PICTURES / "portraits" / "cat.png"


def train(source, **options):
    return Database.train(source, ansatz="exact", **options)


def icon(colour, alpha):
    pixels = np.dstack([np.broadcast_to(colour, (8, 8, 3)), 255 * alpha])
    return Image.fromarray(pixels.astype(np.uint8))


def test_only_a_picture_that_lost_something_has_a_thumbnail():
    grey, red = Image.new("RGB", (8, 8), (9, 9, 9)), Image.new("RGB", (8, 8), (200, 0, 0))
    wide = Image.new("L", (1000, 250), 77)
    kept = read_items([grey, red, wide], size=8).thumbnails
    assert kept[0] is None
    assert np.array_equal(kept[1], red)
    assert np.array_equal(kept[2], np.full((24, 96, 1), 77))
    assert read_items(red, colour=True).thumbnails == (None,)


@pytest.mark.parametrize("white", [1, 255])
def test_an_array_looks_as_its_picture_does(white):
    cat = np.asarray(Image.open(CAT))
    assert np.array_equal(read_items(cat[None] / 255 * white).thumbnails[0], cat)


def test_a_skipped_file_leaves_no_thumbnail(tmp_path):
    (tmp_path / "a.png").write_bytes(CAT.read_bytes()[:4000])
    (tmp_path / "b.png").write_bytes(CAT.read_bytes())
    (kept,) = read_items(tmp_path, skip_bad=True).thumbnails
    assert np.array_equal(kept, Image.open(CAT))


def test_items_that_differ_only_in_colour_name_the_flag():
    pair = [icon(colour * np.eye(8)[..., None], np.ones((8, 8))) for colour in 200 * np.eye(3)[:2]]
    database = train(pair)
    assert any("tie" in note and "colour" in note for note in database.notes)
    assert "colour" in database.search(pair[0], device="analytic").notes[0]
    assert not train(pair, colour=True).twins(0)


def test_white_cutouts_are_told_apart_and_other_transparency_is_named():
    shapes = np.eye(8), np.pad(np.ones((4, 4)), 2)
    database = train([icon(255, shape) for shape in shapes])
    assert np.allclose(database.images.pixels, shapes)
    assert "on black" in database.notes[0]
    dot = np.full((8, 8, 3), 255)
    dot[3, 3] = 0
    notes = train([icon(dot, shape) for shape in shapes]).notes
    assert any("tie" in note and "transparency" in note for note in notes)


def test_thumbnails_are_saved_and_added_and_alone_raise_the_version(tmp_path):
    def version(database):
        database.save(tmp_path / "a.qpm")
        return json.loads(zipfile.ZipFile(tmp_path / "a.qpm").read("header.json"))["version"]

    assert version(digits := train("digits:0:2")) == 1
    assert version(digits.add(CAT)) == 2
    *plain, cat = Database.load(tmp_path / "a.qpm").images.thumbnails
    assert plain == [None, None]
    assert np.array_equal(cat, Image.open(CAT))
    replace_member(tmp_path / "a.qpm", "thumbnails/samples.npy", lambda _: npy(cat.ravel()[1:]))
    with pytest.raises(InputError, match="thumbnails are misshapen"):
        Database.load(tmp_path / "a.qpm")


def test_plots_notebooks_and_the_report_show_the_picture_and_what_is_loaded(tmp_path):
    database, cat = train(PICTURES / "portraits"), np.asarray(Image.open(CAT))
    results = figures.results_figure([database.search(CAT, device="analytic")])
    for figure, times in ((results, 2), (figures.items_figure(database), 1)):
        shown = [image.get_array() for axis in figure.axes for image in axis.images]
        assert sum(np.array_equal(each, cat / 255) for each in shown) == times
        assert sum(each.shape == (16, 16) for each in shown) == len(shown) / 2
    html.save_report(compare(database, CAT, device="analytic"), tmp_path / "a.html")
    Image.fromarray(cat).save(png := io.BytesIO(), "PNG")
    assert (tmp_path / "a.html").read_text().count(html._uri(png.getvalue())) >= 3
