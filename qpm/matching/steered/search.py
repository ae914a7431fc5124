"""Runs the steered search over every shard, and reads an answer from its histogram."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import sqrt

import numpy as np

from qpm.circuits import survival
from qpm.devices import Backend
from qpm.errors import InputError
from qpm.matching.checks import Checker
from qpm.matching.options import SearchOptions
from qpm.matching.pairing import Pairing
from qpm.matching.results import TIE, Match, SearchResult
from qpm.matching.steered.histogram import Histogram
from qpm.matching.steered.pilot import Pilot, choose_amplification
from qpm.matching.steered.tally import ShardRunner, Tally

# Below this chance of a shot with no error, a histogram shows the noise and not the data.
_LEAST_SURVIVAL = 0.1
# "No match" is decided once the shots rule out any overlap above this.
_FAINT_OVERLAP = 0.25
_PILOT_SHOTS = 400
# How far, as a share of the encoders' error angle, one item's amplitude may gain on another's. An
# indexed circuit can only turn its items, and the others can also misweigh them.
_INDEXED_BLUR, _FREE_BLUR = 0.25, 1.0


def search_steered(
    pairings: Sequence[Pairing], checker: Checker, backend: Backend, options: SearchOptions
) -> SearchResult:
    """Return the result of the steered search. Its pilot shots come out of `options.shots`."""
    exact = options.steered_shots == 0
    pilots = [Pilot(ShardRunner(pairing, backend, options.form)) for pairing in pairings]
    totals, mains, chosen = [], [], []
    for pilot, shots in zip(pilots, _share_out(options.steered_shots, pairings), strict=True):
        _fly(pilot, shots, options, sharded=len(pilots) > 1)
        how = choose_amplification(pilot, options)
        main = pilot.runner.run(how, None if exact else shots - pilot.total.runs)
        totals.append(pilot.total + main)
        if how.plain:
            pilot.record(how.steps, main)
        mains.append(main)
        chosen.append(how)

    items = [pairing.items for pairing in pairings]
    plain = [pilot.tallies.get(0, total) for pilot, total in zip(pilots, totals, strict=True)]
    size = sum(map(len, items))
    histogram = Histogram.merge(items, totals, plain, exact=exact, size=size)
    weights = [
        len(members) if exact else main.runs for members, main in zip(items, mains, strict=True)
    ]
    result = SearchResult(
        method="steered",
        item=None,
        decided=False,
        calls=sum(total.calls for total in totals),
        checks=0,
        shots=options.steered_shots,
        cnots=max(pilot.runner.cnots(how) for pilot, how in zip(pilots, chosen, strict=True)),
        iterations=max(how.steps for how in chosen),
        kept=float(np.average([main.share for main in mains], weights=weights)),
    )
    result = _rank(result, histogram, options, checker)
    result = _rule_out_leaks(result, pilots, checker)
    result = _allow_for_noise(replace(result, checks=checker.count), pairings, backend.error_rate)
    return _allow_for_encoders(result, pairings)


def result_from_tally(tally: Tally, items: np.ndarray, size: int, steps: int) -> SearchResult:
    """Rank one shard's `items`, in a database of `size`, from shots that were taken elsewhere."""
    result = SearchResult(
        method="steered",
        item=None,
        decided=False,
        calls=tally.calls,
        checks=0,
        shots=tally.runs,
        iterations=steps,
        kept=tally.share,
    )
    histogram = Histogram.merge([items], [tally], [tally], exact=False, size=size)
    return _rank(result, histogram, SearchOptions(method="steered"), None)


def _share_out(shots: int, pairings: Sequence[Pairing]) -> list[int]:
    """Split the shots in proportion to the shards' items."""
    if not shots:
        return [0] * len(pairings)
    least = 2 * len(pairings) if len(pairings) > 1 else 0
    if shots < least:
        raise InputError(f"--shots: {len(pairings)} shards need {least} or more, got {shots}.")
    ends = np.cumsum([0] + [len(pairing.items) for pairing in pairings])
    cuts = (shots - least) * ends // ends[-1]
    return [int(count) + least // len(pairings) for count in np.diff(cuts)]


def _fly(pilot: Pilot, shots: int, options: SearchOptions, *, sharded: bool) -> None:
    """Take the pilot shots that the schedule and the merge of shards need."""
    adaptive = not isinstance(options.iterations, int)
    if not adaptive and not (sharded and options.iterations):
        return
    if not shots:
        pilot.look(None)
        return
    # Shards are weighed against each other by their unamplified shots, which takes many.
    pilot.look(shots // 2 if sharded else min(_PILOT_SHOTS, shots // 4))
    if adaptive:
        pilot.look_deeper(shots // 4)


def _rank(
    result: SearchResult, histogram: Histogram, options: SearchOptions, checker: Checker | None
) -> SearchResult:
    """Fill in the ranking, the winner, and whether the shots settle it."""
    shares = histogram.probabilities
    result = replace(result, probabilities=tuple(shares.tolist()))
    if not shares.any():
        return result
    order, top = histogram.order().tolist(), options.top or 1
    overlaps = {item: checker(item) for item in order[: options.checks]} if checker else {}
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
                histogram.shots_to_separate(*pair, result.shots)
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
        item=winner,
        overlap=overlaps.get(winner),
        decided=not open_contests,
        matches=ranking[:top],
        ranking=ranking,
        ties=tuple(ties),
        shots_to_decide=needed,
    )


def _rule_out_leaks(
    result: SearchResult, pilots: Sequence[Pilot], checker: Checker
) -> SearchResult:
    """Report "no match" where nothing was kept, or only what imperfect circuits let through."""
    noisy = bool(pilots[0].runner.backend.error_rate)
    if result.item is None:
        reach = max(sqrt(len(pilot.runner.pairing.items) * pilot.share(0.99)) for pilot in pilots)
        if result.shots == 0 or reach < _FAINT_OVERLAP:
            return replace(result, decided=True)
        note = "No shot was kept, but so few shots could miss a real match. Raise --shots."
        return replace(result, notes=(*result.notes, note))
    suspect = all(_could_be_leak(pilot) for pilot in pilots)
    if not suspect or checker(result.item) > TIE:
        return result
    note = "The few kept shots came from errors: a check found their leading item orthogonal."
    return replace(
        result,
        item=None,
        overlap=None,
        decided=not noisy,
        matches=(),
        ties=(),
        shots_to_decide=None,
        notes=(*result.notes, note),
    )


def _could_be_leak(pilot: Pilot) -> bool:
    """Whether a query orthogonal to every item could have kept as many shots."""
    pairing = pilot.runner.pairing
    errors = [sqrt(max(0.0, 1 - e.fidelity)) for e in (pairing.loader.encoder, pairing.query)]
    leak = sum(errors) ** 2 + 1 - pilot.survival(0)
    return leak > 0 and pilot.share(0.01) <= leak


def _allow_for_noise(
    result: SearchResult, pairings: Sequence[Pairing], error_rate: float
) -> SearchResult:
    """Withdraw the decision where shots that met an error could have made the lead."""
    if not error_rate:
        return result
    whole = survival(result.cnots, error_rate)
    washed_out = whole < _LEAST_SURVIVAL
    if result.kept and len(result.ranking) > 1:
        junk = (1 - whole) * 0.5 ** len(pairings[0].match_wires) / result.kept
        first, second = (match.probability or 0.0 for match in result.ranking[:2])
        # Real errors do not spread evenly, so a lead must exceed an item's even part of them.
        washed_out |= not result.overlap and first - second < junk / len(result.ranking)
    if not washed_out:
        return result
    note = (
        f"Noise may have made this ranking: about {whole:.1%} of shots pass {result.cnots:,} "
        "CNOTs with no error. More shots will not help; a shallower encoder (--max-cnots) may."
    )
    return replace(result, decided=False, shots_to_decide=None, notes=(*result.notes, note))


def _allow_for_encoders(result: SearchResult, pairings: Sequence[Pairing]) -> SearchResult:
    """Withdraw the decision where the encoders' own error could have made the lead."""
    rival = next((match for match in result.ranking[1:] if match.overlap is None), None)
    if not result.decided or result.item is None or rival is None:
        return result
    worst = min(pairings, key=lambda each: each.loader.encoder.fidelity + each.query.fidelity)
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
