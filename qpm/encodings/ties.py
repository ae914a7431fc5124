"""Finds the items that no search can tell apart."""

import numpy as np

from qpm.encodings.encoding import Encoding
from qpm.images import ImageSet
from qpm.images.folders import listed
from qpm.text import counted

# Unit vectors this close, up to a phase, are the same but for float32 rounding.
_SAME = 1e-6
_MOST_NOTES = 5


def tie_notes(items: ImageSet, vectors: np.ndarray, encoding: Encoding) -> tuple[str, ...]:
    """Describe each group of items whose vectors are equal up to a sign or phase.

    >>> items = ImageSet(np.array([[1, 2], [3, 6], [1, 0]]), names=("x", "3x", "y"))
    >>> encoding = Encoding.fit(items)
    >>> print(*tie_notes(items, encoding.encode(items), encoding))
    Items 0 (x), 1 (3x) tie in every search: they differ only in brightness or sign, which
    amplitude ignores. --encoding frqi tells them apart.
    """
    groups = tied_groups(vectors)
    notes = [
        f"Items {listed([f'{row} ({items.names[row]})' for row in group])} tie in every search: "
        + _reason(items.select(group), encoding)
        for group in groups[:_MOST_NOTES]
    ]
    if len(groups) > _MOST_NOTES:
        notes.append(f"There are ties in {counted(len(groups) - _MOST_NOTES, 'more group')}.")
    return tuple(notes)


def tied_groups(vectors: np.ndarray) -> list[list[int]]:
    """Return each group of rows that are equal up to a sign or phase."""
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
        tied = near[np.abs(vectors[near] @ vectors[row].conj()) >= 1 - _SAME**2]
        if len(tied) > 1:
            free[tied] = False
            groups.append(sorted(tied.tolist()))
    return sorted(groups)


def _reason(tied: ImageSet, encoding: Encoding) -> str:
    if np.allclose(tied.rows, tied.rows[0], rtol=_SAME, atol=0):
        if tied.source_shapes:
            return "they are the same at this size. If they differ, use a larger --size."
        return "they are the same."
    if encoding.components is not None:
        return "they differ only outside the kept components, or in brightness or sign."
    if encoding.name == "neqr":
        return "they round to the same grey levels. --encoding frqi does not round."
    if encoding.name == "frqi":
        return "they differ by too little beside the database's white."
    ignored = {
        "amplitude": "in brightness or sign",
        "correlation": "in brightness, contrast or sign",
        "centred": "in how far, and to which side, they lie from the mean image",
    }[encoding.name]
    fix = "--encoding frqi tells them apart."
    return f"they differ only {ignored}, which {encoding.name} ignores. {fix}"
