"""A comparison's rows: each method's figures over all the queries, against brute force."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, mean

import numpy as np

from qpm.matching.metering import Metered
from qpm.search.candidates import scores
from qpm.search.results import TIE
from qpm.search.task import SearchTask

# A method and its loader: `trained`, `exact`, `table`, `oracle` or `none`.
Key = tuple[str, str]
TOLD, CLASSICAL = "oracle", "none"


@dataclass(frozen=True, kw_only=True)
class Row:
    """One method's figures over all the queries.

    Attributes:
        loader: `trained` or `exact` circuits; a `table` of rounded values; `oracle`, which is told
            the answer; or `none`.
        agreement: The share of queries answered with an item that brute force ranks first.
        distance: The mean total variation between its histogram and `|c_k|^2 / sum |c|^2`.
        kept: The mean share of shots that matched.
        calls: Mean calls of A, or of the oracle.
        checks: Mean classical overlaps.
        cnots: Two-qubit gates of the deepest circuit.
        total_cnots: Mean two-qubit gates of a query, over all its shots.
        wires: Those of the widest circuit.
        t_gates: Mean T gates of a query, with each circuit built to an error of 0.01.
        accuracy: The share of labelled queries answered with an item of their label, or None.
    """

    method: str
    loader: str
    agreement: float
    distance: float | None
    kept: float | None
    calls: float
    checks: float
    cnots: int
    total_cnots: float = 0
    wires: int = 0
    t_gates: float = 0
    accuracy: float | None = None


class BruteForce:
    """The right answers to some tasks, by which the rows are judged.

    Attributes:
        truth: The best item for each query; None where every overlap is zero.
        shares: Shape (queries, R). Each item's squared overlaps, over their sum for the query.
    """

    def __init__(self, tasks: Sequence[SearchTask]) -> None:
        self._tasks, index, best, weights = tasks, tasks[0].index, [], []
        for task in tasks:
            by_move = scores(task.vectors.conj() @ index.vectors.T, signed=index.signed)
            best.append(by_move.max(axis=0))
            weights.append((np.where(np.abs(by_move) > TIE, by_move, 0) ** 2).sum(axis=0))
        self._overlaps = best
        self.truth = tuple(int(row.argmax()) if np.abs(row).max() > TIE else None for row in best)
        self.shares = weights / np.maximum(np.sum(weights, axis=1, keepdims=True), 1e-300)

    def own_row(self) -> Row:
        """Return the row of brute force itself."""
        checks = mean(len(task.index) * len(task.vectors) for task in self._tasks)
        return Row(
            method="brute-force",
            loader=CLASSICAL,
            agreement=1.0,
            distance=0.0,
            kept=None,
            calls=0,
            checks=checks,
            cnots=0,
            accuracy=self._accuracy(self.truth),
        )

    def row(self, key: Key, runs: Sequence[Metered]) -> Row:
        """Return the row of a method, from its run for each query."""
        results = [run.result for run in runs]
        found = [result.item for result in results]
        distances = [
            np.abs(np.array(result.probabilities) - exact).sum() / 2
            for result, exact in zip(results, self.shares, strict=True)
            if result.probabilities is not None
        ]
        kept = [result.kept for result in results if result.kept is not None]
        return Row(
            method=key[0],
            loader=key[1],
            agreement=fmean(map(_agrees, found, self.truth, self._overlaps)),
            distance=fmean(distances) if distances else None,
            kept=fmean(kept) if kept else None,
            calls=fmean(result.calls for result in results),
            checks=fmean(result.checks for result in results),
            cnots=max(result.cnots for result in results),
            total_cnots=fmean(result.total_cnots for result in results),
            wires=max(result.wires for result in results),
            t_gates=fmean(run.t_gates for run in runs),
            accuracy=self._accuracy(found),
        )

    def _accuracy(self, found: Sequence[int | None]) -> float | None:
        labels = self._tasks[0].index.images.labels
        pairs = zip(found, (task.query.labels[0] for task in self._tasks), strict=True)
        right = [k is not None and labels[k] == label for k, label in pairs if label is not None]
        return fmean(right) if right and set(labels) != {None} else None


def _agrees(item: int | None, truth: int | None, overlaps: np.ndarray) -> bool:
    if item is None or truth is None:
        return item is truth
    return bool(overlaps[item] >= overlaps[truth] - TIE)
