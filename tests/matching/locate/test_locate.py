import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.feature import match_template

from qpm import InputError, plan_locate
from qpm.matching.locate import locate, pyramid

CAMERA = data.camera()[::4, ::4] / 255
SMALL = CAMERA[24:40, 48:64]
WINDOWS = {"loader": "windows", "device": "analytic"}


def peak(scene, template):
    scores = match_template(scene, template)
    return np.unravel_index(scores.argmax(), scores.shape), scores.max()


def noisy(pixels, strength, seed=0):
    return pixels + np.random.default_rng(seed).normal(0, strength, pixels.shape)


@pytest.fixture
def tight_budget(monkeypatch):
    """Makes a 128x128 scene count as large."""

    def tighten(**limits):
        monkeypatch.setattr(pyramid, "ANALYTIC", replace(pyramid.ANALYTIC, direct=2**10, **limits))

    return tighten


@pytest.mark.parametrize(("row", "column", "shape"), [(5, 30, (8, 8)), (20, 11, (5, 7))])
def test_noisy_crops_agree_with_scikit_image(row, column, shape):
    scene = CAMERA[16:64, 32:88]
    template = noisy(scene[row : row + shape[0], column : column + shape[1]], 0.04)
    found = locate(scene, template, device="analytic")
    place, score = peak(scene, template)
    assert (found.row, found.column) == place
    assert found.overlap == pytest.approx(score, abs=1e-9)
    assert found.decided
    assert found.checks < 30


@pytest.mark.parametrize(("shape", "levels"), [((16, 16), 2), ((37, 50), 3)])
def test_large_scenes_go_coarse_to_fine(tight_budget, shape, levels):
    tight_budget(level=2**16)
    template = noisy(CAMERA[30 : 30 + shape[0], 57 : 57 + shape[1]], 0.03)
    found = locate(CAMERA, template, **WINDOWS)
    assert (found.row, found.column) == peak(CAMERA, template)[0]
    assert len(found.levels) == levels
    assert not found.decided
    assert found.levels[-1].grid == shape
    assert found.levels[-1].windows < found.levels[0].windows
    assert found.checks == sum(level.checks for level in found.levels)
    assert found.calls == sum(level.calls for level in found.levels)


@pytest.mark.parametrize("masked", [False, True])
def test_a_coarse_search_is_not_decided_even_by_a_perfect_match(tight_budget, masked):
    tight_budget(level=2**14, again=0)
    mask = np.tri(16) if masked else None
    found = locate(CAMERA[:64, 32:96], CAMERA[30:46, 57:73], mask=mask, **WINDOWS)
    assert (found.row, found.column, found.overlap) == (30, 25, pytest.approx(1))
    assert (len(found.levels), found.decided) == (2, False)


def test_fine_detail_that_fools_a_coarse_search_does_not_fool_the_scene_loader(tight_budget):
    tight_budget(level=2**14, again=0)
    stamp, detail = CAMERA[30:38, 57:65], 0.05 * np.kron(np.eye(4) - 0.5, [[1, -1], [-1, 1]])
    scene = np.tile(stamp - detail, (6, 6))
    scene[24:32, 16:24] = stamp + detail + np.linspace(0, 0.03, 8)
    coarse, whole = locate(scene, stamp + detail, **WINDOWS), locate(scene, stamp + detail)
    assert (whole.row, whole.column, whole.decided, len(whole.levels)) == (24, 16, True, 1)
    assert coarse.overlap < whole.overlap
    assert not coarse.decided


def test_windows_that_are_too_close_leave_the_search_open():
    rng = np.random.default_rng(6)
    stamp = rng.random((4, 4))
    found = locate(np.tile(stamp, (12, 12)), stamp + 0.2 * rng.random((4, 4)), **WINDOWS)
    assert (len(found.levels), found.decided) == (1, False)
    assert any("may remain" in note for note in found.notes)


def test_a_weak_match_is_searched_for_again_in_full(tight_budget):
    scene, template = CAMERA[:48, :48], noisy(np.zeros((8, 8)), 1)
    tight_budget()
    found = locate(scene, template, **WINDOWS)
    assert (found.row, found.column) == peak(scene, template)[0]
    assert (found.levels[-1].windows, found.decided) == (41 * 41, True)
    tight_budget(again=0)
    found = locate(scene, template, **WINDOWS)
    assert not found.decided
    assert "exhaustive" in found.notes[0]
    assert len(locate(scene, template, device="analytic", exhaustive=True).levels) == 1


def test_a_template_that_averages_to_flat_is_not_searched_coarsely(tight_budget):
    tight_budget()
    scene, board = CAMERA[:40, :40].copy(), np.indices((8, 8)).sum(axis=0) % 2
    scene[9:17, 21:29] = board
    found = locate(scene, board, **WINDOWS)
    assert (found.row, found.column, len(found.levels)) == (9, 21, 1)


def test_trained_encoders_find_a_template_gate_by_gate():
    found = locate(SMALL, SMALL[6:10, 3:7], ansatz="indexed", fidelity=0.95)
    assert (found.row, found.column, found.device) == (6, 3, "qpm.qubit")
    assert found.overlap == pytest.approx(1)
    assert found.checks < 169 / 2


def test_a_negative_is_not_a_match():
    scene = noisy(np.zeros((12, 20)), 1)
    template = scene[2:6, 3:7].copy()
    scene[2:6, 3:7], scene[7:11, 12:16] = 1 - template, noisy(template, 0.3, seed=1)
    found = locate(scene, template)
    assert (found.row, found.column) == (7, 12)
    alone = locate(1 - template, template, device="analytic")
    assert (alone.row, alone.column, alone.overlap) == (None, None, None)


def test_flat_windows_are_skipped_and_copies_tie():
    scene, template = np.full((14, 20), 0.1), np.arange(9.0).reshape(3, 3) % 4
    scene[1:4, 2:5], scene[8:11, 13:16] = template, 2 * template + 5
    found = locate(scene, template, device="analytic")
    assert (found.row, found.column, found.ties) == (1, 2, ((8, 13),))
    assert found.levels[0].windows == 4 * 5 + 5 * 5


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_pixels_does_not_matter(scale):
    found = locate(SMALL * scale, SMALL[6:10, 3:7] / scale, device="analytic")
    assert (found.row, found.column) == (6, 3)


def test_frqi_keeps_brightness_and_amplitude_does_not():
    template = np.array([[0.2, 0.4], [0.1, 0.3]])
    scene = np.zeros((6, 10))
    scene[1:3, 1:3], scene[3:5, 6:8] = 2.4 * template, template + 0.02
    assert locate(scene, template, encoding="amplitude", device="analytic").column == 1
    assert locate(scene, template, encoding="frqi", device="analytic").column == 6


@pytest.mark.parametrize(
    ("scene", "template", "options", "cause"),
    [
        (SMALL, np.ones((4, 4)), {}, "template is flat"),
        (SMALL[:3], SMALL[:4, :4], {}, r"template \(4x4\) is larger than the scene \(3x16\)"),
        (np.ones((9, 9)), SMALL[:4, :4], {}, "window of the scene is flat"),
        (np.arange(8.0)[:, None] * np.ones(8), SMALL[:1, :4], {}, "window of the scene is flat"),
        (SMALL * 1j, SMALL[:4, :4], {}, "scene is complex"),
        (SMALL, np.full((4, 4), np.nan), {}, "NaN"),
        (SMALL, SMALL[:4, :4], {"ansatz": "free"}, "exact, indexed"),
        (SMALL, SMALL[:4, :4], {"encoding": "neqr"}, "encoding"),
        (SMALL, SMALL[:4, :4], {"effort": -1}, "effort"),
        (SMALL, SMALL[:4, :4], {"device": "no.such"}, "no.such"),
        (np.eye(1000), np.eye(64), {"exhaustive": True}, "Drop `exhaustive`"),
    ],
)
def test_bad_input_names_its_cause(scene, template, options, cause):
    with pytest.raises(InputError, match=cause):
        locate(scene, template, **options)


@pytest.mark.parametrize("loader", ["scene", "windows"])
def test_noise_and_a_cap_on_jobs_leave_it_undecided(loader):
    scene = np.random.default_rng(1).random((4, 4))
    template = scene[1:3, 1:3] + np.array([[0.1, 0], [0, 0]])
    whole = locate(scene, template, loader=loader, device="analytic")
    capped = locate(scene, template, loader=loader, device="analytic", max_jobs=3)
    assert (whole.decided, capped.decided) == (True, False)
    assert capped.jobs <= 3 < whole.jobs
    assert "`max_jobs`" in capped.notes[0]
    assert not locate(scene, template, loader=loader, device="analytic", error_rate=0.01).decided
    least = locate(scene, template, loader=loader, device="analytic", min_shots=10)
    assert least.shots >= 10 * least.jobs


@pytest.mark.parametrize(
    ("options", "direct", "most"),
    [
        ({"device": "analytic"}, 22, 29),
        ({"device": "qpm.qubit"}, 19, 24),
        ({"ansatz": "indexed"}, 13, 20),
    ],
)
def test_the_window_loader_goes_coarse_and_refuses_at_the_stated_sizes(options, direct, most):
    def plan(power, extra, **more):
        side = 2 ** (power // 4)
        scene = np.random.default_rng(0).random((side, side - 1 + 2**power // side**2 + extra))
        return plan_locate(scene, scene[:, :side], loader="windows", **options, **more)

    assert ["coarse" in plan(direct, extra).notes[-1] for extra in (0, 1)] == [False, True]
    assert plan(most, 0, exhaustive=True).loader == "windows"
    with pytest.raises(InputError, match=f"limit here is {2**most:,}"):
        plan(most, 1, exhaustive=True)


def test_the_budgets_are_those_in_the_docs():
    text = (Path(__file__).parents[3] / "docs/how-it-works/scene-loader.md").read_text(
        encoding="utf-8"
    )
    rows = re.findall(r"^\| (?:exact|trained).*", text, flags=re.MULTILINE)
    stated = [[2 ** int(power) for power in re.findall(r"2\^\{(\d+)", row)] for row in rows]
    budgets = pyramid.ANALYTIC, pyramid.GATES, pyramid.TRAINED
    assert stated == [[each.direct, each.level, each.again, each.most] for each in budgets]
    sizes = [[each.shard_size(length) for each in budgets] for length in (2, 1024, 2**20)]
    assert sizes == [[8192, 256, 64], [512, 16, 4], [1, 1, 1]]


def test_coarse_levels_take_the_smallest_cells_that_fit_and_hand_on_ever_fewer(tight_budget):
    tight_budget(level=2**14)
    found = locate(CAMERA, CAMERA[20:52, 40:72], **WINDOWS)
    steps = [(level.grid, level.stride) for level in found.levels]
    assert steps == [((4, 4), (4, 4)), ((16, 16), (1, 1)), ((32, 32), (1, 1))]
    first, second, last = found.levels
    assert first.windows == 25**2
    assert first.checks >= 16
    assert 33**2 <= second.windows <= 16 * 33**2
    assert 9**2 <= last.windows <= 4 * 9**2


@pytest.mark.parametrize(("noise", "again"), [(0, False), (0.6, False), (1.6, True)])
def test_a_coarse_answer_is_searched_for_again_only_if_it_is_faint(tight_budget, noise, again):
    tight_budget(level=2**12)
    scene = gaussian_filter(np.random.default_rng(0).normal(size=(36, 36)), 1.5)
    template = scene[9:25, 14:30]
    found = locate(scene, noisy(template, noise * template.std()), **WINDOWS)
    assert (found.row, found.column, found.overlap < 0.6) == (9, 14, again)
    assert (found.decided, len(found.levels)) == (again, 2 + again)


@pytest.mark.parametrize(
    ("shape", "level", "steps"),
    [
        ((16, 16), 2**18, [((2, 2), (1, 1))]),
        ((16, 16), 2**18 - 1, [((4, 4), (1, 1))]),
        ((16, 16), 2**16 - 1, [((4, 4), (2, 2))]),
        ((16, 16), 1, [((4, 4), (2, 2))]),
        ((15, 16), 1, [((2, 4), (1, 2))]),
        ((3, 40), 1, [((1, 8), (1, 4)), ((1, 2), (1, 1))]),
        ((128, 128), 1, [((32, 32), (16, 16)), ((8, 8), (2, 2)), ((2, 2), (1, 1))]),
        ((7, 7), 1, []),
    ],
)
def test_a_coarse_window_keeps_four_cells_a_side_and_is_refined_by_quarters(shape, level, steps):
    budget = replace(pyramid.ANALYTIC, direct=0, level=level)
    found = pyramid.steps_for((64, 64), shape, budget, every="", usable=lambda cell: True)
    assert [(step.cell, step.stride) for step in found] == [*steps, ((1, 1), (1, 1))]


@pytest.mark.parametrize("loader", ["scene", "windows"])
def test_a_flat_scene_has_nothing_to_search(loader):
    with pytest.raises(InputError, match="flat"):
        locate(np.ones((9, 9)), SMALL[:4, :4], loader=loader, device="analytic")
