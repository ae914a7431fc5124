"""The five encodings of pixels, that of features, and the one place that reads their names."""

from dataclasses import replace
from math import prod

import numpy as np

from qpm.common.errors import InputError
from qpm.encoders.vectors import unit_or_zero
from qpm.encodings.levels import Levels
from qpm.encodings.maps import EncodingLike, FeatureMap, Fitted, FunctionMap, State
from qpm.encodings.scale import SLACK, Scale
from qpm.images import ImageSet

# What is left of a subtraction or a projection is rounding error below this share.
NOTHING = 1e-12


class PixelMap(FeatureMap):
    """The pixels themselves as amplitudes. The other encodings of pixels build on it.

    Attributes:
        removes_mean: Whether an item's own mean is taken off, so that overlaps are correlations.
    """

    name = "amplitude"
    per_pixel, removes_mean = True, False
    why_zero = "is all black (every value is zero)"
    why_tied = "they differ only in brightness or sign, which amplitude ignores."

    def fitted(self, state: State, items: ImageSet) -> State:
        return replace(state, scale=Scale.fit(items)) if "scale" in self.needs else state

    def rows(self, state: Fitted, items: ImageSet, *, to_store: bool = False) -> np.ndarray:
        return self.brightness(state, items)

    def length(self, state: Fitted) -> int:
        return prod(state.shape)

    def pixels(self, state: Fitted, rows: np.ndarray) -> np.ndarray:
        """Return the real pixels that rows stand for, in units of white."""
        return np.abs(rows) if np.abs(rows.imag).max(initial=0) > 1e-9 else rows.real

    def brightness(self, state: Fitted, items: ImageSet) -> np.ndarray:
        """Return checked rows of pixels, in units of white where the map has a scale."""
        rows = items.rows
        if not (finite := np.isfinite(rows).all(axis=1)).all():
            raise InputError(
                f"{items.mention(int(finite.argmin()))} has a NaN or infinite pixel. "
                "Replace it, for example with numpy.nan_to_num."
            )
        if self.keeps_brightness and np.iscomplexobj(rows):
            raise InputError(
                f"{items.mention(int(rows.imag.any(axis=1).argmax()))} is complex, and "
                f"{self.name} encodes grey levels. Use `encoding='amplitude'`."
            )
        return rows if state.scale is None else state.scale.brightness(items)


class Correlation(PixelMap):
    """Each item less its own mean."""

    name = "correlation"
    signed = removes_mean = True
    why_zero = "is flat (every pixel is the same), so nothing is left once its mean is removed"
    why_tied = "they differ only in brightness or contrast, which correlation ignores."

    def rows(self, state: Fitted, items: ImageSet, *, to_store: bool = False) -> np.ndarray:
        rows = unit_or_zero(self.brightness(state, items))[:, : self.length(state)]
        return _difference(rows, rows.mean(axis=1, keepdims=True))


class Centred(PixelMap):
    """Each item less the database's mean image."""

    name = "centred"
    signed, needs = True, ("scale", "mean", "spread")
    why_zero = "equals the database's mean image, so nothing is left once that is removed"
    why_tied = "they differ only in how far they lie from the mean image, which centred ignores."

    def fitted(self, state: State, items: ImageSet) -> State:
        rows = self.brightness(state := super().fitted(state, items), items)
        mean = rows.mean(axis=0)
        return replace(state, mean=mean, spread=float(np.linalg.norm(rows - mean, axis=1).mean()))

    def rows(self, state: Fitted, items: ImageSet, *, to_store: bool = False) -> np.ndarray:
        assert state.mean is not None
        return _difference(self.brightness(state, items), state.mean)

    def pixels(self, state: Fitted, rows: np.ndarray) -> np.ndarray:
        return super().pixels(state, state.mean + state.spread * rows)


class Frqi(PixelMap):
    """Each pixel's brightness as the angle of one more qubit."""

    name = "frqi"
    keeps_brightness, needs, least_evidence = True, ("scale",), 1.05
    why_tied = "they differ by too little beside the database's white."

    def fitted(self, state: State, items: ImageSet) -> State:
        state = replace(state, scale=(scale := Scale.fit(items)))
        if scale.stated or scale.white == 1:
            return state
        return state.noting(
            f"frqi takes {scale.white:g} as white, going by the largest value. "
            "To choose otherwise, scale the values to run from 0 to 1."
        )

    def rows(self, state: Fitted, items: ImageSet, *, to_store: bool = False) -> np.ndarray:
        assert state.scale is not None
        rows = self.brightness(state, items)
        if (outside := (rows < -SLACK) | (rows > 1 + SLACK)).any():
            row, position = np.argwhere(outside)[0]
            raise InputError(
                f"{items.mention(row)} holds the value {items.rows[row, position]:g}, but frqi "
                f"needs values from 0 (black) to {items.whites[row] or state.scale.white:g} "
                "(white). Scale or clip it to that range, or train with `encoding='amplitude'`."
            )
        angles = np.pi / 2 * rows.clip(0, 1)
        return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(-1, self.length(state))

    def length(self, state: Fitted) -> int:
        return 2 * prod(state.shape)

    def pixels(self, state: Fitted, rows: np.ndarray) -> np.ndarray:
        return np.arctan2(np.abs(rows[:, 1::2]), np.abs(rows[:, ::2])) * 2 / np.pi


class Neqr(PixelMap):
    """A basis state for each position and grey level."""

    name = "neqr"
    keeps_brightness, needs = True, ("scale", "levels")
    least_likeness, least_evidence = 0.25, 0.75
    why_tied = "they round to the same grey levels. `encoding='frqi'` does not round."

    def fitted(self, state: State, items: ImageSet) -> State:
        state = replace(state, scale=(scale := Scale.fit(items)))
        levels = Levels.fit(self.brightness(state, items), scale.white)
        if levels.banded:
            state = state.noting(
                f"neqr rounds pixels to {len(levels.values)} grey levels, in equal bands from the "
                "database's darkest to its brightest. A smaller `size` gets more."
            )
        return replace(state, levels=levels)

    def rows(self, state: Fitted, items: ImageSet, *, to_store: bool = False) -> np.ndarray:
        assert state.levels and state.scale
        codes = state.levels.codes(self.brightness(state, items), state.scale.is_foreign(items))
        if to_store and (codes < 0).any():
            row, position = np.argwhere(codes < 0)[0]
            raise InputError(
                f"{items.mention(row)} holds the grey level {items.rows[row, position]:g}, which "
                "this neqr database has no state for. Train again on all the items together."
            )
        return state.levels.states(codes)

    def length(self, state: Fitted) -> int:
        assert state.levels
        return prod(state.shape) * state.levels.slots(prod(state.shape))

    def pixels(self, state: Fitted, rows: np.ndarray) -> np.ndarray:
        assert state.levels
        return state.levels.pixels(super().pixels(state, rows), prod(state.shape))


class NetworkMap(FeatureMap):
    """The features of a classical network, which `Fitted.features` holds."""

    name = "features"
    signed, needs, least_likeness = True, ("features",), 0.55
    why_zero = "has features that are all zero"
    why_tied = "their features are the same."

    def fitted(self, state: State, items: ImageSet) -> State:
        assert state.features
        return state.noting(state.features.note)

    def rows(self, state: Fitted, items: ImageSet, *, to_store: bool = False) -> np.ndarray:
        assert state.features
        return state.features.rows(items)

    def length(self, state: Fitted) -> int:
        assert state.features
        return len(state.features.projection)


AMPLITUDE, CORRELATION, FRQI, NETWORK = PixelMap(), Correlation(), Frqi(), NetworkMap()
ENCODINGS = tuple(each.name for each in (AMPLITUDE, CORRELATION, Centred, FRQI, Neqr))
BUILT_IN = {each.name: each for each in (AMPLITUDE, CORRELATION, Centred(), FRQI, Neqr(), NETWORK)}


def feature_map_for(encoding: EncodingLike) -> FeatureMap:
    """Return the map that a name, a function or a map stands for."""
    if isinstance(encoding, type) and issubclass(encoding, FeatureMap):
        raise InputError(f"encoding: expected an instance, got a class. Try {encoding.__name__}().")
    if isinstance(encoding, FeatureMap):
        return encoding
    if callable(encoding):
        return FunctionMap(encoding)  # type: ignore[arg-type]
    if (name := {"centered": Centred.name}.get(str(encoding), encoding)) not in ENCODINGS:
        raise InputError(f"unknown encoding {encoding!r}; choose one of {', '.join(ENCODINGS)}")
    return BUILT_IN[name]


def _difference(rows: np.ndarray, mean: np.ndarray) -> np.ndarray:
    difference = rows - mean
    difference[np.abs(difference).max(axis=1) <= NOTHING * np.abs(rows).max(axis=1)] = 0
    return difference
