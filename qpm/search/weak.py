"""Whether a winner is a real match, or only the nearest item.

The rule reads the winner's overlap, and a few numbers that describe the query alone and the item
alone. It computes no overlap of its own.
"""

from dataclasses import dataclass, replace
from math import prod, sqrt

import numpy as np

from qpm.encodings import Encoding
from qpm.images import ImageSet
from qpm.search.results import Answer
from qpm.search.task import SearchTask

# The least likeness of a real match. experiments/photographs.py names the data that set them.
LEAST_OF_PIXELS, LEAST_OF_FEATURES = 0.63, 0.5
# Shorter items are too short to have a background.
_FEWEST_VALUES = 16
_PERFECT = 1 - 1e-6
_FLAT = 1e-9


@dataclass(frozen=True)
class _Profile:
    """One picture's unit vector, described alone.

    Attributes:
        flat: The length of its part that is the same in every pixel.
        kept: The share of its weight that the components keep.
        bands: The lengths of the rest in each octave of spatial frequency, as a unit vector.
    """

    flat: float
    kept: float
    bands: np.ndarray

    @classmethod
    def of(cls, picture: ImageSet, encoding: Encoding, kept: float) -> "_Profile":
        from scipy.fft import dctn

        shape = encoding.shape
        if encoding.features or prod(shape) < _FEWEST_VALUES:
            return cls(0.0, kept, np.ones(1))
        vector = replace(encoding, directions=None).encode(picture, allow_zero=True)[0]
        sides = shape[:2]
        # The last axis holds what one pixel has: its colours, its two angles, or its grey levels.
        values = vector[: encoding.full_length].reshape(*sides, -1)
        power = (np.abs(dctn(values, axes=range(len(sides)), norm="ortho")) ** 2).sum(axis=-1)
        octaves = np.frexp(np.indices(sides).sum(axis=0))[1]
        flat, *bands = np.sqrt(np.bincount(octaves.ravel(), power.ravel()))
        return cls(flat, kept, np.array(bands) / max(float(np.linalg.norm(bands)), _FLAT))


def is_weak(task: SearchTask, answer: Answer) -> bool:
    """Say whether the winner, if there is one, is shown to be no real match.

    Its likeness is its overlap less what flat brightness gives any two pictures: under `amplitude`
    or `correlation`, Pearson's correlation. With no check, only upper bounds on it are known.
    """
    if answer.item is None:
        return True
    encoding, query, checked = task.index.encoding, task.query, answer.overlap is not None
    overlap = answer.ceiling if answer.overlap is None else answer.overlap
    kept = task.kept_weight
    if move := answer.matches[0].move:
        query = replace(query, pixels=move.apply(query.pixels[0])[None])
    winner = task.index.images.select([answer.item])
    if checked and overlap >= _PERFECT and not encoding.components:
        return False
    if _is_blank(query) and prod(encoding.shape) >= _FEWEST_VALUES:
        return not _is_blank(winner) or overlap < _PERFECT
    # The file keeps no features from before the components, so there the query's share stands in.
    own = encoding.kept_weight(winner)[0] if encoding.components and not encoding.features else kept
    ours, theirs = _Profile.of(query, encoding, kept), _Profile.of(winner, encoding, own)
    least = LEAST_OF_FEATURES if encoding.features else LEAST_OF_PIXELS
    # Pictures whose detail lies at different scales cannot be alike, by Cauchy and Schwarz.
    return bool(min(_likeness(overlap, ours, theirs), ours.bands @ theirs.bands) < least)


def _likeness(overlap: float, query: _Profile, item: _Profile) -> float:
    whole = max(query.kept, item.kept)
    spreads = max(whole - query.flat**2, 0) * max(whole - item.flat**2, 0)
    shared = overlap * sqrt(query.kept * item.kept) - query.flat * item.flat
    return shared / max(sqrt(spreads), _FLAT)


def _is_blank(picture: ImageSet) -> bool:
    """Whether it is one colour all over. A fine pattern that shrinking evened out is not."""
    shown = picture.thumbnails[0] if picture.features is not None else None
    values = np.atleast_3d(picture.pixels[0] if shown is None else shown).astype(complex)
    return bool(np.abs(values - values[0, 0]).max() <= _FLAT * np.abs(values).max())
