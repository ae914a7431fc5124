"""The odd, step-like polynomial that passes large overlaps, and its QSVT phases."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import acos, pi

import numpy as np

# The phase solver needs |P| < 1, and slows down as the peak nears 1.
PEAK = 0.99
# The Kaiser window's shape. Its first side lobe is under 2% of the step, and the rest fall away.
_WINDOW = 2.7
# Edges lie on a grid of this many radians / degree, so that searches share filters.
_GRID = 0.1
# By Bernstein's inequality, P dips at most this far between angles 0.1 / degree apart.
_BETWEEN_POINTS = 0.00125
# For more overlaps than this, Clenshaw's recurrence beats a table of cosines.
_MANY = 512


@dataclass(frozen=True)
class StepFilter:
    """An odd polynomial P that is near 1 above an overlap of `cos(edge)`, and near 0 below it.

    It is the Chebyshev series of that step, cut off by a Kaiser window. In the angle
    `arccos(overlap)` it is half-way up at `edge`, and falls to 0 within `3.3 / degree` of it.
    A larger `window` widens that slope, and lowers the side lobes.

    >>> StepFilter.at(0.8, degree=31)(np.array([0.5, 0.8, 0.95])).round(1).tolist()
    [0.0, 0.5, 1.0]
    """

    degree: int
    edge: float
    window: float = _WINDOW

    @classmethod
    def at(
        cls, overlap: float, *, degree: int, shift: float = 0.0, window: float = _WINDOW
    ) -> "StepFilter":
        """Return the filter with its edge at `overlap`, raised by `shift / degree` radians."""
        steps = round((acos(min(max(overlap, 0.0), 1.0)) * degree - shift) / _GRID)
        return _shared(degree, min(max(steps, 1) * _GRID / degree, pi / 2), window)

    @cached_property
    def coefficients(self) -> np.ndarray:
        """The weights of the Chebyshev polynomials T_1, T_3, ..., T_degree."""
        orders = self._orders
        window = np.i0(self.window * np.sqrt(1 - (orders / (self.degree + 1)) ** 2))
        weights = window * np.sin(orders * self.edge) / orders
        return weights * PEAK / np.abs(self._on_grid(weights)).max()

    def least_from(self, overlap: float) -> float:
        """Return a lower bound on P over all overlaps from this one up to 1."""
        lows = self._running_minimum
        place = int(acos(min(overlap, 1.0)) / pi * (len(lows) - 1))
        return min(float(lows[place]), float(self(overlap))) - _BETWEEN_POINTS

    @cached_property
    def _running_minimum(self) -> np.ndarray:
        return np.minimum.accumulate(self._on_grid(self.coefficients))

    def _on_grid(self, weights: np.ndarray) -> np.ndarray:
        """The series at angles from 0 to pi, under 0.1 / degree apart."""
        return np.fft.rfft(self._series(weights), 64 << self.degree.bit_length()).real

    def __call__(self, overlaps: np.ndarray | float) -> np.ndarray:
        """Return P at each overlap from -1 to 1."""
        overlaps = np.clip(overlaps, -1.0, 1.0)
        if np.size(overlaps) > _MANY:
            return np.polynomial.chebyshev.chebval(overlaps, self._series(self.coefficients))
        return np.cos(np.multiply.outer(np.arccos(overlaps), self._orders)) @ self.coefficients

    @cached_property
    def phases(self) -> tuple[float, ...]:
        """The `degree` angles f with `P(x) = Re <0| ... R exp(i f1 Z) R exp(i f0 Z) |0>`.

        R is the reflection `[[x, s], [s, -x]]` with `s = sqrt(1 - x^2)`.
        """
        from nlft_qsp import ChebyshevQSPPhaseFactors, ChebyshevTExpansion

        expansion = ChebyshevTExpansion(self._series(self.coefficients).tolist())
        solved = ChebyshevQSPPhaseFactors.solve(expansion)
        first, *inner, last = (float(np.real(angle)) for angle in solved.phi)
        # The solver's signal is i exp(-i pi Z/4) R exp(-i pi Z/4). Its two outer phases both meet
        # |0>, so they merge.
        outer = first + last + (self.degree - 1) * pi / 2
        return (outer, *(angle - pi / 2 for angle in inner))

    def _series(self, weights: np.ndarray) -> np.ndarray:
        series = np.zeros(self.degree + 1)
        series[self._orders] = weights
        return series

    @property
    def _orders(self) -> np.ndarray:
        return np.arange(1, self.degree + 1, 2)


_shared = lru_cache(maxsize=4096)(StepFilter)
