"""Brute force, written apart from qpm."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def window_rows(scene, template, mask=None):
    """Returns the values of each window, shape (rows, columns, M), and those of the template."""
    scene, template = np.atleast_3d(scene), np.atleast_3d(template)
    mask = np.ones(template.shape[:2], bool) if mask is None else mask
    views = sliding_window_view(scene, template.shape)[:, :, 0]
    return views[:, :, mask].reshape(*views.shape[:2], -1), template[mask].ravel()


def overlaps(scene, template, encoding="correlation", mask=None):
    rows, own = window_rows(scene, template, mask)
    if encoding == "frqi":
        return np.cos(np.pi / 2 * (rows - own)).mean(axis=2)
    if encoding == "correlation":
        rows, own = rows - rows.mean(axis=2, keepdims=True), own - own.mean()
    cosines = rows @ own / (np.linalg.norm(rows, axis=2) * np.linalg.norm(own) + 1e-300)
    return np.abs(cosines) if encoding == "amplitude" else cosines


def copies(scores, shape, top=None, above=1e-9):
    scores, found = scores.copy(), []
    while len(found) != top and scores.max() >= above:
        row, column = np.unravel_index(scores.argmax(), scores.shape)
        found.append((row, column))
        rows, columns = np.indices(scores.shape)
        scores[(abs(rows - row) < shape[0]) & (abs(columns - column) < shape[1])] = -1
    return found


def random_pair(rng, size, shape, *, colour=False, masked=False):
    """A scene whose contrast varies widely, a noisy crop of it, and a mask or None."""
    scene = rng.random((*size, 3 if colour else 1)) ** rng.choice([1, 8])
    scene *= np.geomspace(0.03, 1, size[1])[:, None]
    row, column = rng.integers(np.subtract(size, shape) + 1)
    template = scene[row : row + shape[0], column : column + shape[1]]
    template = 0.8 * template + 0.2 * template.max() * rng.random(template.shape)
    mask = rng.permutation(np.arange(np.prod(shape)) % 4 > 0).reshape(shape) if masked else None
    return (scene, template, mask) if colour else (scene[..., 0], template[..., 0], mask)
