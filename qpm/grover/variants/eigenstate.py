"""Prepares the eigenstate of a known eigenvalue (Tulsi, 2012)."""

from math import pi

import numpy as np

from qpm.circuits import Block, reflection
from qpm.common.errors import InputError
from qpm.common.validation import finite, whole
from qpm.grover.diffusions import Phases, Unitary, as_unitary
from qpm.grover.framework import ANCILLA_FIX, MOST_QUBITS, GeneralSearch, Parts, rephased
from qpm.grover.gates import bits_of
from qpm.grover.marking import StateMarking, label_runs
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, variant
from qpm.grover.spectrum import ZERO_PHASE, Spectrum, wrapped
from qpm.grover.states import ProductState, State, Uniform, as_state
from qpm.grover.targets import StateLike, UnitaryLike


@variant
def eigenstate(
    runner: Runner,
    qubits: int,
    start: int | StateLike,
    *,
    unitary: UnitaryLike | None = None,
    eigenphases: Phases | None = None,
    eigenphase: float | None = None,
    algorithm: int | str = "both",
    zeta: float | None = None,
    iterations: int | None = None,
) -> GroverResult:
    """Run `controlled` backwards, from a known state to an eigenstate of `unitary`.

    `success` is the register's fidelity with that eigenstate; for a degenerate eigenvalue, with the
    projection of the start. `calls` counts reflections about the start.

    `controlled` explains `zeta`, and `general` explains `iterations`. `standard` explains `qubits`,
    `device`, `shots`, `seed`, `predict` and `progress`.

    Args:
        start: A label, or any state, that overlaps the eigenstate.
        unitary: A quantum function of `wires`, an `Encoder` or a matrix.
        eigenphases: In its place, the unitary `H^n diag(exp(i eigenphases)) H^n`.
        eigenphase: The known eigenvalue is exp(i eigenphase). By default 0, or `eigenphases[0]`.
        algorithm: `none`, 1, 2 or `both`.

    >>> [round(eigenstate(6, 9, algorithm=name).success, 1) for name in ("none", "both")]
    [0.0, 0.7]
    """
    count = whole("qubits", qubits, 1, MOST_QUBITS)
    operator = as_unitary("unitary", unitary, eigenphases, count)
    levels = operator.label_levels()
    if eigenphase is None:
        eigenphase = 0.0 if levels is None else float(levels[0][0])
    phase = finite("eigenphase", eigenphase)
    is_label = np.isscalar(start)
    known = _basis_state(start, count) if is_label else as_state("start", start, count)
    if is_label and levels is not None and _only_the_first(levels[0], phase):
        wanted: State = Uniform(count)
        spectrum = Spectrum.of(levels[0] - phase, levels[1])
    else:
        wanted = _projection(operator, phase, known)
        spectrum = Spectrum.of(operator.eigensystem[0] - phase, operator.weights(known.vector))

    def parts() -> Parts:
        oracle = reflection(known.operation, range(count))
        # The search runs backwards, so nothing ever prepares the eigenstate.
        return Parts(Block([]), oracle, rephased(operator, phase), known.operation)

    marking = StateMarking(count, [wanted], range(count))
    plain = GeneralSearch(marking, spectrum, pi, count, parts, operator.notes)
    search = plain.with_ancillas(algorithm, zeta).reporting(eigenphase=phase)
    return search.run(runner, iterations, ANCILLA_FIX, backward=True)


def _basis_state(label: object, qubits: int) -> State:
    first = label_runs("start", label, 2**qubits)[0][0][0]
    return ProductState(pi * bit for bit in bits_of(first, qubits))


def _only_the_first(phases: np.ndarray, phase: float) -> bool:
    return np.flatnonzero(np.abs(wrapped(phases - phase)) < ZERO_PHASE).tolist() == [0]


def _projection(operator: Unitary, phase: float, known: State) -> State:
    if not operator.eigenspace(phase).size:
        phases = operator.eigensystem[0]
        nearest = phases[np.abs(wrapped(phases - phase)).argmin()]
        raise InputError(
            f"eigenphase: the unitary has no eigenvalue exp(i {phase:.10g}). "
            f"Its nearest eigenphase is {nearest:.12g}."
        )
    if (part := operator.projection(known, phase)) is None:
        raise InputError("start: it is orthogonal to the eigenstate. Start from another state.")
    return part
