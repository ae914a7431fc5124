"""The bounds of `steered`: against SciPy's, and from counts that are the worst for them."""

import numpy as np
import pytest
from scipy.stats import binomtest

from qpm.search.margin import Margin
from qpm.search.steered.bounds import Bounds, Evidence
from qpm.search.steered.tally import Batch, Tally

OVERLAPS, RUNS = np.array([0.5, 0.3, 0.2, 0.0]), 10**9


def bounds(steps, survival, junk, checked=()):
    """The share `junk` of the faulty shots reads each slot."""
    chances = OVERLAPS**2 / len(OVERLAPS)
    gain = np.sin((2 * steps + 1) * np.arcsin(np.sqrt(chances.sum()))) ** 2 / chances.sum()
    hits = np.rint(RUNS * (survival * gain * chances + (1 - survival) * np.array(junk)))
    batch, flawless = Batch(Tally(hits, RUNS), steps, survival), Margin(np.zeros(4), np.ones(4))
    known = {item: OVERLAPS[item] for item in checked}
    return Bounds.of([Evidence(np.arange(4), flawless, [batch])], known, 4, 1)


@pytest.mark.parametrize("checked", [(), (0,), (1, 3)])
@pytest.mark.parametrize("steps", [0, 1, 2])
@pytest.mark.parametrize("survival", [1, 0.99, 0.8])
def test_they_hold_wherever_the_faulty_shots_fall(steps, survival, checked):
    for junk in [*np.eye(4), np.zeros(4)]:
        found = bounds(steps, survival, junk, checked)
        assert (found.low <= OVERLAPS + 1e-9).all() and (found.high >= OVERLAPS - 1e-9).all()
        assert found.shard.tolist() == [-1 if item in checked else 0 for item in range(4)]


@pytest.mark.parametrize("survival", [0.99, 0.8])
def test_they_are_tight_in_the_worst_case(survival):
    assert bounds(0, survival, [0, 0, 0, 0]).high == pytest.approx(OVERLAPS, abs=1e-3)
    assert bounds(0, survival, [1, 0, 0, 0]).low[0] == pytest.approx(OVERLAPS[0], abs=1e-3)
    # Amplified shots have no scale until a check gives one.
    assert bounds(1, survival, [1, 0, 0, 0], [0]).high == pytest.approx(OVERLAPS, abs=1e-3)


def exact_bounds(hits, trials, low_risk, high_risk):
    def end(count, side, risk):
        return binomtest(int(count), int(trials), alternative=side).proportion_ci(1 - risk)

    low = [end(count, "greater", low_risk).low for count in hits]
    return np.array(low), np.array([end(count, "less", high_risk).high for count in hits])


def shards_with(hits, steps, survivals):
    """Two shards of three items, whose batches have 1,000 shots and then 3,000."""
    flawless, made = Margin(np.zeros(3), np.ones(3)), []
    for first, own in zip((0, 3), hits, strict=True):
        parts = zip(own, (1000, 3000), steps, survivals, strict=True)
        batches = [Batch(Tally(np.array(h, float), runs), j, s) for h, runs, j, s in parts]
        made.append(Evidence(first + np.arange(3), flawless, batches))
    return made


@pytest.mark.parametrize("top", [1, 2])
def test_the_risk_is_shared_between_items_shards_and_batches(top):
    hits = np.array([[[30, 9, 1], [700, 200, 30]], [[5, 0, 12], [110, 0, 300]]])
    found = Bounds.of(shards_with(hits, (0, 1), (1, 1)), {}, 6, top)
    for items, (plain, amplified) in zip((slice(3), slice(3, 6)), hits, strict=True):
        few, many = exact_bounds(both := plain + amplified, both.sum(), 0.007 / 6, 0.007 / top)
        risks = [0.004 / (2 * 20 * 2)] * 2  # two ends, twenty batches and two shards
        least, most = exact_bounds([plain.sum()], 1000, *risks)
        turned = np.arcsin(np.sqrt(exact_bounds([amplified.sum()], 3000, *risks)[0]))
        least = np.maximum(least, np.sin(turned / 3) ** 2)
        assert found.low[items] == pytest.approx(np.sqrt(3 * least * few), abs=1e-7)
        assert found.high[items] == pytest.approx(np.sqrt(3 * most * many))
        assert found.high_beside[items] == pytest.approx(np.sqrt(3 * least * many))


def test_under_noise_the_batches_share_the_risk_by_their_shots():
    hits = np.array([[[200, 90, 1], [700, 200, 30]], [[50, 0, 120], [110, 0, 300]]])
    found = Bounds.of(shards_with(hits, (0, 0), (0.99, 0.98)), {}, 6, 1)
    for items, own in zip((slice(3), slice(3, 6)), hits, strict=True):
        lows, highs = [], []
        for counts, runs, survival in zip(own, (1000, 3000), (0.99, 0.98), strict=True):
            low, high = exact_bounds(counts, runs, 0.007 / 6 * runs / 4000, 0.007 * runs / 4000)
            lows.append(np.maximum(low - (1 - survival), 0) / survival)
            highs.append(high / survival)
        assert found.low[items] == pytest.approx(np.sqrt(3 * np.max(lows, axis=0)), abs=1e-7)
        assert found.high[items] == pytest.approx(np.sqrt(3 * np.min(highs, axis=0)))


def test_a_margin_never_takes_a_bound_outside_0_to_1():
    margin = Margin(np.array([0.5]), np.ones(1))
    assert (margin.lowest_true(0.1), margin.lowest_shown(0.1)) == pytest.approx((0, 0))
    assert (margin.highest_true(0.99), margin.highest_shown(0.99)) == (1, 1)
