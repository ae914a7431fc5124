"""A search is `decided` and wrong at most 2% of the time, and learns only what it pays for."""

from dataclasses import replace

import numpy as np
import pytest
from qpm.search.best.policy import Policy

from qpm import Database
from qpm.search import registry
from qpm.search.candidates import Checker
from qpm.search.execution import Execution
from qpm.search.task import tasks_for
from qpm.simulator import run
from tests.search.hard_cases import GOALS, KINDS, METHODS, hard_case, loaded_as, trial, unit


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_no_kind_of_hard_database_is_decided_wrongly(method, kind):
    rng, runs = np.random.default_rng(0), [(goal, {"effort": 3}) for goal in GOALS]
    if method == "steered":
        runs = [("one", {"shots": 0}), ("one", {"shots": 10**5, "checks": 2})]
        runs += [("top", {"shots": 10**7, "checks": 6})]
    database, query = hard_case(kind, rng, lone=method == "pairwise")
    for goal, options in runs:
        usable = database.exact() if method == "best" and not database.indexed else database
        result, wrong = trial(usable, query, method, goal, rng, **options)
        assert not (result.decided and wrong)
        assert result.decided or method == "steered"


@pytest.mark.parametrize(("wanted", "shards"), [(1, 1), (1, 20), (5, 1), (5, 20), (None, 20)])
@pytest.mark.parametrize("effort", [0.5, 1, 3])
def test_the_risks_of_all_runs_add_up_to_the_promise(effort, wanted, shards):
    # The worst case spreads the matches over the shards, and the n-th last costs 1/n.
    matches = np.arange(wanted or 64 * shards)
    total = Policy(effort).risk(64, wanted, shards) * np.sum(1 / (1 + matches // shards))
    assert total <= 0.02**effort * (1 + 1e-9)


@pytest.mark.parametrize("options", [{}, {"ansatz": "free"}, {"rotate": True}, {"loss": "mmd"}])
def test_the_margin_holds_what_the_circuits_really_show(options):
    rng = np.random.default_rng(0)
    items = rng.normal(size=(3, 4)) if "loss" in options else rng.normal(size=(6, 8, 2)) @ [1, 1j]
    rough = {"train_steps": 8, "restarts": 1} if "loss" in options else {"fidelity": 0.9}
    database = Database.train(items, **rough, **options)
    for task in tasks_for(database, database.read_queries(rng.normal(size=(6, items.shape[1])))):
        (shard,) = task.shards
        true = np.abs(database.vectors[shard.items] @ task.vector.conj())
        shown = np.abs(shard.amplitudes[: len(true)]) * np.sqrt(len(true))
        assert np.all(shard.margin.lowest_shown(true) <= shown + 1e-9)
        assert np.all(shard.margin.highest_shown(true) >= shown - 1e-9)
        assert np.all(shard.margin.lowest_true(shown) <= true + 1e-7)
        assert np.all(shard.margin.highest_true(shown) >= true - 1e-7)


def test_the_worst_fidelity_is_that_of_the_gates(tmp_path):
    database = Database.train("digits:0:6", size=4, max_cnots=8, rotate=False)
    states = unit(run(database.encoder).reshape(8, -1)[:6])
    fidelities = (states * database.vectors[database.shards[0].items]).sum(axis=1) ** 2
    database.save(tmp_path / "a.qpm")
    worst = Database.load(tmp_path / "a.qpm").summary()["worst_fidelity"]
    assert worst == pytest.approx(fidelities.min())
    assert worst < database.fidelity


def test_steered_ranks_by_share_over_known_weight():
    items = unit(np.array([[1, 0.2], [1, 1.0]]))
    database = loaded_as(items, items * [[0.5], [1.3]], 64, indexed=False)
    result = database.search([1.0, 0], method="steered", shots=10**5)
    assert result.probabilities[0] < result.probabilities[1]
    assert (result.item, result.decided) == (0, True)


def test_steered_under_noise_decides_only_by_a_check_and_a_bound():
    database = Database.train(np.eye(4), ansatz="exact")
    result = database.search(np.eye(4)[2], noise=0.01, iterations=0)
    assert (result.item, result.decided, result.checks) == (2, True, 1)
    close = Database.train(np.array([[1, 0.5, 0.1, 0.2], [1, 0.55, 0.2, 0.1]]), ansatz="exact")
    assert not close.search([1.0, 0.1, 0, 0], noise=0.02, shots=10**8).decided


@pytest.mark.parametrize("method", ["best", "steered"])
def test_the_answer_comes_from_shots_and_counted_checks_alone(method):
    # The circuits hold item 5 where the stored vectors say 2, and nothing tells the search so.
    honest = Database.train(np.eye(16), ansatz="exact")
    vectors = np.eye(16)
    vectors[[2, 5]] = vectors[5], unit(vectors[5] + vectors[2])
    database = replace(honest, vectors=vectors)
    result = database.search(np.eye(16)[5], method=method)
    assert result.item == 5
    assert result.checks < 8


@pytest.mark.parametrize("method", METHODS)
def test_every_overlap_in_a_result_was_a_counted_check(method):
    database, asked = Database.train("digits:0:16", ansatz="exact"), []
    database = registry.METHODS[method]().searched(database)
    (task,) = tasks_for(database, database.read_query("digits:100"))
    vars(task)["checker"] = Checker(lambda k: asked.append(k) or database.vectors[k] @ task.vector)
    answer = registry.METHODS[method]().run(task, Execution.open("analytic"))
    assert {match.item for match in answer.ranking if match.overlap is not None} == set(asked)
    assert len(asked) == task.checker.count < 12


def test_twins_are_found_once_for_all_queries(monkeypatch):
    from qpm.index import index

    calls, tied_groups = [], index.tied_groups
    monkeypatch.setattr(index, "tied_groups", lambda rows: calls.append(1) or tied_groups(rows))
    database = Database.train(np.array([[1, 0], [2, 0], [1, 1.0]]), ansatz="exact")
    assert [database.search([1.0, 0]).ties for _ in range(3)] == [(1,)] * 3
    assert len(calls) == 1
