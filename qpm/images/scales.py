"""Notices queries whose values lie on another scale than the items'."""

import numpy as np

from qpm.images.imageset import ImageSet

# A short vector may lack negative values by chance.
_LEAST_LENGTH = 16
# Items spread evenly over a database tell its scale, whatever its size.
_SAMPLE = 256


def scale_notes(items: ImageSet, queries: ImageSet) -> list[str]:
    """Say so where the items were shifted below zero and a query was not, or the reverse.

    >>> items, query = ImageSet(2 * np.eye(16) - 1), ImageSet(np.ones((1, 16)))
    >>> scale_notes(items, query)[0][:30], scale_notes(items, items)
    ('The items have negative values', [])
    """
    held, asked = items.rows[:: max(1, len(items) // _SAMPLE)], queries.rows
    if np.iscomplexobj(held) or np.iscomplexobj(asked):
        return []
    pictures = np.array([white is not None for white in queries.whites])
    telling = pictures | (asked.shape[1] >= _LEAST_LENGTH)
    span = f"from {held.min():.3g} to {held.max():.3g}"
    if _are_shifted(held, 0.1).mean() > 0.5:
        odd = telling & (asked.min(axis=1) >= 0)
        how = f"The items have negative values, {span}, and {{}} has none"
    else:
        # Noise takes a query a little below zero.
        mostly_negative = (asked < 0).mean(axis=1) > 0.5
        odd = telling & (held.min() >= 0) & (_are_shifted(asked, 0.5) | mostly_negative)
        how = f"The items have none of the negative values that {{}} has, and run {span}"
    if not odd.any():
        return []
    return [
        f"{how.format(queries.mention(int(odd.argmax())))}. If they were scaled differently, give "
        "the query on the items' scale, or train with `encoding='correlation'`, which ignores it."
    ]


def _are_shifted(rows: np.ndarray, share: float) -> np.ndarray:
    """Mark the rows that reach further below zero than this share of their peak."""
    return -rows.min(axis=1) > share * rows.max(axis=1).clip(0)
