"""One picture with its colours and its transparency kept apart."""

from dataclasses import replace
from typing import Any

import numpy as np

from qpm.images.read import read_picture
from qpm.images.resize import render
from qpm.images.sources import Survey


def read_layers(source: Any, *, colour: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return a picture's own pixels, shape (H, W, 3) or (H, W, 1), and its alpha, shape (H, W).

    >>> pixels, alpha = read_layers(np.array([[[255, 0, 0, 51]]]), colour=True)
    >>> pixels.tolist(), alpha.tolist()
    ([[[1.0, 0.0, 0.0]]], [[0.2]])
    """
    narrow = isinstance(source, np.ndarray) and source.ndim == 3 and source.shape[1] <= 4
    if narrow and source.size and source.shape[2] in (3, 4) and (colour or len(source) > 1):
        # So narrow an array would pass for a stack of grey images.
        pixels, alpha = read_layers(np.tile(source, (1, 5, 1)), colour=colour)
        return pixels[:, : source.shape[1]], alpha[:, : source.shape[1]]
    shape = read_picture(source).shape
    (raster,) = Survey(alone=True).batches(source)[0].load()
    samples, alpha = raster.samples, np.ones(shape)
    if samples.shape[2] in (2, 4):
        samples, alpha = samples[..., :-1], samples[..., -1].real / raster.full
    return np.atleast_3d(render(replace(raster, samples=samples), shape, colour=colour)), alpha
