import numpy as np
import pytest

from qpm.search.best.schedule import iteration_schedule


@pytest.mark.parametrize("miss", [0.2, 0.02, 1e-4, 1e-12])
def test_no_amplitude_is_missed_more_often_than_promised(miss):
    rng = np.random.default_rng(0)
    for least in np.geomspace(0.002, 0.98, 25):
        angles = np.arcsin(np.append(least ** rng.random(4000), [least, 1.0]))
        lengths = 2 * np.array(iteration_schedule(least, miss)) + 1
        assert np.prod(np.cos(np.outer(angles, lengths)) ** 2, axis=1).max() <= miss


def test_the_cost_is_a_small_multiple_of_one_over_the_amplitude():
    for least in np.geomspace(0.001, 0.1, 25):
        assert sum(2 * iterations + 1 for iterations in iteration_schedule(least, 0.02)) < 6 / least
