"""Which axis of a MATLAB array counts its items."""

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat
from sklearn.datasets import load_digits

from qpm.images import read_items, read_like, read_picture

DIGITS = load_digits()
ROWS, Y, OBLONG = DIGITS.data[:12], DIGITS.target[:12], DIGITS.images[:12, :, 1:7]
HOT = np.eye(10)[Y]


@pytest.fixture
def mat(tmp_path):
    def write(**arrays):
        savemat(tmp_path / "a.mat", arrays)
        return tmp_path / "a.mat"

    return write


@pytest.mark.parametrize(
    "labels", [Y, Y[:, None], HOT, HOT.T, 2 * HOT.T - 1, sparse.csc_array(HOT)]
)
@pytest.mark.parametrize("images", [ROWS, ROWS.T, OBLONG, np.moveaxis(OBLONG, 0, 2)])
def test_the_labels_show_the_axis(mat, images, labels):
    path = mat(train_patterns=images, train_labels=labels)
    items = read_items(path)
    assert np.array_equal(items.pixels, ROWS if images.ndim == 2 else OBLONG)
    assert items.labels == tuple(map(str, Y))
    assert read_items(f"{path}:train_patterns:3:5").labels == ("3", "4")


def test_several_labels_and_square_tables(mat):
    assert read_items(mat(X=ROWS.T, Y=(HOT + np.eye(10)[9]).clip(0, 1).T)).labels[2] == "2,9"
    assert len(read_items(f"{mat(traindata=ROWS.T, trainlabels=Y)}:traindata")) == 12
    square, hot = DIGITS.data[:64], np.eye(10)[DIGITS.target[:64]]
    assert np.array_equal(read_items(mat(X=square.T, Y=hot.T)).pixels, square)
    assert np.array_equal(read_items(mat(X=square, Y=hot)).pixels, square)


def test_without_labels_the_choice_is_told(mat):
    assert "first axis" in read_items(mat(X=ROWS.T)).notes[0]
    assert len(read_items(mat(X=np.random.default_rng(0).random((6, 9, 3))))) == 3
    for stack in (OBLONG, np.moveaxis(OBLONG, 0, 2)):
        items = read_items(mat(X=stack))
        assert np.array_equal(items.pixels, OBLONG)
        assert "axis" in items.notes[0]


def test_a_stack_that_matlab_wrote_runs_along_its_last_axis(mat):
    noise = np.random.default_rng(0).random((6, 9, 5))
    path = mat(X=noise)
    assert len(read_items(path)) == 6
    path.write_bytes(b"MATLAB 5.0 MAT-file, Platform: GLNXA64".ljust(116) + path.read_bytes()[116:])
    assert np.array_equal(read_items(path).pixels, np.moveaxis(noise, 2, 0))


def test_queries_follow_the_database(mat):
    assert np.array_equal(read_like(mat(X=ROWS.T), read_items(ROWS).layout).pixels, ROWS)
    picture, layout = np.dstack([OBLONG[0]] * 3), read_items(OBLONG).layout
    assert np.array_equal(read_like(mat(X=picture), layout).pixels, OBLONG[:1])
    assert np.array_equal(read_picture(mat(X=picture)), OBLONG[0])
