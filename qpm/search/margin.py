"""How far the overlaps that imperfect circuits show can lie from the true ones."""

from dataclasses import dataclass
from math import pi

import numpy as np

from qpm.index.shards import Loading

# A slot is an outlier if its angle passes this multiple, plus this much, of the usual worst one.
_OUTLYING = 1.5, 0.02
_OUTLIERS_ONE_IN = 8


@dataclass(frozen=True, eq=False)
class Margin:
    """A proven bound for each slot, from the triangle inequality on the angles between states.

    Circuits show a true overlap `cos(t)` as `weight * cos(s)`, with s within `angle` of t.
    """

    angles: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, items: Loading, query: Loading) -> "Margin":
        """Return the margin of A and B together."""
        return cls(items.angles + query.angles, items.weights * query.weights)

    def __getitem__(self, slots: np.ndarray) -> "Margin":
        return Margin(self.angles[slots], self.weights[slots])

    def lowest_shown(self, overlap: float | np.ndarray) -> np.ndarray:
        """Return the least that each slot can show, if its true overlap is this or more."""
        return self.weights * np.cos(np.minimum(_angle(overlap) + self.angles, pi / 2))

    def highest_shown(self, overlap: float | np.ndarray) -> np.ndarray:
        """Return the most that each slot can show, if its true overlap is this or less."""
        return self.weights * np.cos(np.maximum(_angle(overlap) - self.angles, 0))

    def lowest_true(self, shown: float | np.ndarray) -> np.ndarray:
        """Return the least that each slot's true overlap can be, if it shows this or more."""
        return np.cos(np.minimum(_angle(shown / (self.weights + 1e-300)) + self.angles, pi / 2))

    def highest_true(self, shown: float | np.ndarray) -> np.ndarray:
        """Return the most that each slot's true overlap can be, if it shows this or less."""
        return np.cos(
            np.maximum(_angle((shown + 1e-300) / (self.weights + 1e-300)) - self.angles, 0)
        )

    def outliers(self) -> list[int]:
        """Return the few slots that are loaded so badly that they would widen everyone's margin."""
        usual = np.sort(self.angles)[::-1][max(1, len(self.angles) // _OUTLIERS_ONE_IN) :]
        limit = _OUTLYING[0] * usual[0] + _OUTLYING[1] if len(usual) else pi
        return np.flatnonzero(self.angles > limit).tolist()


def _angle(overlap: float | np.ndarray) -> np.ndarray:
    return np.arccos(np.clip(overlap, 0, 1))
