"""Quantum counting (Brassard, Høyer and Tapp, 1998)."""

from dataclasses import replace
from math import ceil, floor, pi, sin
from typing import Any

import numpy as np

from qpm.circuits import Block, amplify
from qpm.common.validation import whole
from qpm.grover.amplifying import MarkedStart
from qpm.grover.gates import phase_estimation
from qpm.grover.plane import mean_success, reading_weights, start_angle
from qpm.grover.result import GroverResult, likeliest
from qpm.grover.running import MOST_BITS, Runner, VariantSpec, variant
from qpm.grover.targets import Marked, StateLike


@variant
def count(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    start: StateLike | None = None,
    bits: int | None = None,
) -> GroverResult:
    """Estimate how much is marked, by phase estimation of the Grover step.

    A reading y of `bits` wires costs `2^bits - 1` calls and means a share of
    `sin^2(pi y / 2^bits)`. `details` holds the `estimated_share` of the likeliest reading. For
    labels and a uniform start it also holds the `count`, from `count_low` to `count_high` if the
    reading is off by one. Pass the result as `share` to `standard`, `steered`, `d2p` or `long`.

    `success` keeps its meaning, the chance of a marked label, which counting leaves near 1/2.

    `steered` explains `start`. `standard` explains `qubits`, `marked`, `device`, `shots`, `seed`,
    `predict` and `progress`.

    Args:
        bits: The wires of the estimate. By default `qubits + 2`, up to 9, or `qubits // 2 + 3` if
            that is more.

    >>> from qpm.grover import d2p
    >>> estimate = count(4, [2, 7, 11])
    >>> estimate.details["count"], round(d2p(4, [2, 7, 11], share=estimate).success, 12)
    (3, 1.0)
    """
    problem = MarkedStart(qubits, marked, start)
    marking, gamma = problem.marking, start_angle(problem.share)
    if bits is None:
        # Two bits more than the register tell every count apart; larger registers settle for less.
        bits = max(min(marking.qubits + 2, 9), marking.qubits // 2 + 3)
    bits = whole("bits", bits, 1, MOST_BITS)
    size = 2**bits
    wires = range(marking.width(), marking.width() + bits)

    def build() -> list[Block]:
        register = range(marking.qubits)
        prepare, step = amplify(
            problem.start.operation, marking.oracle, 1, wires=register
        ).operations
        powers = [Block([step], name="Grover", times=2**power) for power in range(bits)]
        return [prepare, phase_estimation(powers, wires)]

    spec = VariantSpec(
        marking=marking,
        iterations=size - 1,
        calls=size - 1,
        predicted=mean_success(size, problem.share),
        wires=wires.stop,
        build=build,
        reading_wires=wires,
        readings=lambda: reading_weights([2 * gamma, -2 * gamma], [0.5, 0.5], bits),
        details={**problem.details, "bits": bits},
    )
    result = runner.run(spec)
    if result.readings is None:
        reading, chance = round(size * gamma / pi), None
    else:
        # The readings y and 2^bits - y mean the same share.
        folded = np.bincount(np.minimum(np.arange(size), size - np.arange(size)), result.readings)
        reading, chance = likeliest(folded, 1)[0]
    low, best, high = (sin(pi * min(max(reading + off, 0) / size, 0.5)) ** 2 for off in (-1, 0, 1))
    found: dict[str, Any] = {"estimated_share": best, "share_low": low, "share_high": high}
    if start is None and marking.is_of_labels():
        labels = 2**marking.qubits
        number = round(best * labels)
        found = {
            "count": number,
            "count_low": min(number, ceil(low * labels - 1e-9)),
            "count_high": max(number, floor(high * labels + 1e-9)),
            "estimated_share": number / labels,
        }
    details = {**found, "reading": reading, "reading_probability": chance, **result.details}
    return replace(result, details=details)
