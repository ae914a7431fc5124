"""The parts of the search: layer patterns, edits, routing and the optimiser."""

from dataclasses import replace

import numpy as np
import pennylane as qml
import pytest
import torch
from scipy.optimize import BFGS, rosen, rosen_der

from qpm.encoders import Gate, GateList
from qpm.simulator import run
from qpm.trainer import edits
from qpm.trainer.annealing import Leapfrog
from qpm.trainer.descent import optimise, polish
from qpm.trainer.layers import LayerPattern
from qpm.trainer.optimiser import Bfgs, Lbfgs
from qpm.trainer.routing import route
from qpm.trainer.target import Target

LINE = tuple((wire, wire + 1) for wire in range(5))


def prepared(*, spread=True, pairs=None, phases=False):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(8, 8)) + (1j * rng.normal(size=(8, 8)) if phases else 0)
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    target = Target.arranged(rows, rotates=False, spread=spread)
    return target, LayerPattern.fit(target, pairs, goal=0.01, plain=False), rng


@pytest.mark.parametrize(("spread", "pairs"), [(True, None), (True, LINE), (False, None)])
def test_growing_keeps_the_state_and_opens_a_way_down(spread, pairs):
    target, pattern, rng = prepared(spread=spread, pairs=pairs)
    ansatz = pattern.ansatz(14, rng)
    before = polish(ansatz.circuit, target, evaluations=500, goal=1e-9)
    ansatz = ansatz.with_angles(before.angles)
    grown = edits.grow(ansatz, target, 6, pattern.allowed, rng)
    assert grown.cnots == ansatz.cnots + 6
    np.testing.assert_allclose(run(grown.circuit), run(ansatz.circuit), atol=1e-12)
    after = polish(grown.circuit, target, evaluations=100, goal=1e-9)
    assert after.infidelity < 0.98 * before.infidelity


@pytest.mark.parametrize(("spread", "pairs"), [(True, None), (True, LINE), (False, None)])
def test_each_predicted_damage_is_the_true_one(monkeypatch, spread, pairs):
    monkeypatch.setattr(edits, "_NOISE", 0.0)
    target, pattern, rng = prepared(spread=spread, pairs=pairs)
    ansatz = pattern.ansatz(20, rng)
    overlap = abs(target.aim() @ run(ansatz.circuit))
    removals = edits._removals(ansatz, target, 1, rng)
    assert len(removals) > 10
    for damage, removal in removals:
        smaller = ansatz.without(*removal.popitem())
        assert abs(target.aim() @ run(smaller.circuit)) == pytest.approx(overlap - damage)


def test_pruning_finds_gates_that_cancel():
    target, pattern, rng = prepared(spread=False)
    ansatz = pattern.ansatz(12, rng)
    ansatz = ansatz.with_angles(polish(ansatz.circuit, target, evaluations=300, goal=1e-9).angles)
    padded = ansatz.doubled(11, np.array([0, 5]), np.array([0.3, -0.8]))
    pruned = edits.prune(padded, target, 2, rng)
    np.testing.assert_allclose(run(pruned.circuit), run(ansatz.circuit), atol=1e-12)


@pytest.mark.parametrize(("pairs", "phases"), [(None, True), (LINE, False)])
def test_blocks_at_the_start_keep_the_state(pairs, phases):
    _, pattern, rng = prepared(pairs=pairs, phases=phases)
    ansatz = pattern.ansatz(10, rng)
    longer = ansatz.preceded(pattern.blocks(17))
    assert longer.cnots > ansatz.cnots + 12
    np.testing.assert_allclose(run(longer.circuit), run(ansatz.circuit), atol=1e-12)


@pytest.mark.parametrize("trim", [None, 3])
def test_a_routed_pattern_of_any_size_restores_the_index_register(trim):
    pattern = replace(prepared(pairs=LINE)[1], trim=trim)
    for cnots in range(60):
        blocks, parities = pattern.blocks(cnots), [1, 2, 4]
        assert cnots - 8 <= len(blocks) <= cnots
        for source, to in blocks[blocks[:, 1] < 3]:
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


@pytest.mark.parametrize("kind", [Lbfgs, Bfgs])
def test_the_optimiser_solves_rosenbrock(kind):
    point = torch.nn.Parameter(torch.zeros(7, dtype=torch.float64))

    def closure():
        point.grad = torch.from_numpy(rosen_der(point.detach().numpy()))
        return rosen(point.detach().numpy())

    optimiser = kind(point, evaluations=300, goal=1e-14)
    assert optimiser.step(closure) <= 1e-14
    assert optimiser.evaluations < 150
    np.testing.assert_allclose(point.detach(), 1, atol=1e-6)


def test_the_dense_descent_takes_the_steps_of_scipys_bfgs_update():
    rng = np.random.default_rng(0)
    hessian = np.cov(rng.normal(size=(9, 30))) / 8
    point, visited = torch.nn.Parameter(torch.from_numpy(rng.normal(size=9) / 20)), []

    def closure():
        visited.append(here := point.detach().numpy().copy())
        point.grad = torch.from_numpy(hessian @ here)
        return here @ hessian @ here / 2

    Bfgs(point, evaluations=8, goal=0.0).step(closure)
    inverse = BFGS(init_scale=4.0, min_curvature=0.0)
    inverse.initialize(9, "inv_hess")
    assert len(visited) == 8
    for before, here, after in zip(visited, visited[1:], visited[2:], strict=False):
        inverse.update(here - before, hessian @ (here - before))
        np.testing.assert_allclose(after, here - inverse.dot(hessian @ here), atol=1e-12)


def test_annealing_moves_far_and_keeps_its_energy():
    target, pattern, rng = prepared(spread=False)
    ansatz = pattern.ansatz(24, rng)
    cold = polish(ansatz.circuit, target, evaluations=500, goal=1e-9)
    circuit = ansatz.with_angles(cold.angles).circuit
    warm = optimise(circuit, target, Leapfrog, evaluations=300, heat=0.05, rng=rng)
    assert np.abs(warm.angles - cold.angles).max() > 0.2
    assert cold.infidelity < warm.infidelity < cold.infidelity + 0.1


def test_correlations_speed_up_a_deep_ansatz():
    rows = np.abs(np.random.default_rng(0).normal(size=(16, 64)))
    target = Target(rows / np.linalg.norm(rows, axis=1, keepdims=True), np.arange(16), spread=True)
    pattern = LayerPattern.fit(target, None, goal=0.01, plain=True)
    ansatz = pattern.ansatz(600, np.random.default_rng(0))
    plain, helped = (
        polish(ansatz.circuit, target, evaluations=250, goal=1e-9, alike=alike).infidelity
        for alike in (None, ansatz.correlations())
    )
    assert helped < 0.8 * plain
