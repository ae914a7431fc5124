"""Public test suites of PNG, EXIF and TIFF files, where a copy lies beside the project."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from qpm.common.errors import InputError
from qpm.images import read_items, read_picture

FILES = Path(__file__).parents[3] / "shared" / "images"
pytestmark = pytest.mark.skipif(not FILES.is_dir(), reason="the public image suites are absent")


def test_pngsuite_equals_libpng_on_white():
    imagecodecs = pytest.importorskip("imagecodecs")
    paths = sorted((FILES / "pngsuite").glob("*.png"))
    assert len(read_items(FILES / "pngsuite")) == len(paths) > 150
    for path in paths:
        samples = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
        expected = samples / np.iinfo(samples.dtype).max
        if samples.shape[2] in (2, 4):
            expected = 1 - (1 - expected[..., :-1]) * expected[..., -1:]
        read = read_items(path, size=samples.shape[:2], colour=True).pixels[0]
        assert np.abs(read - expected).max() < 1e-12, path.name


def test_interlaced_equals_plain():
    paths = list((FILES / "pngsuite").glob("basi*"))
    assert len(paths) == 15
    for path in paths:
        plain = path.with_name(path.name.replace("basi", "basn"))
        assert np.array_equal(read_picture(path), read_picture(plain)), path.name


def test_all_eight_orientations_are_upright():
    items = read_items(FILES / "exif")
    assert len(items) == 8
    assert len(items.source_shapes) == 1
    assert np.abs(items.pixels - items.pixels[0]).mean(axis=(1, 2)).max() < 0.005


def test_every_tiff_shows_one_picture():
    pytest.importorskip("imagecodecs")
    options = {"size": (18, 32), "colour": True}
    expected = read_items(FILES / "tiff" / "shapes_uncompressed.tif", **options).pixels[0]
    items = read_items(FILES / "tiff", skip_bad=True, **options)
    assert len(items) == 13
    assert sum("tiled_multi" in name for name in items.names) == 3
    for name, pixels in zip(items.names, items.pixels, strict=True):
        assert np.abs(pixels - expected).mean() < 0.005, name
    with pytest.raises(InputError, match="7 channels"):
        read_items(FILES / "tiff" / "shapes_hyper.tif")


def test_without_imagecodecs_a_tiff_is_right_or_names_the_extra():
    script = f"""
import sys
sys.modules["imagecodecs"] = None
from qpm.images import read_items
items = read_items({str(FILES / "tiff")!r}, skip_bad=True)
assert abs(items.pixels - items.pixels[-2]).mean(axis=(1, 2)).max() < 0.005
print(len(items), *items.notes, sep="\\n")
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    count, *notes = run.stdout.splitlines()
    refused = [note for note in notes if "[formats]" in note]
    assert int(count) + len(refused) == 13
    assert any("12bps" in note for note in refused)
    assert not any("shapes_lzw.tif" in note for note in refused)
