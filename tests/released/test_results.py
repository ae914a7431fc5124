"""Seeded results stay as results.py recorded them. A result may gain keys."""

import pytest

from tests.released.figures import Varies, common, differences
from tests.released.results import CASES, recorded

RECORDED = recorded()


def test_every_case_is_recorded():
    assert set(RECORDED) == set(CASES)


@pytest.mark.parametrize("name", RECORDED)
def test_result_is_as_recorded(name):
    changes = list(differences(RECORDED[name], CASES[name](seed=0)))
    assert not changes, "\n".join([*changes, f"If meant: python -m tests.released.results {name}"])


@pytest.mark.parametrize(
    ("new", "same"),
    [
        ({"item": 2, "calls": Varies(149, 0), "added": 1}, True),
        ({"item": 2, "calls": Varies(151, 100)}, False),
        ({"item": 2, "calls": Varies(49, 0)}, False),
        ({"item": 2, "calls": Varies(float("nan"), 0)}, False),
        ({"item": 3, "calls": Varies(100, 0)}, False),
        ({"item": 2}, False),
    ],
)
def test_which_results_keep_to_a_record(new, same):
    record = common([{"item": 2, "calls": Varies(calls, 1)} for calls in (90, 100, 110)])
    assert (list(differences(record, new)) == []) == same


def test_an_answer_that_the_seed_changes_is_not_recorded():
    with pytest.raises(ValueError, match=r"the seed changes result\[0\]\.item"):
        common([[{"item": 2}], [{"item": 3}]])
