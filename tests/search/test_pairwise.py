"""`pairwise`: its circuits, its bets, and each case in which its risk is shared differently."""

from dataclasses import replace
from itertools import product
from math import pi

import numpy as np
import pennylane as qml
import pytest
from scipy.stats import binom

import qpm
from qpm import Database, InputError
from qpm.devices import Backend, open_backend
from qpm.encoders import Encoder, Gate
from qpm.index.shards import Shard
from qpm.methods import Pairwise
from qpm.report.figures import evidence_figure
from qpm.report.verdict import verdict
from qpm.search.execution import Execution
from qpm.search.pairwise.circuits import PairJobs
from qpm.search.pairwise.evidence import CELLS, Evidence
from qpm.search.task import tasks_for

ONE = np.array([0])


@pytest.fixture(scope="module")
def digits():
    return Database.train("digits:0:24", shard_size=1)


def overlaps(database, query):
    return np.abs(database.vectors @ database.encode_queries(query)[0])


def at_angles(angles):
    """Items at these angles from the query (1, 0, ...), and in directions of their own."""
    rows = np.column_stack([np.cos(angles), np.diag(np.sin(angles))])
    return Database.train(rows, ansatz="exact", shard_size=1), np.eye(len(angles) + 1)[0]


@pytest.mark.parametrize("iterations", [0, 1, 3])
def test_a_job_is_the_steered_circuit_and_has_its_closed_form(digits, iterations):
    (task,) = tasks_for(digits, digits.read_query("digits:1400"))
    job = PairJobs(task, Backend(), 3).job(7, iterations)
    a, b = digits.shards[7].loader.encoder(), task.lone_queries()[0].encoder()
    shown = abs(np.vdot(*(qml.matrix(op, range(6))[:, 0] for op in (b, a))))
    chance = np.cos((2 * iterations + 1) * np.arccos(shown)) ** 2
    assert job.closed_form()[0, 0] == pytest.approx(chance)
    for device in ("qpm.qubit", "default.qubit"):
        assert open_backend(device).probabilities(job.built)[0] == pytest.approx(chance)
    shown_circuit = Pairwise(iterations=iterations).circuit(task, 7)
    assert job.size(Backend())[0] == qpm.circuits.cost(shown_circuit).cnots


@pytest.mark.parametrize(
    ("angle", "length", "survival", "junk"),
    [
        (0.3, 1, 1, 0),
        (0.9, 1, 1, 0),
        (0.3, 5, 1, 0),
        (pi / 10, 5, 1, 0),
        (0.3, 1, 0.7, 0),
        (0.35, 5, 0.9, 1),
    ],
)
def test_the_exact_chance_of_dropping_an_item_on_the_bar(angle, length, survival, junk):
    """Every path of 150 single shots, with a look after each, and noise that does its worst."""
    risk, shots = 0.1, 150
    chance = survival * np.cos(length * angle) ** 2 + (1 - survival) * junk
    kinds = np.array([length]), np.array([survival]), np.array([survival])
    alive, dropped = np.ones(1), 0.0
    for taken in range(1, shots + 1):
        alive = np.convolve(alive, [1 - chance, chance])
        evidence, paths = Evidence(taken + 1, *kinds, np.ones(CELLS)), np.arange(taken + 1)
        # With one bar, the bets depend on the counts alone.
        evidence.record(paths, 0 * paths, taken, paths, angle)
        out = evidence.past(paths, np.full(taken + 1, angle), risk)
        dropped, alive = dropped + alive[out].sum(), alive * ~out
    assert dropped <= risk
    if (length, survival) == (1, 1):
        assert dropped > risk / 5  # so the bound is not met by never dropping


def test_an_angle_that_aliases_one_within_the_bar_is_never_ruled_out():
    evidence = Evidence(1, np.array([5]), np.ones(1), np.ones(1), np.ones(CELLS))
    evidence.record(ONE, ONE, 10**6, np.array([round(1e6 * np.cos(5 * 0.2) ** 2)]), 0.25)
    assert not evidence.past(ONE, np.array([0.25]), 0.02)[0]
    assert evidence.past(ONE, np.array([0.19]), 0.02)[0]
    low, high = evidence.intervals(ONE, 0.05)
    assert low[0] < 0.2 < 2 * pi / 5 + 0.2 < high[0]


@pytest.mark.parametrize(
    ("options", "dropping", "overrating"),
    [
        ({}, 0.02, 0),
        ({"effort": 2}, 0.0004, 0),
        ({"top": 4}, 0.02 / 4, 0),
        ({"above": 0.5}, 0.02 / 24, 0),
        ({"above": 0.5, "top": 2}, 0.02 / 2, 0),
        ({"max_checks": 0}, 0.01, 0.01 / 24),
        ({"max_checks": 3, "top": 2, "mirror": True}, 0.01 / 2, 0.01 / 48),
    ],
)
def test_the_risk_is_shared_as_the_proof_needs(digits, options, dropping, overrating):
    method = Pairwise(**options)
    (task,) = tasks_for(digits, digits.read_query("digits:1400"), moves=method.moves)
    terms = method._terms(task, Execution(Backend()))
    assert (terms.risk, terms.interval_risk) == pytest.approx((dropping / 4, overrating / 4))


CROWD = 0.3 + 0.004 * np.arange(15)
HARD = {
    "one just ahead of a crowd": (CROWD, {}),
    "the fifth just ahead of a crowd": (CROWD, {"top": 5}),
    "many just above the level": (CROWD, {"above": np.cos(0.3 + 0.05)}),
    "no checks": (0.3 + 0.02 * np.arange(7), {"max_checks": 0, "shots": 30_000}),
    "no checks, in order": (
        0.3 + 0.05 * np.arange(7),
        {"max_checks": 0, "top": 3, "shots": 30_000},
    ),
    "no checks, above": (
        0.3 + 0.04 * np.arange(7),
        {"max_checks": 0, "above": np.cos(0.4), "shots": 30_000},
    ),
    "a cap": (CROWD, {"max_checks": 3}),
    "a budget": (CROWD, {"shots": 600}),
    "all faint": (pi / 2 - 0.01 * np.arange(7, 0, -1), {}),
}


@pytest.mark.parametrize("case", HARD)
def test_each_hard_case_by_itself(case):
    (angles, options), runs = HARD[case], 12
    database, query = at_angles(angles)
    results = database.search_many([query] * runs, method="pairwise", device="analytic", **options)
    right = np.flatnonzero(np.cos(angles) >= options.get("above", 0))
    right = right[: options.get("top", None if "above" in options else 1)].tolist()
    wrong = sum(r.decided and [m.item for m in r.matches] != right for r in results)
    assert binom.sf(wrong - 1, runs, 0.02) > 0.01
    assert all(result.checks <= options.get("max_checks", np.inf) for result in results)
    assert all(result.shots <= options.get("shots", np.inf) for result in results)
    if case not in ("a cap", "a budget"):
        assert sum(result.decided for result in results) > runs / 2


def test_a_loader_that_swaps_two_items_does_not_decide_between_them():
    rows = np.array([[np.cos(a), np.sin(a)] for a in (0.3, 0.4, 1.4)])
    honest = Database.train(rows, shard_size=1)
    loaders = [shard.loader for shard in Database.train(rows[[1, 0, 2]], shard_size=1).shards]
    swapped = replace(honest, shards=tuple(map(Shard, range(3), loaders)))
    for seed in range(5):
        assert swapped.search([1, 0], seed=seed).item == 0
        blind = swapped.search([1, 0], seed=seed, max_checks=0)
        assert (blind.item, blind.decided) == (1, False)
        assert blind.ranking[1].low <= np.cos(0.3) <= blind.ranking[1].high


def test_an_opposite_is_no_match_and_no_bar():
    pattern = np.array([1.0, -1, 1, -1])
    rows = [-pattern, pattern + np.array([1, 1, -1, -1]), [1, -1, -1, 1]]
    database = Database.train(np.array(rows), encoding="correlation", shard_size=1)
    assert (result := database.search(pattern)).decided
    assert result.item == 1
    assert not database.search(pattern, max_checks=0).decided
    assert not (one := database.search(pattern, max_checks=1)).decided
    assert one.item == 1
    blind = database.search(pattern, max_checks=0, sign_blind=True)
    assert (blind.item, blind.decided, blind.checks, blind.multiplications) == (0, True, 0, 0)


def test_moves_intervals_and_a_repeatable_result(digits):
    query = np.roll(digits[9].pixels, 1, axis=1)[:, ::-1]
    moved = digits.search(query, shifts=1, mirror=True, device="analytic")
    assert (moved.method, moved.item, moved.mirrored, moved.shift) == ("pairwise", 9, True, (0, -1))
    results = digits.search_many("digits:1400:1404")
    assert results[2] == digits.search("digits:1402")
    for result in results:
        true = overlaps(digits, result.query)
        assert (result.item, result.wires <= 7, len(result.ranking)) == (true.argmax(), True, 24)
        assert sum(not m.low - 1e-9 <= true[m.item] <= m.high + 1e-9 for m in result.ranking) <= 2
    assert np.median([m.high - m.low for m in results[0].ranking]) < 0.8


@pytest.mark.parametrize(("shots", "least"), [*product([1, 23, 100, 2000], [1, 7])])
def test_a_budget_is_never_passed(digits, shots, least):
    options = {"method": "pairwise", "device": "analytic", "max_checks": 0, "min_shots": least}
    result = digits.search("digits:1401", shots=shots, iterations=0, **options)
    assert shots - least < result.shots == result.calls <= shots


def test_noise_ranks_by_halving_and_does_not_decide(digits):
    result = digits.search("digits:1401", device="analytic", error_rate=0.006, max_checks=0)
    assert (result.item, result.decided) == (overlaps(digits, "digits:1401").argmax(), False)
    assert result.jobs < 2.5 * len(digits)
    assert result.iterations == 0


@pytest.mark.parametrize("error_rate", [0.002, 0.02, 0.2])
@pytest.mark.parametrize("max_checks", [0, 2])
def test_a_survival_that_is_stated_far_too_low_spoils_no_ranking(digits, error_rate, max_checks):
    options = {"error_rate": error_rate, "max_checks": max_checks, "shots": 400_000}
    for result in digits.search_many("digits:1400:1403", device="analytic", **options):
        true, leaders = overlaps(digits, result.query), result.ranking[:4]
        assert true[result.item] > true.max() - 0.004
        assert np.all(np.diff([true[match.item] for match in leaders]) < 0.02)
        errors = [match.estimate - true[match.item] for match in leaders]
        assert np.ptp(errors) < 0.03 and np.abs(errors).max() < 0.1


def test_an_item_with_a_deeper_circuit_is_scaled_for_its_own_survival():
    database, query = at_angles(np.array([0.3, 0.4, 0.9]))
    loader, idle = database.shards[0].loader, [(Gate.CZ, 0, 1)] * 20
    gates, angles = np.vstack([idle, loader.encoder.gates]), np.pad(loader.encoder.angles, (20, 0))
    deeper = replace(loader, encoder=Encoder(2, gates, angles))
    database = replace(database, shards=(Shard(0, deeper), *database.shards[1:]))
    result = database.search(query, noise=0.01, shots=10**5, max_checks=0)
    # Noise leaves this item fewer all-zero readings than the next has.
    assert result.item == 0
    assert result.matches[0].estimate == pytest.approx(np.cos(0.3), abs=0.035)


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({}, "pairwise"),
        ({"top": 2, "max_checks": 9, "checks": 0, "mirror": True}, "pairwise"),
        ({"effort": 2}, "best"),
        ({"above": 0.9}, "best"),
        ({"shots": 500}, "steered"),
        ({"iterations": 0}, "steered"),
        ({"shots": 500, "max_checks": 0}, "pairwise"),
        ({"shots": 500, "max_checks": 2, "checks": 2}, "steered"),
        ({"bits": 4}, "exact-grover"),
    ],
)
def test_it_is_the_default_for_lone_items_unless_an_option_selects_another(digits, options, method):
    assert digits.plan("digits:1400", **options)[0].method == method


def test_on_another_database_the_circuits_are_trained_once():
    database = Database.train("digits:0:4", size=2)
    assert database.search("digits:2", max_checks=4).method == "best"
    result = database.search("digits:2", method="pairwise")
    assert result.item == 2
    assert "`shard_size=1`" in result.notes[0]
    assert database.item_by_item is database.item_by_item


@pytest.mark.parametrize("method", ["best", "steered", "pairwise", "exact-grover"])
@pytest.mark.parametrize("cap", [0, 1, 3])
def test_the_cap_on_checks_holds_for_every_method(method, cap):
    database, query = at_angles(np.full(7, 0.3))
    options = {"method": method, "max_checks": cap, "device": "analytic"}
    options |= {"checks": 5} if method == "steered" else {}
    if cap == 0 and method in ("best", "exact-grover"):
        with pytest.raises(InputError, match="max_checks=0"):
            database.search(query, **options)
        return
    result = database.search(query, **options)
    assert (result.checks, result.decided, result.item is None) == (cap, False, False)
    assert f"`max_checks={cap}`" in result.notes[-1]


def test_a_search_that_leans_on_checks_says_so_and_gets_no_credit():
    poor = Database.train("digits:0:16", size=4, max_cnots=0, rotate=False)
    result = poor.search("digits:1400", method="best", device="analytic")
    assert result.checks > 4
    assert "more than a quarter" in result.notes[-1]
    comparison = qpm.compare(poor, "digits:1400", device="analytic")
    text = " ".join(verdict(comparison))
    assert "No credit goes to best (trained)" in text
    assert "saved best" not in text
    right = tuple(replace(row, agreement=1.0) for row in comparison.rows)
    assert "Every method that earns credit agreed" in verdict(replace(comparison, rows=right))[0]


def test_compare_has_exact_grover_at_its_best_whatever_the_shards(digits):
    rows = {
        (r.method, r.loader): r
        for r in qpm.compare(digits, "digits:1400:1402", device="analytic").rows
    }
    both = product(["pairwise", "inversion-test"], ["trained", "exact"])
    assert all(rows[key].agreement == 1 for key in both)
    assert rows["inversion-test", "trained"].wires == 6
    costs = {
        size: np.mean(
            [
                r.total_cnots
                for r in digits.search_many("digits:1400:1402", table_size=size, device="analytic")
            ]
        )
        for size in (1, 2, 4, 8, 16, 32)
    }
    assert rows["scan", "table"].total_cnots == costs.pop(1)
    assert rows["exact-grover", "table"].total_cnots <= 1.1 * min(costs.values())


@pytest.mark.parametrize(
    "options", [{"fidelity": 0.99, "max_cnots": 100}, {"fidelity": 0.9999}, {"fidelity": 0.999999}]
)
def test_no_set_falls_back_to_one_item_at_a_time(options, monkeypatch):
    monkeypatch.setattr("qpm.trainer.sets.train_vector", None)
    circuits = qpm.encode("digits:0:5", **options)
    assert circuits.fidelities.min() >= options["fidelity"]
    assert circuits.cnots.max() < 45


def test_shots_with_iterations_give_intervals_that_hold_the_truth():
    """Deep shots pin an angle down only if each is read at its true number of turns."""
    angles = np.array([0.30, 0.32, 0.34, 0.36, 0.40, 0.45])
    database, query = at_angles(angles)
    for seed in range(3):
        result = database.search(query, shots=30_000, max_checks=0, device="analytic", seed=seed)
        assert result.iterations > 0
        for match in result.ranking:
            assert match.low <= np.cos(angles[match.item]) <= match.high < match.low + 0.05


@pytest.mark.parametrize("iterations", [0, "auto"])
def test_a_plan_is_near_what_the_searches_then_take(iterations):
    digits = Database.train("digits:0:64", shard_size=1)
    options = {"method": "pairwise", "iterations": iterations, "device": "analytic"}
    (plan,) = digits.plan("digits:1400", **options)
    results = digits.search_many("digits:1400:1420", **options)
    for key in ("shots", "calls", "jobs"):
        assert 1 / 2 < getattr(plan, key) / np.mean([getattr(r, key) for r in results]) < 2, key
    assert (plan.shots == plan.calls) == (iterations == 0)


def test_a_method_that_cannot_survive_points_to_one_that_takes_its_options():
    database = Database.train("digits:0:4", size=4, ansatz="exact")
    options = {"above": 0.5, "noise": 0.01}
    assert "method='pairwise'" in " ".join(database.plan("digits:1400", **options)[0].notes)
    assert "method='pairwise'" in " ".join(database.search("digits:1400", **options).notes)
    assert database.search("digits:1400", method="pairwise", **options).matches


def test_the_plot_allows_either_sign_until_a_check():
    database = Database.train(
        [[1.0, 2, 0, 0], [-1, -1, 1, 0]], encoding="correlation", shard_size=1
    )
    result = database.search([1.0, 2, 0, 0], shots=500, max_checks=0)
    stems = evidence_figure(result).axes[0].lines
    spans = [tuple(line.get_ydata()) for line in stems if len(line.get_ydata()) == 2]
    assert sorted(spans) == sorted((match.low, match.high) for match in result.ranking)
    assert max(low for low, _ in spans) < 0


def test_a_search_that_is_cut_short_returns_its_checked_leader():
    database, query = at_angles(np.linspace(0.5, 0.8, 12))
    results = database.search_many([query] * 12, shots=48, max_checks=1, device="analytic")
    assert all(result.overlap is not None and not result.decided for result in results)
    assert any(result.ranking[1].estimate > result.overlap for result in results)
