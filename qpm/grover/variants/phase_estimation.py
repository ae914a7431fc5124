"""Search by phase estimation (Byrnes, Forster and Tessler, 2018)."""

from dataclasses import replace
from math import ceil, log2, pi

import numpy as np

from qpm.circuits import Block
from qpm.common.validation import whole
from qpm.grover import gates
from qpm.grover.plane import mean_success, reading_weights
from qpm.grover.result import GroverResult, likeliest
from qpm.grover.running import MOST_BITS, Runner, VariantSpec, variant
from qpm.grover.sources import COMPILED_NOTE, Sources, SourcesLike
from qpm.grover.targets import Marked, as_marking


@variant
def phase_estimation(
    runner: Runner,
    qubits: int,
    marked: Marked,
    *,
    sources: SourcesLike | None = None,
    source: int = 0,
    bits: int | None = None,
    continuous: bool = False,
) -> GroverResult:
    """Estimate the phase of the multi-source step on one source, then flag what is marked.

    The estimate leaves the register near an eigenstate, which is about half marked. `success` is
    the chance that the flag reads 1, and then the register is marked for certain.

    `multi_source` explains `sources` and `source`. `standard` explains `qubits`, `marked`,
    `device`, `shots`, `seed`, `predict` and `progress`.

    Args:
        sources: By default the labels 0 and 1, or only 0 unless several labels are marked.
        bits: The wires of the estimate. By default, the fewest that resolve the smallest c_n.
        continuous: Whether to estimate `exp(-i (P_S + P_T))`, as the paper does.

    >>> round(phase_estimation(4, [5, 9], sources=[0], bits=3, continuous=True).success, 6)
    0.60074
    """
    marking = as_marking(qubits, marked)
    space = Sources(range(min(2, marking.rank or 1)) if sources is None else sources, marking)
    mixture = space.mixture(whole("source", source), None)
    weights, overlaps = space.weights(mixture), space.overlaps
    if bits is None:
        slowest = overlaps[(overlaps > 0) & (weights > 1e-12)].min(initial=1.0)
        bits = ceil(log2(pi / (2 * slowest)))
    bits = whole("bits", bits, 1, MOST_BITS)
    size = 2**bits
    wires = range(marking.width(), marking.width() + bits)
    if continuous:
        phases = np.concatenate([-1 - overlaps, -1 + overlaps])
        parts = np.concatenate([1 + overlaps, 1 - overlaps]) / 2
        means = [_mean_in_time(size, overlap) for overlap in overlaps]
        limits = (1 + overlaps**2) / 2 * (overlaps > 0)
    else:
        phases = 2 * np.arcsin(np.concatenate([overlaps, -overlaps]))
        parts = np.full(len(phases), 0.5)
        means = [mean_success(size, overlap**2) for overlap in overlaps]
        limits = np.where(overlaps == 1, 1.0, 0.5 * (overlaps > 0))

    def build() -> list[Block]:
        if continuous:
            powers = [space.evolution(2.0**power) for power in range(len(wires))]
        else:
            step = space.step()
            powers = [Block([step], times=2**power) for power in range(len(wires))]
        return [space.prepare(mixture), gates.phase_estimation(powers, wires)]

    details = {"bits": bits, "weights": weights.tolist(), "success_limit": float(weights @ limits)}
    spec = VariantSpec(
        marking=marking,
        iterations=size - 1,
        calls=1 if continuous else size,
        predicted=weights @ means,
        wires=wires.stop,
        build=build,
        reading_wires=wires,
        readings=lambda: reading_weights(phases, np.tile(weights, 2) * parts, len(wires)),
        flagged=True,
        details={**space.details(), **details},
        notes=space.notes(weights) + ([COMPILED_NOTE] if continuous else []),
    )
    result = runner.run(spec)
    if result.readings is None:
        return result
    reading = likeliest(result.readings, 1)[0][0]
    turn = 2 * pi * reading / size
    found = {"energy": -turn % (2 * pi)} if continuous else {"eigenphase": turn}
    return replace(result, details={**result.details, "reading": reading, **found})


def _mean_in_time(count: int, overlap: float) -> float:
    """Return a principal state's success, averaged over the times 0 to `count - 1`."""
    if not overlap:
        return 0.0
    swing = np.sin(count * overlap) * np.cos((count - 1) * overlap) / (count * np.sin(overlap))
    return float(1 + overlap**2 - (1 - overlap**2) * swing) / 2
