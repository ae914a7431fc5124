"""A feature map that is fitted to a database, and then applied to its items and queries."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import whole
from qpm.encoders import qubits_for
from qpm.encoders.vectors import unit_or_zero
from qpm.encodings.builtin import AMPLITUDE, BUILT_IN, NETWORK, NOTHING, PixelMap, feature_map_for
from qpm.encodings.components import top_directions
from qpm.encodings.features import Features
from qpm.encodings.maps import EncodingLike, FeatureMap, Fitted, MissingMap
from qpm.encodings.network import Network
from qpm.encodings.record import stored_array, stored_levels, stored_scale, stored_size
from qpm.images import ImageSet
from qpm.images.imageset import read_shape
from qpm.images.limits import MAX_TOTAL_VALUES, gigabytes

_LEARNT = "learnt/"


@dataclass(frozen=True, eq=False)
class Encoding(Fitted):
    """How a database turns pixels into unit vectors. Make one with `Encoding.fit`.

    >>> from qpm.images import read_items
    >>> items = read_items("patterns:0,1,7")
    >>> encoding = Encoding.fit(items, "neqr")
    >>> vectors = encoding.encode(items)
    >>> encoding.qubits, (vectors @ vectors[0]).round(2).tolist()
    (3, [1.0, 0.75, 0.25])
    """

    own_map: FeatureMap | None = None

    @classmethod
    def fit(
        cls,
        items: ImageSet,
        name: EncodingLike = "amplitude",
        *,
        components: int | None = None,
        features: Features | None = None,
    ) -> "Encoding":
        """Fix all that the encoding takes from a database: white, mean, levels and components."""
        chosen = feature_map_for(name)
        if not len(items):
            raise InputError("an encoding needs at least one item")
        if features and chosen is not AMPLITUDE:
            raise InputError(f"`features` takes the place of `encoding='{chosen.name}'`. Drop one.")
        chosen = NETWORK if features else chosen
        own = None if chosen in BUILT_IN.values() else chosen
        blank = cls(chosen.name, items.layout.shape, features=features, own_map=own)
        encoding = chosen.fitted(blank, items)
        if components is None:
            return encoding
        vectors = encoding.encode(items, allow_zero=True)[:, : encoding.full_length]
        encoding = replace(encoding, directions=top_directions(vectors, components))
        return encoding.noting(
            f"Items are projected on their top {counted(components, 'singular vector')}, keeping "
            f"{encoding.kept_weight(items).mean():.1%} of their weight. This is classical "
            "preprocessing."
        )

    @property
    def feature_map(self) -> FeatureMap:
        """The map from pixels to rows: the user's own, or the built-in one of this name."""
        return self.own_map or BUILT_IN[self.name]

    @property
    def signed(self) -> bool:
        """Whether a negative overlap means an opposite, and so the worst match."""
        return self.feature_map.signed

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
        return self.feature_map.length(self)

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
        rows = self.feature_map.rows(self, items, to_store=to_store)
        if not allow_zero and not rows.any(axis=1).all():
            raise self._no_direction(items, rows)
        vectors = unit_or_zero(rows)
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
        rows[lengths < NOTHING] = 0
        return unit_or_zero(rows), lengths**2

    def kept_weight(self, items: ImageSet) -> np.ndarray:
        """Return the share of each item's squared length that the components keep."""
        return self.project(replace(self, directions=None).encode(items, allow_zero=True))[1]

    def decode(self, vectors: np.ndarray, *, keep_sign: bool = False) -> np.ndarray:
        """Return real pixels to display for one vector, or for each row of vectors.

        `amplitude` and `correlation` give them up to a scale, which a unit vector has lost.
        Features and a user's map cannot be undone, and stay rows of values.
        """
        rows = np.atleast_2d(vectors)[:, : self.components or self.full_length]
        if self.directions is not None:
            rows = rows @ self.directions
        if not isinstance(self.feature_map, PixelMap):
            return rows.real.reshape(*np.shape(vectors)[:-1], -1)
        if not self.signed and not keep_sign:
            # A state is known only up to a phase, and these pixels are mostly positive.
            rows = rows * np.exp(-1j * np.angle(rows.sum(axis=1, keepdims=True)))
        rows = self.feature_map.pixels(self, rows)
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
        if self.own_map:
            record["own"] = {"length": self.full_length, "signed": bool(self.signed)}
            arrays |= {_LEARNT + name: array for name, array in self.learnt.items()}
        return record, arrays

    @classmethod
    def from_record(cls, record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Encoding":
        """Rebuild an encoding from `to_record`, or raise `InputError`."""
        try:
            encoding = cls(record["name"], read_shape(record["shape"]))
            encoding = replace(encoding, notes=tuple(map(str, record["notes"])))
            encoding = replace(encoding, **encoding._stored_parts(record, arrays))
            if record["components"] is not None:
                expected = (max(1, record["components"]), encoding.full_length)
                return replace(encoding, directions=stored_array(arrays, "directions", expected))
            return encoding
        except KeyError as error:
            raise InputError(f"the stored encoding is damaged: {error} is missing") from error
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"the stored encoding is damaged: {error}") from error

    def supplied(self, encoding: EncodingLike, items: ImageSet, vectors: np.ndarray) -> "Encoding":
        """Return it with the user's map, which must give the stored `vectors` of these items."""
        if self.own_map is None:
            raise InputError(f"this database has the {self.name} encoding. Leave `encoding` out.")
        given = replace(self, own_map=feature_map_for(encoding))
        signs = given.signed == self.signed
        if not signs or not np.allclose(given.encode(items, allow_zero=True), vectors, atol=1e-4):
            raise InputError(
                f"encoding: it does not give the vectors that {self.name} gave when this database "
                "was trained. Supply the same code, or train again."
            )
        return given

    def _stored_parts(
        self, record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
    ) -> dict[str, Any]:
        """Return the fields that the stored map needs."""
        if own := record.get("own"):
            names = [name for name in arrays if name.startswith(_LEARNT)]
            return {
                "own_map": MissingMap(str(self.name), signed=bool(own["signed"])),
                "own_length": whole("its length", own["length"], 1),
                "learnt": {name.removeprefix(_LEARNT): arrays[name] for name in names},
            }
        if self.name not in BUILT_IN:
            raise ValueError(f"{self.name!r} is not an encoding")
        readers = {
            "scale": lambda: stored_scale(record["scale"]),
            "mean": lambda: stored_array(arrays, "mean", (math.prod(self.shape),)),
            "spread": lambda: stored_size(record, "spread"),
            "levels": lambda: stored_levels(arrays, record["banded"]),
            "features": lambda: Features.from_record(record["features"], arrays),
        }
        return {part: readers[part]() for part in BUILT_IN[self.name].needs}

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

    def _no_direction(self, items: ImageSet, rows: np.ndarray) -> InputError:
        zero = np.flatnonzero(~rows.any(axis=1))
        others = f" The same holds for {len(zero) - 1:,} more." if len(zero) > 1 else ""
        return InputError(
            f"{items.mention(int(zero[0]))} {self.feature_map.why_zero}, and the {self.name} "
            f"encoding has no state for it.{others} Leave it out, or train with "
            "`encoding='frqi'`, which keeps brightness."
        )
