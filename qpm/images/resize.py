"""Brings an image to a size and a colour, in float64, a band of rows at a time."""

import math
import re
from collections.abc import Sequence
from functools import lru_cache
from statistics import median_low
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.batch import Raster
from qpm.images.imageset import Shape
from qpm.images.thumbnails import is_white_cutout

DEFAULT_PIXELS = 256
_BAND_PIXELS = 2**18
# ITU-R BT.601, as Pillow and OpenCV use; green takes the rest.
_RED, _BLUE = 0.299, 0.114


def parse_size(size: Any) -> tuple[int, int]:
    """Read a height and a width from "HxW", from one number for a square, or from a pair.

    >>> parse_size("8x12"), parse_size("16"), parse_size((3, 5))
    ((8, 12), (16, 16), (3, 5))
    """
    text = "x".join(map(str, size)) if isinstance(size, tuple | list) else str(size)
    found = re.fullmatch(r"\s*(\d{1,9})\s*(?:[xX\u00d7*,]\s*(\d{1,9})\s*)?", text)
    sides = (int(found[1]), int(found[2] or found[1])) if found else (0, 0)
    if min(sides) < 1:
        raise InputError(
            f"size: expected a height and a width of at least 1, such as 16x16, got {size!r}"
        )
    return sides


def default_size(shapes: Sequence[Shape], *, shrink: bool = True) -> tuple[int, int]:
    """Return the median size, shrunk to at most 256 pixels.

    Sides are powers of two where they can be, so that no amplitude is spent on padding.

    >>> default_size([(8, 8)]), default_size([(3000, 4000)]), default_size([(100, 400)])
    ((8, 8), (16, 16), (8, 32))
    """
    height = median_low(shape[0] for shape in shapes)
    width = median_low(shape[1] for shape in shapes)
    if not shrink or height * width <= DEFAULT_PIXELS:
        return height, width
    rows = 2 ** max(0, round(math.log2(DEFAULT_PIXELS * height / width) / 2))
    columns = min(width, DEFAULT_PIXELS // min(rows, height, DEFAULT_PIXELS))
    return min(height, DEFAULT_PIXELS // columns), columns


def render(raster: Raster, size: Shape, *, colour: bool) -> np.ndarray:
    """Return the image as a viewer shows it on white, with shape `size`, plus (3,) in colour.

    A new pixel is the mean of the area that it covers, so brightness is kept. A white picture on a
    transparent ground would vanish, and goes on black.
    """
    height, width = raster.samples.shape[:2]
    step = max(1, _BAND_PIXELS // width)
    ground = 0 if is_white_cutout(raster.samples, raster.full) else 1
    cuts = (raster.samples[top : top + step] for top in range(0, height, step))
    bands = [_resample(_visible(cut, raster.full, colour, ground), 1, size[1]) for cut in cuts]
    image = _resample(np.concatenate(bands), 0, size[0])
    if not colour:
        return image[..., 0]
    return np.broadcast_to(image, (*size, 3))


def _visible(samples: np.ndarray, full: float, colour: bool, ground: float) -> np.ndarray:
    """Return shape (H, W, 1), or (H, W, 3) if the samples have colour and it is wanted."""
    values = samples.astype(np.complex128 if np.iscomplexobj(samples) else np.float64)
    values /= full
    channels = values.shape[2]
    shown = values[..., : 1 if channels < 3 else 3]
    if channels >= 3 and not colour:
        red, green, blue = (shown[..., channel, None] for channel in range(3))
        # In this form a grey pixel keeps its value to the last bit.
        shown = green + _RED * (red - green) + _BLUE * (blue - green)
    if channels in (2, 4):
        alpha = values[..., -1:]
        shown = shown * alpha + ground * (1 - alpha)
    return shown


def _resample(values: np.ndarray, axis: int, count: int) -> np.ndarray:
    if values.shape[axis] == count:
        return values
    sources, weights, starts = _pieces(values.shape[axis], count)
    pieces = values.take(sources, axis) * weights.reshape(-1, *[1] * (values.ndim - axis - 1))
    return np.add.reduceat(pieces, starts, axis)


@lru_cache(maxsize=16)
def _pieces(old: int, new: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut a line at both old and new pixel edges.

    Returns each piece's old pixel, its share of its new pixel, and each new pixel's first piece.
    """
    new_edges = np.arange(new + 1) * old
    edges = np.union1d(np.arange(old + 1) * new, new_edges)
    return edges[:-1] // new, np.diff(edges) / old, np.searchsorted(edges, new_edges[:-1])
