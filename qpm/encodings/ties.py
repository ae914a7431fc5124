"""Finds the items that no search can tell apart."""

from collections.abc import Callable

import numpy as np

from qpm.common.text import counted
from qpm.encodings.encoding import Encoding
from qpm.images import ImageSet
from qpm.images.folders import listed
from qpm.images.thumbnails import flattened, has_alpha, has_colour

# Unit vectors this close, up to a phase, are the same but for float32 rounding.
_SAME = 1e-6
_MOST_NOTES = 5
# Pictures are crowded if half of the pairs in a sample of them overlap by this much.
_CROWDED, _SAMPLE, _FEWEST_PIXELS = 0.75, 64, 64


def tie_notes(items: ImageSet, vectors: np.ndarray, encoding: Encoding) -> tuple[str, ...]:
    """Describe each group of items whose vectors are equal, up to a sign that does not count.

    >>> items = ImageSet(np.array([[1, 2], [3, 6], [1, 0]]), names=("x", "3x", "y"))
    >>> encoding = Encoding.fit(items)
    >>> print(*tie_notes(items, encoding.encode(items), encoding))
    Items 0 (x), 1 (3x) tie in every search: they differ only in brightness or sign, which
    amplitude ignores. `encoding='frqi'` tells them apart.
    """
    groups = tied_groups(vectors, signed=encoding.signed)
    notes = [
        f"Items {listed([f'{row} ({items.names[row]})' for row in group])} tie in every search: "
        + _reason(items.select(group), encoding)
        for group in groups[:_MOST_NOTES]
    ]
    if len(groups) > _MOST_NOTES:
        notes.append(f"There are ties in {counted(len(groups) - _MOST_NOTES, 'more group')}.")
    return tuple(notes)


def crowding_notes(vectors: np.ndarray, encoding: Encoding) -> tuple[str, ...]:
    """Name a better encoding, if the pictures all overlap by nearly 1 under this one."""
    small = len(encoding.shape) < 2 or np.prod(encoding.shape[:2]) < _FEWEST_PIXELS
    if encoding.signed or encoding.own_map or small or len(vectors) < 2:
        return ()
    sample = vectors[:: -(-len(vectors) // _SAMPLE)]
    usual = np.median(np.abs(sample @ sample.conj().T)[np.triu_indices(len(sample), 1)])
    note = (
        f"Two of these pictures typically overlap by {usual:.2f} under {encoding.name}, so "
        "brightness can decide a match. `encoding='correlation'` ignores it, and `features` "
        "facebook/dinov2-small also finds cropped, mirrored and turned photographs."
    )
    return (note,) if usual >= _CROWDED else ()


def tied_groups(vectors: np.ndarray, *, signed: bool = False) -> list[list[int]]:
    """Return each group of rows that are equal: up to a sign or phase, unless `signed`."""
    # Tied vectors have equal overlaps with any probe, so sorting by one brings them together.
    probes = np.random.default_rng(0).normal(size=(vectors.shape[1], 4))
    keys = np.abs(vectors @ (probes / np.linalg.norm(probes, axis=0)))
    order = np.argsort(keys[:, 0], kind="stable")
    ends = np.searchsorted(keys[order, 0], keys[order, 0] + _SAME, side="right")
    free = np.asarray(vectors.any(axis=1))
    groups = []
    for place in np.flatnonzero(ends > np.arange(len(order)) + 1):
        row, near = order[place], order[place : ends[place]]
        if not free[row]:
            continue
        near = near[free[near] & (np.abs(keys[near] - keys[row]).max(axis=1) <= _SAME)]
        overlaps = vectors[near] @ vectors[row].conj()
        tied = near[(overlaps.real if signed else np.abs(overlaps)) >= 1 - _SAME**2]
        if len(tied) > 1:
            free[tied] = False
            groups.append(sorted(tied.tolist()))
    return sorted(groups)


def lost_difference(tied: ImageSet, encoding: Encoding) -> str | None:
    """Say so if the thumbnails of tied items differ in a colour or transparency that was lost."""
    kept = [each for each in tied.thumbnails if each is not None]

    def differ(part: Callable[[np.ndarray], np.ndarray]) -> bool:
        parts = [part(each) for each in kept]
        return len(kept) < len(tied) or any(not np.array_equal(p, parts[0]) for p in parts)

    grey = len(encoding.shape) < 3 and not encoding.features
    if grey and any(map(has_colour, kept)) and differ(lambda p: np.diff(flattened(p).astype(int))):
        return "they differ in colour, which was dropped. `colour=True` keeps it."
    if any(map(has_alpha, kept)) and differ(lambda p: flattened(p, 255) - flattened(p, 0)):
        return "they differ in transparency, which white hides. Flatten them on another colour."
    return None


def _reason(tied: ImageSet, encoding: Encoding) -> str:
    if lost := lost_difference(tied, encoding):
        return lost
    chosen = encoding.feature_map
    if not encoding.features and np.allclose(tied.rows, tied.rows[0], rtol=_SAME, atol=0):
        if tied.source_shapes:
            return "they are the same at this size. If they differ, use a larger `size`."
        return "they are the same."
    if encoding.components is not None:
        return "they differ only outside the kept components, or in brightness or sign."
    if chosen.per_pixel and not chosen.keeps_brightness:
        return f"{chosen.why_tied} `encoding='frqi'` tells them apart."
    return chosen.why_tied
