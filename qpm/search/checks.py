"""The only way that a search may learn a classical overlap."""

from collections.abc import Callable

import numpy as np


class Checker:
    """Computes `overlap(item)` on demand, and counts the distinct items asked for."""

    def __init__(self, overlap: Callable[[int], float]) -> None:
        self._overlap = overlap
        self.seen: dict[int, float] = {}

    @classmethod
    def of(cls, vectors: np.ndarray, query: np.ndarray) -> "Checker":
        """Return the checker of `|<query|vectors[item]>|`."""
        return cls(lambda item: min(1.0, float(abs(np.vdot(query, vectors[item])))))

    def __call__(self, item: int) -> float:
        item = int(item)
        if item not in self.seen:
            self.seen[item] = self._overlap(item)
        return self.seen[item]

    @property
    def count(self) -> int:
        """The number of checks so far."""
        return len(self.seen)
