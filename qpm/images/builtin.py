"""The built-in sets `digits` and `patterns`, which need no download."""

from functools import cache

import numpy as np

from qpm.images.batch import Batch, Raster
from qpm.images.slices import chosen_rows

BUILT_IN = ("digits", "patterns")
_DIGIT_WHITE = 16.0


def is_built_in(text: str) -> bool:
    """Say whether `text` asks for a built-in set."""
    return text.partition(":")[0] in BUILT_IN


def built_in_batch(text: str) -> Batch:
    """Return the items that `digits:0:64`, `digits:1500` or `patterns:0,3,5` names."""
    name, _, choice = text.partition(":")
    if name == "digits":
        images, digits = _digits()
        rows = chosen_rows(choice, len(images), name)
        labels, white, peak = [str(digits[row]) for row in rows], _DIGIT_WHITE, _DIGIT_WHITE
    else:
        images = (np.arange(16)[:, None] >> np.arange(3, -1, -1) & 1).reshape(16, 2, 2)
        rows = chosen_rows(choice, len(images), name)
        labels, white, peak = [], None, 1.0
    return Batch(
        text,
        text,
        [images.shape[1:]] * len(rows),
        lambda: (Raster(images[row, ..., None], white=white, peak=peak) for row in rows),
        names=[f"{name}:{row}" for row in rows],
        labels=labels,
    )


@cache
def _digits() -> tuple[np.ndarray, np.ndarray]:
    from sklearn.datasets import load_digits

    digits = load_digits()
    return digits.images, digits.target
