"""What the walk searches share: a coin, a shift, and an oracle on the coin's even state."""

from collections.abc import Callable
from dataclasses import replace
from math import pi

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from qpm.circuits import Block, inverse, reflection
from qpm.common.errors import InputError
from qpm.encoders import qubits_for, uniform_gates
from qpm.grover.framework import GeneralSearch, Parts, lone_target
from qpm.grover.gates import controlled, within
from qpm.grover.marking import Marking
from qpm.grover.spectrum import Spectrum


def walk_search(
    marking: Marking,
    spectrum: Spectrum,
    directions: int,
    spread: Callable[[], Operator],
    shift: Callable[[range], Operator],
) -> GeneralSearch:
    """Return the search whose diffusion is `Shift (2|u><u| - 1)`, with u even over the directions.

    `spread` makes the even state of the sites, and `shift` takes the coin's wires.
    """
    coin = range(marking.width(), marking.width() + qubits_for(directions))

    def parts() -> Parts:
        toss = Block([uniform_gates(directions)(coin)], name="Coin")
        oracle = marking.oracle(pi)
        for wire in coin:
            oracle = controlled(oracle, wire, 0)
        step = [reflection(toss, coin), qml.GlobalPhase(pi), shift(coin)]
        return Parts(
            Block([spread(), toss], name="Start"),
            within(inverse(toss), oracle, name="Oracle"),
            Block(step, name="Walk"),
        )

    return GeneralSearch(marking, spectrum, pi, coin.stop, parts)


def with_ancilla(search: GeneralSearch, ancilla: bool, zeta: float | None) -> GeneralSearch:
    """Return the walk, under Tulsi's Algorithm 2 if there is an ancilla."""
    if not ancilla and zeta is None:
        return search
    return search.with_ancillas(2 if ancilla else None, zeta)


def marked_site(marking: Marking) -> int:
    """Return the marked site, refusing a superposed target."""
    if (label := lone_target(marking)) is None:
        raise InputError("marked: a walk searches for a site, not a state. Give the site's label.")
    return label


def walk_spectrum(heights: np.ndarray, weights: np.ndarray) -> Spectrum:
    """Return the spectrum with each weight split evenly over +-theta, at `sin^2(theta / 2)`."""
    phases = 2 * np.arcsin(np.sqrt(np.minimum(heights, 1.0)))
    spectrum = Spectrum.of(np.concatenate([phases, -phases]), np.tile(weights / 2, 2))
    return replace(spectrum, lambda1=0.0)  # exactly, since the walk is real
