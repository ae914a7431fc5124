"""The scene loader: its gates, its bound, and the search that rests on them."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from qpm import locate, plan_locate
from qpm.circuits import Circuit, cost, lower
from qpm.circuits.qsvt_filter import StepFilter
from qpm.devices import open_backend
from qpm.matching.locate.pictures import read_pictures
from qpm.matching.locate.scene.bound import SceneLoader
from qpm.matching.locate.scene.circuit import Band
from qpm.matching.locate.scene.contrast import window_contrasts
from qpm.matching.locate.scene.sweep import AIMS
from qpm.search.best.amplified import AmplifiedSearch
from qpm.search.best.jobs import FilterJobs
from tests.devices.recorder import Biased
from tests.matching.locate.cases import overlaps, random_pair, window_rows

SCENE = {"loader": "scene", "device": "analytic"}
KINDS = [
    ("correlation", (32, 32), (8, 8), {}),
    ("correlation", (5, 7), (3, 2), {"colour": True, "masked": True}),
    ("amplitude", (6, 5), (3, 3), {"masked": True}),
    ("frqi", (3, 9), (1, 5), {"colour": True}),
]


def loader_for(encoding, scene, template, mask):
    return SceneLoader(read_pictures(scene, template, encoding, mask=mask, colour=scene.ndim > 2))


def band_of(encoding, size, shape, options, every=2):
    scene, template, mask = random_pair(np.random.default_rng(0), size, shape, **options)
    loader = loader_for(encoding, scene, template, mask)
    members = np.arange(len(loader.windows))[::every]
    return loader.tune(members, np.full(len(members), 0.8), 0.9).band, mask


@pytest.mark.parametrize("every", [1, 40])
@pytest.mark.parametrize(("encoding", "size", "shape", "options"), KINDS)
def test_the_gates_give_the_closed_form(encoding, size, shape, options, every):
    band, mask = band_of(encoding, size, shape, options, every)
    circuit = Circuit(band.qubits, (band.spread(), band.signal()))
    state = open_backend("qpm.qubit").state(Circuit(band.qubits, (lower(circuit)(),)))
    block = state.reshape(2 ** len(band.index_wires), -1)[:, 0] * np.sqrt(len(band.items))
    rows, own = window_rows(band.scene, band.template, mask)
    means = np.exp(1j * (rows - own)).mean(axis=2).ravel()[band.items]
    expected = np.zeros(len(block), complex)
    expected[band.addresses] = band.weights * (means if encoding == "correlation" else means.real)
    assert np.abs(block - expected).max() < 1e-9
    assert np.abs(block[band.addresses] - band.amplitudes).max() < 1e-9
    assert cost(circuit).cnots == band.spread_cnots + band.signal_cnots


@pytest.mark.parametrize(("encoding", "size", "shape", "options"), KINDS[1:])
def test_a_whole_shot_has_its_stated_outcomes_and_size(encoding, size, shape, options):
    band, _ = band_of(encoding, size, shape, options)
    job = FilterJobs(band, 1).job(StepFilter.at(0.75, degree=7, window=4), 1, frozenset({2}))
    hits = job.hits(open_backend("qpm.qubit").probabilities(job.circuit()))
    assert hits.sum() > 1e-3
    assert np.abs(hits - job.closed_form()[:-1, 0]).max() < 1e-9
    lowered = lower(job.circuit(), work_wires=1)
    assert (job.cnots, job.wires) == (lowered.cnots, lowered.qubits)


@pytest.mark.parametrize("encoding", ["correlation", "amplitude", "frqi"])
def test_no_window_at_its_threshold_shows_under_the_level(encoding):
    rng, gaps = np.random.default_rng(1), []
    for _ in range(60):
        options = {"colour": rng.random() < 0.3, "masked": rng.random() < 0.5}
        size, shape = rng.integers(6, 15, 2), rng.integers(2, 6, 2)
        scene, template, mask = random_pair(rng, size, shape, **options)
        loader = loader_for(encoding, scene, template, mask)
        true = overlaps(scene, template, encoding, mask).ravel()[loader.windows].clip(max=1)
        members = np.flatnonzero(rng.random(len(true)) < 0.7) if len(true) > 9 else np.arange(1)
        tuned = loader.tune(members, true[members], rng.uniform(0.1, 1.2))
        assert tuned.band.weights.max() <= 1
        gaps.append((tuned.band.shown - tuned.level).min())
    assert min(gaps) >= 0
    assert np.median(gaps) < 0.01, "the bound is too loose to be of use"


@pytest.mark.parametrize("masked", [False, True])
def test_faint_detail_beside_strong_keeps_its_contrast(masked):
    scene, template, mask = random_pair(np.random.default_rng(2), (9, 30), (4, 4), masked=masked)
    scene[:, :10], scene[:, 10:18] = 1 + 1e-8 * scene[:, 20:], 0.3
    contrasts, work = window_contrasts(read_pictures(scene, template, "correlation", mask=mask))
    expected = window_rows(scene, template, mask)[0].std(axis=2).ravel()
    assert contrasts == pytest.approx(expected, rel=1e-6, abs=1e-15)
    # Two convolutions, two steps for each window, and the 42 faintest windows again by themselves.
    transforms = 2 * scene.size * (3 * np.log2(scene.size) + 2)
    assert work == (round(transforms + 2 * 6 * 27 + 2 * 42 * 12) if masked else 0)
    found = locate(scene, scene[2:6, 3:7], mask=mask, **SCENE)
    assert {(found.row, found.column), *found.ties} == {(2, 3), (2, 23)}


def test_a_template_is_found_gate_by_gate_without_the_closed_form(monkeypatch):
    monkeypatch.delattr(Band, "amplitudes")
    rng = np.random.default_rng(3)
    scene = rng.random((16, 16))
    template = 0.7 * scene[9:13, 6:10] + rng.normal(0, 0.02, (4, 4))
    found = locate(scene, template, device="qpm.qubit", effort=0.5)
    assert (found.row, found.column, found.loader, found.decided) == (9, 6, "scene", True)
    assert found.checks < 5
    large = rng.random((32, 32))
    assert plan_locate(large, large[:8, :8]).estimates[0].cnots_per_call < 3 * large.size


@pytest.mark.parametrize("encoding", ["correlation", "amplitude", "frqi"])
@pytest.mark.parametrize("seed", range(4))
def test_the_search_agrees_with_brute_force(encoding, seed):
    options = {"colour": seed % 2 == 1, "masked": seed > 1}
    scene, template, mask = random_pair(np.random.default_rng(seed), (37, 45), (6, 7), **options)
    found = locate(scene, template, encoding=encoding, mask=mask, colour=seed % 2 == 1, **SCENE)
    scores = overlaps(scene, template, encoding, mask)
    assert (found.row, found.column) == np.unravel_index(scores.argmax(), scores.shape)
    assert found.overlap == pytest.approx(scores.max(), abs=1e-9)
    assert found.decided
    assert found.checks < scores.size / 8
    # Tuning a band scales the whole scene, and that counts beside the checks.
    assert found.multiplications > found.checks * template.size + scene.size


def test_amplitude_finds_a_negative_too():
    scene = np.random.default_rng(4).normal(size=(20, 20))
    for picture, template in ((scene, -scene[3:8, 9:14]), (abs(scene), -abs(scene[3:8, 9:14]))):
        found = locate(picture, template, encoding="amplitude", **SCENE)
        assert (found.row, found.column, found.decided) == (3, 9, True)


def test_near_twins_of_other_contrasts_are_never_decided_wrongly():
    for seed in range(25):
        rng = np.random.default_rng(seed)
        stamp = gaussian_filter(rng.normal(size=(6, 6)), 1)
        twins = stamp + 0.02 * stamp.std() * rng.normal(size=(4, 4, 6, 6))
        scene = np.hstack(np.hstack(twins * rng.lognormal(0, 1, (4, 4, 1, 1))))
        found, scores = locate(scene, stamp, seed=seed, **SCENE), overlaps(scene, stamp)
        assert (found.decided, found.overlap) == (True, pytest.approx(scores.max(), abs=1e-9))


def test_the_risks_of_all_matches_add_up_to_the_promise(monkeypatch):
    risks, run = [], AmplifiedSearch.run

    def spy(self, step, amplitude, risk, *, sure):
        risks.extend([risk] * sure)
        return run(self, step, amplitude, risk, sure=sure)

    monkeypatch.setattr(AmplifiedSearch, "run", spy)
    scene = np.random.default_rng(5).random((24, 24))
    locate(scene, scene[:4, :4], above=0.95, effort=2, **SCENE)
    assert 0 < max(risks) * scene.size / 16 <= 0.02**2


def test_a_search_that_stops_early_is_not_decided():
    rng = np.random.default_rng(6)
    stamp = rng.random((4, 4))
    sheet, smudged = np.tile(stamp, (20, 20)), stamp + 0.2 * rng.random((4, 4))
    for found in (
        locate(sheet, smudged, **SCENE),
        locate(rng.random((40, 40)), stamp, effort=0.02, **SCENE),
        locate(np.zeros((9, 9)), np.ones((3, 3)), encoding="frqi", **SCENE),
    ):
        assert not found.decided
        assert any("may remain" in note for note in found.notes)
    assert locate(sheet, stamp, **SCENE).decided
    sheet[40:44, 8:12] = smudged + 0.03 * rng.random((4, 4))
    found = locate(sheet, smudged, **SCENE)
    assert (found.row, found.column, found.decided) == (40, 8, True)


@pytest.mark.parametrize(
    ("side", "width", "options", "route"),
    [
        (8, 4, {}, ("windows", "qpm.qubit")),
        (16, 4, {}, ("scene", "qpm.qubit")),
        (256, 16, {}, ("scene", "analytic")),
        (210, 200, {}, ("scene", "analytic")),
        (64, 8, {"exhaustive": True}, ("windows", "analytic")),
        (64, 8, {"ansatz": "indexed"}, ("windows", "qpm.qubit")),
        (256, 16, {"device": "qpm.qubit"}, ("windows", "qpm.qubit")),
        (16, 4, {"device": "qpm.qubit", "device_options": {"wires": 13}}, ("windows", "qpm.qubit")),
    ],
)
def test_the_cheaper_loader_runs_where_it_can(side, width, options, route):
    scene = np.random.default_rng(0).random((side, side))
    plan = plan_locate(scene, scene[:width, :width], **options)
    assert (plan.loader, plan.device) == route


def test_the_plan_states_the_cost_of_a_call_and_exports_it():
    qasm2, info = (pytest.importorskip(f"qiskit.{name}") for name in ("qasm2", "quantum_info"))
    scene, template, _ = random_pair(np.random.default_rng(7), (5, 6), (2, 3))
    plan, found = plan_locate(scene, template), locate(scene, template, **SCENE)
    assert plan.estimates[0].cnots_per_call == found.cnots_per_call
    loaded = qasm2.loads(plan.to_qasm()).remove_final_measurements(inplace=False)
    theirs = info.Statevector(loaded.reverse_bits()).data
    assert abs(np.vdot(theirs, open_backend("qpm.qubit").state(plan.circuit()))) > 1 - 1e-9
    assert plan.to_qasm(iterations=1).count("\nc") > 45 * found.cnots_per_call


@pytest.mark.parametrize("seed", range(3))
def test_a_few_dozen_imperfect_copies_all_tie_and_are_decided(seed):
    rng = np.random.default_rng(6)
    stamp = rng.random((4, 4))
    found = locate(np.tile(stamp, (6, 6)), stamp + 0.2 * rng.random((4, 4)), seed=seed, **SCENE)
    assert (found.row, found.column, len(found.ties), found.decided) == (0, 0, 35, True)
    # Ties are no leaks, so they call for no sharper filter.
    assert (found.levels[0].shards, found.checks) == (1, 36)


def test_a_device_too_noisy_for_the_scene_loader_decides_nothing():
    scene = np.array([[0.11, 0.93, 0.32, 0.57, 0.2, 0.6]])
    options = {"encoding": "frqi", "loader": "scene", "above": 0.999}
    found = locate(scene, [[0.87, 0.35]], device=Biased(0.02, outcome=-1, local=False), **options)
    assert (found.row, found.decided) == (None, False)
    assert "too deep" in found.notes[-1]


@pytest.mark.parametrize("encoding", ["correlation", "frqi", "amplitude"])
def test_a_template_with_no_negative_to_match_is_searched_with_one_sign(encoding):
    scene = np.random.default_rng(0).random((6, 6)) - (encoding == "correlation")
    assert loader_for(encoding, scene, scene[:3, :3], None).ceilings() == {1: 1.0}


def test_the_negative_of_a_template_can_overlap_only_by_its_negative_pixels():
    scene, template = np.random.default_rng(0).random((6, 6)), np.array([[3.0, -4], [0, 0]])
    assert loader_for("amplitude", scene, template, None).ceilings() == {
        1: 1,
        -1: pytest.approx(0.8),
    }
    assert loader_for("amplitude", scene - 0.5, template, None).ceilings() == {1: 1, -1: 1}


def test_the_first_aims_fall_to_nothing():
    assert list(AIMS) == sorted(set(AIMS), reverse=True) and AIMS[0] < 1 and AIMS[-1] == 0


@pytest.mark.parametrize(("size", "shape"), [((9, 1), (3, 1)), ((1, 9), (1, 3))])
def test_a_scene_of_one_line_runs_gate_by_gate(size, shape):
    scene = np.random.default_rng(0).random(size)
    found = locate(scene, scene.ravel()[4:7].reshape(shape), loader="scene", device="qpm.qubit")
    assert found.row + found.column == 4
