"""How `steered` spends its shots and reads them, against the rules in its page."""

import re

import numpy as np
import pytest
from scipy.stats import binomtest

from qpm import Database, InputError
from qpm.search.execution import Execution
from qpm.search.steered.circuit import Amplification
from qpm.search.steered.pilot import Pilot
from qpm.search.steered.tally import ShardRunner
from qpm.search.task import tasks_for
from tests.devices.recorder import Recorder, Scripted
from tests.search.hard_cases import QUERY, loaded_as, rows_with, with_overlaps

# Not zero, so that the loader has angles by which a recorder counts its calls.
NEARLY_ORTHOGONAL = [1e-5, 3e-5, 4e-5, 9e-5]


def jobs_of(overlaps, shard_size=None, **options):
    """The shots and the iterations of each job."""
    device = Recorder(local=True)
    with_overlaps(overlaps, shard_size=shard_size).search(QUERY, device=device, **options)
    return [(job.shots, job.repeats // 2) for job in device.received]


@pytest.mark.parametrize(
    ("options", "jobs"),
    [
        ({"method": "steered"}, [(400, 0), (9600, 0)]),
        ({"shots": 1000}, [(250, 0), (750, 0)]),
        ({"shots": 1000, "iterations": 2}, [(1000, 2)]),
        ({"shots": 1, "iterations": 0}, [(1, 0)]),
        ({"shots": 1000, "min_shots": 500}, [(500, 0), (500, 0)]),
        ({"shots": 1000, "min_shots": 501}, [(1000, 0)]),
        ({"shots": 1000, "max_shots": 249, "iterations": 0}, [(200, 0)] * 5),
        ({"shots": 1000, "max_jobs": 1}, [(1000, 0)]),
    ],
    ids=str,
)
def test_pilots_come_out_of_the_shots(options, jobs):
    assert jobs_of([0.9, 0.8, 0.75, 0.6], **options) == jobs


def test_pilots_go_deeper_while_few_shots_are_kept():
    deeper = [(32, 1), (32, 2), (32, 4), (32, 8), (32, 16)]
    assert jobs_of(NEARLY_ORTHOGONAL, shots=2000) == [(400, 0), *deeper, (1440, 0)]
    # They take at most a quarter of the shots.
    assert jobs_of(NEARLY_ORTHOGONAL, shots=280) == [(70, 0), *deeper[:2], (6, 4), (140, 0)]


@pytest.mark.parametrize(("kept", "jobs"), [(11, 3), (12, 2)])
def test_twelve_kept_shots_end_the_pilots(kept, jobs):
    device = Scripted([kept, 0], [1, 0], [0, 0])
    assert with_overlaps([0.2, 0.1]).search(QUERY, shots=2000, device=device).jobs == jobs


def test_shards_share_the_shots_by_their_items_and_spend_half_unamplified():
    overlaps = [0.9, 0.8, 0.75, 0.6, 0.5, 0.45]
    assert jobs_of(overlaps, 4, shots=604, iterations=0) == [(402, 0), (202, 0)]
    halves = [(201, 0), (201, 1), (101, 0), (101, 1)]
    assert jobs_of(overlaps, 4, shots=604, iterations=1) == halves
    assert jobs_of(overlaps, 4, shots=4, iterations=0) == [(2, 0), (2, 0)]
    with pytest.raises(InputError, match="2 shards need 4"):
        jobs_of(overlaps, 4, shots=3)


@pytest.mark.parametrize("error_rate", [0, 0.002, 0.02])
@pytest.mark.parametrize("share", [0.34, 0.3, 0.1, 0.02, 0.004])
def test_auto_takes_the_most_kept_shots_for_each_call(share, error_rate):
    database = with_overlaps(np.sqrt(share * np.array([0.4, 0.8, 1.2, 1.6])))
    options = {"device": "analytic", "error_rate": error_rate}
    plain, once = (database.plan(QUERY, iterations=j, **options)[0].cnots for j in (0, 1))
    survival = (1 - error_rate) ** (plain + np.arange(25) * (once - plain))
    junk, calls = (1 - survival) / 2, 2 * np.arange(25) + 1
    # This device makes no errors, so the search takes some of its kept shots for junk.
    believed = max(0, share - junk[0]) / survival[0]
    kept = survival * np.sin(calls * np.arcsin(np.sqrt(believed))) ** 2
    best = np.argmax(kept**2 / (kept + junk) / calls)
    assert database.search(QUERY, shots=0, **options).iterations == best


def test_the_intervals_are_wilsons():
    counts = [0, 3, 40, 157]
    result = with_overlaps([0, 0.1, 0.4, 0.8]).search(
        QUERY, shots=1000, iterations=0, device=Scripted(counts)
    )
    assert ([match.item for match in result.ranking], result.kept) == ([3, 2, 1, 0], 0.2)
    for match in result.ranking:
        low, high = binomtest(counts[match.item], 200).proportion_ci(method="wilson")
        wanted = pytest.approx((counts[match.item] / 200, low, high), abs=1e-4)
        assert (match.probability, match.low, match.high) == wanted


def test_shards_are_weighed_by_their_unamplified_shots_alone():
    device = Scripted([30, 10], [240, 120], [5, 5], [20, 30])
    database = with_overlaps([0.4, 0.25, 0.15, 0.16], shard_size=2)
    result = database.search(QUERY, shots=1600, iterations=1, device=device)
    within = np.array([270 / 400, 130 / 400, 25 / 60, 35 / 60])
    assert result.probabilities == pytest.approx(within * [0.8, 0.8, 0.2, 0.2])
    assert result.kept == pytest.approx(410 / 800)


def test_an_item_with_no_kept_shot_never_takes_a_decided_place():
    options = {"shots": 100, "iterations": 0, "top": 2, "device": Scripted([25, 0, 0, 0])}
    result = with_overlaps([0.9, 0.05, 0.1, 0.02]).search(QUERY, **options)
    assert (result.item, result.decided, result.shots_to_decide) == (0, False, None)


def test_no_match_is_proven_by_checks_for_up_to_64_items():
    options = {"shots": 10**5, "iterations": 0, "device": "analytic"}
    few, many = (with_overlaps(np.zeros(count)).search(QUERY, **options) for count in (64, 65))
    assert (few.item, few.decided, few.checks) == (None, True, 64)
    assert (many.item, many.decided, many.checks) == (None, False, 0)
    missed = float(re.search(r"up to ([\d.]+)", many.notes[0])[1])
    assert 1e-5 < (1 - missed**2 / 65) ** 10**5 < 0.02


def test_the_advised_checks_settle_a_lead_within_the_margin():
    overlaps = np.array([0.2, 0.8, 0.79, 0.1, 0.78, 0.3])
    database = loaded_as(rows_with(overlaps), rows_with(overlaps + 0.05))
    options = {"shots": 0, "device": "analytic"}
    advised = int(re.search(r"checks\W(\d+)", database.search(QUERY, **options).notes[0])[1])
    enough, fewer = (database.search(QUERY, checks=n, **options) for n in (advised, advised - 1))
    assert (advised, enough.item, enough.decided, fewer.decided) == (3, 1, True, False)


def test_the_advised_shots_decide_the_same_shares_with_room_to_spare():
    def search(shots):
        device = Scripted([round(0.27 * shots), round(0.23 * shots)])
        return with_overlaps([0.73, 0.68]).search(QUERY, shots=shots, iterations=0, device=device)

    advised = search(200).shots_to_decide
    assert [search(round(advised * part)).decided for part in (0.45, 0.67, 1)] == [
        False,
        True,
        True,
    ]
    assert len(str(advised).rstrip("0")) <= 2


@pytest.mark.parametrize("encoding", ["amplitude", "correlation"])
def test_different_items_of_equal_overlap_tie(encoding):
    query, left, right = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1.0]])
    items = np.array([query + 3 * left, query + left, query + right])
    database = Database.train(items, ansatz="exact", encoding=encoding)
    result = database.search(query, shots=0, device="analytic")
    assert ({result.item, *result.ties}, len(result.ties), result.decided) == ({1, 2}, 1, False)


def test_all_unamplified_shots_weigh_a_shard_and_not_only_the_pilots():
    device = Scripted([150, 100], [110, 40], [100, 100], [50, 150])
    database = with_overlaps([0.8, 0.6, 0.6, 0.8], shard_size=2)
    result = database.search(QUERY, shots=1600, device=device)
    assert result.probabilities == pytest.approx(np.array([260, 140, 150, 250]) / 800)


def test_a_shard_that_keeps_only_amplified_shots_weighs_half_a_plain_one():
    device = Scripted([2, 0], [10, 10], [0, 0], [3, 1])
    database = with_overlaps([0.1, 0.1, 0.05, 0.03], shard_size=2)
    shares = database.search(QUERY, shots=1600, iterations=1, device=device).probabilities
    assert (sum(shares[:2]), sum(shares[2:])) == pytest.approx((0.8, 0.2))


@pytest.mark.parametrize("cap", [2, 3, 4])
def test_pilots_leave_the_last_job_under_the_cap_to_the_search(cap):
    pilots = [(400, 0), (32, 1), (32, 2)][: cap - 1]
    rest = 2000 - sum(shots for shots, _ in pilots)
    assert jobs_of(NEARLY_ORTHOGONAL, shots=2000, max_jobs=cap) == [*pilots, (rest, 0)]


@pytest.mark.parametrize("overlap", [0.1, 0.3, 0.48])
def test_amplified_shots_alone_suggest_the_overlap_that_has_not_overshot(overlap):
    database = with_overlaps([overlap])
    (task,) = tasks_for(database, database.read_query(QUERY))
    pilot = Pilot(ShardRunner(task.shards[0], Execution.open("analytic"), 12))
    pilot.record(1, pilot.runner.run(Amplification(1), 10**6))
    assert pilot.likely_overlap(1) == pytest.approx(overlap, abs=0.005)


@pytest.mark.parametrize("error_rate", [0, 0.05])
def test_an_exact_kept_share_is_read_less_its_junk(error_rate):
    database = with_overlaps([0.6, 0.2])
    (task,) = tasks_for(database, database.read_query(QUERY))
    pilot = Pilot(
        ShardRunner(task.shards[0], Execution.open("analytic", error_rate=error_rate), 12)
    )
    whole, wires = pilot.survival(0), len(task.shards[0].match_wires)
    pilot.exact_share = whole * 0.2 + (1 - whole) / 2**wires
    assert pilot.share(0.5) == pytest.approx(0.2)


def test_over_moves_only_the_winners_own_twin_leaves_it_open():
    items = np.random.default_rng(0).random((4, 2, 2)) ** 3
    database = Database.train(np.concatenate([items, items[3:]]), ansatz="exact")
    for item in range(4):
        found = database.search(items[item, :, ::-1], mirror=True, shots=0)
        assert (found.item, found.decided) == (item, item != 3)
