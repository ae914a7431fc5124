"""Which values of a flat row are pixels, and in which order."""

import numpy as np
import pandas as pd
import pytest
from skimage import data

import qpm
from qpm import grover
from qpm.common.errors import InputError
from qpm.images import ImageSet, read_items, read_like

ROWS = np.random.default_rng(0).integers(0, 256, (5, 16))
Y, LABELS = [3, 1, 4, 1, 5], tuple("31415")
PIXELS = pd.DataFrame(ROWS, columns=[f"p{i}" for i in range(16)])
WORDS = PIXELS.set_axis(list("qwertzuiopasdfgh"), axis=1)


@pytest.fixture(params=["frame", "csv"])
def table(request, tmp_path):
    """Gives a frame as it is, or as a new CSV file."""

    def give(frame):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.csv"
        frame.to_csv(path, index=False)
        return frame if request.param == "frame" else path

    return give


@pytest.mark.parametrize(
    "frame",
    [
        WORDS.assign(class_id=Y),
        WORDS.assign(Subject=Y, split="train"),
        PIXELS.assign(breed=Y, weight=0.5),
        PIXELS.assign(breed=Y).sort_index(axis=1),
        pd.DataFrame(ROWS).assign(breed=Y),
    ],
)
def test_a_label_is_guessed_and_the_guess_is_told(table, frame):
    items = read_items(table(frame))
    assert (items.pixels.tolist(), items.labels) == (ROWS.tolist(), LABELS)
    assert "a guess; `label_column`" in items.notes[0]


def test_measurements_are_no_labels(table):
    for frame in (WORDS.assign(age=Y), WORDS.assign(subject=0.5), PIXELS.iloc[:, 1:].assign(a=Y)):
        assert np.array_equal(read_items(table(frame)).pixels, frame.to_numpy())


def test_the_label_column_can_be_named(table):
    source = table(WORDS.assign(Age=Y, label=7))
    for asked in ("Age", "age", 17, "-2"):
        items = read_items(source, label_column=asked)
        assert (items.pixels.tolist(), items.labels) == (ROWS.tolist(), LABELS)
    assert read_items(source, label_column="none").pixels.shape == (5, 18)
    with pytest.raises(InputError, match=r"no column Agee\. Did you mean Age"):
        read_items(source, label_column="Agee")
    assert "not used" in read_items(ROWS, label_column="age").notes[0]


def test_a_saved_database_reads_queries_by_name(table, tmp_path):
    qpm.Database.train(table(WORDS.assign(age=Y)), label_column="age", ansatz="exact").save(
        tmp_path / "a.qpm"
    )
    database = qpm.Database.load(tmp_path / "a.qpm")
    shuffled = WORDS.assign(age=Y, extra=2.5).sort_index(axis=1)
    queries = database.read_queries(table(shuffled))
    assert (queries.pixels.tolist(), queries.labels) == (ROWS.tolist(), LABELS)
    assert np.array_equal(database.read_query(shuffled.iloc[2]).pixels, ROWS[2:3])
    assert database.add(table(shuffled)).images.layout == database.images.layout
    with pytest.raises(InputError, match="lacks the items' columns q"):
        database.read_queries(table(WORDS.rename(columns={"q": "k"})))
    assert "by position" in database.read_queries(table(PIXELS)).notes[0]
    assert np.array_equal(read_items([table(WORDS), table(shuffled)]).pixels[5:], ROWS)


def test_numbered_columns_may_count_from_elsewhere(table):
    layout = read_items(PIXELS).layout
    from_one = PIXELS.set_axis([f"p{i + 1}" for i in range(16)], axis=1)
    assert np.array_equal(read_like(table(from_one), layout).pixels, ROWS)
    with pytest.raises(InputError, match="length 17"):
        read_like(table(PIXELS.assign(p16=1)), layout)


def test_a_label_without_a_header_is_remembered(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.c_[Y, ROWS], "%d", ",")
    np.savetxt(tmp_path / "b.csv", ROWS, "%d", ",")
    layout = read_items(tmp_path / "a.csv", label_column=1).layout
    for name in ("a.csv", "b.csv"):
        assert np.array_equal(read_like(tmp_path / name, layout).pixels, ROWS)


def test_faults_in_frames(table):
    with pytest.raises(InputError, match=r"NaN|empty cell"):
        read_items(table(PIXELS.astype("Int64").mask(ROWS[2, 3] == PIXELS)))
    with pytest.raises(InputError, match=r"(has|length) 4.*5"):
        read_items(table(pd.DataFrame({"kind": [1, 2], "pixels": ["1 2 3 4 5", "1 2 3 4"]})))


@pytest.mark.parametrize("photograph", [data.astronaut, data.chelsea, data.coffee])
def test_colour_rows_in_either_order(photograph, tmp_path):
    images = np.stack([photograph()[top : top + 128 : 4, 100:228:4] for top in (0, 80, 160)])
    orders = images.reshape(3, -1), np.moveaxis(images, 3, 1).reshape(3, -1)
    for rows in orders:
        for options in ({"size": 32, "colour": True}, {"size": 8, "colour": True}, {"size": 8}):
            items, expected = read_items(rows, **options), read_items(images, **options)
            assert np.array_equal(items.pixels, expected.pixels)
            for query in orders:
                assert np.array_equal(read_like(query[1], items.layout).pixels[0], items.pixels[1])


def test_colour_rows_of_no_clear_order(tmp_path):
    noise = np.random.default_rng(0).random((2, 16, 16, 3))
    items = read_items(noise.reshape(2, -1), size=16, colour=True)
    assert np.array_equal(items.pixels, noise)
    assert "if that is wrong" in items.notes[0]
    with pytest.raises(InputError, match="order of their channels"):
        read_items(noise.reshape(2, -1), size=16)
    planes = np.moveaxis(data.astronaut()[:128:8, :128:8], 2, 0).ravel()
    qpm.Database.train(planes, size=16, colour=True, ansatz="exact").save(tmp_path / "a.qpm")
    queries = qpm.Database.load(tmp_path / "a.qpm").read_queries(
        np.moveaxis(noise[0], 2, 0).ravel()
    )
    assert np.array_equal(queries.pixels, noise[:1])


@pytest.mark.parametrize(
    "use",
    [
        qpm.exact_encoder,
        qpm.train_encoder,
        lambda row: read_items([[row, row]]),
        lambda row: read_items({"x": [row, row]}),
        lambda row: read_items((np.ma.stack([row, row]), [0, 1])),
        lambda row: ImageSet(row[None]),
        lambda row: qpm.QuantumPatternMatcher().fit(np.ma.stack([row, row]), [0, 1]),
        lambda row: grover.steered(2, 1, start=row),
        lambda row: grover.general(2, 1, eigenphases=row),
        lambda row: grover.Subspace.from_kernel([row] * 4),
    ],
)
def test_a_masked_value_is_never_read(use):
    with pytest.raises(InputError, match="masked"):
        use(np.ma.masked_equal([1.0, 2.0, -9999.0, 4.0], -9999))
