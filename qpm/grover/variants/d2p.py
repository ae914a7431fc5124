"""Deterministic search with a fixed oracle (Roy, Jiang and Schuster, 2022)."""

from collections.abc import Sequence
from dataclasses import replace
from math import asin, pi, sin, sqrt

import numpy as np
import pennylane as qml

from qpm.circuits import Block, amplify
from qpm.common.errors import InputError
from qpm.common.validation import finite
from qpm.grover.amplifying import MarkedStart, Share, gains
from qpm.grover.gates import controlled
from qpm.grover.marking import is_flip
from qpm.grover.plane import Cycle, final_weights
from qpm.grover.result import GroverResult
from qpm.grover.running import Runner, VariantSpec, variant
from qpm.grover.schedules import d2p_cycle, long_cycle
from qpm.grover.targets import Marked, StateLike
from qpm.grover.two_phases import alternating, fewest_exact_queries


@variant
def d2p(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    start: StateLike | None = None,
    oracle_phase: float = pi,
    iterations: int | None = None,
    share: Share = None,
    phases: Sequence[float] | None = None,
    ancilla: bool = False,
) -> GroverResult:
    """Find a marked state for certain, by alternating two diffusion phases.

    The marked share must be known exactly.

    `steered` explains `start`. `standard` explains `qubits`, `marked`, `share`, `device`, `shots`,
    `seed`, `predict` and `progress`.

    Args:
        oracle_phase: The phase that the oracle gives the marked states.
        iterations: The number of queries. By default, the least that has a solution.
        phases: (theta1, theta2), to run in place of the solved ones. A diffusion multiplies the
            start state by exp(-i theta).
        ancilla: Whether to thin the share with an ancilla that controls the oracle, until plain
            Grover steps are exact. That takes one query for every share above 1/4, even 1/2.

    >>> result = d2p(3, [5])
    >>> result.iterations, round(result.success, 12), round(result.details["theta1"], 4)
    (2, 1.0, 2.4619)
    """
    problem = MarkedStart(qubits, marked, start, share)
    oracle_phase = finite("oracle_phase", oracle_phase)
    assumed = problem.positive_share("d2p")
    fewest = fewest_exact_queries(assumed)
    if ancilla:
        if phases is not None or not is_flip(oracle_phase):
            raise InputError("the ancilla form takes plain Grover steps. Leave the phases out.")
        return runner.run(_thinned(problem, long_cycle(assumed, iterations).length))
    notes = []
    if phases is None:
        schedule = d2p_cycle(assumed, oracle_phase, iterations)
        if iterations is None and assumed > 0.25 and schedule.length > 3:
            notes.append("At this share `long`, or the ancilla form, takes one query.")
    else:
        schedule = _given(phases, oracle_phase, fewest if iterations is None else iterations)
    first, second = (0.0 - diffusion for _, diffusion in schedule.period)
    details = {
        "oracle_phase": oracle_phase,
        "theta1": first if schedule.length > 0 else None,
        "theta2": second if schedule.length > 1 else None,
        "k_opt": fewest,
    }
    return runner.run(problem.amplified(schedule, details, notes))


def _given(phases: Sequence[float], oracle_phase: float, steps: int) -> Cycle:
    if np.shape(phases) != (2,):
        raise InputError(f"phases: expected two numbers, theta1 and theta2, got {phases!r}.")
    return alternating(
        oracle_phase, finite("phases", phases[0]), finite("phases", phases[1]), steps
    )


def _thinned(problem: MarkedStart, steps: int) -> VariantSpec:
    """Return the search that marks only where an ancilla, mostly |1>, is |1>."""
    marking, share = problem.marking, problem.share
    kept = min(1.0, sin(pi / (4 * steps + 2)) ** 2 / problem.assumed)
    ancilla = marking.width()

    def build() -> list[Block]:
        tilt = qml.RY(2 * asin(sqrt(kept)), ancilla)
        prepare = Block([problem.start.operation, tilt], name="Start")
        oracle = controlled(marking.oracle(pi), ancilla)
        return [amplify(prepare, lambda _: oracle, steps, wires=[*range(marking.qubits), ancilla])]

    def distribution() -> np.ndarray:
        start, part = problem.start.vector, marking.project(problem.start)
        missed, hit = gains(steps, kept * share)
        where_kept = np.abs(hit * part + missed * (start - part)) ** 2
        return kept * where_kept + (1 - kept) * np.abs(missed * start) ** 2

    # What the thinned search misses may still be marked, with the ancilla at 0.
    missed = final_weights(steps, kept * share)[0]
    failure = missed * (1 - share) / (1 - kept * share) if share < 1 else 0.0
    return replace(
        problem.amplified(steps, {"failure": failure, "ancilla_weight": kept}),
        predicted=1 - failure,
        wires=ancilla + 1,
        build=build,
        distribution=distribution,
    )
