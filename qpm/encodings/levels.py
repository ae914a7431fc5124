"""NEQR: one basis state for each position and grey level."""

from dataclasses import dataclass

import numpy as np

from qpm.encoders import qubits_for

# Discrete data keeps its levels if it has few, or if an item still fits in this many qubits.
_FEW_LEVELS, _MOST_EXACT_QUBITS = 32, 14
# Other data is cut into as many bands as fit in this many qubits, from 4 to 16.
_BANDED_QUBITS = 10
# Values are equal if they differ only as float32 does from float64...
_RELATIVE, _ABSOLUTE = 2e-7, 1e-13
# ...or, between a picture and an array, by less than rounding to 8 bits can cause.
_EIGHT_BIT_ROUNDING = 0.95 / 255


@dataclass(frozen=True, eq=False)
class Levels:
    """A database's grey levels, rising, in units of white.

    If `banded`, they are the centres of equal bands, and every value belongs to the nearest.
    Otherwise they are exactly the values that the items hold.
    """

    values: np.ndarray
    banded: bool

    @classmethod
    def fit(cls, rows: np.ndarray, white: float) -> "Levels":
        """Keep the levels of discrete data, and band the rest between its darkest and brightest."""
        values = np.unique(rows)
        apart = np.diff(values) > _RELATIVE * np.abs(values[1:]) + _ABSOLUTE
        values = values[np.concatenate([[True], apart])]
        position_qubits = qubits_for(rows.shape[1])
        fits = position_qubits + qubits_for(len(values)) <= _MOST_EXACT_QUBITS
        discrete = any(
            np.allclose(values * unit, np.round(values * unit), rtol=_RELATIVE, atol=1e-9)
            for unit in (255, 65535, max(white, 1))
        )
        repeated = len(values) <= min(_FEW_LEVELS, max(16, rows.size // 4))
        if repeated or (discrete and (fits or len(values) <= _FEW_LEVELS)):
            return cls(values, banded=False)
        count = 2 ** min(4, max(2, _BANDED_QUBITS - position_qubits))
        return cls(np.linspace(values[0], values[-1], 2 * count + 1)[1::2], banded=True)

    def slots(self, length: int) -> int:
        """Return the size of the grey register for items of `length` pixels."""
        # `states` needs a second pixel to place an unknown level; a lone one gets a spare slot.
        return 2 ** max(1, qubits_for(len(self.values) + (length == 1)))

    def codes(self, rows: np.ndarray, foreign: np.ndarray) -> np.ndarray:
        """Return each pixel's level, or -1 where no item has it."""
        # The shift keeps a value on the edge of two bands from being placed by rounding error.
        shift = 1e-6 * np.diff(self.values)
        codes = np.searchsorted((self.values[1:] + self.values[:-1]) / 2 - shift, rows)
        if self.banded:
            return codes
        tolerance = 2 * _RELATIVE * np.abs(rows) + 2 * _ABSOLUTE
        if np.diff(self.values).min(initial=1) > _EIGHT_BIT_ROUNDING:
            tolerance[foreign] = _EIGHT_BIT_ROUNDING
        return np.where(np.abs(rows - self.values[codes]) <= tolerance, codes, -1)

    def states(self, codes: np.ndarray) -> np.ndarray:
        """Return unit rows whose overlap with any item is exactly the share of equal pixels."""
        count, length = codes.shape
        slots = self.slots(length)
        states = (codes[..., None] == np.arange(slots)) / np.sqrt(length)
        # An unknown level leaves a row short of unit length. Every item has one level at each
        # position, so (all levels of pixel 0) - (all levels of pixel 1) is orthogonal to them
        # all: moving along it restores the length, changes no overlap and takes no qubit.
        spare = np.zeros((length, slots))
        if length == 1:
            spare[0, -1] = 1
        else:
            spare[:2] = np.array([[1], [-1]]) / np.sqrt(2 * slots)
        for row in np.flatnonzero((codes < 0).any(axis=1)):
            along, missing = np.vdot(spare, states[row]), np.mean(codes[row] < 0)
            states[row] += (np.sqrt(along**2 + missing) - along) * spare
        return states.reshape(count, length * slots)

    def pixels(self, states: np.ndarray, length: int) -> np.ndarray:
        """Return the likeliest level at each position."""
        weights = states.reshape(len(states), length, -1)[..., : len(self.values)]
        return self.values[weights.argmax(axis=2)]
