"""A worst case for each term of the margin: an input on which that term alone saves the answer.

Each has a winner, a rival that is just worse, and a flaw that makes the rival look far better.
They are judged one by one, and no search may be wrong, since their own risk is under 1e-5.
"""

from functools import cache, partial

import numpy as np
import pytest

from qpm import Database
from tests.search.hard_cases import METHODS, loaded_as, unit

ITEMS, WINNER, RIVAL, LEADER = 16, 13, 2, 7
ANGLE, GAP = 0.3, 0.01
# More than the slope of any filter, so that no luck lets the winner through.
ERROR, QUERY_ERROR = 0.6, 0.3
SEEDS = 2

# For each method, the options of searches that must be right and decided.
SURE = {
    "best": [
        {"effort": 3},
        {"effort": 3, "top": 2},
        {"effort": 3, "above": np.cos(ANGLE + GAP / 2)},
    ],
    "exact-grover": [{"effort": 3}, {"effort": 3, "above": np.cos(ANGLE + GAP / 2)}],
    "steered": [{"shots": 10**9, "checks": 2 * ITEMS}],
}
SURE["pairwise"] = SURE["best"]
# Those of searches that may stay open, but must not be decided and wrong.
OPEN = {
    "steered": [
        {"shots": 0},
        {"shots": 10**9},
        {"shots": 10**9, "checks": 1},
        {"shots": 10**9, "checks": 2, "top": 2},
    ],
    "pairwise": [
        {"effort": 3, "shots": 10**6, "max_checks": 0},
        {"effort": 3, "shots": 10**6, "max_checks": 1},
        {"effort": 3, "shots": 300, "max_checks": 2, "top": 2},
    ],
}
OVER_MOVES = ("best", "steered", "pairwise")


def at(angles):
    """2x2 pictures at these angles from the first pixel, towards the last."""
    return np.multiply.outer(np.cos(angles), [[1, 0], [0, 0]]) + np.multiply.outer(
        np.sin(angles), [[0, 0], [0, 1]]
    )


def true_angles(top):
    """Each item's angle from the query. With a `top` of 2, the contest is for second place."""
    angles = np.linspace(1.2, 1.25, ITEMS)
    angles[[WINNER, RIVAL]] = ANGLE, ANGLE + GAP
    angles[LEADER] = angles[LEADER] if top == 1 else 0.01
    return angles


def erring(top, slots, error=ERROR, **options):
    """The items in `slots` are loaded at an angle that is so much wider."""
    angles = true_angles(top)
    held = angles + error * np.isin(np.arange(ITEMS), slots)
    return loaded_as(at(angles), at(held), **options), at(0.0)


def flattered_rival(top, **options):
    angles = true_angles(top)
    held = np.where(np.arange(ITEMS) == RIVAL, 0.0, angles)
    return loaded_as(at(angles), at(held), **options), at(0.0)


def uneven_weights(top, weight=0.5):
    weights = np.where(np.arange(ITEMS) == WINNER, weight, 1.0)[:, None, None]
    items = at(true_angles(top))
    return loaded_as(items, items * weights, indexed=False), at(0.0)


def rough_query(top, items_error=0.0, **options):
    """B is asked for so little that it loads the first pixel alone, which takes no CNOT.

    The winner lies on the query's far side.
    """
    sides = np.where(np.arange(ITEMS) == WINNER, 1, -1)
    angles = QUERY_ERROR + sides * true_angles(top)
    training = {"ansatz": "indexed", "fidelity": 0.01}
    held = at(angles + items_error)
    return loaded_as(at(angles), held, training=training, **options), at(QUERY_ERROR)


FLAWS_OF_A = {
    "the winner alone is badly loaded": partial(erring, slots=[WINNER]),
    "the winner is one of a few that are badly loaded": partial(erring, slots=[0, 1, WINNER]),
    "the winner's shard is badly loaded": partial(erring, slots=[12, 13, 14, 15], shard_size=4),
    "the winner shows nothing": partial(erring, slots=[0, 1, WINNER], error=np.pi / 2 - ANGLE),
    "the rival is loaded as the query": flattered_rival,
    "the winner's slot has little weight": uneven_weights,
    "the winner's slot has next to no weight": partial(uneven_weights, weight=1e-9),
}
FLAWS_OF_B = {
    "the query is badly loaded": rough_query,
    "the errors of the query and the items add up": partial(rough_query, items_error=QUERY_ERROR),
}


@cache
def case(flaw, top, lone=False):
    """`pairwise` meets the flaws only of `lone` items, which have no slots to weigh."""
    options = {"shard_size": 1} if lone and "weight" not in flaw else {}
    return (FLAWS_OF_A | FLAWS_OF_B)[flaw](top, **options)


def check(flaw, method, **moves):
    for options in SURE[method] + OPEN.get(method, []):
        database, query = case(flaw, top := options.get("top", 1), method == "pairwise")
        if method == "best" and not database.indexed:
            assert "weight" in flaw
            continue
        queries = np.array([query[:, ::-1] if moves else query] * SEEDS)
        results = database.search_many(
            queries, method=method, device="analytic", **options, **moves
        )
        for result in results:
            assert result.decided or options not in SURE[method], options
            found = [match.item for match in result.matches]
            assert found == [LEADER, WINNER][-top:] or not result.decided, options


@pytest.mark.parametrize("flaw", FLAWS_OF_A | FLAWS_OF_B)
@pytest.mark.parametrize("method", METHODS)
def test_a_flaw_of_the_circuits_never_hides_the_winner(method, flaw):
    check(flaw, method)


@pytest.mark.parametrize("flaw", FLAWS_OF_A)
@pytest.mark.parametrize("method", OVER_MOVES)
def test_an_item_keeps_its_own_margin_under_every_move(method, flaw):
    check(flaw, method, mirror=True)


def test_the_cases_fool_a_search_that_trusts_what_the_circuits_show():
    for flaw in FLAWS_OF_A | FLAWS_OF_B:
        database, query = case(flaw, 1)
        assert np.argmax(np.abs(database.vectors @ query.ravel())) == WINNER
        shares = database.search(query, shots=0, device="analytic").probabilities
        assert shares[WINNER] < 0.95 * shares[RIVAL], flaw


@pytest.mark.parametrize("rounded", ["query", "item"])
@pytest.mark.parametrize("phase", [1, -1, 1j])
def test_exact_grover_finds_a_match_whose_whole_overlap_is_rounded_away(rounded, phase):
    # At one bit the first vector becomes (1, 0, 0), which is orthogonal to the second.
    coarse, exact = unit(np.array([1, 0.4 * phase, 0])), np.array([0, 1.0, 0])
    query, match = (coarse, exact) if rounded == "query" else (exact, coarse)
    # Three of them, so that none is an outlier, which would be checked outright.
    items = np.array([[0, 0, 1.0]] * 13 + [match] * 3)
    result = Database.train(items, ansatz="exact").search(
        query, bits=1, above=0.37, effort=3, device="analytic"
    )
    assert ([match.item for match in result.matches], result.decided) == ([13, 14, 15], True)


@pytest.mark.parametrize("overlaps", [(1e-3, 2e-3), (0.8, 0.8 + 1e-5), (1 - 2e-7, 1 - 1e-7)])
@pytest.mark.parametrize("method", METHODS)
def test_a_lead_too_small_for_any_circuit_is_settled_by_checks(method, overlaps):
    angles = np.full(ITEMS, np.pi / 2)
    angles[[RIVAL, WINNER]] = np.arccos(overlaps)
    database, queries = Database.train(at(angles), ansatz="exact"), np.array([at(0.0)] * SEEDS)
    results = database.search_many(queries, method=method, device="analytic", **SURE[method][0])
    assert {(result.item, result.ties, result.decided) for result in results} == {
        (WINNER, (), True)
    }
