"""What every variant owes its user: one result type, any device, and the edge cases."""

import inspect
import json

import numpy as np
import pytest

from qpm import grover, progress
from qpm.circuits import lower
from qpm.common.errors import InputError
from qpm.simulator import run
from tests.grover.reference import close

NAMES = [name for name in grover.__all__ if name.islower()]
ONE_TARGET = ["controlled", "eigenstate", "general", "hypercube", "kato", "lattice"]
NEED_A_TARGET = [*ONE_TARGET, "d2p", "long", "phase_matching", "time_reversed"]
SEARCHES = [name for name in NAMES if name != "eigenstate"]
SMALL = {"count": {"bits": 3}, "unknown": {"failure": 0.5}}


def call(name, marked=6, **options):
    """Search 16 labels: 4 qubits, or a lattice of side 4."""
    return getattr(grover, name)(4, marked, **SMALL.get(name, {}), **options)


@pytest.mark.parametrize("name", NAMES)
def test_gates_closed_form_and_another_device_agree(name):
    result, analytic = call(name), call(name, device="analytic")
    other = call(name, device="lightning.qubit")
    assert (result.method, analytic.method) == ("circuit", "closed form")
    for value in (result.predicted, analytic.success, other.success):
        assert value == close(result.success)
    assert other.probabilities == close(result.probabilities)
    for key in ("probabilities", "readings"):
        if getattr(analytic, key) is not None:
            assert getattr(analytic, key) == close(getattr(result, key))
    if name != "eigenstate":
        assert result.probabilities[6] == close(result.success)
    record = json.loads(json.dumps(result.to_json(), allow_nan=False))
    assert record["success"] == result.success


@pytest.mark.parametrize("name", [name for name in NAMES if name != "unknown"])
def test_the_counted_cnots_are_a_circuit_that_does_the_same(name):
    result = call(name)
    gates = lower(result.circuit, work_wires=1)
    assert gates.cnots == result.cnots
    assert (np.abs(run(gates)) ** 2).reshape(16, -1).sum(axis=1) == close(result.probabilities)


@pytest.mark.parametrize("name", NAMES)
def test_prediction_works_where_simulation_is_refused(name):
    function, size = getattr(grover, name), 2**20 if name == "lattice" else 40
    result = function(size, 6, predict=True)
    assert (result.success, result.circuit, result.method) == (None, None, "prediction")
    assert 10**5 < result.iterations < 10**8
    assert 0.05 < result.predicted <= 1
    json.dumps(result.to_json(), allow_nan=False)
    with pytest.raises(InputError, match=r"too large to simulate.*predict"):
        function(size, 6)


@pytest.mark.parametrize("name", NAMES)
def test_nothing_marked(name):
    if name in NEED_A_TARGET:
        with pytest.raises(InputError, match=r"nothing is marked|exactly one|no target|empty"):
            call(name, [])
    else:
        result = call(name, [])
        assert (result.success, result.predicted) == close((0, 0))


@pytest.mark.parametrize("name", SEARCHES)
def test_everything_marked(name):
    if name in ONE_TARGET:
        with pytest.raises(InputError, match="exactly one"):
            call(name, range(16))
    else:
        result = call(name, range(16))
        assert (result.success, result.predicted) == close((1, 1))


@pytest.mark.parametrize("name", SEARCHES)
def test_a_repeated_label_is_marked_once(name):
    result = call(name, [6, 6])
    assert result.probabilities == close(call(name).probabilities)
    assert any("more than once" in note for note in result.notes)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("label", [16, -1])
def test_a_label_out_of_range(name, label):
    with pytest.raises(InputError, match=f"label {label} is out of range; the labels are 0 to 15"):
        call(name, label)


@pytest.mark.parametrize("name", ["standard", "phase_estimation", "eigenstate"])
@pytest.mark.parametrize("device", ["qpm.qubit", "analytic"])
def test_shots_are_seeded_and_come_with_an_interval(name, device):
    first, again, other = (call(name, shots=4000, seed=seed, device=device) for seed in (1, 1, 2))
    assert first.success == again.success != other.success
    low, high = first.interval
    assert low < first.success < high
    assert abs(first.success - first.predicted) < high - low


@pytest.mark.parametrize(
    ("name", "options", "reason"),
    [
        ("standard", {"iterations": -1}, "iterations: expected a whole number"),
        ("standard", {"iterations": 10**9}, "too large"),
        ("standard", {"marked": [1.5]}, "whole number"),
        ("standard", {"marked": "101"}, "whole number"),
        ("standard", {"marked": None}, "whole number"),
        ("standard", {"marked": np.arange(16) == 3}, "whole number"),
        ("standard", {"shots": -1}, "shots"),
        ("standard", {"share": 2}, "share"),
        ("standard", {"predict": True, "shots": 5}, "runs nothing"),
        ("d2p", {"marked": range(8)}, "exactly half"),
        ("d2p", {"phases": [1.0]}, "two numbers"),
        ("d2p", {"ancilla": True, "oracle_phase": 1.0}, "plain Grover steps"),
        ("fixed_point", {"iterations": 3, "least_share": 0.1}, "only one"),
        ("fixed_point", {"failure": 0}, "failure"),
        ("multi_source", {"sources": [1, 1]}, "twice"),
        ("multi_source", {"sources": []}, "sources"),
        ("multi_source", {"source": 2}, "from 0 to 1"),
        ("multi_source", {"time": 1.0, "iterations": 2}, "only one"),
        ("general", {"phi": 0}, "does nothing"),
        ("general", {"eigenphases": [0, 1]}, "expected 16"),
        ("general", {"diffusion": np.ones((16, 16))}, "not unitary"),
        ("general", {"start": np.arange(16)}, "eigenstate of the diffusion"),
        ("kato", {"phi": np.pi}, "resonates"),
        ("controlled", {"algorithm": 3}, "algorithm"),
        ("controlled", {"algorithm": 1, "zeta": 0.3}, "Algorithm 2"),
        ("lattice", {"ancilla": True, "zeta": 0}, "zeta"),
        ("eigenstate", {"eigenphase": 0.9}, "nearest eigenphase is 1"),
        ("time_reversed", {"eigenphases": np.zeros(16)}, "exactly one"),
    ],
)
def test_bad_input_says_why(name, options, reason):
    with pytest.raises(InputError, match=reason):
        call(name, **options)


@pytest.mark.parametrize("name", NAMES)
def test_the_shared_options_are_in_every_signature(name):
    parameters = list(inspect.signature(getattr(grover, name)).parameters)
    assert parameters[0] in ("qubits", "side")
    assert parameters[-5:] == ["device", "shots", "seed", "predict", "progress"]
    assert call(name, predict=True).variant == name.replace("_", "-")
    if "iterations" in parameters:
        with pytest.raises(InputError, match="iterations: expected a whole number"):
            call(name, iterations=-1)


@pytest.mark.parametrize("shown", [False, True])
def test_progress_is_shown_only_on_request(monkeypatch, capsys, shown):
    monkeypatch.setattr(progress, "_LINE_SECONDS", -1)
    call("unknown", progress=shown)
    assert ("Searching" in capsys.readouterr().err) == shown
