"""Decides which items an array holds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.common.text import counted
from qpm.common.validation import in_a_circuit, unmasked, untraced
from qpm.images.batch import Batch, Raster
from qpm.images.imageset import Layout, RowFormat, Shape, shape_text
from qpm.images.limits import check_count, check_values


@dataclass(frozen=True)
class NamedArray:
    """Numbers, with the names and labels that their file gives to the items.

    `numbers` are the items' rows in their source; with them, the first axis surely counts items.
    `key` is the array or sheet that the user named.
    """

    values: np.ndarray
    names: Sequence[str] = ()
    labels: Sequence[str | None] = ()
    notes: Sequence[str] = ()
    numbers: Sequence[int] = ()
    row_format: RowFormat = field(default_factory=RowFormat)
    key: str | None = None


def as_numbers(source: Any, title: str) -> np.ndarray:
    """Return a nested list, a tensor, a sparse matrix or an array as a numeric array."""
    # Elsewhere a tensor is only data, whatever made it. In a QNode, its gradient is expected.
    if in_a_circuit():
        untraced(title, source)
    if hasattr(unmasked(title, source), "detach"):
        tensor = source.detach().cpu().to_dense().resolve_conj().resolve_neg()
        source = (tensor.double() if tensor.is_floating_point() else tensor).numpy()
    elif hasattr(source, "toarray"):
        *rows, length = source.shape
        check_values(math.prod(rows), length, f"{title} is sparse, but qpm stores every value.")
        source = source.toarray()
    try:
        values = np.asarray(source)
        if values.dtype == object and values.ndim:
            values = values.astype(np.complex128)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{title}: {_why_not_numbers(source, error)}") from error
    if values.dtype.kind not in "biufc" or not values.ndim:
        came = f"an array of {values.dtype}" if values.ndim else type(source).__name__
        raise InputError(f"{title}: expected a path, an image or an array of numbers, got {came}")
    if not values.size:
        raise InputError(f"{title} is empty: its shape is {values.shape}")
    return values.real if np.iscomplexobj(values) and not values.imag.any() else values


def _why_not_numbers(source: Any, error: Exception) -> str:
    if isinstance(source, list | tuple):
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in source]
        for row, length in enumerate(lengths):
            if length != lengths[0]:
                return f"row {row} has length {length}, but row 0 has length {lengths[0]}"
    return f"expected numbers in rows of equal length ({error})"


def looks_like_colour(shape: Shape) -> bool:
    """Say whether an array of this shape could well be one (H, W, 3) or (H, W, 4) picture."""
    return len(shape) == 3 and shape[2] in (3, 4) and shape[1] > 4


def looks_like_planes(source: Any) -> bool:
    """Say whether an array could well be one (3, H, W) picture, as torch lays them out."""
    shape = tuple(getattr(source, "shape", ()))
    return len(shape) == 3 and shape[0] == 3 and min(shape[1:]) > 4


def array_batch(
    array: NamedArray, title: str, stem: str, layout: Layout | None, *, alone: bool = False
) -> Batch:
    """Return the items of an array. `layout` is the database's, if these are queries.

    `alone` says that the array is expected to be a single image.
    """
    values, names = array.values, array.names
    stem = f"{stem}:{array.key}" if array.key else stem
    one_a_row = values.ndim in (2, 3) and 1 < len(values) in (len(names), len(array.labels))
    if one_a_row or (array.numbers and values.ndim < 4):
        stack, notes = values[..., None] if values.ndim == 3 else values, list[str]()
    else:
        stack, notes = _stack(values, title, layout, alone)
    check_count(len(stack), title)
    for kind, given in (("names", names), ("labels", array.labels)):
        if given and len(given) != len(stack):
            raise InputError(
                f"{title} holds {counted(len(stack), 'item')} but {len(given):,} {kind}. "
                "Give one for each item."
            )
    return Batch(
        title,
        stem,
        [stack.shape[1:3]] * len(stack),
        lambda: _rasters(stack),
        names or [f"{stem}:{number}" for number in array.numbers],
        array.labels,
        [*array.notes, *notes],
        array.row_format,
    )


def _stack(
    values: np.ndarray, title: str, layout: Layout | None, alone: bool
) -> tuple[np.ndarray, list[str]]:
    """Return shape (R, M) for vectors or (R, H, W, C) for images, and any remarks."""
    if values.ndim == 1:
        return values[None], []
    if values.ndim == 2:
        return _rows_or_image(values, title, layout, alone)
    if values.ndim == 3:
        return _images_or_colours(values, title, layout, alone)
    if values.ndim == 4:
        _, first, middle, last = values.shape
        square = middle == last != first
        if first in (1, 3) and (last not in (1, 3, 4) or square):
            return np.moveaxis(values, 1, 3), []
        if last in (1, 3, 4):
            return values, []
    raise InputError(
        f"{title} has shape {values.shape}. Expected (values,), (items, values), "
        "(items, height, width) or (items, height, width, channels) with 1, 3 or 4 channels."
    )


def _rows_or_image(
    values: np.ndarray, title: str, layout: Layout | None, alone: bool
) -> tuple[np.ndarray, list[str]]:
    height, width = values.shape
    image = values[None, ..., None]
    if layout is None:
        if alone:
            return image, []
        if height == width >= 16:
            return values, [
                f"{title} is 2-D, so each of its {height} rows is an item. "
                f"To store it as one image, give it shape (1, {height}, {width})."
            ]
        return values, []
    if values.shape in layout.image_shapes:
        return image, []
    if width == layout.length or any(width == h * w for h, w in layout.image_shapes):
        return values, []
    if values.shape == (layout.length, 1):
        return values.T, []
    if not layout.image_shapes and values.size == layout.length:
        return image, [f"{title} was read as one {shape_text(values.shape)} image, row by row."]
    return (image if alone else values), []


def _images_or_colours(
    values: np.ndarray, title: str, layout: Layout | None, alone: bool
) -> tuple[np.ndarray, list[str]]:
    count, height, width = values.shape
    stack, picture = values[..., None], values[None]
    if layout is not None:
        if layout.colour and values.shape == layout.shape:
            return picture, []
        coloured = layout.colour or layout.row_format.greyed
        fitting = coloured and count == 3 and (height, width) in layout.image_shapes
        if fitting or (layout.image_shapes and looks_like_planes(values)):
            return _planes_or_images(values, title, layout)
        if (height, width) in layout.image_shapes or (height * width,) == layout.shape:
            return stack, []
        if width in (1, 3, 4) and (count, height) in layout.image_shapes:
            return picture, []
        if looks_like_colour(values.shape):
            return picture, [f"{title} was read as one {count}x{height} colour image."]
    elif alone and (looks_like_colour(values.shape) or width == 1):
        return picture, []
    elif looks_like_colour(values.shape):
        return stack, [
            f"{title} is 3-D, so it is {counted(count, 'image')} of {height}x{width}. "
            f"To store it as one colour image, give it shape (1, {count}, {height}, {width})."
        ]
    return stack, []


def _planes_or_images(
    values: np.ndarray, title: str, layout: Layout
) -> tuple[np.ndarray, list[str]]:
    """Read a (3, H, W) query as one colour image where the items had colour, or else as three."""
    _, height, width = values.shape
    # Only the database's own grey pixels are likely to have the size that it shrank them to.
    shrunk = bool(layout.source_shapes) and (height, width) == layout.shape
    if layout.colour or (layout.row_format.greyed and not shrunk) or (values == values[0]).all():
        return np.moveaxis(values[None], 1, 3), [
            f"{title} was read as one image of three channels. "
            f"If it is three grey images, give it shape (3, 1, {height}, {width})."
        ]
    return values[..., None], [
        f"{title} was read as three grey images. "
        f"If it is one colour image, give it shape (1, 3, {height}, {width})."
    ]


def _rasters(stack: np.ndarray) -> Iterator[Raster]:
    peak = largest_magnitude(stack)
    if stack.ndim == 4 and stack.shape[3] == 4:
        # Alpha needs a value for "opaque", which makes this a picture with a known white.
        full = next((full for full in (1, 255, 65535) if peak <= full), peak)
        return (Raster(samples, full) for samples in stack)
    return (Raster(samples, white=None, peak=peak) for samples in stack)


def largest_magnitude(values: np.ndarray) -> float:
    """Return the largest finite magnitude in an array."""
    if not np.iscomplexobj(values):
        peak = max(float(values.max()), -float(values.min()))
        if np.isfinite(peak):
            return peak
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))
