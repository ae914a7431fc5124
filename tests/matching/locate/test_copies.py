"""Several copies, masks, colour and `weak`, with either loader."""

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.feature import match_template

from qpm import InputError, locate
from tests.matching.locate.cases import copies, overlaps, random_pair


@pytest.fixture(params=["scene", "windows"])
def find(request):
    return lambda *pictures, **more: locate(
        *pictures, loader=request.param, device="analytic", **more
    )


def corners(found):
    return [(match.row, match.column) for match in found.matches]


@pytest.mark.parametrize(
    "wanted", [{"top": 3}, {"above": 0.75}, {"top": 2, "above": 0.6}, {"top": 99}, {"above": 1}]
)
def test_copies_are_those_of_greedy_suppression(find, wanted):
    rng = np.random.default_rng(0)
    scene = gaussian_filter(rng.normal(size=(22, 27)), 1.5)
    template = scene[4:11, 9:15] + rng.normal(0, 0.02, (7, 6))
    found, scores = find(scene, template, **wanted), match_template(scene, template)
    assert corners(found) == copies(scores, template.shape, **wanted)
    assert [m.overlap for m in found.matches] == pytest.approx([scores[c] for c in corners(found)])
    assert found.decided
    assert (found.row, found.column) == [*corners(found), (None, None)][0]


def test_copies_may_interlock_where_the_mask_lets_them(find):
    rng = np.random.default_rng(1)
    scene, icon, mask = rng.random((14, 14)), rng.random((6, 6)), np.tri(6, dtype=bool)
    scene[5:11, 1:7][mask] = icon[mask]
    scene[2:8, 5:11][mask] = icon[mask] + 0.05 * rng.random(21)
    assert corners(find(scene, icon, mask=mask, top=2)) == [(5, 1), (2, 5)]


@pytest.mark.parametrize("seed", range(4))
def test_copies_share_no_pixel_under_a_lopsided_mask(find, seed):
    rng = np.random.default_rng(seed)
    scene, template = rng.random((9, 11)), rng.random((3, 4))
    mask = np.array([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 1, 1]], dtype=bool)
    scores, taken, expected = overlaps(scene, template, mask=mask), set(), []
    for number in np.argsort(-scores, axis=None):
        corner = np.unravel_index(number, scores.shape)
        pixels = set(map(tuple, np.argwhere(mask) + corner))
        if scores[corner] > 0.3 and not pixels & taken:
            taken |= pixels
            expected.append(corner)
    assert corners(find(scene, template, mask=mask, above=0.3, effort=2)) == expected


def test_transparent_pixels_are_a_mask(find, tmp_path):
    rng = np.random.default_rng(2)
    scene, icon = rng.integers(256, size=(15, 17), dtype="u1"), rng.integers(256, size=(5, 6))
    mask = rng.random((5, 6)) < 0.6
    scene[8:13, 2:8][mask] = icon[mask]
    Image.fromarray(np.dstack([icon, 200 * mask]).astype("u1")).save(tmp_path / "icon.png")
    clear, masked = find(scene, tmp_path / "icon.png"), find(scene, icon, mask=mask)
    assert corners(clear) == corners(masked) == [(8, 2)]
    assert clear.overlap == pytest.approx(1)
    assert masked.multiplications > masked.checks * 32 + 2 * 11 * 12


def test_a_silhouette_is_laid_on_white(find):
    shape = np.tri(6, dtype="u1")
    scene = np.ones((12, 12))
    scene[3:9, 5:11] -= shape
    found = find(scene, np.dstack([0 * shape] * 3 + [255 * shape]))
    assert (corners(found), "laid on white" in found.notes[0]) == ([(3, 5)], True)


@pytest.mark.parametrize("masked", [False, True])
def test_colours_are_compared_as_one_vector(find, masked):
    rng = np.random.default_rng(3)
    scene, template, mask = random_pair(rng, (13, 15), (3, 4), colour=True, masked=masked)
    scores = overlaps(scene, template, mask=mask) if masked else match_template(scene, template)
    found = find(scene, template, colour=True, mask=mask)
    assert (found.row, found.column) == np.unravel_index(scores.argmax(), scores.shape)[:2]
    assert found.overlap == pytest.approx(scores.max())


def test_templates_from_elsewhere_are_mostly_weak_though_they_correlate():
    scene, other = data.coffee()[100:164, 200:264, 1] / 255, data.rocket()[::2, ::2, 1] / 255
    rng = np.random.default_rng(4)

    def found(picture):
        row, column = rng.integers(np.subtract(picture.shape, 12))
        crop = picture[row : row + 12, column : column + 12]
        return locate(scene, 0.7 * crop + rng.normal(0, 0.002, crop.shape))

    present, absent = [found(scene) for _ in range(8)], [found(other) for _ in range(8)]
    assert not any(each.weak for each in present)
    assert sum(each.weak for each in absent) >= 6
    assert any(each.weak and each.overlap > 0.7 and "weak" in each.notes[-1] for each in absent)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"top": 0}, "top"),
        ({"above": 1.5}, "above"),
        ({"loader": "both"}, "scene, windows"),
        ({"loader": "scene", "exhaustive": True}, "Drop `exhaustive`"),
        ({"loader": "scene", "ansatz": "indexed"}, "Drop `ansatz='indexed'`"),
        ({"top": 2, "ansatz": "indexed"}, "Drop `top` and `above`"),
        ({"mask": np.ones((3, 8))}, "the mask is 3x8, and the template 8x8"),
        ({"mask": np.zeros((8, 8))}, "no pixel of the template is left"),
        ({"mask": np.arange(64).reshape(8, 8) == 9}, "template is flat"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    scene = np.random.default_rng(0).random((200, 200))
    with pytest.raises(InputError, match=cause):
        locate(scene, scene[:8, :8], **options)


@pytest.mark.parametrize("wanted", [{"top": 6}, {"above": 0.75}], ids=str)
def test_a_window_is_looked_for_again_once_the_copy_that_hid_it_gives_way(find, wanted):
    # Windows of two pixels, three times over: fair, good, best and poor. The good one hides the
    # fair one if it is found first, until the best takes its place.
    turns = np.tile([0.6, -0.3, 0.28, -0.75], 3) + np.repeat([0, 0.002, 0.004], 4)
    scene = np.cumprod([1, *np.tan(np.pi / 4 + turns)])[None]
    for seed in range(4):
        found = find(scene, np.ones((1, 2)), encoding="amplitude", effort=2, seed=seed, **wanted)
        assert ([match.column for match in found.matches], found.decided) == (
            [2, 6, 10, 0, 4, 8],
            True,
        )


def test_weak_speaks_of_the_best_copy(find):
    scene = np.random.default_rng(5).random((9, 16))
    found = find(scene, scene[2:8, 1:7] + 0.01 * scene[:6, :6], top=2)
    assert (len(found.matches), found.weak) == (2, False)


@pytest.mark.parametrize("above", [None, 1])
def test_multiplications_are_those_of_the_checks_of_weak_and_of_tuning(find, above):
    scene = np.random.default_rng(6).random((7, 8))
    found = find(scene, scene[2:6, 1:5] + 0.1 * scene[:4, :4], above=above)
    (level,) = found.levels
    tuning = found.multiplications - 16 * found.checks - 2 * 16 * len(found.matches)
    # The scene loader divides each window's contrast by the template's. At first and after each
    # check, it scales both pictures and takes six multiplications for each open window.
    each = [scene.size + 16 + 6 * (20 - checked) for checked in range(found.checks + 1)]
    assert tuning == (20 + sum(each) if found.loader == "scene" else 0)
    assert (level.windows, level.grid, level.stride, level.checks) == (
        20,
        (4, 4),
        (1, 1),
        found.checks,
    )
    assert level.qubits == found.wires - 1
