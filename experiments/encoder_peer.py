"""qclib's approximate loader, as a peer for `encoder_benchmark`, which runs this file.

It runs in an environment of its own, with `pip install qclib==0.1.15 qiskit-aer`. Standard input
holds JSON `{"vector": [...], "losses": [...]}`, and standard output gets a row for each loss.
"""

import json
import sys
import time
from contextlib import suppress

import numpy as np
from qclib.state_preparation import BaaLowRankInitialize
from qiskit import transpile
from qiskit.quantum_info import Statevector
from qiskit.transpiler import TranspilerError


def load(vector: np.ndarray, loss: float) -> dict[str, float]:
    settings = {"max_fidelity_loss": loss, "strategy": "greedy", "use_low_rank": True}
    # Qiskit's synthesis fails on the odd vector. A copy with a trace of noise gets past that.
    for noise in (0, 1e-7, 1e-6, 1e-5):
        started = time.process_time()
        copy = vector + noise * np.random.default_rng(0).normal(size=len(vector))
        gate = BaaLowRankInitialize(copy / np.linalg.norm(copy), opt_params=settings)
        with suppress(TranspilerError):
            circuit = transpile(
                gate.definition, basis_gates=["u", "cx"], optimization_level=1, seed_transpiler=0
            )
            break
    seconds = time.process_time() - started
    return {
        "cnots": circuit.count_ops().get("cx", 0),
        "fidelity": abs(np.vdot(vector, Statevector(circuit).data)) ** 2,
        "seconds": seconds,
    }


if __name__ == "__main__":
    job = json.load(sys.stdin)
    json.dump([load(np.array(job["vector"]), loss) for loss in job["losses"]], sys.stdout)
