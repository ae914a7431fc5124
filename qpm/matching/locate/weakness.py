"""Tells a real match from a window that is only the least unlike the template."""

from math import atanh, log, sqrt

import numpy as np

from qpm.matching.locate.pictures import Pictures

# Chosen by `experiments.locate_weak`, on photographs that `locate_accuracy` does not use.
LEAST_EVIDENCE = 1.16
_PERFECT = 1 - 1e-6


def evidence(pictures: Pictures, window: int) -> float:
    """Return how well a window's fine detail matches, over the best that chance would give.

    Unrelated edges and slopes correlate well, but the steps between their neighbouring pixels
    seldom do. Among R windows of M values, chance reaches about `sqrt(2 ln R / M)`.
    """
    (row, column), (height, width), mask = pictures.corner(window), pictures.shape, pictures.mask
    steps = []
    for pixels in (pictures.template, pictures.scene[row : row + height, column : column + width]):
        unit = np.where(mask[..., None], pixels, 0) / (np.abs(pixels[mask]).max() or 1)
        down = np.diff(unit, axis=0)[mask[1:] & mask[:-1]]
        steps.append(np.append(down, np.diff(unit, axis=1)[mask[:, 1:] & mask[:, :-1]]))
    lengths = np.linalg.norm(steps[0]) * np.linalg.norm(steps[1])
    agreement = float(np.clip(steps[0] @ steps[1] / (lengths or 1), 0, _PERFECT))
    return atanh(agreement) * sqrt(mask.sum() / (2 * log(max(2, pictures.windows))))


def is_weak(pictures: Pictures, window: int, overlap: float) -> bool:
    """Whether the best window, which has this overlap, is likely no real match."""
    return overlap < _PERFECT and evidence(pictures, window) < LEAST_EVIDENCE


def weakness_work(pictures: Pictures) -> int:
    """Return the most multiplications that `is_weak` takes to compare the two steps."""
    return 2 * pictures.length
