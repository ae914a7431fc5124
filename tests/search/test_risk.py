"""The exact chance that a search is decided and wrong, where the shots' luck is all that counts."""

from bisect import bisect_left

import numpy as np
import pytest
from scipy.stats import binom

import qpm
from tests.devices.recorder import Biased, Scripted, Unlucky
from tests.search.hard_cases import FINDERS, QUERY, with_overlaps

RISK = 0.02


def chance_of_a_miss(method, shards=1, overlap=1.0, error_rate=0.0, remote=False, **options):
    """One item lies at the very threshold, in shards of 16, and the others are orthogonal."""
    database = with_overlaps(overlap * np.eye(16 * shards)[5], shard_size=16)
    device = Unlucky(4, error_rate, local=not remote)
    options |= FINDERS[method] | {"above": overlap, "error_rate": error_rate}
    result = database.search(QUERY, method=method, device=device, **options)
    assert (result.item, result.decided) == (None, True)
    return device.chance


@pytest.mark.parametrize("effort", [0.5, 1, 2])
@pytest.mark.parametrize("method", FINDERS)
def test_a_match_at_the_threshold_is_missed_within_the_risk_of_the_effort(method, effort):
    assert chance_of_a_miss(method, top=1, effort=effort) <= RISK**effort


@pytest.mark.parametrize("overlap", [0.3, 0.8])
def test_the_filter_passes_a_match_at_any_threshold(overlap):
    assert chance_of_a_miss("best", top=1, overlap=overlap) <= RISK


@pytest.mark.parametrize("top", [4, None])
@pytest.mark.parametrize("method", FINDERS)
def test_matches_in_shards_of_their_own_share_the_risk(method, top):
    assert 4 * chance_of_a_miss(method, shards=4, top=top) <= RISK


@pytest.mark.parametrize("error_rate", [1e-5, 4e-4])
@pytest.mark.parametrize("method", FINDERS)
def test_noise_that_hides_every_match_stays_within_the_risk(method, error_rate):
    assert chance_of_a_miss(method, top=1, error_rate=error_rate) <= RISK


@pytest.mark.parametrize("least", [3, 20])
@pytest.mark.parametrize("method", FINDERS)
def test_large_jobs_in_place_of_deep_ones_stay_within_the_risk(method, least):
    assert chance_of_a_miss(method, top=1, min_shots=least, remote=True) <= RISK


def least_that_decides(decided, counts):
    """The first of the counts to decide, where all the later ones do too."""
    assert decided(counts[-1])
    return counts[bisect_left(counts, True, key=decided)]


def least_risk(over, under, shots, overrated=1):
    """The least risk that exact bounds can have, if they put `over` matches above `under`.

    Whatever chance they meet at, the lower bounds of `overrated` items fail so often, and one
    upper bound.
    """
    chances = np.linspace(under, over, 200) / shots
    return np.min(overrated * binom.sf(over - 1, shots, chances) + binom.cdf(under, shots, chances))


@pytest.mark.parametrize("items", [2, 16])
def test_steered_shares_its_risk_between_the_items_that_luck_may_overrate(items):
    database, kept = with_overlaps(np.linspace(0.1, 0.9, items)), 400

    def decided(lead):
        device = Scripted([lead, kept - lead, *[0] * (items - 2)])
        return database.search(QUERY, shots=items * kept, iterations=0, device=device).decided

    lead = least_that_decides(decided, range(kept // 2, kept))
    assert RISK / 10 < least_risk(lead, kept - lead, kept, items) <= RISK


def test_steered_shares_its_risk_between_the_matches_that_luck_may_underrate():
    # Of 16 near copies of the query, 15 are wanted. It is wrong if one of those trails.
    database, shots = with_overlaps(1 - 1e-7 * np.arange(16)), 3000

    def wrong(count):
        others = (shots - count + np.arange(15)) // 15
        options = {"shots": shots, "iterations": 0, "top": 15, "checks": 15}
        result = database.search(QUERY, device=Scripted([count, *others]), **options)
        assert 0 not in [match.item for match in result.matches]
        return result.decided

    most = least_that_decides(wrong, range(shots // 17, 0, -1))
    assert RISK / 10 < 15 * binom.cdf(most, shots, 1 / 16) <= RISK


def test_steered_allows_for_the_luck_of_each_shards_kept_share():
    database, shots = with_overlaps([0.7, 0.71], shard_size=1), 1000

    def decided(lead):
        device = Scripted([lead], [shots - lead])
        return database.search(QUERY, shots=2 * shots, iterations=0, device=device).decided

    lead = least_that_decides(decided, range(shots // 2, shots))
    assert least_risk(lead, shots - lead, shots, 2) <= RISK


@pytest.mark.parametrize("iterations", [0, 1])
@pytest.mark.parametrize("error_rate", [1e-3, 1e-2, 0.1])
def test_steered_is_not_fooled_if_every_faulty_shot_reads_the_rival(error_rate, iterations):
    options = {"shots": 50_000, "iterations": iterations, "error_rate": error_rate}
    for winner in (0.51, 0.55, 0.7):
        database = with_overlaps([0.5, winner, 0.1, 0.2])
        result = database.search(QUERY, device=Biased(error_rate, outcome=0), **options)
        assert result.item == 1 or not result.decided


@pytest.mark.parametrize("top", [1, 4])
@pytest.mark.parametrize("loader", ["scene", "windows"])
def test_locate_misses_a_window_at_the_threshold_within_the_risk(loader, top):
    scene, template = np.array([[*range(14, 6, -1), *range(8, 0, -1)]]), [[0, 1.0]]
    device = Unlucky(4, local=True)
    found = qpm.locate(scene, template, above=1, top=top, loader=loader, device=device)
    assert (found.row, found.decided) == (None, True)
    assert top * device.chance <= RISK


@pytest.mark.parametrize("iterations", [0, 1])
def test_steered_still_decides_a_clear_lead_under_noise(iterations):
    options = {"shots": 50_000, "iterations": iterations, "error_rate": 1e-3}
    result = with_overlaps([0.5, 0.7, 0.1, 0.2]).search(QUERY, device=Biased(1e-3, 0), **options)
    assert (result.item, result.decided, result.checks) == (1, True, 1)


@pytest.mark.parametrize(("lead", "decided"), [(520, False), (570, True)])
def test_decoded_counts_allow_for_their_luck(lead, decided):
    counts = {"00": 1000 - lead, "10": lead, "01": 1000}
    result = qpm.decode_counts(with_overlaps([0.7, 0.72]), counts, bit_order="pennylane")
    assert (result.item, result.decided, result.shots, result.kept) == (1, decided, 2000, 0.5)
    assert result.matches[0].low < lead / 1000 < result.matches[0].high


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_shots_of_which_none_can_survive_decide_nothing():
    database = with_overlaps(np.linspace(0.1, 0.9, 128) ** 2)
    result = database.search(QUERY, iterations=0, error_rate=0.9999, device="analytic")
    assert (result.decided, result.shots_to_decide) == (False, None)
    assert "Noise may have made this ranking" in result.notes[0]
