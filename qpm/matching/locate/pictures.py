"""The scene, the template and the pixels that count, read and checked once."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from qpm.common.errors import InputError
from qpm.common.validation import one_of
from qpm.encodings import Encoding
from qpm.encodings.builtin import AMPLITUDE, CORRELATION, FRQI, PixelMap
from qpm.images import ImageSet
from qpm.images.imageset import shape_text
from qpm.images.layers import read_layers
from qpm.images.windows import Pair

ENCODINGS = {each.name: each for each in (CORRELATION, AMPLITUDE, FRQI)}
# Pixels that differ by less than this share of their size differ only by rounding.
_FLAT = 1e-10
_MOST_TEMPLATE_PIXELS = 2**20


@dataclass(frozen=True, eq=False)
class Pictures:
    """What `locate` compares. Windows are numbered row by row.

    Attributes:
        scene: Shape (H, W, channels).
        template: Shape (h, w, channels).
        mask: Shape (h, w). True for the pixels that count.
    """

    scene: np.ndarray
    template: np.ndarray
    mask: np.ndarray
    encoding: PixelMap
    notes: tuple[str, ...] = ()

    @property
    def shape(self) -> Pair:
        """The template's height and width."""
        return self.mask.shape[0], self.mask.shape[1]

    @property
    def places(self) -> Pair:
        """How many rows and columns a window's top left corner can be in."""
        return self.scene.shape[0] - self.shape[0] + 1, self.scene.shape[1] - self.shape[1] + 1

    @property
    def windows(self) -> int:
        """The number of windows."""
        return self.places[0] * self.places[1]

    @cached_property
    def length(self) -> int:
        """The number of values that a window is compared by."""
        return self.template[self.mask].size

    @cached_property
    def encoder(self) -> Encoding:
        """The encoding of those values. Only frqi takes anything from the data: its white."""
        brightest = max(self.scene.max(), self.template[self.mask].max())
        return Encoding.fit(ImageSet(np.full((1, 1, self.length), brightest)), self.encoding)

    def corner(self, number: int) -> Pair:
        """Return the row and column of a window's top left corner."""
        return divmod(int(number), self.places[1])

    def values(self, numbers: np.ndarray, scene: np.ndarray | None = None) -> np.ndarray:
        """Return a row for each window, cut from the scene or from an array of its shape."""
        rows, columns = np.divmod(numbers, self.places[1])
        down, across = np.nonzero(self.mask)
        scene = self.scene if scene is None else scene
        return scene[rows[:, None] + down, columns[:, None] + across].reshape(-1, self.length)


def read_pictures(
    scene: Any, template: Any, encoding: str, *, mask: Any = None, colour: bool = False
) -> Pictures:
    """Read and check the arguments of `locate` that have these names."""
    chosen = ENCODINGS[one_of("encoding", encoding, ENCODINGS)]
    scene = on_white(*read_layers(scene, colour=colour))
    template, alpha = read_layers(template, colour=colour)
    if np.any(np.greater(alpha.shape, scene.shape[:2])):
        raise InputError(
            "the template ({}x{}) is larger than the scene ({}x{}). Give the scene first, and the "
            "template second.".format(*alpha.shape, *scene.shape[:2])
        )
    if alpha.size > _MOST_TEMPLATE_PIXELS:
        raise InputError(
            f"the template has {alpha.size:,} pixels, and the limit is "
            f"{_MOST_TEMPLATE_PIXELS:,}. Shrink both pictures by the same factor."
        )
    for name, picture in (("scene", scene), ("template", template)):
        if np.iscomplexobj(picture):
            raise InputError(f"the {name} is complex. Give its magnitude or its real part.")
    given = np.ones(alpha.shape, dtype=bool) if mask is None else _read_mask(mask, alpha.shape)
    kept, notes = given & _upper_half(alpha), []
    if not kept.any():
        raise InputError(
            "no pixel of the template is left to look for. A pixel counts where the template is "
            "opaque and the `mask` is white."
        )
    if (kept != given).any() and is_blank(template[kept][None], chosen)[0]:
        template, kept = on_white(template, alpha), given
        notes.append("The template's opaque pixels are all alike, so it was laid on white.")
    elif not kept.all():
        notes.append(f"{(~kept).sum():,} of the template's {kept.size:,} pixels were left out.")
    for name, picture in (("scene", scene), ("template", template[kept])):
        if chosen.keeps_brightness and picture.min() < 0:
            raise InputError(f"the {name} has negative values, which frqi cannot hold. Clip them.")
    if is_blank(template[kept][None], chosen)[0]:
        raise InputError(
            f"the template is flat (every pixel is the same), so it has no {encoding} to look "
            "for. Cut one with some detail, or use `encoding='frqi'`, which compares brightness."
        )
    pictures = Pictures(scene, template, kept, chosen, tuple(notes))
    if is_blank(scene[None], chosen)[0]:
        raise nothing_to_search(pictures)
    return pictures


def on_white(pixels: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """Return a picture as a viewer shows it."""
    return pixels if (alpha == 1).all() else pixels * alpha[..., None] + (1 - alpha[..., None])


def is_blank(pixels: np.ndarray, encoding: PixelMap) -> np.ndarray:
    """Mark each image of a stack that the encoding has no state for."""
    rows = pixels.reshape(len(pixels), -1)
    return blank_between(rows.min(axis=1), rows.max(axis=1), encoding)


def blank_between(low: np.ndarray, high: np.ndarray, encoding: PixelMap) -> np.ndarray:
    """The same, from each image's least and greatest value."""
    if encoding.removes_mean:
        return high - low <= _FLAT * np.maximum(high, -low)
    return (low == 0) & (high == 0) & (not encoding.keeps_brightness)


def nothing_to_search(pictures: Pictures, *, coarse: bool = False) -> InputError:
    """Return the error for a scene of blank windows."""
    fix = "`exhaustive`" if coarse else "`encoding='frqi'`, which compares brightness"
    level = " at the coarse level" if coarse else ""
    return InputError(
        f"every {shape_text(pictures.shape)} window of the scene is flat{level}, so none has any "
        f"{pictures.encoding.name} to compare. Check the scene, or use {fix}."
    )


def _read_mask(source: Any, shape: tuple[int, ...]) -> np.ndarray:
    pixels, alpha = read_layers(source, colour=False)
    if alpha.shape != shape:
        raise InputError(
            "the mask is {}x{}, and the template {}x{}. Give a `mask` of the template's size, "
            "white where a pixel counts.".format(*alpha.shape, *shape)
        )
    return _upper_half(pixels[..., 0].real * alpha)


def _upper_half(values: np.ndarray) -> np.ndarray:
    return (values > 0) & (values >= values.max() / 2)
