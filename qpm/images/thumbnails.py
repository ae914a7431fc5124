"""Keeps what reading would lose of a picture: a thumbnail, and its features if asked."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from qpm.common.text import counted
from qpm.images.batch import Raster
from qpm.images.imageset import Layout

# The longer side of a thumbnail, by the most items that are read with it.
_SIDES = ((256, 96), (4096, 64), (np.inf, 32))
_BATCH = 16
# Channels this close, out of 255, are grey to the eye.
_GREY = 2


class Describer(Protocol):
    """Turns pictures of shape (N, side, side, 3), in 8 bits, into rows of features."""

    @property
    def side(self) -> int: ...

    @property
    def describe(self) -> Callable[[np.ndarray], np.ndarray]: ...


class Keeper:
    """Sees each picture once, at full size, while it is read."""

    def __init__(self, layout: Layout, count: int, describer: Describer | None) -> None:
        self._layout, self._describer = layout, describer
        # A network that is missing must fail here, where `skip_bad` cannot blame a file for it.
        self._describe = describer.describe if describer else None
        self._side = next(side for most, side in _SIDES if count <= most)
        self._thumbnails: list[np.ndarray | None] = []
        self._features: list[np.ndarray] = []
        self._waiting: list[np.ndarray] = []

    def add(self, raster: Raster, pixels: np.ndarray) -> None:
        """Take the next item, as its source holds it and as it was read."""
        if raster.samples.ndim == 1 and pixels.ndim > 1:
            raster = replace(raster, samples=_as_image(raster.samples, self._layout))
        self._thumbnails.append(self._thumbnail(raster))
        if self._describer is not None:
            side = self._describer.side
            picture = _bytes(raster, side) if raster.thumbnail is None else raster.thumbnail
            self._waiting.append(_resized(flattened(picture), side, side))
            self._catch_up(_BATCH)

    def _catch_up(self, waiting: int) -> None:
        """Describe the pictures so far, if this many wait."""
        if self._describe is not None and len(self._waiting) >= waiting:
            self._features.extend(self._describe(np.array(self._waiting)))
            self._waiting.clear()

    def drop_from(self, count: int) -> None:
        """Forget all but the first `count` items."""
        del self._waiting[max(0, count - len(self._features)) :]
        del self._features[count:], self._thumbnails[count:]

    def fields(self) -> dict[str, Any]:
        """Return the `ImageSet` fields that it gathered."""
        self._catch_up(1)
        features = np.array(self._features) if self._features else None
        kept = tuple(self._thumbnails)
        return {"thumbnails": kept, "features": features, "describer": self._describer}

    def _thumbnail(self, raster: Raster) -> np.ndarray | None:
        samples, layout = raster.samples, self._layout
        if raster.thumbnail is not None or not layout.image_shapes or np.iscomplexobj(samples):
            return raster.thumbnail
        resized = samples.shape[:2] != layout.shape[:2]
        if not resized and samples.shape[2] == (3 if layout.colour and samples.shape[2] > 1 else 1):
            return None
        picture = _bytes(raster, self._side)
        if (scale := self._side / max(samples.shape[:2])) < 1:
            picture = _resized(picture, *(max(1, round(n * scale)) for n in samples.shape[:2]))
        if has_alpha(picture) and picture[..., -1].min() == 255:
            picture = picture[..., :-1]
        if has_colour(picture) and np.ptp(picture[..., :3], axis=2).max() <= _GREY:
            picture = picture[..., 1::2]
        lost = resized or has_alpha(picture) or (has_colour(picture) and not layout.colour)
        return np.ascontiguousarray(picture) if lost else None


def has_alpha(thumbnail: np.ndarray) -> bool:
    """Say whether its last channel is opacity."""
    return thumbnail.shape[2] in (2, 4)


def has_colour(thumbnail: np.ndarray) -> bool:
    """Say whether it has red, green and blue channels."""
    return thumbnail.shape[2] >= 3


def is_white_cutout(samples: np.ndarray, full: float) -> bool:
    """Say whether a picture is white on a transparent ground, so that on white nothing shows."""
    if samples.ndim < 3 or not has_alpha(samples) or np.iscomplexobj(samples):
        return False
    alpha = samples[..., -1]
    return bool(alpha.min() < alpha.max() and samples[..., :-1][alpha > 0].min() >= 0.98 * full)


def flattened(picture: np.ndarray, ground: float | None = None) -> np.ndarray:
    """Return 8-bit RGB, on a grey level: by default white, or black for a white cutout."""
    if has_alpha(picture):
        if ground is None:
            ground = 0 if is_white_cutout(picture, 255) else 255
        alpha = picture[..., -1:] / 255
        picture = (picture[..., :-1] * alpha + ground * (1 - alpha)).round().astype(np.uint8)
    return np.ascontiguousarray(np.broadcast_to(picture, (*picture.shape[:2], 3)))


def loss_notes(thumbnails: tuple[np.ndarray | None, ...], *, colour: bool) -> list[str]:
    """Say what reading did with colour, unless it is kept, and with transparency."""
    kept = [each for each in thumbnails if each is not None]
    coloured = 0 if colour else sum(map(has_colour, kept))
    cutouts = sum(is_white_cutout(each, 255) for each in kept)
    clear = sum(map(has_alpha, kept)) - cutouts
    notes = {
        f"Read {counted(coloured, 'colour picture')} in grey. `colour` keeps the colour.": coloured,
        f"Put {counted(clear, 'picture')} with transparency on white.": clear,
        f"Put {counted(cutouts, 'white picture')} with transparency on black.": cutouts,
    }
    return [note for note, count in notes.items() if count]


def _as_image(row: np.ndarray, layout: Layout) -> np.ndarray:
    if len(row) == layout.length:
        return np.atleast_3d(row.reshape(layout.shape))
    return row.reshape(*next(s for s in layout.image_shapes if s[0] * s[1] == len(row)), 1)


def _bytes(raster: Raster, side: int) -> np.ndarray:
    """Return 8-bit samples, thinned out where there are far more than `side` needs."""
    rows, columns = (max(1, length // (4 * side)) for length in raster.samples.shape[:2])
    samples = raster.samples[::rows, ::columns]
    white = raster.full * (raster.white or next((w for w in (1, 255) if raster.peak <= w), 0))
    if raster.white is None and (not white or raster.peak < white / 4):
        white = raster.peak or 1
    if samples.dtype == np.uint8 and white == 255:
        return samples.copy()
    values = (np.abs(samples) if np.iscomplexobj(samples) else samples) / white
    if values.min() < 0:
        values = (values + 1) / 2
    return (255 * values.clip(0, 1)).round().astype(np.uint8)


def _resized(picture: np.ndarray, height: int, width: int) -> np.ndarray:
    from PIL import Image

    image = Image.fromarray(picture[..., 0] if picture.shape[2] == 1 else picture)
    return np.atleast_3d(np.asarray(image.resize((width, height), Image.Resampling.BICUBIC)))
