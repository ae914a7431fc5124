"""Each window's contrast: what its values are divided by before they are compared."""

from math import log2

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter
from scipy.signal import fftconvolve

from qpm.encodings.builtin import PixelMap
from qpm.matching.locate.pictures import Pictures, blank_between, is_blank

# Under this share of the scene's range, squared, a variance from sums has too few true digits.
_IMPRECISE = 1e-7
_CHUNK_VALUES = 2**20


def contrast(rows: np.ndarray, encoding: PixelMap) -> np.ndarray:
    """Return each row's standard deviation, or for `amplitude` its root mean square; 0 if blank."""
    if encoding.keeps_brightness:
        return np.ones(len(rows))
    peaks = np.abs(rows).max(axis=1)
    unit = rows / np.where(peaks, peaks, 1)[:, None]
    spread = unit.std(axis=1) if encoding.removes_mean else np.sqrt((unit**2).mean(axis=1))
    return peaks * spread * ~is_blank(rows, encoding)


def window_contrasts(pictures: Pictures) -> tuple[np.ndarray, int]:
    """Return `contrast` for every window, and the multiplications that used the template's mask."""
    scene, encoding = pictures.scene, pictures.encoding
    if encoding.keeps_brightness:
        return np.ones(pictures.windows), 0
    centred = scene - (scene.max() / 2 + scene.min() / 2) if encoding.removes_mean else scene
    peak = np.abs(centred).max()
    unit, kernel = centred / peak, pictures.mask[::-1, ::-1] / pictures.length

    def mean(values: np.ndarray) -> np.ndarray:
        return fftconvolve(values.sum(axis=2), kernel, "valid").ravel()

    variances = mean(unit**2) - (mean(unit) ** 2 if encoding.removes_mean else 0)
    contrasts = peak * np.sqrt(np.maximum(variances, 0))
    if (imprecise := np.flatnonzero(variances < _IMPRECISE)).size:
        contrasts[imprecise] = 0
        imprecise = imprecise[~_blank_boxes(pictures)[imprecise]]
    size = max(1, _CHUNK_VALUES // pictures.length)
    for first in range(0, len(imprecise), size):
        chunk = imprecise[first : first + size]
        contrasts[chunk] = contrast(pictures.values(chunk), encoding)
    # A convolution is three real transforms of about N log2 N multiplications, and 2N more.
    pixels, convolutions = scene[..., 0].size, 2 if encoding.removes_mean else 1
    work = convolutions * pixels * (3 * log2(pixels) + 2) + 2 * len(imprecise) * pictures.length
    return contrasts, 0 if pictures.mask.all() else round(work + 2 * pictures.windows)


def _blank_boxes(pictures: Pictures) -> np.ndarray:
    """Mark the windows that are blank whatever the mask."""
    (height, width), (down, across) = pictures.shape, pictures.places
    low = minimum_filter(pictures.scene.min(axis=2), pictures.shape)
    high = maximum_filter(pictures.scene.max(axis=2), pictures.shape)
    blank = blank_between(low, high, pictures.encoding)
    return blank[height // 2 :, width // 2 :][:down, :across].ravel()
