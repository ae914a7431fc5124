"""Tiles of photographs, and damaged copies of them. Two sets share no photograph."""

import io
from collections.abc import Callable

import numpy as np
from PIL import Image

SIDE = 160
# The defaults were chosen on the first set, and are measured on the second.
TUNING = ("astronaut", "camera", "cell", "chelsea", "clock", "coins", "grass", "rocket")
HELD_OUT = (
    *("brick", "china", "coffee", "flower", "grace_hopper", "gravel", "hubble_deep_field"),
    *("immunohistochemistry", "motorcycle", "page", "retina", "text"),
)
# One part of these looks like any other, so each gives a single tile.
_TEXTURES = ("brick", "grass", "gravel", "hubble_deep_field", "page", "text")
_MOST_TILES, _LEAST_CONTRAST = 12, 12


def tiles(names: tuple[str, ...]) -> tuple[list[Image.Image], np.ndarray]:
    """Return tiles that do not overlap and are not nearly flat, and each one's photograph."""
    found, owners = [], []
    for name in names:
        whole = _photograph(name)
        whole.thumbnail((5 * SIDE, 5 * SIDE))
        corners = np.ndindex(whole.width // SIDE, whole.height // SIDE)
        cuts = [whole.crop(tuple(SIDE * n for n in (x, y, x + 1, y + 1))) for x, y in corners]
        cuts = [cut for cut in cuts if np.std(np.asarray(cut.convert("L"))) > _LEAST_CONTRAST]
        found += (cuts := cuts[: 1 if name in _TEXTURES else _MOST_TILES])
        owners += [name] * len(cuts)
    return found, np.array(owners)


def _jpeg(tile: Image.Image) -> Image.Image:
    tile.save(buffer := io.BytesIO(), "JPEG", quality=15)
    return Image.open(buffer).convert("RGB")


DAMAGE: dict[str, Callable[[Image.Image], Image.Image]] = {
    "faded": lambda tile: tile.point(lambda value: value // 2 + 120),
    "jpeg": _jpeg,
    "cropped": lambda tile: tile.crop(tuple(round(SIDE * n) for n in (0.15, 0.15, 0.85, 0.85))),
    "off centre": lambda tile: tile.crop(tuple(round(SIDE * n) for n in (0.05, 0.25, 0.75, 0.95))),
    "mirrored": lambda tile: tile.transpose(Image.Transpose.FLIP_LEFT_RIGHT),
    "turned": lambda tile: tile.rotate(10, Image.Resampling.BICUBIC),
}


def blanks(count: int, spread: int, seed: int) -> list[Image.Image]:
    """Return pictures of one random colour each, under even noise of up to `spread` levels."""
    rng = np.random.default_rng(seed)
    noise = rng.integers(-spread, spread + 1, (count, SIDE, SIDE, 3))
    pixels = rng.integers(60, 196, (count, 1, 1, 3)) + noise
    return [Image.fromarray(each.astype(np.uint8)) for each in pixels]


def _photograph(name: str) -> Image.Image:
    from matplotlib.cbook import get_sample_data
    from skimage import data
    from sklearn.datasets import load_sample_image

    if name == "grace_hopper":
        return Image.open(get_sample_data(f"{name}.jpg", asfileobj=False)).convert("RGB")
    if name in ("china", "flower"):
        return Image.fromarray(load_sample_image(f"{name}.jpg"))
    pixels = data.stereo_motorcycle()[0] if name == "motorcycle" else getattr(data, name)()
    return Image.fromarray(pixels).convert("RGB")
