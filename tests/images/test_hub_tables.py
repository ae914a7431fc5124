"""Parquet and Arrow tables as pandas and Hugging Face write them."""

import io
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from PIL import Image

from qpm.common.errors import InputError
from qpm.images import read_items

STACK = np.random.default_rng(0).integers(0, 256, (3, 5, 5), dtype=np.uint8)
FRAME = pd.DataFrame({"a": [1, 2, 3], "b": [4, 5, 6]})
CLASSES = {"_type": "ClassLabel", "names": ["cat", "dog"]}


def cells(stack):
    for pixels in stack:
        Image.fromarray(pixels).save(stream := io.BytesIO(), "PNG")
        yield {"bytes": stream.getvalue(), "path": None}


PICTURES, MASKS, BOXES = list(cells(STACK)), list(cells(STACK // 128)), [[0, 1, 2, 3]] * 3


@pytest.fixture(params=["parquet", "arrow"])
def read(request, tmp_path):
    def read(columns, features=None, **options):
        table = pa.table(columns)
        if features:
            about = json.dumps({"info": {"features": features}})
            table = table.replace_schema_metadata({"huggingface": about})
        pq.write_table(table, tmp_path / "a.parquet")
        return read_items(table if request.param == "arrow" else tmp_path / "a.parquet", **options)

    return read


def test_an_index_is_no_pixel(read):
    frame = FRAME.assign(run=[7, 9, 4], tag=list("xyz"), kind=list("ppq"))
    items = read(frame.set_index(["run", "tag"]))
    assert items.pixels.tolist() == FRAME.to_numpy().tolist()
    assert (items.names, items.labels) == (tuple("xyz"), tuple("ppq"))
    assert read(FRAME.assign(label=[7, 9, 4]).set_index("label")).labels == tuple("794")


@pytest.mark.parametrize("labels", [["cat", None, "dog"], [7, None, 8]])
def test_a_missing_category_stays_missing(read, labels):
    found = read(FRAME.assign(label=pd.Categorical(labels))).labels
    assert found == (str(labels[0]), None, str(labels[2]))


@pytest.mark.parametrize(
    "others",
    [
        {"annotation": MASKS},
        {"label": MASKS},
        {"bbox": BOXES, "width": [5] * 3, "height": [5] * 3},
        {"objects": [{"bbox": BOXES, "category": [1, 2, 3]}] * 3, "url": list("xyz")},
    ],
)
def test_other_columns_are_neither_pixels_nor_labels(read, others):
    for column in ({"image": PICTURES}, {"photo": PICTURES}, {"values": (STACK / 255).tolist()}):
        items = read(others | column)
        assert np.allclose(items.pixels * 255, STACK)
        assert items.labels == (None,) * 3
        assert all(name in items.notes[0] for name in others)


def test_plain_columns_beside_a_box(read):
    columns = {f"p{k}": column for k, column in enumerate(STACK.reshape(3, 25).T)}
    assert read({"bbox": BOXES} | columns).pixels.shape == (3, 25)


def test_classes_have_their_names(read):
    columns = {"image": PICTURES, "year": [1, 2, 3], "animal": [1, -1, 0], "by": list("xyz")}
    assert read(columns, {"animal": CLASSES}).labels == ("dog", None, "cat")
    assert read(columns, {"animal": CLASSES}, label_column="year").labels == tuple("123")
    assert read(columns | {"animal": [1, None, 0]}, {"animal": CLASSES}).labels[1] is None
    several = {"labels": [[0, 1], [1, 0], [0, 1]], "image": PICTURES}
    for feature in ({"_type": "List", "feature": CLASSES}, [CLASSES]):
        assert read(several, {"labels": feature}).labels == ("cat,dog", "dog,cat", "cat,dog")
    assert read(several | {"labels": [[1, 0, 1], [0, 1, 0], [0] * 3]}).labels == ("0,2", "1", None)


def test_pictures_that_lie_elsewhere_are_refused(read):
    with pytest.raises(InputError, match="only its path"):
        read({"image": [{"bytes": None, "path": "a.png"}], "width": [5], "height": [5]})
