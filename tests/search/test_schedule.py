import numpy as np
import pytest

from qpm.matching.locate.scene import sweep
from qpm.search import policy
from qpm.search.schedule import iteration_schedule, passes_needed


def odds_of_a_miss(schedule, least, survival=1.0):
    """The worst ratio of reading nothing to reading the least item first, over random angles."""
    angles = np.arcsin(np.append(least ** np.random.default_rng(0).random(4000), [least, 1.0]))
    reads = survival * np.sin(np.outer(angles, 2 * np.array(schedule) + 1)) ** 2
    miss = np.prod(1 - reads, axis=1)
    return (miss / ((1 - miss) * (least / np.sin(angles)) ** 2)).max()


@pytest.mark.parametrize("risk", [0.2, 0.02, 1e-4, 1e-12])
def test_no_item_is_missed_more_often_than_promised(risk):
    for least in np.geomspace(0.002, 0.98, 25):
        assert odds_of_a_miss(iteration_schedule(least, risk), least) <= risk


@pytest.mark.parametrize("survival", [0.99, 0.8, 0.5])
def test_enough_passes_keep_the_promise_under_noise(survival):
    schedule = iteration_schedule(0.1, 0.02)
    passes = int(passes_needed(schedule, [survival] * len(schedule), 0.1, 0.02))
    assert odds_of_a_miss(schedule * passes, 0.1, survival) <= 0.02
    assert passes == 1 or odds_of_a_miss(schedule * (passes - 1), 0.1, survival) > 0.019


def test_the_cost_is_a_small_multiple_of_one_over_the_amplitude():
    for least in np.geomspace(0.001, 0.1, 25):
        assert sum(2 * j + 1 for j in iteration_schedule(least, 0.02)) < 4.8 / least


@pytest.mark.parametrize("degrees", [policy.DEGREES, sweep.DEGREES])
def test_a_ladder_of_filters_is_odd_and_rising(degrees):
    assert all(degree % 2 for degree in degrees) and list(degrees) == sorted(set(degrees))
