"""Search that reflects about several source states (Byrnes, Forster and Tessler, 2018)."""

from math import pi

import numpy as np

from qpm.circuits import Block
from qpm.common.errors import InputError
from qpm.common.validation import finite
from qpm.grover.plane import rounding_notes
from qpm.grover.result import GroverResult
from qpm.grover.running import MOST_STEPS, Runner, VariantSpec, variant
from qpm.grover.schedules import grover_iterations
from qpm.grover.sources import COMPILED_NOTE, Sources, SourcesLike
from qpm.grover.targets import Marked, as_marking


@variant
def multi_source(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    sources: SourcesLike = (0, 1),
    source: int | None = None,
    principal: int | None = None,
    iterations: int | None = None,
    continuous: bool = False,
    time: float | None = None,
) -> GroverResult:
    """Repeat `(2 P_S - 1)(1 - 2 P_T)`, or evolve under `P_S + P_T`, from a mixture of sources.

    Principal state n succeeds with probability `sin^2((2k + 1) asin c_n)` after k steps, and
    `1 - (1 - c_n^2) cos^2(c_n t)` at time t. Making it needs the marked set, so it is a diagnostic;
    `phase_estimation` is the search.

    `standard` explains `qubits`, `marked`, `iterations`, `device`, `shots`, `seed`, `predict` and
    `progress`.

    Args:
        sources: Labels j, for the states `H^n |j>`; or orthogonal vectors, encoders or functions.
        source: Start from the source at this place in the list.
        principal: Start from this principal state. By default 0, which has the largest c_n.
        continuous: Whether to evolve in time, in place of taking steps.
        time: How long; giving it implies `continuous`. By default, to the best of the first peaks.

    >>> result = multi_source(5, [1, 6, 20], sources=[0, 3], continuous=True)
    >>> [round(c, 4) for c in result.details["c_n"]], round(result.success, 9)
    ([0.3536, 0.25], 1.0)
    """
    marking = as_marking(qubits, marked)
    space = Sources(sources, marking)
    if source is None and principal is None:
        principal = 0
    mixture = space.mixture(source, principal)
    weights, overlaps = space.weights(mixture), space.overlaps
    rates = overlaps[(overlaps > 0) & (weights > 1e-12)].tolist()
    notes, steps = space.notes(weights), 0
    if source is None and len(overlaps) > 1:
        notes.append("A principal state is made from the marked set, so this is no blind search.")

    def after_steps(count: int) -> float:
        return float(weights @ np.sin(float(2 * count + 1) * np.arcsin(overlaps)) ** 2)

    def at_time(length: float) -> float:
        return float(weights @ (1 - (1 - overlaps**2) * np.cos(overlaps * length) ** 2))

    if continuous or time is not None:
        if iterations is not None:
            raise InputError("continuous evolution has a time and no iterations. Give only one.")
        if time is None:
            time = max((pi / (2 * rate) for rate in rates), key=at_time, default=0.0)
        time = finite("time", time)
        if abs(time) > MOST_STEPS:
            raise InputError(f"time: expected at most {MOST_STEPS:.0e}, got {time!r}.")
        notes.append(COMPILED_NOTE)
    elif iterations is None:
        steps = max((grover_iterations(rate**2) for rate in rates), key=after_steps, default=0)
    else:
        steps = iterations

    def build() -> list[Block]:
        motion = Block([space.step()], times=steps) if time is None else space.evolution(time)
        return [space.prepare(mixture), motion]

    details = {
        **space.details(),
        "start": f"principal state {principal}" if source is None else f"source {source}",
        "weights": weights.tolist(),
        "time": time,
        "transfer_time": pi / (2 * float(overlaps[0])) if overlaps[0] else None,
    }
    spec = VariantSpec(
        marking=marking,
        iterations=steps,
        calls=steps,
        predicted=after_steps(steps) if time is None else at_time(time),
        wires=marking.width(),
        build=build,
        details=details,
        notes=notes + rounding_notes(float(overlaps[0]) * (time or steps)),
    )
    return runner.run(spec)
