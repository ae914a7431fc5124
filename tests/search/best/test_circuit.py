from dataclasses import replace

import numpy as np
import pytest

from qpm.circuits import Circuit, lower
from qpm.circuits.qsvt_filter import StepFilter
from qpm.devices import open_backend
from qpm.encoders import Loader
from qpm.search.best.circuit import filtered_state
from qpm.search.best.jobs import FilterJobs
from tests.search.best.cases import random_case, shards_of, widened

STEP = StepFilter.at(0.55, degree=11)


def passes(values, shard):
    return values.reshape(2 ** len(shard.index_wires), -1)[:, 0]


def imperfect(shard):
    encoder = shard.loader.encoder
    errors = np.random.default_rng(0).normal(0, 0.1, len(encoder.angles)) * (encoder.angles != 0)
    errors[: encoder.prefix] = 0
    loader = Loader(replace(encoder, angles=encoder.angles + errors), shard.loader.order)
    return replace(shard, loader=loader)


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize(("count", "degree"), [(1, 5), (3, 1), (5, 21), (8, 63)])
def test_filter_amplitudes_are_the_polynomial_of_each_overlap(count, degree, kind):
    items, query = random_case(count, 4, count, kind)
    (shard,) = shards_of(items, query)
    step = StepFilter.at(0.5, degree=degree)
    circuit = Circuit(shard.qubits + 1, (filtered_state(shard, step),))
    amplitudes = passes(open_backend("qpm.qubit").state(circuit), shard) * np.sqrt(count)
    expected = np.zeros(len(amplitudes))
    expected[:count] = np.abs(step(np.abs(items @ query.conj())))
    assert np.abs(np.abs(amplitudes) - expected).max() < 1e-9
    if kind is float:
        assert np.abs(amplitudes[:count] - step(items @ query)).max() < 1e-9


@pytest.mark.parametrize("device", ["qpm.qubit", "lightning.qubit"])
@pytest.mark.parametrize(
    ("count", "kind", "change", "iterations", "checked"),
    [
        (1, float, None, 1, ()),
        (5, float, None, 0, (1,)),
        (5, complex, None, 2, (0, 4)),
        (6, float, imperfect, 3, (3,)),
        (3, float, widened, 1, (2,)),
    ],
)
def test_gates_and_closed_form_give_one_distribution(
    device, count, kind, change, iterations, checked
):
    (shard,) = shards_of(*random_case(count, 4, 7, kind))
    shard = change(shard) if change else shard
    job = FilterJobs(shard, 1).job(STEP, iterations, frozenset(checked))
    gates = passes(open_backend(device).probabilities(job.circuit()), shard)
    closed = job.closed_form().ravel()
    assert gates.sum() > 1e-4
    assert np.abs(np.append(gates, 1 - gates.sum()) - closed).max() < 1e-9


@pytest.mark.parametrize("work_wires", [0, 1])
@pytest.mark.parametrize(("count", "length", "checked"), [(1, 2, 0), (5, 4, 2), (12, 32, 3)])
def test_the_stated_cnots_are_those_of_the_lowered_circuit(count, length, checked, work_wires):
    (shard,) = shards_of(*random_case(count, length, 0))
    job = FilterJobs(shard, work_wires).job(STEP, 2, frozenset(range(checked)))
    lowered = lower(job.circuit(), work_wires=work_wires)
    assert (job.cnots, job.wires) == (lowered.cnots, lowered.qubits)


def test_a_repeated_shot_reuses_its_circuit():
    (shard,) = shards_of(*random_case(3, 2, 0))
    jobs, shot = FilterJobs(shard, 1), (STEP, 1, frozenset({2}))
    assert jobs.job(*shot).circuit() is jobs.job(*shot).circuit()
