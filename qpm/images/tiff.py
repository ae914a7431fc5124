"""Decodes TIFF through tifffile, and through Pillow where that loses nothing."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.batch import Raster
from qpm.images.imageset import Shape
from qpm.images.limits import check_count, check_picture
from qpm.images.packed import File, seekable
from qpm.images.pillow_modes import (
    ORIENTATION_TAG,
    pillow_raster,
    unscaled_raster,
    upright,
    upright_shape,
)

INSTALL_FORMATS = 'In the qpm folder, run: pip install ".[formats]"'
# Values of the tags PhotometricInterpretation, ExtraSamples and Compression.
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA = 1, 2
_JPEG = 7


def tiff_shapes(path: File) -> list[Shape]:
    """Return the upright size of each page."""
    shapes = []
    with _pages(path) as pages:
        for page in pages:
            check_picture(page.imagelength, page.imagewidth, str(path))
            _check_channels(page, path)
            shapes.append(upright_shape((page.imagelength, page.imagewidth), _orientation(page)))
        count = _stacked(pages)
    check_count(count, str(path))
    return shapes * count


def tiff_rasters(path: File, rows: Sequence[int]) -> Iterator[Raster]:
    """Decode those pages, one by one."""
    with _pages(path) as pages:
        stacked = _stacked(pages) > 1
        for row in rows:
            yield _from_stack(pages[0], row) if stacked else _decode(pages[row], path)


def _stacked(pages: list[Any]) -> int:
    """Return how many images lie one after another behind a lone directory, as in ImageJ."""
    page, file = pages[0], pages[0].parent
    if len(file.pages) > 1 or not page.is_final:
        return 1
    room = file.filehandle.size - page.dataoffsets[0]
    # A program that saves one image of a stack may keep the stack's description.
    if room <= page.nbytes + 1 or page.offset > page.dataoffsets[0]:
        return 1
    # tifffile passes over ImageJ's count if the file is too short for it.
    stated = (file.imagej_metadata or {}).get("images", 1) // page.shaped[0]
    count = max(stated, file.series[0].size // page.size)
    if room < count * page.nbytes:
        raise ValueError("its pixels end early")
    return count


def _from_stack(page: Any, number: int) -> Raster:
    file = page.parent
    file.filehandle.seek(page.dataoffsets[0] + number * page.nbytes)
    stored = file.filehandle.read_array(file.byteorder + page.dtype.char, page.size)
    return _upright_raster(stored.reshape(page.shaped), page)


@contextmanager
def _pages(path: File) -> Iterator[list[Any]]:
    import tifffile

    # tifffile only logs a broken chain of pages, and goes on with those before the break.
    errors: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR and "TiffPages" in record.getMessage():
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        with tifffile.TiffFile(seekable(path)) as file:
            check_count(len(file.pages), str(path))
            pages = [page.aspage() for page in file.pages]
            if errors or not pages:
                raise ValueError("some of its pages are missing")
            yield [page for page in pages if not (page.is_reduced or page.is_mask)] or pages[:1]
    finally:
        logger.removeFilter(keep)


def _orientation(page: Any) -> int:
    turn = page.tags.valueof(ORIENTATION_TAG, 1)
    return int(turn) if turn in range(1, 9) else 1


def _colour_channels(page: Any) -> int:
    if page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _PALETTE):
        return 1
    return 4 if page.photometric == _CMYK else 3


def _alpha_kind(page: Any) -> int | None:
    kinds = [kind for kind in page.extrasamples[:1] if kind in (_PREMULTIPLIED_ALPHA, _PLAIN_ALPHA)]
    return kinds[0] if kinds else None


def _check_channels(page: Any, path: File) -> None:
    expected = _colour_channels(page)
    if _alpha_kind(page) is not None:
        expected += 1
    if page.samplesperpixel != expected or page.imagedepth != 1:
        count = page.samplesperpixel * page.imagedepth
        raise InputError(
            f"{path} has {count} channels, which are not plain grey, RGB or CMYK with or without "
            "alpha. Save the channel that you want as a picture, or the array as .npy."
        )


def _decode(page: Any, path: File) -> Raster:
    plain = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _CMYK)
    if not plain and (page.photometric, page.compression) != (_YCBCR, _JPEG):
        return _through_pillow(page, path)
    size = page.parent.filehandle.size
    if any(at + n > size for at, n in zip(page.dataoffsets, page.databytecounts, strict=False)):
        raise ValueError("its pixels end early")
    try:
        stored = page.asarray(squeeze=False)
    except (ValueError, ImportError, NotImplementedError) as error:
        if "imagecodecs" not in str(error) and not isinstance(error, ImportError):
            raise
        return _without_codec(page, path)
    return _upright_raster(stored, page)


def _upright_raster(stored: np.ndarray, page: Any) -> Raster:
    # tifffile's axes are (separate channels, depth, rows, columns, interleaved channels).
    samples = np.moveaxis(stored[:, 0], 0, 2).reshape(*stored.shape[2:4], -1)
    return upright(_raster(samples, page), _orientation(page))


def _raster(samples: np.ndarray, page: Any) -> Raster:
    if samples.dtype.kind in "bu" and page.bitspersample <= 16:
        full = 2**page.bitspersample - 1
        raster = Raster(samples.view(np.uint8) if samples.dtype == bool else samples, full)
    else:
        raster = unscaled_raster(samples)
    if page.photometric in (_BLACK_IS_ZERO, _RGB, _YCBCR) and _alpha_kind(page) is None:
        return raster
    full = raster.full if raster.white else raster.peak or 1
    channels = _colour_channels(page)
    shown, alpha = raster.samples[..., :channels], raster.samples[..., channels:] / full
    if page.photometric == _PALETTE:
        colours = page.colormap.T
        # Some writers fill the 16-bit colour table with 8-bit values, or only its high bytes.
        if not (colours % 256).any():
            colours = colours // 256
        shown = colours[shown[..., 0]] / (255 if colours.max() <= 255 else 65535)
    elif page.photometric == _CMYK:
        shown = (1 - shown[..., :3] / full) * (1 - shown[..., 3:] / full)
    else:
        shown = 1 - shown / full if page.photometric == _WHITE_IS_ZERO else shown / full
    if _alpha_kind(page) == _PREMULTIPLIED_ALPHA:
        shown = shown / np.where(alpha > 0, alpha, 1)
    # Alpha stays a channel, as in other formats, since the ground is chosen later.
    return Raster(np.concatenate([shown, alpha], axis=2))


def _without_codec(page: Any, path: File) -> Raster:
    refusal = InputError(f"cannot read {path}: this TIFF needs imagecodecs. {INSTALL_FORMATS}.")
    deep_grey = page.photometric == _BLACK_IS_ZERO and page.samplesperpixel == 1
    if page.bitspersample > 8 and not (deep_grey and page.bitspersample in (16, 32)):
        raise refusal
    try:
        return _through_pillow(page, path)
    except OSError as error:
        raise refusal from error


def _through_pillow(page: Any, path: File) -> Raster:
    from PIL import Image

    # Given a path, Pillow maps an uncompressed file, and then scrambles a quarter-turned page.
    with path.open("rb") as stream, Image.open(stream, formats=["TIFF"]) as image:
        image.seek(page.index)
        # Pillow turns a TIFF upright as it loads it.
        image.load()
        return pillow_raster(image)
