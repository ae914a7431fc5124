"""Search with a general oracle and a selective diffusion (Tulsi, 2012)."""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi

import numpy as np

from qpm.circuits import BitPhase, Block, amplify
from qpm.common.errors import InputError
from qpm.common.validation import whole
from qpm.grover.diffusions import (
    BAND_NOTE,
    Phases,
    as_unitary,
    band_gates,
    band_levels,
    band_phase,
    diagonal_gate,
    phase_list,
)
from qpm.grover.framework import MOST_QUBITS, selective_phase
from qpm.grover.gates import bits_of
from qpm.grover.marking import LabelMarking, Marking, StateMarking
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, VariantSpec, variant
from qpm.grover.spectrum import NO_WEIGHT, ZERO_PHASE, Analysis, Spectrum, wrapped
from qpm.grover.states import State, as_state
from qpm.grover.targets import Marked, StateLike, UnitaryLike, as_marking

_MOST_BAND_TARGETS = 2**16


@variant
def time_reversed(
    runner: Runner,
    qubits: int,
    marked: Marked | None = None,
    *,
    oracle: UnitaryLike | None = None,
    eigenphases: Phases | None = None,
    start: StateLike | None = None,
    varphi: float | None = None,
    iterations: int | None = None,
) -> GroverResult:
    """Repeat `R_s(varphi) D_t`, for any unitary oracle D_t that fixes the targets and only them.

    This is `general` with the roles of start and target exchanged, and it allows several targets.
    Give exactly one of `marked`, `oracle` and `eigenphases`.

    `general` explains `iterations`, and `steered` explains `start`. `standard` explains `qubits`,
    `device`, `shots`, `seed`, `predict` and `progress`.

    Args:
        marked: The target labels. Every other label x gets the phase `1 + 0.2 (x mod 8)`.
        oracle: D_t as a quantum function of `wires`, an `Encoder` or a matrix.
        eigenphases: The phase of each label. The targets are those with phase 0.
        varphi: The diffusion's phase. By default, the one that makes A zero.

    >>> time_reversed(6, [7, 30]).likeliest(2)[0][0] in (7, 30)
    True
    """
    count = whole("qubits", qubits, 1, MOST_QUBITS)
    source = as_state("start", start, count)
    if sum(value is not None for value in (marked, oracle, eigenphases)) != 1:
        raise InputError(
            "marked, oracle and eigenphases each define the targets. Give exactly one."
        )
    if oracle is not None:
        phased = _from_unitary(count, oracle, source)
    elif eigenphases is not None:
        phased = _from_phases(count, phase_list(eigenphases, count), source)
    else:
        phased = _from_band(as_marking(count, marked), source)
    if not phased.marking.share(source):
        raise InputError(
            "the start overlaps no target, that is, no state to which the oracle gives phase 0. "
            "Mark something, or use `unknown`, which can report that nothing is marked."
        )
    # The inverse step is a search from the target to the start, with every phase negated.
    spectrum = Spectrum.of(-phased.phases, phased.weights)
    matched = 2 * pi - spectrum.matched_phase
    angle = matched if varphi is None else selective_phase("varphi", varphi)
    analysis = Analysis(spectrum, 2 * pi - angle)
    steps = analysis.steps if iterations is None else iterations

    def build() -> list[Block]:
        gates, schedule = phased.gates(), [(0.0, angle)] * steps
        return [amplify(source.operation, lambda _: gates, schedule, wires=range(count))]

    forecast = analysis.forecast(steps, f"Use varphi = {matched:.10g}, the default.")
    spec = VariantSpec(
        marking=phased.marking,
        iterations=steps,
        calls=steps,
        predicted=forecast.success,
        exact=forecast.exact,
        wires=count,
        build=build,
        details={"varphi": angle, **forecast.details},
        notes=forecast.notes if marked is None else [BAND_NOTE, *forecast.notes],
    )
    return runner.run(spec)


@dataclass(frozen=True, eq=False)
class _Phased:
    """An oracle: its targets, its gates, and the start's weight at each of its eigenphases."""

    marking: Marking
    gates: Callable[[], Block]
    phases: np.ndarray
    weights: np.ndarray


def _from_unitary(qubits: int, oracle: UnitaryLike, start: State) -> _Phased:
    unitary = as_unitary("oracle", oracle, None, qubits)
    # Only the start's own part of the fixed space is ever reached.
    part = unitary.projection(start, 0.0)
    marking = StateMarking(qubits, [] if part is None else [part], range(qubits))
    phases, weights = unitary.eigensystem[0], unitary.weights(start.vector)
    return _Phased(marking, unitary.operation, phases, weights)


def _from_phases(qubits: int, phases: np.ndarray, start: State) -> _Phased:
    marking = as_marking(qubits, np.flatnonzero(np.abs(wrapped(phases)) < ZERO_PHASE))
    weights = np.abs(start.vector) ** 2
    weights[weights < NO_WEIGHT] = 0
    return _Phased(marking, lambda: Block([diagonal_gate(phases)], name="Oracle"), phases, weights)


def _from_band(marking: Marking, start: State) -> _Phased:
    qubits = marking.qubits
    if not isinstance(marking, LabelMarking) or marking.bit_flip or len(marking.wires) < qubits:
        raise InputError("marked: expected plain labels. Give a quantum function as `oracle`.")
    if (marking.rank or 0) > _MOST_BAND_TARGETS:
        raise InputError(
            f"marked: the built-in oracle takes at most {_MOST_BAND_TARGETS:,} labels."
        )
    phases = band_levels(qubits)[0]
    last = range(qubits - (len(phases).bit_length() - 1), qubits)
    weights = np.array([start.weight(last, bits_of(j, len(last))) for j in range(len(phases))])
    undo = []
    for label in (label for run in marking.runs for label in range(*run)):
        bits = dict(zip(marking.wires, bits_of(label, qubits), strict=True))
        pattern = [bits[wire] for wire in range(qubits)]
        level = int("".join(str(bits[wire]) for wire in last), 2)
        weights[level] -= start.weight(range(qubits), pattern)
        undo.append((band_phase(level), pattern))

    def gates() -> Block:
        cancels = [BitPhase(-phase, range(qubits), pattern) for phase, pattern in undo]
        return Block([*band_gates(qubits), *cancels], name="Oracle")

    weights[weights < 1e-15] = 0
    return _Phased(marking, gates, np.append(0.0, phases), np.append(marking.share(start), weights))
