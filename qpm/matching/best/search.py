"""A whole `best` search: the climb over every shard, and its result."""

from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from qpm.devices import Backend
from qpm.errors import InputError
from qpm.matching.best.climb import Climb, Doubt
from qpm.matching.best.policy import Policy
from qpm.matching.best.standings import Standings
from qpm.matching.checks import Checker
from qpm.matching.pairing import Pairing
from qpm.matching.results import SearchResult

_DOUBTS = {
    Doubt.CALLS: "The budget of calls ran out, so a better item may remain. Raise --effort.",
    Doubt.CROWD: (
        "Too many items are too close to tell apart, so a slightly better one may remain. Raise "
        "--effort, or train with a higher --fidelity or with --encoding centred."
    ),
    Doubt.NOISE: (
        "The circuits were too deep for this error rate, so a better item may remain. "
        "--method steered runs shallower ones."
    ),
}
_MANY_CHECKS = 20
_MOSTLY_CHECKS = (
    "The circuits could not tell many items apart, so checks did much of the work. A higher "
    "--fidelity, or --encoding centred or correlation, separates them."
)


def search_best(
    pairings: Sequence[Pairing],
    checker: Checker,
    backend: Backend,
    *,
    effort: float = 1.0,
    top: int | None = None,
    above: float | None = None,
    degree: int | None = None,
    rng: np.random.Generator | None = None,
) -> SearchResult:
    """Find the item with the largest `|<query|item>|`, in about sqrt(R) calls a shard.

    Args:
        pairings: One for each shard, with an indexed A. Each is read once, so they may be lazy.
        checker: Gives the classical overlap of each item that a shot names.
        backend: Runs the shots.
        effort: More calls for more accuracy.
        top: How many of the best items to find; one by default.
        above: Find every item whose overlap is at least this; with `top`, the best few of them.
        degree: A fixed odd degree for the filter. By default it grows as the data needs.
        rng: Shuffles the shards, so that no order of the items makes the climb slow.

    >>> from qpm.devices import open_backend
    >>> from qpm.encoders import exact_encoder, exact_loader
    >>> items, query = np.array([[1, 0], [0.6, 0.8], [0, 1]]), np.array([0.8, 0.6])
    >>> pairing = Pairing(exact_loader(items), exact_encoder(query), np.arange(3))
    >>> result = search_best([pairing], Checker.of(items, query), open_backend("analytic"))
    >>> result.item, round(result.overlap, 2), result.decided
    (1, 0.96, True)
    """
    policy = Policy(effort, degree)
    _check_goal(top, above)
    standings = Standings(checker, top, above)
    climb = Climb(standings, backend, policy)
    all_checked, floor, faint, count = True, 0.0, False, 0
    for shard in (rng or np.random.default_rng(0)).permutation(len(pairings)).tolist():
        if standings.unbeatable and Doubt.CROWD in climb.doubts:
            all_checked = False
            break
        pairing = pairings[shard]
        count += len(pairing.items)
        if not climb.search(pairing):
            all_checked = False
            floor = max(floor, policy.faintest(pairing))

    matches = standings.matches()
    notes = [text for doubt, text in _DOUBTS.items() if doubt in climb.doubts]
    if standings.unbeatable and notes:
        notes = ["The match is perfect. The search stopped early, so more items may tie with it."]
    elif standings.bar < floor and not notes:
        faint = bool(matches) and (matches[-1].overlap or 0.0) < floor
        notes.append(f"Overlaps under {floor:.2g} are too faint for this search to be sure of.")
    if not notes and checker.count - len(matches) > max(_MANY_CHECKS, count / 3):
        notes.append(_MOSTLY_CHECKS)
    return SearchResult(
        method="best",
        item=matches[0].item if matches else None,
        overlap=matches[0].overlap if matches else None,
        decided=all_checked or standings.unbeatable or not (climb.doubts or faint),
        calls=climb.spent.calls,
        checks=checker.count,
        shots=climb.spent.shots,
        matches=matches,
        ranking=standings.ranking(),
        ties=standings.ties(),
        cnots=climb.spent.cnots,
        device=backend.name,
        notes=tuple(notes),
    )


def _check_goal(top: int | None, above: float | None) -> None:
    if top is not None and (not isinstance(top, Integral) or top < 1):
        raise InputError(f"--top: expected a whole number from 1, got {top!r}.")
    if above is not None and not (isinstance(above, Real) and 0 <= above <= 1):
        raise InputError(f"--above: expected an overlap from 0 to 1, got {above!r}.")
