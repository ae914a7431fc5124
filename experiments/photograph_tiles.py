"""Tiles of photographs, and damaged copies of them."""

import io
from collections.abc import Callable
from pathlib import Path

import numpy as np
from PIL import Image

SIDE = 160
_MOST_TILES, _LEAST_CONTRAST = 4, 12


def tiles(folder: Path) -> tuple[list[Image.Image], np.ndarray]:
    """Return tiles that do not overlap and are not nearly flat, and each one's photograph."""
    found, owners, rng = [], [], np.random.default_rng(0)
    for path in sorted(folder.glob("*.jpg")):
        whole = Image.open(path).convert("RGB")
        whole.thumbnail((5 * SIDE, 5 * SIDE))
        corners = np.ndindex(whole.width // SIDE, whole.height // SIDE)
        cuts = [whole.crop(tuple(SIDE * n for n in (x, y, x + 1, y + 1))) for x, y in corners]
        cuts = [cut for cut in cuts if np.std(np.asarray(cut.convert("L"))) > _LEAST_CONTRAST]
        found += (cuts := [cuts[k] for k in rng.permutation(len(cuts))[:_MOST_TILES]])
        owners += [path.name] * len(cuts)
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
