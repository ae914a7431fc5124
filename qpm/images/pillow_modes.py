"""Turns a Pillow image of any mode into an upright raster, with its whole range."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qpm.images.arrays import largest_magnitude
from qpm.images.batch import Raster
from qpm.images.imageset import Shape

if TYPE_CHECKING:
    from PIL.Image import Image

ORIENTATION_TAG = 274


def pillow_raster(image: "Image") -> Raster:
    """Return the samples. Pillow's `convert("L")` would clip every mode of more than 8 bits."""
    if image.mode.startswith("I;16") or (image.mode == "I" and image.format in ("PNG", "PPM")):
        samples = np.asarray(image)[..., None]
        if "transparency" in image.info:
            samples = np.where(samples == image.info["transparency"], 65535, samples)
        return Raster(samples, 65535)
    if image.mode in ("I", "F"):
        return unscaled_raster(np.asarray(image)[..., None])
    grey = image.mode in ("1", "L", "LA", "La")
    mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
    samples = np.asarray(image if image.mode == mode else image.convert(mode))
    return Raster(np.atleast_3d(samples), 255)


def unscaled_raster(samples: np.ndarray) -> Raster:
    """Wrap samples whose type states no white: floats are taken as a picture if within 0..1."""
    peak = largest_magnitude(samples)
    if samples.dtype.kind == "f" and peak <= 1:
        return Raster(samples)
    return Raster(samples, white=None, peak=peak)


def orientation_of(image: "Image") -> int:
    """Return the EXIF orientation, 1 to 8."""
    try:
        turn = image.getexif().get(ORIENTATION_TAG, 1)
    except (SyntaxError, ValueError):
        # Viewers show a picture with a damaged EXIF block as it is stored.
        return 1
    return turn if turn in range(1, 9) else 1


def upright_shape(shape: Shape, orientation: int) -> Shape:
    """Return the (H, W) of a stored picture once it is upright."""
    return shape[::-1] if orientation > 4 else shape


def upright(raster: Raster, orientation: int) -> Raster:
    """Undo an EXIF or TIFF orientation, without copying."""
    samples = raster.samples.swapaxes(0, 1) if orientation > 4 else raster.samples
    if orientation in (2, 3, 6, 7):
        samples = samples[:, ::-1]
    if orientation in (3, 4, 7, 8):
        samples = samples[::-1]
    return replace(raster, samples=samples)
