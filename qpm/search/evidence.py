"""How alike two pictures must be before that is evidence of a copy.

Each picture is described alone, by its roughness and nine grey levels. The rule is in
docs/how-it-works/weak.md. Its numbers were fitted on 41 photographs, and on digits.
"""

from math import log, prod, sqrt, tanh

import numpy as np

from qpm.encodings import Encoding
from qpm.encodings.scale import Scale
from qpm.images import ImageSet

# Whatever else holds, pictures under the first likeness differ, and those over the second match.
_UNLIKE, _ALIKE = 0.2, 0.95
_DECILES = np.linspace(0.1, 0.9, 9)
# Equal tones add this much weight. It falls by e at a gap of so many standard deviations.
_TONE_WEIGHT, _TONE_GAP = 2.0, 0.2
# About so many other items show which tones are usual.
_SAMPLE = 16
_FLAT = 1e-9


def least_likeness(
    query: ImageSet,
    items: ImageSet,
    winner: int,
    encoding: Encoding,
    moves: int,
    tones: bool = True,
) -> float:
    """Return the correlation that the query and its nearest item need to be a real match.

    The `tones` take most of the time, and can only lower it.
    """
    rivals = len(items) * moves
    # One standard error over the best that noise reaches, on Fisher's scale.
    noise = (sqrt(2 * log(rivals)) + 1) / sqrt(encoding.full_length - 3)
    needed = encoding.feature_map.least_evidence * sqrt(log(max(rivals, 8)))
    nearest = items.select([winner])
    # Unrelated slopes and blobs correlate well, so detail counts.
    detail = min(1.0, roughness(query), roughness(nearest))
    weight = prod(query.pixels.shape[1:3]) ** 0.4 * sqrt(detail)
    if tones:
        sample = np.delete(np.arange(len(items)), winner)[:: max(1, len(items) // _SAMPLE)]
        # The likeness under `neqr` already leaves out what usual grey levels give.
        others = [] if encoding.levels is not None else [items.select([k]) for k in sample]
        weight *= 1 + _TONE_WEIGHT * _unusual_agreement(query, nearest, others)
    least = tanh(max(noise, needed / max(weight, _FLAT)))
    return min(max(least, _UNLIKE), _ALIKE)


def roughness(picture: ImageSet) -> float:
    """Return one less the correlation of neighbouring pixels: near 0 for a slope, 1 for noise."""
    pixels = picture.pixels[0] / (np.abs(picture.pixels[0]).max() or 1)
    steps = np.mean([np.mean(np.abs(np.diff(pixels, axis=axis)) ** 2) for axis in (0, 1)])
    variance = pixels.var(axis=(0, 1)).mean()
    return float(steps / (2 * variance)) if variance > _FLAT**2 else 0.0


def _unusual_agreement(query: ImageSet, nearest: ImageSet, others: list[ImageSet]) -> float:
    """How much better the query's tones agree with the nearest item's than the others' do.

    A crop or a turn keeps a picture's tones. Those that all items have, as digits do, say nothing.
    """
    tones = _tones(nearest)
    usual = sum(_agreement(tones, _tones(other)) for other in others) / max(1, len(others))
    return max(0.0, _agreement(tones, _tones(query)) - usual)


def _tones(picture: ImageSet) -> tuple[np.ndarray, float]:
    """The deciles of its values and their standard deviation, in units of its own white."""
    values = Scale.fit(picture).brightness(picture).real
    return np.quantile(values, _DECILES), float(values.std())


def _agreement(first: tuple[np.ndarray, float], second: tuple[np.ndarray, float]) -> float:
    """How well two pictures' tones agree, from 0 to 1."""
    gap = np.median(np.abs(first[0] - second[0])) / max(sqrt(first[1] * second[1]), _FLAT)
    return float(np.exp(-gap / _TONE_GAP))
