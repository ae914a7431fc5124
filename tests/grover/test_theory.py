"""What is particular to single variants."""

from math import log, pi

import numpy as np
import pytest

from qpm import grover
from qpm.common.errors import InputError
from qpm.devices import open_backend
from qpm.grover.variants import lattice as lattice_module
from tests.grover.reference import close


def test_unknown_finds_a_marked_label_or_stops():
    for seed, marked in enumerate(([3], [1, 9, 30], range(16), range(29))):
        result = grover.unknown(5, marked, seed=seed, device="analytic")
        schedule = result.details["schedule"]
        assert result.label in marked
        assert (result.iterations, result.calls) == (sum(schedule), sum(schedule) + len(schedule))
    empty = grover.unknown(5, [], device="analytic")
    assert empty.label is None
    assert len(empty.details["schedule"]) == empty.details["most_rounds"]
    assert empty.calls <= empty.details["most_calls"]


def test_unknown_draws_its_schedule_without_looking_at_what_is_marked():
    whole = grover.unknown(6, [], seed=3, device="analytic").details["schedule"]
    used = grover.unknown(6, [40], seed=3).details["schedule"]
    assert used == whole[: len(used)]


def test_unknown_costs_what_its_prediction_averages():
    runs = [grover.unknown(7, 9, shots=200, seed=seed, device="analytic") for seed in range(60)]
    expected = grover.unknown(7, 9, predict=True).details["expected_calls"]
    assert np.mean([result.calls for result in runs]) == pytest.approx(expected, rel=0.1)
    assert {(result.label, result.success) for result in runs} == {(9, 1.0)}


@pytest.mark.parametrize("name", ["unknown", "fixed_point"])
def test_the_failure_bound_holds_for_every_count(name):
    for count in range(1, 65):
        assert getattr(grover, name)(6, range(count), failure=0.05, predict=True).predicted >= 0.95


def test_counting_tells_every_count_apart():
    assert [grover.count(3, range(count)).details["count"] for count in range(9)] == list(range(9))
    for count in range(65):
        details = grover.count(6, range(count), bits=5, predict=True).details
        assert details["count_low"] <= count <= details["count_high"]


def test_a_count_feeds_the_other_variants():
    marked = [2, 7, 11]
    estimate = grover.count(4, marked, shots=50)
    for name in ("d2p", "long"):
        assert getattr(grover, name)(4, marked, share=estimate).success == close(1)
    wrong = grover.d2p(4, marked, share=1 / 16)
    assert wrong.predicted == close(wrong.success)
    assert wrong.success < 0.9
    with pytest.raises(InputError, match="result of count"):
        grover.d2p(4, marked, share=wrong)


def test_the_ancilla_makes_half_solvable_in_one_query():
    result = grover.d2p(3, range(4), ancilla=True)
    assert (result.iterations, result.success) == close((1, 1))
    misled = grover.d2p(3, range(4), ancilla=True, share=0.7)
    assert misled.predicted == close(misled.success)


def test_the_flag_of_phase_estimation_is_set_exactly_on_marked_labels():
    result = grover.phase_estimation(4, [5, 10], bits=2)
    table = open_backend().probabilities(result.circuit).reshape(4, 16, 2).sum(axis=0)
    assert np.flatnonzero(table[:, 1] > 1e-12).tolist() == [5, 10]
    assert table[[5, 10], 0] == close([0, 0])


@pytest.mark.parametrize("side", [2, 3, 6, 7])
def test_a_lattice_of_any_side(side):
    result = grover.lattice(side, side + 1, iterations=3)
    assert result.probabilities.sum() == close(1)
    assert (result.probabilities[side + 1], result.predicted) == close([result.success] * 2)


def test_the_large_lattice_sum_equals_the_listed_spectrum(monkeypatch):
    listed = grover.lattice(37, 0, predict=True).details
    monkeypatch.setattr(lattice_module, "_LONGEST_LISTED_SIDE", 0)
    summed = grover.lattice(37, 0, predict=True).details
    for key in ("alpha", "B", "theta_min", "q_m"):
        assert summed[key] == close(listed[key])
    huge = grover.lattice(10**6, 0, predict=True).details
    assert huge["B"] ** 2 == pytest.approx(2 / pi * log(1e12) + 0.39, abs=0.01)
    with pytest.raises(InputError, match="only an estimate"):
        grover.lattice(10**6, 0, device="analytic")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("general", {}),
        ("general", {"phi": 4.62}),
        ("kato", {}),
        ("time_reversed", {}),
        ("controlled", {"algorithm": 1}),
        ("controlled", {}),
        ("eigenstate", {}),
    ],
)
def test_the_estimate_approaches_the_exact_success(name, options):
    result = getattr(grover, name)(20, 5, predict=True, **options)
    assert result.details["in_range"]
    assert result.details["estimate"] == pytest.approx(result.predicted, abs=0.01)


def test_warnings_outside_the_range_of_the_estimates():
    small = grover.lattice(3, 0, predict=True)
    assert not small.details["in_range"]
    assert any("Outside the range" in note for note in small.notes)
    assert not grover.lattice(16, 0, predict=True).notes
    unmatched = grover.phase_matching(10, 0, phi=2.0, varphi=2.3, predict=True)
    assert any("inefficient" in note for note in unmatched.notes)
