"""The threshold oracle in the form that the Grover variants take."""

from collections.abc import Iterable
from math import pi
from typing import Any

import numpy as np
from pennylane.operation import Operator

from qpm.common.validation import fraction
from qpm.grover.marking import LabelMarking
from qpm.index.index import Index
from qpm.search.exact_grover.method import ExactGrover
from qpm.search.exact_grover.oracle import ThresholdOracle, phase_oracle
from qpm.search.task import tasks_for


class ThresholdMarking(LabelMarking):
    """Its gates are the oracle's. Predictors read its labels, which the bit vectors gave."""

    def __init__(self, oracle: ThresholdOracle) -> None:
        super().__init__(oracle.flag, np.flatnonzero(oracle.marked), range(oracle.flag))
        self._oracle = oracle

    def oracle(self, angle: float) -> Operator:
        return phase_oracle(self._oracle.mark, self._oracle.flag, angle)

    def width(self, angles: Iterable[float] = (pi,)) -> int:
        return self._oracle.qubits


def threshold_oracle(
    database: Index, query: Any, above: float, *, bits: int | None = None
) -> ThresholdMarking:
    """Return an oracle for the items whose overlap with a query may be `above` or more.

    Pass it as `marked` to a variant of `qpm.grover`. A label is an item's number. Rounding to
    `bits` bits may mark items a little below the threshold too.

    >>> import qpm
    >>> database = qpm.Database.train("digits:0:16", ansatz="exact")
    >>> oracle = threshold_oracle(database, "digits:1500", 0.84)
    >>> qpm.grover.d2p(oracle.qubits, oracle, device="analytic").label
    11
    """
    above = fraction("above", above, zero=True)
    (task,) = tasks_for(database, database.read_query(query))
    scorer = ExactGrover(bits=bits).scorers(task)(np.arange(len(database)))
    return ThresholdMarking(scorer.oracle(above))
