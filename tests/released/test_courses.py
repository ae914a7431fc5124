"""A seed gives the search that courses.py recorded."""

import pytest

from tests.released.courses import CASES, TOLERANCE, course, recorded

RECORDED = recorded()


@pytest.mark.parametrize("name", CASES)
def test_a_seed_gives_the_recorded_course(name):
    expected = pytest.approx(RECORDED[name], abs=TOLERANCE)
    assert course(name) == expected, "If meant: python -m tests.released.courses"
