"""LIBSVM's sparse text."""

import bz2
import gzip
import json

import numpy as np
import pytest
from sklearn.datasets import dump_svmlight_file

from qpm.common.errors import InputError
from qpm.images import Layout, read_items, read_like

ROWS = np.array([[1, 0, 2.5, 0], [0, 0, 0, 0], [0, -3e-7, 0, 4]])


@pytest.fixture
def text(tmp_path):
    def write(content, name="a.txt"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return write


@pytest.mark.parametrize("zero_based", [True, False])
@pytest.mark.parametrize("options", [{}, {"comment": "a, b: c", "query_id": [1, 1, 2]}])
@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("a.txt", lambda data: b"\xef\xbb\xbf" + data.replace(b"\n", b" # seen\r\n")),
        ("a", bytes),
        ("a.t.bz2", bz2.compress),
        ("a.libsvm.gz", gzip.compress),
    ],
)
def test_what_scikit_learn_writes(tmp_path, name, pack, options, zero_based):
    dump_svmlight_file(
        ROWS, [1, -1, 2], str(path := tmp_path / name), zero_based=zero_based, **options
    )
    path.write_bytes(pack(path.read_bytes()))
    items = read_items(path)
    assert (items.pixels.tolist(), items.labels) == (ROWS.tolist(), ("1", "-1", "2"))
    assert read_items(f"{path}:0").pixels.tolist() == ROWS[:1].tolist()


def test_several_labels_or_none(text):
    assert read_items(text("1,3 1:1\n 2:1\n+2 1:5\n")).labels == ("1,3", None, "2")
    assert read_items(text("1 1:1 2:1\n"), label_column="none").labels == (None,)


def test_a_first_index_that_nothing_proves_is_told(text):
    assert "# zero-based" in read_items(text("1 1:5 2:6\n")).notes[0]
    assert read_items(text("# zero-based\n1 1:5 2:6\n")).pixels.tolist() == [[0, 5, 6]]


def test_trailing_zeros_are_filled_in(text):
    short, long = text("1 1:5\n"), text("1 3:6\n", "b.txt")
    assert read_items([short, long]).pixels.tolist() == [[5, 0, 0], [0, 0, 6]]
    assert read_items(long, size="2x2").pixels.tolist() == [[[0, 0], [6, 0]]]
    assert read_like(short, read_items(np.ones((2, 2, 2))).layout).rows.tolist() == [[5, 0, 0, 0]]


def test_a_query_counts_as_the_database_did(text):
    record = read_items(text("1 0:1 3:1\n")).layout.to_record()
    layout = Layout.from_record(json.loads(json.dumps(record)))
    assert read_like(text("1 1:7\n"), layout).pixels.tolist() == [[0, 7, 0, 0]]
    with pytest.raises(InputError, match=r"index 4.*4 values"):
        read_like(text("1 4:7\n"), layout)


def test_a_fault_is_named(text):
    with pytest.raises(InputError, match=r"a\.txt.*LIBSVM.*sorted"):
        read_items(text("1 2:1 1:1\n"))
    with pytest.raises(InputError, match=r"a\.txt.*LIBSVM"):
        read_items(text("1 1:1 2:1\n2 1:oops\n"))
