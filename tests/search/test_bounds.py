"""The bounds of `steered` under noise, from counts that are made to be the worst for them."""

import numpy as np
import pytest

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
