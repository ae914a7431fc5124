"""Each encoding's overlap against its definition, and the scale of its input."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from qpm.common.errors import InputError
from qpm.encodings import ENCODINGS, Encoding, tie_notes
from qpm.images import ImageSet, read_items, read_like

RNG = np.random.default_rng(0)
BYTES = np.array([[[200, 100], [50, 3]], [[0, 255], [9, 70]], [[5, 2], [1, 0]]], np.uint8)
SCALED = ("centred", "frqi", "neqr")
DATA = Path(__file__).parents[2] / "data"


def overlaps(database, queries, name, size=None, **options):
    items = read_items(database, size=size)
    encoding = Encoding.fit(items, name, **options)
    stored, asked = encoding.encode(items), encoding.encode(read_like(queries, items.layout))
    assert stored.shape == (len(items), 2**encoding.qubits)
    assert np.allclose(np.linalg.norm(np.vstack([stored, asked]), axis=1), 1, atol=1e-12)
    return asked.conj() @ stored.T


def pictures(stack):
    return [Image.fromarray(image) for image in stack]


def cosines(queries, items):
    norms = np.outer(np.linalg.norm(queries, axis=1), np.linalg.norm(items, axis=1))
    return queries.conj() @ items.T / norms


@pytest.mark.parametrize("length", [2, 3, 15, 16, 33])
def test_overlaps_mean_what_they_should(length):
    items, queries = RNG.random((5, length)), RNG.random((3, length))
    mean = items.mean(axis=0)
    expected = {
        "amplitude": cosines(queries, items),
        "correlation": np.corrcoef(queries, items)[:3, 3:],
        "centred": cosines(queries - mean, items - mean),
        "frqi": np.cos(np.pi / 2 * (queries[:, None] - items)).mean(axis=2),
    }
    for name, values in expected.items():
        assert np.allclose(overlaps(items, queries, name), values, atol=1e-12)


@pytest.mark.parametrize("length", [1, 2, 3, 4, 15])
@pytest.mark.parametrize("levels", [1, 2, 3, 4, 17])
def test_neqr_counts_equal_pixels_even_with_levels_that_no_item_has(length, levels):
    items = RNG.integers(0, levels, (20, length))
    queries = RNG.integers(-1, levels + 2, (30, length))
    expected = (queries[:, None] == items).mean(axis=2)
    assert np.allclose(overlaps(items, queries, "neqr"), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("source", "qubits"), [("patterns", 3), ("digits:0:16", 11), (DATA / "pictures", 10)]
)
def test_neqr_is_narrow(source, qubits):
    assert Encoding.fit(read_items(source), "neqr").qubits == qubits


def test_neqr_bands_continuous_data_and_says_so():
    items, queries = RNG.random((9, 64)), RNG.normal(0.5, 0.4, (3, 64))
    edges = np.linspace(items.min(), items.max(), 17)[1:-1]
    expected = (np.digitize(queries, edges)[:, None] == np.digitize(items, edges)).mean(axis=2)
    assert np.allclose(overlaps(items, queries, "neqr"), expected)
    assert "16 grey levels" in Encoding.fit(ImageSet(items), "neqr").notes[0]


def test_neqr_refuses_to_store_a_new_level():
    encoding = Encoding.fit(read_items("patterns"), "neqr")
    with pytest.raises(InputError, match=r"grey level 0\.5"):
        encoding.encode(ImageSet(np.array([[0, 1, 0.5, 1]])), to_store=True)


def test_complex_data():
    items, queries = (RNG.normal(size=(count, 6, 2)) @ [1, 1j] for count in (7, 2))
    assert np.allclose(overlaps(items, queries, "amplitude"), cosines(queries, items))
    assert np.allclose(overlaps(items, queries, "amplitude", components=6), cosines(queries, items))
    assert np.allclose(
        overlaps(items, queries, "correlation"), np.corrcoef(items, queries)[:7, 7:].T
    )
    mean = items.mean(axis=0)
    assert np.allclose(overlaps(items, queries, "centred"), cosines(queries - mean, items - mean))
    for name in ("frqi", "neqr"):
        with pytest.raises(InputError, match=r"complex.*amplitude"):
            overlaps(items, queries, name)


@pytest.mark.parametrize("name", ENCODINGS)
def test_type_and_container_do_not_matter(name):
    expected = overlaps(np.float64(BYTES), np.float64(BYTES), name)
    for same in (BYTES, np.float32(BYTES), BYTES / 255, np.float32(BYTES / 255), pictures(BYTES)):
        assert np.allclose(overlaps(same, same, name), expected, atol=1e-6)
        assert np.allclose(overlaps(same, pictures(BYTES), name), expected, atol=1e-6)
        assert np.allclose(overlaps(pictures(BYTES), same, name), expected, atol=1e-6)
    for factor in (1e-200, 1e200):
        assert np.allclose(overlaps(BYTES * factor, BYTES * factor, name), expected)
    bits = BYTES % 2 == 1
    assert np.array_equal(overlaps(bits, bits, name), overlaps(bits * 1.0, bits * 1.0, name))


@pytest.mark.parametrize("name", ENCODINGS)
def test_shrunk_pictures_equal_shrunk_arrays(name):
    stack = RNG.integers(0, 256, (4, 40, 30), dtype=np.uint8)
    stack[3] = (stack[3] > 250) * 255
    expected = overlaps(stack, stack, name)
    assert np.allclose(np.diag(expected), 1)
    assert np.allclose(overlaps(stack, pictures(stack), name), expected)
    assert np.allclose(overlaps(pictures(stack), stack[3], name), expected[3])


@pytest.mark.parametrize("name", SCALED)
def test_a_dark_query_keeps_its_darkness(name):
    assert overlaps(BYTES, BYTES[2], name)[0, 2] == pytest.approx(1)


@pytest.mark.parametrize("name", SCALED)
def test_digits_meet_their_pictures(name):
    digits = read_items("digits:0:8").pixels
    drawn = pictures(np.uint8(digits * 255 / 16))
    expected = overlaps("digits:0:8", "digits:0:8", name)
    assert np.allclose(overlaps("digits:0:8", digits, name), expected)
    for database, queries in (("digits:0:8", drawn), (digits, drawn), (drawn, "digits:0:8")):
        assert np.allclose(overlaps(database, queries, name), expected, atol=0.005)


@pytest.mark.parametrize("name", SCALED)
def test_an_ambiguous_scale_is_an_error(name):
    digits = read_items("digits:0:3").pixels
    for database, queries, cause in [
        (pictures(np.uint8(digits * 15)), digits, "reaches 16, but white is 1"),
        ("digits:0:3", digits * 15, "reaches 240, but white is 16"),
        (BYTES, BYTES / 255, "fractions.*0 to 255"),
        (BYTES / 255, BYTES, "reaches 255, but white is 1"),
        ([BYTES, BYTES / 256], BYTES, "fractions.*0 to 255"),
        (BYTES * 3.0, pictures(BYTES), "white level is unknown"),
    ]:
        with pytest.raises(InputError, match=cause):
            overlaps(database, queries, name)


@pytest.mark.parametrize(
    ("name", "rows", "cause"),
    [
        ("amplitude", [[1, 2, 3], [0, 0, 0]], r"item 1 \(b\) is all black.*frqi"),
        ("correlation", [[1, 2, 3], [0.1, 0.1, 0.1]], r"item 1 \(b\) is flat.*frqi"),
        ("centred", [[0.1, 2, 3], [0.1, 2, 3]], r"item 0 \(a\) equals the database's mean"),
        ("frqi", [[1, 2, 3], [1, -2, 3]], r"item 1 \(b\) holds the value -2"),
        ("neqr", [[1, 2, 3], [1, np.nan, 3]], r"item 1 \(b\) has a NaN"),
        ("fourier", [[1], [2]], "unknown encoding 'fourier'.*amplitude"),
    ],
)
def test_errors_name_the_item(name, rows, cause):
    items = ImageSet(np.array(rows), names=("a", "b"))
    with pytest.raises(InputError, match=cause):
        Encoding.fit(items, name).encode(items)


def test_a_resized_flat_image_is_still_flat():
    with pytest.raises(InputError, match="flat"):
        overlaps(np.full((1, 37, 41), 0.7), np.eye(16), "correlation")


def test_components_are_the_top_singular_vectors():
    items, queries = read_items("digits:0:90").rows, read_items("digits:90:95").rows
    top = np.linalg.svd(items / np.linalg.norm(items, axis=1, keepdims=True))[2][:6]
    found = overlaps(items, queries, "amplitude", components=6)
    assert np.allclose(found, cosines(queries @ top.T, items @ top.T), atol=1e-10)
    assert np.array_equal(found, overlaps(items, queries, "amplitude", components=6))
    encoding = Encoding.fit(ImageSet(items), components=6)
    assert (encoding.qubits, encoding.components) == (3, 6)
    assert "classical preprocessing" in encoding.notes[0]
    for count, cause in ((65, "at most 64"), (0, "at least 1"), (2.5, "whole number")):
        with pytest.raises(InputError, match=cause):
            Encoding.fit(ImageSet(items), components=count)


def test_allow_zero():
    encoding = Encoding.fit(ImageSet(np.eye(4)[:2]), components=2)
    queries = ImageSet(np.array([[0, 0, 1, 0], [0, 0, 0, 0], [3, 4, 5, 0]]))
    norms = np.linalg.norm(encoding.encode(queries, allow_zero=True), axis=1)
    assert norms == pytest.approx([0, 0, 1])
    with pytest.raises(InputError, match="orthogonal to all 2 components"):
        encoding.encode(queries.select([0]))


@pytest.mark.parametrize("name", ENCODINGS)
@pytest.mark.parametrize("components", [None, 5])
def test_decode_and_record(name, components):
    items = read_items("digits:0:5")
    fitted = Encoding.fit(items, name, components=components)
    record, arrays = fitted.to_record()
    encoding = Encoding.from_record(json.loads(json.dumps(record)), arrays)
    vectors = encoding.encode(items)
    assert np.array_equal(vectors, fitted.encode(items))
    shown = encoding.decode(vectors)
    assert np.allclose(encoding.decode(vectors[2]), shown[2])
    if name in ("frqi", "neqr"):
        assert np.allclose(encoding.decode(-vectors), items.pixels)
    assert np.diag(np.corrcoef(shown.reshape(5, 64), items.rows), 5).min() > 0.99

    for key in record:
        with pytest.raises(InputError, match="damaged"):
            Encoding.from_record({k: v for k, v in record.items() if k != key}, arrays)
    for key, values in arrays.items():
        for wrong in (values * np.nan, values[None]):
            with pytest.raises(InputError, match="damaged"):
                Encoding.from_record(record, {**arrays, key: wrong})


def test_ties():
    x, y = RNG.random((2, 9)) / 3
    items = ImageSet(np.array([x, y, np.float32(3 * x), y, x + 1e-4 * y]), names=tuple("abcde"))
    notes = {}
    for name in ("amplitude", "frqi"):
        encoding = Encoding.fit(items, name)
        notes[name] = tie_notes(items, encoding.encode(items), encoding)
    scaled, same = notes["amplitude"]
    assert scaled.startswith("Items 0 (a), 2 (c) tie")
    assert "frqi" in scaled
    assert notes["frqi"] == (same,)
    assert same == "Items 1 (b), 3 (d) tie in every search: they are the same."


def test_every_multiple_is_found_among_many_items():
    rows = RNG.normal(size=(300, 700))
    items = ImageSet(np.vstack([rows, -3 * rows]))
    encoding = Encoding.fit(items)
    assert "295 more groups" in tie_notes(items, encoding.encode(items), encoding)[-1]


@pytest.mark.parametrize("name", ENCODINGS)
def test_the_sample_query_has_a_clear_match(name):
    found = np.abs(overlaps(DATA / "pictures", DATA / "query.png", name)[0])
    assert read_items(DATA / "pictures").names[found.argmax()] == "portraits/photographer.png"
    assert np.diff(np.sort(found))[-1] > 0.05
