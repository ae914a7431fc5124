"""Which value means white, for the encodings that keep brightness."""

from dataclasses import dataclass

import numpy as np

from qpm.common.errors import InputError
from qpm.images import ImageSet

# Unit floats, scikit-learn's digits, and 8, 10, 12 and 16 bits.
_USUAL_WHITES = (1.0, 16.0, 255.0, 1023.0, 4095.0, 65535.0)
# Room for rounding in float32.
SLACK = 1e-6


@dataclass(frozen=True)
class Scale:
    """The white level of a database, fixed when it is fitted.

    `stated` says that the sources gave it, as pictures and the digits do. Otherwise it is the
    first usual level that holds the arrays' peak, and `sure` says whether pictures can be put on
    that scale. `counting` says that it is one such as 0..255, where a query within 0..1 is suspect.
    """

    white: float
    stated: bool
    sure: bool
    counting: bool

    @classmethod
    def fit(cls, items: ImageSet) -> "Scale":
        """Find the white level from the values alone, never from their type."""
        stated = {white for white in items.whites if white is not None}
        peaks = {p for p, white in zip(items.peaks, items.whites, strict=True) if white is None}
        if not peaks:
            white = stated.pop() if len(stated) == 1 else 1.0
            return cls(white, stated=True, sure=True, counting=white > 1)
        peak = max(peaks)
        white = next((usual for usual in _USUAL_WHITES if peak <= usual * (1 + SLACK)), peak)
        if 0 < peak < 1 / 65535:
            white = peak
        signed = bool((items.rows.real < 0).any())
        sure = not signed and (white in (1, 255, 65535) or white in stated or 15 <= peak <= 16)
        counting = sure and white > 1 and (peak % 1 == 0 or items.pixels.ndim > 2)
        return cls(white, stated=False, sure=sure, counting=counting)

    def brightness(self, items: ImageSet) -> np.ndarray:
        """Return the rows in units of white. No item is ever scaled by its own peak."""
        whites = [self._white_of(items, row) for row in range(len(items))]
        return items.rows / np.array(whites).reshape(-1, 1)

    def is_foreign(self, items: ImageSet) -> np.ndarray:
        """Mark the items whose source is of another kind than the database's."""
        own = self.white if self.stated else None
        return np.array([white != own for white in items.whites], dtype=bool)

    def _white_of(self, items: ImageSet, row: int) -> float:
        white, peak = items.whites[row], items.peaks[row]
        if white is not None:
            if not self.sure and white != self.white:
                raise InputError(
                    f"{items.mention(row)} is a picture, but the database holds plain numbers "
                    "whose white level is unknown, so their brightness cannot be compared. Give "
                    "it as an array on the database's scale, or train on values from 0 to 1."
                )
            return white
        if self.counting and 0 < peak <= 1 and (peak < 1 or (items.rows[row].real % 1).any()):
            raise InputError(
                f"{items.mention(row)} holds fractions between 0 and 1, but the database counts "
                f"from 0 to {self.white:g}. Multiply it by {self.white:g} if 1 means white, or "
                "round it if it is really that dark."
            )
        # Plain vectors may have any size; images far brighter than white are on another scale.
        glaring = self.sure and items.pixels.ndim > 2 and peak > max(16, 4 * self.white)
        if glaring or (self.stated and peak >= 2 * self.white):
            # Up to 16 it could as well be a dark 8-bit image as a bright one of few levels.
            if self.stated and self.white == 1 and 16 < peak <= 255:
                return 255.0
            raise InputError(
                f"{items.mention(row)} comes from an array that reaches {peak:g}, but white is "
                f"{self.white:g} in this database. Scale the array to run from 0 to "
                f"{self.white:g}, or save it as a picture."
            )
        return self.white
