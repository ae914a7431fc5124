"""The five encodings, or features, as one value: fitted to a database, then applied to queries."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.encoders import qubits_for
from qpm.encoders.vectors import unit_rows
from qpm.encodings.components import top_directions
from qpm.encodings.features import Features
from qpm.encodings.levels import Levels
from qpm.encodings.network import Network
from qpm.encodings.record import stored_array, stored_levels, stored_scale, stored_size
from qpm.encodings.scale import SLACK, Scale
from qpm.images import ImageSet
from qpm.images.imageset import Shape, read_shape
from qpm.images.limits import MAX_TOTAL_VALUES, gigabytes

ENCODINGS = ("amplitude", "correlation", "centred", "frqi", "neqr")
FEATURES = "features"
_SIGNED = ("correlation", "centred", FEATURES)
_SCALED = ("centred", "frqi", "neqr")
# What is left of a subtraction or a projection is rounding error below this share.
_NOTHING = 1e-12
_WHY_ZERO = {
    FEATURES: "has features that are all zero",
    "amplitude": "is all black (every value is zero)",
    "correlation": "is flat (every pixel is the same), so nothing is left once its mean is removed",
    "centred": "equals the database's mean image, so nothing is left once that is removed",
}


@dataclass(frozen=True, eq=False)
class Encoding:
    """How a database turns pixels into unit vectors. Make one with `Encoding.fit`.

    >>> from qpm.images import read_items
    >>> items = read_items("patterns:0,1,7")
    >>> encoding = Encoding.fit(items, "neqr")
    >>> vectors = encoding.encode(items)
    >>> encoding.qubits, (vectors @ vectors[0]).round(2).tolist()
    (3, [1.0, 0.75, 0.25])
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

    @classmethod
    def fit(
        cls,
        items: ImageSet,
        name: str = "amplitude",
        *,
        components: int | None = None,
        features: Features | None = None,
    ) -> "Encoding":
        """Fix all that the encoding takes from a database: white, mean, levels and components."""
        name = "centred" if name == "centered" else name
        if name not in ENCODINGS:
            raise InputError(f"unknown encoding {name!r}; choose one of {', '.join(ENCODINGS)}")
        if not len(items):
            raise InputError("an encoding needs at least one item")
        if features:
            name = FEATURES
        scale = Scale.fit(items) if name in _SCALED else None
        encoding = cls(name, items.layout.shape, scale=scale, features=features)
        rows, notes = encoding._brightness(items), [features.note] if features else []
        if scale is not None:
            white = scale.white
            if name == "centred":
                mean = rows.mean(axis=0)
                spread = float(np.linalg.norm(rows - mean, axis=1).mean())
                encoding = replace(encoding, mean=mean, spread=spread)
            elif name == "neqr":
                encoding = replace(encoding, levels=(levels := Levels.fit(rows, white)))
                if levels.banded:
                    notes.append(
                        f"neqr rounds pixels to {len(levels.values)} grey levels, in equal bands "
                        "from the database's darkest to its brightest. A smaller `size` gets more."
                    )
            elif not scale.stated and white != 1:
                notes.append(
                    f"frqi takes {white:g} as white, going by the largest value. "
                    "To choose otherwise, scale the values to run from 0 to 1."
                )
        if components is not None:
            vectors = encoding.encode(items, allow_zero=True)[:, : encoding.full_length]
            encoding = replace(encoding, directions=top_directions(vectors, components))
            kept = encoding.kept_weight(items).mean()
            notes.append(
                f"Items are projected on their top {counted(components, 'singular vector')}, "
                f"keeping {kept:.1%} of their weight. This is classical preprocessing."
            )
        return replace(encoding, notes=tuple(notes))

    @property
    def signed(self) -> bool:
        """Whether a negative overlap means an opposite, and so the worst match."""
        return self.name in _SIGNED

    @property
    def network(self) -> Network | None:
        """What gives pictures their features while they are read, if anything."""
        return self.features.network if self.features else None

    @property
    def components(self) -> int | None:
        """The number of singular vectors that items are projected on, if any."""
        return None if self.directions is None else len(self.directions)

    @property
    def full_length(self) -> int:
        """The length of a vector before projection and padding."""
        if self.features:
            return len(self.features.projection)
        length = math.prod(self.shape)
        if self.levels is not None:
            return length * self.levels.slots(length)
        return 2 * length if self.name == "frqi" else length

    @property
    def qubits(self) -> int:
        """The width of the data register."""
        return max(1, qubits_for(self.components or self.full_length))

    def encode(
        self, items: ImageSet, *, allow_zero: bool = False, to_store: bool = False
    ) -> np.ndarray:
        """Return one unit row of length 2**qubits for each item.

        An item with no direction, such as a black image under `amplitude`, raises `InputError`,
        or gives a row of zeros if `allow_zero`. `to_store` says that the items will join the
        database, which under `neqr` they can only do with grey levels that it already has.
        """
        self._check_size(items)
        rows = self._rows(items, to_store)
        if not allow_zero and not rows.any(axis=1).all():
            raise self._no_direction(items, rows, _WHY_ZERO[self.name])
        vectors = _unit_or_zero(rows)
        if self.directions is None:
            return vectors
        rows = self.project(vectors)[0]
        if not allow_zero and not rows.any(axis=1).all():
            raise InputError(
                f"{items.mention(int(rows.any(axis=1).argmin()))} is orthogonal to all "
                f"{counted(len(self.directions), 'component')}. Ask for more with `components`."
            )
        return rows

    def project(self, whole: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Project unit rows on the components. Return unit or zero rows, and the weights kept."""
        if self.directions is None:
            return whole, np.ones(len(whole))
        rows = whole[:, : self.full_length] @ self.directions.conj().T
        lengths = np.linalg.norm(rows, axis=1)
        rows[lengths < _NOTHING] = 0
        return _unit_or_zero(rows), lengths**2

    def kept_weight(self, items: ImageSet) -> np.ndarray:
        """Return the share of each item's squared length that the components keep."""
        return self.project(replace(self, directions=None).encode(items, allow_zero=True))[1]

    def decode(self, vectors: np.ndarray) -> np.ndarray:
        """Return real pixels to display for one vector, or for each row of vectors.

        `amplitude` and `correlation` give them up to a scale, which a unit vector has lost.
        Features cannot be undone, and stay rows of values.
        """
        rows = np.atleast_2d(vectors)[:, : self.components or self.full_length]
        if self.directions is not None:
            rows = rows @ self.directions
        if self.features:
            return rows.real.reshape(*np.shape(vectors)[:-1], -1)
        if not self.signed:
            # A state is known only up to a phase, and these pixels are mostly positive.
            rows = rows * np.exp(-1j * np.angle(rows.sum(axis=1, keepdims=True)))
        if self.mean is not None:
            rows = self.mean + self.spread * rows
        rows = np.abs(rows) if np.abs(rows.imag).max(initial=0) > 1e-9 else rows.real
        if self.name == "frqi":
            rows = np.arctan2(np.abs(rows[:, 1::2]), np.abs(rows[:, ::2])) * 2 / np.pi
        elif self.levels is not None:
            rows = self.levels.pixels(rows, math.prod(self.shape))
        if self.scale is not None:
            rows = rows * self.scale.white
        return rows.reshape(*np.shape(vectors)[:-1], *self.shape)

    def to_record(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """Return the encoding as JSON values and named arrays."""
        record: dict[str, Any] = {
            "name": self.name,
            "shape": list(self.shape),
            "components": self.components,
            "notes": list(self.notes),
        }
        arrays = {}
        if self.scale is not None:
            record["scale"] = asdict(self.scale)
        if self.mean is not None:
            record["spread"], arrays["mean"] = self.spread, self.mean
        if self.levels is not None:
            record["banded"], arrays["levels"] = self.levels.banded, self.levels.values
        if self.directions is not None:
            arrays["directions"] = self.directions
        if self.features:
            record["features"] = self.features.summary()
            arrays |= self.features.arrays()
        return record, arrays

    @classmethod
    def from_record(cls, record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Encoding":
        """Rebuild an encoding from `to_record`, or raise `InputError`."""
        try:
            name, shape = record["name"], read_shape(record["shape"])
            if name not in (*ENCODINGS, FEATURES):
                raise ValueError(f"{name!r} is not an encoding")
            scale = stored_scale(record["scale"]) if name in _SCALED else None
            encoding = cls(name, shape, tuple(map(str, record["notes"])), scale)
            if name == "centred":
                mean = stored_array(arrays, "mean", (math.prod(shape),))
                encoding = replace(encoding, mean=mean, spread=stored_size(record, "spread"))
            elif name == "neqr":
                encoding = replace(encoding, levels=stored_levels(arrays, record["banded"]))
            elif name == FEATURES:
                features = Features.from_record(record["features"], arrays)
                encoding = replace(encoding, features=features)
            if record["components"] is not None:
                expected = (max(1, record["components"]), encoding.full_length)
                return replace(encoding, directions=stored_array(arrays, "directions", expected))
            return encoding
        except KeyError as error:
            raise InputError(f"the stored encoding is damaged: {error} is missing") from error
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the stored encoding is damaged: {error}") from error

    def _check_size(self, items: ImageSet) -> None:
        if items.layout.length != math.prod(self.shape):
            raise InputError(
                f"{items.mention(0)} has length {items.layout.length}, but the database's items "
                f"have length {math.prod(self.shape)}."
            )
        total = len(items) * 2 ** qubits_for(self.full_length)
        if total > MAX_TOTAL_VALUES:
            raise InputError(
                f"{counted(len(items), 'item')} would take {gigabytes(8 * total)} under "
                f"{self.name}, and the limit is {gigabytes(8 * MAX_TOTAL_VALUES)}. "
                "Use a smaller `size`, or fewer items."
            )

    def _brightness(self, items: ImageSet) -> np.ndarray:
        """Return checked rows, in units of white where brightness counts."""
        rows = items.rows
        finite = np.isfinite(rows).all(axis=1)
        if not finite.all():
            raise InputError(
                f"{items.mention(int(finite.argmin()))} has a NaN or infinite pixel. "
                "Replace it, for example with numpy.nan_to_num."
            )
        if self.name in ("frqi", "neqr") and np.iscomplexobj(rows):
            raise InputError(
                f"{items.mention(int(rows.imag.any(axis=1).argmax()))} is complex, and "
                f"{self.name} encodes grey levels. Use `encoding='amplitude'`."
            )
        return rows if self.scale is None else self.scale.brightness(items)

    def _rows(self, items: ImageSet, to_store: bool) -> np.ndarray:
        """Return rows of `full_length`, not yet normalised; exactly zero if nothing is left."""
        if self.features:
            return self.features.rows(items)
        rows = self._brightness(items)
        if self.scale is None:
            if self.name == "amplitude":
                return rows
            rows = _unit_or_zero(rows)[:, : rows.shape[1]]
            return _difference(rows, rows.mean(axis=1, keepdims=True))
        if self.mean is not None:
            return _difference(rows, self.mean)
        if self.levels is None:
            _check_range(items, rows, self.scale.white)
            angles = np.pi / 2 * rows.clip(0, 1)
            return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(-1, self.full_length)
        codes = self.levels.codes(rows, self.scale.is_foreign(items))
        if to_store and (codes < 0).any():
            row, position = np.argwhere(codes < 0)[0]
            raise InputError(
                f"{items.mention(row)} holds the grey level {items.rows[row, position]:g}, which "
                "this neqr database has no state for. Train again on all the items together."
            )
        return self.levels.states(codes)

    def _no_direction(self, items: ImageSet, rows: np.ndarray, why: str) -> InputError:
        zero = np.flatnonzero(~rows.any(axis=1))
        others = f" The same holds for {len(zero) - 1:,} more." if len(zero) > 1 else ""
        return InputError(
            f"{items.mention(int(zero[0]))} {why}, and the {self.name} encoding has no state for "
            f"it.{others} Leave it out, or train with `encoding='frqi'`, which keeps brightness."
        )


def _unit_or_zero(rows: np.ndarray) -> np.ndarray:
    alive = np.asarray(rows.any(axis=1))
    if alive.all():
        return unit_rows(rows)
    return unit_rows(np.where(alive[:, None], rows, 1)) * alive[:, None]


def _difference(rows: np.ndarray, mean: np.ndarray) -> np.ndarray:
    difference = rows - mean
    difference[np.abs(difference).max(axis=1) <= _NOTHING * np.abs(rows).max(axis=1)] = 0
    return difference


def _check_range(items: ImageSet, rows: np.ndarray, white: float) -> None:
    outside = (rows < -SLACK) | (rows > 1 + SLACK)
    if outside.any():
        row, position = np.argwhere(outside)[0]
        raise InputError(
            f"{items.mention(row)} holds the value {items.rows[row, position]:g}, but frqi needs "
            f"values from 0 (black) to {items.whites[row] or white:g} (white). "
            "Scale or clip it to that range, or train with `encoding='amplitude'`."
        )
