"""Arrays in memory and on disk, the built-in sets, and queries."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.lib import format as npy
from PIL import Image

from qpm.common.errors import InputError
from qpm.images import ImageSet, Layout, parse_size, read_items, read_like, read_picture
from qpm.images.resize import default_size

RNG = np.random.default_rng(0)
STACK = RNG.integers(0, 256, (4, 3, 5), dtype=np.uint8)
LARGE = RNG.integers(0, 256, (3, 28, 28), dtype=np.uint8)
DATA = Path(__file__).parents[2] / "data"


@pytest.mark.parametrize(
    ("choice", "rows"),
    [
        ("", slice(None)),
        (":0:64", slice(64)),
        (":1500", [1500]),
        (":1500:", slice(1500, None)),
        (":-1", [1796]),
        (":-5:-1", slice(-5, -1)),
        (":::-400", slice(None, None, -400)),
        (":1790:9999:3", slice(1790, None, 3)),
        (":7,0:2,7", [7, 0, 1, 7]),
    ],
)
def test_digits_slice_as_python_does(choice, rows):
    from sklearn.datasets import load_digits

    digits, items = load_digits(), read_items("digits" + choice)
    assert np.array_equal(items.pixels, digits.images[rows])
    assert items.labels == tuple(map(str, digits.target[rows]))
    assert items.names == tuple(f"digits:{row}" for row in np.arange(1797)[rows])


def test_a_pattern_is_its_number_in_binary():
    rows = read_items("patterns").rows.astype(int)
    assert ["".join(map(str, row)) for row in rows] == [f"{k:04b}" for k in range(16)]
    assert read_items("patterns:0,3,5").pixels[1].tolist() == [[0, 0], [1, 1]]


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("patterns:16", "no item 16.*0 to 15"),
        ("patterns:5:5", "empty"),
        ("patterns:0:4:0", "step"),
        ("patterns:0-4", "such as patterns:7"),
        ("patterns:1,,2", "such as"),
        ("missing.png", "no such file or folder: missing.png"),
        ("", "no such file"),
        ([], "empty"),
        (None, "got NoneType"),
        (np.zeros((0, 4)), "empty"),
        (np.array(["a", "b"]), "array of numbers"),
        ([[1, 2], [3]], "row 1 has length 1, but row 0 has length 2"),
        ([np.ones(3), np.ones(4)], "length 4.*length 3"),
        (np.ones((2, 5, 5, 7)), "1, 3 or 4 channels"),
        (np.ma.masked_equal([1, 2], 2), "masked"),
        ([[1, 2], [3, np.nan]], "item 1 of array has a NaN at position 1"),
        ([[[1, 2], [np.inf, 4]]], "infinite value at row 1, column 0"),
        (np.ones(2**20 + 1), "21 qubits.*limit"),
        (np.broadcast_to(1.0, (10**6 + 1, 2)), "1,000,001 items"),
        (np.broadcast_to(1.0, (200_000, 1000)), r"1\.6 GB.*size"),
    ],
)
def test_bad_sources_name_the_cause(source, cause):
    with pytest.raises(InputError, match=cause):
        read_items(source)


def test_what_each_container_holds():
    for source, shape in [
        ([1, 2, 3], (1, 3)),
        ([[1, 2, 3], [4, 5, 6]], (2, 3)),
        ([np.ones(3), np.ones(3)], (2, 3)),
        (STACK[0], (3, 5)),
        (STACK.tolist(), (4, 3, 5)),
        (list(STACK), (4, 3, 5)),
        (iter(STACK), (4, 3, 5)),
        ([STACK, Image.fromarray(STACK[0]), STACK[0].ravel()], (6, 3, 5)),
        (STACK[:, None], (4, 3, 5)),
        (STACK[..., None], (4, 3, 5)),
        (["patterns:0:3", "patterns:9"], (4, 2, 2)),
    ]:
        assert read_items(source).pixels.shape == shape


def test_colour_arrays():
    colour = RNG.random((2, 6, 7, 3))
    for source in (colour, list(colour), np.moveaxis(colour, 3, 1)):
        assert np.array_equal(read_items(source, colour=True).pixels, colour)
    items = read_items(colour)
    assert np.allclose(items.pixels, colour @ [0.299, 0.587, 0.114])
    assert np.array_equal(read_like(colour[1], items.layout).pixels, items.pixels[1:])
    assert np.array_equal(read_picture(colour[1]), items.pixels[1])
    assert "one colour image" in read_items(colour[0]).notes[0]


def test_the_type_of_the_numbers_does_not_matter():
    import torch

    tensor = torch.tensor(STACK, dtype=torch.bfloat16, requires_grad=True)
    for source in (STACK, np.float32(STACK), STACK.astype(">i4"), STACK + 0j, tensor, list(tensor)):
        pixels = read_items(source).pixels
        assert pixels.dtype == np.float64
        assert np.array_equal(pixels, STACK)
    assert np.array_equal(read_items(STACK > 99).pixels, STACK > 99)
    assert np.array_equal(read_items(STACK * 1j).pixels, STACK * 1j)


def test_shrinking_takes_the_mean_of_each_area():
    for height, width, size in RNG.integers(1, 12, (25, 3)):
        image = RNG.normal(size=(height, width))
        fine = np.kron(image, np.ones((size, 3)))
        expected = fine.reshape(size, height, 3, width).mean(axis=(1, 3))
        assert np.allclose(read_items([image], size=(size, 3)).pixels[0], expected)


def test_the_default_size_never_enlarges():
    for shape in [(1, 9999), (9999, 1), (17, 17), (10, 30), *RNG.integers(1, 600, (300, 2))]:
        size = default_size([tuple(shape)])
        assert min(np.prod(shape), 129) <= np.prod(size) <= 256
        assert (np.array(size) <= shape).all()


@pytest.mark.parametrize("text", ["", "0x8", "8x", "-3x3", "2.5", "8x8x3", (8, 8.5)])
def test_bad_sizes(text):
    with pytest.raises(InputError, match="size"):
        parse_size(text)


def test_vectors_are_resized_only_on_request():
    rows = LARGE.reshape(3, 784)
    assert np.array_equal(read_items(rows).pixels, rows)
    items = read_items(rows, size="8x8")
    assert np.array_equal(items.pixels, read_items(LARGE, size=8).pixels)
    assert "28x28" in items.notes[0]
    assert np.array_equal(read_items(STACK.reshape(4, 15), size="3x5").pixels, STACK)
    with pytest.raises(InputError, match=r"length 15.*components"):
        read_items(STACK.reshape(4, 15), size="2x2")


def test_a_query_gets_exactly_the_pixels_it_had_as_an_item(tmp_path):
    items = read_items(LARGE)
    layout = Layout.from_record(json.loads(json.dumps(items.layout.to_record())))
    for query in (LARGE[1], LARGE[1:2], LARGE[1].ravel(), items.pixels[1], items.select([1])):
        assert np.array_equal(read_like(query, layout).pixels, items.pixels[1:2])
    Image.fromarray(LARGE[1]).save(tmp_path / "a.png")
    assert np.allclose(read_like(tmp_path / "a.png", layout).pixels * 255, items.pixels[1])
    for colour in (False, True):
        items = read_items(DATA / "pictures", colour=colour)
        query = read_like(DATA / "pictures" / items.names[5], items.layout)
        assert np.array_equal(query.pixels, items.pixels[5:6])


def test_two_dimensional_queries():
    images, flat = read_items(STACK).layout, read_items(STACK.reshape(4, 15)).layout
    for layout in (images, flat):
        for query in (STACK[0], STACK[:1], STACK[0].ravel(), STACK[0].reshape(15, 1)):
            assert read_like(query, layout).rows.tolist() == [STACK[0].ravel().tolist()]
        assert len(read_like(STACK.reshape(4, 15), layout)) == 4
        for query in (np.ones(14), np.ones((2, 14))):
            with pytest.raises(InputError, match=r"length 14.*length 15"):
                read_like(query, layout)
    with pytest.raises(InputError, match="length 3"):
        read_like(STACK[0].T, images)
    with pytest.raises(InputError, match=r"784 pixels.*length 15"):
        read_like(Image.fromarray(LARGE[0]), flat)


def test_npy_is_never_unpickled_or_trusted(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.asfortranarray(STACK))
    assert np.array_equal(read_items(path).pixels, STACK)
    assert read_items(path).names[3] == "a.npy:3"
    np.save(path, np.array([{}, {}]))
    with pytest.raises(InputError, match="pickled"):
        read_items(path)
    with path.open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        npy.write_array_header_1_0(stream, header)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.write(path, "images.npy")
    for source in (path, tmp_path / "a.npz"):
        with pytest.raises(InputError, match=r"truncated.*8,000,000,000,000 bytes"):
            read_items(source)
    path.write_text("1,2,3")
    with pytest.raises(InputError, match="not a NumPy array file"):
        read_items(path)


def test_a_large_npy_is_mapped_and_shrunk(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((5, 2048, 2048), np.uint8).cumsum(axis=0, dtype=np.uint8))
    pixels = read_items(tmp_path / "a.npy").pixels
    assert pixels.shape == (5, 16, 16)
    assert pixels[:, 3, 3].tolist() == [1, 2, 3, 4, 5]


def test_npz_with_labels_and_names(tmp_path):
    path, labels = tmp_path / "a.npz", ("4", "5", "6", "7")
    np.savez_compressed(path, y=np.arange(4.0, 8), names=list("abcd"), faces=STACK)
    items = read_items(path)
    assert np.array_equal(items.pixels, STACK)
    assert (items.labels, items.names, items.notes) == (labels, tuple("abcd"), ())
    np.savez(path, x_train=LARGE, y_train=[1, 2, 3], x_test=STACK, y_test=range(4, 8))
    with pytest.raises(InputError, match=r"several arrays.*x_test \(4x3x5\).*a\.npz:x_train"):
        read_items(path)
    assert read_items(f"{path}:x_test").labels == labels
    np.savez(path, images=STACK, labels=[1, 2])
    with pytest.raises(InputError, match="4 items but 2 labels"):
        read_items(path)
    np.savez(path, STACK, np.arange(4))
    assert "not arr_1" in read_items(path).notes[0]


def test_select_and_join_keep_every_field():
    items = read_items(["digits:0:2", np.ones((1, 8, 8))])
    again = ImageSet.join([items.select([0]), items.select(slice(1, None))])
    assert np.array_equal(again.pixels, items.pixels)
    assert (again.names, again.labels) == (items.names, ("0", "1", None))
    assert again.whites == (16, 16, None)
    with pytest.raises(InputError, match="8x8 and 2x2"):
        ImageSet.join([items, read_items("patterns")])


@pytest.mark.parametrize("shape", [None, [], [0], [2, 2, 2], ["8", "8"], [2.0]])
def test_a_damaged_layout(shape):
    with pytest.raises(InputError, match="damaged"):
        Layout.from_record({"shape": shape, "source_shapes": []})


def test_the_sample_template_lies_where_its_readme_says():
    scene, template = read_picture(DATA / "scene.png"), read_picture(DATA / "template.png")
    assert scene.shape == (256, 256)
    assert np.array_equal(scene[43:59, 93:109], template)
