"""A set of named items of one shape, and the layout that queries are brought to."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import printable
from qpm.common.validation import unmasked

Shape = tuple[int, ...]


def shape_text(shape: Shape) -> str:
    """Write a shape as users do.

    >>> shape_text((8, 8))
    '8x8'
    """
    return "x".join(str(side) for side in shape)


def read_shape(value: Any) -> Shape:
    """Return the shape that a JSON list states, or raise `ValueError`."""
    shape = tuple(value)
    if not 1 <= len(shape) <= 3 or any(type(side) is not int or side < 1 for side in shape):
        raise ValueError(f"{printable(value)} is not the shape of an item")
    return shape


@dataclass(frozen=True)
class RowFormat:
    """How a database's flat rows and arrays were read, so that a query's are read alike.

    `columns` are the headers of the pixels, in order. `label` is the `label_column` that was asked
    for. `planar` says whether colour rows held one channel after another; None if there were none.
    `first_index` is where the indices of a LIBSVM file were counted from. `greyed` says that
    the items lost their colour, so that a query is likely to have some.
    """

    columns: tuple[str, ...] = ()
    label: str | None = None
    planar: bool | None = None
    first_index: int | None = None
    greyed: bool = False


@dataclass(frozen=True)
class Layout:
    """The form of a database's items.

    `shape` is (H, W), (H, W, 3) in colour, or (M,) for plain vectors. `source_shapes` are the
    sizes that the images had before resizing: a 2-D query of such a size is one image.

    >>> Layout.from_record(Layout((8, 8)).to_record())
    Layout(shape=(8, 8), source_shapes=())
    """

    shape: Shape
    source_shapes: tuple[Shape, ...] = ()
    row_format: RowFormat = field(default_factory=RowFormat, repr=False)

    @property
    def colour(self) -> bool:
        """Whether items keep their red, green and blue channels."""
        return len(self.shape) == 3

    @property
    def length(self) -> int:
        """The number of values in one item."""
        return math.prod(self.shape)

    @property
    def image_shapes(self) -> tuple[Shape, ...]:
        """Every (H, W) that is known to be the size of an image; none for plain vectors."""
        return (self.shape[:2], *self.source_shapes) if len(self.shape) > 1 else ()

    def to_record(self) -> dict[str, Any]:
        """Return the layout as JSON values."""
        rows = self.row_format
        columns = list(rows.columns) or None
        optional = {
            "columns": columns,
            "label_column": rows.label,
            "planar": rows.planar,
            "first_index": rows.first_index,
            "greyed": rows.greyed or None,
        }
        return {
            "shape": list(self.shape),
            "source_shapes": [list(shape) for shape in self.source_shapes],
            **{key: value for key, value in optional.items() if value is not None},
        }

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Layout":
        """Rebuild a layout from `to_record`, or raise `InputError`."""
        try:
            shape = read_shape(record["shape"])
            source_shapes = tuple(read_shape(each) for each in record["source_shapes"])
            if shape[2:] not in ((), (3,)) or any(len(each) != 2 for each in source_shapes):
                raise ValueError("an image has two sides, and three channels if in colour")
            columns = tuple(record.get("columns", ()))
            label, planar = record.get("label_column"), record.get("planar")
            texts = (*columns, "" if label is None else label)
            worded = all(isinstance(text, str) for text in texts)
            if not worded or planar not in (None, True, False):
                raise ValueError("its columns are not named by text")
            first = record.get("first_index")
            first = None if first is None else (0, 1).index(first)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"the stored image layout is damaged ({error})") from error
        rows = RowFormat(columns, label, planar, first, bool(record.get("greyed")))
        return cls(shape, source_shapes, rows)


@dataclass(frozen=True, eq=False)
class ImageSet:
    """Items of one shape, with their names and labels, and what reading them involved.

    `pixels` has shape (R, H, W), (R, H, W, 3) or (R, M), in float64 or complex128. Pictures run
    from 0 to 1, and arrays keep their numbers. For each item, `whites` holds the value of white,
    or None if its source states none, and `peaks` the largest magnitude in its source array.
    `thumbnails` holds 8-bit samples of each picture that was resized or lost its colour or
    transparency, and None for the others. `features` are the rows that a `describer` gave.

    >>> items = ImageSet(np.eye(3), names=("a", "b", "c"))
    >>> len(items), items.select([2, 0]).names
    (3, ('c', 'a'))
    """

    pixels: np.ndarray
    names: tuple[str, ...] = ()
    labels: tuple[str | None, ...] = ()
    notes: tuple[str, ...] = ()
    whites: tuple[float | None, ...] = ()
    peaks: tuple[float, ...] = ()
    source_shapes: tuple[Shape, ...] = ()
    row_format: RowFormat = field(default_factory=RowFormat)
    thumbnails: tuple[np.ndarray | None, ...] = ()
    features: np.ndarray | None = None
    describer: Any = None

    def __post_init__(self) -> None:
        dtype = np.complex128 if np.iscomplexobj(self.pixels) else np.float64
        pixels = np.asarray(unmasked("pixels", self.pixels), dtype=dtype).view()
        if not 2 <= pixels.ndim <= 4 or 0 in pixels.shape[1:]:
            raise InputError(f"pixels: expected one item a row, got shape {pixels.shape}")
        pixels.flags.writeable = False
        object.__setattr__(self, "pixels", pixels)
        count = len(pixels)
        defaults: dict[str, Callable[[], list[Any]]] = {
            "names": lambda: [f"array:{row}" for row in range(count)],
            "labels": lambda: [None] * count,
            "thumbnails": lambda: [None] * count,
            "whites": lambda: [None] * count,
            "peaks": lambda: [float(np.abs(pixels).max(initial=0))] * count,
        }
        for name, default in defaults.items():
            values = tuple(getattr(self, name)) or tuple(default())
            if len(values) != count:
                raise InputError(f"{name}: expected {count}, one an item, got {len(values)}")
            object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.pixels)

    def __repr__(self) -> str:
        return f"ImageSet({len(self)} of {shape_text(self.layout.shape)})"

    @property
    def layout(self) -> Layout:
        """What `read_like` needs to read more items in the same way."""
        return Layout(self.pixels.shape[1:], self.source_shapes, self.row_format)

    @property
    def rows(self) -> np.ndarray:
        """The pixels with one flattened item a row."""
        return self.pixels.reshape(len(self), self.layout.length)

    def mention(self, row: int) -> str:
        """Name one item for a message."""
        name = printable(self.names[row])
        return name if len(self) == 1 else f"item {row} ({name})"

    def select(self, rows: Sequence[int] | slice | np.ndarray) -> "ImageSet":
        """Return the items at `rows`, in that order."""
        chosen = np.arange(len(self))[rows if isinstance(rows, slice | np.ndarray) else list(rows)]
        return ImageSet(
            self.pixels[chosen],
            tuple(self.names[row] for row in chosen),
            tuple(self.labels[row] for row in chosen),
            self.notes,
            tuple(self.whites[row] for row in chosen),
            tuple(self.peaks[row] for row in chosen),
            self.source_shapes,
            self.row_format,
            tuple(self.thumbnails[row] for row in chosen),
            None if self.features is None else self.features[chosen],
            self.describer,
        )

    @classmethod
    def join(cls, sets: Iterable["ImageSet"]) -> "ImageSet":
        """Return the items of several sets of one shape, in order, without their features."""
        parts = list(sets)
        shapes = dict.fromkeys(shape_text(part.layout.shape) for part in parts)
        if len(shapes) != 1:
            raise InputError(f"expected sets of one shape, got {' and '.join(shapes) or 'none'}")
        return cls(
            np.concatenate([part.pixels for part in parts]),
            tuple(name for part in parts for name in part.names),
            tuple(label for part in parts for label in part.labels),
            tuple(dict.fromkeys(note for part in parts for note in part.notes)),
            tuple(white for part in parts for white in part.whites),
            tuple(peak for part in parts for peak in part.peaks),
            tuple(dict.fromkeys(shape for part in parts for shape in part.source_shapes)),
            parts[0].row_format,
            tuple(each for part in parts for each in part.thumbnails),
        )
