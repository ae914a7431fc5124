"""One layout of gates for a whole set of vectors, and how deep it should be."""

from collections.abc import Iterator
from functools import cache
from math import ceil, log

import numpy as np

from qpm.encoders import Encoder
from qpm.simulator.batched import LaneProgram
from qpm.trainer.batch import Ladders, hop

# A gate pays if it lowers the mean infidelity by this share of its own error. That was chosen on
# the digits before number 1,400, on the models of five chips.
_WORTH = 0.07
_STRIDE, _STEP = 1.25, 1.04


class Depths:
    """Tries layouts of growing depth on a sample of real unit vectors."""

    def __init__(self, ladders: Ladders, sample: np.ndarray, budget: int | None, seed: int) -> None:
        self.ladders, self._most = ladders, ladders.most_useful(budget)
        seeds = [(seed, 0)] * len(sample)
        self._losses = cache(lambda cnots: hop(ladders.program(cnots), sample, seeds, 1.0)[1])

    def under_noise(self, gate_error: float) -> int:
        """Return the CNOTs past which a gate's error spoils more than its fidelity gains."""

        def loss(cnots: int) -> float:
            return float(self._losses(cnots).mean()) + _WORTH * gate_error * cnots

        best = 0
        for cnots in self._sizes(_STRIDE):
            if _WORTH * gate_error * cnots >= loss(best):
                break
            best = min(best, cnots, key=loss)
        # Fidelity rises in steps, so the sizes in between matter.
        near = (n for n in self._sizes(_STEP) if best / _STRIDE - 1 <= n <= best * _STRIDE + 1)
        return min((best, *near), key=loss)

    def reaching(self, fidelity: float) -> Iterator[int]:
        """Yield the sizes, from the first at which the sample reaches `fidelity` to the largest."""
        coarse = self._sizes(_STRIDE)
        last = next((n for n in coarse if self._losses(n).max() <= 1 - fidelity), self._most)
        for cnots in self._sizes(_STEP):
            if cnots >= last or (
                cnots > last / _STRIDE - 1 and self._losses(cnots).max() <= 1 - fidelity
            ):
                yield cnots

    def _sizes(self, growth: float) -> list[int]:
        steps = range(ceil(log(self._most + 1, growth)))
        return sorted({0, self._most, *(int(growth**k) for k in steps)})


def layout_of(encoder: Encoder) -> LaneProgram | None:
    """Return a circuit's layout, if a batch can train on it."""
    program = LaneProgram(encoder.qubits, encoder.gates[encoder.gates[:, 2] >= 0][:, [2, 1]])
    return program if np.array_equal(program.gates, encoder.gates) else None
