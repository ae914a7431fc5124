"""What it takes to be an encoding, and the encodings that users bring."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from qpm.common.errors import InputError
from qpm.encodings.features import Features
from qpm.encodings.levels import Levels
from qpm.encodings.scale import Scale
from qpm.images import ImageSet
from qpm.images.arrays import as_numbers
from qpm.images.imageset import Shape


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that an encoding took from a database's items, and so all that a file stores of it.

    Attributes:
        name: That of the feature map.
        shape: The shape of one item's pixels.
        scale, levels, mean, spread, features: What the built-in maps keep, where they need it.
        directions: The singular vectors that rows are projected on, if any.
        learnt, own_length: What a user's map returned from `fit`, and the length of its rows.
    """

    name: str
    shape: Shape
    notes: tuple[str, ...] = ()
    scale: Scale | None = None
    levels: Levels | None = None
    mean: np.ndarray | None = None
    spread: float = 1.0
    directions: np.ndarray | None = None
    features: Features | None = None
    learnt: Mapping[str, np.ndarray] = field(default_factory=dict)
    own_length: int = 0

    def noting(self, note: str) -> Self:
        """Return it with one more remark for the user."""
        return replace(self, notes=(*self.notes, note))


State = TypeVar("State", bound=Fitted)


class FeatureMap:
    """A map from pixels to rows of numbers, which qpm pads, normalises and loads as amplitudes.

    Subclass it for an encoding that is fitted to the database: override `fit` and `transform`, and
    pass an instance as `encoding`. One that needs no fit can be a plain function.

    Attributes:
        name: What files and tables call it. By default, the name of the class.
        signed: Whether a negative overlap means an opposite, and so the worst match.
        per_pixel: Whether a row is still a picture, with the same values for each pixel.
        keeps_brightness: Whether a picture and a dimmer copy of it differ.
        needs: The fields of `Fitted` that a built-in map fills.
        least_likeness, least_evidence: The levels under which a match is `weak`.
        why_zero, why_tied: What it means that a row is zero, and that two rows are one vector.

    >>> import qpm
    >>> class Standardised(qpm.FeatureMap):
    ...     def fit(self, pixels):
    ...         return {"deviation": pixels.std(axis=0) + 1}
    ...
    ...     def transform(self, pixels, deviation):
    ...         return pixels / deviation
    >>> qpm.Database.train("digits:0:8", encoding=Standardised(), ansatz="exact").encoding.name
    'Standardised'
    """

    name = ""
    signed = per_pixel = keeps_brightness = False
    needs: tuple[str, ...] = ()
    least_likeness, least_evidence = 0.63, 1.35
    why_zero = "is mapped to a row of zeros"
    why_tied = "the encoding gives them the same vector."

    def __init_subclass__(cls) -> None:
        cls.name = vars(cls).get("name", cls.__name__)

    def fit(self, pixels: np.ndarray) -> Mapping[str, ArrayLike]:
        """Return named arrays that are learnt from the items' `pixels`. The file stores them."""
        return {}

    def transform(self, pixels: np.ndarray, **learnt: np.ndarray) -> ArrayLike:
        """Return a row for each item in `pixels`, given the arrays `learnt` by `fit`."""
        raise InputError(f"encoding: {self.name} must define transform(pixels, **learnt).")

    def fitted(self, state: State, items: ImageSet) -> State:
        """Return `state` with all that this map takes from a database's `items`."""
        arrays = self.fit(items.pixels.copy())
        if not isinstance(arrays, Mapping) or not all(str(key).isidentifier() for key in arrays):
            raise InputError(f"encoding: {self.name}.fit must return a dict of arrays, by name.")
        learnt = {
            key: as_numbers(value, f"{self.name}.fit: {key}") for key, value in arrays.items()
        }
        state = replace(state, learnt=learnt)
        rows = self.rows(state, items)
        alone = self.rows(state := replace(state, own_length=rows.shape[1]), items.select([-1]))
        if not np.allclose(alone[0], rows[-1], atol=1e-4 * np.abs(rows[-1]).max()):
            raise InputError(
                f"encoding: {self.name} gives an item another row alone than among the others, so "
                "a query would not be encoded as the items are. Remove any randomness, and learn "
                "a mean or a scale in the `fit` of a qpm.FeatureMap."
            )
        return state

    def rows(self, state: Fitted, items: ImageSet, *, to_store: bool = False) -> np.ndarray:
        """Return the rows of `items` under the fitted `state`, not yet normalised.

        A row is exactly zero where nothing is left. `to_store` is false for queries.
        """
        found = self.transform(items.pixels.copy(), **state.learnt)
        rows = as_numbers(found, f"encoding: the result of {self.name}")
        length = rows.size // len(items)
        if rows.shape[:1] != (len(items),) or length != (state.own_length or max(length, 1)):
            raise InputError(
                f"encoding: expected {self.name} to return a row of {state.own_length or 'some'} "
                f"numbers for each of {len(items):,} items, got shape {rows.shape}."
            )
        rows = rows.reshape(len(items), length).astype(np.result_type(rows, float))
        if not (finite := np.isfinite(rows).all(axis=1)).all():
            raise InputError(
                f"encoding: {self.name} gives {items.mention(int(finite.argmin()))} a NaN or "
                "infinite value. Guard each division, root and logarithm."
            )
        return rows

    def length(self, state: Fitted) -> int:
        """Return the length of a row, given the fitted `state`."""
        return state.own_length


class FunctionMap(FeatureMap):
    """A user's function of the pixels."""

    def __init__(self, function: Callable[[np.ndarray], ArrayLike]) -> None:
        self.name = getattr(function, "__name__", type(function).__name__)
        self._function = function

    def transform(self, pixels: np.ndarray, **learnt: np.ndarray) -> ArrayLike:
        return self._function(pixels)


class MissingMap(FeatureMap):
    """Stands for a user's map in a file that was opened without its code."""

    def __init__(self, name: str, *, signed: bool) -> None:
        self.name, self.signed = name, signed

    def transform(self, pixels: np.ndarray, **learnt: np.ndarray) -> ArrayLike:
        raise InputError(
            f"this database's encoding is the Python code {self.name}, which no file holds. Supply "
            "it again: qpm.Database.load(path, encoding=...)."
        )


EncodingLike = str | FeatureMap | Callable[[np.ndarray], ArrayLike]
