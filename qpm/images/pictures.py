"""Decodes picture files at their full range, upright, one raster a page."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qpm.common.errors import InputError
from qpm.images.batch import Batch, Raster
from qpm.images.imageset import Shape
from qpm.images.limits import check_count, check_picture
from qpm.images.packed import File, first_bytes, seekable
from qpm.images.pillow_modes import orientation_of, pillow_raster, upright, upright_shape
from qpm.images.slices import chosen_rows
from qpm.images.tiff import INSTALL_FORMATS, tiff_rasters, tiff_shapes

if TYPE_CHECKING:
    from PIL.Image import Image

PICTURE_SUFFIXES = re.compile(
    r"\.(a?png|jpe?g|jpe|jfif|mpo|gif|bmp|dib|tiff?|webp|avif|hei[cf]|hif|p[bgpnf]m|jp2|j2k|ico"
    r"|tga|pcx|qoi|psd)",
    re.IGNORECASE,
)
# Pillow can open more, but some of its other formats start outside programs.
_FORMATS = "PNG JPEG GIF BMP DIB WEBP AVIF PPM JPEG2000 ICO PCX QOI PSD TGA"
# The further frames of other formats are previews, depth maps or layers.
_ANIMATED = ("GIF", "PNG", "WEBP", "AVIF")
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_HEIF_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1")
_NETPBM_HEADER = re.compile(rb"P([56])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)" * 3 + rb"\s")


def is_picture(path: Path) -> bool:
    """Say whether a file in a folder is meant as a picture: by its suffix, if it has one."""
    if path.suffix or not path.is_file():
        return bool(PICTURE_SUFFIXES.fullmatch(path.suffix))
    try:
        with _opened(path):
            return True
    except (InputError, OSError):
        return False


def picture_batch(path: File, stem: str, choice: str) -> Batch:
    """Return the chosen pages of a picture file. Its first bytes decide the format."""
    start = first_bytes(path, 32)
    if start.startswith(_TIFF_STARTS):
        read_shapes, read_rasters = tiff_shapes, tiff_rasters
    elif start[4:8] == b"ftyp" and start[8:12] in _HEIF_BRANDS and b"avif" not in start:
        read_shapes, read_rasters = _heif_shapes, _heif_rasters
    else:
        read_shapes, read_rasters = _pillow_shapes, _pillow_rasters
    shapes = read_shapes(path)
    notes = [f"{path} has {len(shapes):,} pages; each is one item."] if len(shapes) > 1 else []
    rows = chosen_rows(choice, len(shapes), str(path))
    names = [f"{stem}:{row}" for row in rows] if choice else []
    chosen = [shapes[row] for row in rows]
    return Batch(str(path), stem, chosen, lambda: read_rasters(path, rows), names, notes=notes)


def pillow_batch(image: "Image", title: str) -> Batch:
    """Return the current frame of an image that the user holds."""
    filename = getattr(image, "filename", "")
    if filename and isinstance(filename, str):
        title = Path(filename).name
    try:
        image.load()
    except (OSError, ValueError, AssertionError) as error:
        raise InputError(f"cannot read {title}: it is closed or damaged ({error}).") from error
    if 0 in image.size:
        raise InputError(f"{title} is empty: its size is {image.size}")
    turn = orientation_of(image)
    shape = upright_shape((image.height, image.width), turn)
    notes = []
    if getattr(image, "is_animated", False):
        notes.append(f"{title}: only the current frame was read. Give its path for all.")
    return Batch(title, title, [shape], lambda: [upright(pillow_raster(image), turn)], notes=notes)


@contextmanager
def _opened(path: File) -> Iterator[Any]:
    from PIL import Image, UnidentifiedImageError

    Image.init()
    formats = [name for name in _FORMATS.split() if name in Image.OPEN]
    # Pillow's own limit is below a 200-megapixel photograph; `check_picture` stands in for it.
    limit, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, None
    try:
        image = Image.open(seekable(path), formats=formats)
    except UnidentifiedImageError as error:
        if PICTURE_SUFFIXES.fullmatch(path.suffix):
            problem = "it is damaged, or not a picture. Copy or save it again."
        else:
            problem = (
                "its format is unknown. Save pictures as PNG, JPEG or TIFF, "
                "and numbers as .npy, .npz or .csv."
            )
        raise InputError(f"cannot read {path}: {problem}") from error
    finally:
        Image.MAX_IMAGE_PIXELS = limit
    with image:
        check_picture(image.height, image.width, str(path))
        yield image


def _frame_count(image: Any) -> int:
    return getattr(image, "n_frames", 1) if image.format in _ANIMATED else 1


def _pillow_shapes(path: File) -> list[Shape]:
    with _opened(path) as image:
        count = _frame_count(image)
        check_count(count, str(path))
        return [upright_shape((image.height, image.width), orientation_of(image))] * count


def _pillow_rasters(path: File, rows: Sequence[int]) -> Iterator[Raster]:
    with _opened(path) as image:
        count = _frame_count(image)
        for frame in rows:
            if count > 1:
                image.seek(frame)
            raster = None
            if image.format == "PNG" and count == 1:
                raster = _odd_depth_png(path, image)
            elif image.format == "PPM":
                raster = _binary_netpbm(path)
            yield upright(raster or pillow_raster(image), orientation_of(image))


def _odd_depth_png(path: File, image: Any) -> Raster | None:
    """Decode the PNG depths that Pillow cuts to 8 bits, or whose transparent grey it misses."""
    stored, key = image.tile[0].args, image.info.get("transparency")

    def unpacked_as(raw_mode: str) -> np.ndarray:
        with _opened(path) as again:
            again.tile = [tile._replace(args=raw_mode) for tile in again.tile]
            return np.asarray(again)

    if stored == "LA;16B":
        return Raster(unpacked_as("RGBA").view(">u2"), 65535)
    if stored in ("RGB;16B", "RGBA;16B"):
        # Pillow keeps each sample's high byte. Told the opposite byte order, it keeps the low one.
        samples = unpacked_as(stored).astype(np.uint16) << 8 | unpacked_as(stored[:-1] + "L")
        raster = Raster(samples, 65535)
    elif stored in ("L;2", "L;4"):
        full = 2 ** int(stored[-1]) - 1
        raster = Raster(np.asarray(image)[..., None] // (255 // full), full)
    else:
        return None
    if key is None:
        return raster
    clear = (raster.samples == key).all(axis=2, keepdims=True)
    return replace(raster, samples=np.where(clear, int(raster.full), raster.samples))


def _binary_netpbm(path: File) -> Raster | None:
    """Decode PGM and PPM of any depth, which Pillow would round to 8 or 16 bits."""
    data = path.read_bytes()
    header = _NETPBM_HEADER.match(data)
    if header is None:
        return None
    kind, width, height, full = map(int, header.groups())
    shape = (height, width, 1 if kind == 5 else 3)
    samples = np.frombuffer(data, ">u2" if full > 255 else "u1", np.prod(shape), header.end())
    return Raster(samples.reshape(shape), full)


def _open_heif(path: File) -> Any:
    try:
        import pillow_heif
    except ImportError as error:
        raise InputError(
            f"cannot read {path}: HEIC needs pillow-heif. {INSTALL_FORMATS}, or export it as JPEG."
        ) from error
    return pillow_heif.open_heif(seekable(path), convert_hdr_to_8bit=False)


def _heif_shapes(path: File) -> list[Shape]:
    shapes = [image.size[::-1] for image in _open_heif(path)]
    for height, width in shapes:
        check_picture(height, width, str(path))
    return shapes


def _heif_rasters(path: File, rows: Sequence[int]) -> Iterator[Raster]:
    images = _open_heif(path)
    for row in rows:
        samples = np.atleast_3d(np.asarray(images[row]))
        yield Raster(samples, np.iinfo(samples.dtype).max)
