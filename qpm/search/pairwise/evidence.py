"""What the shots say of each item's angle from the query, under any rule for stopping.

A shot of j iterations has the length L = 2j + 1. If the circuits show the angle s, it reads all
zeros with chance cos^2(L s). Before each round an item bets on its own shots, with a belief about
s. An angle is ruled out once the bets beat its likelihood by a factor of 1 / risk. By Ville's
inequality, the true angle is ever ruled out with a chance of at most that risk.
"""

from collections.abc import Iterator
from math import log, pi

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, xlogy

# The angles from 0 to pi/2 are cut into cells. Every bound holds for the whole of a cell.
CELLS = 512
EDGES = np.linspace(0, pi / 2, CELLS + 1)
CENTRES = (EDGES[1:] + EDGES[:-1]) / 2
# Rounding must not make a reading impossible.
_SURE = 1e-12
_ROWS_AT_ONCE = 2048
# The share of the shots that met an error which are taken to read all zeros by luck.
_LUCKY = 1 / 16
_TRIED_SURVIVALS = 24
# Checked items tell the survival once they should have had so many all-zero readings.
_TELLING_SHOTS = 50


class Evidence:
    """The shots and the bets of many items.

    Args:
        count: The items.
        lengths: The length L of each kind of shot.
        survivals: For each kind, the least chance that a shot meets no error.
        expected: For each kind, the likely share of its all-zero readings that noise leaves.
            Beliefs take a higher one, where the shots show that this is too low.
        prior: The weight of each cell, before any shot.

    Attributes:
        shots, zeros: Shape (count, kinds). The shots so far, and those that read all zeros.
    """

    def __init__(
        self,
        count: int,
        lengths: np.ndarray,
        survivals: np.ndarray,
        expected: np.ndarray,
        prior: np.ndarray,
    ) -> None:
        self.shots = np.zeros((count, len(lengths)), dtype=np.int64)
        self.zeros = np.zeros_like(self.shots)
        self._bets = np.zeros(count)
        self._prior = np.log(prior / prior.sum())
        turns = lengths[:, None] * EDGES / (pi / 2)
        ends = np.cos(turns * pi / 2) ** 2
        # Inside a cell the chance is 0 at an odd number of quarter turns, and 1 at an even one.
        inside = np.floor(turns[:, 1:]) > np.floor(turns[:, :-1])
        odd = np.floor(turns[:, 1:]) % 2 == 1
        least = np.where(inside & odd, 0, np.minimum(ends[:, 1:], ends[:, :-1]))
        most = np.where(inside & ~odd, 1, np.maximum(ends[:, 1:], ends[:, :-1]))
        # A shot that meets an error may read anything.
        whole = survivals[:, None]
        self._least = (whole * least).clip(None, 1 - _SURE)
        self._most = (whole * most + 1 - whole).clip(_SURE, None)
        self._flawless = np.cos(lengths[:, None] * CENTRES) ** 2
        self._expected = expected.clip(1e-3, None)
        # Bounds hold only for chances that were fixed before the shots.
        self._chances = self._believed = self._chances_at(self._expected)
        self._known: dict[int, float] = {}

    def record(
        self, items: np.ndarray, kinds: np.ndarray, shots: ArrayLike, zeros: np.ndarray, bar: float
    ) -> None:
        """Take in one round. The items bet on angles past `bar`, which was set before it."""
        belief = (
            self._prior + np.where(bar < EDGES[1:], 0, -np.inf) if bar < pi / 2 else self._prior
        )
        self._bets[items] -= self._mixture(items, belief)
        self.shots[items, kinds] += shots
        self.zeros[items, kinds] += zeros
        self._bets[items] += self._mixture(items, belief)
        self._rescale()

    def know(self, item: int, shown: float) -> None:
        """Take in the overlap that a checked item's circuit shows, which tells of the noise."""
        self._known[item] = shown
        self._rescale()

    def past(self, items: np.ndarray, bars: np.ndarray, risk: float) -> np.ndarray:
        """Mark the items for which every angle up to their own bar is ruled out."""
        cells = np.minimum(np.searchsorted(EDGES, bars, side="right") - 1, CELLS - 1)
        likeliest = np.empty(len(items))
        for rows, uses, shots, zeros in self._distinct(items):
            bounds = self._most_likely(shots, zeros, int(cells.max()) + 1)
            likeliest[rows] = np.maximum.accumulate(bounds, axis=1)[uses, cells[rows]]
        return self._bets[items] - likeliest >= -log(risk)

    def intervals(self, items: np.ndarray, risk: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the greatest angle that bets on the whole prior leave possible."""
        low, high = np.zeros(len(items)), np.zeros(len(items))
        for rows, uses, shots, zeros in self._distinct(items):
            bets = logsumexp(self._likelihoods(shots, zeros) + self._prior, axis=1, keepdims=True)
            left = bets - self._most_likely(shots, zeros, CELLS) < -log(risk)
            low[rows] = EDGES[left.argmax(axis=1)][uses]
            high[rows] = EDGES[CELLS - left[:, ::-1].argmax(axis=1)][uses]
        return low, high

    def beliefs(self, items: np.ndarray, bar: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each item's expected angle, and the chance that it is within `bar`."""
        angles, within = np.zeros(len(items)), np.zeros(len(items))
        for rows, uses, shots, zeros in self._distinct(items):
            weights = _normalised(_likelihoods(shots, zeros, self._believed) + self._prior)
            angles[rows] = (weights @ CENTRES)[uses]
            within[rows] = (weights @ (bar > CENTRES))[uses]
        return angles, within

    def best_kinds(self, items: np.ndarray, bar: float, costs: np.ndarray) -> np.ndarray:
        """Return for each item the kind of shot that best tells the two sides of `bar` apart."""
        kinds, edge = np.zeros(len(items), dtype=int), min(max(int(bar / EDGES[1]), 1), CELLS - 1)
        for rows, uses, shots, zeros in self._distinct(items):
            logs = self._likelihoods(shots, zeros)
            near = _normalised(logs[:, :edge]) @ self._chances[:, :edge].T
            far = _normalised((logs + self._prior)[:, edge:]) @ self._chances[:, edge:].T
            gains = far * np.log(far / near) + (1 - far) * np.log((1 - far) / (1 - near))
            kinds[rows] = (gains / costs).argmax(axis=1)[uses]
        return kinds

    def _mixture(self, items: np.ndarray, belief: np.ndarray) -> np.ndarray:
        """The logarithm of the chance that a belief gives each item's shots, up to a constant."""
        found = np.empty(len(items))
        for rows, uses, shots, zeros in self._distinct(items):
            found[rows] = logsumexp(self._likelihoods(shots, zeros) + belief, axis=1)[uses]
        return found

    def _likelihoods(self, shots: np.ndarray, zeros: np.ndarray) -> np.ndarray:
        return _likelihoods(shots, zeros, self._chances)

    def _chances_at(self, survivals: np.ndarray) -> np.ndarray:
        left = survivals[:, None]
        return (left * self._flawless + (1 - left) * _LUCKY).clip(1e-9, 1 - 1e-9)

    def _rescale(self) -> None:
        """Believe in less noise if there are too many zeros, or all leaders would look perfect."""
        if (expected := self._expected[0]) == 1:
            return
        shots, zeros = self.shots[:, 0], self.zeros[:, 0]
        shares = (zeros - np.sqrt(shots)) / np.maximum(shots, 1)  # two standard errors below
        survival = max(expected, (shares.max() - _LUCKY) / (1 - _LUCKY))
        known, flawless = list(self._known), np.square(list(self._known.values()))
        if (weight := shots[known] @ (flawless - _LUCKY)) >= _TELLING_SHOTS:
            survival = max(survival, (zeros[known].sum() - _LUCKY * shots[known].sum()) / weight)
        elif survival > expected:
            survival = max(np.linspace(survival, 1, _TRIED_SURVIVALS), key=self._support)
        self._believed = self._chances_with(min(survival, 1.0))

    def _chances_with(self, survival: float) -> np.ndarray:
        """The chances if plain shots have this survival, and the others one in proportion."""
        return self._chances_at(self._expected ** (log(survival) / log(self._expected[0])))

    def _support(self, survival: float) -> float:
        """The log-likelihood of a survival, if the items' angles are drawn from the prior."""
        chances, total = self._chances_with(survival), 0.0
        for _, uses, shots, zeros in self._distinct(np.arange(len(self.shots))):
            total += logsumexp(_likelihoods(shots, zeros, chances) + self._prior, axis=1)[
                uses
            ].sum()
        return total

    def _most_likely(self, shots: np.ndarray, zeros: np.ndarray, cells: int) -> np.ndarray:
        """The most that the first cells' log-likelihoods can be, whatever the noise did."""
        bounds = np.zeros((len(shots), cells))
        for kind in np.flatnonzero(shots.any(axis=0)):
            taken, hit = shots[:, kind, None], zeros[:, kind, None]
            chance = np.clip(
                hit / np.maximum(taken, 1), self._least[kind, :cells], self._most[kind, :cells]
            )
            bounds += xlogy(hit, chance) + xlogy(taken - hit, 1 - chance)
        return bounds

    def _distinct(self, items: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield places among `items`, the row that each uses, and those rows of shots and zeros.

        Most items have the same few shots, so the work is done once for each distinct row.
        """
        both = np.hstack([self.shots[items], self.zeros[items]])
        keys = both.view(f"V{both.itemsize * both.shape[1]}").ravel()
        _, firsts, uses = np.unique(keys, return_index=True, return_inverse=True)
        for start in range(0, len(firsts), _ROWS_AT_ONCE):
            rows = np.flatnonzero(uses // _ROWS_AT_ONCE == start // _ROWS_AT_ONCE)
            yield rows, uses[rows] - start, *np.hsplit(both[firsts[start:][:_ROWS_AT_ONCE]], 2)


def _likelihoods(shots: np.ndarray, zeros: np.ndarray, chances: np.ndarray) -> np.ndarray:
    return zeros @ np.log(chances) + (shots - zeros) @ np.log1p(-chances)


def _normalised(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)
