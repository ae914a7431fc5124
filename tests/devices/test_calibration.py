"""Which mirror circuits measure a device, and what their counts are taken to show."""

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import beta

from qpm.circuits import Circuit
from qpm.search.calibration import Mirrors
from qpm.search.execution import Execution
from qpm.search.results import Bill
from tests.devices.service import Service

pytestmark = pytest.mark.usefixtures("offline")


def chain(cnots):
    gates = [gate for k in range(cnots) for gate in (qml.RY(0.3 + k, 0), qml.CNOT([0, 1]))]
    return Circuit(2, (qml.RY(0.1, 1), *gates), (0, 1))


def measured(sizes, device=None, search=Bill(shots=10**4, jobs=1), **limits):  # noqa: B008
    """Return the mirrors' jobs for circuits of these sizes, and the device as they show it."""
    execution = Execution.open(device or Service(), **limits)
    if mirrors := Mirrors.planned([chain(size) for size in sizes], search, execution):
        mirrors.run(execution, 0.02)
    return execution.log.raw, execution.backend


@pytest.mark.parametrize(
    ("sizes", "depths"),
    [
        ([0], [0]),
        ([1], [0, 2]),
        ([7], [0, 6]),
        ([1, 5], [0, 2]),
        ([4, 41], [0, 4]),
        ([4, 43], [0, 4, 42]),
        ([500], [0, 400]),
    ],
    ids=str,
)
def test_mirrors_are_as_deep_as_the_circuits(sizes, depths):
    jobs, backend = measured(sizes)
    assert sorted(job.cnots for job in jobs) == sorted(depths * 4) and backend.noise_known
    assert all(job.shots == (30 if job.cnots == 42 else 300) for job in jobs)


@pytest.mark.parametrize(("error", "deep"), [(0.002, True), (0.05, False)])
def test_deep_mirrors_run_only_if_most_would_come_back_right(error, deep):
    jobs, _ = measured([8, 100], Service(error=error))
    assert any(job.cnots == 100 for job in jobs) == deep


@pytest.mark.parametrize(
    ("search", "limits", "shots"),
    [
        (Bill(shots=39, jobs=0), {}, []),
        (Bill(shots=40, jobs=0), {}, [10] * 4),
        (Bill(shots=1, jobs=2), {}, [25] * 4),
        (Bill(shots=900, jobs=1), {}, [60] * 4),
        (Bill(shots=4796, jobs=1), {}, [299] * 4),
        (Bill(shots=4800, jobs=1), {}, [150] * 8),
        (Bill(shots=4800, jobs=1), {"min_shots": 151}, [300] * 4),
        (Bill(shots=4800, jobs=1), {"max_jobs": 16}, [150] * 8),
        (Bill(shots=4800, jobs=1), {"max_jobs": 15}, [150] * 4),
        (Bill(shots=4800, jobs=1), {"max_jobs": 7}, []),
    ],
)
def test_mirrors_take_a_quarter_of_the_shots_and_half_of_the_jobs_at_most(search, limits, shots):
    assert [job.shots for job in measured([4], search=search, **limits)[0]] == shots


def test_a_mirror_is_shortened_until_the_device_takes_it():
    jobs, _ = measured([40], max_gates=90)
    assert max(len(job.gates.gates) for job in jobs) <= 90
    assert max(job.cnots for job in jobs) >= 12


def test_the_bounds_are_clopper_and_pearsons_less_the_luck_of_a_faulty_shot():
    jobs, backend = measured([10], Service(error=0.01, decay=0.02))
    least = {}
    for depth in (0, 10):
        right = sum(max(job.counts.values()) for job in jobs if job.cnots == depth)
        least[depth] = 2 * beta.ppf(0.002 / 3, right, 1200 - right + 1) - 1
    rates = backend.shot_error, backend.error_rate
    assert np.allclose(rates, (1 - least[0], 1 - least[10] ** 0.1))
    assert backend.survival(10, 2) == pytest.approx(least[0] * least[10])


def test_the_likely_survival_is_what_the_mirrors_showed():
    jobs, backend = measured([10], Service(error=0.01, decay=0.02))
    plain, deep = (
        (1 + sum(max(job.counts.values()) for job in jobs if job.cnots == depth)) / 1201
        for depth in (0, 10)
    )
    expected = [backend.price(cnots, 2, None).expected for cnots in (0, 10, 20)]
    assert expected == pytest.approx([plain, deep, deep**2 / plain])


@pytest.mark.parametrize(("least", "shots"), [(25, [25] * 4), (26, [])])
def test_mirrors_are_left_out_if_the_least_jobs_cost_more_than_the_search(least, shots):
    jobs, _ = measured([4], search=Bill(shots=100, jobs=1), min_shots=least)
    assert [job.shots for job in jobs] == shots
