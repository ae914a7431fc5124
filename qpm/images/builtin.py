"""The built-in sets `digits` and `patterns`, which need no download."""

import re
from functools import cache

import numpy as np

from qpm.errors import InputError
from qpm.images.batch import Batch, Raster

BUILT_IN = ("digits", "patterns")
_DIGIT_WHITE = 16.0
_NUMBER = r"\s*(?:[+-]?\d{1,18})?\s*"


def is_built_in(text: str) -> bool:
    """Say whether `text` asks for a built-in set."""
    return text.partition(":")[0] in BUILT_IN


def built_in_batch(text: str) -> Batch:
    """Return the items that `digits:0:64`, `digits:1500` or `patterns:0,3,5` names."""
    name, _, choice = text.partition(":")
    if name == "digits":
        images, digits = _digits()
        rows = _chosen_rows(text, choice, len(images))
        labels, white, peak = [str(digits[row]) for row in rows], _DIGIT_WHITE, _DIGIT_WHITE
    else:
        images = (np.arange(16)[:, None] >> np.arange(3, -1, -1) & 1).reshape(16, 2, 2)
        rows = _chosen_rows(text, choice, len(images))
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


def _chosen_rows(text: str, choice: str, count: int) -> list[int]:
    name = text.partition(":")[0]
    extent = f"{name} has {count:,} items, numbered 0 to {count - 1}"
    rows: list[int] = []
    for part in (choice or ":").split(","):
        if not part.strip() or not re.fullmatch(f"{_NUMBER}(?::{_NUMBER}){{0,2}}", part):
            raise InputError(
                f"{text}: expected a number, a slice or a list, "
                f"such as {name}:7, {name}:0:8 or {name}:0,3,5"
            )
        bounds = [int(bound) if bound.strip() else None for bound in part.split(":")]
        if len(bounds) == 1:
            if not -count <= int(part) < count:
                raise InputError(f"{text}: there is no item {int(part)}; {extent}")
            rows.append(int(part) % count)
        elif bounds[2:] == [0]:
            raise InputError(f"{text}: the step of a slice cannot be 0")
        elif chosen := range(count)[slice(*bounds)]:
            rows.extend(chosen)
        else:
            raise InputError(f"{text}: the slice {part} is empty; {extent}")
    return rows
