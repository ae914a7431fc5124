"""How long each part of a training runs: in gradients, never seconds, so that it repeats."""

from dataclasses import dataclass
from math import ceil

from qpm.trainer.ansatz import Ansatz

# Gradients, as (for any circuit, for each CNOT, at most).
_PROBE = (100, 2.0, 700)
_ROUND = (60, 0.6, 300)
_BUDGET = (1000, 40.0, 9000)
_TINY_BUDGET = 100  # gradients for each CNOT
# Costly circuits get fewer gradients. Work is amplitudes times CNOTs, plus Python's own overhead.
_WORK, _OVERHEAD, _LEAST_BUDGET = 1.6e10, 1.5e6, 2500
# Annealing needs a deep ansatz, and more gradients than a plain descent could use.
_DEEP_LAYERS, _ANNEALED_BUDGET = 20, 7500


@dataclass(frozen=True)
class Effort:
    """Lengths in gradients. `scale` is 1 for a database, less for a query, more for one encoder."""

    scale: float

    def probe(self, cnots: int) -> int:
        """Return the length of a fresh ansatz's short training."""
        return ceil(_gradients(_PROBE, cnots) * self.scale**0.25)

    def round(self, cnots: int) -> int:
        """Return the length of the polish after an edit."""
        return ceil(_gradients(_ROUND, cnots) * self.scale**0.25)

    def budget(self, ansatz: Ansatz) -> float:
        """Return the gradients to spend after sizing."""
        # Extra effort does most for deep circuits and for costly ones, so they get more of it.
        extra, cnots = max(self.scale, 1), ansatz.cnots
        usual = _gradients(_BUDGET, cnots) * (extra if _is_deep(ansatz) else 1)
        affordable = max(self._affordable(cnots, ansatz.qubits), _LEAST_BUDGET)
        return self.scale * min(usual, affordable, _TINY_BUDGET * (cnots + 1))

    def is_scant(self, cnots: int, qubits: int) -> bool:
        """Return whether such a circuit is so costly that its budget ends far from a minimum."""
        return self._affordable(cnots, qubits) < _LEAST_BUDGET

    def anneals(self, ansatz: Ansatz) -> bool:
        """Return whether annealing is the best use of the budget."""
        return _is_deep(ansatz) and self.budget(ansatz) >= _ANNEALED_BUDGET

    def _affordable(self, cnots: int, qubits: int) -> float:
        return _WORK * max(self.scale, 1) ** 3 / ((cnots << qubits) + _OVERHEAD)


def _is_deep(ansatz: Ansatz) -> bool:
    return ansatz.cnots >= _DEEP_LAYERS * ansatz.opening


def _gradients(rule: tuple[int, float, int], cnots: int) -> float:
    base, each, most = rule
    return min(base + each * cnots, most)
