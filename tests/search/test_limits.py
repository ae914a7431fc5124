"""Where a search gives up, what it then advises, and what it foresees: as the docs state them."""

import re
import warnings
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binom

from qpm import Database, InputError
from qpm.devices import open_backend
from qpm.methods import ExactGrover, Execution
from tests.devices.recorder import Recorder, Unlucky
from tests.search.hard_cases import (
    FINDERS,
    METHODS,
    QUERY,
    loaded_as,
    rows_with,
    unit,
    with_overlaps,
)

SPREAD = [0.9, 0.8, 0.55, 0.3]


@pytest.mark.parametrize("effort", [0.5, 1])
@pytest.mark.parametrize("method", FINDERS)
def test_a_shard_gets_64_fruitless_checks_for_each_unit_of_effort(method, effort):
    def search(count):
        database = with_overlaps(np.full(count, 0.8))
        return database.search(QUERY, method=method, above=0.8001, effort=effort, device="analytic")

    most = round(64 * effort)
    few, many = search(most), search(most + 1)
    assert (few.item, few.checks, few.decided) == (None, most, True)
    assert (many.item, many.checks, many.decided) == (None, most, False)
    assert "reaches 0.8001" in few.notes[0]
    assert "too close" in many.notes[1]


@pytest.mark.parametrize("effort", [1, 2])
def test_faint_items_are_checked_outright_or_the_note_says_what_was_ruled_out(effort):
    def search(count, **options):
        database = with_overlaps(np.zeros(count))
        return database.search(QUERY, effort=effort, device="analytic", **options)

    few, many = search(64 * effort), search(64 * effort + 1)
    assert (few.checks, few.decided, many.checks, many.decided) == (64 * effort, True, 0, False)
    advised = float(re.search(r"under ([\d.]+)", many.notes[0])[1])
    assert advised == pytest.approx(0.01 / effort, rel=0.11)
    assert search(64 * effort + 1, above=advised).decided


@pytest.mark.parametrize(("top", "effort"), [(1, 0.02), (2, 0.02), (1, 0.03)])
def test_the_budget_of_calls_is_nearly_spent_and_never_passed(top, effort):
    database = with_overlaps(np.linspace(0.1, 0.9, 256))
    result = database.search(QUERY, top=top, effort=effort, device="analytic")
    budget = 10**5 * effort**2 * 16 * top
    assert not result.decided
    assert "budget" in result.notes[0]
    assert 0.5 * budget < result.calls <= budget


@pytest.mark.parametrize("method", FINDERS)
def test_only_items_far_worse_than_the_rest_are_checked_outright(method):
    def checked(errors):
        angles = np.full(32, 1.4)
        database = loaded_as(rows_with(np.cos(angles)), rows_with(np.cos(angles - errors)))
        result = database.search(QUERY, method=method, above=0.99, device="analytic")
        return [match.item for match in result.ranking]

    usual, first = np.full(32, 0.1), np.arange(32)
    assert checked(usual + 0.06 * (first < 4)) == []
    assert checked(usual + 0.2 * (first < 5)) == []
    # exact-grover does not use A.
    assert checked(usual + 0.08 * (first < 4)) == ([0, 1, 2, 3] if method == "best" else [])


@pytest.mark.parametrize(
    ("items", "close", "noted"), [(15, 15, False), (16, 4, False), (16, 5, True), (20, 5, False)]
)
def test_checks_of_over_a_quarter_of_16_or_more_items_get_a_note(items, close, noted):
    database = with_overlaps([0.8] * close + [0] * (items - close))
    result = database.search(QUERY, above=0.8001, device="analytic")
    assert result.checks == close
    assert any("more than a quarter" in note for note in result.notes) == noted


def test_the_filter_starts_at_degree_15():
    device = Unlucky(3, local=True)
    with_overlaps(np.linspace(0.1, 0.9, 8) ** 2).search(QUERY, above=0.5, device=device)
    assert np.gcd.reduce([job.repeats for job in device.received]) == 15


@pytest.mark.parametrize("method", FINDERS)
def test_shots_that_prove_nothing_under_noise_decide_nothing(method):
    options = {"method": method, "above": 1, "error_rate": 0.2} | FINDERS[method]
    result = with_overlaps([0, 1, 0, 0]).search(QUERY, device=Unlucky(2, local=True), **options)
    assert (result.item, result.decided) == (None, False)
    assert "too deep" in result.notes[1]


def test_best_runs_unasked_only_while_half_of_its_deepest_shots_survive():
    database = with_overlaps(SPREAD)
    limit = 1 - 0.5 ** (1 / database.plan(QUERY)[0].cnots)
    below, above = (database.plan(QUERY, error_rate=limit * share)[0] for share in (0.99, 1.01))
    assert (below.method, above.method) == ("best", "steered")
    assert below.survival == pytest.approx(0.5**0.99, rel=1e-3)


def test_mirrors_go_as_deep_as_the_search_and_bound_its_errors():
    database, device = with_overlaps(SPREAD), Recorder()
    result = database.search(QUERY, device=device)
    shallow, deep = (database.plan(QUERY, method=name)[0].cnots for name in ("steered", "best"))
    mirrors = [(job.shots, job.cnots) for job in device.received if job.certain]
    depths = (300, 0), (300, shallow // 2 * 2), (30, deep // 2 * 2)
    assert mirrors == [mirror for mirror in depths for _ in range(4)]
    # Every mirror came back right. Half of those that meet an error may, by luck.
    rate, readout = map(
        float, re.search(r"most (\S+) a CNOT, and (\S+)%", result.notes[0]).groups()
    )
    for survival, shots in ((1 - rate) ** deep, 120), (1 - readout / 100, 1200):
        assert 0.001 / 3 < binom.pmf(shots, shots, (1 + survival) / 2) < 0.003 / 3


@pytest.mark.parametrize(("hidden", "mirrors"), [(0.0, 12), (0.01, 8)])
def test_deep_mirrors_run_only_if_the_shallow_ones_come_back_clean(hidden, mirrors):
    class Faulty(Recorder):
        def counts(self, chances, job):
            counts, faulty = super().counts(chances, job), round(hidden * job.cnots * job.shots)
            return counts + faulty * (np.roll(counts, 1) - counts) // job.shots * job.certain

    with_overlaps(SPREAD).search(QUERY, device=(device := Faulty()))
    assert sum(job.certain for job in device.received) == mirrors


@pytest.mark.parametrize(
    ("shard_size", "options"),
    [(None, {}), (16, {}), (None, {"top": 4}), (None, {"min_shots": 50}), (16, {"above": 0.97})],
    ids=str,
)
@pytest.mark.parametrize("method", FINDERS)
def test_a_plan_is_near_the_mean_of_real_searches(method, shard_size, options):
    rng = np.random.default_rng(0)
    items, queries = np.split(rng.random((72, 4)) ** 3, [64])
    database = Database.train(items, ansatz="exact", shard_size=shard_size)
    options = options | {"method": method, "device": "analytic"}
    (plan,), results = (
        database.plan(queries[0], **options),
        database.search_many(queries, **options),
    )
    for cost in ("calls", "shots", "jobs"):
        spent = np.mean([getattr(result, cost) for result in results])
        assert 0.45 < getattr(plan, cost) / spent < 1.9, cost


@pytest.mark.parametrize(
    ("option", "allowed", "refused"),
    [
        ("top", 1, 0),
        ("above", 0, -0.01),
        ("above", 1, 1.01),
        ("effort", 1000, 1001),
        ("bits", 1, 0),
        ("bits", 16, 17),
        ("shots", 0, -1),
        ("shots", 10**12, 10**12 + 1),
        ("iterations", 0, -1),
        ("iterations", 10_000, 10_001),
        ("checks", 0, -1),
        ("error_rate", 0, 1),
        ("min_shots", 1, 0),
        ("max_shots", 1, 0),
    ],
)
def test_each_option_is_taken_up_to_its_limit(option, allowed, refused):
    database = with_overlaps([0.6, 1.0])
    (plan,) = database.plan(QUERY, device="analytic", **{option: allowed})
    assert plan.method in METHODS
    with pytest.raises(InputError, match=option.replace("_", ".")):
        database.plan(QUERY, device="analytic", **{option: refused})


@pytest.mark.parametrize("method", FINDERS)
def test_a_sea_of_perfect_copies_is_decided_without_checking_every_shard(method):
    database = with_overlaps(np.ones(400), shard_size=100)
    result = database.search(QUERY, method=method, device="analytic")
    assert (result.overlap, result.decided) == (1, True)
    assert 64 < result.checks < 70
    assert "more items may tie" in result.notes[0]


@pytest.mark.parametrize(
    ("close", "others", "noted"), [(20, 0, False), (21, 0, True), (21, 42, False)]
)
def test_a_note_says_when_checks_did_much_of_the_work(close, others, noted):
    database = with_overlaps([0.8] * close + [0] * others)
    result = database.search(QUERY, above=0.8001, device="analytic")
    assert (result.decided, result.checks) == (True, close)
    assert any("much of the work" in note for note in result.notes) == noted


@pytest.mark.parametrize("method", METHODS)
def test_shards_of_one_item_are_planned_and_searched(method):
    database = with_overlaps(SPREAD, shard_size=1)
    options = {"method": method, "device": "analytic"}
    (plan,), result = database.plan(QUERY, **options), database.search(QUERY, **options)
    assert (result.item, result.decided) == (0, True)
    assert min(plan.calls, plan.shots, plan.jobs) >= len(SPREAD)


@pytest.mark.parametrize("method", METHODS)
def test_a_query_that_no_component_sees_costs_nothing_and_has_no_plan(method):
    database = Database.train(np.eye(4)[:2], ansatz="exact", components=2)
    result = database.search(np.eye(4)[3], method=method)
    assert (result.method, database.search(np.eye(4)[3]).method) == (method, "best")
    assert (result.item, result.decided, result.weak) == (None, True, True)
    assert (result.jobs, result.shots, result.checks, result.multiplications) == (0, 0, 0, 8)
    if method == "steered":
        assert (result.iterations, result.kept, result.probabilities) == (0, 0, (0, 0))
    with pytest.raises(InputError, match="components"):
        database.plan(np.eye(4)[3], method=method)


@pytest.mark.parametrize("method", METHODS)
def test_rounding_never_takes_an_overlap_past_1(method):
    items = np.random.default_rng(0).normal(size=(12, 8))
    options = {"checks": 1} if method == "steered" else {}
    database = Database.train(items, ansatz="exact")
    results = database.search_many(items, method=method, device="analytic", **options)
    assert all(1 - 1e-12 < result.overlap <= 1 for result in results)


@pytest.mark.parametrize(
    ("training", "cause"), [({}, "has the free ansatz"), ({"loss": "mmd"}, "training from shots")]
)
def test_best_says_why_a_database_is_not_indexed(training, cause):
    items = rows_with(SPREAD)
    database = loaded_as(items, items, indexed=False, training={"ansatz": "free"} | training)
    with pytest.raises(InputError, match=cause):
        database.search(QUERY, method="best")


def test_a_simulator_refuses_a_circuit_that_memory_cannot_hold():
    database, device = Database.train("digits:0:4", ansatz="exact"), Recorder(local=True)
    options = {"method": "exact-grover", "device": device}
    assert "would be refused" in database.plan("digits:9", **options)[0].notes[0]
    with pytest.raises(InputError, match="GiB of memory"):
        database.search("digits:9", **options)
    assert not device.received


@pytest.mark.parametrize(("wires", "fits"), [(9, True), (10, False)])
def test_a_local_plugin_needs_room_for_two_complex_states(wires, fits, monkeypatch):
    for module in ("sending", "source"):
        monkeypatch.setattr(f"qpm.devices.{module}.machine_memory", lambda: 32 * 2**9)
    backend = open_backend(Recorder(local=True))
    assert backend.work_wires(wires - 1) == fits
    with nullcontext() if fits else pytest.raises(InputError, match="memory"):
        backend.require(wires)


def test_a_search_needs_400_bytes_for_each_cnot_of_its_widest_circuit(monkeypatch):
    database = Database.train(np.random.default_rng(0).random((5, 8)), ansatz="exact", shard_size=4)
    needed = 400 * database.shards[0].cnots
    monkeypatch.setattr("qpm.search.foresight.machine_memory", lambda: needed)
    assert database.search(database[1], device="analytic").item == 1
    monkeypatch.setattr("qpm.search.foresight.machine_memory", lambda: needed - 1)
    with pytest.raises(InputError, match="of memory"):
        database.search(database[1], device="analytic")
    assert database.search(database[1], method="exact-grover", device="analytic").item == 1
    monkeypatch.setattr("qpm.search.foresight.machine_memory", lambda: 2.5 * 2**30)
    monkeypatch.setattr(type(database.shards[0]), "cnots", 2**30 // 40)
    with pytest.raises(InputError, match=r"about 10 GiB .* are 2\.5 GiB"):
        database.search(database[1], device="analytic")


@pytest.mark.parametrize("trained", [False, True])
def test_a_minute_of_simulation_is_announced(trained, monkeypatch):
    items = unit(np.random.default_rng(0).random((4, 4))).reshape(4, 2, 2)
    database = loaded_as(items, items, training={"ansatz": "indexed" if trained else "exact"})
    # Two queries under two moves, with passes over four wires of A and one of the moves.
    passes = database.cnots / 4 if trained else 2
    steps = 2 * 200 * (4 * 2) ** 0.7 * passes * 2**5
    for seconds in (59.9, 60.1):
        monkeypatch.setattr("qpm.search.foresight._STEPS_A_SECOND", steps / seconds)
        with warnings.catch_warnings(record=True, action="always") as said:
            database.search_many(items[:2], mirror=True, max_jobs=1)
            database.search_many(items[:2], mirror=True, max_jobs=1, device="analytic")
        assert sum("may take" in str(each.message) for each in said) == (seconds > 60)


@pytest.mark.parametrize("shape", [(2, 5), (5, 2)])
def test_an_oblong_picture_may_shift_along_its_longer_side(shape):
    pictures = np.random.default_rng(0).random((2, *shape))
    database, options = Database.train(pictures, ansatz="exact"), {"device": "analytic"}
    assert "27 moves" in database.search(pictures[0], shifts=4, **options).notes[0]
    with pytest.raises(InputError, match="at most 4"):
        database.search(pictures[0], shifts=5, **options)


@pytest.mark.parametrize(("values", "reason"), [(4096, False), (4097, True)])
def test_exact_grover_is_compared_on_up_to_4096_values(values, reason):
    task = SimpleNamespace(vector=np.ones(values), index=with_overlaps(SPREAD), moves=None)
    assert bool(ExactGrover().left_out(task, Execution.open("analytic"))) == reason
