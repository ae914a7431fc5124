"""The circuit of one shot of `best`: filter the items, then amplify the unchecked that pass."""

from collections.abc import Collection
from functools import lru_cache
from math import pi

import pennylane as qml

from qpm.circuits import BitPhase, Block, Circuit, Cost, amplify, cost
from qpm.circuits.qsvt import qsvt
from qpm.circuits.qsvt_filter import StepFilter
from qpm.search.best.encoding import BlockEncoding


def filtered_state(shard: BlockEncoding, step: StepFilter, signal: Block | None = None) -> Block:
    """Return the circuit that gives slot k the amplitude `P(c_k) / sqrt(R)` on a pass.

    A pass is 0 on the match wires and on the ancilla, which follows the shard's wires.
    `signal` is `shard.signal()`, for callers that keep one.
    """
    with qml.QueuingManager.stop_recording():
        signal = shard.signal() if signal is None else signal
        passing = qsvt(signal, step.phases, wires=shard.match_wires, ancilla=shard.qubits)
        return Block([shard.spread(), passing], name="Filtered")


def shot_circuit(
    shard: BlockEncoding, prepare: Block, iterations: int, checked: Collection[int] = ()
) -> Circuit:
    """Return `prepare`, amplified towards a pass in any slot that is not in `checked`."""
    wires = (*shard.index_wires, *shard.match_wires, shard.qubits)
    width = len(shard.index_wires)

    def oracle(angle: float) -> Block:
        unmark = [
            BitPhase(-angle, wires, f"{slot << (len(wires) - width):0{len(wires)}b}")
            for slot in shard.addresses[sorted(checked)].tolist()
        ]
        return Block([BitPhase(angle, wires[width:]), *unmark], name="Oracle")

    with qml.QueuingManager.stop_recording():
        return Circuit(len(wires), (amplify(prepare, oracle, iterations, wires=wires),), wires)


def shot_size(
    shard: BlockEncoding, degree: int, iterations: int, checked: int, work_wires: int
) -> tuple[int, int]:
    """Return the CNOTs and wires of `shot_circuit`, without solving for phases or building it."""
    qubits = shard.qubits + 1
    flip = _flip_cost(len(shard.match_wires) + 1, qubits, work_wires)
    wide = _flip_cost(qubits, qubits, work_wires)
    prepare = shard.spread_cnots + degree * shard.signal_cnots + 2 * (degree - 1) * flip.cnots
    cnots = (2 * iterations + 1) * prepare + iterations * (flip.cnots + (checked + 1) * wide.cnots)
    return cnots, wide.qubits if iterations else flip.qubits if degree > 1 else qubits


@lru_cache(maxsize=256)
def _flip_cost(width: int, qubits: int, work_wires: int) -> Cost:
    with qml.QueuingManager.stop_recording():
        flip = Circuit(qubits, (BitPhase(pi, range(width)),))
    return cost(flip, work_wires=work_wires)
