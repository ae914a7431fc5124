"""Reads an answer from the histogram of the steered search, and says whether it is settled."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import sqrt

import numpy as np

from qpm.circuits import survival
from qpm.index.index import Index
from qpm.search.candidates import Checker
from qpm.search.registers import ShardCircuits
from qpm.search.results import TIE, Answer, Match
from qpm.search.steered.histogram import Histogram
from qpm.search.steered.pilot import Pilot
from qpm.search.steered.tally import Tally
from qpm.search.task import SearchTask

# Below this chance of a shot with no error, a histogram shows the noise and not the data.
_LEAST_SURVIVAL = 0.1
# "No match" is decided once the shots rule out any overlap above this.
_FAINT_OVERLAP = 0.25
# How far, as a share of the encoders' error angle, one item's amplitude may gain on another's. An
# indexed circuit can only turn its items, and the others can also misweigh them.
_INDEXED_BLUR, _FREE_BLUR = 0.25, 1.0


def decide(
    result: Answer,
    histogram: Histogram,
    pilots: Sequence[Pilot],
    task: SearchTask,
    *,
    top: int,
    checks: int,
) -> Answer:
    """Rank the items, and allow for leaks, noise, imperfect encoders and twins."""
    bill, backend = pilots[0].runner.execution.bill, pilots[0].runner.execution.backend
    result = _rank(result, histogram, bill.shots, top, checks, task.checker)
    result = _rule_out_leaks(result, pilots, task.checker, exact=histogram.exact)
    result = _allow_for_noise(result, task.shards, bill.cnots, backend.error_rate)
    return _allow_for_twins(_allow_for_encoders(result, task.shards), task.index)


def answer_from_tally(tally: Tally, items: np.ndarray, index: Index, steps: int) -> Answer:
    """Rank one shard's `items` from shots that were taken elsewhere."""
    histogram = Histogram.merge([items], [tally], [tally], exact=False, size=len(index))
    result = Answer(decided=False, iterations=steps, kept=tally.share)
    return _allow_for_twins(_rank(result, histogram, tally.runs, 1, 0, None), index)


def _allow_for_twins(result: Answer, index: Index) -> Answer:
    tied = result.item is not None and index.twins(result.item)
    return replace(result, decided=False, shots_to_decide=None) if tied else result


def _rank(
    result: Answer, histogram: Histogram, shots: int, top: int, checks: int, checker: Checker | None
) -> Answer:
    """Fill in the ranking, the winner, and whether the shots settle it."""
    shares = histogram.probabilities
    result = replace(result, probabilities=tuple(shares.tolist()))
    if not shares.any():
        return result
    order = histogram.order().tolist()
    overlaps = {item: checker(item) for item in order[:checks]} if checker else {}
    order[: len(overlaps)] = sorted(overlaps, key=lambda item: -overlaps[item])
    low, high = (bound.tolist() for bound in histogram.intervals())
    ranking = tuple(
        Match(
            item,
            overlap=overlaps.get(item),
            probability=float(shares[item]),
            low=low[item],
            high=high[item],
        )
        for item in order
    )
    # Checks settle the order of the checked items; the shots must settle the rest.
    contests = list(pairwise(order[len(overlaps) : top + 1]))
    if 0 < len(overlaps) < len(order):
        contests.append((order[min(top, len(overlaps)) - 1], order[len(overlaps)]))
    open_contests = [pair for pair in contests if not histogram.separates(*pair)]
    needed = None
    if not histogram.exact:
        needed = max(
            (
                histogram.shots_to_separate(*pair, shots)
                for pair in open_contests
                if shares[list(pair)].any()
            ),
            default=None,
        )
    winner = order[0]
    ties = [
        item for item in order[1:] if histogram.exact and abs(shares[winner] - shares[item]) <= TIE
    ]
    return replace(
        result,
        decided=not open_contests,
        matches=ranking[:top],
        ranking=ranking,
        ties=tuple(ties),
        shots_to_decide=needed,
    )


def _rule_out_leaks(
    result: Answer, pilots: Sequence[Pilot], checker: Checker, *, exact: bool
) -> Answer:
    """Report "no match" where nothing was kept, or only what imperfect circuits let through."""
    noisy = bool(pilots[0].runner.execution.backend.error_rate)
    if result.item is None:
        reach = max(sqrt(len(pilot.runner.shard.items) * pilot.share(0.99)) for pilot in pilots)
        if exact or reach < _FAINT_OVERLAP:
            return replace(result, decided=True)
        note = "No shot was kept, but so few shots could miss a real match. Raise --shots."
        return replace(result, notes=(*result.notes, note))
    suspect = all(_could_be_leak(pilot) for pilot in pilots)
    if not suspect or checker(result.item) > TIE:
        return result
    note = "The few kept shots came from errors: a check found their leading item orthogonal."
    return replace(
        result,
        decided=not noisy,
        matches=(),
        ties=(),
        shots_to_decide=None,
        notes=(*result.notes, note),
    )


def _could_be_leak(pilot: Pilot) -> bool:
    """Whether a query orthogonal to every item could have kept as many shots."""
    shard = pilot.runner.shard
    errors = [sqrt(max(0.0, 1 - e.fidelity)) for e in (shard.loader.encoder, shard.query)]
    leak = sum(errors) ** 2 + 1 - pilot.survival(0)
    return leak > 0 and pilot.share(0.01) <= leak


def _allow_for_noise(
    result: Answer, shards: Sequence[ShardCircuits], cnots: int, error_rate: float
) -> Answer:
    """Withdraw the decision where shots that met an error could have made the lead."""
    if not error_rate:
        return result
    whole = survival(cnots, error_rate)
    washed_out = whole < _LEAST_SURVIVAL
    if result.kept and len(result.ranking) > 1:
        junk = (1 - whole) * 0.5 ** len(shards[0].match_wires) / result.kept
        first, second = (match.probability or 0.0 for match in result.ranking[:2])
        # Real errors do not spread evenly, so a lead must exceed an item's even part of them.
        washed_out |= not result.overlap and first - second < junk / len(result.ranking)
    if not washed_out:
        return result
    note = (
        f"Noise may have made this ranking: about {whole:.1%} of shots pass {cnots:,} "
        "CNOTs with no error. More shots will not help; a shallower encoder (--max-cnots) may."
    )
    return replace(result, decided=False, shots_to_decide=None, notes=(*result.notes, note))


def _allow_for_encoders(result: Answer, shards: Sequence[ShardCircuits]) -> Answer:
    """Withdraw the decision where the encoders' own error could have made the lead."""
    rival = next((match for match in result.ranking[1:] if match.overlap is None), None)
    if not result.decided or result.item is None or rival is None:
        return result
    worst = min(shards, key=lambda each: each.loader.encoder.fidelity + each.query.fidelity)
    encoder = worst.loader.encoder
    error = sqrt(max(0.0, 2 - encoder.fidelity - worst.query.fidelity))
    lead = 1 - sqrt((rival.probability or 0.0) / (result.ranking[0].probability or 1.0))
    if lead >= error * (_INDEXED_BLUR if encoder.indexed else _FREE_BLUR) or error < 1e-6:
        return result
    note = (
        f"The lead is within the error of encoders of fidelity {encoder.fidelity:.3f}. More shots "
        "will not help; more --checks, or training to a higher --fidelity, will."
    )
    return replace(result, decided=False, notes=(*result.notes, note))
