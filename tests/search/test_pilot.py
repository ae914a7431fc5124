"""What `steered` makes of its pilot shots, against the formulas of docs/how-it-works/steered.md."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binom

from qpm.grover.schedules import d2p_schedule, fixed_point_schedule
from qpm.search.steered.circuit import Amplification
from qpm.search.steered.histogram import Histogram
from qpm.search.steered.pilot import Pilot, amplification_for
from qpm.search.steered.tally import Tally

WIRES = 3


class Runner:
    """Keeps the expected number of shots at the angle `gamma`. A faulty shot reads at random."""

    def __init__(self, gamma, items=4, plain=1.0, step=1.0, deepest=np.inf):
        self.gamma, self._plain, self._step, self._deepest = gamma, plain, step, deepest
        self.shard = SimpleNamespace(items=range(items), match_wires=range(WIRES))
        backend = SimpleNamespace(noisy=plain * step < 1)
        self.execution = SimpleNamespace(backend=backend, whole_jobs=lambda shots: shots)
        self.nothing, self.asked = Tally(np.zeros(1), 0), []

    def takes(self, how):
        return how.steps <= self._deepest

    def survival(self, how):
        return self._plain * self._step**how.steps

    def chance(self, steps, gamma):
        whole = self.survival(Amplification(steps))
        return whole * np.sin((2 * steps + 1) * gamma) ** 2 + (1 - whole) / 2**WIRES

    def run(self, how, shots, reserve):
        self.asked.append((how.steps, shots, reserve))
        chance = self.chance(how.steps, self.gamma)
        return Tally(np.array([round(shots * chance) if shots else chance]), shots or 1)


def piloted(runner, shots=400, budget=1000):
    (pilot := Pilot(runner)).look(shots)
    pilot.look_deeper(budget)
    return pilot


@pytest.mark.parametrize(
    ("items", "deepest", "most"), [(1, 99, 12), (10, 99, 37), (64, 95, 72), (64, 50, 40), (4, 0, 0)]
)
def test_iterations_end_at_12_root_r_or_within_the_devices_gates(items, deepest, most):
    assert Pilot(Runner(0.1, items, deepest=deepest)).most_steps == most


@pytest.mark.parametrize(
    ("runner", "budget", "rounds"),
    [
        (Runner(np.arcsin(0.03**0.5)), 1000, []),
        (Runner(np.arcsin((11 / 400) ** 0.5)), 1000, [(1, 32)]),
        (Runner(0), 1000, [(1, 32), (2, 32), (4, 32), (8, 32), (16, 32)]),
        (Runner(0, deepest=4), 1000, [(1, 32), (2, 32), (4, 32)]),
        (Runner(0), 65, [(1, 32), (2, 32), (4, 1)]),
        (Runner(0), 64, [(1, 32), (2, 32)]),
        (Runner(0, step=0.5), 1000, [(1, 32)]),
    ],
)
def test_pilots_go_deeper_until_12_shots_are_kept(runner, budget, rounds):
    piloted(runner, budget=budget)
    assert runner.asked == [(steps, shots, 1) for steps, shots in [(0, 400), *rounds]]


@pytest.mark.parametrize("noise", [{}, {"plain": 0.98, "step": 0.97}, {"plain": 0.9, "step": 0.6}])
@pytest.mark.parametrize("gamma", [0.01, 0.04, 0.1, 0.3, 0.55, 0.65, 1.3])
def test_the_belief_and_the_steps_follow_from_the_shots(gamma, noise):
    pilot = piloted(runner := Runner(gamma, **noise))
    angles, weights = pilot.belief()
    assert (angles[0], angles[-1]) == pytest.approx((1e-5, np.pi / 2))
    expected = np.gradient(angles)  # a flat prior
    for steps, tally in pilot.tallies.items():
        expected *= binom.pmf(tally.kept, tally.runs, runner.chance(steps, angles))
    expected /= expected.sum()
    assert weights == pytest.approx(expected, abs=1e-5)
    for quantile in (0.01, 0.5):
        found = np.arcsin(np.sqrt(pilot.share(quantile)))
        assert expected[angles < found * 0.9999].sum() < quantile + 1e-4
        assert expected[angles < found * 1.0001].sum() > quantile - 1e-4

    def gain(steps):
        kept, junk = runner.chance(steps, angles), runner.chance(steps, 0)
        return expected @ ((kept - junk) ** 2 / np.maximum(kept, 1e-99)) / (2 * steps + 1)

    assert pilot.amplification(None) == Amplification(max(range(25), key=gain))
    share, bound = (max(pilot.share(q), (np.pi / 96) ** 2) for q in (0.5, 0.01))
    assert pilot.amplification("d2p") == amplification_for("d2p", share, 0)
    assert pilot.amplification("fixed-point") == Amplification(fixed_point_schedule(bound, 0.01))


@pytest.mark.parametrize("plain", [1, 0.8])
@pytest.mark.parametrize("gamma", [0, 0.2, 1.0, np.pi / 2])
def test_exact_probabilities_give_the_angle_itself(gamma, plain):
    (pilot := Pilot(Runner(gamma, plain=plain))).look(None)
    assert pilot.share(0.01) == pytest.approx(np.sin(gamma) ** 2)
    assert pilot.likely_overlap(0.09) == pytest.approx(0.6 * np.sin(gamma), abs=1e-7)


@pytest.mark.parametrize(("steps", "gamma"), [(1, 0.5), (2, 0.1), (2, 0.3), (7, 0.1)])
def test_amplified_shots_alone_are_taken_not_to_have_overshot(steps, gamma):
    pilot = Pilot(runner := Runner(gamma))
    pilot.record(steps, runner.run(Amplification(steps), 10**4, 0))
    assert pilot.likely_overlap(0.25) == pytest.approx(np.sin(gamma), rel=0.005)


def test_d2p_thins_a_share_of_over_a_quarter():
    assert amplification_for("d2p", 0.26, 0) == Amplification(1, 0.25 / 0.26)
    assert amplification_for("d2p", 0.25, 0) == Amplification(d2p_schedule(0.25))


def test_only_unamplified_shots_weigh_a_shard():
    def tally(hits, runs):
        return Tally(np.array(hits, dtype=float), runs)

    items = [np.array([0, 1]), np.array([4, 2, 3]), np.array([5]), np.array([6])]
    plain = [tally([3, 1], 20), tally([2, 2, 1], 50), tally([0], 10), tally([0], 10)]
    totals = [plain[0], tally([20, 15, 5], 100), tally([4], 30), tally([0], 30)]
    found = Histogram.merge(items, totals, plain, exact=False, size=8)
    # A shard's weight is its items times its plain kept share, for which half a shot stands in.
    weights = np.array([0.3, 0.1, 0.3 * 3 / 8, 0.3 / 8, 0.3 / 2, 0.05, 0, 0])
    assert found.probabilities == pytest.approx(weights / weights.sum())
    assert found.weight_variance == pytest.approx([0, 0, 0.18, 0.18, 0.18, 2, 2, 0])
    assert found.shard.tolist() == [0, 0, 1, 1, 1, 2, 3, -1]
    # Each end of Wilson's interval is 1.96 of its own standard errors from the estimate.
    shares, each = found.probabilities, found.worth + found.probabilities * found.weight_variance
    for end in found.intervals():
        assert (end - shares) ** 2 == pytest.approx(1.96**2 * each * end * (1 - end))
