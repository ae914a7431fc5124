"""Ranks the items from shots of their circuits that were taken elsewhere, of an unknown query."""

from math import acos

import numpy as np

from qpm.index.index import Index
from qpm.search.margin import Margin
from qpm.search.method import RISK
from qpm.search.pairwise.evidence import Evidence
from qpm.search.pairwise.method import INTERVAL_RISK, prior_for
from qpm.search.results import TIE, Answer, Match
from qpm.search.steered.decision import SIGN_UNSEEN


def answer_from_zeros(
    index: Index, zeros: np.ndarray, shots: np.ndarray, iterations: int, survival: float
) -> Answer:
    """Return the ranking, given each item's all-zero readings and all its shots."""
    items, training = np.arange(len(index)), index.training
    survivals = np.array([survival])
    lengths = np.array([2 * iterations + 1])
    evidence = Evidence(len(index), lengths, survivals, survivals, prior_for(index))
    evidence.record(items, 0 * items, shots, zeros, 0.0)
    # B is trained at least as closely as A was asked to be, unless it must take A's budget too.
    query = acos(training.fidelity**0.5) if training.builder.trained else 0.0
    bounded = not (index.fitted and training.max_cnots is not None)
    query = query if bounded else max(query, acos(index.fidelity**0.5))
    angles, weights = np.array([(own.angles[0], own.weights[0]) for own in index.loading]).T
    margin = Margin(angles + query, weights)

    def bounds(risk: float) -> tuple[np.ndarray, np.ndarray]:
        near, far = evidence.intervals(items, risk)
        return margin.lowest_true(np.cos(far)), margin.highest_true(np.cos(near))

    low, high = bounds(INTERVAL_RISK)
    promise = np.cos(evidence.beliefs(items, 0)[0]) / np.maximum(weights, TIE)
    estimates, order = promise.clip(low, high), np.argsort(-promise.round(10), kind="stable")
    low = -high if index.signed else np.where(low > TIE, low, 0)
    ranking = tuple(
        Match(k, estimate=float(estimates[k]), low=float(low[k]), high=float(high[k]))
        for k in order.tolist()
    )
    least, most = bounds(RISK / len(index))
    rivals = int(np.count_nonzero(most[order[1:]] >= least[order[0]] - TIE))
    notes = []
    if index.signed:
        notes.append(SIGN_UNSEEN)
    elif rivals:
        notes.append(f"The counts do not rule out {rivals:,} of the other items.")
    if iterations:
        notes.append("With iterations several overlaps read alike, so the intervals are wide.")
    return Answer(
        decided=bounded and not (rivals or index.signed),
        matches=ranking[:1],
        ranking=ranking,
        iterations=iterations,
        notes=tuple(notes),
    )
