"""Predicates and oracles with scratch wires, against the same labels marked outright."""

import numpy as np
import pennylane as qml
import pytest

from qpm import grover
from qpm.common.errors import InputError
from qpm.grover import Oracle

SEARCHES = {
    "standard": lambda marked: grover.standard(4, marked),
    "sampled elsewhere": lambda marked: grover.standard(4, marked, device="default.qubit"),
    "long": lambda marked: grover.long(4, marked),
    "ancilla": lambda marked: grover.d2p(4, marked, ancilla=True),
    "count": lambda marked: grover.count(4, marked, bits=3),
    "controlled": lambda marked: grover.controlled(4, marked, iterations=2),
}


def around(mark, wires, scratch=("s", 9)):
    """Mark 1111, through the AND of each half."""
    for step in range(2):
        qml.Toffoli([*wires[:2], scratch[0]])
        qml.Toffoli([*wires[2:4], scratch[1]])
        if not step:
            mark(list(scratch))


def allocating(wires):
    with qml.allocate(2, state="zero", restored=True) as scratch:
        around(qml.CZ, wires, scratch)


def only_returns_if_true(label):
    if label == 15:
        return True


ORACLES = {
    "predicate": lambda label: label % 16 == 15,
    "predicate of few words": only_returns_if_true,
    "membership": {15}.__contains__,
    "scratch": lambda wires: around(qml.CZ, wires),
    "scratch in the flag's place": lambda wires: around(qml.CZ, wires, (5, 4)),
    "allocated": allocating,
    "bit-flip": Oracle(lambda w: around(lambda s: qml.Toffoli([*s, w[4]]), w), kind="bit-flip"),
    "adjustable": Oracle(
        lambda angle, wires: around(lambda s: qml.ControlledPhaseShift(angle, s), wires),
        kind="adjustable",
    ),
}


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize("oracle", ORACLES)
def test_it_acts_as_its_labels_do(search, oracle):
    found, expected = SEARCHES[search](ORACLES[oracle]), SEARCHES[search]([15])
    assert found.success == pytest.approx(expected.success)
    assert np.allclose(found.probabilities, expected.probabilities)


def test_a_predicate_tells_its_cost_and_takes_the_labels_of_its_search():
    assert "classically on all 8 labels" in grover.standard(3, lambda label: label == 6).notes[0]
    assert grover.lattice(3, lambda site: site == 7).details["site"] == (2, 1)
    with pytest.raises(InputError, match="every label"):
        grover.standard(40, lambda label: label == 6, predict=True)


def test_scratch_left_dirty_at_other_angles_is_refused():
    oracle = Oracle(lambda angle, wires: qml.CRX(2 * angle, [wires[0], "s"]), kind="adjustable")
    with pytest.raises(InputError, match="dirty"):
        grover.long(3, oracle)
