"""Turns flat rows of red, green and blue values into images, whichever order they are in."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from qpm.common.errors import InputError
from qpm.images.batch import Batch
from qpm.images.imageset import Layout, Shape, shape_text

_SAMPLE = 64
_LEAST_SIDE = 4
# An order is plain to see when it is at most this rough, against the other.
_CLEAR = 0.85


def as_colour_images(batch: Batch, layout: Layout) -> Batch:
    """Return the batch as images if its rows hold three channels of a size that `layout` knows.

    Rows run pixel by pixel, or one channel after another as in CIFAR. Pictures are smooth only in
    their true order. Where neither is smoother, the database's own order holds.
    """
    if len(batch.shapes[0]) != 1:
        return batch
    (length,), sizes = batch.shapes[0], layout.image_shapes
    size = next((size for size in sizes if 3 * math.prod(size) == length), None)
    if size is None or any(math.prod(size) == length for size in sizes):
        return batch
    rows = np.array([raster.samples for raster in islice(batch.load(), _SAMPLE)]).real
    by_pixel, by_channel = (_roughness(_images(rows, size, planar)) for planar in (False, True))
    smoother, rougher = sorted((by_pixel, by_channel))
    clear = min(size) >= _LEAST_SIDE and smoother < _CLEAR * rougher
    known = layout.row_format.planar
    fix = "Give an array of shape (items, height, width, 3) or (items, 3, height, width)"
    if not clear and known is None and length != layout.length:
        raise InputError(
            f"{batch.title} has rows of length {length}, but the items have length {layout.length}."
            f" If they are {shape_text(size)} colour images, the order of their channels does not "
            f"show. {fix}."
        )
    planar = by_channel < by_pixel if clear else bool(known)
    order = "one channel after another" if planar else "pixel by pixel"
    note = f"{batch.title}: each row was read as a {shape_text(size)} colour image, {order}."
    return replace(
        batch,
        shapes=[size] * len(batch.shapes),
        load=lambda: (
            replace(r, samples=_images(r.samples, size, planar)[0]) for r in batch.load()
        ),
        notes=[*batch.notes, note if clear else f"{note} {fix} if that is wrong."],
        row_format=replace(batch.row_format, planar=planar),
    )


def _images(rows: np.ndarray, size: Shape, planar: bool) -> np.ndarray:
    return np.moveaxis(rows.reshape(-1, 3, *size), 1, 3) if planar else rows.reshape(-1, *size, 3)


def _roughness(images: np.ndarray) -> float:
    """Add up the steps between neighbours, and how much the channels differ in them."""
    if (images == images[..., :1]).all():
        return 0.0
    finite = np.nan_to_num(images.astype(float), posinf=0, neginf=0)
    steps = [np.diff(finite, axis=axis) for axis in (1, 2)]
    return float(sum(np.abs(step).sum() + np.abs(np.diff(step, axis=3)).sum() for step in steps))
