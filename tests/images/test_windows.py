import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from skimage.transform import downscale_local_mean

from qpm.images.windows import Windows

SCENE = np.random.default_rng(0).random((21, 30))


@pytest.mark.parametrize("cell", [(1, 1), (2, 2), (4, 2), (1, 4)])
def test_windows_are_the_block_means_of_numpys(cell):
    windows = Windows(SCENE, (8, 12), cell)
    views = sliding_window_view(SCENE, (8, 12)).reshape(-1, 8, 12)
    expected = downscale_local_mean(views, (1, *cell))
    assert np.allclose(windows.pixels(windows.every((1, 1))), expected, atol=1e-14)


def test_cells_that_do_not_divide_a_window_still_reach_its_far_corner():
    cells = Windows(SCENE, (7, 10), (2, 4)).pixels(np.array([0]))[0]
    assert cells.shape == (4, 3)
    assert cells[-1, -1] == pytest.approx(SCENE[5:7, 6:10].mean())


def test_a_stride_keeps_the_last_row_and_column():
    windows = Windows(SCENE, (8, 12))
    corners = {windows.corner(number) for number in windows.every((5, 9))}
    assert corners == {(row, column) for row in (0, 5, 10, 13) for column in (0, 9, 18)}


def test_neighbourhoods_stay_inside_the_scene_and_do_not_repeat():
    windows = Windows(SCENE, (8, 12))
    corners = [windows.corner(number) for number in windows.around([0, 1], (1, 1), (1, 1))]
    assert corners == [(row, column) for row in range(2) for column in range(3)]
