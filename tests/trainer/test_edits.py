"""The parts of the search: ladders, edits, routing and the optimiser."""

from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
import torch
from scipy.optimize import rosen, rosen_der

from qpm.encoders import Gate, GateList
from qpm.simulator import run
from qpm.trainer import edits
from qpm.trainer.annealing import shake
from qpm.trainer.ladder import Ladder
from qpm.trainer.optimiser import Lbfgs, polish
from qpm.trainer.routing import route
from qpm.trainer.target import Target

LINE = tuple((wire, wire + 1) for wire in range(5))


def planned(*, spread=True, pairs=None, phases=False):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(8, 8)) + (1j * rng.normal(size=(8, 8)) if phases else 0)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    target = Target.arranged(rows, rotates=False, spread=spread)
    return target, Ladder.plan(target, pairs, goal=0.01, plain=False), rng


@pytest.mark.parametrize(("spread", "pairs"), [(True, None), (True, LINE), (False, None)])
def test_growing_keeps_the_state_and_opens_a_way_down(spread, pairs):
    target, ladder, rng = planned(spread=spread, pairs=pairs)
    sketch = ladder.sketch(14, rng)
    before = polish(sketch.circuit, target, evaluations=500, goal=1e-9)
    sketch = sketch.with_angles(before.angles)
    grown = edits.grow(sketch, target, 6, ladder.allowed, rng)
    assert grown.cnots == sketch.cnots + 6
    np.testing.assert_allclose(run(grown.circuit), run(sketch.circuit), atol=1e-12)
    after = polish(grown.circuit, target, evaluations=100, goal=1e-9)
    assert after.infidelity < 0.98 * before.infidelity


@pytest.mark.parametrize(("spread", "pairs"), [(True, None), (True, LINE), (False, None)])
def test_each_predicted_damage_is_the_true_one(monkeypatch, spread, pairs):
    monkeypatch.setattr(edits, "_NOISE", 0.0)
    target, ladder, rng = planned(spread=spread, pairs=pairs)
    sketch = ladder.sketch(20, rng)
    overlap = abs(target.aim() @ run(sketch.circuit))
    removals = edits._removals(sketch, target, 1, rng)
    assert len(removals) > 10
    for damage, removal in removals:
        smaller = sketch.without(*removal.popitem())
        assert abs(target.aim() @ run(smaller.circuit)) == pytest.approx(overlap - damage)


def test_pruning_finds_gates_that_cancel():
    target, ladder, rng = planned(spread=False)
    sketch = ladder.sketch(12, rng)
    sketch = sketch.with_angles(polish(sketch.circuit, target, evaluations=300, goal=1e-9).angles)
    padded = sketch.doubled(11, np.array([0, 5]), np.array([0.3, -0.8]))
    pruned = edits.prune(padded, target, 2, rng)
    np.testing.assert_allclose(run(pruned.circuit), run(sketch.circuit), atol=1e-12)


@pytest.mark.parametrize(("pairs", "phases"), [(None, True), (LINE, False)])
def test_rungs_at_the_start_keep_the_state(pairs, phases):
    _, ladder, rng = planned(pairs=pairs, phases=phases)
    sketch = ladder.sketch(10, rng)
    longer = sketch.preceded(ladder.rungs(17))
    assert longer.cnots > sketch.cnots + 12
    np.testing.assert_allclose(run(longer.circuit), run(sketch.circuit), atol=1e-12)


@pytest.mark.parametrize("trim", [None, 3])
def test_a_routed_ladder_of_any_size_restores_the_index_register(trim):
    ladder = replace(planned(pairs=LINE)[1], trim=trim)
    for cnots in range(60):
        rungs, parities = ladder.rungs(cnots), [1, 2, 4]
        assert cnots - 8 <= len(rungs) <= cnots
        for source, to in rungs[rungs[:, 1] < 3]:
            parities[to] ^= parities[source]
        assert parities == [1, 2, 4]


@pytest.mark.parametrize("kind", [Gate.CZ, Gate.CNOT])
@pytest.mark.parametrize(("target", "control", "cost"), [(1, 0, 1), (0, 2, 4), (4, 0, 12)])
def test_routing_keeps_the_unitary(kind, target, control, cost):
    circuit = GateList(5, [(Gate.RY, 1, -1), (kind, target, control)], [0.4, 0.0])
    routed = route(circuit, LINE[:4])
    assert routed.cnots == cost
    assert all(abs(a - b) == 1 for _, a, b in routed.gates.tolist() if b >= 0)
    np.testing.assert_allclose(qml.matrix(routed()), qml.matrix(circuit()), atol=1e-12)


def test_the_optimiser_solves_rosenbrock():
    point = torch.nn.Parameter(torch.zeros(7, dtype=torch.float64))

    def closure():
        point.grad = torch.from_numpy(rosen_der(point.detach().numpy()))
        return rosen(point.detach().numpy())

    optimiser = Lbfgs(point, evaluations=300, goal=1e-14)
    assert optimiser.step(closure) <= 1e-14
    assert optimiser.evaluations < 150
    np.testing.assert_allclose(point.detach(), 1, atol=1e-6)


def test_shaking_moves_far_and_keeps_its_energy():
    target, ladder, rng = planned(spread=False)
    sketch = ladder.sketch(24, rng)
    cold = polish(sketch.circuit, target, evaluations=500, goal=1e-9)
    circuit = sketch.with_angles(cold.angles).circuit
    warm = shake(circuit, target, evaluations=300, heat=0.05, rng=rng)
    assert np.abs(warm.angles - cold.angles).max() > 0.2
    assert cold.infidelity < warm.infidelity < cold.infidelity + 0.1


def test_echoes_speed_up_a_deep_ladder():
    rows = np.abs(np.random.default_rng(0).normal(size=(16, 64)))
    target = Target(rows / np.linalg.norm(rows, axis=1, keepdims=True), np.arange(16), spread=True)
    ladder = Ladder.plan(target, None, goal=0.01, plain=True)
    sketch = ladder.sketch(600, np.random.default_rng(0))
    plain, helped = (
        polish(sketch.circuit, target, evaluations=250, goal=1e-9, echoes=echoes).infidelity
        for echoes in (None, sketch.echoes())
    )
    assert helped < 0.8 * plain
