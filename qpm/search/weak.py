"""Whether a winner is a real match, or only the nearest item.

The rule reads the winner's overlap, and a few numbers that describe the query alone and the item
alone. It computes no overlap of its own.
"""

from dataclasses import replace
from functools import partial
from math import prod, sqrt

import numpy as np

from qpm.encodings import Encoding
from qpm.encodings.builtin import AMPLITUDE
from qpm.images import ImageSet
from qpm.search.evidence import least_likeness, roughness
from qpm.search.results import Answer
from qpm.search.task import SearchTask

# Shorter items are too short to have a background.
_FEWEST_VALUES = 16
# Beside an item this smooth, a query with under that share of its smoothness is mostly noise.
_SMOOTH, _SIGNAL = 0.5, 0.3
_PERFECT, _FLAT = 1 - 1e-6, 1e-9


def is_weak(task: SearchTask, answer: Answer) -> bool:
    """Say whether there is no winner, or it is shown to be no real match.

    With no check, the most that the shots allow stands in for its overlap.
    """
    if answer.item is None:
        return True
    if task.index.learnt:
        # A prototype is no picture, and its overlaps are too small for a bound to fall below.
        known = answer.overlap, answer.likely, answer.matches[0].estimate, answer.ceiling
        return next(each for each in known if each is not None) < task.index.learnt.weak_level
    encoding, query, kept = task.index.encoding, task.query, task.kept_weight
    overlap = answer.ceiling if answer.overlap is None else answer.overlap
    if move := answer.matches[0].move:
        query = replace(query, pixels=move.apply(query.pixels[0])[None])
    winner = task.index.images.select([answer.item])
    least = encoding.feature_map.least_likeness
    whole = answer.overlap is not None and not encoding.components
    if (whole and overlap >= _PERFECT) or prod(encoding.shape) < _FEWEST_VALUES:
        return bool(overlap < least)
    if _is_blank(query):
        return not _is_blank(winner) or overlap < _PERFECT
    if not encoding.feature_map.per_pixel:
        return bool(overlap < least)
    own = float(encoding.kept_weight(winner)[0]) if encoding.components else 1.0
    likeness = _likeness(overlap, (query, winner), (kept, own), encoding)
    if len(encoding.shape) < 2 or min(encoding.shape[:2]) < 2:
        return bool(likeness < least)
    # A bound, or a projection, is too coarse to tell noise from a dull picture.
    if not whole and 1 - roughness(winner) > max(_SMOOTH, (1 - roughness(query)) / _SIGNAL):
        return True
    items, moves = task.index.images, task.checker.moves
    limit = partial(least_likeness, query, items, answer.item, encoding, moves)
    return bool(likeness < limit(tones=False) and likeness < limit())


def _likeness(
    overlap: float, pair: tuple[ImageSet, ImageSet], kept: tuple[float, float], encoding: Encoding
) -> float:
    """Return the overlap less what flat brightness gives any two pictures.

    Under `amplitude`, `centred` and `correlation` that is Pearson's correlation of their pixels.
    `kept` holds the shares of their weights that the components keep.
    """
    overlap, weight = overlap * sqrt(min(kept) / max(kept)), max(kept)
    if encoding.mean is not None:
        overlap, weight = _uncentred(overlap, pair, encoding), 1.0
        encoding = Encoding(AMPLITUDE.name, encoding.shape)
    flats = [min(1.0, _flat_share(picture, encoding) / weight) for picture in pair]
    return (overlap - sqrt(prod(flats))) / max(sqrt(prod(1 - flat for flat in flats)), _FLAT)


def _flat_share(picture: ImageSet, encoding: Encoding) -> float:
    """The share of a picture's unit vector that is the same in every pixel."""
    vector = replace(encoding, directions=None).encode(picture, allow_zero=True)[0]
    # A row holds what one pixel has: its colours, its two amplitudes, or its grey levels.
    rows = vector[: encoding.full_length].reshape(prod(encoding.shape[:2]), -1)
    return float(len(rows) * np.linalg.norm(rows.mean(axis=0)) ** 2)


def _uncentred(overlap: float, pair: tuple[ImageSet, ImageSet], encoding: Encoding) -> float:
    """Turn an overlap about the mean image into one about black, by the law of cosines.

    About the mean, any two pictures with little contrast look alike.
    """
    assert encoding.scale is not None
    rows = np.concatenate([encoding.scale.brightness(picture) for picture in pair])
    lengths, apart = (np.linalg.norm(each, axis=1) for each in (rows, rows - encoding.mean))
    distance = (apart**2).sum() - 2 * overlap * apart.prod()
    return float(((lengths**2).sum() - distance) / max(2 * lengths.prod(), 1e-300))


def _is_blank(picture: ImageSet) -> bool:
    """Whether it is one colour all over. To a network, a pattern that shrinking hid is not."""
    shown = picture.thumbnails[0] if picture.features is not None else None
    values = np.atleast_3d(picture.pixels[0] if shown is None else shown).astype(complex)
    return bool(np.abs(values - values[0, 0]).max() <= _FLAT * np.abs(values).max())
